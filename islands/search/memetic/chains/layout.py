"""A problem laid out for ejection chains: every capacity, tally and load is a bin with a limit."""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen, record_type
from islands.problem.counting import (
    UNLIMITED,
    Counting,
    PeakCounting,
    counting_of,
    peak_counting_of,
)
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rows import kinds_by, picked
from islands.problem.tallies import NOWHERE, Shape, Tally
from islands.search.costs import allowed_rows
from islands.search.exact.multipliers import room_multipliers, sampled_tasks
from islands.search.exact.peak_bound import processor_weights
from islands.search.layouts import layout_of
from islands.search.memetic.ruin.layout import Layout, cheapest_columns, lay_out_tasks
from islands.search.memetic.tuning import ChainTuning, Tuning

# A bin costs `weight` for each unit over its limit, `curvature` times the square of its total, and
# `charge` if that is above 0. It earns `credit` for each unit under the limit. The weight is never
# below the `multiplier`. A task that is ejected from a processor relieves its `is_local` bins.
BIN = record_type(
    total="i8",
    limit="i8",
    charge="i8",
    weight="f8",
    multiplier="f8",
    curvature="f8",
    credit="f8",
    size="f8",  # a typical amount
    is_local="?",
)
# The last two bins count the broken rules of placements and links, and the total.
BROKEN = -2
TOTAL = -1
_CELLS_AT_ONCE = 2**16
# The number of processors, cheapest at the multipliers, that a task tries first. More find rarer
# chains, and fewer in a second.
_LISTED = 3
# While a peak is lowered, any load costs this share of what overload does, and the total counts
# with this weight. More of the first keeps more room free, and more of the second keeps the total
# lower; both hinder the last steps down.
_LOAD_PULL = 0.02
_TOTAL_PULL = 0.02


class ChainLayout(NamedTuple):
    tasks: Layout  # of which the costs and the rules on links are used
    tuning: ChainTuning
    counting: Counting  # of the capacities, the tallies, and last the peak's loads
    peak: PeakCounting
    first_load: int  # the bin of the first processor's load; those before it hold rules
    homes: np.ndarray  # where each task is exempt from a tally, or NOWHERE


class Aim(NamedTuple):
    """What a search minimises, in units in which a typical choice matters about 1."""

    total_weight: float
    bins: np.ndarray
    places: np.ndarray  # each task's cheapest processors at the multipliers
    counts: np.ndarray  # how many of those are cheaper than its most expensive one
    least: np.ndarray  # what it costs on the first two


def lay_out_chains(problem: SearchProblem, tuning: Tuning) -> ChainLayout:
    counting = counting_of(_tallies(problem), problem.tasks)
    homes = np.full(problem.tasks, NOWHERE)
    for tally in problem.tallies:
        np.maximum.at(homes, tally.tasks, tally.exempt)
    return ChainLayout(
        tasks=layout_of(problem, lay_out_tasks, tuning.ruin),
        tuning=tuning.chains,
        counting=counting,
        peak=peak_counting_of(problem),
        first_load=len(counting.limits) - (len(problem.peak.divisors) if problem.peak else 0),
        homes=frozen(homes, np.int64),
    )


def _tallies(problem: SearchProblem) -> list[Tally]:
    """List the capacities that can bind, the tallies, and the peak's loads: never none at all."""
    tasks = np.arange(problem.tasks)
    processors = np.arange(problem.processors)
    exempt = np.full(problem.tasks, NOWHERE)
    tallies = [
        Tally("room", Shape.LIMIT, processors, room, tasks=tasks, amounts=demands, exempt=exempt)
        for demands, room in zip(problem.demands.T, problem.capacities.T, strict=True)
        if demands.sum() > room.min()
    ]
    tallies += [each.combined() for each in problem.tallies]
    if problem.peak:
        tallies += [each.tally for each in problem.peak.by_resource]
    if tallies:
        return tallies
    none = tasks[:0]
    room = np.zeros_like(processors)
    return [Tally("room", Shape.LIMIT, processors, room, tasks=none, amounts=none, exempt=none)]


def aim_at_the_total(problem: SearchProblem) -> Aim:
    """Aim at the least total. Under a peak, the loads' limits are yet to be set."""
    bins = _plain_bins(problem)
    typical = _typical_cost(problem)
    rooms = _rooms(problem)
    if rooms and not problem.peak:
        tasks = sampled_tasks(problem.tasks, problem.processors * len(rooms))
        amounts = np.array([each.table(tasks) for each in rooms.values()], float)
        sampled_share = len(tasks) / problem.tasks
        limits = np.array([each.values for each in rooms.values()]) * sampled_share
        found = room_multipliers(_costs(problem, tasks), amounts, limits) / typical
        for first, multipliers in zip(rooms, found, strict=True):
            bins["multiplier"][first : first + problem.processors] = multipliers
    return _aim(problem, 1 / typical, bins, load_pull=0)


def aim_at_the_peak(problem: SearchProblem) -> Aim:
    """Aim at the least overload above a height, which is yet to be set."""
    peak = problem.peak
    assert peak is not None
    bins = _plain_bins(problem)
    by_resource = bins[BROKEN - len(peak.divisors) : BROKEN].reshape(-1, problem.processors)
    for loads, each in zip(by_resource, peak.by_resource, strict=True):
        weights = processor_weights(problem, each)
        divisors = each.divisors
        weights = weights + 1e-3 * weights.mean()
        loads["multiplier"] = weights / weights.mean() / loads["size"]
        # The curvature keeps loads even, and at a typical load makes a unit cost the pull.
        room = np.minimum(divisors, divisors.max(where=divisors < np.inf, initial=1))
        typical = loads["size"] * max(problem.tasks / problem.processors, 1) * room / room.mean()
        loads["curvature"] = _LOAD_PULL * loads["multiplier"] / (2 * typical.clip(1))
    return _aim(problem, _TOTAL_PULL / _typical_cost(problem), bins, _LOAD_PULL)


def _plain_bins(problem: SearchProblem) -> np.ndarray:
    tallies = _tallies(problem)
    counts = [len(each.values) for each in tallies]
    bins = np.zeros(sum(counts) + 2, BIN)
    of_tallies = bins[:BROKEN]
    values = np.concatenate([each.values for each in tallies])
    shapes = np.repeat([each.shape for each in tallies], counts)
    of_tallies["limit"] = np.where(shapes == Shape.LIMIT, values, UNLIMITED)
    of_tallies["charge"] = np.where(shapes == Shape.CHARGE, values, 0)
    of_tallies["total"] = np.where(shapes == Shape.MAXIMUM, values, 0)
    of_tallies["size"] = np.repeat([_typical_amount(problem, each) for each in tallies], counts)
    of_tallies["is_local"] = np.repeat([_is_local(each) for each in tallies], counts)
    bins["size"][BROKEN] = 1
    bins["size"][TOTAL] = _typical_cost(problem)
    bins["limit"][TOTAL] = UNLIMITED if problem.cost_limit is None else problem.cost_limit - 1
    return bins


def _is_local(tally: Tally) -> bool:
    return tally.shape is not Shape.CHARGE and tally.bins_in_a_set == len(tally.bin_of)


def _rooms(problem: SearchProblem) -> dict[int, Tally]:
    """Find the tallies with a bin for each processor and an entry for each task, by first bin."""
    rooms = {}
    first = 0
    for tally in _tallies(problem):
        is_by_processor = _is_local(tally) and tally.set_of is None
        if is_by_processor and np.array_equal(tally.tasks, range(problem.tasks)):
            rooms[first] = tally
        first += len(tally.values)
    return rooms


def _costs(problem: SearchProblem, tasks: np.ndarray) -> np.ndarray:
    """Return some tasks' execution costs, which are infinite where they are forbidden."""
    rows = problem.row_of[tasks]
    return np.where(
        picked(layout_of(problem, allowed_rows), rows), picked(problem.execution, rows), np.inf
    )


def _typical_amount(problem: SearchProblem, tally: Tally) -> float:
    """Return the mean of what a task adds where that is least, with its links if they count."""
    total = np.abs(tally.amounts).sum(dtype=float)
    if not total and tally.extras is not None:
        total = float(tally.extras.mean()) * len(tally.tasks)
    peak = problem.peak
    if tally.shape is Shape.MAXIMUM and peak and len(peak.pairs):
        total += float(np.abs(peak.weights) @ np.abs(peak.tables).mean(axis=(1, 2))[peak.table_of])
    return max(total / max(len(tally.tasks), 1), 1)


def _typical_cost(problem: SearchProblem) -> float:
    """Return the median of what a choice of processor can lose."""
    costs = _costs(problem, sampled_tasks(problem.tasks, problem.processors))
    above = (costs - costs.min(axis=1, keepdims=True)).ravel()
    links = np.abs(problem.weights) * np.abs(problem.tables).mean(axis=(1, 2))[problem.table_of]
    losses = above[above < np.inf], links, problem.processor_charges
    medians = [float(np.median(each[each > 0])) for each in losses if (each > 0).any()]
    return max([1, *medians])


def _aim(problem: SearchProblem, total_weight: float, bins: np.ndarray, load_pull: float) -> Aim:
    rooms = [
        (tally, bins["multiplier"][first : first + problem.processors] * (1 + load_pull))
        for first, tally in _rooms(problem).items()
    ]
    # Only tasks that are unlike in their costs, or have amounts by processor, need a list each.
    amounts_vary = any(tally.extras is not None for tally, _ in rooms)
    tasks, kind_of = kinds_by(np.arange(problem.tasks) if amounts_vary else problem.row_of)
    width = min(_LISTED, problem.processors)
    chunks = []
    for chunk in np.array_split(tasks, len(tasks) * problem.processors // _CELLS_AT_ONCE + 1):
        costs = (_costs(problem, chunk) * total_weight).clip(max=1e200)
        if amounts_vary:
            for tally, multipliers in rooms:
                costs += tally.table(chunk) * multipliers
        places = cheapest_columns(costs, width)
        least = np.take_along_axis(costs, places, axis=1)
        counts = (least < costs.max(axis=1, keepdims=True)).sum(axis=1)
        chunks.append((places, counts, least[:, [0, min(width - 1, 1)]]))
    places, counts, least = (np.concatenate(each)[kind_of] for each in zip(*chunks, strict=True))
    if not amounts_vary:
        for tally, multipliers in rooms:
            least += tally.amounts[:, None] * multipliers.min()
    return Aim(
        total_weight=float(total_weight),
        bins=bins,
        places=frozen(places, np.uint16),
        counts=frozen(counts, np.int64),
        least=frozen(least, np.float64),
    )
