"""Sums over a whole plan, which no table of one task's costs, or of a pair's, can hold.

All have one form, a *tally*. Each task adds an amount to the *bin* of its processor, and a *shape*
turns the bins' totals into a cost or a limit. Searches, bounds and linear models know only shapes.
"""

from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.rows import kinds_by

# In place of a processor, for an entry that counts wherever its task runs.
NOWHERE = -1
_BY_ENTRY = ("tasks", "amounts", "exempt", "set_of", "row_of")


class Shape(Enum):
    CHARGE = "charge"  # a bin costs its value, once, if its total is above zero
    LIMIT = "limit"  # a bin's total may not pass its value
    MAXIMUM = "maximum"  # the highest total is to be least: see `peak.py`


class Tally(NamedTuple):
    """Entry e adds `amounts[e]` to the bin of the processor of `tasks[e]`, unless that processor
    is `exempt[e]`. A task may have any number of entries. Only a maximum's may be negative."""

    name: str  # by which its rule finds it
    shape: Shape
    bin_of: np.ndarray  # for each processor
    values: np.ndarray  # for each bin; never negative
    tasks: np.ndarray
    amounts: np.ndarray
    exempt: np.ndarray
    # If there are several sets of bins, one after another in `values`: each entry's set.
    set_of: np.ndarray | None = None
    # If amounts depend on the processor: on k, entry e adds `extras[row_of[e], k]` too, unless its
    # row is NOWHERE.
    row_of: np.ndarray | None = None
    extras: np.ndarray | None = None

    @property
    def bins_in_a_set(self) -> int:
        return len(self.values) if self.set_of is None else int(self.bin_of.max()) + 1

    @property
    def first_bins(self) -> np.ndarray:
        """Return the first bin of each entry's set."""
        if self.set_of is None:
            return np.zeros_like(self.tasks)
        return self.set_of * self.bins_in_a_set

    @property
    def entry_rows(self) -> np.ndarray:
        """Return each entry's row of `extras`, or NOWHERE."""
        return np.full(len(self.tasks), NOWHERE) if self.row_of is None else self.row_of

    def added(self, entries: Any, places: Any) -> np.ndarray:
        """Return what entries add on processors. The two arrays are broadcast together."""
        amounts = self.amounts[entries]
        if self.row_of is not None and self.extras is not None:
            rows = self.row_of[entries]
            amounts = amounts + np.where(rows == NOWHERE, 0, self.extras[rows, places])
        return np.where(self.exempt[entries] == places, 0, amounts)

    def table(self, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
        """List what each of these entries adds on each processor."""
        amounts = self.amounts[entries, None]
        if self.row_of is None or self.extras is None:
            table = amounts.repeat(len(self.bin_of), axis=1)
        else:
            rows = self.row_of[entries]
            table = self.extras[rows]
            table[rows == NOWHERE] = 0
            table += amounts
        exempt = self.exempt[entries]
        with_exemption = np.flatnonzero(exempt != NOWHERE)
        table[with_exemption, exempt[with_exemption]] = 0
        return table

    def totals(self, where: np.ndarray) -> np.ndarray:
        """Add up each bin for a plan, in which a task with a negative processor counts nothing."""
        entries = np.flatnonzero(where[self.tasks] >= 0)
        totals = np.zeros_like(self.values, int)
        places = where[self.tasks[entries]]
        bins = self.first_bins[entries] + self.bin_of[places]
        np.add.at(totals, bins, self.added(entries, places))
        return totals

    def charges_each_processor(self, tasks: int) -> bool:
        """Tell whether the tally charges for each processor that has any task."""
        is_by_processor = np.array_equal(self.bin_of, np.arange(len(self.values)))
        counted = np.bincount(self.tasks[self.exempt == NOWHERE], minlength=tasks)
        return self.shape is Shape.CHARGE and is_by_processor and bool(counted.all())

    def renumbered(self, task_of: np.ndarray) -> "Tally":
        """Give the tasks new numbers, and drop the entries of those whose number is negative."""
        tally = self._replace(tasks=task_of[self.tasks])
        tally = tally._of_entries(np.flatnonzero(tally.tasks >= 0))
        return tally if self.set_of is None and self.extras is None else tally.combined()

    def _of_entries(self, entries: np.ndarray) -> "Tally":
        arrays = {name: getattr(self, name) for name in _BY_ENTRY}
        return self._replace(**{name: a[entries] for name, a in arrays.items() if a is not None})

    def sets(self) -> list["Tally"]:
        """Make a tally of each set of bins, with its entries in the order of their tasks."""
        order = np.argsort(self.tasks, kind="stable")
        tallies = []
        for n, values in enumerate(self.values.reshape(-1, self.bins_in_a_set)):
            own = self._of_entries(order[self.first_bins[order] == n * len(values)])
            tallies.append(own._replace(values=values, set_of=None))
        return tallies

    def combined(self) -> "Tally":
        """Merge the entries that share a task, a set and an exemption, so that each can be judged
        on its own, and keep only the rows of extras that are used."""
        if not len(self.tasks):
            return self
        first, entry_of = kinds_by(self.tasks, self.first_bins, self.exempt)
        amounts = sums_by(entry_of, Fixed(self.amounts), len(first)).units
        tally = self._of_entries(first)._replace(amounts=amounts)
        if self.row_of is None or self.extras is None or (self.row_of == NOWHERE).all():
            return tally._replace(row_of=None, extras=None)
        has_row = self.row_of != NOWHERE
        # Entries that stay alone go on sharing their rows.
        is_alone = np.bincount(entry_of)[entry_of] == 1
        keys = np.where(is_alone, self.row_of, len(self.extras) + entry_of)[has_row]
        _, once, rows = np.unique(keys, return_index=True, return_inverse=True)
        counted = np.union1d(once, np.flatnonzero(~is_alone[has_row]))
        from scipy.sparse import csr_array

        cells = rows[counted], self.row_of[has_row][counted]
        counts = csr_array((np.ones_like(counted), cells), shape=(len(once), len(self.extras)))
        row_of = np.full(len(first), NOWHERE)
        row_of[entry_of[has_row]] = rows
        return tally._replace(row_of=row_of, extras=counts @ self.extras)

    def after(self, where: np.ndarray) -> "Tally":
        """Take off the bins' values what the placed tasks of a plan have used or paid for."""
        totals = self.totals(where)
        if self.shape is Shape.LIMIT:
            left = self.values - totals
        else:
            left = np.where(totals == 0, self.values, 0)
        return self._replace(values=left.clip(0))

    def on(self, processors: np.ndarray) -> "Tally":
        """Keep only these processors, which are in order, and their bins."""
        bins, bin_of = np.unique(self.bin_of[processors], return_inverse=True)
        number = np.full(len(self.bin_of) + 1, NOWHERE)
        number[processors] = np.arange(len(processors))
        return self._replace(
            bin_of=bin_of,
            values=self.values.reshape(-1, self.bins_in_a_set)[:, bins].ravel(),
            exempt=number[self.exempt],
            extras=None if self.extras is None else self.extras[:, processors],
        )


def tally_by_processor(
    name: str, shape: Shape, values: np.ndarray, rows: np.ndarray, row_of: np.ndarray
) -> Tally:
    """Make a tally with a bin for each processor, to which task i adds `rows[row_of[i], k]`."""
    least = rows.min(axis=1)
    tasks = np.arange(len(row_of))
    tally = Tally(
        name,
        shape,
        bin_of=np.arange(len(values)),
        values=values,
        tasks=tasks,
        amounts=least[row_of],
        exempt=np.full(len(tasks), NOWHERE),
    )
    varies = rows.max(axis=1) > least
    if not varies.any():
        return tally
    number = np.where(varies, varies.cumsum() - 1, NOWHERE)
    return tally._replace(row_of=number[row_of], extras=rows[varies] - least[varies, None])


def as_sets(tallies: Sequence[Tally]) -> Tally:
    """Join tallies that have the same bins into one, with a set of bins for each."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in tallies])
        for name in ("values", "tasks", "amounts", "exempt")
    }
    joined["set_of"] = np.repeat(range(len(tallies)), [len(each.tasks) for each in tallies])
    rows = []
    extras: list[np.ndarray] = []
    for each in tallies:
        own = each.entry_rows
        rows.append(np.where(own == NOWHERE, NOWHERE, own + sum(map(len, extras))))
        if each.extras is not None:
            extras.append(each.extras)
    if extras:
        joined |= {"row_of": np.concatenate(rows), "extras": np.concatenate(extras)}
    return tallies[0]._replace(**joined)


def charges_of(tallies: Sequence[Tally]) -> np.ndarray:
    """List the values of all bins that are charged for, one tally after another."""
    values = [tally.values for tally in tallies if tally.shape is Shape.CHARGE]
    return np.concatenate(values) if values else np.zeros(0, np.int64)


def with_charges(tallies: Sequence[Tally], charges: np.ndarray) -> tuple[Tally, ...]:
    """Put other numbers in the place of those that `charges_of` lists."""
    changed = list(tallies)
    for n, tally in enumerate(tallies):
        if tally.shape is Shape.CHARGE:
            values, charges = np.split(charges, [len(tally.values)])
            changed[n] = tally._replace(values=values)
    return tuple(changed)


def charged_bins(tallies: Sequence[Tally], where: np.ndarray) -> np.ndarray:
    """Mask those of the charges that a plan pays."""
    return charges_of([tally._replace(values=tally.totals(where)) for tally in tallies]) > 0
