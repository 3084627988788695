"""A user's genetic operators: compiled once in each process if they can be, or else as Python."""

from collections.abc import Callable, Mapping
from threading import RLock
from typing import Any

import numba
import numpy as np

from islands.compiled.intrinsics import call_at
from islands.compiled.jit import fast
from islands.compiled.user_code import compiled_or_why_not
from islands.errors import AlgorithmError, warn
from islands.problem.model import Problem
from islands.search.paper.choices import MAY_BE_FUNCTIONS, UserOperator
from islands.search.paper.offspring import CROSS, MUTATE, SELECT, Offspring
from islands.search.paper.open_generation import go_on
from islands.search.user_functions import blaming_function, name_of, values_read_by

# It takes the arguments of `go_on`, the offspring and a generator. It calls the user's operators for
# as long as the generation waits for one, and returns what it then waits for.
Driver = Callable[[tuple[Any, ...], Offspring, np.random.Generator], int]

_lock = RLock()
# By the setting and the operator's key: its compiled form, or why it has none.
_compiled: dict[tuple[str, str], Any] = {}
_drivers: dict[tuple[Any, ...], Driver] = {}


def operators_in(own: Mapping[str, Any]) -> dict[str, UserOperator]:
    return {name: own[name] for name in MAY_BE_FUNCTIONS if isinstance(own[name], UserOperator)}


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
