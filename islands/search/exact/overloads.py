"""What a plan must pay above every task's cheapest place, because those places are overloaded.

A task that leaves its cheapest place pays at least its *regret*: what the second cheapest costs
more. Under a current plan, that counts the moves that are forced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.tallies import NOWHERE
from islands.search.costs import allowed_rows

NEVER = 2**62
# The share by which adding a million floats can be off, with a margin.
FLOAT_ERROR = 1e-12
_CELLS_AT_ONCE = 2**20


class Preferences(NamedTuple):
    wishes: np.ndarray  # each task's cheapest place, or NOWHERE if it has several
    regrets: np.ndarray  # NEVER if it has no other place


def preferences(problem: SearchProblem) -> Preferences:
    execution, allowed = np.broadcast_arrays(problem.execution, allowed_rows(problem))
    count = len(execution)
    wishes = np.zeros(count, np.int64)
    regrets = np.zeros(count, np.int64)
    for rows in np.array_split(np.arange(count), execution.size // _CELLS_AT_ONCE + 1):
        costs = np.where(allowed[rows], execution[rows], NEVER)
        wishes[rows] = costs.argmin(axis=1)
        cheapest = np.arange(len(rows)), wishes[rows]
        least = costs[cheapest]
        costs[cheapest] = NEVER
        second = costs.min(axis=1)
        regrets[rows] = np.where(second < NEVER, second - least, NEVER)
    wishes[regrets == 0] = NOWHERE
    return Preferences(problem.by_task(wishes), problem.by_task(regrets))


def least_regret(problem: SearchProblem, height: int | None) -> int:
    """Bound the regrets of any plan within the capacities and, under a peak, of this height."""
    if not problem.resources and not problem.peak:
        return 0
    wishes, regrets = preferences(problem)
    tasks = np.flatnonzero(wishes != NOWHERE)
    homes = wishes[tasks]
    # Tasks that cannot leave count as free to, which only lowers the bound.
    regrets = np.where(regrets < NEVER, regrets, 0)[tasks]
    if not regrets.any():
        return 0
    loads = list(problem.demands[tasks].T)
    limits = list(problem.capacities.T)
    peak = problem.peak
    if peak and height is not None and not len(peak.pairs) and peak.tally.amounts.min() >= 0:
        loads += [each.tally.added(tasks, homes) for each in peak.by_resource]
        limits += [each.limits(height) - each.tally.values for each in peak.by_resource]
    fits = np.ones(len(tasks), bool)
    for own_loads, own_limits in zip(loads, limits, strict=True):
        fits &= own_loads <= own_limits[homes]
    paid = np.zeros(problem.processors)
    for own_loads, own_limits in zip(loads, limits, strict=True):
        cost_of = shedding_costs(homes[fits], own_loads[fits], regrets[fits], problem.processors)
        paid = np.maximum(paid, cost_of(own_limits))
    step = int(np.gcd.reduce(regrets))
    return sum(regrets[~fits].tolist()) + step * sum(np.ceil(paid / step).astype(int).tolist())


def shedding_costs(
    homes: np.ndarray, loads: np.ndarray, costs: np.ndarray, processors: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Make a function that bounds what each processor pays to get its load within a limit. It sheds
    the tasks that cost least for their load, and a fraction of the last."""
    order = np.lexsort((np.where(loads > 0, costs / loads.clip(1), np.inf), homes))
    loads = loads[order].astype(float)
    costs = costs[order]
    homes = homes[order]
    totals = np.bincount(homes, loads, processors)
    earlier = loads.cumsum() - loads - (totals.cumsum() - totals)[homes]
    doubt = FLOAT_ERROR * totals.sum()

    def cost_of(limits: np.ndarray) -> np.ndarray:
        shed = ((totals - limits - doubt)[homes] - earlier).clip(0, loads) / loads.clip(1)
        return np.bincount(homes, shed * costs, processors) * (1 - FLOAT_ERROR)

    return cost_of
