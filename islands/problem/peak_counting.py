"""A `Peak`, laid out for compiled code."""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, subroutine
from islands.problem.counting import Counting, amount_at, counting_of
from islands.problem.model import OVERLOADED, Problem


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


def peak_counting_of(problem: Problem) -> PeakCounting:
    if (peak := problem.peak) is None:
        empty = (frozen(np.zeros(size), np.int64) for size in (0, 0, 0, (0, 0), 0, 0, (0, 0, 0)))
        fields: list[Any] = [counting_of((), 0), *empty, frozen(np.zeros(0), np.float64)]
        return PeakCounting(*fields)
    owners, limit = peak.pairs.ravel(), problem.cost_limit
    first_link = np.append(0, np.bincount(owners, minlength=problem.tasks).cumsum())
    arrays = (peak.tally.values, first_link, np.argsort(owners, kind="stable"), peak.pairs)
    return PeakCounting._make(
        [
            counting_of([peak.tally], problem.tasks),
            *(frozen(a, np.int64) for a in (*arrays, peak.weights, peak.table_of, peak.tables)),
            frozen(peak.divisors, np.float64),
            *(getattr(peak, name) for name in PeakCounting._fields[-7:-1]),
            min(problem.magnitude + 1, OVERLOADED if limit is None else limit),
        ]
    )


@inline
def link_load(peak: PeakCounting, link: int, k: int, where: np.ndarray) -> tuple[int, int]:
    """Return what a link costs with its task on k, and the processor of its other task. The cost
    is 0 if that is negative."""
    pair, is_second = peak.links[link] >> 1, peak.links[link] & 1
    there = int64(where[peak.pairs[pair, 1 - is_second]])
    if there < 0:
        return 0, there
    row, column = (there, k) if is_second else (k, there)
    return peak.weights[pair] * peak.tables[peak.table_of[pair], row, column], there


@inline
def height_of(peak: PeakCounting, load: int, k: int) -> int:
    return int64(min(max(np.floor(load / peak.divisors[k] * peak.steps), peak.floor), peak.top))


@subroutine
def count_loads(peak: PeakCounting, loads: np.ndarray, where: np.ndarray) -> None:
    """Work out a plan's loads from scratch."""
    for k in range(len(loads)):
        loads[k] = peak.held[k]
    for task in range(len(where)):
        loads[where[task]] += amount_at(peak.counting, task, int64(where[task]))
    for pair in range(len(peak.pairs)):
        first, second = where[peak.pairs[pair, 0]], where[peak.pairs[pair, 1]]
        cost = peak.weights[pair] * peak.tables[peak.table_of[pair], first, second]
        loads[first] += cost
        loads[second] += cost * (first != second)


@subroutine
def shift_load(
    peak: PeakCounting, loads: np.ndarray, where: np.ndarray, task: int, here: int, there: int
) -> None:
    """Change the loads as a task's move does, with its neighbours as `where` has them."""
    for k, sign in ((here, -1), (there, 1)):
        loads[k] += sign * amount_at(peak.counting, task, k)
        for link in range(peak.first_link[task], peak.first_link[task + 1]):
            cost, other = link_load(peak, link, k, where)
            loads[k] += sign * cost
            loads[other] += sign * cost * (other != k)


@subroutine
def peak_score(peak: PeakCounting, loads: np.ndarray, total: int) -> int:
    """Score a plan that overloads nothing, given its loads and its total."""
    if total >= peak.total_limit:
        return OVERLOADED + min(total - peak.total_limit, OVERLOADED // 2)
    height = peak.floor
    for k in range(len(loads)):
        height = max(height, height_of(peak, loads[k], k))
    return height * peak.span + (total + peak.total_offset) // peak.total_divisor
