"""Starting and watching other processes of this machine."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

import psutil

from islands.host.sources import import_path

_WATCH_SECONDS = 0.1

Stream = IO[bytes] | int  # a file, or one of the constants of `subprocess`


@contextlib.contextmanager
def helper_process(
    arguments: Iterable[object],
    *,
    stdin: Stream = subprocess.DEVNULL,
    stdout: Stream = subprocess.DEVNULL,
    stderr: Stream = subprocess.STDOUT,
    variables: Mapping[str, str] | None = None,
) -> Iterator[subprocess.Popen[str]]:
    """Run Python with these arguments, and kill it when the block ends.

    It finds the modules that this process does. It has a session of its own, so that Ctrl-C reaches
    only us.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": import_path(), **(variables or {})},
        stdin=stdin,
        stdout=stdout,
        stderr=stderr,
        text=True,
        errors="replace",
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for_the_end_of(process_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(process_id)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)


def kill_descendants(parent: psutil.Process) -> None:
    for process in parent.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            process.kill()
