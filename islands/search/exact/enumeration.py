"""Every plan of a tiny problem, scored. It needs to know no rule."""

import math

import numpy as np

from islands.problem.scoring import scores_of
from islands.search.costs import allowed_placements
from islands.search.exact.bounds import Bounds, Steps, allowed_counts

# Plans times their tasks and pairs. More proves larger problems here, where HiGHS would be quicker.
_MOST_TERMS = 30_000_000
_PLANS_A_STEP = 20_000


def solve_by_enumeration(bounds: Bounds) -> Steps:
    problem, counts = bounds.problem, allowed_counts(bounds.problem)
    if np.log(counts).sum() > math.log(_MOST_TERMS / (problem.tasks + len(problem.pairs))):
        return
    options, tasks = (
        np.argsort(~allowed_placements(problem), kind="stable"),
        np.arange(problem.tasks),
    )
    total, strides = int(counts.prod()), counts.cumprod() // counts
    for first in range(0, total, _PLANS_A_STEP):
        numbers = np.arange(first, min(first + _PLANS_A_STEP, total))
        plans = options[tasks, numbers[:, None] // strides % counts]
        bounds.offer(plans[scores_of(problem, plans).argmin()])
        yield
    bounds.raise_lower(bounds.upper, "enumeration")
