"""Annealing the boundary between processors, with each move costed from the task's own links.

Capacities are kept by an augmented Lagrangian: a processor's resource has a multiplier, which
follows its overload from sweep to sweep, and rises with its load in between. So load can pass
through full processors. As the annealing ends that rise steepens into a wall.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel
from islands.compiled.rng import draw_pair, exponential, scaled
from islands.problem.room import count_room, use_room
from islands.search.memetic.multilevel.graph import (
    LINKS_A_STEP,
    Layer,
    home_count,
    move_change,
    size_of,
)
from islands.search.memetic.multilevel.machine import bottleneck

_SCHEDULE = record_type(
    rng="u8",
    sweeps="i8",  # that are left
    temperature="f8",
    heat="f8",  # added to a move's bottleneck, for the spread of the execution costs
    cooling="f8",
    stiffening="f8",
    jumps="?",  # whether every task may try any processor
    repairing="?",  # whether those on overloaded processors may, until there are none
    listed="i8",  # the length of the boundary, or -1 until it has been found
)
# The share of its rise with the load that a multiplier keeps after a sweep. More follows an
# overload sooner, and swings more.
_MULTIPLIER_STEP = 0.1


class Refinement(NamedTuple):
    where: np.ndarray
    bottlenecks: np.ndarray  # plus the schedule's `heat`: the factor of a move's temperature
    families: np.ndarray  # a task moves only between processors of one family
    multipliers: np.ndarray
    stiffness: np.ndarray  # of each resource: the rise of its multiplier for a unit of load
    free: np.ndarray
    most_free: np.ndarray  # of the first resource, above which no task may leave
    cut_links: np.ndarray  # of each task
    may_jump: np.ndarray  # whether it also tries processors that none of its neighbours is on
    boundary: np.ndarray  # the tasks that have a move to try
    is_listed: np.ndarray
    schedule: Any


def new_refinement(
    graph: Layer, where: np.ndarray, bottlenecks: np.ndarray, multipliers: np.ndarray, seed: int
) -> Refinement:
    schedule = np.zeros(1, _SCHEDULE)[0]
    count = size_of(graph)
    schedule["rng"] = seed
    return Refinement(
        where=where.astype(np.uint16),
        bottlenecks=bottlenecks,
        families=np.zeros(len(multipliers), np.int64),
        multipliers=multipliers,
        stiffness=np.zeros(multipliers.shape[1]),
        free=np.empty(multipliers.shape, np.int64),
        most_free=np.full(len(multipliers), 2**62),
        cut_links=np.empty(count, np.int32),
        may_jump=np.empty(count, bool),
        boundary=np.empty(2 * count + 1, np.uint32),
        is_listed=np.empty(count, bool),
        schedule=schedule,
    )


def refine_boundary(
    graph: Layer,
    refinement: Refinement,
    sweeps: int,
    temperatures: tuple[float, float],
    *,
    stiffening: float = 1.0,
    jumps: bool = False,
    repairing: bool = False,
) -> Iterator[None]:
    """Anneal from the first temperature to the second. The stiffness grows by the factor
    `stiffening` over all the sweeps. `_SCHEDULE` describes the other options."""
    schedule = refinement.schedule
    hot, cold = temperatures
    schedule["sweeps"] = sweeps
    schedule["temperature"] = hot
    schedule["listed"] = -1
    schedule["cooling"] = (cold / hot) ** (1 / max(sweeps - 1, 1))
    schedule["stiffening"] = stiffening ** (1 / max(sweeps, 1))
    schedule["jumps"] = jumps
    schedule["repairing"] = repairing
    while sweep_for_a_while(graph, refinement):
        yield


@kernel
def sweep_for_a_while(graph: Layer, refinement: Refinement) -> bool:
    schedule = refinement.schedule
    work = 0
    while work < LINKS_A_STEP:
        if schedule.listed < 0 or schedule.repairing:
            _find_boundary(graph, refinement)
            work += len(graph.neighbour)
        if schedule.sweeps == 0 or (schedule.repairing and not _is_any_overloaded(refinement)):
            return False
        work += _sweep(graph, refinement)
        schedule.sweeps -= 1
        schedule.temperature *= schedule.cooling
        _adapt_multipliers(refinement)
    return True


@inline
def _adapt_multipliers(refinement: Refinement) -> None:
    multipliers = refinement.multipliers
    for resource in range(len(refinement.stiffness)):
        refinement.stiffness[resource] *= refinement.schedule.stiffening
        step = _MULTIPLIER_STEP * refinement.stiffness[resource]
        for k in range(len(multipliers)):
            rise = step * -refinement.free[k, resource]
            multipliers[k, resource] = max(multipliers[k, resource] + rise, 0.0)


@inline
def _is_any_overloaded(refinement: Refinement) -> bool:
    least = 0
    for cell in range(refinement.free.size):
        least = min(least, refinement.free.flat[cell])
    return least < 0


@inline
def _find_boundary(graph: Layer, refinement: Refinement) -> None:
    where = refinement.where
    free = refinement.free
    schedule = refinement.schedule
    count_room(free, graph.capacities, graph.demands, where)
    listed = 0
    for task in range(len(where)):
        may_jump = schedule.jumps or graph.row_of[task] != 0
        if schedule.repairing:
            for resource in range(free.shape[1]):
                may_jump |= free[where[task], resource] < 0
        for n in range(graph.first_home[task], graph.first_home[task + 1]):
            may_jump |= graph.home[n] != where[task]
        cut = 0
        for link in range(graph.first_link[task], graph.first_link[task + 1]):
            cut += where[graph.neighbour[link]] != where[task]
            # A link that repels its tasks is a reason to leave.
            may_jump |= graph.weight[link] * graph.tables[graph.table[link], 0, -1] < 0
        may_jump |= graph.first_link[task] == graph.first_link[task + 1]
        refinement.cut_links[task] = cut
        refinement.may_jump[task] = may_jump
        refinement.is_listed[task] = cut > 0 or may_jump
        refinement.boundary[listed] = task
        listed += refinement.is_listed[task]
    schedule.listed = listed


@inline
def _sweep(graph: Layer, refinement: Refinement) -> int:
    """Offer each task on the boundary one move. Returns the work done."""
    schedule = refinement.schedule
    where = refinement.where
    boundary = refinement.boundary
    count = schedule.listed
    kept = 0
    work = 100
    for position in range(count):
        task = boundary[position]
        if refinement.cut_links[task] == 0 and not refinement.may_jump[task]:
            refinement.is_listed[task] = False
            continue
        boundary[unsigned(kept)] = task
        kept += 1
        chance, choice = draw_pair(schedule)
        here = where[task]
        there = _proposal(graph, refinement, task, choice)
        if here == there or not _may_move(graph, refinement, task, there):
            continue
        change = move_change(graph, where, task, there)
        work += int64(graph.first_link[task + 1]) - int64(graph.first_link[task])
        for resource in range(len(refinement.stiffness)):
            demand = graph.demands[task, resource]
            arriving = _load_cost(refinement, there, resource, demand)
            leaving = _load_cost(refinement, here, resource, -demand)
            change += arriving + leaving
        # The heat that moves a boundary would scatter the inside too, where tasks jump for their
        # own costs.
        is_inside = refinement.cut_links[task] == 0 and not schedule.jumps
        is_inside = is_inside and (graph.row_of[task] > 0 or home_count(graph, task) > 0)
        heat = schedule.heat + (0 if is_inside else bottleneck(refinement.bottlenecks, here, there))
        if change <= schedule.temperature * heat * exponential(chance):
            _move(graph, refinement, task, there)
    # The tasks that this sweep's moves have added to the boundary.
    for position in range(count, schedule.listed):
        boundary[unsigned(kept)] = boundary[position]
        kept += 1
    schedule.listed = kept
    return work + 4 * count


@inline
def _proposal(graph: Layer, refinement: Refinement, task: int, draw: int) -> Any:
    """Propose the processor across a cut link or, for a task that may jump, half the time any. One
    that jumps only for the sake of its homes tries those."""
    where = refinement.where
    cut = refinement.cut_links[task]
    if refinement.may_jump[task] and (cut == 0 or draw % 2):
        homes = home_count(graph, task)
        schedule = refinement.schedule
        if homes and not (graph.row_of[task] or schedule.jumps or schedule.repairing):
            return np.uint16(graph.home[int64(graph.first_home[task]) + scaled(draw, homes)])
        return np.uint16(scaled(draw, len(refinement.multipliers)))
    # Count down to the chosen cut link, without a branch that would be mispredicted.
    chosen = scaled(draw, cut)
    there = where[task]
    for link in range(graph.first_link[task], graph.first_link[task + 1]):
        other = where[graph.neighbour[link]]
        there = other if chosen >= 0 else there
        chosen -= other != where[task]
    return there


@inline
def _may_move(graph: Layer, refinement: Refinement, task: int, there: int) -> bool:
    """No boundary move could refill an emptied processor, and a repair only scatters tasks if it
    sends them far away to where there is no room."""
    free = refinement.free
    here = refinement.where[task]
    if refinement.families[here] != refinement.families[there]:
        return False
    if not free.shape[1]:
        return True
    allowed = free[here, 0] + graph.demands[task, 0] <= refinement.most_free[here]
    if refinement.schedule.repairing and refinement.may_jump[task] and not graph.row_of[task]:
        adjacent = False
        fits = True
        for link in range(graph.first_link[task], graph.first_link[task + 1]):
            adjacent |= refinement.where[graph.neighbour[link]] == there
        for resource in range(free.shape[1]):
            left = free[there, resource] - graph.demands[task, resource]
            fits &= left >= min(free[here, resource] + 1, 0)
        allowed &= adjacent or fits
    return allowed


@inline
def _load_cost(refinement: Refinement, k: int, resource: int, change: int) -> float:
    """Return the area under the multiplier as the load changes. The multiplier is never
    negative."""
    stiffness = refinement.stiffness[resource]
    multiplier = refinement.multipliers[k, resource] - stiffness * refinement.free[k, resource]
    before = max(multiplier, 0.0)
    after = max(multiplier + stiffness * change, 0.0)
    return (after - before) * (after + before) * (0.5 / stiffness)


@inline
def _move(graph: Layer, refinement: Refinement, task: int, there: int) -> None:
    where = refinement.where
    cut_links = refinement.cut_links
    schedule = refinement.schedule
    here = where[task]
    where[task] = there
    use_room(refinement.free, graph.demands, int64(task), int64(here), -1)
    use_room(refinement.free, graph.demands, int64(task), int64(there), 1)
    for link in range(graph.first_link[task], graph.first_link[task + 1]):
        other = graph.neighbour[link]
        change = int64(where[other] == here) - int64(where[other] == there)
        cut_links[other] += change
        cut_links[task] += change
        if not refinement.is_listed[other]:
            refinement.is_listed[other] = True
            refinement.boundary[schedule.listed] = other
            schedule.listed += 1
