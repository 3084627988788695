"""A brief search that comes first, for a problem whose huge numbers leave the rest too few digits.

At first it sees only the huge numbers, and avoids them as far as it can. The plan that it finds
allows finer units (see `problem/numbers/rounding.py`), in which it searches again.
"""

import math
from dataclasses import replace

import numpy as np

from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.options.checks import NO_LIMIT, SECONDS
from islands.problem.form.rewriting import search_form
from islands.problem.model import Problem
from islands.problem.numbers.rounding import (
    has_coarse_units,
    has_outliers,
    size_of_costs,
    smallest_terms,
)
from islands.problem.objective import evaluate
from islands.problem.rules.objectives import TOTAL
from islands.search.population.encoding import encoding_of, unpack

# More generations give better units, and leave less time for the search itself.
_GENERATIONS = 4
_SHARE_OF_TIME = 0.25
# Another round follows if the costs have shrunk by this factor, and so freed a digit.
_WORTH_A_ROUND = 10


def with_fine_units(problem: Problem, time_limit: float | None = None) -> Problem:
    """Give the problem a known plan if it needs one, in at most a share of the time limit."""
    if problem.solving.known_plan is not None:
        return problem
    if not has_coarse_units(problem) and not _has_coarse_peak(problem):
        return problem
    from islands.compiled.compiling import working_seconds

    cost = math.inf
    size = math.inf
    deadline = working_seconds() + _SHARE_OF_TIME * min(time_limit or math.inf, SECONDS.high)
    while (seconds := deadline - working_seconds()) > 0:
        where = brief_plan(problem, problem.solving.known_plan, seconds)
        # A limit on the total only makes the plans that matter cheaper than this one.
        answer = evaluate(replace(problem, cost_limit=None), where)
        if not answer.feasible or answer.cost >= cost:
            break
        problem = problem.with_context(known_plan=where)
        cost = answer.cost
        before = size
        size = size_of_costs(problem, where)
        if size * _WORTH_A_ROUND >= before:
            break
    return problem


def brief_plan(
    problem: Problem,
    start: np.ndarray | None,
    seconds: float,
    generations: int = _GENERATIONS,
    operator: str = "auto",
) -> np.ndarray:
    """Return the best plan of one island's first generations, which may be infeasible."""
    from islands.archipelago.pacing import Limits
    from islands.archipelago.shard import Shard, StepRequest

    form = search_form(problem)
    settings = make_settings({"algorithm": "memetic", "operator": operator, "start": start})
    island = Shard(form.problem, make_config(problem, settings), 0, range(1))
    limits = Limits(generations, NO_LIMIT, NO_LIMIT)
    best = island.step(StepRequest(limits, seconds, 0.0, math.inf, ())).best
    return form.expanded(unpack(encoding_of(form.problem), best))


def _has_coarse_peak(problem: Problem) -> bool:
    """Tell whether huge numbers leave a score too few bits for both a peak and a total."""
    if problem.objective == TOTAL:
        return False
    form = search_form(problem).problem
    assert form.peak is not None
    if form.peak.is_exact and form.peak.total_divisor == 1:
        return False
    if has_outliers(smallest_terms(problem), form.cost(form.magnitude)):
        return True
    return has_outliers(form.peak.tally.amounts, form.peak.largest_loads().max())
