"""One step takes a few related tasks off a few processors, and puts each back on its best place.

It looks only at those tasks, their links and a bounded number of processors, so it costs the same
at any size. While tasks are out, a step is taken if it lowers their weight, and a task's weight
grows for as long as it stays out (after Christiaens and Vanden Berghe, 2020). Once none is, all
stay in, and steps are taken as in annealing.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, exponential, fraction
from islands.problem.room import fits
from islands.problem.tallies import NOWHERE
from islands.search.memetic.ruin.layout import Layout
from islands.search.memetic.ruin.placing import (
    OUT,
    PartialPlan,
    begin_visit,
    link_count,
    placing_cost,
    random_neighbour,
    reassign,
    scan,
    try_own_places,
    try_place,
)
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

_SCHEDULE = record_type(
    steps="i8",
    temperature="f8",  # 0 until a step has gone uphill
    climbs="f8",  # the share of such steps to take
    target="i8",
    best_cost="i8",
    best_absent="i8",
    best_excess="i8",  # over the tallies' limits
    # Of the step in hand.
    taken="i8",  # tasks
    drawn="i8",  # processors
    waived="i8",  # the processor whose fixed cost is waived, or OUT
)
# Which tasks are put back first.
_LARGEST, _WITH_EXECUTION_COSTS, _ANY = range(3)
# More tasks from one processor allow longer chains of moves, and make a step slower.
_MOST_FROM_A_PROCESSOR = 24
# A task with more links than this is taken only so often that it costs no more than others.
_USUAL_LINKS = 100
# Draws to find a task with a cut link, or an allowed processor. More aim better, and cost more.
_DRAWS = 6
# A task looks through up to _SCANNED other processors, until it has found _ENOUGH with room. More
# find better places, more slowly.
_SCANNED = 300
_ENOUGH = 2
# Tasks are put back largest first, each size times a factor up to this: packing against variety.
_SIZE_NOISE = 2.0
# What each step uphill changes the temperature by, at most. More follows sooner, less steadily.
_LEARNING_RATE = 0.05
# What a task's weight grows by whenever it stays out, as a share of the mean. More rotates the
# tasks that are out sooner, and undoes more of the packing.
_ABSENCE = 0.02
# After this number of steps with tasks out, half of the steps pack without regard to cost.
_PATIENCE = 20_000
# This share of the steps empties up to _MOST_EMPTIED processors, and draws another to offer
# instead. More changes the processors in use sooner, and packs them less well.
_EXCHANGES = 0.5
_MOST_EMPTIED = 3
_OFFER_DRAWS = 20
# What it is worth to gather free room on few processors, beside their charges. More frees one
# sooner, and gives up more of the other costs for it.
_GATHERING = 0.4
# The share by which a multiplier changes in a step, at first and at least. More finds the right
# one sooner, and strays further from the limit.
_FIRST_MULTIPLIER_RATE = 0.02
_LAST_MULTIPLIER_RATE = 0.0005


class RuinState(NamedTuple):
    plan: PartialPlan
    rings: Rings
    absent: TaskSet  # the tasks that are out
    displaced: TaskSet  # those that would cost less, or be exempt from a tally, elsewhere
    weights: np.ndarray  # of each task: how bad it is to leave it out
    # For each relaxed bin: the share by which its multiplier changes in a step, and its total
    # before the step.
    multiplier_rates: np.ndarray
    earlier_totals: np.ndarray
    # The best plan met, and the tasks that have moved since.
    best: np.ndarray
    changed: TaskSet
    # The step in hand: its tasks with their processors before it and their priorities, and the
    # processors drawn.
    tasks: np.ndarray
    origins: np.ndarray
    priorities: np.ndarray
    processors: np.ndarray
    schedule: Any


def new_ruin_state(layout: Layout, plan: PartialPlan, target: int) -> RuinState:
    costs = layout.costs
    where = plan.where
    rows = costs.row_of
    is_out = where == OUT
    is_displaced = costs.execution[rows, where] > costs.execution[rows, layout.favourites[rows, 0]]
    first_entry = layout.counting.first_entry
    exempt = layout.counting.exempt
    owners = np.repeat(np.arange(len(first_entry) - 1), np.diff(first_entry))
    is_displaced[owners[(where[owners] != exempt) & (exempt != NOWHERE)]] = True
    schedule = np.zeros(1, _SCHEDULE)[0]
    schedule["target"] = target
    schedule["best_cost"] = plan.status["cost"]
    schedule["best_absent"] = is_out.sum()
    schedule["best_excess"] = plan.status["excess"]
    return RuinState(
        plan=plan,
        rings=new_rings(where, len(plan.free)),
        absent=new_set(is_out),
        displaced=new_set(is_displaced & ~is_out),
        weights=layout.sizes + _ABSENCE,
        multiplier_rates=np.full(len(layout.relaxed_bins), _FIRST_MULTIPLIER_RATE),
        earlier_totals=plan.totals[layout.relaxed_bins],
        best=where.copy(),
        changed=new_set(np.zeros(len(where), bool)),
        tasks=np.empty(layout.tuning.most_tasks, np.int64),
        origins=np.empty(layout.tuning.most_tasks, np.int64),
        priorities=np.empty(layout.tuning.most_tasks),
        processors=np.empty(layout.tuning.most_processors + 2, np.int64),
        schedule=schedule,
    )


@kernel
def take_steps(layout: Layout, state: RuinState, work: int) -> bool:
    """Take steps for the given work, and tell whether the target is still to be reached."""
    plan = state.plan
    status = plan.status
    schedule = state.schedule
    status.work = 0
    status.blinking = layout.tuning.blinking
    while schedule.best_absent or schedule.best_excess or schedule.best_cost > schedule.target:
        if status.work >= work:
            return True
        cost_before = status.cost
        room_before = status.spare_room
        _ruin(layout, state)
        weight_change = _recreate(layout, state)
        change = float(status.cost - cost_before)
        for n, at in enumerate(layout.relaxed_bins):
            change += plan.multipliers[at] * (plan.totals[at] - state.earlier_totals[n])
        change -= _GATHERING * (status.spare_room - room_before)
        if weight_change < 0 or (weight_change == 0 and _accepts(state, change)):
            _keep(layout, state)
            _note_if_best(state)
        else:
            for n in range(schedule.taken):
                reassign(layout, plan, state.tasks[n], state.origins[n])
            status.cost = cost_before
            status.spare_room = room_before
        _end_step(layout, state)
    return False


@inline
def _end_step(layout: Layout, state: RuinState) -> None:
    plan = state.plan
    schedule = state.schedule
    if schedule.waived != OUT:
        plan.fixed_costs[schedule.waived] = layout.charges[schedule.waived]
    for n in range(len(layout.relaxed_bins)):
        _adapt_multiplier(layout, state, n)
    for n in range(schedule.taken):
        if plan.where[state.tasks[n]] == OUT:
            state.weights[state.tasks[n]] += _ABSENCE
    schedule.steps += 1
    plan.status.work += 100


@subroutine
def _ruin(layout: Layout, state: RuinState) -> None:
    """Begin at a task that is badly placed, and draw processors on which those taken would gain."""
    plan = state.plan
    status = plan.status
    schedule = state.schedule
    schedule.taken = 0
    schedule.drawn = 0
    schedule.waived = OUT
    first_task = _first_task(layout, state)
    # Small steps are the likelier: they are cheap, and succeed more often.
    wanted = 2 + _lesser_of_two(status, layout.tuning.most_processors - 1)
    quota = _MOST_FROM_A_PROCESSOR if below(status, 8) == 0 else below(status, 4)
    takes_loose = state.displaced.size[0] > 0 and below(status, 2) == 0
    k = int64(plan.where[first_task])
    _take(layout, state, first_task)
    is_exchange = (
        len(plan.fixed_costs) > 0 and k != OUT and fraction(draw_pair(status)[0]) < _EXCHANGES
    )
    emptied = 1 + below(status, _MOST_EMPTIED) if is_exchange else 0
    for n in range(wanted):
        if k != OUT and _note_if_new(state, k):
            count = _MOST_FROM_A_PROCESSOR if n < emptied else quota
            _take_from(layout, state, k, count, takes_loose)
        k = _related_processor(layout, state, state.tasks[below(status, schedule.taken)])
    if is_exchange:
        _offer_a_processor(layout, state)
    if len(layout.keeps_near) and below(status, 4) == 0:
        _take_bundles(layout, state)


@inline
def _lesser_of_two(status: Any, bound: int) -> int:
    return min(below(status, bound), below(status, bound))


@inline
def _offer_a_processor(layout: Layout, state: RuinState) -> None:
    """Waive the fixed cost of a processor that is not in use, and costs at most what the step has
    freed. Otherwise the first task to be put back would always take a small one."""
    plan = state.plan
    status = plan.status
    charges = layout.charges
    freed = 0
    for n in range(state.schedule.drawn):
        k = state.processors[n]
        if plan.counts[k] == 0 and state.rings.counts[k] > 0:
            freed += charges[k]
    for _ in range(_OFFER_DRAWS):
        k = layout.best_value_first[_lesser_of_two(status, len(charges))]
        if plan.counts[k] == 0 and charges[k] <= freed:
            state.schedule.waived = k
            plan.fixed_costs[k] = 0
            _note_if_new(state, k)
            return


@subroutine
def _take_bundles(layout: Layout, state: RuinState) -> None:
    """Take the tasks that must stay near those taken, since only together can they go far."""
    costs = layout.costs
    n = 0
    while n < state.schedule.taken < layout.tuning.most_tasks:
        task = state.tasks[n]
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            other = int64(costs.neighbour[link])
            if layout.keeps_near[costs.table[link]] and state.plan.where[other] != OUT:
                _take(layout, state, other)
        state.plan.status.work += link_count(layout, task)
        n += 1


@inline
def _adapt_multiplier(layout: Layout, state: RuinState, n: int) -> None:
    """Raise the n-th relaxed bin's multiplier while its limit is passed, and otherwise lower it.
    The rate halves whenever the total crosses the limit."""
    plan = state.plan
    at = layout.relaxed_bins[n]
    is_over = plan.totals[at] > layout.counting.limits[at]
    if is_over != (state.earlier_totals[n] > layout.counting.limits[at]):
        state.multiplier_rates[n] = max(state.multiplier_rates[n] / 2, _LAST_MULTIPLIER_RATE)
    rate = (
        state.multiplier_rates[n] if is_over or state.absent.size[0] else -state.multiplier_rates[n]
    )
    plan.multipliers[at] = min(
        max(plan.multipliers[at] * (1 + rate), 0.01), 2.0 * layout.costs.ceiling
    )
    state.earlier_totals[n] = plan.totals[at]


@inline
def _first_task(layout: Layout, state: RuinState) -> int:
    """Draw a task that is out, or displaced, or has a cut link; failing those, any."""
    plan = state.plan
    status = plan.status
    costs = layout.costs
    # Steps elsewhere help the absent too, by gathering the free room.
    if state.absent.size[0] and below(status, 4):
        return draw(state.absent, status)
    quarters_for_others = 2 if len(costs.neighbour) else 1
    if state.displaced.size[0] and below(status, 4) >= quarters_for_others:
        return draw(state.displaced, status)
    task = below(status, len(plan.where))
    for _ in range(_DRAWS if len(costs.neighbour) else 0):
        link = below(status, len(costs.neighbour))
        task = int64(costs.neighbour[link])
        status.work += 10
        if plan.where[random_neighbour(layout, status, task)] != plan.where[task]:
            break
    return task


@inline
def _related_processor(layout: Layout, state: RuinState, task: int) -> int:
    """Draw a neighbour's processor or one near it; else a cheap one, or any that is allowed."""
    plan = state.plan
    status = plan.status
    costs = layout.costs
    if state.absent.position[task] >= 0 and below(status, 2):
        return _large_enough(layout, status, task)
    if link_count(layout, task) and below(status, 8):
        neighbour = random_neighbour(layout, status, task)
        k = int64(plan.where[neighbour])
        if k != OUT and layout.nearby.shape[1] and below(status, 4) == 0:
            return int64(layout.nearby[k, below(status, layout.nearby.shape[1])])
        if k != OUT:
            if below(status, 3):
                _take(layout, state, neighbour)
            return k
    row = costs.row_of[task]
    count = layout.favourites.shape[1]
    rank = below(status, count) * below(status, 2)  # half of the time, the very cheapest
    k = int64(layout.favourites[row, rank])
    if row and costs.execution[row, k] <= costs.ceiling and below(status, 2):
        return k
    for _ in range(_DRAWS):
        k = below(status, len(plan.free))
        if costs.execution[row, k] <= costs.ceiling:
            break
    return k


@inline
def _large_enough(layout: Layout, status: Any, task: int) -> int:
    """Return a processor that could hold the task if it were empty. There may be very few."""
    costs = layout.costs
    k = 0
    for _ in range(_SCANNED):
        k = below(status, len(layout.capacities))
        is_allowed = costs.execution[costs.row_of[task], k] <= costs.ceiling
        status.work += 4
        if is_allowed and fits(layout.capacities, layout.demands, task, k):
            break
    return k


@inline
def _note_if_new(state: RuinState, k: int) -> bool:
    """Note a processor as drawn in this step, and tell whether it is new."""
    is_new = True
    for n in range(state.schedule.drawn):
        is_new &= state.processors[n] != k
    if is_new:
        state.processors[state.schedule.drawn] = k
        state.schedule.drawn += 1
    return is_new


@subroutine
def _take_from(layout: Layout, state: RuinState, k: int, quota: int, takes_loose: bool) -> None:
    """Take the given number of k's tasks and, with `takes_loose`, those that lose nothing by
    leaving."""
    plan = state.plan
    status = plan.status
    count = state.rings.counts[k]
    looked_at = min(count, _MOST_FROM_A_PROCESSOR if takes_loose else 3 * quota)
    for left in range(looked_at, 0, -1):
        task = turn(state.rings, k)
        is_drawn = below(status, left) < quota
        quota -= is_drawn
        is_loose = layout.costs.row_of[task] == 0 or state.displaced.position[task] >= 0
        if plan.where[task] != OUT and (is_drawn or (takes_loose and is_loose)):
            _take(layout, state, task)
        status.work += 6


@subroutine
def _take(layout: Layout, state: RuinState, task: int) -> None:
    plan = state.plan
    schedule = state.schedule
    if schedule.taken == layout.tuning.most_tasks:
        return
    if schedule.taken and below(plan.status, link_count(layout, task)) >= _USUAL_LINKS:
        return
    origin = int64(plan.where[task])
    state.tasks[schedule.taken] = task
    state.origins[schedule.taken] = origin
    schedule.taken += 1
    if origin != OUT:
        plan.status.cost -= placing_cost(layout, plan, task, origin)
        reassign(layout, plan, task, OUT)
    plan.status.work += 30


@subroutine
def _recreate(layout: Layout, state: RuinState) -> float:
    """Put the tasks back. Returns the change in the weight of those out, or inf if it gave up."""
    plan = state.plan
    status = plan.status
    schedule = state.schedule
    is_complete = state.absent.size[0] == 0
    status.ignores_costs = not is_complete and schedule.steps > _PATIENCE and below(status, 2) == 0
    status.packs_tightly = below(status, 2) == 0
    _sort_taken(layout, state)
    gained = 0.0
    lost = 0.0
    for n in range(schedule.taken):
        if state.origins[n] == OUT:
            gained += state.weights[state.tasks[n]]
    for n in range(schedule.taken):
        task = state.tasks[n]
        begin_visit(plan)
        for position in range(schedule.drawn):
            try_place(layout, plan, task, state.processors[position])
        if state.origins[n] != OUT:
            try_place(layout, plan, task, state.origins[n])
        try_own_places(layout, plan, task)
        # Mostly a task finds a place among these, and a scan would only take time.
        if status.found == 0 or below(status, 8) == 0:
            scan(layout, plan, task, _SCANNED, status.found + _ENOUGH)
        if status.place != OUT:
            reassign(layout, plan, task, status.place)
            status.cost += status.added_cost
            continue
        lost += state.weights[task]
        if lost > gained:
            return np.inf
    return lost - gained


@inline
def _sort_taken(layout: Layout, state: RuinState) -> None:
    """Draw an order in which to put the tasks back, and sort them into it by insertion."""
    status = state.plan.status
    tasks = state.tasks
    origins = state.origins
    priorities = state.priorities
    order = below(status, 3) if below(status, 2) else _LARGEST
    is_by_regret = layout.regrets_differ and below(status, 4) > 0
    for n in range(state.schedule.taken):
        task = tasks[n]
        origin = origins[n]
        noise = fraction(draw_pair(status)[0])
        priority = noise if order == _ANY else state.weights[task] * (1 + (_SIZE_NOISE - 1) * noise)
        if order == _WITH_EXECUTION_COSTS and layout.costs.row_of[task]:
            priority = 1e30 * noise
        if is_by_regret:
            priority *= 1e3 ** layout.regrets[layout.costs.row_of[task]]
        at = n
        while at and priorities[at - 1] < priority:
            tasks[at] = tasks[at - 1]
            origins[at] = origins[at - 1]
            priorities[at] = priorities[at - 1]
            at -= 1
        tasks[at] = task
        origins[at] = origin
        priorities[at] = priority
        status.work += n


@inline
def _accepts(state: RuinState, change: float) -> bool:
    """Judge a step as annealing does. The temperature adapts until the wanted share of the steps
    uphill is accepted, so the costs' units do not matter."""
    schedule = state.schedule
    status = state.plan.status
    if change <= 0 or status.ignores_costs:
        return True
    if schedule.temperature == 0:
        schedule.temperature = change / 10
    elif change < schedule.temperature / 10:
        # Far too hot for the small differences, as when it began from a huge one.
        schedule.temperature /= 2
    accepted = change <= schedule.temperature * exponential(draw_pair(status)[0])
    schedule.temperature *= 1 + _LEARNING_RATE * (schedule.climbs - accepted)
    return accepted


@inline
def _keep(layout: Layout, state: RuinState) -> None:
    """Bring the rings and the sets of tasks up to date with a step that is accepted."""
    for n in range(state.schedule.taken):
        task = state.tasks[n]
        origin = state.origins[n]
        k = int64(state.plan.where[task])
        if k == origin:
            continue
        add(state.changed, task)
        discard(state.displaced, task)
        if origin == OUT:
            discard(state.absent, task)
        else:
            leave(state.rings, origin, task)
        if k == OUT:
            add(state.absent, task)
            continue
        enter(state.rings, k, task)
        if _is_displaced(layout, task, k):
            add(state.displaced, task)


@inline
def _is_displaced(layout: Layout, task: int, k: int) -> bool:
    counting = layout.counting
    if len(counting.limits):
        for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
            if counting.exempt[entry] != NOWHERE and counting.exempt[entry] != k:
                return True
    row = layout.costs.row_of[task]
    return layout.costs.execution[row, k] > layout.costs.execution[row, layout.favourites[row, 0]]


@inline
def _note_if_best(state: RuinState) -> None:
    plan = state.plan
    schedule = state.schedule
    best = (schedule.best_absent, schedule.best_excess, schedule.best_cost)
    if (state.absent.size[0], plan.status.excess, plan.status.cost) <= best:
        schedule.best_absent = state.absent.size[0]
        schedule.best_excess = plan.status.excess
        schedule.best_cost = plan.status.cost
        while state.changed.size[0]:
            task = int64(state.changed.tasks[state.changed.size[0] - 1])
            state.best[task] = plan.where[task]
            discard(state.changed, task)
