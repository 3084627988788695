"""Sums over a whole plan, which no table of one task's costs, or of a pair's, can hold.

All have one form, a *tally*. Each task adds an amount to the *bin* of its processor, and a *shape*
turns the bins' totals into a cost or a limit. Searches, bounds and linear models know only shapes.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

# In place of a processor, for an entry that counts wherever its task runs.
NOWHERE = -1


class Shape(Enum):
    CHARGE = "charge"  # a bin costs its value, once, if its total is above zero
    LIMIT = "limit"  # a bin's total may not pass its value


class Tally(NamedTuple):
    """Entry e adds `amounts[e]`, which is positive, to the bin of the processor of `tasks[e]`,
    unless that processor is `exempt[e]`. A task may have any number of entries."""

    name: str  # by which its rule finds it
    shape: Shape
    bin_of: np.ndarray  # for each processor
    values: np.ndarray  # for each bin; never negative
    tasks: np.ndarray
    amounts: np.ndarray
    exempt: np.ndarray

    def totals(self, where: np.ndarray) -> np.ndarray:
        """Add up each bin for a plan, in which a task with a negative processor counts nothing."""
        places, totals = where[self.tasks], np.zeros(len(self.values), np.int64)
        counts = (places >= 0) & (places != self.exempt)
        np.add.at(totals, self.bin_of[places[counts]], self.amounts[counts])
        return totals

    def charges_each_processor(self, tasks: int) -> bool:
        """Tell whether the tally charges for each processor that has any of so many tasks."""
        is_by_processor = np.array_equal(self.bin_of, np.arange(len(self.values)))
        counted = np.bincount(self.tasks[self.exempt == NOWHERE], minlength=tasks)
        return self.shape is Shape.CHARGE and is_by_processor and bool(counted.all())

    def renumbered(self, task_of: np.ndarray) -> "Tally":
        """Give the tasks new numbers, and drop the entries of those whose number is negative."""
        kept = task_of[self.tasks] >= 0
        tasks = task_of[self.tasks[kept]]
        return self._replace(tasks=tasks, amounts=self.amounts[kept], exempt=self.exempt[kept])

    def after(self, where: np.ndarray) -> "Tally":
        """Take off the bins' values what the placed tasks of a plan have used or paid for."""
        totals = self.totals(where)
        left = self.values - totals if self.shape is Shape.LIMIT else self.values * (totals == 0)
        return self._replace(values=left.clip(0))

    def on(self, processors: np.ndarray) -> "Tally":
        """Keep only these processors, which are in order, and their bins."""
        bins, bin_of = np.unique(self.bin_of[processors], return_inverse=True)
        number = np.full(len(self.bin_of) + 1, NOWHERE)
        number[processors] = np.arange(len(processors))
        return self._replace(bin_of=bin_of, values=self.values[bins], exempt=number[self.exempt])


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
