"""Tallies, laid out for compiled code, which counts them one task at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline
from islands.problem.tallies import NOWHERE, Shape, Tally

UNLIMITED = 2**62


class Counting(NamedTuple):
    """Task i's entries are `first_entry[i]` up to `first_entry[i + 1]`. Bins are numbered across
    all tallies, and each has both a charge and a limit. With no tally, every array is empty."""

    first_entry: np.ndarray
    tally: np.ndarray
    amount: np.ndarray
    exempt: np.ndarray
    first_bin: np.ndarray  # of the entry's set, within its tally
    row: np.ndarray  # of `extras`, whose first is all zeros
    extras: np.ndarray
    bin_of: np.ndarray  # by tally and processor
    charges: np.ndarray
    limits: np.ndarray


def counting_of(tallies: Sequence[Tally], tasks: int) -> Counting:
    if not tallies:
        sizes = (0, 0, 0, 0, 0, 0, (0, 0), (0, 0), 0, 0)
        return Counting._make(frozen(np.zeros(size), np.int64) for size in sizes)
    owners, amounts, exempt, first_bins, values = (
        np.concatenate([getattr(each, name) for each in tallies])
        for name in ("tasks", "amounts", "exempt", "first_bins", "values")
    )
    order, bins = np.argsort(owners, kind="stable"), [len(each.values) for each in tallies]
    rows, extras = [], [np.zeros((1, len(tallies[0].bin_of)), np.int64)]
    for tally in tallies:
        if tally.row_of is None or tally.extras is None:
            rows.append(0 * tally.tasks)
        else:
            rows.append((tally.row_of + sum(map(len, extras))) * (tally.row_of != NOWHERE))
            extras.append(tally.extras)
    is_limit = np.repeat([each.shape is Shape.LIMIT for each in tallies], bins)
    arrays = (
        np.append(0, np.bincount(owners, minlength=tasks).cumsum()),
        np.repeat(np.arange(len(tallies)), [len(each.tasks) for each in tallies])[order],
        amounts[order],
        exempt[order],
        first_bins[order],
        np.concatenate(rows)[order],
        np.concatenate(extras),
        np.array([each.bin_of for each in tallies]) + np.cumsum([0, *bins[:-1]])[:, None],
        values * ~is_limit,
        np.where(is_limit, values, UNLIMITED),
    )
    return Counting._make(frozen(each, np.int64) for each in arrays)


@inline
def bin_at(counting: Counting, entry: int, k: int) -> int:
    at = unsigned(entry)
    return counting.bin_of[unsigned(counting.tally[at]), unsigned(k)] + counting.first_bin[at]


@inline
def amount_at(counting: Counting, entry: int, k: int) -> int:
    at = unsigned(entry)
    extra = counting.extras[unsigned(counting.row[at]), unsigned(k)]
    return (counting.amount[at] + extra) * (counting.exempt[at] != k)


@inline
def count_task(
    counting: Counting, totals: np.ndarray, task: int, k: int, sign: int
) -> tuple[int, int]:
    """Add a task on processor k to the bins' totals or, with a sign of -1, take it off. Returns
    the changes in what is charged, and in the excess over the limits."""
    charged = excess = 0
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        before = totals[at]
        after = totals[at] = before + sign * amount_at(counting, entry, k)
        charged += counting.charges[at] * (min(after, 1) - min(before, 1))
        excess += max(after - counting.limits[at], 0) - max(before - counting.limits[at], 0)
    return charged, excess
