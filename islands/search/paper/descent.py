"""Descent: each task of a child in turn makes its best move, until none gains."""

import numpy as np

from islands.compiled.intrinsics import clock_ns, int64, unsigned
from islands.compiled.jit import inline, subroutine
from islands.problem.counting import (
    Counting,
    PeakCounting,
    amount_at,
    count_peak_loads,
    count_task,
    height_of,
    link_load,
)
from islands.problem.model import OVERLOADED
from islands.search.costs import Costs
from islands.search.paper.evaluation import move_to
from islands.search.paper.island import Island
from islands.search.placement import cell, move, shift_load
from islands.search.population.genome import set_gene

# A higher number spends less on reading the clock, and overruns a time limit by more.
_TASKS_BETWEEN_CLOCK_READS = 32


@subroutine
def descend(costs: Costs, island: Island, children: np.ndarray, end: int) -> None:
    """Let each task in turn make its best move, until none gains or the clock reaches `end`. Every
    move that is costed counts as an evaluation."""
    for born in range(len(children)):
        if clock_ns() >= end:
            break
        move_to(costs, island, children[born])
        charges = _count_all(island.counting, island)
        task = 0
        unmoved = 0
        while unmoved < costs.tasks:
            if task % _TASKS_BETWEEN_CLOCK_READS == 0 and clock_ns() >= end:
                break
            here = int64(island.placement.where[task])
            there = _best_place(costs, island, task, island.placement.totals.cost + charges)
            if there != here:
                move(costs, island.placement, task, there)
                charges += _count_move(island.counting, island, task, here, there)[0]
                set_gene(costs, children[born], task, there)
                unmoved = 0
            task = (task + 1) % costs.tasks
            unmoved = unmoved + 1
    move_to(costs, island, island.reference)


@inline
def _best_place(costs: Costs, island: Island, task: int, total: int) -> int:
    """Find the processor that lowers the overload most and, among those, the score. The
    peak's loads are left as if the task were there."""
    placement = island.placement
    here = int64(placement.where[task])
    best = here
    least_overload = 0
    best_change = 0
    lowest = _lift(island.counting, island, task, here)
    best_height = _height_with(island.counting, island, task, here, lowest)
    least_score = _score(island.counting, island.peak, best_height, total)
    for option in range(island.allowed.counts[task]):
        there = int64(island.allowed.processors[task, option])
        change, overload = _count_move(island.counting, island, task, here, there)
        change += placement.move_costs[cell(costs, task, there)]
        change -= placement.move_costs[cell(costs, task, here)]
        overload += shift_load(costs, placement.loads, task, here, there)
        # Take the trial move back.
        shift_load(costs, placement.loads, task, there, here)
        _count_move(island.counting, island, task, there, here)
        # Most moves would not gain even at the lowest height, and need no loads.
        may_gain = change < best_change or lowest < best_height
        if overload > least_overload or (overload == least_overload and not may_gain):
            continue
        height = _height_with(island.counting, island, task, there, lowest)
        score = _score(island.counting, island.peak, height, total + change)
        if overload < least_overload or score < least_score:
            best = there
            least_overload = overload
            best_change = change
            best_height = height
            least_score = score
    _put_down(island.counting, island, task, best)
    island.population.status.evaluations += island.allowed.counts[task] - 1
    return best


@inline
def _count_all(counting: Counting | None, island: Island) -> int:
    """Count the working assignment in the tallies and the peak, and return its charges."""
    charges = 0
    where = island.placement.where
    totals = island.scratch.totals
    if counting is not None:
        totals[:] = 0
        if len(totals):
            for task in range(len(where)):
                charges += count_task(counting, totals, task, int64(where[task]), 1)[0]
        if len(island.peak.held):
            count_peak_loads(island.peak, island.scratch.peak_loads, where)
    return charges


@inline
def _count_move(
    counting: Counting | None, island: Island, task: int, here: int, there: int
) -> tuple[int, int]:
    """Count a move in the tallies, and return the changes in charges and excess."""
    if counting is None:
        return 0, 0
    totals = island.scratch.totals
    if not len(totals):
        return 0, 0
    charged, excess = count_task(counting, totals, task, here, -1)
    more_charged, more_excess = count_task(counting, totals, task, there, 1)
    return charged + more_charged, excess + more_excess


@inline
def _score(counting: Counting | None, peak: PeakCounting, height: int, total: int) -> int:
    if counting is None or not len(peak.held):
        return total
    if total >= peak.total_limit:
        return OVERLOADED + min(total - peak.total_limit, OVERLOADED // 2)
    return height * peak.span + (total + peak.total_offset) // peak.total_divisor


@inline
def _lift(counting: Counting | None, island: Island, task: int, here: int) -> int:
    """Take a task off the peak's loads, and return a height that none of its places is below."""
    if counting is None or not len(island.peak.held):
        return 0
    _add_loads(island, task, here, -1)
    return _height(island) if island.only_adds else island.peak.floor


@inline
def _put_down(counting: Counting | None, island: Island, task: int, k: int) -> None:
    if counting is not None and len(island.peak.held):
        _add_loads(island, task, k, 1)


@inline
def _height_with(counting: Counting | None, island: Island, task: int, k: int, lowest: int) -> int:
    """Return the plan's height if a lifted task goes to k."""
    if counting is None or not len(island.peak.held):
        return 0
    reached = _add_loads(island, task, k, 1)
    height = max(lowest, reached) if island.only_adds else _height(island)
    _add_loads(island, task, k, -1)
    return height


@subroutine
def _height(island: Island) -> int:
    loads = island.scratch.peak_loads
    height = island.peak.floor
    for k in range(len(loads)):
        height = max(height, height_of(island.peak, loads[k], k))
    return height


@subroutine
def _add_loads(island: Island, task: int, k: int, sign: int) -> int:
    """Add a task on k to the peak's loads or, with a sign of -1, take it off. Returns the greatest
    height to which that has raised a load."""
    peak = island.peak
    counting = peak.counting
    loads = island.scratch.peak_loads
    height = peak.floor
    link_loads = 0
    for link in range(peak.first_link[task], peak.first_link[task + 1]):
        load, there = link_load(peak, link, k, island.placement.where)
        link_loads += load
        if there != k:
            loads[unsigned(there)] += sign * load
            if sign > 0:
                height = max(height, height_of(peak, loads[unsigned(there)], unsigned(there)))
    loads[k] += sign * link_loads
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = unsigned(k + counting.first_bin[entry])
        loads[at] += sign * amount_at(counting, entry, k)
        if sign > 0:
            height = max(height, height_of(peak, loads[at], at))
    return height
