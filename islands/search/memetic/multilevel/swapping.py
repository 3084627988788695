"""Annealing by swaps, for processors that hold so few tasks that no single one can come or go.

A task tries the processor of one of its neighbours, or one near that. It moves there if it fits,
and otherwise changes places with one of the tasks there. So no processor is ever overloaded
further.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel
from islands.compiled.rng import below, draw_pair, exponential, scaled
from islands.problem.room import free_room, use_room
from islands.search.memetic.multilevel.graph import LINKS_A_STEP, Layer, home_count, move_change
from islands.search.memetic.multilevel.machine import Distances, bottleneck
from islands.search.memetic.task_sets import Rings, enter, leave, new_rings, turn

_NOBODY = -1
_SCHEDULE = record_type(rng="u8", sweeps="i8", temperature="f8", cooling="f8")


class Swapper(NamedTuple):
    where: np.ndarray
    rings: Rings
    free: np.ndarray  # by processor and resource; negative where it is overloaded
    distances: Distances
    schedule: Any


def new_swapper(graph: Layer, distances: Distances, where: np.ndarray, seed: int) -> Swapper:
    schedule = np.zeros(1, _SCHEDULE)[0]
    free = free_room(graph.capacities, graph.demands, where)
    schedule["rng"] = seed
    return Swapper(where.astype(np.uint16), new_rings(where, len(free)), free, distances, schedule)


def anneal_by_swaps(
    graph: Layer, swapper: Swapper, sweeps: int, hot: float, cold: float
) -> Iterator[None]:
    schedule = swapper.schedule
    schedule["sweeps"] = sweeps
    schedule["temperature"] = hot
    schedule["cooling"] = (cold / hot) ** (1 / max(sweeps - 1, 1))
    while swap_for_a_while(graph, swapper):
        yield


@kernel
def swap_for_a_while(graph: Layer, swapper: Swapper) -> bool:
    schedule = swapper.schedule
    work = 0
    while schedule.sweeps and work < LINKS_A_STEP:
        for task in range(len(swapper.where)):
            _offer_a_move(graph, swapper, task)
        work += 2 * len(graph.neighbour) + 4 * len(swapper.where)
        schedule.sweeps -= 1
        schedule.temperature *= schedule.cooling
    return schedule.sweeps > 0


@inline
def _offer_a_move(graph: Layer, swapper: Swapper, task: int) -> None:
    where = swapper.where
    schedule = swapper.schedule
    chance, choice = draw_pair(schedule)
    here = int64(where[task])
    there = _proposal(graph, swapper, task, choice)
    if here == there:
        return
    other = _NOBODY
    # Half the time it swaps although it would fit.
    if swapper.rings.counts[there] and (
        below(schedule, 2) or not _has_room(graph, swapper, task, _NOBODY, there)
    ):
        other = turn(swapper.rings, there)
        if not _has_room(graph, swapper, other, task, here):
            return
    if not _has_room(graph, swapper, task, other, there):
        return
    change = move_change(graph, where, task, there)
    if other != _NOBODY:
        # The other task's move must see this one where it is going.
        where[task] = there
        change += move_change(graph, where, other, here)
        where[task] = here
    heat = bottleneck(swapper.distances.bottlenecks, here, there)
    if change <= schedule.temperature * heat * exponential(chance):
        _move(graph, swapper, task, there)
        if other != _NOBODY:
            _move(graph, swapper, other, here)


@inline
def _proposal(graph: Layer, swapper: Swapper, task: int, draw: int) -> int:
    """Propose a neighbour's processor or one near that; sometimes a home, or any processor."""
    first = int64(graph.first_link[task])
    nearby = swapper.distances.nearby
    count = int64(graph.first_link[task + 1]) - first
    homes = home_count(graph, task)
    if homes and below(swapper.schedule, 4) == 0:
        return int64(graph.home[int64(graph.first_home[task]) + scaled(draw, homes)])
    if count == 0 or (graph.row_of[task] and below(swapper.schedule, 4) == 0):
        return scaled(draw, len(swapper.free))
    beside = int64(swapper.where[graph.neighbour[unsigned(first + scaled(draw, count))]])
    if (beside != swapper.where[task] and draw % 2) or not nearby.shape[1]:
        return beside
    return int64(nearby[beside, below(swapper.schedule, nearby.shape[1])])


@inline
def _has_room(graph: Layer, swapper: Swapper, coming: int, going: int, k: int) -> bool:
    has_room = True
    for resource in range(swapper.free.shape[1]):
        more = graph.demands[coming, resource]
        if going != _NOBODY:
            more -= graph.demands[going, resource]
        has_room &= more <= max(swapper.free[k, resource], 0)
    return has_room


@inline
def _move(graph: Layer, swapper: Swapper, task: int, there: int) -> None:
    here = int64(swapper.where[task])
    use_room(swapper.free, graph.demands, task, here, -1)
    use_room(swapper.free, graph.demands, task, there, 1)
    leave(swapper.rings, here, task)
    enter(swapper.rings, there, task)
    swapper.where[task] = there
