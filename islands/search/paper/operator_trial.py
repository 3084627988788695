"""Trying a user's operator before a job, on plans and random numbers that no run uses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from islands.errors import AlgorithmError, warn
from islands.problem.form.search_problem import SearchProblem
from islands.search.paper.choices import UserOperator
from islands.search.paper.user_operators import (
    STEP_OF,
    compiled_answer,
    compiled_operator,
    operator_failure,
    plain_function,
    python_answer,
)
from islands.search.user_functions import first_result, lock_of, name_of

# Each batch has twice the calls of the last. All together have about as many as the longest run
# with the paper's settings, so an operator that is refused would have done next to nothing there.
_BATCHES = 12
_PLANS = 64
_POPULATION = 150
# A sound operator may find no two places to cut, or to exchange, among fewer.
_FEWEST_TASKS = 4


class _Sample(NamedTuple):
    """The part of an `Offspring` that operators get."""

    genes: np.ndarray
    is_open: np.ndarray
    processors: int
    costs: np.ndarray
    chosen: np.ndarray


def check_operator(
    problem: SearchProblem, setting: str, operator: UserOperator, time_limit: float
) -> None:
    """Refuse an operator that fails or never changes anything, and warn if it must stay Python."""
    function = plain_function(operator)
    # Compile before any call, since that gives the user's compiled helpers their bounds checks.
    compiled = compiled_operator(setting, operator)

    def is_idle() -> bool:
        try:
            with lock_of(function):
                return _is_idle(problem, setting, function, compiled)
        except (Exception, SystemExit) as error:
            raise operator_failure(setting, function, error) from None

    if first_result(function, is_idle, time_limit):
        raise AlgorithmError(
            f"{name_of(function)} changed nothing in over 100,000 trials: a function for {setting} "
            "must change the arrays that it is given, as in genes[:] = new_genes"
        )
    if isinstance(compiled, str):
        warn(f"{name_of(function)} runs as Python, which is far slower, since {compiled}")


def _is_idle(
    problem: SearchProblem, setting: str, function: Callable[..., object], compiled: object
) -> bool:
    """Tell whether an operator never changes a plan. The first call runs as Python, so that an
    error names its line."""
    tasks, processors = problem.shape
    rng = np.random.default_rng(0)

    def changes(answer: Callable[..., bool], plans: np.ndarray, repeats: int) -> bool:
        count = _POPULATION // 3 if setting == "select" else len(plans)
        sample = _Sample(
            genes=plans.copy(),
            is_open=np.ones(count, bool),
            processors=processors,
            costs=np.arange(1.0, _POPULATION + 1),
            chosen=np.zeros(count, np.int64),
        )
        for _ in range(repeats):
            answer(STEP_OF[setting], sample, count, _POPULATION, rng)
        return not np.array_equal(sample.genes, plans)

    answer = python_answer({setting: function})
    plans_per_call = 2 if setting == "cross" else 1
    if changes(answer, rng.integers(processors, size=(plans_per_call, tasks)), repeats=1):
        return False
    # An idle selection needs no trial: every generation checks that the parents were chosen.
    if setting == "select" or processors == 1 or tasks < _FEWEST_TASKS:
        return False
    if not isinstance(compiled, str):
        answer = compiled_answer({setting: compiled})
    return not any(changes(answer, _varied_plans(problem, rng), 2**n) for n in range(_BATCHES))


def _varied_plans(problem: SearchProblem, rng: np.random.Generator) -> np.ndarray:
    """Draw plans from crowded to even, and two that are equal: an operator may act only on such."""
    tasks, processors = problem.shape
    used = np.linspace(1, processors + 1, _PLANS, endpoint=False).astype(int)
    plans = rng.integers(used[:, None], size=(_PLANS, tasks))
    plans[-1] = plans[-2]
    return (plans + rng.integers(processors)) % processors
