"""A problem as a mixed-integer linear program.

x[i, k] is 1 if task i is on processor k. A pair gets a variable for each two placements, whose
rows and columns sum to x. Under a hierarchy of distances, as with hosts in racks, one variable for
each group of processors gives the same relaxation, and a far smaller one.
"""

from typing import Any

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.model import Problem
from islands.problem.rules.catalogue import rules_in
from islands.problem.rules.conflicts import exclusions
from islands.problem.rules.placements import PLACEMENTS
from islands.problem.rules.rule import LinearRow, Rule
from islands.search.exact.bounds import (
    Bounds,
    allowed_counts,
    cheapest_entries,
    cheapest_placements,
    fitting_placements,
)

# Larger coefficients in a row are scaled down to this.
_LARGEST_AMOUNT = 1e6

# Groups of processors, as rows of a mask, and what a pair pays for leaving each.
Hierarchy = tuple[np.ndarray, np.ndarray]


class Program:
    """Costs are those above the bounds' floor. A variable that alone would make an assignment
    dearer than the incumbent is left out."""

    def __init__(self, bounds: Bounds) -> None:
        problem = self._problem = bounds.problem
        self._dearest = bounds.upper - bounds.floor
        self._costs: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._limits: list[tuple[np.ndarray, ...]] = []
        self._columns = self._rows = 0
        own = problem.execution_rows - cheapest_placements(problem)[:, None]
        self.x = self._add_columns(own, fitting_placements(problem))
        self._add_terms(self._add_rows(problem.tasks, 1, 1)[:, None], self.x, 1)
        self._is_used = self._add_columns(problem.prices, True)
        self._binaries = self._columns
        if len(problem.prices):
            self._add_prices()
        # A forbidden placement has no variable, and so needs no row.
        for rule in (rule for rule in rules_in(problem) if rule is not PLACEMENTS):
            self._add_rule(rule)
        least = cheapest_entries(problem)
        order = np.argsort(problem.table_of, kind="stable")
        for table, pairs in enumerate(np.split(order, np.bincount(problem.table_of).cumsum())[:-1]):
            hierarchy = hierarchy_of(problem, table)
            nested = (problem.weights[pairs] >= 0) & (hierarchy is not None)
            if hierarchy is not None:
                self._add_nested_pairs(pairs[nested], table, hierarchy)
            self._add_pairs(pairs[~nested], table, least[pairs[~nested]])

    def arrays(self) -> dict[str, np.ndarray]:
        """The matrix is by rows, and the variables of `x` come first among the binary ones."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        low, high = map(np.concatenate, zip(*self._limits, strict=True))
        order = np.argsort(rows, kind="stable")
        return {
            "x": self.x,
            "binaries": np.array(self._binaries),
            "costs": np.concatenate(self._costs),
            "low": low,
            "high": high,
            "starts": np.searchsorted(rows[order], np.arange(self._rows)),
            "columns": columns[order],
            "values": values[order],
        }

    def _add_prices(self) -> None:
        rows = self._add_rows(self.x.shape, -np.inf, 0)
        self._add_terms(rows, self.x, 1)
        self._add_terms(rows, self._is_used, -1)

    def _add_rule(self, rule: Rule) -> None:
        for given in rule.linear_rows(self._problem):
            if isinstance(given, LinearRow):
                row = self._add_rows(
                    1, given.limit if given.relation == "=" else -np.inf, given.limit
                )
                self._add_terms(row, *given.terms(self.x))
                continue
            tasks, coefficients, relation, limits = given
            unit = max(np.abs(coefficients.units).max() / _LARGEST_AMOUNT, 1)
            # Scaling rounds, so the limit is widened: that keeps every bound valid.
            high = limits.units / unit * (1 if unit == 1 else 1 + 1e-8)
            if relation == "<=" and len(self._is_used):
                # Only a processor in use has room: far stronger than a row for each placement.
                high = np.minimum(high, coefficients.units.clip(0).sum() / unit * (1 + 1e-8))
                rows = self._add_rows(len(high), -np.inf, 0)
                self._add_terms(rows, self._is_used, -high)
            else:
                rows = self._add_rows(len(high), high if relation == "=" else -np.inf, high)
            self._add_terms(rows, self.x[tasks], coefficients.units[:, None] / unit)

    def _add_pairs(self, pairs: np.ndarray, table: int, least: np.ndarray) -> None:
        problem = self._problem
        first, second = self.x[problem.pairs[pairs].T]
        costs = problem.weights[pairs, None, None] * problem.tables[table] - least[:, None, None]
        usable = (first[:, :, None] >= 0) & (second[:, None] >= 0)
        y = self._add_columns(
            costs, usable if problem.conflicts is None else usable & ~problem.conflicts[table]
        )
        for x, placements in ((first, y), (second, y.mT)):
            rows = self._add_rows(x.shape, 0, 0)
            self._add_terms(rows[:, :, None], placements, 1)
            self._add_terms(rows, x, -1)

    def _add_nested_pairs(self, pairs: np.ndarray, table: int, hierarchy: Hierarchy) -> None:
        """`leaves` is at least 1 if the first task is in a group and the second is not."""
        problem, (groups, tolls) = self._problem, hierarchy
        first, second = self.x[problem.pairs[pairs].T]
        leaves = self._add_columns(problem.weights[pairs, None] * tolls, True)
        rows, (group, member) = self._add_rows(leaves.shape, 0, np.inf), groups.nonzero()
        self._add_terms(rows, leaves, 1)
        self._add_terms(rows[:, group], first[:, member], -1)
        self._add_terms(rows[:, group], second[:, member], 1)
        if problem.conflicts is not None:
            for here, there in exclusions(problem.conflicts[table]):
                rows = self._add_rows((len(pairs), 1), -np.inf, 1)
                self._add_terms(rows, first[:, here], 1)
                self._add_terms(rows, second[:, there], 1)

    def _add_columns(self, costs: np.ndarray, usable: Any) -> np.ndarray:
        """Their numbers, with -1 for each that is left out."""
        usable = usable & (costs <= self._dearest)
        numbers = np.where(usable, self._columns + usable.cumsum().reshape(usable.shape) - 1, -1)
        self._costs.append(costs[usable].astype(np.float64))
        self._columns += len(self._costs[-1])
        return numbers

    def _add_rows(self, shape: Any, low: Any, high: Any) -> np.ndarray:
        count = int(np.prod(shape))
        self._limits.append(tuple(np.full(count, each, np.float64) for each in (low, high)))
        self._rows += count
        return np.arange(self._rows - count, self._rows).reshape(shape)

    def _add_terms(self, rows: np.ndarray, columns: np.ndarray, values: Any) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, np.float64(values))
        kept = (columns >= 0) & (values != 0)
        self._entries.append((rows[kept], columns[kept], values[kept]))


def hierarchy_of(problem: Problem, table: int) -> Hierarchy | None:
    """If, at every distance, being that near sorts the processors into groups."""
    count, distances = problem.processors, problem.tables[table] - problem.tables[table].min()
    has_conflicts = problem.conflicts is not None and problem.conflicts[table].any()
    if distances.diagonal().any() or (has_conflicts and distances.any()):
        return None
    levels, groups, tolls = np.unique(distances), [np.zeros((0, count), bool)], list[int]()
    for level, step in zip(levels, np.diff(levels), strict=False):
        near = distances <= level
        leader = near.argmax(axis=1)
        if (near != (leader[:, None] == leader)).any():
            return None
        groups.append(near[np.unique(leader)])
        tolls += [step] * len(groups[-1])
    return np.concatenate(groups), np.array(tolls, np.int64)


def column_count(problem: Problem) -> int:
    """Roughly, and without building anything."""
    sizes, main = allowed_counts(problem), np.bincount(problem.table_of, minlength=1).argmax()
    columns = sizes[problem.pairs].prod(axis=1)
    if len(columns) and hierarchy_of(problem, int(main)) is not None:
        columns[problem.table_of == main] = problem.processors
    columns[~pairs_with_costs(problem)] = 0
    return int(sizes.sum() + columns.sum())
