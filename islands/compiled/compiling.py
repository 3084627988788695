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
from islands.host.processes import helper_process, wait_for_the_end_of
from islands.host.sources import is_shipped

# A helper peaks at a quarter of this. More helpers could leave a small container no room to search.
_BYTES_FOR_A_HELPER = 10**9
# The wait for a kernel that another process is compiling. Less compiles some twice on a busy
# machine; more delays a job whose helper has hung.
_PATIENCE_SECONDS = 120
_HELPER = "from islands.compiled.compiling import help_to_compile; help_to_compile()"

logger = logging.getLogger("islands")
_lock = threading.RLock()


class Specialization(NamedTuple):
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
        return self.is_loaded or self.kernel._cache.holds(self.types)

    def load(self) -> None:
        """Load the code from the cache, or else compile it in this process."""
        # The kernel's own `compile` is ours, and would lead back here.
        type(self.kernel).compile(self.kernel, self.types)


class _ThreadState(threading.local):
    waiting: list[Specialization] | None = None  # a list inside `side_by_side`
    must_announce = False
    has_announced = False
    loading_seconds = 0.0


_this_thread = _ThreadState()


def request(wanted: Specialization, *, may_wait: bool) -> None:
    if wanted.is_loaded:
        return
    if not may_wait or _this_thread.waiting is None:
        _load([wanted])
    elif wanted not in _this_thread.waiting:
        _this_thread.waiting.append(wanted)


@contextlib.contextmanager
def side_by_side() -> Iterator[None]:
    """Collect the requests that may wait, and compile them when the outermost such block ends."""
    if _this_thread.waiting is not None:
        yield
        return
    waiting: list[Specialization] = []
    _this_thread.waiting = waiting
    try:
        yield
    finally:
        _this_thread.waiting = None
    if waiting:
        _load(waiting)


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Mark work that can be repeated. On a Ray worker, whose log nobody reads, the first attempt
    raises AboutToCompile if code is missing."""
    _this_thread.must_announce = is_shipped() and not _this_thread.has_announced
    _this_thread.has_announced = False
    try:
        yield
    finally:
        _this_thread.must_announce = False


def working_seconds() -> float:
    """Read a clock that stands still while this thread compiles or loads code."""
    return time.perf_counter() - _this_thread.loading_seconds


def _load(wanted: list[Specialization]) -> None:
    began = working_seconds()
    with _lock:
        if missing := [each for each in wanted if not each.is_compiled]:
            if _this_thread.must_announce:
                _this_thread.has_announced = True
                raise AboutToCompile
            with _helpers(missing):
                _compile(missing)
        for each in wanted:
            each.load()
    _this_thread.loading_seconds = time.perf_counter() - began


def _compile(missing: list[Specialization]) -> None:
    """Compile the kernels that no other process has taken, then any that one has left undone. What
    is still locked after that is compiled when it is loaded."""
    reported = 0
    total = len(missing)
    _report(0, total)
    for patience in (0, _PATIENCE_SECONDS):
        for each in missing:
            _compile_unless_taken(each, patience)
            done = sum(other.is_compiled for other in missing)
            if done > reported:
                _report(done, total)
                reported = done


def _report(done: int, total: int) -> None:
    text = "Compiled %d of %d." if done else "Compiling for this machine, once only: %d of %d."
    logger.info(text, done, total, extra={"compiled": (done, total)})


def _compile_unless_taken(wanted: Specialization, seconds: float) -> None:
    with code_cache.locked(wanted.name, seconds) as is_ours:
        if is_ours and not wanted.is_compiled:
            wanted.load()


@contextlib.contextmanager
def _helpers(missing: list[Specialization]) -> Iterator[None]:
    """Start helper processes. Whatever goes wrong with one only leaves more to this process."""
    processes = 1  # with this one
    if code_cache.folder() and not is_shipped():
        processes = min(usable_cpus(), len(missing), usable_memory() // _BYTES_FOR_A_HELPER)
    orders = [(each.name, each.types) for each in missing]
    with contextlib.ExitStack() as stack:
        for number in range(1, processes):
            first = number * len(orders) // processes
            with contextlib.suppress(OSError), tempfile.TemporaryFile() as file:
                pickle.dump(orders[first:] + orders[:first], file)
                file.seek(0)
                stack.enter_context(helper_process(["-c", _HELPER, os.getpid()], stdin=file))
        yield


def help_to_compile() -> None:
    """Be a helper process: compile the kernels on standard input, while the caller lives."""
    gc.disable()
    threading.Thread(target=_exit_with, args=[int(sys.argv[1])], daemon=True).start()
    for name, types in pickle.load(sys.stdin.buffer):
        _compile_unless_taken(Specialization(resolve_name(name), types), seconds=0)
    os._exit(0)


def _exit_with(caller: int) -> None:
    wait_for_the_end_of(caller)
    os._exit(0)
