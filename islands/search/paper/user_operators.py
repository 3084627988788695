"""A user's genetic operators: compiled once in each process if they can be, or else as Python."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from threading import RLock
from typing import Any

import numba
import numpy as np
from numba.core import ir
from numba.core.rewrites import Rewrite, register_rewrite

from islands.compiled.intrinsics import call_at
from islands.compiled.jit import address_of, types_of
from islands.errors import AlgorithmError
from islands.search.paper.bound_arguments import as_closure
from islands.search.paper.choices import MAY_BE_FUNCTIONS, UserOperator
from islands.search.paper.offspring import CROSS, MUTATE, SELECT, Offspring
from islands.search.paper.open_generation import proceed
from islands.search.user_functions import failure_of, lock_of, name_of, values_read_by

# It takes the arguments of `proceed`, the offspring and a generator. It calls the user's operators
# while the generation waits for one, and returns what it then waits for.
Driver = Callable[[tuple[Any, ...], Offspring, np.random.Generator], int]

STEP_OF = {"select": SELECT, "cross": CROSS, "mutate": MUTATE}

_lock = RLock()
# By the setting and the operator's key: its compiled form, or why it has none.
_compiled: dict[tuple[str, str], Any] = {}
_drivers: dict[tuple[Any, ...], Driver] = {}
_is_compiling = ContextVar("is_compiling", default=False)


class LostResult(Exception):
    """An operator has returned something other than the arrays that it was given."""


def operator_failure(
    setting: str, function: Callable[..., Any], error: BaseException
) -> AlgorithmError:
    if not isinstance(error, LostResult):
        return failure_of(function, error)
    return AlgorithmError(
        f"{name_of(function)} returned a result, which would be lost: a function for {setting} "
        "must change the arrays that it is given"
    )


def driver_for(operators: Mapping[str, UserOperator], arguments: tuple[Any, ...]) -> Driver:
    """Make the driver of an island with these operators, for arguments like these."""
    compiled = {name: compiled_operator(name, each) for name, each in operators.items()}
    needs_python = any(isinstance(each, str) for each in compiled.values())
    if needs_python or not operators:
        return _python_driver({name: plain_function(each) for name, each in operators.items()})
    address = address_of(proceed, *arguments)
    key = (address, *compiled.items())
    with _lock:
        if key not in _drivers:
            _drivers[key] = _compiled_driver(compiled, address, arguments)
        return _drivers[key]


def _is_lost(result: Any, first: Any, second: Any) -> bool:
    """Tell whether an operator's result holds anything but its first two arguments."""
    if result is None:
        return False
    if isinstance(result, tuple):
        return any(_is_lost(each, first, second) for each in result)
    return result is not first and result is not second


@numba.extending.overload(_is_lost)
def _compiled_is_lost(result, first, second):  # type: ignore[no-untyped-def]
    """Choose the code by the result's type. Numba wants the same signature as that code has."""
    if isinstance(result, numba.types.Optional):
        signature = numba.boolean(result.type, first, second)
        is_lost = numba.njit(signature)(lambda value, a, b: _is_lost(value, a, b))
        return lambda result, first, second: result is not None and is_lost(result, first, second)
    if not isinstance(result, numba.types.BaseTuple):
        return lambda result, first, second: (
            not (result is None or result is first or result is second)
        )
    if len(result) == 0:
        return lambda result, first, second: False
    return lambda result, first, second: (
        _is_lost(result[0], first, second) or _is_lost(result[1:], first, second)
    )


@numba.extending.register_jitable
def _call(operator: Any, first: Any, second: Any, rng: Any) -> None:
    if _is_lost(operator(first, second, rng), first, second):
        raise LostResult


def _answering(select: Any, cross: Any, mutate: Any) -> Callable[..., bool]:
    def answer(awaited: int, offspring: Offspring, count: int, size: int, rng: Any) -> bool:
        """Call the operator that is awaited, and tell whether there was one."""
        genes = offspring.genes
        if awaited == SELECT:
            _call(select, offspring.costs[:size], offspring.chosen[:count], rng)
        elif awaited == CROSS:
            for first in range(0, count - 1, 2):
                if offspring.is_open[first]:
                    _call(cross, genes[first], genes[first + 1], rng)
        elif awaited == MUTATE:
            for born in range(count):
                _call(mutate, genes[born], offspring.processors, rng)
        return SELECT <= awaited <= MUTATE

    return answer


def python_answer(functions: Mapping[str, Any]) -> Callable[..., bool]:
    return _answering(*map(functions.get, MAY_BE_FUNCTIONS))


def compiled_answer(functions: Mapping[str, Any], **options: bool) -> Callable[..., bool]:
    unused = numba.njit(lambda first, second, rng: None)
    operators = (functions.get(name, unused) for name in MAY_BE_FUNCTIONS)
    return numba.njit(no_cfunc_wrapper=True, **options)(_answering(*operators))


def _python_driver(functions: Mapping[str, Any]) -> Driver:
    answer = python_answer(functions)
    locks = {STEP_OF[name]: lock_of(function) for name, function in functions.items()}

    def drive(arguments: tuple[Any, ...], offspring: Offspring, rng: np.random.Generator) -> int:
        request = offspring.request
        while True:
            awaited = proceed(*arguments)
            if awaited not in locks:
                return awaited
            with locks[awaited]:
                answer(awaited, offspring, int(request["count"]), int(request["population"]), rng)

    return drive


def _compiled_driver(
    functions: Mapping[str, Any], address: int, arguments: tuple[Any, ...]
) -> Driver:
    answer = compiled_answer(functions, no_cpython_wrapper=True)

    @numba.njit(nogil=True, no_cfunc_wrapper=True)
    def drive(arguments: tuple[Any, ...], offspring: Offspring, rng: np.random.Generator) -> int:
        while True:
            awaited = call_at(address, arguments)
            request = offspring.request
            if not answer(awaited, offspring, request.count, request.population, rng):
                return awaited

    offspring = arguments[2]
    types = types_of((arguments, offspring))
    return drive.compile((*types, numba.typeof(np.random.default_rng())))


def plain_function(operator: UserOperator) -> Callable[..., Any]:
    return getattr(operator.function, "py_func", operator.function)


def _samples(setting: str) -> tuple[Any, ...]:
    """Return arguments of the types that an operator gets."""
    genes = np.zeros(2, np.int64)
    first = np.zeros(2) if setting == "select" else genes
    second = 2 if setting == "mutate" else genes
    return first, second, np.random.default_rng(0)


def compiled_operator(setting: str, operator: UserOperator) -> Any:
    """Return an operator's compiled form, or the reason why it has none."""
    key = (setting, operator.key)
    with _lock:
        if key not in _compiled:
            function = plain_function(operator)
            samples = _samples(setting)
            _compiled[key] = compiled_or_why_not(function, values_read_by(function), samples)
        return _compiled[key]


def compiled_or_why_not(
    function: Callable[..., Any], reads: Iterable[Any], samples: tuple[Any, ...]
) -> Any:
    """Compile an operator for arguments like the samples, or return the reason why Numba cannot.

    The user's own `njit` functions among the values that it `reads` are compiled again first. They
    would otherwise keep the globals of their first call, and have no bounds checks.
    """
    token = _is_compiling.set(True)
    try:
        with warnings.catch_warnings(action="ignore"):
            for helper in filter(numba.extending.is_jitted, reads):
                helper.targetoptions["boundscheck"] = True
                helper.recompile()
            compiled = numba.njit(boundscheck=True)(as_closure(function))
            compiled.compile(tuple(map(numba.typeof, samples)))
            return compiled
    except Exception as error:
        return f"Numba cannot compile it: {_short_cause(error)}"
    finally:
        _is_compiling.reset(token)


@register_rewrite("before-inference")
class _IntegersFromZero(Rewrite):
    """Rewrite `rng.integers(n)`, which Numba lacks, as `rng.integers(0, n)`."""

    def match(self, function: Any, block: Any, *types: Any) -> bool:
        if not _is_compiling.get():
            return False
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
        return bool(self._calls)

    def apply(self) -> Any:
        block = self._block
        zero = block.scope.make_temp(block.loc)
        block.prepend(ir.Assign(ir.Const(0, block.loc), zero, block.loc))
        for call in self._calls:
            call.args = [zero, *call.args]
        return block


def _short_cause(error: Exception) -> str:
    """Take the cause and its line from one of Numba's long messages."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines() if not line.startswith("Failed in "))
    cause = next(filter(None, lines), type(error).__name__)
    if call := re.search(r">>> (.*)", text):
        cause = f"it has no {call[1]}"
    cause = cause.replace("NumPyRandomGeneratorType_", "rng.")
    cause = cause.replace("NumPyRandomGeneratorType", "Generator")
    place = re.search(r'File "[^"]*", line (\d+)', text)
    cause = cause[:200].rstrip(":. ")
    return f"{cause} (line {place[1]})" if place else cause
