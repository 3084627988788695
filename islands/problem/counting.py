"""Tallies and peaks, laid out for compiled code, which counts them one task at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, subroutine
from islands.problem.form.search_problem import AnyProblem
from islands.problem.memo import memoized
from islands.problem.model import OVERLOADED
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


def _empty(dimensions: int) -> np.ndarray:
    return frozen(np.zeros((0,) * dimensions), np.int64)


def counting_of(tallies: Sequence[Tally], tasks: int) -> Counting:
    if not tallies:
        empty = dict.fromkeys(Counting._fields, _empty(1))
        return Counting(**empty | {"extras": _empty(2), "bin_of": _empty(2)})
    owners, amounts, exempt, first_bins, values = (
        np.concatenate([getattr(each, name) for each in tallies])
        for name in ("tasks", "amounts", "exempt", "first_bins", "values")
    )
    order = np.argsort(owners, kind="stable")
    bins = [len(each.values) for each in tallies]
    rows = []
    extras = [np.zeros((1, len(tallies[0].bin_of)), np.int64)]
    for tally in tallies:
        if tally.row_of is None or tally.extras is None:
            rows.append(np.zeros_like(tally.tasks))
        else:
            first_row = sum(map(len, extras))
            rows.append(np.where(tally.row_of == NOWHERE, 0, first_row + tally.row_of))
            extras.append(tally.extras)
    is_limit = np.repeat([each.shape is Shape.LIMIT for each in tallies], bins)
    tally_of = np.repeat(np.arange(len(tallies)), [len(each.tasks) for each in tallies])
    bins_before = np.cumsum([0, *bins[:-1]])
    counting = Counting(
        first_entry=np.append(0, np.bincount(owners, minlength=tasks).cumsum()),
        tally=tally_of[order],
        amount=amounts[order],
        exempt=exempt[order],
        first_bin=first_bins[order],
        row=np.concatenate(rows)[order],
        extras=np.concatenate(extras),
        bin_of=np.array([each.bin_of for each in tallies]) + bins_before[:, None],
        charges=np.where(is_limit, 0, values),
        limits=np.where(is_limit, values, UNLIMITED),
    )
    return Counting._make(frozen(each, np.int64) for each in counting)


@inline
def bin_at(counting: Counting, entry: int, k: int) -> int:
    at = unsigned(entry)
    return counting.bin_of[unsigned(counting.tally[at]), unsigned(k)] + counting.first_bin[at]


@inline
def amount_at(counting: Counting, entry: int, k: int) -> int:
    at = unsigned(entry)
    extra = counting.extras[unsigned(counting.row[at]), unsigned(k)]
    is_counted = counting.exempt[at] != k
    return (counting.amount[at] + extra) * is_counted  # no branch, for speed


@inline
def count_task(
    counting: Counting, totals: np.ndarray, task: int, k: int, sign: int
) -> tuple[int, int]:
    """Add a task on processor k to the bins' totals or, with a sign of -1, take it off. Returns
    the changes in what is charged, and in the excess over the limits."""
    charged = 0
    excess = 0
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        before = totals[at]
        after = before + sign * amount_at(counting, entry, k)
        totals[at] = after
        charged += counting.charges[at] * (min(after, 1) - min(before, 1))
        excess += max(after - counting.limits[at], 0) - max(before - counting.limits[at], 0)
    return charged, excess


class PeakCounting(NamedTuple):
    """Without a peak, every array is empty. Task i's links are `first_link[i]` up to
    `first_link[i + 1]`; each is the number of its pair, times two, plus 1 if i is second in it."""

    counting: Counting
    held: np.ndarray  # the loads that no plan changes
    first_link: np.ndarray
    links: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray
    divisors: np.ndarray
    steps: float = 1.0
    floor: int = 0
    top: int = 0
    span: int = 1
    total_offset: int = 0
    total_divisor: int = 1
    total_limit: int = 0  # the least total that is infeasible


@memoized
def peak_counting_of(problem: AnyProblem) -> PeakCounting:
    peak = problem.peak
    if peak is None:
        return PeakCounting(
            counting=counting_of((), 0),
            held=_empty(1),
            first_link=_empty(1),
            links=_empty(1),
            pairs=_empty(2),
            weights=_empty(1),
            table_of=_empty(1),
            tables=_empty(3),
            divisors=frozen(np.zeros(0), np.float64),
        )
    owners = peak.pairs.ravel()
    limit = OVERLOADED if problem.cost_limit is None else problem.cost_limit
    first_link = np.append(0, np.bincount(owners, minlength=problem.tasks).cumsum())
    return PeakCounting(
        counting=counting_of([peak.tally], problem.tasks),
        held=frozen(peak.tally.values, np.int64),
        first_link=frozen(first_link, np.int64),
        links=frozen(np.argsort(owners, kind="stable"), np.int64),
        pairs=frozen(peak.pairs, np.int64),
        weights=frozen(peak.weights, np.int64),
        table_of=frozen(peak.table_of, np.int64),
        tables=frozen(peak.tables, np.int64),
        divisors=frozen(peak.divisors, np.float64),
        steps=peak.steps,
        floor=peak.floor,
        top=peak.top,
        span=peak.span,
        total_offset=peak.total_offset,
        total_divisor=peak.total_divisor,
        total_limit=min(problem.magnitude + 1, limit),
    )


@inline
def link_load(peak: PeakCounting, link: int, k: int, where: np.ndarray) -> tuple[int, int]:
    """Return what a link costs with its task on k, and the processor of its other task. The cost
    is 0 if that task is not placed."""
    pair = peak.links[link] >> 1
    is_second = peak.links[link] & 1
    there = int64(where[peak.pairs[pair, 1 - is_second]])
    if there < 0:
        return 0, there
    row, column = (there, k) if is_second else (k, there)
    return peak.weights[pair] * peak.tables[peak.table_of[pair], row, column], there


@inline
def height_of(peak: PeakCounting, load: int, k: int) -> int:
    return int64(min(max(np.floor(load / peak.divisors[k] * peak.steps), peak.floor), peak.top))


@inline
def _add_load(counting: Counting, loads: np.ndarray, task: int, k: int, sign: int) -> None:
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        loads[k + counting.first_bin[entry]] += sign * amount_at(counting, entry, k)


@subroutine
def count_peak_loads(peak: PeakCounting, loads: np.ndarray, where: np.ndarray) -> None:
    """Work out a plan's loads from scratch."""
    for k in range(len(loads)):
        loads[k] = peak.held[k]
    for task in range(len(where)):
        _add_load(peak.counting, loads, task, int64(where[task]), 1)
    for pair in range(len(peak.pairs)):
        first = where[peak.pairs[pair, 0]]
        second = where[peak.pairs[pair, 1]]
        cost = peak.weights[pair] * peak.tables[peak.table_of[pair], first, second]
        loads[first] += cost
        is_cut = first != second
        loads[second] += cost * is_cut


@subroutine
def peak_score(peak: PeakCounting, loads: np.ndarray, total: int) -> int:
    """Score a plan that overloads nothing, given its loads and its total."""
    if total >= peak.total_limit:
        return OVERLOADED + min(total - peak.total_limit, OVERLOADED // 2)
    height = peak.floor
    for k in range(len(loads)):
        height = max(height, height_of(peak, loads[k], k))
    return height * peak.span + (total + peak.total_offset) // peak.total_divisor
