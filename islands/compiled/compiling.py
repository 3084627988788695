"""Compiling kernels side by side.

Numba compiles one function at a time in a process, so other processes help. Each goes through the
same list, from a place of its own, and skips the kernels that another has locked or cached. Ray's
actors on one node share the work in the same way.
"""

import contextlib
import gc
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any, NamedTuple

from islands.compiled import code_cache
from islands.errors import AboutToCompile
from islands.host.limits import usable_cpus, usable_memory
from islands.host.processes import wait_for_the_end_of
from islands.host.sources import import_path, is_shipped

# A helper peaks at a quarter of this. More helpers could leave a small container no room to search.
_BYTES_FOR_A_HELPER = 10**9
# The wait for a kernel that another process is compiling. Less compiles some twice on a busy
# machine; more delays a job whose helper has hung.
_PATIENCE_SECONDS = 120
_HELPER = "from islands.compiled.compiling import help_to_compile; help_to_compile()"

logger = logging.getLogger("islands")
_lock = threading.RLock()
_this_thread = threading.local()


class Request(NamedTuple):
    """A kernel, for arguments of these types."""

    kernel: Any
    types: tuple[Any, ...]

    @property
    def name(self) -> str:
        return f"{self.kernel.py_func.__module__}.{self.kernel.py_func.__name__}"

    @property
    def is_loaded(self) -> bool:
        return self.types in self.kernel.overloads

    @property
    def is_compiled(self) -> bool:
        """Tell whether the kernel is loaded or in our cache, which the stock compiler does not
        use."""
        cache = getattr(self.kernel, "_cache", None)
        return self.is_loaded or (hasattr(cache, "holds") and cache.holds(self.types))  # type: ignore[union-attr]

    def load(self) -> None:
        type(self.kernel).compile(self.kernel, self.types)


def request(wanted: Request, *, may_wait: bool) -> None:
    if wanted.is_loaded:
        return
    if may_wait and (waiting := getattr(_this_thread, "waiting", None)) is not None:
        waiting[wanted] = None
    else:
        _load([wanted])


@contextlib.contextmanager
def side_by_side() -> Iterator[None]:
    """The requests that may wait do so until the outermost such block ends."""
    if getattr(_this_thread, "waiting", None) is not None:
        yield
        return
    _this_thread.waiting = waiting = dict[Request, None]()
    try:
        yield
    finally:
        _this_thread.waiting = None
    if waiting:
        _load(list(waiting))


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Mark work that can be repeated. On a Ray worker, whose log nobody reads, the first attempt
    raises AboutToCompile if code is missing."""
    _this_thread.announces = is_shipped() and not getattr(_this_thread, "has_announced", False)
    try:
        _this_thread.has_announced = False
        yield
    finally:
        _this_thread.announces = False


def working_seconds() -> float:
    """Read a clock that stands still while this thread compiles or loads code."""
    return time.perf_counter() - getattr(_this_thread, "seconds", 0.0)


def _load(requests: list[Request]) -> None:
    began = working_seconds()
    with _lock:
        if missing := [each for each in requests if not each.is_compiled]:
            if getattr(_this_thread, "announces", False):
                _this_thread.has_announced = True
                raise AboutToCompile
            with _helpers(missing):
                _compile(missing)
        for each in requests:
            each.load()
    _this_thread.seconds = time.perf_counter() - began


def _compile(missing: list[Request]) -> None:
    """Compile the kernels that no other process has taken, then any that one has left undone. What
    is still locked after that is compiled when it is loaded."""
    reported = 0
    total = len(missing)
    _report(0, total)
    for patience in (0, _PATIENCE_SECONDS):
        for each in missing:
            _compile_unless_taken(each, patience)
            if (done := sum(other.is_compiled for other in missing)) > reported:
                _report(reported := done, total)


def _report(done: int, total: int) -> None:
    text = "Compiled %d of %d." if done else "Compiling for this machine, once only: %d of %d."
    logger.info(text, done, total, extra={"compiled": (done, total)})


def _compile_unless_taken(wanted: Request, seconds: float) -> None:
    with code_cache.locked(wanted.name, seconds) as is_ours:
        if is_ours and not wanted.is_compiled:
            wanted.load()


@contextlib.contextmanager
def _helpers(missing: list[Request]) -> Iterator[None]:
    """Start helper processes. Whatever goes wrong with one only leaves more to this process."""
    count = min(usable_cpus(), len(missing), usable_memory() // _BYTES_FOR_A_HELPER)
    jobs = [(each.name, each.types) for each in missing]
    with contextlib.ExitStack() as stack:
        for n in range(1, count) if code_cache.folder() and not is_shipped() else ():
            with contextlib.suppress(OSError):
                first = n * len(jobs) // count
                stack.enter_context(_helper(jobs[first:] + jobs[:first]))
        yield


@contextlib.contextmanager
def _helper(jobs: list[tuple[str, Any]]) -> Iterator[None]:
    with tempfile.TemporaryFile() as orders:
        pickle.dump(jobs, orders)
        orders.seek(0)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER, str(os.getpid())],
            stdin=orders,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": import_path()},
        )
    try:
        yield
    finally:
        process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(1)


def help_to_compile() -> None:

    def leave_with_the_caller() -> None:
        wait_for_the_end_of(int(sys.argv[1]))
        os._exit(0)

    gc.disable()
    threading.Thread(target=leave_with_the_caller, daemon=True).start()
    jobs = pickle.load(sys.stdin.buffer)
    for name, types in jobs:
        _compile_unless_taken(Request(resolve_name(name), types), 0)
    os._exit(0)
