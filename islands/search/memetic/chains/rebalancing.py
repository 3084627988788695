"""Lowering the peak of a current plan by few moves.

Chains draw tasks evenly, so among very unequal ones they would shed many small tasks where one
large one would do. Here the largest tasks go first, with the rest held, and ever smaller ones join
them. At each step, a move must relieve as much overload as the smallest of them could.
"""

import numpy as np

from islands.problem.form.parts import part_of
from islands.problem.form.search_problem import SearchProblem
from islands.search.exact.peak_bound import least_height
from islands.search.layouts import mark_as_brief
from islands.search.memetic.chains.operator import Chains, task_sizes
from islands.search.memetic.operator import Candidate, ChildSteps, best_of

# The steps from the largest size to the smallest. More choose each move among fewer sizes, and
# leave less work for each.
_STEPS = 30
# In the last step, a move is worth this share of the smallest task, so that an exchange can pay.
_LAST_SHARE = 0.3
# Few moves must fit well, so a task tries more processors than usual, and fewer chains go uphill.
_TUNING = {"chains": {"places": 8, "first_climbs": 0.006, "last_climbs": 0.001}}


def can_be_rebalanced(problem: SearchProblem) -> bool:
    """Tell whether there is a peak that a part has exactly, as it does if no link adds to it."""
    peak = problem.peak
    if peak is None or len(peak.pairs) or problem.limited_pairs is not None:
        return False
    # Where more resources fill the processors, a task's size says little about where it fits.
    if problem.resources > len(peak.by_resource) + 1:
        return False
    return bool(task_sizes(peak).max() > 0)


def rebalanced(
    chains: Chains, best: Candidate, sweeps: int, rng: np.random.Generator
) -> ChildSteps:
    problem = chains.problem
    peak = problem.peak
    assert peak is not None
    bound = least_height(problem, peak)
    sizes = task_sizes(peak)
    work = sweeps * chains.defaults(problem, chains.tuning).sweep_work // _STEPS
    where = best.where
    for size in np.geomspace(sizes.max(), _LAST_SHARE * sizes[sizes > 0].min(), _STEPS):
        if best.score // peak.span <= bound:
            break
        yield best
        tasks = np.flatnonzero(sizes >= size)
        part = part_of(problem, tasks, where, costs_the_rest=False)
        mark_as_brief(part.problem)
        of_part = Chains(part.problem, chains.tuning.changed(_TUNING))
        worth = size / sizes[tasks].mean()
        relieved = yield from of_part.relieved(part.restricted(where), bound, worth, work, rng)
        where = part.completed(relieved, where)
        best = best_of(best, chains.scored(where))
    return best
