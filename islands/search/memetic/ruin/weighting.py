"""A search for any feasible plan, by weighting the broken rules (Morris's breakout method, 1993).

Every task has a place here, and rules may be broken. A step draws a broken rule, and makes the move
or swap that lowers the weight of all broken rules most. If none does, that rule gains weight. So a
chain of tasks that are tied to each other gives way in the end, where ruin and recreate would leave
one out. Tallies are not counted.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64
from islands.compiled.jit import compile_for, inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.problem.room import fits, free_room, use_room
from islands.search.memetic.ruin.layout import WORK_A_STEP, Layout
from islands.search.memetic.ruin.placing import is_broken, link_count, random_neighbour
from islands.search.memetic.task_sets import (
    Rings,
    TaskSet,
    add,
    discard,
    draw,
    enter,
    leave,
    new_rings,
    new_set,
    turn,
)

_STATUS = record_type(
    rng="u8",
    work="i8",
    load_step="f8",  # what an overloaded processor's weight starts at, and grows by
    raises="i8",  # of weights, since they last faded
    # The step's best move so far. The partner, if there is one, goes the other way.
    task="i8",
    place="i8",
    partner="i8",
    change="f8",
)
_NOBODY = -1
# The numbers of processors among which a move is sought, and of an overloaded one's tasks that try
# it. More find better moves, and make fewer.
_MENDING_PLACES = 24
_UNLOADING_TRIES = 4
# What a task too many weighs at first, and gains each time, beside 1 for a broken link, is drawn
# from this range. More keeps the capacities better, and lets tied tasks follow each other less.
_LEAST_LOAD_WEIGHT = 0.15
_MOST_LOAD_WEIGHT = 3.0
# The raises for each task after which weights fade. Later remembers trouble longer, and lets the
# weights grow until a raise changes nothing.
_RAISES_TO_FADE = 1.5


class Weighting(NamedTuple):
    where: np.ndarray
    free: np.ndarray
    rings: Rings
    suspects: TaskSet  # every task that breaks a rule on a link, or its own, and maybe others
    overloaded: TaskSet  # the same for processors
    link_weights: np.ndarray
    load_weights: np.ndarray  # by processor
    units: np.ndarray  # of each resource: one over a task's mean demand
    status: Any


def _new_weighting(layout: Layout, where: np.ndarray, rng: np.random.Generator) -> Weighting:
    processors = len(layout.capacities)
    load_step = np.exp(rng.uniform(*np.log([_LEAST_LOAD_WEIGHT, _MOST_LOAD_WEIGHT])))
    status = np.zeros(1, _STATUS)[0]
    status["rng"] = rng.bit_generator.random_raw()
    status["load_step"] = load_step
    return Weighting(
        where=where.astype(np.int32),
        free=free_room(layout.capacities, layout.demands, where),
        rings=new_rings(where, processors),
        suspects=new_set(np.ones(len(where), bool)),
        overloaded=new_set(np.ones(processors, bool)),
        link_weights=np.ones(len(layout.costs.neighbour), np.float32),
        load_weights=np.full(processors, load_step),
        units=1 / layout.demands.mean(axis=0).clip(1e-9),
        status=status,
    )


def compile_weighting(layout: Layout) -> None:
    where = np.zeros(len(layout.sizes), int)
    rng = np.random.default_rng(0)
    compile_for(_mend, layout, _new_weighting(layout, where, rng), 0)


def mended(
    layout: Layout, where: np.ndarray, work: int, rng: np.random.Generator
) -> Generator[None, None, np.ndarray]:
    """Mend a plan as far as the given work allows."""
    weighting = _new_weighting(layout, where, rng)
    while work > 0 and _mend(layout, weighting, min(work, WORK_A_STEP)):
        work -= WORK_A_STEP
        yield
    return weighting.where.astype(np.int64)


@kernel
def _mend(layout: Layout, state: Weighting, work: int) -> bool:
    """Take steps for the given work, and tell whether any rule may still be broken."""
    status = state.status
    status.work = 0
    while state.suspects.size[0] or state.overloaded.size[0]:
        if status.work >= work:
            return True
        status.change = np.inf
        suspects = state.suspects.size[0]
        if below(status, suspects + state.overloaded.size[0]) < suspects:
            task = draw(state.suspects, status)
            if _broken_weight(layout, state, task, int64(state.where[task])) == 0:
                discard(state.suspects, task)
                continue
            _try_moves(layout, state, task)
            if status.change >= 0:
                _weigh_links(layout, state, task)
        else:
            k = draw(state.overloaded, status)
            if _overload(layout, state, k) == 0:
                discard(state.overloaded, k)
                continue
            for _ in range(min(state.rings.counts[k], _UNLOADING_TRIES)):
                _try_moves(layout, state, turn(state.rings, k))
            if status.change >= 0:
                state.load_weights[k] += status.load_step
        _end_step(layout, state)
    return False


@inline
def _end_step(layout: Layout, state: Weighting) -> None:
    """Make the step's best move, unless it is for the worse."""
    status = state.status
    if status.change <= 0:
        if status.partner != _NOBODY:
            _move(layout, state, status.partner, int64(state.where[status.task]))
        _move(layout, state, status.task, status.place)
    if status.change >= 0:
        status.raises += 1
    if status.raises > _RAISES_TO_FADE * len(state.where):
        _fade(state)


@subroutine
def _try_moves(layout: Layout, state: Weighting, task: int) -> None:
    """Keep the task's best move, if it is the step's best."""
    status = state.status
    here = int64(state.where[task])
    broken_here = _broken_weight(layout, state, task, here)
    relief = broken_here + _overload(layout, state, here)
    relief -= _overload_after(layout, state, task, here, -1)
    for n in range(min(len(state.free), _MENDING_PLACES)):
        k = _place_to_try(layout, state, task, n)
        change = _overload_after(layout, state, task, k, 1) - _overload(layout, state, k) - relief
        is_full = not fits(state.free, layout.demands, task, k)
        if k == here or (change > status.change and not is_full):
            continue
        broken = _broken_weight(layout, state, task, k)
        _consider(status, task, k, _NOBODY, change + broken)
        if is_full and broken <= relief:
            _try_swaps(layout, state, task, k, broken - broken_here)
    # A gain that is only the noise of `_consider` is none, and a move for the worse is dropped.
    if status.change > -1e-5:
        status.change = 0 if status.change <= 0 else np.inf


@inline
def _place_to_try(layout: Layout, state: Weighting, task: int, n: int) -> int:
    """Give a task's n-th processor. If there are too many to try all, it draws in turn a
    neighbour's, one of its cheapest, one near a neighbour's, and any."""
    status = state.status
    if len(state.free) <= _MENDING_PLACES:
        return n
    k = below(status, len(state.free))
    kind = n % 4
    if kind == 1:
        return int64(layout.favourites[layout.costs.row_of[task], k % layout.favourites.shape[1]])
    if kind == 3 or not link_count(layout, task):
        return k
    beside = int64(state.where[random_neighbour(layout, status, task)])
    if kind == 0:
        return beside
    return int64(layout.nearby[beside, below(status, layout.nearby.shape[1])])


@subroutine
def _try_swaps(layout: Layout, state: Weighting, task: int, k: int, link_change: float) -> None:
    """Try to exchange a task with some of those on k, given what its own links would change by."""
    status = state.status
    here = int64(state.where[task])
    before = _overload(layout, state, here) + _overload(layout, state, k)
    _shift(layout, state, task, here, k)
    for _ in range(min(state.rings.counts[k], _UNLOADING_TRIES)):
        other = turn(state.rings, k)
        change = link_change - before + _overload_after(layout, state, other, here, 1)
        change += _overload_after(layout, state, other, k, -1)
        change -= _broken_weight(layout, state, other, k)
        if change <= status.change:
            _consider(status, task, k, other, change + _broken_weight(layout, state, other, here))
    _shift(layout, state, task, k, here)


@inline
def _consider(status: Any, task: int, k: int, partner: int, change: float) -> None:
    change -= 1e-6 * fraction(draw_pair(status)[0])  # so that ties fall by chance
    if change < status.change:
        status.task = task
        status.place = k
        status.partner = partner
        status.change = change


@inline
def _shift(layout: Layout, state: Weighting, task: int, here: int, there: int) -> None:
    state.where[task] = there
    use_room(state.free, layout.demands, task, here, -1)
    use_room(state.free, layout.demands, task, there, 1)


@inline
def _fade(state: Weighting) -> None:
    """Halve what the weights have gained, so that old trouble does not hide the present one."""
    state.status.raises = 0
    for link in range(len(state.link_weights)):
        state.link_weights[link] = (state.link_weights[link] + 1) / 2
    for k in range(len(state.load_weights)):
        state.load_weights[k] = (state.load_weights[k] + state.status.load_step) / 2


@subroutine
def _broken_weight(layout: Layout, state: Weighting, task: int, k: int) -> float:
    """Weigh the rules that a task would break on k. A forbidden placement outweighs all others."""
    costs = layout.costs
    weight = 1e9 if costs.execution[costs.row_of[task], k] > costs.ceiling else 0.0
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        breaks_a_rule = is_broken(layout, link, k, state.where[costs.neighbour[link]])
        weight += state.link_weights[link] * breaks_a_rule  # no branch, for speed
    state.status.work += 10 + 2 * link_count(layout, task)
    return weight


@inline
def _overload(layout: Layout, state: Weighting, k: int) -> float:
    return _overload_after(layout, state, 0, k, 0)


@inline
def _overload_after(layout: Layout, state: Weighting, task: int, k: int, sign: int) -> float:
    """Weigh k's overload, with `sign` times the task's demands added to its load."""
    overload = 0.0
    for resource in range(state.free.shape[1]):
        excess = sign * layout.demands[task, resource] - state.free[k, resource]
        overload += max(excess, 0) * state.units[resource]
    state.status.work += 3
    return overload * state.load_weights[k]


@inline
def _weigh_links(layout: Layout, state: Weighting, task: int) -> None:
    """Add weight to a task's broken links, as seen from both ends."""
    costs = layout.costs
    where = state.where
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        other = int64(costs.neighbour[link])
        if is_broken(layout, link, where[task], where[other]):
            state.link_weights[link] += 1
            for back in range(costs.first_link[other], costs.first_link[other + 1]):
                if costs.neighbour[back] == task:
                    state.link_weights[back] += is_broken(layout, back, where[other], where[task])


@inline
def _move(layout: Layout, state: Weighting, task: int, there: int) -> None:
    costs = layout.costs
    here = int64(state.where[task])
    _shift(layout, state, task, here, there)
    leave(state.rings, here, task)
    enter(state.rings, there, task)
    add(state.overloaded, there)
    add(state.suspects, task)
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        other = int64(costs.neighbour[link])
        if is_broken(layout, link, there, state.where[other]):
            add(state.suspects, other)
