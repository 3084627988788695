"""A lower bound on a peak: the least height that none of some quick tests rules out."""

from collections.abc import Callable

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.memo import memo_of
from islands.problem.peak import Peak
from islands.problem.rows import kinds_by, picked
from islands.problem.tallies import NOWHERE, Shape, Tally
from islands.search.costs import allowed_rows
from islands.search.exact.multipliers import peak_multipliers, sampled_tasks
from islands.search.exact.overloads import FLOAT_ERROR, shedding_costs

_CELLS_AT_ONCE = 2**16

# It tells whether a plan may exist with these limits on the loads.
Test = Callable[[np.ndarray], bool]


def processor_weights(problem: SearchProblem, peak: Peak) -> np.ndarray:
    """Return what a unit of load on each processor is worth. Where tasks load all alike, it is
    1."""
    memo = memo_of(peak)
    if "weights" not in memo:
        weights = np.ones(problem.processors)
        is_limited = peak.divisors < np.inf
        if peak.tally.extras is not None and is_limited.all():
            tasks = sampled_tasks(problem.tasks, problem.processors)
            is_allowed = picked(allowed_rows(problem), problem.row_of[tasks])
            weights = peak_multipliers(peak.tally.table(tasks), is_allowed, peak.divisors)
        memo["weights"] = weights
    return memo["weights"]


def least_height(problem: SearchProblem, peak: Peak) -> int:
    if peak.tally.set_of is not None:
        return max(least_height(problem, each) for each in peak.by_resource)
    memo = memo_of(peak)
    if "height" not in memo:
        tests = [_mean_load(problem, peak)]
        if peak.only_adds:
            limited = (t for t in problem.tallies if t.shape is Shape.LIMIT and len(t.values) == 1)
            tests += [_moves_suffice(problem, peak, tally) for tally in limited]
        low = peak.floor
        high = peak.top
        while low < high:
            middle = (low + high) // 2
            limits = peak.limits(middle) - peak.tally.values
            if all(test(limits) for test in tests):
                high = middle
            else:
                low = middle + 1
        memo["height"] = _raised_to_hold_each_task(problem, peak, low) if peak.only_adds else low
    return memo["height"]


def _least(
    problem: SearchProblem,
    peak: Peak,
    tasks: np.ndarray,
    measure: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return, for each of these tasks, the least measure of its amount on any allowed processor."""
    rule_rows = np.zeros_like(tasks) if problem.forbidden is None else problem.row_of[tasks]
    sizes = np.unique(peak.tally.amounts[tasks], return_inverse=True)[1]
    first, kind_of = kinds_by(peak.tally.entry_rows[tasks], sizes, rule_rows)
    allowed = allowed_rows(problem)
    found = []
    for chunk in np.array_split(
        tasks[first], len(first) * problem.processors // _CELLS_AT_ONCE + 1
    ):
        measures = measure(peak.tally.table(chunk))
        if problem.forbidden is not None:
            measures[~allowed[problem.row_of[chunk]]] = measures.max(initial=0)
        found.append(measures.min(axis=1))
    return np.concatenate(found)[kind_of]


def _raised_to_hold_each_task(problem: SearchProblem, peak: Peak, height: int) -> int:
    """Only the tasks that may not fit on every processor need a closer look."""
    tally = peak.tally
    height = max(height, int(peak.heights(tally.values).max()))
    most_extra = 0 if tally.extras is None else tally.extras.max()
    least_room = (peak.limits(height) - tally.values).min()
    large = np.flatnonzero(tally.amounts + most_extra >= least_room * (1 - FLOAT_ERROR))
    if not len(large):
        return height
    heights = _least(problem, peak, large, lambda amounts: peak.heights(tally.values + amounts))
    return max(height, int(heights.max()))


def _mean_load(problem: SearchProblem, peak: Peak) -> Test:
    """Under any weights, the processors must have room for every task and pair at its least."""
    tally = peak.tally
    cheapest_pairs = peak.cheapest_pairs
    weights = processor_weights(problem, peak)
    if tally.extras is None and cheapest_pairs.min(initial=0) >= 0:
        needed = int(tally.amounts.sum() + cheapest_pairs.sum())
        return lambda limits: sum(limits.tolist()) >= needed
    terms = np.append(
        _least(problem, peak, np.arange(problem.tasks), lambda amounts: amounts * weights),
        cheapest_pairs * np.where(cheapest_pairs < 0, 2 * weights.max(), weights.min()),
    )
    least = terms.sum() - FLOAT_ERROR * np.abs(terms).sum()
    return lambda limits: bool(weights @ (limits + FLOAT_ERROR * np.abs(limits)) >= least)


def _moves_suffice(problem: SearchProblem, peak: Peak, moves: Tally) -> Test:
    """Each processor must shed its overload, and all that must be within the limit."""
    homes = np.full(problem.tasks, NOWHERE)
    homes[moves.tasks] = moves.exempt
    tasks = np.flatnonzero(homes != NOWHERE)
    is_own = moves.exempt == homes[moves.tasks]
    counted = np.bincount(moves.tasks, np.where(is_own, moves.amounts, 0), problem.tasks)[tasks]
    homes = homes[tasks]
    cost_of = shedding_costs(homes, peak.tally.added(tasks, homes), counted, problem.processors)

    def test(limits: np.ndarray) -> bool:
        return bool(np.ceil(cost_of(limits)).sum() <= moves.values[0] * (1 + FLOAT_ERROR))

    return test
