"""Where each task could run if it were alone: what the quick proofs of infeasibility work from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from islands.problem.model import Problem, no_execution_costs
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.numbers.loads import coarse_resources
from islands.problem.rows import kinds_by
from islands.problem.rules.groups import merged_index

_NAMES_SHOWN = 8


class Options:
    """A unit is a task, or the tasks that must be together. Units of a kind have the same
    processors to choose from."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.unit_of = merged_index(problem.tasks, problem.together)
        self.units = int(self.unit_of.max()) + 1
        # Demands were rounded up, which only a capacity with enough digits makes up for.
        excess = np.isin(np.arange(problem.resources), coarse_resources(problem))
        self.own_demands = (problem.demands - excess).clip(0)
        self.demands = sums_by(self.unit_of, Fixed(self.own_demands), self.units).units
        rows = problem.rows._replace(execution=no_execution_costs(problem.processors))
        if problem.forbidden is None:
            rows = rows._replace(row_of=np.zeros_like(rows.row_of))
        self._rows = rows.merged(self.unit_of) if problem.together else rows
        keys = size_classes(self.demands, problem.capacities)
        self._examples, self.kind_of = kinds_by(self._rows.row_of, *keys)

    @cached_property
    def permitted(self) -> np.ndarray:
        """Tell for each kind and processor whether none of such a unit's tasks is forbidden
        there."""
        if self._rows.forbidden is None:
            return np.ones((len(self._examples), self.problem.processors), bool)
        return ~self._rows.forbidden[self._rows.row_of[self._examples]]

    @cached_property
    def allowed(self) -> np.ndarray:
        """Tell for each kind and processor whether such a unit is permitted there, and fits."""
        allowed = self.permitted.copy()
        demands = self.demands[self._examples]
        for needs, capacities in zip(demands.T, self.problem.capacities.T, strict=True):
            allowed &= needs[:, None] <= capacities
        return allowed

    @cached_property
    def kind_of_task(self) -> np.ndarray:
        return self.kind_of[self.unit_of]

    def task_names(self, units: np.ndarray) -> str:
        return listed(self.problem.task_labels, np.flatnonzero(np.isin(self.unit_of, units)))

    def processor_names(self, processors: np.ndarray) -> str:
        return listed(self.problem.processor_labels, processors)

    def subject(self, unit: int) -> tuple[str, bool]:
        """Return how a sentence about a unit begins, and whether that is a plural."""
        names = self.task_names(np.array([unit]))
        if np.count_nonzero(self.unit_of == unit) > 1:
            return f"{names}, which must be together,", True
        return names, False


def size_classes(demands: np.ndarray, capacities: np.ndarray) -> list[np.ndarray]:
    """Give, for each resource, equal keys to the tasks that fit on the same processors."""
    return [
        np.searchsorted(np.unique(room), needs)
        for needs, room in zip(demands.T, capacities.T, strict=True)
    ]


def listed(labels: Sequence[str], indexes: np.ndarray) -> str:
    names = [labels[index] for index in indexes[:_NAMES_SHOWN]]
    if len(indexes) > _NAMES_SHOWN:
        names.append(f"{len(indexes) - _NAMES_SHOWN:,} more")
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def overfull_set(
    allowed: np.ndarray, demands: np.ndarray, capacities: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Find tasks that need more than all their allowed processors hold, by a minimum cut."""
    shares = demands / np.maximum(allowed @ capacities.astype(np.float64), 1)
    if (shares @ allowed <= 1).all():
        return None  # each task, spread over its processors by their size, fits
    from scipy.sparse import coo_array, csgraph

    patterns, pattern_of = np.unique(np.packbits(allowed, axis=1), axis=0, return_inverse=True)
    count = len(patterns)
    width = len(capacities)
    rows, columns = np.unpackbits(patterns, axis=1, count=width).nonzero()
    needs = sums_by(pattern_of.ravel(), Fixed(demands), count).units
    # SciPy's flows have 32 bits. The set that they point to is checked with the exact numbers.
    divisor = int(needs.sum()) // 2**29 + 1
    source = count + width
    sink = count + width + 1
    limits = [needs // divisor, np.full(len(rows), 2**30), np.minimum(capacities // divisor, 2**30)]
    tails = [np.full(count, source), rows, count + np.arange(width)]
    heads = [np.arange(count), count + columns, np.full(width, sink)]
    data, *ends = (np.concatenate(each).astype(np.int32) for each in (limits, tails, heads))
    network = coo_array((data, tuple(ends)), shape=(sink + 1, sink + 1)).tocsr()
    residual = (network - csgraph.maximum_flow(network, source, sink).flow) > 0
    reached = csgraph.breadth_first_order(residual, source, return_predecessors=False)
    full = np.isin(count + np.arange(width), reached)
    inside = np.flatnonzero(~allowed[:, ~full].any(axis=1) & (demands > 0))
    overfull = demands[inside].sum() > capacities[full].sum()
    return (inside, np.flatnonzero(full)) if overfull else None
