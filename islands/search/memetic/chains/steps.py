"""Annealing by ejection chains (after Yagiura, Ibaraki and Glover, 2004).

A chain moves a task to another processor, ejects one of that processor's tasks to make room, moves
that one on, and so forth, until the last finds room: often where the first has left some. It is
given up once it could not gain even then. Bins may be over their limits, at weights that rise for
as long as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, exponential, fraction
from islands.problem.counting import height_of
from islands.search.memetic.chains.bins import BinnedPlan, free_room_value, put_or_take, weigh
from islands.search.memetic.chains.layout import TOTAL, Aim, ChainLayout
from islands.search.memetic.ruin.placing import OUT, link_count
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

NO_HEIGHT = 2**62
_SCHEDULE = record_type(
    temperature="f8",
    climbs="f8",  # the share of chains that should go uphill; with none, weights do not change
    chains="i8",
    goal="i8",  # a height at which to pause
    best_height="i8",  # NO_HEIGHT until a plan is feasible, and 0 without a peak
    best_total="i8",
    held="i8",  # a task that must stay where it is, or OUT
    witness="i8",  # a processor whose load was last seen to keep the plan from being the best
    length="i8",  # of the current chain
    end="i8",  # the best processor for its last task, if the chain ends there
    end_change="f8",
    onward="i8",  # and the best if another task is then ejected from it
    onward_change="f8",
)
# In typical costs. No temperature is needed outside these.
_COLDEST = 1e-9
_HOTTEST = 1.0
# The number of a processor's tasks among which one is chosen to be ejected. More find rarer chains,
# and fewer in a second.
_EJECTION_TRIES = 32
# The noise on choices within a chain, in temperatures. More is more varied, and blinder.
_NOISE = 3.0
# The share of chains that begin on an overloaded processor, and with a task that is not on its
# cheapest. The rest begin anywhere, and so make room for those.
_FROM_OVERLOAD = 0.5
_FROM_DISPLACED = 0.25
# How fast the temperature follows the share of chains that should go uphill. More learns sooner,
# and follows chance more.
_LEARNING_RATE = 0.05
# After each round of chains, an overloaded bin's weight rises by the share _RISE, and the others'
# fall by _FALL times that in all. A faster rise mends sooner, and more crudely. A faster fall keeps
# more bins overloaded, which is freer, and less often feasible.
_CHAINS_A_ROUND = 128
_RISE = 0.1
_FALL = 2.5
# In typical costs. A higher weight enforces more, and hides the costs more.
HIGHEST_WEIGHT = 30.0


class ChainState(NamedTuple):
    plan: BinnedPlan
    aim: Aim
    rings: Rings
    overloaded: TaskSet  # every processor that is, and maybe others
    displaced: TaskSet  # the tasks that are not on the first of their listed places
    # The best plan met, and the tasks that have moved since.
    best: np.ndarray
    changed: TaskSet
    # The current chain: its tasks, and their processors before it.
    tasks: np.ndarray
    origins: np.ndarray
    schedule: Any


def new_chain_state(layout: ChainLayout, aim: Aim, plan: BinnedPlan) -> ChainState:
    where = plan.where
    processors = layout.tasks.costs.processors
    schedule = np.zeros(1, _SCHEDULE)[0]
    schedule["temperature"] = 1e-3
    schedule["goal"] = -NO_HEIGHT
    schedule["best_height"] = NO_HEIGHT
    schedule["held"] = OUT
    return ChainState(
        plan=plan,
        aim=aim,
        rings=new_rings(where, processors),
        overloaded=new_set(np.ones(processors, bool)),
        displaced=new_set((aim.counts > 0) & (where != aim.places[:, 0])),
        best=where.copy(),
        changed=new_set(np.zeros(len(where), bool)),
        tasks=np.zeros(layout.tuning.longest, np.int64),
        origins=np.zeros(layout.tuning.longest, np.int64),
        schedule=schedule,
    )


@kernel
def try_chains(layout: ChainLayout, state: ChainState, work: int) -> None:
    """Try chains for the given work, or until the goal is reached."""
    status = state.plan.status
    schedule = state.schedule
    status.work = 0
    round_length = max(_CHAINS_A_ROUND, len(state.plan.bins) // 64)
    _note_if_best(layout, state)
    while status.work < work and schedule.best_height > schedule.goal:
        allowed = schedule.temperature * exponential(draw_pair(status)[0])
        change = _chain(layout, state, allowed)
        if change < allowed:
            _keep(layout, state)
        else:
            _undo(layout, state)
        has_climbed = 1e-3 * schedule.temperature < change < allowed
        schedule.temperature *= 1 + _LEARNING_RATE * (schedule.climbs - has_climbed)
        schedule.temperature = min(max(schedule.temperature, _COLDEST), _HOTTEST)
        schedule.chains += 1
        if schedule.chains % round_length == 0 and schedule.climbs:
            _adapt_weights(layout, state)
        status.work += 60


@subroutine
def _chain(layout: ChainLayout, state: ChainState, allowed: float) -> float:
    """Make a chain, and return its change. If that is not `allowed`, its last task may be OUT."""
    plan = state.plan
    schedule = state.schedule
    task = _first_task(layout, state)
    schedule.length = 0
    if task == schedule.held:
        return np.inf
    change = _eject(layout, state, task)
    # About what a later task can gain by taking the room that the first has left.
    refund = free_room_value(layout, plan, task, state.origins[0])
    while True:
        _try_places(layout, state, task)
        if change + schedule.end_change < allowed:
            return change + put_or_take(layout, plan, task, schedule.end, 1)
        k = schedule.onward
        is_hopeless = change + schedule.onward_change - refund >= allowed
        if is_hopeless or schedule.length == len(state.tasks):
            return np.inf
        change += put_or_take(layout, plan, task, k, 1)
        task = _task_to_eject(layout, state, k, allowed - change, refund)
        if task == OUT:
            return np.inf
        change += _eject(layout, state, task)


@inline
def _first_task(layout: ChainLayout, state: ChainState) -> int:
    status = state.plan.status
    chance = fraction(draw_pair(status)[0])
    while chance < _FROM_OVERLOAD and state.overloaded.size[0]:
        k = draw(state.overloaded, status)
        if state.rings.counts[k] and _is_overloaded(layout, state, k):
            return turn(state.rings, k)
        discard(state.overloaded, k)
    if 1 - chance < _FROM_DISPLACED and state.displaced.size[0]:
        return draw(state.displaced, status)
    return below(status, len(state.best))


@inline
def _is_overloaded(layout: ChainLayout, state: ChainState, k: int) -> bool:
    is_over = False
    for tally in range(len(layout.counting.bin_of)):
        own = state.plan.bins[layout.counting.bin_of[tally, k]]
        is_over |= own.is_local and own.total > own.limit
    return is_over


@inline
def _eject(layout: ChainLayout, state: ChainState, task: int) -> float:
    n = state.schedule.length
    origin = int64(state.plan.where[task])
    state.tasks[n] = task
    state.origins[n] = origin
    state.schedule.length = n + 1
    return put_or_take(layout, state.plan, task, origin, -1)


@subroutine
def _try_places(layout: ChainLayout, state: ChainState, task: int) -> None:
    """Find the best places for the chain's last task, among its listed ones and some others."""
    plan = state.plan
    schedule = state.schedule
    costs = layout.tasks.costs
    schedule.end_change = schedule.onward_change = least_noisy = np.inf
    origin = state.origins[schedule.length - 1]
    noise = _NOISE * schedule.temperature
    for n in range(-2, layout.tuning.places):
        k = _place(layout, state, task, n)
        if k < 0 or k == origin or costs.execution[costs.row_of[task], k] > costs.ceiling:
            continue
        change, if_relieved = weigh(layout, plan, task, k, 1)
        if change < schedule.end_change:
            schedule.end = k
            schedule.end_change = change
        noisy = if_relieved - noise * exponential(draw_pair(plan.status)[0])
        if noisy < least_noisy:
            schedule.onward = k
            schedule.onward_change = if_relieved
            least_noisy = noisy
        plan.status.work += 8


@inline
def _place(layout: ChainLayout, state: ChainState, task: int, n: int) -> int:
    """Return the n-th processor to try, counting from -2. It is negative if there is none."""
    status = state.plan.status
    costs = layout.tasks.costs
    if n == -2:
        return state.origins[0]
    if n == -1:
        return layout.homes[task]
    if n < min(state.aim.counts[task], layout.tuning.places - 1):
        return int64(state.aim.places[task, n])
    links = link_count(layout.tasks, task)
    if links and below(status, 2):
        link = int64(costs.first_link[task]) + below(status, links)
        return int64(state.plan.where[costs.neighbour[link]])
    return below(status, costs.processors)


@subroutine
def _task_to_eject(
    layout: ChainLayout, state: ChainState, k: int, allowed: float, refund: float
) -> int:
    """Find a task on k that can end the chain on its first processor with an `allowed` change, or
    else the one that promises most. OUT if there is none."""
    plan = state.plan
    aim = state.aim
    first = state.origins[0]
    best = OUT
    least = np.inf
    noise = _NOISE * state.schedule.temperature
    for _ in range(min(state.rings.counts[k], _EJECTION_TRIES)):
        task = turn(state.rings, k)
        if plan.where[task] != k or _must_stay(state, task):
            continue
        change = weigh(layout, plan, task, k, -1)[0]
        # Its cheapest other processor is the second listed one, if k is the first.
        rank = int64(aim.places[unsigned(task), 0] == k)
        promise = change + aim.least[unsigned(task), rank]
        may_end = k != first and promise - refund < allowed
        if may_end and change + weigh(layout, plan, task, first, 1)[0] < allowed:
            return task
        noisy = promise - noise * exponential(draw_pair(plan.status)[0])
        if noisy < least:
            best = task
            least = noisy
        plan.status.work += 12
    return best


@inline
def _must_stay(state: ChainState, task: int) -> bool:
    found = task == state.schedule.held
    for n in range(state.schedule.length):
        found |= state.tasks[n] == task
    return found


@inline
def _undo(layout: ChainLayout, state: ChainState) -> None:
    for n in range(state.schedule.length - 1, -1, -1):
        task = state.tasks[n]
        if state.plan.where[task] != OUT:
            put_or_take(layout, state.plan, task, int64(state.plan.where[task]), -1)
        put_or_take(layout, state.plan, task, state.origins[n], 1)


@subroutine
def _keep(layout: ChainLayout, state: ChainState) -> None:
    for n in range(state.schedule.length):
        task = state.tasks[n]
        k = int64(state.plan.where[task])
        leave(state.rings, state.origins[n], task)
        enter(state.rings, k, task)
        add(state.overloaded, k)
        add(state.changed, task)
        discard(state.displaced, task)
        if state.aim.counts[task] and k != state.aim.places[task, 0]:
            add(state.displaced, task)
    _note_if_best(layout, state)


@subroutine
def _note_if_best(layout: ChainLayout, state: ChainState) -> None:
    """Keep a plan that is feasible, and lower than the best or as low and no more expensive."""
    bins = state.plan.bins
    schedule = state.schedule
    peak = layout.peak
    total = bins[TOTAL].total
    height = peak.floor
    count = len(peak.held)
    too_high = schedule.best_height
    if total <= schedule.best_total:
        too_high += 1
    if state.plan.status.violations or height >= too_high:
        return
    for n in range(count):
        k = (schedule.witness + n) % count
        height = max(height, height_of(peak, bins[layout.first_load + k].total, k))
        state.plan.status.work += 4
        if height >= too_high:
            schedule.witness = k
            return
    schedule.best_height = height
    schedule.best_total = total
    while state.changed.size[0]:
        task = int64(state.changed.tasks[state.changed.size[0] - 1])
        state.best[task] = state.plan.where[task]
        discard(state.changed, task)


@subroutine
def _adapt_weights(layout: ChainLayout, state: ChainState) -> None:
    bins = state.plan.bins
    processors = layout.tasks.costs.processors
    for at in range(len(bins)):
        own = bins[at]
        sharers = processors if own.is_local else 1
        factor = 1 + _RISE * (1.0 if own.total > own.limit else -_FALL / (sharers + 1))
        surcharge = (own.weight - own.multiplier) * own.size * factor
        surcharge = min(max(surcharge, state.schedule.temperature / 100), HIGHEST_WEIGHT)
        own.weight = own.multiplier + surcharge / own.size
    for k in range(processors):
        if _is_overloaded(layout, state, k):
            add(state.overloaded, k)
    state.plan.status.work += 3 * len(bins)
