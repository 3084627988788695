"""A problem laid out for partitioning it into regions, and for annealing those."""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.problem.counting import Counting, counting_of
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.ruin.layout import cheapest_columns, nearest_processors

# A task's cheapest processors that are kept. More finds one in any region, and takes longer to
# scan.
_FAVOURITES = 32
# A processor's nearest others that are kept. More covers a larger rack, and takes longer to find.
_NEARBY = 15


class RegionLayout(NamedTuple):
    costs: Costs
    # A column for each resource.
    demands: np.ndarray
    capacities: np.ndarray
    counting: Counting
    favourites: np.ndarray  # for each row of execution costs, its cheapest processors in order
    # For each processor, by the commonest table: some of the nearest others, and how many of those
    # are nearest of all. There are none on a flat machine, or without execution costs.
    nearby: np.ndarray
    nearest_counts: np.ndarray
    # The first processor of its lowest branch, such as its rack, and that branch's size. Where it
    # has no nearest others, or the machine is no tree, it is a branch by itself.
    branch_of: np.ndarray
    branch_sizes: np.ndarray
    # A table is flat if it only asks whether two tasks share a processor. Then it has a cut cost.
    is_flat: np.ndarray
    are_all_flat: bool
    cut_costs: np.ndarray
    spans: np.ndarray  # of each table, from its least entry to its largest legal one


def lay_out_regions(problem: SearchProblem) -> RegionLayout:
    costs = layout_of(problem, lay_out_links)
    tables = costs.tables
    diagonals = tables.diagonal(0, 1, 2)
    is_flat = (off_diagonal(tables) == tables[:, :1, -1:]).all(axis=(1, 2))
    is_flat &= (diagonals == diagonals[:, :1]).all(axis=1)
    highest = tables.max(axis=(1, 2), where=tables <= costs.ceiling, initial=0)
    branch_of = np.arange(problem.processors)
    nearby = np.zeros((len(branch_of), 0), int)
    counts = np.zeros(len(branch_of))
    if len(costs.table) and len(costs.execution) > 1:
        commonest = np.bincount(costs.table).argmax()
        if not is_flat[commonest]:
            nearby = nearest_processors(tables[commonest], _NEARBY)
            branch_of = _branches(tables[commonest])
            distances = np.take_along_axis(tables[commonest], nearby, 1)
            counts = (distances == distances[:, :1]).sum(axis=1)
    return RegionLayout(
        costs=costs,
        demands=frozen(problem.demands, np.int64),
        capacities=frozen(problem.capacities, np.int64),
        counting=counting_of(problem.tallies, problem.tasks),
        favourites=frozen(cheapest_columns(costs.execution, _FAVOURITES), np.uint16),
        nearby=frozen(nearby, np.uint16),
        nearest_counts=frozen(counts, np.int64),
        branch_of=frozen(branch_of, np.int64),
        branch_sizes=frozen(np.bincount(branch_of)[branch_of], np.int64),
        is_flat=frozen(is_flat, bool),
        are_all_flat=bool(is_flat.all()),
        cut_costs=frozen(tables[:, 0, -1] - tables[:, 0, 0], np.int64),
        spans=frozen(highest - tables.min(axis=(1, 2)), np.int64),
    )


def _branches(table: np.ndarray) -> np.ndarray:
    first = (table <= off_diagonal(table[None]).min()).argmax(axis=1)
    return first if (first[first] == first).all() else np.arange(len(table))


def off_diagonal(tables: np.ndarray) -> np.ndarray:
    """View square tables without their diagonals."""
    count, size, _ = tables.shape
    return tables.reshape(count, size * size)[:, :-1].reshape(count, size - 1, size + 1)[:, :, 1:]
