"""Memory that the workers of one host share."""

import contextlib
import mmap
import os
import tempfile
from collections.abc import Callable, Iterable
from typing import IO

Write = tuple[int, bytes]  # an offset, and what to put there
Fence = Callable[[], None]  # a memory barrier
# The first that has room. A container's /dev/shm may be small, and other systems have none.
_FOLDERS = ("/dev/shm", None)


class LinkError(Exception):
    """A worker cannot reach another, although both may be alive."""


def new_file(size: int) -> IO[bytes]:
    """Make a file of zeros. Closing removes it, and its memory lasts while anybody has it
    mapped."""
    for folder in _FOLDERS:
        with contextlib.suppress(OSError), contextlib.ExitStack() as on_error:
            file = on_error.enter_context(
                tempfile.NamedTemporaryFile(prefix="islands-", dir=folder)
            )
            # Written now, since touching a page that does not fit would kill the process.
            file.write(bytes(size))
            file.flush()
            on_error.pop_all()
            return file
    raise LinkError(f"there is no room for {size:,} bytes of shared memory")


def mapped(path: str) -> mmap.mmap:
    try:
        with open(os.open(path, os.O_RDWR | getattr(os, "O_TEMPORARY", 0)), "r+b") as file:
            return mmap.mmap(file.fileno(), 0)
    except OSError as error:
        raise LinkError(f"the workers of one node cannot share memory: {error}") from None


def write_in_order(memory: mmap.mmap, writes: Iterable[Write], fence: Fence) -> None:
    for offset, data in writes:
        memory[offset : offset + len(data)] = data
        fence()
