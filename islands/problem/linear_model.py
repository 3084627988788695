"""A problem as a mixed-integer linear program, which `.lp` files and HiGHS both get.

x[i, k] is 1 if task i is on processor k. A pair gets a variable y for each two placements, whose
rows and columns sum to its tasks' x: the usual tight linearisation. u is 1 if a bin is charged for.
Under a peak, t stands for it, and w is as y for the pairs that count toward the loads.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.problem.form.search_problem import AnyProblem
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.numbers.loads import LOAD_TOLERANCE
from islands.problem.peak import Peak
from islands.problem.rows import kinds_by
from islands.problem.rules.catalogue import all_tallies, rules_in
from islands.problem.rules.rule import LinearRow, LinearRows
from islands.problem.tallies import Shape, Tally


class Variables(NamedTuple):
    """A block of variables. `numbers` has -1 for each that is left out."""

    letter: str
    labels: np.ndarray  # the tasks, pairs or bins along its first axis
    numbers: np.ndarray


class LinearModel:
    """Costs and coefficients are in the units of the user's own numbers. A subclass may leave
    variables out, and model pairs in another way."""

    def __init__(self, problem: AnyProblem, needs_total: bool = True) -> None:
        """Unless it `needs_total`, pairs that only have costs are left out."""
        self.problem = problem
        self.variables = list[Variables]()
        self._costs: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._limits: list[tuple[np.ndarray, ...]] = []
        self._columns = 0
        self._rows = 0
        self.x = self.add_variables("x", np.arange(problem.tasks), *self.placements())
        self.add_terms(self.add_rows(problem.tasks, 1, 1)[:, None], self.x, 1)
        charges = problem.given_terms.charges.units
        self._is_used = np.zeros(0, np.int64)
        u = self.add_variables("u", np.arange(len(charges)), charges, legal=True)
        self._binaries = self._columns
        for tally in (each for each in problem.tallies if each.shape is Shape.CHARGE):
            own, u = np.split(u, [len(tally.values)])
            self._add_charge(tally, own)
        for rule in rules_in(problem):
            for rows in rule.linear_rows(problem):
                self._add_rule(rows)
        for tally in (each for each in all_tallies(problem) if each.shape is Shape.LIMIT):
            self._add_limit(tally)
        order = np.argsort(problem.table_of, kind="stable")
        for table, pairs in enumerate(np.split(order, np.bincount(problem.table_of).cumsum())[:-1]):
            if needs_total or (problem.conflicts is not None and problem.conflicts[table].any()):
                self.add_pairs(pairs, table)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the matrix by rows. The binary variables come first, beginning with `x`."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        low, high, decimals = map(np.concatenate, zip(*self._limits, strict=True))
        order = np.argsort(rows, kind="stable")
        return {
            "x": self.x,
            "binaries": np.array(self._binaries),
            "costs": np.concatenate(self._costs),
            "low": low,
            "high": high,
            "decimals": decimals,  # of each row's units
            "starts": np.searchsorted(rows[order], np.arange(self._rows)),
            "columns": columns[order],
            "values": values[order],
        }

    def placements(self) -> tuple[np.ndarray, Any]:
        """Return the costs of `x`, and a mask of those that may be 1."""
        problem = self.problem
        legal = True if problem.forbidden is None else ~problem.by_task(problem.forbidden)
        return problem.by_task(problem.given_terms.execution.units), legal

    def add_pairs(self, pairs: np.ndarray, table: int, least: Any = 0) -> None:
        """Add the pairs that use one table, with `least` taken off their costs."""
        problem = self.problem
        terms = problem.given_terms
        legal = True if problem.conflicts is None else ~problem.conflicts[table]
        costs = terms.weights.units[pairs, None, None] * terms.tables.units[table] - least
        self._add_placement_pairs("y", pairs, problem.pairs[pairs], costs, legal)

    def add_loads(self, peak: Peak, limits: np.ndarray) -> np.ndarray:
        """Add a row that limits each processor's load, and return these rows."""
        processors = np.arange(self.problem.processors)
        costs = peak.weights[:, None, None] * peak.tables[peak.table_of]
        rows = self.add_rows(len(limits), -np.inf, limits - peak.tally.values)
        for own, each in zip(rows.reshape(-1, len(processors)), peak.by_resource, strict=True):
            self.add_terms(own, self.x, each.tally.table())
        w = self._add_placement_pairs(
            "w", np.arange(len(costs)), peak.pairs, np.zeros_like(costs), legal=True
        )
        self.add_terms(rows[processors, None], w, costs)
        self.add_terms(rows[processors], w, np.where(processors[:, None] != processors, costs, 0))
        return rows

    def minimise_only(self, rows: np.ndarray, coefficients: np.ndarray, total_limit: float) -> None:
        """Minimise a new variable t, which has these terms, and keep the total within a limit."""
        if total_limit < np.inf:
            costs = np.concatenate(self._costs)
            self.add_terms(self.add_rows(1, -np.inf, total_limit), np.arange(len(costs)), costs)
        self._costs = [np.zeros_like(each) for each in self._costs]
        t = self.add_variables("t", np.zeros(1, int), np.zeros(1, np.int64), legal=True)
        self._costs[-1] += 1
        self.add_terms(rows, t, coefficients)

    def _add_placement_pairs(
        self, letter: str, labels: np.ndarray, ends: np.ndarray, costs: np.ndarray, legal: Any
    ) -> np.ndarray:
        first, second = self.x[ends.T]
        legal = legal & (first[:, :, None] >= 0) & (second[:, None] >= 0)
        y = self.add_variables(letter, labels, costs, legal)
        for x, placements in ((first, y), (second, y.mT)):
            rows = self.add_rows(x.shape, 0, 0)
            self.add_terms(rows[:, :, None], placements, 1)
            self.add_terms(rows, x, -1)
        return y

    def kept(self, costs: np.ndarray, legal: np.ndarray) -> np.ndarray:
        """Mask the variables that the model has. An illegal one that it keeps is held at 0."""
        return np.ones(costs.shape, bool)

    def add_variables(
        self, letter: str, labels: np.ndarray, costs: np.ndarray, legal: Any
    ) -> np.ndarray:
        legal = np.broadcast_to(legal, costs.shape)
        kept = self.kept(costs, legal)
        numbers = np.where(kept, self._columns + kept.cumsum().reshape(kept.shape) - 1, -1)
        self.variables.append(Variables(letter, labels, numbers))
        self._costs.append(costs[kept])
        self._columns += len(self._costs[-1])
        illegal = numbers[kept & ~legal]
        self.add_terms(self.add_rows(len(illegal), 0, 0), illegal, 1)
        return numbers

    def add_rows(self, shape: Any, low: Any, high: Any, decimals: int = 0) -> np.ndarray:
        count = int(np.prod(shape))
        self._limits.append(
            tuple(np.full(count, each, np.float64) for each in (low, high, decimals))
        )
        self._rows += count
        return np.arange(self._rows - count, self._rows).reshape(shape)

    def add_terms(self, rows: np.ndarray, columns: np.ndarray, values: Any) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, np.float64(values))
        kept = (columns >= 0) & (values != 0)
        self._entries.append((rows[kept], columns[kept], values[kept]))

    def _add_charge(self, tally: Tally, u: np.ndarray) -> None:
        counts = tally.exempt[:, None] != np.arange(self.problem.processors)
        rows = self.add_rows(counts.shape, -np.inf, 0)
        self.add_terms(rows, self.x[tally.tasks], counts)
        self.add_terms(rows, u[tally.bin_of], -1)
        if tally.charges_each_processor(self.problem.tasks):
            self._is_used = u

    def _add_limit(self, tally: Tally) -> None:
        if not len(tally.tasks):
            return
        limits = tally.values
        amounts = tally.table()
        if len(limits) == 1 and tally.extras is None:
            # Every entry counts unless it is exempt, which takes far fewer terms to say.
            limits = limits - tally.amounts.sum()
            amounts = amounts - tally.amounts[:, None]
        # A solver takes each variable once in a row, and a task may have several entries.
        first, entry_of = kinds_by(tally.tasks, tally.first_bins)
        amounts = sums_by(entry_of, Fixed(amounts), len(first)).units
        rows = self.add_rows(len(limits), -np.inf, limits)
        bins = tally.first_bins[first, None] + tally.bin_of
        self.add_terms(rows[bins], self.x[tally.tasks[first]], amounts)

    def _add_rule(self, given: LinearRow | LinearRows) -> None:
        if isinstance(given, LinearRow):
            row = self.add_rows(1, given.limit if given.relation == "=" else -np.inf, given.limit)
            self.add_terms(row, *given.terms(self.x))
            return
        tasks, coefficients, relation, limits = given
        widening = 1.0 if coefficients.exact else 1 + LOAD_TOLERANCE
        high = np.minimum(limits.units, coefficients.units.clip(0).sum()) * widening
        if relation == "<=" and len(self._is_used):
            # Only a processor in use has room: far stronger than a row for each placement.
            rows = self.add_rows(len(high), -np.inf, 0, limits.decimals)
            self.add_terms(rows, self._is_used, -high)
        else:
            low = high if relation == "=" else -np.inf
            rows = self.add_rows(len(high), low, high, limits.decimals)
        self.add_terms(rows, self.x[tasks], coefficients.units[:, None])
