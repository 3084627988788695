"""Where compiled code is kept: one folder for each kind of CPU, compiler and compiler setting.

Cached code is executed, so it is only taken from where nobody but this user or root can put it.
"""

import contextlib
import hashlib
import logging
import os
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from islands.host.atomic_write import replacing
from islands.host.sources import package_sources

_IMPORT = re.compile(rb"^from islands\.([\w.]+) import (\w*)", re.MULTILINE)
# Those of Numba's settings that change the machine code.
_CODE_SETTINGS = (
    "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DISABLE_INTEL_SVML",
    "DEBUG_JIT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_PROFILING",
    "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS",
)  # fmt: skip
# Windows has neither such owners nor such modes. A user's cache is private there.
_HAS_OWNERS = hasattr(os, "getuid")

logger = logging.getLogger("islands")


class _Folders(NamedTuple):
    readable: list[Path]
    writable: Path | None


@cache
def source_digest(module: str) -> str:
    """Digest a module, all that it imports and our compiler, since a change to any of them may
    change the module's machine code."""
    sources = package_sources()
    reached = set()
    waiting = [module.removeprefix("islands."), "compiled.jit"]
    while waiting:
        file = waiting.pop().replace(".", "/") + ".py"
        if file in sources and file not in reached:
            reached.add(file)
            for parent, name in _IMPORT.findall(sources[file]):
                waiting += [parent.decode(), f"{parent.decode()}.{name.decode()}"]
    return hashlib.sha256(b"".join(sources[file] for file in sorted(reached))).hexdigest()[:20]


def folder() -> Path | None:
    """Return the folder that new code goes to, or None if no folder can be written."""
    return _folders().writable


def find(name: str) -> Path | None:
    """Return a cached file. It may be in a folder that cannot be written, as in a container
    image."""
    for each in _folders().readable:
        with contextlib.suppress(OSError):
            if _is_safe((each / name).lstat()):
                return each / name
    return None


def save(name: str, data: bytes) -> None:
    """Write a file whole or not at all, so that readers need no lock. A full disk is no error."""
    if path := folder():
        with contextlib.suppress(OSError), replacing(path / name, mode=0o644) as draft:
            draft.write_bytes(data)


@cache
def _folders() -> _Folders:
    """Return the user's choice or own cache and, if that will not do, a temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ISLANDS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    name = _compiler_digest()
    readable = []
    with contextlib.suppress(OSError):
        root = Path(os.path.realpath(chosen or Path(user_cache, "islands")))
        # A chosen folder may be for an image whose jobs run as another user.
        readable.append(_safe_folder(root / name, 0o755 if chosen else 0o700))
        _check_writable(root / name)
        return _Folders(readable, root / name)
    with contextlib.suppress(OSError):
        user = os.getuid() if _HAS_OWNERS else 0
        root = Path(os.path.realpath(tempfile.gettempdir()), f"islands-cache-{user}")
        spare = _safe_folder(root / name, 0o700)
        _check_writable(spare)
        return _Folders([spare, *readable], spare)
    return _Folders(readable, None)


def _check_writable(path: Path) -> None:
    tempfile.TemporaryFile(dir=path).close()


def _safe_folder(path: Path, mode: int) -> Path:
    """Make a folder and its parents. Raise OSError if another user could change or replace one."""
    for each in [*reversed(path.parents), path]:
        if not os.path.lexists(each):
            each.mkdir(mode=mode, exist_ok=True)
        if not _is_safe(each.lstat(), is_parent=each != path):
            logger.info("Compiled code is not kept under %s, which other users can change.", each)
            raise PermissionError(each)
    return path


def _is_safe(status: os.stat_result, *, is_parent: bool = False) -> bool:
    if not _HAS_OWNERS:
        return True
    if status.st_uid not in (0, os.getuid()) or stat.S_ISLNK(status.st_mode):
        return False
    # In a sticky folder, such as /tmp, others can add entries but cannot replace ours.
    if is_parent and status.st_mode & stat.S_ISVTX:
        return True
    return not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _compiler_digest() -> str:
    import llvmlite
    import numba
    from llvmlite import binding

    config = numba.config
    features = config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    cpu_name = config.CPU_NAME or binding.get_host_cpu_name()
    cpu = (binding.get_process_triple(), cpu_name, features)
    settings = [getattr(config, name, None) for name in _CODE_SETTINGS]
    versions = (sys.version, numba.__version__, llvmlite.__version__)
    return hashlib.sha256(repr((versions, cpu, settings)).encode()).hexdigest()[:16]


@contextlib.contextmanager
def locked(name: str, seconds: float) -> Iterator[bool]:
    """Hold a lock, or yield False if another process still has it after the given number of
    seconds.

    Where the file system has no locks, each process compiles for itself: a lock that is only a file
    would outlive a process that is killed.
    """
    with contextlib.ExitStack() as stack:
        is_ours = True
        try:
            if path := folder():
                lock = FileLock(
                    path / f"{name}.lock", timeout=seconds, mode=0o600, fallback_to_soft=False
                )
                stack.enter_context(lock)
        except Timeout:
            is_ours = False
        except (OSError, NotImplementedError):
            pass
        yield is_ours


def has_run(module: str, variant: str) -> bool:
    """Tell whether this kind of search has run here before, so that its code is in the cache."""
    return find(_mark_of(module, variant)) is not None


def note_run(module: str, variant: str) -> None:
    save(_mark_of(module, variant), b"")


def _mark_of(module: str, variant: str) -> str:
    return f"{source_digest(module)}-{zlib.crc32(variant.encode()):x}.done"
