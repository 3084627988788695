"""A problem laid out for dealing it into regions, and for annealing those."""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.problem.counting import Counting, counting_of
from islands.problem.model import Problem
from islands.search.costs import Costs, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.ruin.layout import cheapest_columns

# A task's cheapest processors that are kept. More finds one in any region, and takes longer to
# scan.
_FAVOURITES = 32


class RegionLayout(NamedTuple):
    costs: Costs
    # A column for each resource.
    demands: np.ndarray
    capacities: np.ndarray
    counting: Counting
    favourites: np.ndarray  # for each row of execution costs, its cheapest processors in order
    # A table is flat if it only asks whether two tasks share a processor. Then it has a cut cost.
    is_flat: np.ndarray
    are_all_flat: bool
    cut_costs: np.ndarray
    spans: np.ndarray  # of each table, from its least entry to its largest legal one


def lay_out_regions(problem: Problem) -> RegionLayout:
    costs = layout_of(problem, lay_out_links)
    tables, diagonals = costs.tables, costs.tables.diagonal(0, 1, 2)
    is_flat = (off_diagonal(tables) == tables[:, :1, -1:]).all(axis=(1, 2))
    is_flat &= (diagonals == diagonals[:, :1]).all(axis=1)
    highest = tables.max(axis=(1, 2), where=tables <= costs.ceiling, initial=0)
    return RegionLayout(
        costs=costs,
        demands=frozen(problem.demands, np.int64),
        capacities=frozen(problem.capacities, np.int64),
        counting=counting_of(problem.tallies, problem.tasks),
        favourites=frozen(cheapest_columns(costs.execution, _FAVOURITES), np.uint16),
        is_flat=frozen(is_flat, bool),
        are_all_flat=bool(is_flat.all()),
        cut_costs=frozen(tables[:, 0, -1] - tables[:, 0, 0], np.int64),
        spans=frozen(highest - tables.min(axis=(1, 2)), np.int64),
    )


def off_diagonal(tables: np.ndarray) -> np.ndarray:
    """View square tables without their diagonals."""
    count, size, _ = tables.shape
    return tables.reshape(count, size * size)[:, :-1].reshape(count, size - 1, size + 1)[:, :, 1:]
