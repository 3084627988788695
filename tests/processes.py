"""The command line as a process of its own, to be signalled and killed."""

import contextlib
import json
import sqlite3
import subprocess
import sys
import time

import psutil


class Command:
    def __init__(self, *arguments, **options):
        command = [sys.executable, "-m", "islands", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes, **options)

    def finish(self):
        try:
            self.out, self.err = self.process.communicate(timeout=120)
        finally:
            self.process.kill()
        return self.process.returncode

    def document(self):
        assert self.finish() == 0, self.err
        return json.loads(self.out)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def wait_for_records(self, folder, kind, count=1):
        wait_until(lambda: self.process.poll() is not None or records(folder, kind) >= count)
        assert self.process.poll() is None, self.process.communicate()


def records(folder, kind):
    if not (folder / "results.sqlite").exists():
        return 0
    with contextlib.closing(sqlite3.connect(folder / "results.sqlite")) as database:
        return database.execute("SELECT count(*) FROM records WHERE kind = ?", [kind]).fetchone()[0]


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def actors_among(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] * ("ray::IslandsWorker" in " ".join(process.cmdline()))
    return found


class Runner:
    """A worker that runs whatever it is sent."""

    def __init__(self, node):
        pass

    def run(self, function, *arguments):
        return function(*arguments)


def replies_of(backend, count):
    replies = []
    wait_until(lambda: replies.extend(backend.wait(0.05)) or len(replies) >= count)
    return replies
