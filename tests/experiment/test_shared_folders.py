"""Result folders on file systems that lack locks, or that several hosts share."""

import contextlib
import errno
import fcntl
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys

import pytest

import islands
from islands.experiment.storage import ownership
from islands.experiment.storage.store import Store

JOB = {"runs": 2, "generations": 20, "backend": "local"}
HOLDER = """
import errno, fcntl, pathlib, socket, sys
from islands.experiment.storage import ownership, store
def refuse(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = refuse
ownership._RENEWAL_SECONDS = 0.02
ownership._SILENT_SECONDS = 1
if sys.argv[2] == "elsewhere":
    socket.gethostname = lambda: "elsewhere"
held = store.Store.open(pathlib.Path(sys.argv[1]), writing=True)
held.database.start_writing()
job = held.read_job()
job.runs = 3
held.set_job(job)
held.commit()
print(flush=True)
sys.stdin.read()
held.add_wall_time(0, 1.0)
held.commit()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(ownership, "_SILENT_SECONDS", 1)
    monkeypatch.setattr(ownership, "_RENEWAL_SECONDS", 0.5)
    islands.run("tap_10_3_1", out=tmp_path, **JOB)
    return tmp_path


@contextlib.contextmanager
def held_from(host, folder):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder, host], **pipes) as holder:
        try:
            assert holder.stdout.readline()
            yield holder
        finally:
            holder.kill()


@pytest.mark.parametrize("host", ["here", "elsewhere"])
@pytest.mark.slow
def test_a_live_owner_keeps_others_out_and_a_killed_one_does_not(host, folder, monkeypatch):
    opened, connect = [], sqlite3.connect
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **k: opened.append(path) or connect(path, **k)
    )
    with held_from(host, folder):
        assert ownership.is_being_written(folder)
        with pytest.raises(islands.InputError, match="another islands job is writing"):
            islands.resume(folder, backend="local")
        # That the job has a third run to do is only in the log.
        assert not islands.write_report(folder).complete
        assert (folder / "results.sqlite" in opened) == (host == "here")
    assert not ownership.is_being_written(folder)
    assert len(islands.resume(folder, backend="local").instances[0].runs) == 3
    assert not (folder / ".owner").exists()


@pytest.mark.slow
def test_a_stalled_job_whose_folder_was_taken_writes_no_more(folder):
    with held_from("elsewhere", folder) as stalled:
        stalled.send_signal(signal.SIGSTOP)
        with contextlib.closing(Store.open(folder, writing=True)):
            stalled.send_signal(signal.SIGCONT)
            assert b"has taken over" in stalled.communicate()[1]
            assert ownership.is_being_written(folder)


@pytest.mark.slow
def test_a_suspended_job_on_this_host_keeps_its_folder_but_not_a_copy(folder, tmp_path_factory):
    with held_from("here", folder) as suspended:
        suspended.send_signal(signal.SIGSTOP)
        with pytest.raises(islands.InputError, match="another islands job is writing"):
            islands.resume(folder, backend="local")
        copy = shutil.copytree(folder, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
        assert len(islands.resume(copy, backend="local").instances[0].runs) == 3


@pytest.mark.parametrize(
    "left",
    [json.dumps(["elsewhere", 4321, 1.7e9, "0" * 32, 12]), ""],
    ids=["by an earlier release", "by a power cut"],
)
@pytest.mark.slow
def test_a_folder_is_resumed_whatever_its_last_owner_left(left, folder, monkeypatch):
    # filelock watches a file that it cannot read for two seconds.
    monkeypatch.setattr(ownership, "_SILENT_SECONDS", 3 if left else 1)
    (folder / ".lock").touch()
    (folder / ".owner").write_text(left)
    assert len(islands.resume(folder, runs=3, backend="local").instances[0].runs) == 3
    assert not (folder / ".owner").exists()


def test_a_job_is_stored_and_read_where_sqlite_gets_no_locks(folder, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    def connect(path, plain=sqlite3.connect, **options):
        assert str(folder) not in str(path) or str(path).endswith("vfs=unix-none")
        return plain(path, **options)

    lockf, counts = fcntl.lockf, []
    monkeypatch.setattr("sqlite3.connect", connect)
    monkeypatch.setattr(
        "fcntl.lockf",
        lambda file, how: (refuse if str(folder) in _path_of(file) else lockf)(file, how),
    )

    def read(progress):
        counts.append(len(islands.write_report(folder, page=False).instances[0].runs))

    assert islands.resume(folder, runs=4, backend="local", progress=read).complete
    assert (counts[0], counts[-1]) == (2, 4)


def _path_of(file):
    return os.readlink(f"/proc/self/fd/{file.fileno()}")
