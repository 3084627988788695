import errno
import os
import subprocess
import sys

import pytest

from islands.compiled import code_cache


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_without_locks_no_holder_keeps_another_waiting(code, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with code_cache.locked("kernel", 0), code_cache.locked("kernel", 0) as is_ours:
        assert is_ours


ONE_KERNEL = """
import sys, tempfile, islands
from islands.compiled import code_cache, compiling
from islands.problem import scoring
usual = tempfile.TemporaryFile
def refusing(dir=None, **options):
    if "read-only" in sys.argv and "image" in str(dir):
        raise PermissionError
    return usual(dir=dir, **options)
tempfile.TemporaryFile = refusing
compiling._PATIENCE_SECONDS = 0.1
with code_cache.locked("islands.problem.scoring._score" * ("hung" in sys.argv), 0):
    assert islands.from_arrays([[3, 5]]).costs_of([[1]]) == 5
print("loaded" if scoring._score.stats.cache_hits else "compiled")
"""


@pytest.mark.slow
def test_code_is_loaded_wherever_it_is_the_same_and_only_there(tmp_path):
    def outcome(*words, **variables):
        variables |= {"ISLANDS_CACHE_DIR": str(tmp_path / "image"), "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-c", ONE_KERNEL, *words]
        return subprocess.check_output(command, text=True, env=os.environ | variables).strip()

    assert outcome(NUMBA_OPT="0") == "compiled"
    assert outcome("hung") == "compiled"
    assert outcome("read-only", NUMBA_CACHE_LOCATOR_CLASSES="InTreeCacheLocator") == "loaded"
    assert outcome("read-only", NUMBA_CPU_NAME="generic") == "compiled"


def test_disabling_the_compiler_gives_a_message():
    command = [sys.executable, "-m", "islands", "run", "tap_10_3_1", "--backend", "local"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=variables)
    assert done.returncode == 1
    assert "error: NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.parametrize("file", ["pipeline", "references", "jit"])
def test_a_change_to_the_compiler_changes_every_kernels_key(file, monkeypatch):
    digest, sources = code_cache.source_digest.__wrapped__, code_cache.package_sources()
    before = digest("islands.problem.scoring")
    monkeypatch.setitem(sources, f"compiled/{file}.py", sources[f"compiled/{file}.py"] + b"#")
    assert digest("islands.problem.scoring") != before


STRANGER = 54321
as_root = pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """A file in a cache of its own, made under a umask that hides nothing."""
    monkeypatch.setenv("ISLANDS_CACHE_DIR", str(tmp_path / "above" / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(code_cache, "_folders", code_cache._folders.__wrapped__)
    umask = os.umask(0)
    code_cache.save("kernel", b"code")
    yield code_cache.find("kernel")
    os.umask(umask)


def test_only_its_owner_can_write_to_what_the_cache_makes(cached, tmp_path):
    assert cached.is_relative_to(tmp_path / "above")
    with code_cache.locked("kernel", 0):
        assert not [each for each in tmp_path.rglob("*") if each.stat().st_mode & 0o022]


@pytest.mark.parametrize("height", range(4))
@pytest.mark.parametrize("mode", [0o775, 0o757, pytest.param(None, marks=as_root)])
def test_code_that_another_user_could_have_put_there_is_not_found(cached, height, mode):
    path = [cached, *cached.parents][height]
    if mode:
        path.chmod(mode)
    else:
        os.chown(path, STRANGER, -1)
    assert code_cache.find("kernel") is None
    code_cache.save("kernel", b"new")
    assert code_cache.find("kernel").read_bytes() == b"new"
    assert code_cache.folder().parent.name.startswith("islands-cache-") == (height > 0)


def test_a_sticky_folder_may_be_above_the_cache_but_not_be_it(cached):
    cached.parents[1].chmod(0o1777)
    assert code_cache.find("kernel") == cached
    cached.parent.chmod(0o1777)
    assert code_cache.find("kernel") is None


def test_a_link_is_judged_by_where_it_leads(cached, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(cached.parents[1])
    monkeypatch.setenv("ISLANDS_CACHE_DIR", str(tmp_path / "link"))
    assert code_cache.find("kernel") == cached
    cached.parents[2].chmod(0o777)
    assert code_cache.find("kernel") is None


def test_a_temporary_folder_that_is_open_to_others_is_not_used(cached, tmp_path):
    cached.parent.chmod(0o777)
    (tmp_path / f"islands-cache-{os.getuid()}").mkdir(mode=0o777)
    assert code_cache.folder() is None


@as_root
def test_an_image_that_root_has_compiled_serves_any_user(cached, monkeypatch):
    monkeypatch.setattr("os.getuid", lambda: STRANGER)
    assert code_cache.find("kernel") == cached
    assert all(each.stat().st_mode & 0o004 for each in [cached, *cached.parents[:3]])
