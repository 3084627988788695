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
from islands.compiled.jit import fast
from islands.errors import AlgorithmError, warn
from islands.problem.model import Problem
from islands.search.paper.choices import MAY_BE_FUNCTIONS, UserOperator
from islands.search.paper.offspring import CROSS, MUTATE, SELECT, Offspring
from islands.search.paper.open_generation import go_on
from islands.search.user_functions import blaming_function, name_of, values_read_by

# It takes the arguments of `go_on`, the offspring and a generator. It calls the user's operators
# while the generation waits for one, and returns what it then waits for.
Driver = Callable[[tuple[Any, ...], Offspring, np.random.Generator], int]

_lock = RLock()
# By the setting and the operator's key: its compiled form, or why it has none.
_compiled: dict[tuple[str, str], Any] = {}
_drivers: dict[tuple[Any, ...], Driver] = {}
_is_compiling = ContextVar("is_compiling", default=False)


def check_operator(problem: Problem, setting: str, operator: UserOperator) -> None:
    """Try an operator once as Python, where errors have lines, and warn if it must stay Python."""
    function, arguments = _plain(operator), _samples(setting, *problem.shape)
    # First, since that gives its compiled helpers their bounds checks.
    reason = _compiled_or_why_not(setting, operator)
    with blaming_function(function):
        answer = function(*arguments)
    returned = answer if isinstance(answer, tuple) else (answer,)
    if not all(each is None or any(each is given for given in arguments) for each in returned):
        raise AlgorithmError(
            f"{name_of(function)} returned a result, which would be lost: a function for {setting} "
            "must change the arrays that it is given"
        )
    if isinstance(reason, str):
        warn(f"{name_of(function)} runs as Python, which is far slower, since {reason}")


def driver_for(operators: Mapping[str, UserOperator], arguments: tuple[Any, ...]) -> Driver:
    """Make the driver of an island with these operators, for arguments like these."""
    compiled = {name: _compiled_or_why_not(name, each) for name, each in operators.items()}
    if not fast or not operators or any(isinstance(each, str) for each in compiled.values()):
        return _python_driver({name: _plain(each) for name, each in operators.items()})
    address = fast.address_of(go_on, *arguments)
    with _lock:
        if (key := (address, *compiled.items())) not in _drivers:
            _drivers[key] = _compiled_driver(compiled, address, arguments)
        return _drivers[key]


def _answering(select: Any, cross: Any, mutate: Any) -> Callable[..., bool]:
    def answer(awaited: int, offspring: Offspring, count: int, size: int, rng: Any) -> bool:
        """Call the operator that is awaited, and tell whether there was one."""
        genes = offspring.genes
        if awaited == SELECT:
            select(offspring.costs[:size], offspring.chosen[:count], rng)
        elif awaited == CROSS:
            for first in range(0, count - 1, 2):
                if offspring.is_open[first]:
                    cross(genes[first], genes[first + 1], rng)
        elif awaited == MUTATE:
            for born in range(count):
                mutate(genes[born], offspring.processors, rng)
        return SELECT <= awaited <= MUTATE

    return answer


def _python_driver(functions: Mapping[str, Any]) -> Driver:
    answer = _answering(*map(functions.get, MAY_BE_FUNCTIONS))

    def drive(arguments: tuple[Any, ...], offspring: Offspring, rng: np.random.Generator) -> int:
        while True:
            awaited, request = go_on(*arguments), offspring.request
            if not answer(
                awaited, offspring, int(request["count"]), int(request["population"]), rng
            ):
                return awaited

    return drive


def _compiled_driver(
    functions: Mapping[str, Any], address: int, arguments: tuple[Any, ...]
) -> Driver:
    unused = numba.njit(lambda first, second, rng: None)
    operators = (functions.get(name, unused) for name in MAY_BE_FUNCTIONS)
    answer = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(_answering(*operators))

    @numba.njit(nogil=True, no_cfunc_wrapper=True)
    def drive(arguments: tuple[Any, ...], offspring: Offspring, rng: np.random.Generator) -> int:
        while True:
            awaited, request = call_at(address, arguments), offspring.request
            if not answer(awaited, offspring, request.count, request.population, rng):
                return awaited

    types = fast.types_of((arguments, arguments[2]))
    return drive.compile((*types, numba.typeof(np.random.default_rng())))


def _plain(operator: UserOperator) -> Callable[..., Any]:
    return getattr(operator.function, "py_func", operator.function)


def _samples(setting: str, tasks: int, processors: int) -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    if setting == "select":
        return np.arange(1.0, 151), np.zeros(50, np.int64), rng
    mother, father = rng.integers(processors, size=(2, tasks))
    return mother, father if setting == "cross" else processors, rng


def _compiled_or_why_not(setting: str, operator: UserOperator) -> Any:
    with _lock:
        if (key := (setting, operator.key)) not in _compiled:
            function, samples = _plain(operator), _samples(setting, 2, 2)
            _compiled[key] = compiled_or_why_not(function, values_read_by(function), samples)
        return _compiled[key]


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
