import errno
import os
import subprocess
import sys

from islands.compiled import code_cache


def test_a_file_system_without_locks_is_no_obstacle(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with code_cache.locked("kernel", waits=False) as is_ours:
        assert is_ours


def test_disabling_the_compiler_gives_a_message():
    command = [sys.executable, "-m", "islands", "run", "tap_10_3_1", "--backend", "local"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=variables)
    assert done.returncode == 1
    assert "error: NUMBA_DISABLE_JIT is set" in done.stderr
