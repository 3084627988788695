"""A problem laid out for placing one task at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from islands.compiled.arrays import frozen
from islands.problem.costing import pairs_with_costs
from islands.problem.counting import UNLIMITED, Counting, counting_of
from islands.problem.form.merging import components, merged, summed
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.conflicts import conflicting_pairs
from islands.problem.rules.distance_limits import limits_in_units
from islands.search.costs import Costs, lay_out_links, link_order
from islands.search.exact.bounds import allowed_counts, cover_of
from islands.search.layouts import layout_of
from islands.search.memetic.structure import rewards_closeness
from islands.search.memetic.tuning import RuinTuning

_CELLS_AT_ONCE = 2**16
# Tasks whose regret is this multiple of others' are placed before them. Less protects them
# better, and packs less tightly.
_FAR_APART = 30
# The numbers of its cheapest processors that a task tries, and of those near a neighbour's. More
# find better places, more slowly.
_FAVOURITES = 4
_NEARBY = 8
# Work between pauses. More spends less time in Python, and stops later.
WORK_A_STEP = 3_000_000


class Layout(NamedTuple):
    costs: Costs
    tuning: RuinTuning
    # These two have a column for each resource.
    demands: np.ndarray
    capacities: np.ndarray
    scales: np.ndarray  # of each resource: 1 / its mean capacity
    sizes: np.ndarray  # of each task, with a mean of 1
    difficulty: np.ndarray  # it grows with a task's size and conflicts, and as its choices shrink
    # For each row of execution costs, the order of magnitude of what a bad place can lose.
    regrets: np.ndarray
    regrets_differ: bool
    favourites: np.ndarray  # for each row of execution costs, its cheapest processors in order
    nearby: np.ndarray  # for each processor, the others that are nearest under the commonest table
    charges: np.ndarray  # for using each processor; empty if there are none
    cover: np.ndarray  # the processors of the cheapest fractional cover
    best_value_first: np.ndarray  # all processors, by their charge over their worth
    # The other tallies. A limit on one bin for the whole plan is relaxed: it may be passed at a
    # penalty, so that a gain here can pay for a loss there. Any other is kept as a capacity is.
    counting: Counting
    relaxed_bins: np.ndarray
    strict_limits: np.ndarray
    # For each table, whether it keeps a pair near each other, so that neither can go far alone.
    # Empty if none does.
    keeps_near: np.ndarray
    # For each link, the largest entry of its table that it may take. Empty if that is the ceiling.
    link_limits: np.ndarray


def lay_out_tasks(problem: SearchProblem, tuning: RuinTuning) -> Layout:
    limited = problem.limited_pairs
    if limited is None:
        return _layout_with(problem, layout_of(problem, lay_out_links), tuning)
    # Limits on distance that were left as they are become links that cost nothing.
    is_link = limited[:, 0] != limited[:, 1]
    count = len(problem.pairs)
    pairs = np.concatenate([problem.pairs, limited[is_link, :2]])
    linked = replace(
        problem,
        pairs=pairs,
        weights=np.pad(problem.weights, (0, len(pairs) - count)),
        table_of=np.append(problem.table_of, limited[is_link, 2]),
    )
    costs = lay_out_links(linked)
    limits = np.append(np.full(count, costs.ceiling), limits_in_units(problem)[is_link])
    limits = np.tile(limits, 2)[link_order(pairs, problem.tasks)]
    layout = _layout_with(problem, costs, tuning)
    keeps_near = np.isin(np.arange(len(costs.tables)), costs.table[limits != costs.ceiling])
    keeps_near[: len(layout.keeps_near)] |= layout.keeps_near
    return layout._replace(
        keeps_near=frozen(keeps_near, bool), link_limits=frozen(limits, np.int64)
    )


def _layout_with(problem: SearchProblem, costs: Costs, tuning: RuinTuning) -> Layout:
    usable = np.minimum(problem.capacities, problem.demands.sum(axis=0))
    scales = 1 / np.maximum(usable.mean(axis=0), 1)
    sizes = _sizes(problem.demands, scales)
    rivals = np.bincount(problem.pairs[conflicting_pairs(problem)].ravel(), minlength=problem.tasks)
    cover = cover_of(problem)
    regrets = _regrets(costs)
    tallies = [each for each in problem.tallies if not each.charges_each_processor(problem.tasks)]
    counting = counting_of(tallies, problem.tasks)
    charges = problem.processor_charges
    bins = [len(each.values) for each in tallies]
    is_relaxed = (np.repeat(bins, bins) == 1) & (counting.limits < UNLIMITED)
    return Layout(
        costs=costs,
        tuning=tuning,
        demands=frozen(problem.demands, np.int64),
        capacities=frozen(problem.capacities, np.int64),
        scales=frozen(scales, np.float64),
        sizes=frozen(sizes, np.float64),
        difficulty=frozen(sizes * (1 + rivals) / _choices(problem), np.float64),
        regrets=frozen(regrets, np.float64),
        regrets_differ=bool(regrets.any()),
        favourites=frozen(cheapest_columns(costs.execution, _FAVOURITES), np.uint16),
        nearby=frozen(_nearby(problem), np.uint16),
        charges=frozen(charges, np.int64),
        counting=counting,
        relaxed_bins=frozen(np.flatnonzero(is_relaxed), np.int64),
        strict_limits=frozen(np.where(is_relaxed, UNLIMITED, counting.limits), np.int64),
        cover=frozen(np.flatnonzero(cover.shares > 1e-6), np.int64),
        best_value_first=frozen(
            np.argsort(charges / (cover.worth + 1e-9), kind="stable"), np.int64
        ),
        keeps_near=frozen(_keeps_near(problem, costs), bool),
        link_limits=frozen(np.zeros(0), np.int64),
    )


class Pieces(NamedTuple):
    """A piece is a set of linked tasks. Placing one task at a time scatters it before its parts
    have met, so placing it whole, as one task of this layout, gives a far better first plan."""

    layout: Layout
    piece_of: np.ndarray


def lay_out_pieces(problem: SearchProblem, tuning: RuinTuning) -> Pieces | None:
    """Lay the pieces out, unless no piece of several tasks fits on a processor."""
    if not len(problem.pairs) or not rewards_closeness(problem):
        return None
    is_apart = np.zeros(len(problem.pairs), bool)
    if problem.conflicts is not None:
        is_apart = np.asarray(problem.conflicts.diagonal(0, 1, 2).all(axis=1))[problem.table_of]
    piece_of = components(problem.tasks, problem.pairs[~is_apart])
    fits = (summed(problem.demands, piece_of) <= problem.capacities.max(axis=0)).all(axis=1)
    if not (fits & (np.bincount(piece_of) > 1)).any():
        return None
    pieces = merged(replace(problem, limited_pairs=None), piece_of)
    return Pieces(_layout_with(pieces, lay_out_links(pieces), tuning), piece_of)


def for_packing(layout: Layout, demands: np.ndarray, capacities: np.ndarray) -> Layout:
    """Lay out other tasks, which cost nothing, in the given room of the same processors."""
    costs = layout.costs._replace(
        offset=0,
        execution=layout.costs.execution[:1],
        row_of=frozen(np.zeros(len(demands)), np.uint32),
        first_link=frozen(np.zeros(len(demands) + 1), np.uint32),
        neighbour=layout.costs.neighbour[:0],
    )
    sizes = frozen(_sizes(demands, layout.scales), np.float64)
    return layout._replace(
        costs=costs,
        demands=frozen(demands, np.int64),
        capacities=frozen(capacities, np.int64),
        sizes=sizes,
        difficulty=sizes,
        charges=layout.charges[:0],
        counting=counting_of((), 0),
        relaxed_bins=layout.relaxed_bins[:0],
    )


def _nearby(problem: SearchProblem) -> np.ndarray:
    if problem.limited_pairs is not None:
        table = problem.limited_pairs[0, 2]
    elif len(problem.pairs):
        table = np.bincount(problem.table_of, pairs_with_costs(problem)).argmax()
    else:
        return np.zeros((problem.processors, 0))
    return nearest_processors(problem.tables[table], _NEARBY)


def _keeps_near(problem: SearchProblem, costs: Costs) -> np.ndarray:
    """Mask the tables that forbid some entries, but never the sharing of a processor."""
    if problem.conflicts is None:
        return np.zeros(0, bool)
    is_forbidden = costs.tables > costs.ceiling
    mask = np.asarray(is_forbidden.any(axis=(1, 2)) & ~is_forbidden.diagonal(0, 1, 2).any(axis=1))
    return mask if mask.any() else mask[:0]


def _regrets(costs: Costs) -> np.ndarray:
    rows = costs.execution
    least = rows.min(axis=1)
    spreads = rows.max(axis=1, where=rows <= costs.ceiling, initial=least.min()) - least
    # The rows that lose nothing have no say, and those near the highest are all alike.
    below_highest = np.log(spreads.max(initial=1) / spreads.clip(1)) // np.log(_FAR_APART)
    lowest = below_highest.max(where=spreads > 0, initial=0)
    return (lowest - below_highest).clip(0)


def _choices(problem: SearchProblem) -> np.ndarray:
    """Estimate for each task the number of processors that allow it and are large enough."""
    kinds, counts = np.unique(problem.capacities, axis=0, return_counts=True)
    large = np.flatnonzero((problem.demands > problem.capacities.min(axis=0)).any(axis=1))
    shares = np.ones(problem.tasks)
    for chunk in np.array_split(large, len(large) * kinds.size // _CELLS_AT_ONCE + 1):
        shares[chunk] = (problem.demands[chunk, None] <= kinds).all(axis=2) @ counts / counts.sum()
    return np.maximum(allowed_counts(problem) * shares, 1)


def _sizes(demands: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Sum each task's demands, such that the scarcer a resource is, the more it counts."""
    shares = demands * scales
    sizes = shares @ shares.sum(axis=0) + 1e-9
    return sizes / sizes.mean()


def nearest_processors(distances: np.ndarray, count: int) -> np.ndarray:
    """List for each processor its nearest others, up to `count`."""
    nearest = cheapest_columns(distances, count + 1)
    is_itself = nearest == np.arange(len(nearest))[:, None]
    return np.take_along_axis(nearest, is_itself.argsort(axis=1, kind="stable"), 1)[:, :-1]


def cheapest_columns(costs: np.ndarray, count: int) -> np.ndarray:
    """List each row's cheapest columns in order. Ties fall differently in each row, so that no
    column is favoured by all."""
    rows, width = costs.shape
    cheapest = np.zeros((rows, min(count, width)), np.int64)
    noise = sliding_window_view(np.random.default_rng(0).random(rows + width), width)
    for chunk in np.array_split(np.arange(rows), rows * width // _CELLS_AT_ONCE + 1):
        own = costs[chunk]
        keys = own + noise[chunk] * (1e-6 + 1e-13 * np.abs(own))
        # For so few columns, this is several times as fast as partitioning.
        for rank in range(cheapest.shape[1]):
            columns = keys.argmin(axis=1)
            cheapest[chunk, rank] = columns
            keys[np.arange(len(chunk)), columns] = np.inf
    return cheapest
