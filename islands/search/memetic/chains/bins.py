"""The loads of a plan that may break its limits, and what placing a task does to its penalty.

Every limit is a *bin* with a total: one resource on one processor, a bin of a tally, or one
processor's load under a peak. Ejection chains minimise the plan's cost plus each bin's excess over
its limit times that bin's weight. `put_or_take` returns the change in that sum.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.problem.counting import amount_at, bin_at, link_load
from islands.search.memetic.chains.layout import BROKEN, TOTAL, Aim, ChainLayout
from islands.search.memetic.ruin.placing import OUT, is_broken

_STATUS = record_type(
    rng="u8",
    work="i8",
    total_weight="f8",
    violations="i8",  # the bins of rules that are over their limits
)
# Work between pauses. More spends less time in Python, and stops later.
WORK_A_STEP = 5_000_000


class BinnedPlan(NamedTuple):
    where: np.ndarray
    bins: np.ndarray
    status: Any


def new_binned_plan(layout: ChainLayout, aim: Aim, seed: int) -> BinnedPlan:
    bins = aim.bins.copy()
    status = np.zeros(1, _STATUS)[0]
    status["rng"] = seed
    status["total_weight"] = aim.total_weight
    bins["weight"] = bins["multiplier"] + 1 / bins["size"]
    bins["total"][TOTAL] = layout.tasks.costs.offset
    status["violations"] = bins["total"][TOTAL] > bins["limit"][TOTAL]
    return BinnedPlan(np.full(len(layout.homes), OUT, np.int32), bins, status)


@kernel
def place_tasks(
    layout: ChainLayout, plan: BinnedPlan, tasks: np.ndarray, wishes: np.ndarray
) -> int:
    """Put each task on its wish or, if that is OUT, where it costs least at the multipliers.
    Returns how many it has placed before it must pause."""
    plan.status.work = 0
    for n in range(len(tasks)):
        task = tasks[n]
        k = wishes[task]
        if k == OUT:
            k = _cheapest_place(layout, plan, task)
        put_or_take(layout, plan, task, k, 1)
        if plan.status.work >= WORK_A_STEP:
            return n + 1
    return len(tasks)


@inline
def _cheapest_place(layout: ChainLayout, plan: BinnedPlan, task: int) -> int:
    counting = layout.counting
    best = OUT
    least = np.inf
    for k in range(layout.tasks.costs.processors):
        change = weigh(layout, plan, task, k, 1)[0]
        room_value = 0.0
        for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
            own = plan.bins[unsigned(bin_at(counting, entry, k))]
            room_value += own.multiplier * amount_at(counting, entry, k)
        if best == OUT or change + room_value < least:
            best = k
            least = change + room_value
    return best


@inline
def weigh(
    layout: ChainLayout, plan: BinnedPlan, task: int, k: int, sign: int
) -> tuple[float, float]:
    """Estimate the change if a task comes to k or, with a sign of -1, leaves it. The second result
    takes overload on k at its multiplier alone, as if an ejection will relieve it."""
    counting = layout.counting
    bins = plan.bins
    weight = plan.status.total_weight
    cost, broken = _own_cost(layout, plan, task, k)
    change = sign * (weight * cost + broken * bins[BROKEN].weight)
    relief = 0.0
    link_loads = 0
    if len(layout.peak.links):
        link_loads, elsewhere = _weigh_links(layout, plan, task, k, sign)
        change += elsewhere
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        from_links = link_loads if at >= layout.first_load else 0
        amount = sign * (amount_at(counting, entry, k) + from_links)
        own = bins[unsigned(at)]
        change += _cost_of_adding(own, amount, weight)
        if own.is_local:
            relief += (own.weight - own.multiplier) * max(own.total + amount - own.limit, 0)
        plan.status.work += 6
    return change, change - relief


@inline
def free_room_value(layout: ChainLayout, plan: BinnedPlan, task: int, k: int) -> float:
    """Value the room that is free on k, up to twice what the task takes there."""
    counting = layout.counting
    value = 0.0
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        own = plan.bins[unsigned(bin_at(counting, entry, k))]
        amount = amount_at(counting, entry, k)
        free = min(max(own.limit - own.total, 0), 2 * amount)
        value += (own.multiplier - own.credit) * free
    return value


@subroutine
def put_or_take(layout: ChainLayout, plan: BinnedPlan, task: int, k: int, sign: int) -> float:
    """Put a task on k or, with a sign of -1, take it off, and return the change."""
    counting = layout.counting
    peak = layout.peak
    bin_count = len(plan.bins)
    cost, broken = _own_cost(layout, plan, task, k)
    change = sign * plan.status.total_weight * cost
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        was_used = plan.bins[at].total > 0
        change += _add(layout, plan, at, sign * amount_at(counting, entry, k))
        is_used = plan.bins[at].total > 0
        cost += plan.bins[at].charge if is_used != was_used else 0
    if len(peak.links):
        for link in range(peak.first_link[task], peak.first_link[task + 1]):
            load, there = link_load(peak, link, k, plan.where)
            change += _add(layout, plan, layout.first_load + k, sign * load)
            if load and there != k:
                change += _add(layout, plan, layout.first_load + there, sign * load)
    change += _add(layout, plan, bin_count + BROKEN, sign * broken)
    change += _add(layout, plan, bin_count + TOTAL, sign * cost)
    plan.where[task] = k if sign > 0 else OUT
    plan.status.work += 30
    return change


@inline
def _add(layout: ChainLayout, plan: BinnedPlan, at: int, amount: int) -> float:
    own = plan.bins[unsigned(at)]
    change = _cost_of_adding(own, amount, plan.status.total_weight)
    is_rule = at < layout.first_load or at >= len(plan.bins) + BROKEN
    if is_rule:
        plan.status.violations += int64(own.total + amount > own.limit) - (own.total > own.limit)
    own.total += amount
    return change


@inline
def _cost_of_adding(own: Any, amount: int, total_weight: float) -> float:
    before = own.total
    after = own.total + amount
    change = own.weight * (max(after - own.limit, 0) - max(before - own.limit, 0))
    change += own.credit * (min(after - own.limit, 0) - min(before - own.limit, 0))
    if own.charge:
        change += total_weight * own.charge * (int64(after > 0) - (before > 0))
    return change + own.curvature * amount * (before + after)


@inline
def _own_cost(layout: ChainLayout, plan: BinnedPlan, task: int, k: int) -> tuple[int, int]:
    """Return what a task costs on k with its links to placed tasks, and its broken rules."""
    costs = layout.tasks.costs
    at = unsigned(task)
    cost = costs.execution[costs.row_of[at], unsigned(k)]
    broken = 0
    if cost > costs.ceiling:
        cost = 0
        broken = 1
    for link in range(costs.first_link[at], costs.first_link[at + unsigned(1)]):
        there = int64(plan.where[costs.neighbour[link]])
        plan.status.work += 4
        if there == OUT:
            continue
        if is_broken(layout.tasks, link, k, there):
            broken += 1
        else:
            distance = costs.tables[costs.table[link], unsigned(k), unsigned(there)]
            cost += costs.weight[link] * distance
    return cost, broken


@subroutine
def _weigh_links(
    layout: ChainLayout, plan: BinnedPlan, task: int, k: int, sign: int
) -> tuple[int, float]:
    """Return what a task's links load k with, and estimate the change on the other processors."""
    peak = layout.peak
    link_loads = 0
    change = 0.0
    for link in range(peak.first_link[task], peak.first_link[task + 1]):
        load, there = link_load(peak, link, k, plan.where)
        link_loads += load
        if load and there != k:
            change += _cost_of_adding(plan.bins[layout.first_load + there], sign * load, 0.0)
        plan.status.work += 8
    return link_loads, change
