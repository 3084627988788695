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


@pytest.mark.parametrize("file", ["pipeline", "references", "fast_jit"])
def test_a_change_to_the_compiler_changes_every_kernels_key(file, monkeypatch):
    digest, sources = code_cache.source_digest.__wrapped__, code_cache.package_sources()
    before = digest("islands.problem.scoring")
    monkeypatch.setitem(sources, f"compiled/{file}.py", sources[f"compiled/{file}.py"] + b"#")
    assert digest("islands.problem.scoring") != before
