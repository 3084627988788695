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

# The share by which adding a million floats can be off, with a margin.
_FLOAT_ERROR = 1e-12
_CELLS_AT_ONCE = 2**20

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
            weights = peak_multipliers(*_placements(problem, peak, tasks), peak.divisors)
        memo["weights"] = weights
    return memo["weights"]


def least_height(problem: SearchProblem, peak: Peak) -> int:
    if peak.tally.set_of is not None:
        return max(least_height(problem, each) for each in peak.by_resource)
    memo = memo_of(peak)
    if "height" not in memo:
        # Pairs that may cost less than nothing could make up for any task.
        extremes = peak.tables.min(axis=(1, 2)), peak.tables.max(axis=(1, 2))
        cheapest = np.minimum(*(peak.weights * each[peak.table_of] for each in extremes))
        only_adds = cheapest.min(initial=0) >= 0 and peak.tally.amounts.min() >= 0
        tests = [_mean_load(problem, peak, cheapest)]
        if only_adds:
            limited = (t for t in problem.tallies if t.shape is Shape.LIMIT and len(t.values) == 1)
            tests += [_moves_suffice(problem, peak, tally) for tally in limited]
        low = _largest_task(problem, peak) if only_adds else peak.floor
        high = peak.top
        while low < high:
            middle = (low + high) // 2
            limits = peak.limits(middle) - peak.tally.values
            if all(test(limits) for test in tests):
                high = middle
            else:
                low = middle + 1
        memo["height"] = low
    return memo["height"]


def _placements(
    problem: SearchProblem, peak: Peak, tasks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return some tasks' amounts on every processor, and a mask of those that are allowed."""
    allowed = allowed_rows(problem)
    amounts = peak.tally.added(tasks[:, None], np.arange(problem.processors))
    return amounts, picked(allowed, problem.row_of[tasks])


def _least(
    problem: SearchProblem, peak: Peak, measure: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return, for each task, the least measure of its amount on any allowed processor."""
    one_row = np.zeros_like(problem.row_of)
    rule_rows = one_row if problem.forbidden is None else problem.row_of
    rows = one_row if peak.tally.row_of is None else peak.tally.row_of
    sizes = np.unique(peak.tally.amounts, return_inverse=True)[1]
    tasks, kind_of = kinds_by(sizes, rows, rule_rows)
    found = []
    for chunk in np.array_split(tasks, len(tasks) * problem.processors // _CELLS_AT_ONCE + 1):
        amounts, is_allowed = _placements(problem, peak, chunk)
        measures = measure(amounts)
        found.append(measures.min(axis=1, where=is_allowed, initial=measures.max(initial=0)))
    return np.concatenate(found)[kind_of]


def _largest_task(problem: SearchProblem, peak: Peak) -> int:
    held = peak.tally.values
    if peak.tally.extras is None and problem.forbidden is None:
        least = peak.heights(held + peak.tally.amounts.max()).min()
    else:
        least = _least(problem, peak, lambda amounts: peak.heights(held + amounts)).max()
    return int(max(least, peak.heights(held).max()))


def _mean_load(problem: SearchProblem, peak: Peak, cheapest_pairs: np.ndarray) -> Test:
    """Under any weights, the processors must have room for every task and pair at its least."""
    tally = peak.tally
    weights = processor_weights(problem, peak)
    if tally.extras is None and cheapest_pairs.min(initial=0) >= 0:
        needed = int(tally.amounts.sum() + cheapest_pairs.sum())
        return lambda limits: sum(limits.tolist()) >= needed
    terms = np.append(
        _least(problem, peak, lambda amounts: amounts * weights),
        cheapest_pairs * np.where(cheapest_pairs < 0, 2 * weights.max(), weights.min()),
    )
    least = terms.sum() - _FLOAT_ERROR * np.abs(terms).sum()
    return lambda limits: bool(weights @ (limits + _FLOAT_ERROR * np.abs(limits)) >= least)


def _moves_suffice(problem: SearchProblem, peak: Peak, moves: Tally) -> Test:
    """Each processor must shed its overload. It does that most cheaply with the tasks that count
    least toward the limit for their load, and with a fraction of the last."""
    homes = np.full(problem.tasks, NOWHERE)
    homes[moves.tasks] = moves.exempt
    tasks = np.flatnonzero(homes != NOWHERE)
    is_own = moves.exempt == homes[moves.tasks]
    counted = np.bincount(moves.tasks, np.where(is_own, moves.amounts, 0), problem.tasks)[tasks]
    loads = peak.tally.added(tasks, homes[tasks]).astype(float)
    homes = homes[tasks]
    order = np.lexsort((np.where(loads > 0, counted / loads.clip(1), np.inf), homes))
    loads = loads[order]
    counted = counted[order]
    homes = homes[order]
    totals = np.bincount(homes, loads, problem.processors)
    earlier = loads.cumsum() - loads - (totals.cumsum() - totals)[homes]
    doubt = _FLOAT_ERROR * totals.sum()

    def test(limits: np.ndarray) -> bool:
        shed = ((totals - limits - doubt)[homes] - earlier).clip(0, loads) / loads.clip(1)
        needed = np.bincount(homes, shed * counted) * (1 - _FLOAT_ERROR)
        return bool(np.ceil(needed).sum() <= moves.values[0] * (1 + _FLOAT_ERROR))

    return test
