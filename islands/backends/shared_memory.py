"""Memory that the workers on one machine share, where the system offers it."""

import contextlib
import mmap
import os
import secrets
from pathlib import Path

_FOLDER = Path("/dev/shm")


def new_name() -> str:
    return f"islands-{secrets.token_hex(16)}"


class SharedMemory:
    """Each member opens the memory by name, and sets its own flag at the end. Then each claims it.

    A node's address does not tell whether two workers see the same files. The flags do.
    """

    def __init__(self, name: str, size: int, member: int, members: int) -> None:
        self._path, self._size = _FOLDER / name, size
        self._memory: mmap.mmap | None = None
        if not hasattr(os, "posix_fallocate"):
            return
        with contextlib.suppress(OSError):
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            with open(descriptor, "r+b"):
                # Reserved now, since touching a page that does not fit would kill the process.
                os.posix_fallocate(descriptor, 0, size + members)
                self._memory = mmap.mmap(descriptor, size + members)
                self._memory[size + member] = 1

    def claim(self) -> memoryview | None:
        """Return zeroed memory to every member, or to none. It lasts while any of them holds it."""
        with contextlib.suppress(OSError):
            self._path.unlink()
        if self._memory is None or not all(self._memory[self._size :]):
            return None
        return memoryview(self._memory)[: self._size]
