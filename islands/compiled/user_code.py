"""Compiling a user's function with Numba's stock `njit`. Unlike our own code, it may allocate, and
its indexes are checked."""

import re
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import numba
from numba.core import ir
from numba.core.rewrites import Rewrite, register_rewrite

_is_compiling = ContextVar("is_compiling", default=False)


def compiled_or_why_not(
    function: Callable[..., Any], reads: Iterable[Any], samples: tuple[Any, ...]
) -> Any:
    """Compile a function for arguments like the samples, or return the reason why Numba cannot.

    The user's own `njit` functions among the values that it `reads` are compiled again first. They
    would otherwise keep the globals of their first call, and have no bounds checks.
    """
    token = _is_compiling.set(True)
    try:
        with warnings.catch_warnings(action="ignore"):
            for helper in filter(numba.extending.is_jitted, reads):
                helper.targetoptions["boundscheck"] = True
                helper.recompile()
            compiled = numba.njit(boundscheck=True)(function)
            compiled.compile(tuple(map(numba.typeof, samples)))
            return compiled
    except Exception as error:
        return f"Numba cannot compile it: {_gist(error)}"
    finally:
        _is_compiling.reset(token)


@register_rewrite("before-inference")
class _IntegersFromZero(Rewrite):
    """Rewrite `rng.integers(n)`, which Numba lacks, as `rng.integers(0, n)`."""

    def match(self, function: Any, block: Any, *types: Any) -> bool:
        methods = {
            each.target.name
            for each in block.find_insts(ir.Assign)
            if isinstance(each.value, ir.Expr) and each.value.op == "getattr"
            if each.value.attr == "integers"
        }
        self._block = block
        self._calls = [
            call
            for call in block.find_exprs("call")
            if call.func.name in methods and len(call.args) == 1 and "high" not in dict(call.kws)
        ]
        return _is_compiling.get() and bool(self._calls)

    def apply(self) -> Any:
        block = self._block
        zero = block.scope.make_temp(block.loc)
        block.prepend(ir.Assign(ir.Const(0, block.loc), zero, block.loc))
        for call in self._calls:
            call.args = [zero, *call.args]
        return block


def _gist(error: Exception) -> str:
    """Take the cause and its line from one of Numba's long messages."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines() if not line.startswith("Failed in "))
    cause = next(filter(None, lines), type(error).__name__)
    if call := re.search(r">>> (.*)", text):
        cause = f"it has no {call[1]}"
    cause = cause.replace("NumPyRandomGeneratorType_", "rng.")
    cause = cause.replace("NumPyRandomGeneratorType", "Generator")
    place = re.search(r'File "[^"]*", line (\d+)', text)
    return cause[:200].rstrip(":. ") + (f" (line {place[1]})" if place else "")
