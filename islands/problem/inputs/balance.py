"""Capacities that balance a load over equal processors, within an imbalance."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, from_decimals, sums_by
from islands.problem.rules.groups import merged_index
from islands.problem.rules.resources import Resource, is_called, unlimited, written_capacities

USUAL_IMBALANCE = 0.03
# Demands such as 2/3 and 1/7 have a unit if the smallest is at most this multiple of it. With more,
# any floats would seem to have one.
_MOST_PARTS = 10_000
# Exchanges that may mend a greedy plan, and the tasks of its fullest processor that each tries.
# More lead to advice of a smaller imbalance, and delay it.
_MOST_EXCHANGES = 2000
_TASKS_TRIED = 40
_MOST_EXCHANGED_CELLS = 50_000_000
# The share by which a sum of floats may be off: far less than a load may pass its capacity by.
_NOISE = 1e-12


class _MeanLoad(NamedTuple):
    """A resource's mean load, rounded up to a multiple of its demands' unit if they have one."""

    amount: Fraction
    unit: Fraction | None

    def capacities(self, imbalance: float, processors: int) -> Fixed:
        capacity = (1 + Fraction(str(imbalance))) * self.amount
        if self.unit:
            capacity -= capacity % self.unit
        return from_decimals([Decimal(capacity.numerator) / capacity.denominator] * processors)

    def imbalance_for(self, load: float) -> float:
        """Return the least imbalance, in whole per cent, whose capacity holds this load."""
        if self.amount <= 0:
            return 0
        if self.unit:
            needed = round(Fraction(load) / self.unit) * self.unit
        else:
            needed = Fraction(load * (1 - _NOISE))
        return math.ceil(100 * (needed / self.amount - 1)) / 100


def balanced_resources(
    machine: Machine, given: Sequence[Resource], tasks: int, processors: int
) -> list[Resource]:
    """Give capacities to named resources that have none. With no demands, each task counts as one.
    An infinite imbalance sets no capacity. Without one, the usual one is widened as far as
    counting shows to be necessary."""
    imbalance = machine.imbalance if machine.is_given else math.inf
    if imbalance == math.inf and not machine.named:
        return []
    given = given or [Resource(Fixed(np.ones(tasks, np.int64)), unlimited(processors), "tasks")]
    balanced = [r for r in given if not is_called(r.name or "", machine.unbalanced or "\0")]
    if imbalance == math.inf or not balanced:
        return list(given)
    if varying := [each.name for each in balanced if each.varying]:
        raise InputError(
            f"the demands of {quoted(varying[0])} depend on the processor, so a machine cannot "
            "balance them; give capacities"
        )
    means = {each.name: _mean_load(each.demands, processors) for each in balanced}
    widened = None
    if imbalance is None:
        needed = max(_least_imbalance(r.demands, means[r.name], processors) for r in balanced)
        widened = needed if needed > USUAL_IMBALANCE else None
        imbalance = widened or USUAL_IMBALANCE
    return [
        each._replace(
            capacities=means[each.name].capacities(imbalance, processors),
            name=each.name if len(given) > 1 else None,
            balanced_name=each.name,
            widened_imbalance=widened,
        )
        if each.name in means
        else each
        for each in given
    ]


def _mean_load(demands: Fixed, processors: int) -> _MeanLoad:
    total = Fraction(sum(demands.units.tolist())) * Fraction(10) ** -demands.decimals
    if unit := _common_unit(demands):
        return _MeanLoad(math.ceil(Fraction(round(total / unit), processors)) * unit, unit)
    return _MeanLoad(total / processors, None)


def _common_unit(demands: Fixed) -> Fraction | None:
    """Return 1 for whole demands, and else the largest amount of which all are multiples."""
    if not (demands.floats() % 1).any():
        return Fraction(1)
    if demands.exact:
        return int(np.gcd.reduce(demands.units)) * Fraction(10) ** -demands.decimals
    sizes = np.unique(np.abs(demands.units[demands.units != 0]))
    parts = 1
    for ratio in (sizes / sizes[0]).tolist():
        nearest = Fraction(ratio).limit_denominator(_MOST_PARTS)
        parts = math.lcm(parts, nearest.denominator)
        if parts > _MOST_PARTS or not math.isclose(nearest, ratio, rel_tol=1e-14):
            return None
    return Fraction(sizes[0]) / parts


def _least_imbalance(demands: Fixed, mean: _MeanLoad, processors: int) -> float:
    """Bound from below the imbalance that any plan needs, by the n largest tasks, for each n.

    With n = k·M + r, some r processors hold at least k + 1 of them each on average. And the load
    that they put on a processor is a multiple of their greatest common divisor.
    """
    sizes = np.sort(demands.floats())[::-1]
    sizes = sizes[sizes > 0]
    unit = float(mean.unit or 1)
    is_whole = mean.unit is not None and sizes.sum() / unit < 2**53
    sizes = np.rint(sizes / unit) if is_whole else sizes / unit
    totals = np.append(0, sizes.cumsum())
    count = np.arange(1, len(sizes) + 1)
    crowded = (count - 1) % processors + 1
    held = crowded * ((count - 1) // processors + 1)
    loads = np.maximum((totals[count] - totals[count - held]) / crowded, totals[count] / processors)
    if is_whole:
        divisors = np.gcd.accumulate(sizes.astype(np.int64))
        loads = np.ceil(loads / divisors) * divisors
    return mean.imbalance_for(loads.max(initial=0) * unit)


def workable_imbalance(problem: Problem) -> float | None:
    """Find the imbalance that a greedy plan needs, or None if it keeps within the problem's.
    Of the other rules, it heeds only that some tasks must be together."""
    balanced = [r for r, name in enumerate(problem.balanced_names) if name]
    if not balanced:
        return None
    columns = [problem.given_amounts(r)[0] for r in balanced]
    merged_task_of = merged_index(problem.tasks, problem.together)
    demands = np.column_stack(
        [sums_by(merged_task_of, each, merged_task_of.max() + 1).floats() for each in columns]
    )
    room = np.array([written_capacities(problem, r).floats()[0] for r in balanced])
    room = np.maximum(room * (1 + _NOISE), 1e-300)
    if len(balanced) == 1:
        # A task that fits on top of the mean load of the others can come last, and finds room.
        others = (demands.sum() - demands) / problem.processors
        if not (demands % 1).any():
            others = np.floor(others)
        demands = demands[(demands + others > room)[:, 0]]
    peaks = _greedy_peaks(demands / room, problem.processors) * room
    if (peaks <= room).all():
        return None
    return max(
        _mean_load(each, problem.processors).imbalance_for(peak)
        for each, peak in zip(columns, peaks, strict=True)
    )


def _greedy_peaks(shares: np.ndarray, processors: int) -> np.ndarray:
    """Return each resource's highest load, as a share of the capacity. The largest task goes first,
    to the processor that stays emptiest. Then an overloaded one exchanges tasks while that
    helps."""
    shares = shares[np.argsort(-shares.max(axis=1, initial=0), kind="stable")]
    loads = np.zeros((processors, shares.shape[1]))
    where = np.empty(len(shares), np.int64)
    for task, share in enumerate(shares):
        where[task] = (loads + share).max(axis=1).argmin()
        loads[where[task]] += share
    # An empty task on each processor makes a plain move one more exchange.
    shares = np.vstack([shares, np.zeros_like(loads)])
    where = np.append(where, np.arange(processors))
    for _ in range(min(_MOST_EXCHANGES, _MOST_EXCHANGED_CELLS // (_TASKS_TRIED * shares.size))):
        fullest = loads.max(axis=1).argmax()
        if loads[fullest].max() <= 1:
            break
        own = np.flatnonzero(where[:-processors] == fullest)[:_TASKS_TRIED]
        shifts = shares[own, None] - shares
        peaks = np.maximum(loads[fullest] - shifts, loads[where] + shifts).max(axis=2)
        row, other = np.unravel_index(peaks.argmin(), peaks.shape)
        if peaks[row, other] >= loads[fullest].max() - _NOISE:
            break
        loads[fullest] -= shifts[row, other]
        loads[where[other]] += shifts[row, other]
        where[own[row]] = where[other]
        if other < len(where) - processors:  # The empty tasks stay.
            where[other] = fullest
    return loads.max(axis=0)
