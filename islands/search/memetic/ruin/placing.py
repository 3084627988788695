"""A partial plan, which breaks no rule but may leave tasks out, and the best place for one task.

The best place is the cheapest that fits. Among equals, it is the one whose free resources point
most nearly the same way as the task's demands, so that no resource is left stranded.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.problem.counting import amount_at, bin_at, count_task
from islands.problem.room import fits, use_room
from islands.problem.tallies import NOWHERE
from islands.search.memetic.ruin.layout import WORK_A_STEP, Layout

OUT = -1
_STATUS = record_type(
    rng="u8",
    cost="i8",  # of the tasks that are placed, and the links between them
    excess="i8",  # of those tasks, over the tallies' limits
    spare_room="f8",  # with charges: larger when the free room lies on few of the processors in use
    work="i8",
    # How places are chosen.
    ignores_costs="?",
    packs_tightly="?",  # by the least room left, in place of the direction
    blinking="f8",  # the share of places that are overlooked
    # The best place so far for the task in hand.
    visit="i8",
    found="i8",  # the number of legal places without a fixed cost
    place="i8",
    added_cost="i8",
    penalised_cost="i8",  # with any fixed cost and penalties
    fit="f8",
)
# The number of neighbours whose processors a task tries. More find better places, more slowly.
_NEIGHBOURS = 8
# In a first plan, a task looks on until it has found this number of processors with room, and all
# tasks together find at most about the second number. More packs a large problem better, and later.
_ENOUGH_AT_FIRST = 100
_FIRST_TRIES = 1_000_000
# A first plan compares all processors for a task with execution costs, unless more tasks than this
# share a row of them, up to the second number in all. More gives a cheaper plan, later.
_TASKS_FOR_A_ROW = 20
_FIRST_COMPARISONS = 500_000


class PartialPlan(NamedTuple):
    where: np.ndarray
    free: np.ndarray  # by processor and resource
    # With charges: each processor's tasks, and what the first of them is taken to cost.
    counts: np.ndarray
    fixed_costs: np.ndarray
    # For each bin of the other tallies: its total, and what a unit more is taken to cost.
    totals: np.ndarray
    multipliers: np.ndarray
    visited: np.ndarray  # the visit at which each processor was last tried
    status: Any


def all_out(layout: Layout, seed: int) -> PartialPlan:
    status = np.zeros(1, _STATUS)[0]
    status["rng"] = seed
    status["cost"] = layout.costs.offset
    multipliers = np.zeros(len(layout.counting.limits))
    multipliers[layout.relaxed_bins] = layout.costs.ceiling / len(layout.sizes) + 1
    return PartialPlan(
        where=np.full(len(layout.sizes), OUT, np.int32),
        free=layout.capacities.copy(),
        counts=np.zeros(len(layout.charges), np.int64),
        fixed_costs=layout.charges.copy(),
        totals=np.zeros(len(multipliers), np.int64),
        multipliers=multipliers,
        visited=np.zeros(len(layout.capacities), np.int64),
        status=status,
    )


@kernel
def place_some(layout: Layout, plan: PartialPlan, tasks: np.ndarray, wishes: np.ndarray) -> int:
    """Put each task on its wish or, if that is OUT, on its best place, unless that breaks a rule.
    Returns how many it has dealt with before it must pause."""
    status = plan.status
    processors = len(plan.free)
    costs = layout.costs
    # With so many rows, comparing all their entries takes no longer than reading them did.
    has_many_rows = _TASKS_FOR_A_ROW * len(costs.execution) > len(plan.where)
    usually_enough = min(_FIRST_TRIES // len(plan.where) + 1, _ENOUGH_AT_FIRST)
    most = min(_FIRST_COMPARISONS // len(plan.where) + usually_enough, processors)
    # A task that must be near others finds a place beside them, or hardly at all.
    most_scanned = most if len(layout.keeps_near) else processors
    status.work = 0
    for n in range(len(tasks)):
        task = tasks[n]
        begin_visit(plan)
        if wishes[task] != OUT:
            try_place(layout, plan, task, wishes[task])
        else:
            try_own_places(layout, plan, task)
            row = costs.row_of[task]
            tries_all = row > 0 and has_many_rows and not status.ignores_costs
            enough = most if tries_all else usually_enough
            # A task that is forbidden on one of its favourites has tried all that it may use.
            if costs.execution[row, layout.favourites[row, -1]] <= costs.ceiling:
                scan(layout, plan, task, most_scanned, enough)
        if status.place != OUT:
            reassign(layout, plan, task, status.place)
            status.cost += status.added_cost
        if status.work >= WORK_A_STEP:
            return n + 1
    return len(tasks)


@inline
def begin_visit(plan: PartialPlan) -> None:
    """Begin to seek the best place for another task."""
    status = plan.status
    status.visit += 1
    status.found = 0
    status.place = OUT
    status.work += 20


@subroutine
def try_own_places(layout: Layout, plan: PartialPlan, task: int) -> None:
    """Try where a task is exempt from a tally, its cheapest processors, and some neighbours'."""
    costs = layout.costs
    counting = layout.counting
    if len(plan.totals):
        for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
            if counting.exempt[entry] != NOWHERE:
                try_place(layout, plan, task, counting.exempt[entry])
                break
    if costs.row_of[task]:
        for k in layout.favourites[costs.row_of[task]]:
            try_place(layout, plan, task, int64(k))
    first = int64(costs.first_link[task])
    count = link_count(layout, task)
    beside = OUT
    found = plan.status.found
    for n in range(min(count, _NEIGHBOURS)):
        link = first + (n if count <= _NEIGHBOURS else below(plan.status, count))
        k = int64(plan.where[costs.neighbour[unsigned(link)]])
        if k != OUT:
            try_place(layout, plan, task, k)
            beside = k
    if beside != OUT and plan.status.found == found:
        for k in layout.nearby[beside]:
            try_place(layout, plan, task, int64(k))


@inline
def scan(layout: Layout, plan: PartialPlan, task: int, most: int, enough: int) -> None:
    """Try up to `most` processors in a row, from a random one, until `enough` places are found."""
    processors = len(plan.free)
    k = below(plan.status, processors)
    for _ in range(min(most, processors)):
        if plan.status.found >= enough:
            break
        if fits(plan.free, layout.demands, task, k) and _has_no_higher_fixed_cost(plan, k):
            try_place(layout, plan, task, k)
        plan.status.work += 3
        k = k + 1 if k + 1 < processors else 0


@subroutine
def try_place(layout: Layout, plan: PartialPlan, task: int, k: int) -> None:
    """Keep k as the task's best place, if it is legal and better than those tried on this visit."""
    status = plan.status
    status.work += 8
    if plan.visited[unsigned(k)] == status.visit or not fits(plan.free, layout.demands, task, k):
        return
    plan.visited[unsigned(k)] = status.visit
    if status.found and status.blinking and fraction(draw_pair(status)[0]) < status.blinking:
        return
    cost = placing_cost(layout, plan, task, k)
    penalty = _tally_penalty(layout, plan, task, k) if len(plan.totals) else 0.0
    if cost > layout.costs.ceiling or penalty == np.inf:
        return
    fixed_cost = _fixed_cost(plan, k)
    if fixed_cost == 0 or status.ignores_costs:
        status.found += 1
    penalised_cost = cost + fixed_cost + int64(min(penalty, 2.0**61))
    is_first = status.place == OUT
    is_tie = not is_first and (status.ignores_costs or penalised_cost == status.penalised_cost)
    if is_first or is_tie or penalised_cost < status.penalised_cost:
        fit = _fit(layout, plan, task, k)
        if not is_tie or fit > status.fit:
            status.place = k
            status.added_cost = cost
            status.penalised_cost = penalised_cost
            status.fit = fit


@inline
def _tally_penalty(layout: Layout, plan: PartialPlan, task: int, k: int) -> float:
    """Add up a task's charges and penalties on k, which are infinite past a strict limit."""
    counting = layout.counting
    penalty = 0.0
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        if counting.exempt[entry] != k:
            at = bin_at(counting, entry, k)
            amount = amount_at(counting, entry, k)
            if plan.totals[at] + amount > layout.strict_limits[at]:
                return np.inf
            charge = counting.charges[at] if plan.totals[at] == 0 else 0
            penalty += plan.multipliers[at] * amount + charge
    return penalty


@inline
def _fixed_cost(plan: PartialPlan, k: int) -> int:
    return (
        plan.fixed_costs[unsigned(k)]
        if len(plan.fixed_costs) and plan.counts[unsigned(k)] == 0
        else 0
    )


@inline
def _has_no_higher_fixed_cost(plan: PartialPlan, k: int) -> bool:
    status = plan.status
    if status.place == OUT or status.ignores_costs:
        return True
    return _fixed_cost(plan, k) <= _fixed_cost(plan, status.place)


@inline
def placing_cost(layout: Layout, plan: PartialPlan, task: int, k: int) -> int:
    """Return what the task costs on k, with its links to the tasks that are placed."""
    costs = layout.costs
    at = unsigned(task)
    cost = costs.execution[costs.row_of[at], unsigned(k)]
    for link in range(costs.first_link[at], costs.first_link[at + unsigned(1)]):
        there = plan.where[costs.neighbour[link]]
        if there != OUT:
            cost += (
                costs.weight[link] * costs.tables[costs.table[link], unsigned(k), unsigned(there)]
            )
    if len(layout.link_limits):
        for link in range(costs.first_link[at], costs.first_link[at + unsigned(1)]):
            there = plan.where[costs.neighbour[link]]
            if there != OUT and is_broken(layout, link, k, there):
                return 2 * costs.ceiling + 1
    plan.status.work += 5 + 2 * link_count(layout, task)
    return cost


@inline
def is_broken(layout: Layout, link: int, k: int, there: int) -> bool:
    """Tell whether a link breaks a rule, with its task on k and its neighbour there."""
    most = layout.link_limits[link] if len(layout.link_limits) else layout.costs.ceiling
    return layout.costs.tables[layout.costs.table[link], k, there] > most


@inline
def link_count(layout: Layout, task: int) -> int:
    first_link = layout.costs.first_link
    return int64(first_link[unsigned(task + 1)]) - int64(first_link[unsigned(task)])


@inline
def random_neighbour(layout: Layout, status: Any, task: int) -> int:
    link = int64(layout.costs.first_link[task]) + below(status, link_count(layout, task))
    return int64(layout.costs.neighbour[unsigned(link)])


@inline
def reassign(layout: Layout, plan: PartialPlan, task: int, k: int) -> None:
    """Move a task to k, or out. Of its costs, only the charges are counted here."""
    here = plan.where[unsigned(task)]
    if len(plan.fixed_costs) or len(plan.totals):
        if here != OUT:
            _count(layout, plan, task, int64(here), -1)
        if k != OUT:
            _count(layout, plan, task, k, 1)
    else:
        if here != OUT:
            use_room(plan.free, layout.demands, task, int64(here), -1)
        if k != OUT:
            use_room(plan.free, layout.demands, task, k, 1)
    plan.where[unsigned(task)] = k


@subroutine
def _count(layout: Layout, plan: PartialPlan, task: int, k: int, sign: int) -> None:
    """Count a task that comes to k, or leaves it, in a problem that has tallies."""
    status = plan.status
    if len(plan.totals):
        charged, excess = count_task(layout.counting, plan.totals, task, k, sign)
        status.cost += charged
        status.excess += excess
    if len(plan.fixed_costs):
        status.spare_room -= _spare_room(layout, plan, k)
        status.cost -= layout.charges[k] if plan.counts[k] else 0
        plan.counts[k] += sign
        status.cost += layout.charges[k] if plan.counts[k] else 0
    use_room(plan.free, layout.demands, task, k, sign)
    if len(plan.fixed_costs):
        status.spare_room += _spare_room(layout, plan, k)
    status.work += 10


@inline
def _spare_room(layout: Layout, plan: PartialPlan, k: int) -> float:
    """Multiply the charge for a processor in use by the square of the share of it that is free."""
    if plan.counts[k] == 0:
        return 0.0
    least = 1.0 if plan.free.shape[1] else 1 / (1 + plan.counts[k])
    for resource in range(plan.free.shape[1]):
        if layout.capacities[k, resource]:
            least = min(least, plan.free[k, resource] / layout.capacities[k, resource])
    return layout.charges[k] * least * least


@inline
def _fit(layout: Layout, plan: PartialPlan, task: int, k: int) -> float:
    """Score how well a task fits a processor, where larger is better. It orders processors as the
    cosine of demands and free resources does, and among those that point one way, as with a single
    resource, prefers the fullest."""
    product = 0.0
    length = 1e-30
    for resource in range(plan.free.shape[1]):
        free = plan.free[unsigned(k), resource] * layout.scales[resource]
        product += free * layout.demands[unsigned(task), resource] * layout.scales[resource]
        length += free * free
    if plan.status.packs_tightly:
        return -length
    return product * product / length * (1 - 1e-9 * length)
