"""The decorators for compiled code.

Compiled code never allocates: its arrays come from Python. That lets `fast_jit.py` run it without
reference counting, which would cost more than the operators themselves. But that module uses
Numba's internals. Where they are not as it expects, Numba's stock `njit` compiles the same code.
"""

import logging
import os
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numba

from islands.compiled import code_cache
from islands.compiled.compiling import Request, request
from islands.errors import IslandsError

Function = TypeVar("Function", bound=Callable[..., Any])

_STOCK_OPTIONS = {"nogil": True, "error_model": "numpy"}
_FAST_JIT = "islands.compiled.fast_jit"

if numba.config.DISABLE_JIT:
    raise IslandsError("NUMBA_DISABLE_JIT is set, and islands can only search compiled; unset it")


def _fast_jit() -> Any:
    """Import the fast compiler, and try it once for each version of Numba. None if it fails."""
    try:
        if os.environ.get("ISLANDS_STOCK_NUMBA"):
            raise RuntimeError("ISLANDS_STOCK_NUMBA is set")
        module = import_module(_FAST_JIT)
        if not code_cache.has_run(_FAST_JIT, "trial"):
            module.try_out()
            code_cache.note_run(_FAST_JIT, "trial")
        return module
    except Exception as error:
        logging.getLogger("islands").warning(
            "Using the stock compiler of Numba %s, which starts and searches more slowly (%s).",
            numba.__version__,
            repr(error)[:200],
        )
        return None


fast = _fast_jit()


def inline(function: Function) -> Function:
    """Compile a helper that is merged into its compiled callers. Python cannot call it."""
    return _helper(function, forceinline=True)


def macro(function: Function) -> Function:
    """Compile a helper that is pasted into its callers before typing: one that returns a tuple of
    records, which Numba cannot, or whose large callees it would otherwise optimize once more."""
    return numba.njit(inline="always", **fast.OPTIONS if fast else _STOCK_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile a helper that is too large or too rare to merge. Python cannot call it."""
    return _helper(function)


def _helper(function: Function, **options: bool) -> Function:
    return (
        fast.helper(function, **options)
        if fast
        else numba.njit(**options, **_STOCK_OPTIONS)(function)
    )


def kernel(function: Function) -> Function:
    """Compile an entry point for Python, once for each machine."""
    if fast:
        return fast.kernel(function)
    # Numba's own cache misses a change to a callee, so each version of the source gets a folder.
    folder = code_cache.private_folder(code_cache.source_digest(function.__module__))
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(folder)
        return numba.njit(cache=bool(folder), **_STOCK_OPTIONS)(function)
    except RuntimeError:  # it has no file, as on a cluster's node
        return numba.njit(**_STOCK_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def compile_for(function: Any, *values: Any) -> None:
    """Compile or load a kernel for such values: at once, or where `compiling.side_by_side` ends."""
    types = fast.types_of(values) if fast else tuple(map(numba.typeof, values))
    request(Request(function, types), may_wait=True)
