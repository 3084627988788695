"""Whole units for costs that no single scale holds, such as 0.37 beside 1e20 for "no link".

Once a plan is known, no term can usefully pass its own minimum by more than that plan's cost
passes the sum of all minima. Capping every term there leaves the optimum as it is, and frees the
digits for the costs that decide. Costs are only ever lowered, so a bound stays a bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.costing import cost_units, given_terms_of
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed, rescaled
from islands.problem.numbers.scaling import CostTerms, Uses, magnitude_of
from islands.problem.rules.catalogue import margin_of
from islands.problem.tallies import charges_of, with_charges

# The share by which reading, adding and multiplying floats can be off, with a margin.
_FLOAT_ERROR = 1e-14
# Costs up to this still add up to a float.
_LARGEST_COST = 1e290
# Caps stand this many times higher than they must. That costs a digit, and keeps a search that is
# still far from the known plan from seeing expensive choices as equal.
_CAP_MARGIN = 10
# Pairs share a table if their volumes are within such a factor. Each step gives more digits, and
# more tables, which take memory and hide the machine from the searches.
_VOLUME_RATIOS = (math.inf, 100, 1)
_MOST_TABLE_CELLS = 20_000_000
# Units are too coarse to search in if the first share of the small numbers is off by the second.
_COARSE_SHARE = 0.1
_COARSE_ERROR = 1e-3
# Terms whose mean is this many times a small one's have outliers. Less finds milder ones, and gives
# more ordinary problems a pilot search that they do not need.
_OUTLIER_RATIO = 1e4
_NO_CAP = np.iinfo(np.int64).max


class Rounded(NamedTuple):
    """A problem of whole units alone, which overstate no plan's cost by more than `excess`."""

    problem: Problem
    excess: float

    def lower_bound(self, units: int) -> float:
        """Turn a bound in whole units into one on the user's own numbers."""
        bound = float(self.problem.cost(units))
        return bound - self.excess - _FLOAT_ERROR * abs(bound)

    def doubt(self, plans: np.ndarray, cost: float) -> float:
        """Return how far below `cost` a proof would end, if the best in whole units were among
        these."""
        return cost - self.lower_bound(min(sum(cost_units(self.problem, each)) for each in plans))


def as_built(problem: Problem) -> Rounded:
    """Round a problem to the one scale that holds all its costs, however few digits that leaves."""
    if problem.exact:
        return Rounded(replace(problem, originals={}), 0.0)
    execution, weights, tables, charges = (part.floats() for part in problem.terms)
    true_execution, true_weights, true_tables, true_charges = (
        part.units for part in problem.given_terms
    )
    peaks = np.abs(tables).max(axis=(1, 2))[problem.table_of]
    errors = np.abs(tables - true_tables).max(axis=(1, 2))[problem.table_of]
    with np.errstate(over="ignore"):
        excess = problem.by_task((execution - true_execution).max(axis=1)).clip(0).sum()
        excess += (charges - true_charges).clip(0).sum()
        excess += np.abs(weights - true_weights) @ peaks + np.abs(true_weights) @ errors
    return _finished(problem, problem, float(excess))


def around(problem: Problem, plans: np.ndarray, cost: float, doubt: float) -> Rounded:
    """Round to units for the plans of at most `cost`, with the fewest tables that leave no more
    than `doubt` about `plans`, or else with as many as there is room for."""
    if problem.exact:
        return Rounded(_capped_in_its_own_units(problem, plans[0]), 0.0)
    terms = _legal_terms(problem)
    minima = _minima(problem, terms)
    least_useful = _COARSE_ERROR * np.abs(minima).sum() or _smallest_term(terms)
    headroom = min(_CAP_MARGIN * float(max(cost - minima.sum(), least_useful)), _LARGEST_COST)
    for classes in _volume_classes(problem, terms.weights.units):
        rounded = _capped(problem, terms, classes, headroom)
        if rounded.doubt(plans, cost) <= doubt:
            break
    return rounded


def sum_of_minima(problem: Problem) -> float:
    """Return the trivial bound, on the user's own numbers."""
    minima = _minima(problem, _legal_terms(problem))
    return math.fsum(minima.tolist()) - _FLOAT_ERROR * float(np.abs(minima).sum())


def size_of_costs(problem: Problem, where: np.ndarray) -> float:
    """Add up a plan's terms without their signs, which is what a tolerance is measured against."""
    return float(sum(np.abs(terms).sum() for terms in given_terms_of(problem, where)))


def has_coarse_units(problem: Problem) -> bool:
    """Tell whether large numbers have taken the digits from small ones. Each row of costs is judged
    by its smallest, since that is what a good plan pays."""
    if problem.exact:
        return False
    for given, held in zip(problem.given_terms, problem.terms, strict=True):
        width = given.units.shape[-1] if given.units.ndim > 1 else 1
        sizes = np.abs(given.units).reshape(-1, width)
        smallest = np.where(sizes > 0, sizes, np.inf).argmin(axis=1)
        cells = np.arange(len(sizes)), smallest
        errors = np.abs(np.abs(held.floats()).reshape(-1, width)[cells] - sizes[cells])
        if (errors > _COARSE_ERROR * sizes[cells]).sum() > _COARSE_SHARE * len(sizes):
            return True
    return False


def has_outliers(smallest: np.ndarray, magnitude: float) -> bool:
    """Tell whether a few huge terms make up a sum's `magnitude`, given each one's least size."""
    sizes = np.abs(smallest[smallest != 0])
    return len(sizes) > 0 and magnitude > _OUTLIER_RATIO * len(sizes) * np.quantile(sizes, 0.1)


def smallest_terms(problem: Problem) -> np.ndarray:
    """List the smallest cost other than 0 that each task and each pair has, or else 0."""
    execution, weights, tables, _ = (np.abs(part.floats()) for part in problem.given_terms)
    rows = _least_positive(execution, (1,))
    steps = _least_positive(tables, (1, 2))
    with np.errstate(over="ignore"):
        return np.append(problem.by_task(rows), weights * steps[problem.table_of])


def _least_positive(costs: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return np.nan_to_num(costs.min(axes, where=costs > 0, initial=np.inf), posinf=0)


def _capped_in_its_own_units(problem: Problem, plan: np.ndarray) -> Problem:
    """Cap an exact problem's terms far above a plan's costs. Cheaper plans cost the same."""
    size = size_of_costs(problem, plan) + np.abs(_minima(problem, _legal_terms(problem))).sum()
    cap = min(_CAP_MARGIN * math.ceil(rescaled(size, problem.decimals) + 1), MAX_MAGNITUDE)
    if problem.cost_limit is not None and problem.cost_limit <= problem.magnitude:
        cap += max(problem.cost_limit, 0)  # so that no plan comes under the limit by a cap
    tables = problem.tables
    table_of = problem.table_of
    # Where a volume or an entry is negative, lowering the other would raise a cost.
    is_positive = tables.min(axis=(1, 2)) >= 0
    is_positive[table_of[problem.weights < 0]] = False
    steps = tables.min(axis=(1, 2), where=tables > 0, initial=cap)
    weight_caps = np.where(is_positive, -(-cap // steps), _NO_CAP)
    weights = np.minimum(problem.weights, weight_caps[table_of])
    lightest = np.full(len(tables), _NO_CAP)
    np.minimum.at(lightest, table_of, weights.clip(1))
    table_caps = np.where(is_positive, -(-cap // lightest), _NO_CAP)
    return replace(
        problem,
        execution=np.minimum(problem.execution, cap),
        weights=weights,
        tables=np.minimum(tables, table_caps[:, None, None]),
        tallies=with_charges(problem.tallies, np.minimum(charges_of(problem.tallies), cap)),
        originals={},
    )


def _legal_terms(problem: Problem) -> CostTerms:
    execution, weights, tables, charges = (part.floats() for part in problem.given_terms)

    def legal(costs: np.ndarray, illegal: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        least = np.where(illegal, np.inf, costs).min(axis=axes, keepdims=True)
        return np.where(illegal, np.where(least < np.inf, least, 0), costs)

    if problem.forbidden is not None:
        execution = legal(execution, problem.forbidden, (1,))
    if problem.conflicts is not None:
        tables = legal(tables, problem.conflicts, (1, 2))
    return CostTerms(*map(Fixed, (execution, weights, tables, charges)))


def _minima(problem: Problem, terms: CostTerms) -> np.ndarray:
    execution, weights, tables, _ = (part.units for part in terms)
    least = tables.min(axis=(1, 2))[problem.table_of]
    most = tables.max(axis=(1, 2))[problem.table_of]
    return np.append(
        problem.by_task(execution.min(axis=1)), weights * np.where(weights < 0, most, least)
    )


def _smallest_term(terms: CostTerms) -> float:
    execution, weights, tables, charges = (
        float(np.abs(part.units[part.units != 0]).min(initial=np.inf)) for part in terms
    )
    smallest = min(execution, weights * tables, charges)
    return smallest if 0 < smallest < math.inf else 1.0


def _volume_classes(problem: Problem, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever finer numberings of the pairs. A class has one table, and volumes of one sign."""
    sizes = np.where(weights == 0, 1, np.abs(weights))
    for ratio in _VOLUME_RATIOS:
        size_class = sizes if ratio == 1 else np.floor(np.log(sizes) / math.log(ratio))
        keys = np.column_stack([problem.table_of, np.sign(weights), size_class])
        distinct, classes = np.unique(keys, axis=0, return_inverse=True)
        if ratio < math.inf and len(distinct) * problem.processors**2 > _MOST_TABLE_CELLS:
            return
        yield classes.ravel()


def _capped(problem: Problem, terms: CostTerms, classes: np.ndarray, headroom: float) -> Rounded:
    """Cap each term as low as still lets it cost `headroom` more than its minimum."""
    execution, weights, tables, charges = (part.units for part in terms)
    charges = np.minimum(charges, headroom)
    execution = np.minimum(execution, execution.min(axis=1, keepdims=True) + headroom)
    # A class's table is the cost of its heaviest pair, and a pair pays its share of that.
    _, member = np.unique(classes, return_index=True)
    sizes = np.where(weights == 0, 1, np.abs(weights))
    heaviest = sizes[member]
    lightest = heaviest.copy()
    np.maximum.at(heaviest, classes, sizes)
    np.minimum.at(lightest, classes, sizes)
    shares = sizes / heaviest[classes]
    with np.errstate(over="ignore"):
        tables = tables[problem.table_of[member]]
        tables *= (np.sign(weights[member]) * heaviest)[:, None, None]
        least = tables.min(axis=(1, 2))
        caps = np.minimum(least + headroom * (heaviest / lightest), _LARGEST_COST)
    tables = np.minimum(tables, caps[:, None, None])

    if not len(tables):
        tables = np.zeros((1, *tables.shape[1:]))
        heaviest = np.ones(1)
        lightest = np.ones(1)

    rules = _with_conflicts_on_their_own(problem, len(tables))
    capped_terms = CostTerms(*map(Fixed, (execution, shares, tables, charges)))
    magnitude = magnitude_of(capped_terms, Uses(problem.row_of, classes))
    room = MAX_MAGNITUDE / 2 / margin_of(rules).factor(rules.weights)
    decimals = math.floor(math.log10(room) - math.log10(max(magnitude, headroom)))
    # Shares and tables get equally many digits, for a pair that costs its part of the headroom.
    steps = math.isqrt(int(rescaled(headroom, decimals)) // (_CAP_MARGIN * len(weights) + 1)) + 1
    whole_share = np.where(heaviest > lightest, steps, 1)
    weight_units = np.floor(shares * whole_share[classes])
    table_units = np.floor(rescaled(tables / whole_share[:, None, None], decimals))
    lost_shares = shares - weight_units / whole_share[classes]
    capped = replace(
        rules,
        execution=np.floor(rescaled(execution, decimals)).astype(np.int64),
        tallies=with_charges(
            problem.tallies, np.floor(rescaled(charges, decimals)).astype(np.int64)
        ),
        pairs=np.concatenate([problem.pairs, rules.pairs]),
        weights=np.append(weight_units.astype(np.int64), rules.weights),
        table_of=np.append(classes, rules.table_of),
        tables=np.concatenate([table_units.astype(np.int64), rules.tables[len(tables) :]]),
        decimals=decimals,
        table_decimals=decimals,
    )
    # Rounding down lowers every cost, except where less is paid of a negative one.
    return _finished(problem, capped, float(lost_shares @ (-least).clip(0)[classes]))


def _with_conflicts_on_their_own(problem: Problem, spare_tables: int) -> Problem:
    """Keep the pairs' rules without their costs, in tables that follow a given number of empty
    ones. Such a pair has a weight of 1, since the searches multiply a broken rule's barrier by
    it."""
    conflicts = np.zeros((0, *problem.tables.shape[1:]), bool)
    has_rule = np.zeros(len(problem.tables), bool)
    if problem.conflicts is not None:
        has_rule = np.asarray(problem.conflicts.any(axis=(1, 2)))
        conflicts = problem.conflicts[has_rule]
    conflicts = np.concatenate([np.zeros((spare_tables, *conflicts.shape[1:]), bool), conflicts])
    kept = has_rule[problem.table_of]
    return replace(
        problem,
        pairs=problem.pairs[kept],
        weights=np.ones(kept.sum(), np.int64),
        table_of=spare_tables + (has_rule.cumsum() - 1)[problem.table_of[kept]],
        tables=np.zeros(conflicts.shape, np.int64),
        conflicts=conflicts if kept.any() else None,
    )


def _finished(given: Problem, units: Problem, excess: float) -> Rounded:
    """Widen the limit on the total, so that it excludes no plan that the user's limit allows."""
    excess += _FLOAT_ERROR * float(units.cost(units.magnitude))
    limit = None
    if given.given_limit is not None:
        (widened,) = rescaled(given.given_limit.floats().ravel() + excess, units.decimals)
        limit = math.ceil(min(max(widened, -MAX_MAGNITUDE), MAX_MAGNITUDE)) + 1
    return Rounded(replace(units, originals={}, cost_limit=limit), excess)
