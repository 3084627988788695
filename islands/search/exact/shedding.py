"""The cheapest way for each processor to shed its load above the lowest height.

Every task is first put where it is cheapest, which under a move cost is where it runs now. A
processor that is then too high must give up tasks that cover its excess, and each of those pays at
least what its second cheapest place costs more. The best choice is a knapsack problem. Its cost
bounds the total, and if its tasks find room elsewhere, they make an optimal plan.
"""

from typing import NamedTuple

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.tallies import NOWHERE
from islands.search.exact.overloads import NEVER, preferences
from islands.search.exact.peak_bound import least_height

# An excess is counted in at most this number of steps, and all tasks together get the second. More
# cover it more closely, and take longer. Coarse steps give a plan, but no bound.
_MOST_STEPS = 8192
_MOST_CELLS = 200_000_000


class Shedding(NamedTuple):
    bound: int  # on what a plan of the lowest height pays above every task's cheapest place
    # Each task's cheapest place, or NOWHERE if it must leave that or has several.
    wishes: np.ndarray


def shedding(problem: SearchProblem) -> Shedding:
    peak = problem.peak
    bound = 0
    assert peak is not None
    if problem.processors == 1 or len(peak.pairs) or peak.tally.amounts.min() < 0:
        return Shedding(bound, np.full(problem.tasks, NOWHERE))
    wishes, regrets = preferences(problem)
    wishes = wishes.copy()
    may_leave = regrets < NEVER
    has_shed = set()
    steps = min(_MOST_STEPS, _MOST_CELLS // problem.tasks)
    for each in peak.by_resource:
        loads = each.tally.added(np.arange(problem.tasks), wishes)
        limits = each.limits(least_height(problem, peak)) - each.tally.values
        excesses = each.tally.totals(wishes) - limits
        for k in np.flatnonzero(excesses > 0).tolist():
            tasks = np.flatnonzero((wishes == k) & may_leave & (loads > 0))
            excess = int(excesses[k])
            tasks = tasks[np.argsort(-loads[tasks], kind="stable")]  # so that ties take few tasks
            step = -(-excess // steps)
            needed = -(-excess // step)
            chosen = tasks[_cheapest_cover(loads[tasks] // step, regrets[tasks], needed)]
            # After another resource's choice, this one need not be the cheapest.
            if step == 1 and k not in has_shed:
                bound += int(regrets[chosen].sum())
            wishes[chosen] = NOWHERE
            has_shed.add(k)
    return Shedding(bound, wishes)


def _cheapest_cover(sizes: np.ndarray, costs: np.ndarray, needed: int) -> list[int]:
    """Choose the cheapest items whose sizes add up to `needed` or more; none if there are no
    such."""
    least = np.full(needed + 1, NEVER)
    taken = np.zeros((len(sizes), needed + 1), bool)
    least[0] = 0
    amounts = np.arange(needed + 1)
    for item, (size, cost) in enumerate(zip(sizes.tolist(), costs.tolist(), strict=True)):
        with_it = least[(amounts - size).clip(0)] + cost
        taken[item] = with_it < least
        np.minimum(least, with_it, out=least)
    chosen = []
    for item in reversed(range(len(sizes))):
        if taken[item, needed]:
            chosen.append(item)
            needed = max(needed - int(sizes[item]), 0)
    return chosen
