"""Capacities that balance a load over equal processors, within an imbalance."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from islands.errors import InputError, quoted, warn_and_repeat
from islands.problem.inputs.machines import Machine
from islands.problem.numbers.fixed_point import Fixed, from_decimals
from islands.problem.rules.capacities import Resource, is_called, unlimited

USUAL_IMBALANCE = 0.03
# Demands such as 2/3 and 1/7 have a unit if the smallest is at most this multiple of it. With more,
# any floats would seem to have one.
_MOST_PARTS = 10_000
# Exchanges that may mend a greedy plan, and the tasks of its fullest processor that each tries.
# More widen the imbalance less often, and delay the start.
_MOST_EXCHANGES, _TASKS_TRIED = 2000, 40
_MOST_EXCHANGED_CELLS = 50_000_000


def balanced_resources(
    machine: Machine, given: Sequence[Resource], tasks: int, processors: int
) -> list[Resource]:
    """Give capacities to named resources that have none. With no demands, each task counts as one.
    An infinite imbalance sets no capacity. Without one, the usual one is widened as far as a greedy
    plan needs."""
    imbalance = machine.imbalance if machine.is_given else math.inf
    if imbalance == math.inf and not machine.named:
        return []
    given = given or [Resource(Fixed(np.ones(tasks, np.int64)), unlimited(processors), "tasks")]
    balanced = [r for r in given if not is_called(r.name or "", machine.unbalanced or "\0")]
    if imbalance == math.inf or not balanced:
        return list(given)
    for resource in (each for each in balanced if each.varying):
        raise InputError(
            f"the demands of {quoted(resource.name)} depend on the processor, so a machine cannot "
            "balance them; give capacities"
        )
    columns = [each.demands for each in balanced]
    chosen = USUAL_IMBALANCE if imbalance is None else imbalance
    workable = _workable_imbalance(columns, processors, chosen)
    if workable is not None and imbalance is None:
        caveat = f"the imbalance had to be {100 * workable:.0f} %"
        warn_and_repeat(
            f"{caveat}: the weights are so lumpy that no greedy plan keeps within "
            f"{100 * chosen:.0f} %; give --imbalance to insist on less",
            caveat,
        )
        chosen, workable = workable, None
    names = [each.name for each in balanced]
    return [
        each._replace(
            capacities=from_decimals([_capacity(each.demands, processors, chosen)] * processors),
            name=each.name if len(given) > 1 else None,
            balanced_name=each.name,
            workable_imbalance=workable,
        )
        if each.name in names
        else each
        for each in given
    ]


def _capacity(demands: Fixed, processors: int, imbalance: float) -> Decimal:
    """The mean load is rounded up, and the capacity down, to a multiple of the demands' unit."""
    factor, scale = 1 + Fraction(str(imbalance)), Fraction(10) ** -demands.decimals
    total = Fraction(sum(demands.units.tolist())) * scale
    capacity = factor * total / processors
    if unit := _common_unit(demands):
        mean_units = math.ceil(Fraction(round(total / unit), processors))
        capacity = math.floor(factor * mean_units) * unit
    return Decimal(capacity.numerator) / capacity.denominator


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


def _workable_imbalance(
    columns: Sequence[Fixed], processors: int, imbalance: float
) -> float | None:
    """Find the imbalance that a greedy plan needs, or None if it keeps within the one given."""

    def capacities(at: float) -> np.ndarray:
        # With a margin for the noise of floats, far within what a load may pass its capacity by.
        return np.array([float(_capacity(each, processors, at)) for each in columns]) * (1 + 1e-12)

    demands, room = np.column_stack([each.floats() for each in columns]), capacities(imbalance)
    if demands.min() < 0:
        return None
    # A task that fits on top of the mean load of the others can come last, and always finds room.
    others = (demands.sum(axis=0) - demands) / processors
    is_lump = (demands + (others if (demands % 1).any() else np.floor(others)) > room).any(axis=1)
    scales = np.maximum(room, 1e-300)
    peaks = _greedy_peaks(demands[is_lump] / scales, processors) * scales
    if (peaks <= room).all():
        return None
    percent = max(math.floor(100 * (peaks / np.maximum(capacities(0), 1e-300)).max()) - 100, 1)
    while (peaks > capacities(percent / 100)).any():
        percent += 1
    return percent / 100


def _greedy_peaks(shares: np.ndarray, processors: int) -> np.ndarray:
    """Return each resource's highest load, as a share of the capacity. The largest task goes first,
    to the processor that stays emptiest. Then an overloaded one exchanges tasks while that
    helps."""
    shares = shares[np.argsort(-shares.max(axis=1, initial=0), kind="stable")]
    loads, where = np.zeros((processors, shares.shape[1])), np.empty(len(shares), np.int64)
    for task, share in enumerate(shares):
        where[task] = (loads + share).max(axis=1).argmin()
        loads[where[task]] += share
    # An empty task on each processor makes a plain move one more exchange.
    shares, where = np.vstack([shares, 0 * loads]), np.append(where, np.arange(processors))
    for _ in range(min(_MOST_EXCHANGES, _MOST_EXCHANGED_CELLS // (_TASKS_TRIED * shares.size))):
        fullest = loads.max(axis=1).argmax()
        if loads[fullest].max() <= 1:
            break
        own = np.flatnonzero(where[:-processors] == fullest)[:_TASKS_TRIED]
        shifts = shares[own, None] - shares
        peaks = np.maximum(loads[fullest] - shifts, loads[where] + shifts).max(axis=2)
        row, other = np.unravel_index(peaks.argmin(), peaks.shape)
        if peaks[row, other] >= loads[fullest].max() - 1e-12:
            break
        loads[fullest] -= shifts[row, other]
        loads[where[other]] += shifts[row, other]
        where[own[row]] = where[other]
        where[other] = fullest if other < len(where) - processors else where[other]
    return loads.max(axis=0)
