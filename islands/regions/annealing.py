"""Simulated annealing within one region, at a temperature that all regions share.

A round is short, so it must cost little more than its moves. The region's tasks and links are
copied side by side, which also keeps them in the processor's cache. A link that leaves the region
under a flat table is cut whatever happens, and is left out. No move breaks a rule: a task that does
not fit changes places with another, and so does one that must keep apart from a task there.

An island may split its region into subregions. They take turns on one plan, so each sees the
others' moves, and needs no share of the room.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import clock_ns, int64, prefetch, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, exponential, scaled
from islands.problem.counting import count_task
from islands.problem.room import fits, use_room
from islands.regions.layout import RegionLayout
from islands.regions.partition import ProcessorClusters, join_processors
from islands.search.memetic.task_sets import Rings, enter, leave, turn

# The numbers of its cheapest processors in the region, and of swap partners, that a task tries.
# More find rarer moves, and make fewer sweeps.
_FAVOURITES = 4
_PARTNERS = 2
# One in this number of proposals is for a processor next to a neighbour's, where a task may run
# more cheaply than beside the neighbour. Fewer find that sooner, and leave less to the other kinds.
_NEAR_ODDS = 4
# A task's numbers are fetched from memory this number of tasks before their turn. More hides a
# longer wait, and may lose them from the cache again.
_AHEAD = 4
_NOBODY = -1
_ROUND = record_type(
    rng="u8",
    temperature="f8",
    allowed_rise="f8",  # in cost, as drawn for the move in hand
    tasks="i8",
    processors="i8",
    # Over all the subregions of a round, as in an `Outcome`.
    work="i8",
    sweeps="i8",
    sweeping_ns="i8",
    climbing="f8",
    mean_rise="f8",
    # Of the moves that would raise the cost: how many were tried, and their rise in all, and that
    # of those that were made.
    uphill="i8",
    rise="f8",
    climbed="f8",
)
_TASK = record_type(
    number="u4",  # in the whole problem
    row="u4",
    # Its links within the region come first, and then those that leave it.
    first="u4",
    leaving="u4",
    end="u4",
    favourites=("u2", _FAVOURITES),
    favourite_count="i8",
    most_gain="i8",  # the most that its links could gain by any move
)


class Region(NamedTuple):
    """A workspace that can hold any region of a problem. In `neighbour`, a task outside the region
    has the number N plus its processor, so that `where` gives that processor too."""

    tasks: np.ndarray
    where: np.ndarray
    # For each task: one for each cut link, and one more if any other kind of move may gain.
    proposals: np.ndarray
    demands: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray  # times the cut cost, if all tables are flat
    table: np.ndarray
    number_of: np.ndarray  # in the region, for each task of the whole; -1 outside
    processors: np.ndarray
    is_inside: np.ndarray
    free: np.ndarray
    rings: Rings
    totals: np.ndarray  # of the tallies' bins, with the other regions' slack as if used
    round: Any


def new_region(layout: RegionLayout) -> Region:
    costs = layout.costs
    processors, resources = layout.capacities.shape
    tasks = costs.tasks
    links = len(costs.neighbour)
    return Region(
        tasks=np.zeros(tasks, _TASK),
        where=np.append(np.zeros(tasks), np.arange(processors)).astype(np.uint16),
        proposals=np.zeros(tasks, np.int32),
        demands=np.zeros((tasks, resources), np.int64),
        neighbour=np.zeros(links, np.uint32),
        weight=np.zeros(links, np.int64),
        table=np.zeros(links, np.uint32),
        number_of=np.full(tasks, -1, np.int32),
        processors=np.zeros(processors, np.uint16),
        is_inside=np.zeros(processors, bool),
        free=np.zeros((processors, resources), np.int64),
        rings=Rings(*(np.zeros(n, np.int32) for n in (processors, processors, tasks, tasks))),
        totals=np.zeros(len(layout.counting.limits), np.int64),
        round=np.zeros(1, _ROUND)[0],
    )


@subroutine
def _anneal_listed(
    layout: RegionLayout, region: Region, plan: np.ndarray, work: int, until: int
) -> None:
    """Anneal the listed tasks of a plan among the listed processors, until the round's work or the
    clock reaches these limits."""
    status = region.round
    links = 0
    last = status.tasks - 1
    for task in range(status.tasks):
        _prefetch_task(layout, int64(region.tasks[min(task + _AHEAD, last)].number))
        links = _copy_task(layout, region, plan, task, links)
    copied_at = clock_ns()
    sweeps = 0
    status.uphill = 0
    status.rise = 0.0
    status.climbed = 0.0
    while status.tasks and status.processors > 1:
        for task in range(status.tasks):
            if len(layout.costs.execution) > 1:
                _prefetch_costs(layout, region, min(task + _AHEAD, last))
            if region.proposals[task]:
                _try_move(layout, region, task)
        sweeps += 1
        status.work += 100 + status.tasks
        if status.work >= work or clock_ns() >= until:
            break
    status.sweeps += sweeps
    status.sweeping_ns += clock_ns() - copied_at
    status.climbing += status.climbed / max(sweeps, 1)
    if status.uphill:
        status.mean_rise = min(status.mean_rise, status.rise / status.uphill)
    for task in range(status.tasks):
        number = region.tasks[task].number
        plan[number] = region.where[task]
        region.number_of[number] = -1


@inline
def _prefetch_task(layout: RegionLayout, number: int) -> None:
    costs = layout.costs
    first = int64(costs.first_link[number])
    prefetch(costs.neighbour, first)
    prefetch(costs.weight, first)
    prefetch(costs.table, first)
    prefetch(layout.demands, number * layout.demands.shape[1])
    prefetch(layout.favourites, int64(costs.row_of[number]) * layout.favourites.shape[1])


@inline
def _prefetch_costs(layout: RegionLayout, region: Region, task: int) -> None:
    execution = layout.costs.execution
    own = region.tasks[task]
    row = int64(own.row) * execution.shape[1]
    prefetch(execution, row + int64(region.where[task]))
    for position in range(_FAVOURITES):
        prefetch(execution, row + int64(own.favourites[position]))


@inline
def _copy_task(layout: RegionLayout, region: Region, plan: np.ndarray, task: int, at: int) -> int:
    """Copy a task, with its links from position `at` on, and return where they end."""
    costs = layout.costs
    own = region.tasks[task]
    number = int64(own.number)
    here = plan[number]
    region.where[task] = here
    own.row = costs.row_of[number]
    own.first = at
    own.most_gain = 0
    for resource in range(region.free.shape[1]):
        region.demands[task, resource] = layout.demands[number, resource]
    enter(region.rings, int64(here), task)
    first = costs.first_link[number]
    end = costs.first_link[number + 1]
    cut_links = 0
    leaving = 0
    for link in range(first, end):
        other = costs.neighbour[link]
        if region.number_of[other] >= 0:
            _copy_link(layout, region, task, link, region.number_of[other], at)
            cut_links += plan[other] != here
            at += 1
        else:
            leaving += 1
    own.leaving = at
    for link in range(first, end if leaving else first):
        other = costs.neighbour[link]
        there = plan[other]
        matters = region.is_inside[there] or not layout.is_flat[costs.table[link]]
        if matters and region.number_of[other] < 0:
            _copy_link(layout, region, task, link, len(plan) + int64(there), at)
            at += 1
    own.end = at
    _copy_favourites(layout, region, task)
    has_other_moves = own.row > 0 or own.first == own.leaving or own.leaving < own.end
    region.proposals[task] = cut_links + has_other_moves
    region.round.work += 30 + 8 * (int64(end) - int64(first))
    return at


@inline
def _copy_favourites(layout: RegionLayout, region: Region, task: int) -> None:
    own = region.tasks[task]
    own.favourite_count = 0
    if not own.row:  # the task costs the same everywhere
        return
    for k in layout.favourites[own.row]:
        if region.is_inside[k]:
            own.favourites[own.favourite_count] = k
            own.favourite_count += 1
            if own.favourite_count == _FAVOURITES:
                break


@inline
def _copy_link(
    layout: RegionLayout, region: Region, task: int, link: int, other: int, at: int
) -> None:
    weight = layout.costs.weight[link]
    table = layout.costs.table[link]
    region.neighbour[unsigned(at)] = other
    region.table[unsigned(at)] = table
    region.weight[unsigned(at)] = (
        weight * layout.cut_costs[table] if layout.are_all_flat else weight
    )
    region.tasks[task].most_gain += abs(weight) * layout.spans[table]


@inline
def _try_move(layout: RegionLayout, region: Region, task: int) -> None:
    status = region.round
    own = region.tasks[task]
    here = int64(region.where[task])
    chance, choice = draw_pair(status)
    there = _proposal(layout, region, task, choice)
    status.work += 10
    if there == here:
        return
    status.allowed_rise = status.temperature * exponential(chance)
    execution = layout.costs.execution[own.row]
    change = execution[unsigned(there)] - execution[unsigned(here)]
    if change - own.most_gain > status.allowed_rise:
        return
    change += _link_change(layout, region, task, there)
    if change > layout.costs.ceiling:
        _try_swap_with_rival(layout, region, task, there)
    elif fits(region.free, region.demands, task, there):
        if _accepts(layout, region, task, _NOBODY, there, change):
            _move(region, task, there)
    elif change <= status.allowed_rise and region.rings.counts[there]:
        _try_swap(layout, region, task, there, change)


@inline
def _proposal(layout: RegionLayout, region: Region, task: int, draw: int) -> int:
    """Propose a processor that is next to a neighbour's, or across a cut link, or one of the task's
    cheapest, or any. To save random numbers, each choice reads other bits of the draw."""
    own = region.tasks[task]
    where = region.where
    has_nearby = own.row > 0 and layout.nearby.shape[1] > 0 and own.first < own.end
    if has_nearby and (draw >> 11) % _NEAR_ODDS == 0:
        link = own.first + below(region.round, int64(own.end) - int64(own.first))
        beside = where[region.neighbour[link]]
        near = layout.nearby[beside, scaled(draw, layout.nearest_counts[beside])]
        if region.is_inside[near]:
            return int64(near)
    here = where[task]
    chosen = scaled(draw, region.proposals[task])
    there = here
    # Count down to the chosen cut link, without a branch for speed.
    for link in range(own.first, own.leaving):
        other = where[region.neighbour[link]]
        there = other if chosen >= 0 else there
        chosen -= other != here
    region.round.work += int64(own.leaving) - int64(own.first)
    if chosen < 0:
        return int64(there)
    if own.leaving < own.end and draw % 4 == 1:
        link = own.leaving + below(region.round, int64(own.end) - int64(own.leaving))
        if region.is_inside[where[region.neighbour[link]]]:
            return int64(where[region.neighbour[link]])
    if own.favourite_count and draw % 8:
        byte = (draw >> 3) & 255
        return int64(own.favourites[(byte * own.favourite_count) >> 8])
    return int64(region.processors[below(region.round, region.round.processors)])


@inline
def _link_change(layout: RegionLayout, region: Region, task: int, there: int) -> int:
    own = region.tasks[task]
    where = region.where
    change = 0
    here = where[task]
    tables = layout.costs.tables
    if layout.are_all_flat:
        for link in range(own.first, own.end):
            other = where[region.neighbour[link]]
            change += region.weight[link] * (int64(other == here) - int64(other == there))
    else:
        for link in range(own.first, own.end):
            other = where[region.neighbour[link]]
            table = region.table[link]
            difference = tables[table, unsigned(there), other] - tables[table, here, other]
            change += region.weight[link] * difference
    region.round.work += 20 + 2 * (int64(own.end) - int64(own.first))
    return change


@subroutine
def _try_swap(layout: RegionLayout, region: Region, task: int, there: int, change: int) -> None:
    """Find room on `there` by sending one of its tasks the other way."""
    for _ in range(_PARTNERS):
        other = turn(region.rings, there)
        if _have_room(region, task, other) and _swap_if_accepted(
            layout, region, task, other, change
        ):
            return


@subroutine
def _try_swap_with_rival(layout: RegionLayout, region: Region, task: int, there: int) -> None:
    """Change places with a task that keeps this one away from `there`. Where a group has as many
    tasks as there are zones, none of them can move alone."""
    costs = layout.costs
    own = region.tasks[task]
    where = region.where
    for link in range(own.first, own.leaving):
        rival = int64(region.neighbour[link])
        if costs.tables[region.table[link], there, where[rival]] > costs.ceiling:
            place = int64(where[rival])
            execution = costs.execution[own.row]
            is_allowed = execution[place] <= costs.ceiling and place != where[task]
            if is_allowed and _have_room(region, task, rival):
                change = execution[place] - execution[where[task]]
                change += _link_change(layout, region, task, place)
                _swap_if_accepted(layout, region, task, rival, change)
            return


@inline
def _have_room(region: Region, task: int, other: int) -> bool:
    """Tell whether each of two tasks fits in the other's place."""
    free = region.free
    here = region.where[task]
    there = region.where[other]
    is_room = True
    for resource in range(free.shape[1]):
        gain = region.demands[task, resource] - region.demands[other, resource]
        is_room &= -free[here, resource] <= gain <= free[there, resource]
    region.round.work += 10
    return is_room


@subroutine
def _swap_if_accepted(
    layout: RegionLayout, region: Region, task: int, other: int, change: int
) -> bool:
    """Swap two tasks if that is accepted, given the change that the first one's move would make."""
    where = region.where
    execution = layout.costs.execution[region.tasks[other].row]
    here = int64(where[task])
    there = int64(where[other])
    where[task] = there
    change += execution[here] - execution[there] + _link_change(layout, region, other, here)
    where[task] = here
    if not _accepts(layout, region, task, other, there, change):
        return False
    _move(region, task, there)
    _move(region, other, here)
    return True


@inline
def _accepts(
    layout: RegionLayout, region: Region, task: int, other: int, there: int, change: int
) -> bool:
    """Judge a move, or a swap with `other`. If it is to be made, the tallies have counted it."""
    status = region.round
    rise = float(change)
    here = int64(region.where[task])
    if change > layout.costs.ceiling:
        return False
    if len(region.totals):
        rise += _count(layout, region, task, other, here, there)
        if rise > status.allowed_rise:
            _count(layout, region, task, other, there, here)
    if 0 < rise < np.inf:
        status.uphill += 1
        status.rise += rise
        status.climbed += rise if rise <= status.allowed_rise else 0.0
    return rise <= status.allowed_rise


@subroutine
def _count(
    layout: RegionLayout, region: Region, task: int, other: int, here: int, there: int
) -> float:
    """Count a move or a swap. Returns its charges, which are infinite past a limit."""
    charges, excess = _count_move(layout, region, task, here, there)
    if other != _NOBODY:
        other_charges, other_excess = _count_move(layout, region, other, there, here)
        charges += other_charges
        excess += other_excess
    region.round.work += 30
    return np.inf if excess > 0 else float(charges)


@inline
def _count_move(
    layout: RegionLayout, region: Region, task: int, here: int, there: int
) -> tuple[int, int]:
    number = int64(region.tasks[task].number)
    charges_here, excess_here = count_task(layout.counting, region.totals, number, here, -1)
    charges_there, excess_there = count_task(layout.counting, region.totals, number, there, 1)
    return charges_here + charges_there, excess_here + excess_there


@subroutine
def _move(region: Region, task: int, there: int) -> None:
    own = region.tasks[task]
    where = region.where
    here = int64(region.where[task])
    where[task] = there
    use_room(region.free, region.demands, task, here, -1)
    use_room(region.free, region.demands, task, there, 1)
    leave(region.rings, here, task)
    enter(region.rings, there, task)
    for link in range(own.first, own.leaving):
        other = region.neighbour[link]
        change = int64(where[other] == here) - int64(where[other] == there)
        region.proposals[other] += change
        region.proposals[task] += change
    region.round.work += 40 + 2 * (int64(own.leaving) - int64(own.first))


class RegionSchedule(NamedTuple):
    subregions: int
    splits: int  # how often the region is split into them anew
    # For all turns together.
    work: int
    until: int  # on the clock


@kernel
def anneal_region(
    layout: RegionLayout,
    region: Region,
    plan: np.ndarray,
    tasks: np.ndarray,
    clusters: ProcessorClusters,
    schedule: RegionSchedule,
) -> None:
    """Anneal these tasks of a plan among the clusters' processors. The region's `free` and `totals`
    must be set."""
    status = region.round
    began = clock_ns()
    turns = schedule.splits * schedule.subregions
    status.work = 0
    status.sweeps = 0
    status.sweeping_ns = 0
    status.climbing = 0.0
    status.mean_rise = np.inf
    size = (len(clusters.processors) + schedule.subregions - 1) // schedule.subregions
    if not len(tasks):
        return
    for number in range(turns):
        subregion = number % schedule.subregions
        if subregion == 0:
            join_processors(layout, plan, tasks, clusters, size)
        _list_subregion(region, plan, tasks, clusters.region_of, subregion)
        until = began + (schedule.until - began) // turns * (number + 1)
        _anneal_listed(layout, region, plan, schedule.work // turns * (number + 1), until)


@inline
def _list_subregion(
    region: Region, plan: np.ndarray, tasks: np.ndarray, region_of: np.ndarray, subregion: int
) -> None:
    """List a subregion's processors and tasks. To save a branch, every one is written to the end
    of its list, which only grows if it belongs there."""
    processors = 0
    count = 0
    for k in range(len(region_of)):
        region.is_inside[k] = region_of[k] == subregion
        region.processors[processors] = k
        region.rings.counts[k] = 0
        processors += region.is_inside[k]
    for task in tasks:
        is_listed = region.is_inside[plan[task]]
        region.number_of[task] = count if is_listed else -1
        region.tasks[count].number = task
        count += is_listed
    region.round.processors = processors
    region.round.tasks = count
