"""Where compiled code is kept: one folder for each machine and compiler."""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from filelock import FileLock, Timeout

from islands.sources import package_sources

_IMPORT = re.compile(rb"^from islands\.([\w.]+) import (\w*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Of a module and all that it imports: Numba alone misses a change to a callee elsewhere."""
    sources, reached = package_sources(), set()
    waiting = [module.removeprefix("islands.")]
    while waiting:
        file = waiting.pop().replace(".", "/") + ".py"
        if file in sources and file not in reached:
            reached.add(file)
            for parent, name in _IMPORT.findall(sources[file]):
                waiting += [parent.decode(), f"{parent.decode()}.{name.decode()}"]
    return hashlib.sha256(b"".join(sources[file] for file in sorted(reached))).hexdigest()[:20]


@cache
def folder() -> Path | None:
    """The first usable cache folder, or None to compile in every process."""
    checks = os.environ.get("NUMBA_BOUNDSCHECK", "")
    digest = hashlib.sha256(f"{sys.version} {metadata.version('numba')}{checks}".encode())
    user = os.getuid() if hasattr(os, "getuid") else 0
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ISLANDS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    shared_root = Path(tempfile.gettempdir(), f"islands-cache-{user}")
    for root in (Path(chosen or Path(user_cache, "islands")), shared_root):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's folder of the same name will not do.
            if root is shared_root and root.lstat().st_uid != user:
                continue
            path = root / digest.hexdigest()[:20]
            path.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            return path
    return None


@contextlib.contextmanager
def locked(name: str, waits: bool) -> Iterator[bool]:
    """Yields False if another process has the lock, and this one does not wait. Without locks, as
    on some network file systems, each process compiles for itself."""
    with contextlib.ExitStack() as stack:
        is_ours = True
        try:
            if path := folder():
                stack.enter_context(FileLock(path / f"{name}.lock", blocking=waits))
        except Timeout:
            is_ours = False
        except (OSError, NotImplementedError):
            pass
        yield is_ours


def has_run(module: str, variant: str) -> bool:
    return (path := folder()) is not None and (path / _mark_of(module, variant)).exists()


def note_run(module: str, variant: str) -> None:
    if path := folder():
        with contextlib.suppress(OSError):
            (path / _mark_of(module, variant)).touch()


def _mark_of(module: str, variant: str) -> str:
    return f"{source_digest(module)}-{zlib.crc32(variant.encode()):x}.done"
