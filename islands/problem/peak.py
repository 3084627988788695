"""The highest load on any processor, as the objective of a search form.

A processor's *load* is its bin of a tally, plus, once, the cost of each pair that has a task on it.
The *height* of a load is a whole number that compares across processors, and a plan's height is
that of its highest load. With several resources, the tally has a set of bins for each. Its score
has the height in the leading digits, and its total in the last.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from islands.problem.tallies import NOWHERE, Tally

_ANY_LOAD = 2**61


@dataclass(frozen=True, eq=False, kw_only=True)
class Peak:
    # With one set of bins, entry i is task i's. The values are loads that no plan changes.
    tally: Tally
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray
    # A load's height is `floor(load / divisors[k] * steps)`, and each step is worth one `unit`.
    divisors: np.ndarray
    steps: float
    unit: Fraction
    is_exact: bool  # whether plans of one height have one value on the user's own numbers
    # A plan that is lower than `floor` counts as that high, and none counts as above `top`.
    floor: int
    top: int
    # The score is `height * span + (total + total_offset) // total_divisor`.
    span: int
    total_offset: int
    total_divisor: int

    @cached_property
    def by_resource(self) -> list["Peak"]:
        """Split the peak into one for each set of bins, all with the same heights."""
        if self.tally.set_of is None:
            return [self]
        sets = self.tally.sets()
        divisors = self.divisors.reshape(len(sets), -1)
        return [replace(self, tally=t, divisors=d) for t, d in zip(sets, divisors, strict=True)]

    @cached_property
    def cheapest_pairs(self) -> np.ndarray:
        extremes = self.tables.min(axis=(1, 2)), self.tables.max(axis=(1, 2))
        return np.minimum(*(self.weights * each[self.table_of] for each in extremes))

    @property
    def only_adds(self) -> bool:
        """Tell whether no task or pair can lower a load."""
        return bool(min(self.cheapest_pairs.min(initial=0), self.tally.amounts.min(initial=0)) >= 0)

    def loads(self, where: np.ndarray) -> np.ndarray:
        """Return the loads of a plan, or of each of several."""
        plans = np.atleast_2d(where)
        tally = self.tally
        loads = np.tile(tally.values, (len(plans), 1))
        rows = np.arange(len(plans))[:, None]
        places = plans[:, tally.tasks]
        amounts = tally.added(np.arange(len(tally.tasks)), places)
        np.add.at(loads, (rows, tally.first_bins + places), amounts)
        first = plans[:, self.pairs[:, 0]]
        second = plans[:, self.pairs[:, 1]]
        costs = self.weights * self.tables[self.table_of, first, second]
        np.add.at(loads, (rows, first), costs)
        np.add.at(loads, (rows, second), np.where(first != second, costs, 0))
        return loads.reshape(*where.shape[:-1], -1)

    def heights(self, loads: np.ndarray) -> np.ndarray:
        heights = np.floor(loads / self.divisors * self.steps)
        return heights.clip(self.floor, self.top).astype(np.int64)

    def height(self, where: np.ndarray) -> int:
        return int(self.heights(self.loads(where)).max())

    def limits(self, height: int) -> np.ndarray:
        """Return each processor's greatest load within a height. One of 16 digits may be more."""
        with np.errstate(invalid="ignore"):
            edges = np.nan_to_num((height + 1) / self.steps * self.divisors, nan=-_ANY_LOAD)
        edges = edges.clip(-_ANY_LOAD, _ANY_LOAD)
        limits = np.floor(edges + 1e-15 * np.abs(edges)).astype(np.int64) + 1
        # The estimate errs upward, so step down to a load that has the height.
        for _ in range(3):
            limits -= np.floor(limits / self.divisors * self.steps) > height
        return limits if height < self.top else np.full_like(limits, _ANY_LOAD)

    def largest_loads(self) -> np.ndarray:
        """Return a load that no plan passes, for each processor."""
        pairs = np.abs(self.weights) @ np.abs(self.tables).max(axis=(1, 2))[self.table_of]
        added = [each.tally.table().clip(0).sum(axis=0) for each in self.by_resource]
        return self.tally.values + np.concatenate(added) + pairs

    def score(self, height: int, total: int) -> int:
        return height * self.span + (total + self.total_offset) // self.total_divisor

    def total_in(self, score: int) -> int:
        return score % self.span * self.total_divisor - self.total_offset

    def renumbered(self, task_of: np.ndarray) -> "Peak":
        """Give the tasks new numbers, under which several may become one. Drop those whose number
        is negative, with their pairs."""
        ends = task_of[self.pairs.T]
        first, second = ends
        loops = (first == second) & (first >= 0)
        kept = (first != second) & (ends.min(axis=0) >= 0)
        diagonals = self.tables.diagonal(0, 1, 2)
        loops &= np.asarray(diagonals.any(axis=1))[self.table_of]
        own = self.weights[loops, None] * diagonals[self.table_of[loops]]
        return replace(
            self,
            tally=self.loading(self.pairs[loops, 0], own).tally.renumbered(task_of).combined(),
            pairs=ends.T[kept],
            weights=self.weights[kept],
            table_of=self.table_of[kept],
        )

    def loading(self, tasks: np.ndarray, rows: np.ndarray) -> "Peak":
        """Give each of these tasks another entry, with its amount on each processor."""
        if not len(tasks):
            return self
        old = self.tally
        extras = rows[:0] if old.extras is None else old.extras
        least = rows.min(axis=1)
        tally = old._replace(
            tasks=np.append(old.tasks, tasks),
            amounts=np.append(old.amounts, least),
            exempt=np.append(old.exempt, np.full(len(tasks), NOWHERE)),
            row_of=np.append(old.entry_rows, len(extras) + np.arange(len(tasks))),
            extras=np.concatenate([extras, rows - least[:, None]]),
        )
        return replace(self, tally=tally)

    def on(self, processors: np.ndarray) -> "Peak":
        """Keep only these processors, which are in order."""
        tables = self.tables[:, processors[:, None], processors]
        divisors = self.divisors.reshape(-1, len(self.tally.bin_of))[:, processors].ravel()
        return replace(self, tally=self.tally.on(processors), tables=tables, divisors=divisors)

    def holding_the_rest(self, number: np.ndarray, where: np.ndarray) -> "Peak":
        """Keep the tasks whose `number` is not negative, with the others where a plan has them.

        The loads are exact for that plan. A link to a held task then changes only the load of its
        own task's processor.
        """
        peak = self
        for end, tables in enumerate((self.tables.mT, self.tables)):
            owners = self.pairs[:, end]
            others = self.pairs[:, 1 - end]
            links = np.flatnonzero((number[owners] >= 0) & (number[others] < 0))
            rows = self.weights[links, None] * tables[self.table_of[links], where[others[links]]]
            peak = peak.loading(owners[links], rows)
        part = peak.renumbered(number)
        held = part.tally.values + self.loads(where) - part.loads(where[number >= 0])
        return replace(part, tally=part.tally._replace(values=held))
