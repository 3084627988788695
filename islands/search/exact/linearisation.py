"""The linear model as HiGHS gets it: without the variables that no better plan can use.

Under a hierarchy of distances, as with hosts in racks, one variable for each pair and domain of
processors gives the same relaxation as one for each two placements, and a far smaller one.
"""

from typing import Any

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.form.search_problem import SearchProblem
from islands.problem.linear_model import LinearModel
from islands.problem.rules.conflicts import exclusions
from islands.search.exact.bounds import (
    Bounds,
    allowed_counts,
    cheapest_entries,
    cheapest_placements,
    fitting_placements,
)

# Domains of processors, as rows of a mask, and what a pair pays for leaving each.
Hierarchy = tuple[np.ndarray, np.ndarray]
# A row is scaled down to this coefficient. HiGHS cannot tell its small terms from rounding then, so
# its limit is widened by this share of it. More is safer, and lets fewer bounds reach a proof.
_LARGEST_COEFFICIENT = 1e6
_WIDENING = 1e-7
# Terms below this share of their row's largest mislead its presolve, and count at their least.
_SMALLEST_SHARE = 1e-8


class Program(LinearModel):
    """Costs are those above the bounds' floor. A variable that alone would make an assignment
    too expensive is left out."""

    problem: SearchProblem

    def __init__(self, bounds: Bounds, total: int, needs_total: bool = True) -> None:
        """No plan matters that has more than this `total`."""
        self._highest_cost = max(total - bounds.floor, 0)
        self._least = cheapest_entries(bounds.problem)
        super().__init__(bounds.problem, needs_total)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the model in numbers that suit HiGHS. No row is stricter than it was."""
        arrays = super().arrays()
        values = arrays["values"]
        high = arrays["high"]
        row_of = np.repeat(np.arange(len(high)), np.diff(arrays["starts"], append=len(values)))
        # A term that alone breaks its row need not be huge, which spares the others' digits.
        room = high - np.bincount(row_of, values.clip(max=0), len(high))
        most = np.where(arrays["low"] == -np.inf, 2 * room.clip(0) + 1, np.inf)
        values = np.minimum(values, most[row_of])
        largest = np.zeros(len(high))
        np.maximum.at(largest, row_of, np.abs(values))
        units = np.maximum(largest / _LARGEST_COEFFICIENT, 1)
        is_tiny = np.abs(values) < _SMALLEST_SHARE * largest[row_of]
        high = high - np.bincount(row_of, np.where(is_tiny, values.clip(max=0), 0), len(high))
        high += np.where(units > 1, _WIDENING * largest, 0)
        scaled = {
            "values": np.where(is_tiny, 0, values) / units[row_of],
            "low": arrays["low"] / units,
        }
        return arrays | scaled | {"high": high / units, "is_scaled": np.array(units.max() > 1)}

    def placements(self) -> tuple[np.ndarray, Any]:
        problem = self.problem
        costs = problem.execution_rows - cheapest_placements(problem)[:, None]
        return costs, fitting_placements(problem)

    def kept(self, costs: np.ndarray, legal: np.ndarray) -> np.ndarray:
        return legal & (costs <= self._highest_cost)

    def add_pairs(self, pairs: np.ndarray, table: int, least: Any = 0) -> None:
        if (hierarchy := hierarchy_of(self.problem, table)) is not None:
            is_nested = self.problem.weights[pairs] >= 0
            self._add_nested_pairs(pairs[is_nested], table, hierarchy)
            pairs = pairs[~is_nested]
        super().add_pairs(pairs, table, self._least[pairs, None, None])

    def _add_nested_pairs(self, pairs: np.ndarray, table: int, hierarchy: Hierarchy) -> None:
        """`leaves` is at least 1 if the first task is in a domain and the second is not."""
        problem = self.problem
        domains, costs = hierarchy
        first, second = self.x[problem.pairs[pairs].T]
        leaves = self.add_variables("z", pairs, problem.weights[pairs, None] * costs, legal=True)
        rows = self.add_rows(leaves.shape, 0, np.inf)
        domain, member = domains.nonzero()
        self.add_terms(rows, leaves, 1)
        self.add_terms(rows[:, domain], first[:, member], -1)
        self.add_terms(rows[:, domain], second[:, member], 1)
        if problem.conflicts is not None:
            for here, there in exclusions(problem.conflicts[table]):
                rows = self.add_rows((len(pairs), 1), -np.inf, 1)
                self.add_terms(rows, first[:, here], 1)
                self.add_terms(rows, second[:, there], 1)


def hierarchy_of(problem: SearchProblem, table: int) -> Hierarchy | None:
    """Return a table's hierarchy if, at every distance, being that near makes domains."""
    count = problem.processors
    distances = problem.tables[table] - problem.tables[table].min()
    has_conflicts = problem.conflicts is not None and problem.conflicts[table].any()
    if distances.diagonal().any() or (has_conflicts and distances.any()):
        return None
    steps = np.unique(distances)
    domains = [np.zeros((0, count), bool)]
    costs = [np.zeros(0, np.int64)]
    for distance, step in zip(steps, np.diff(steps), strict=False):
        near = distances <= distance
        leader = near.argmax(axis=1)
        if (near != (leader[:, None] == leader)).any():
            return None
        domains.append(near[np.unique(leader)])
        costs.append(np.full(len(domains[-1]), step, np.int64))
    return np.concatenate(domains), np.concatenate(costs)


def column_count(problem: SearchProblem) -> int:
    """Estimate the model's variables, without building anything."""
    sizes = allowed_counts(problem)
    main = np.bincount(problem.table_of, minlength=1).argmax()
    columns = sizes[problem.pairs].prod(axis=1)
    if len(columns) and hierarchy_of(problem, int(main)) is not None:
        columns[problem.table_of == main] = problem.processors
    columns[~pairs_with_costs(problem)] = 0
    if problem.peak:
        columns = np.append(columns, sizes[problem.peak.pairs].prod(axis=1))
    return int(sizes.sum() + columns.sum())
