"""The totals and objectives of many plans at once, to the last digit as `evaluate` gives them."""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline, kernel
from islands.problem.costing import given_costs
from islands.problem.counting import Counting, count_task, counting_of
from islands.problem.memo import memoized
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import rescaled
from islands.problem.rules.moves import execution_without_moves
from islands.problem.rules.objectives import MAKESPAN, objective_value
from islands.problem.tallies import Shape


class _Terms(NamedTuple):
    """The costs are all whole units, or all floats."""

    row_of: np.ndarray
    execution: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray


def given_totals(problem: Problem, plans: np.ndarray) -> np.ndarray:
    terms, counting, charges = _terms_of_the_total(problem)
    totals = np.empty(len(plans))
    bins = np.empty(len(charges), np.int64)
    _add_up(frozen(plans, np.int64), terms, counting, charges, bins, totals)
    for row in np.flatnonzero(~np.isfinite(totals)):
        totals[row] = sum(given_costs(problem, plans[row]))
    return totals


def objective_values(problem: Problem, plans: np.ndarray) -> np.ndarray:
    terms = _terms_of_times(problem) if problem.objective == MAKESPAN else None
    if terms is None:
        return np.array([objective_value(problem, where) for where in plans], float)
    times = np.empty(problem.processors, terms.weights.dtype)
    makespans = np.empty(len(plans), times.dtype)
    _find_makespans(frozen(plans, np.int64), terms, np.empty_like(terms.weights), times, makespans)
    return rescaled(makespans, -problem.decimals) if problem.exact else makespans


@memoized
def _terms_of_the_total(problem: Problem) -> tuple[_Terms, Counting, np.ndarray]:
    execution, weights, tables, charges = (each.floats() for each in problem.given_terms)
    charging = [each for each in problem.tallies if each.shape is Shape.CHARGE]
    terms = _terms(problem, execution, weights, tables)
    return terms, counting_of(charging, problem.tasks), frozen(charges, np.float64)


@memoized
def _terms_of_times(problem: Problem) -> _Terms | None:
    """Returns None if the units that hold the costs do not hold them without the move cost."""
    execution = execution_without_moves(problem)
    _, weights, tables, _ = problem.given_terms
    if not problem.exact:
        return _terms(problem, execution.floats(), weights.floats(), tables.floats())
    if execution.exact and execution.decimals == problem.decimals:
        return _terms(problem, execution.units, weights.units, tables.units)
    return None


def _terms(
    problem: Problem, execution: np.ndarray, weights: np.ndarray, tables: np.ndarray
) -> _Terms:
    kind = execution.dtype.type
    return _Terms(
        row_of=frozen(problem.row_of.clip(max=len(execution) - 1), np.uint32),
        execution=frozen(execution, kind),
        pairs=frozen(problem.pairs, np.uint32),
        weights=frozen(weights, kind),
        table_of=frozen(problem.table_of, np.uint32),
        tables=frozen(tables, kind),
    )


@inline
def _pair_cost(terms: _Terms, where: np.ndarray, pair: int) -> float:
    first = unsigned(where[terms.pairs[pair, 0]])
    second = unsigned(where[terms.pairs[pair, 1]])
    return terms.weights[pair] * terms.tables[terms.table_of[pair], first, second]


@inline
def _plus(total: tuple[float, float], term: float) -> tuple[float, float]:
    """Add to a sum that is held as a float and its error (Knuth's two-sum). The error becomes NaN
    once the two cannot hold the sum exactly."""
    rounded, error = total
    after = rounded + term
    added = after - rounded
    lost = (rounded - (after - added)) + (term - added)
    errors = error + lost
    if errors - error != lost or errors - lost != error:
        return after, np.nan
    return after, errors


@kernel
def _add_up(
    plans: np.ndarray,
    terms: _Terms,
    counting: Counting,
    charges: np.ndarray,
    bins: np.ndarray,
    totals: np.ndarray,
) -> None:
    for row in range(len(plans)):
        where = plans[row]
        execution = (0.0, 0.0)
        for task in range(len(where)):
            execution = _plus(execution, terms.execution[terms.row_of[task], where[task]])
        traffic = (0.0, 0.0)
        for pair in range(len(terms.pairs)):
            traffic = _plus(traffic, _pair_cost(terms, where, pair))
        bins[:] = 0
        for task in range(len(where) if len(bins) else 0):
            count_task(counting, bins, task, where[task], 1)
        paid = (0.0, 0.0)
        for at in range(len(bins)):
            if bins[at] > 0:
                paid = _plus(paid, charges[at])
        totals[row] = _rounded(execution) + _rounded(traffic) + _rounded(paid)


@inline
def _rounded(total: tuple[float, float]) -> float:
    return total[0] + total[1]


@kernel
def _find_makespans(
    plans: np.ndarray, terms: _Terms, costs: np.ndarray, times: np.ndarray, makespans: np.ndarray
) -> None:
    """Floats are added in the order of `objective_loads`, so that they round alike."""
    for row in range(len(plans)):
        where = plans[row]
        times[:] = 0
        for task in range(len(where)):
            k = unsigned(where[task])
            times[k] += terms.execution[terms.row_of[task], k]
        for pair in range(len(costs)):
            costs[pair] = _pair_cost(terms, where, pair)
            times[unsigned(where[terms.pairs[pair, 0]])] += costs[pair]
        for pair in range(len(costs)):
            second = where[terms.pairs[pair, 1]]
            if second != where[terms.pairs[pair, 0]]:
                times[unsigned(second)] += costs[pair]
        makespans[row] = times[0]
        for time in times:
            makespans[row] = max(makespans[row], time)
