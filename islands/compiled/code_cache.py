"""Where compiled code is kept: one folder for each kind of CPU, compiler and compiler setting."""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from islands.sources import package_sources

_IMPORT = re.compile(rb"^from islands\.([\w.]+) import (\w*)", re.MULTILINE)
# Those of Numba's settings that change the machine code.
_CODE_SETTINGS = (
    "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DISABLE_INTEL_SVML",
    "DEBUG_JIT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES", "ENABLE_PROFILING",
    "LLVM_REFPRUNE_PASS", "LLVM_REFPRUNE_FLAGS",
)  # fmt: skip


class _Folders(NamedTuple):
    readable: list[Path]
    writable: Path | None


@cache
def source_digest(module: str) -> str:
    """Digest a module, all that it imports and our compiler, since Numba alone misses a change to
    any but the first."""
    sources, reached = package_sources(), set()
    waiting = [module.removeprefix("islands."), "compiled.fast_jit"]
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
    return next((each / name for each in _folders().readable if os.path.exists(each / name)), None)


def save(name: str, data: bytes) -> None:
    """Write a file whole or not at all, so that readers need no lock. A full disk is no error."""
    if path := folder():
        partial = path / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(data)
                partial.replace(path / name)
            finally:
                partial.unlink(missing_ok=True)


@cache
def _folders() -> _Folders:
    """Return the user's choice or own cache and, if that cannot be written, a temporary one."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ISLANDS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    readable = [Path(chosen or Path(user_cache, "islands"), _compiler_digest())]
    with contextlib.suppress(OSError):
        # A chosen folder may be for an image whose jobs run as another user.
        return _Folders(readable, _made_writable(readable[0], 0o755 if chosen else 0o700))
    with contextlib.suppress(OSError):
        root = Path(tempfile.gettempdir(), f"islands-cache-{user}")
        root.mkdir(mode=0o700, exist_ok=True)
        # Cached code is executed, so another user's folder of the same name will not do.
        if root.lstat().st_uid == user:
            spare = _made_writable(root / readable[0].name, 0o700)
            return _Folders([spare, *readable], spare)
    return _Folders(readable, None)


def _made_writable(path: Path, mode: int) -> Path:
    path.parent.mkdir(mode=mode, parents=True, exist_ok=True)
    path.mkdir(exist_ok=True)
    tempfile.TemporaryFile(dir=path).close()
    return path


def _compiler_digest() -> str:
    import llvmlite
    import numba
    from llvmlite import binding

    config = numba.config
    features = config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    cpu = binding.get_process_triple(), config.CPU_NAME or binding.get_host_cpu_name(), features
    settings = [getattr(config, name, None) for name in _CODE_SETTINGS]
    versions = sys.version, numba.__version__, llvmlite.__version__
    return hashlib.sha256(repr((versions, cpu, settings)).encode()).hexdigest()[:20]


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
                stack.enter_context(
                    FileLock(path / f"{name}.lock", seconds, fallback_to_soft=False)
                )
        except Timeout:
            is_ours = False
        except (OSError, NotImplementedError):
            pass
        yield is_ours


def has_run(module: str, variant: str) -> bool:
    return find(_mark_of(module, variant)) is not None


def note_run(module: str, variant: str) -> None:
    save(_mark_of(module, variant), b"")


def _mark_of(module: str, variant: str) -> str:
    return f"{source_digest(module)}-{zlib.crc32(variant.encode()):x}.done"
