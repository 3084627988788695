"""The loads of a plan that may break its limits, and what placing a task does to its penalty.

Every limit is a *bin* with a total: one resource on one processor, a bin of a tally, or one
processor's load under a peak. Ejection chains minimise the plan's cost plus each bin's excess over
its limit times that bin's weight. `put` adds or removes a task, and returns the change in that sum.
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


class Loaded(NamedTuple):
    where: np.ndarray
    bins: np.ndarray
    status: Any


def empty_plan(layout: ChainLayout, aim: Aim, seed: int) -> Loaded:
    bins = aim.bins.copy()
    status = np.array([(seed, 0, aim.total_weight, 0)], _STATUS)[0]
    bins["weight"] = bins["multiplier"] + 1 / bins["size"]
    bins["total"][TOTAL] = layout.tasks.costs.offset
    status["violations"] = bins["total"][TOTAL] > bins["limit"][TOTAL]
    return Loaded(np.full(len(layout.homes), OUT, np.int32), bins, status)


@kernel
def place_in_order(layout: ChainLayout, plan: Loaded, tasks: np.ndarray, wishes: np.ndarray) -> int:
    """Put each task on its wish or, if that is OUT, where it costs least at the multipliers.
    Returns how many it has placed before it must pause."""
    plan.status.work = 0
    for n in range(len(tasks)):
        best = wishes[tasks[n]]
        least = np.inf
        for k in range(layout.tasks.costs.processors if best == OUT else 0):
            cost = weigh(layout, plan, tasks[n], k, 1)[0] + worth(layout, plan, tasks[n], k, False)
            if best == OUT or cost < least:
                best = k
                least = cost
        put(layout, plan, tasks[n], best, 1)
        if plan.status.work >= WORK_A_STEP:
            return n + 1
    return len(tasks)


@inline
def weigh(layout: ChainLayout, plan: Loaded, task: int, k: int, sign: int) -> tuple[float, float]:
    """Estimate the change if a task comes to k or, with a sign of -1, leaves it. The second result
    takes overload on k at its multiplier alone, as if an ejection will relieve it."""
    counting = layout.counting
    bins = plan.bins
    weight = plan.status.total_weight
    cost, broken = _own_cost(layout, plan, task, k)
    change = sign * (weight * cost + broken * bins[BROKEN].weight)
    relief = 0.0
    linked = 0
    if len(layout.peak.links):
        linked, elsewhere = _weigh_links(layout, plan, task, k, sign)
        change += elsewhere
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        amount = sign * (amount_at(counting, entry, k) + linked * (at >= layout.first_load))
        own = bins[unsigned(at)]
        change += _cost_of_adding(own, amount, weight)
        if own.is_local:
            relief += (own.weight - own.multiplier) * max(own.total + amount - own.limit, 0)
        plan.status.work += 6
    return change, change - relief


@inline
def worth(layout: ChainLayout, plan: Loaded, task: int, k: int, if_free: bool) -> float:
    """Value the room that a task takes on k, or else the part of twice that which is free now."""
    counting = layout.counting
    value = 0.0
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        own = plan.bins[unsigned(bin_at(counting, entry, k))]
        amount = amount_at(counting, entry, k)
        free = min(max(own.limit - own.total, 0), 2 * amount)
        value += (own.multiplier - own.credit) * free if if_free else own.multiplier * amount
    return value


@subroutine
def put(layout: ChainLayout, plan: Loaded, task: int, k: int, sign: int) -> float:
    """Put a task on k or, with a sign of -1, take it off, and return the change."""
    counting = layout.counting
    peak = layout.peak
    last = len(plan.bins)
    cost, broken = _own_cost(layout, plan, task, k)
    change = sign * plan.status.total_weight * cost
    for entry in range(counting.first_entry[task], counting.first_entry[task + 1]):
        at = bin_at(counting, entry, k)
        was_used = plan.bins[at].total > 0
        change += _add(layout, plan, at, sign * amount_at(counting, entry, k))
        cost += plan.bins[at].charge * (was_used != (plan.bins[at].total > 0))
    if len(peak.links):
        for link in range(peak.first_link[task], peak.first_link[task + 1]):
            load, there = link_load(peak, link, k, plan.where)
            change += _add(layout, plan, layout.first_load + k, sign * load)
            if load and there != k:
                change += _add(layout, plan, layout.first_load + there, sign * load)
    change += _add(layout, plan, last + BROKEN, sign * broken)
    change += _add(layout, plan, last + TOTAL, sign * cost)
    plan.where[task] = k if sign > 0 else OUT
    plan.status.work += 30
    return change


@inline
def _add(layout: ChainLayout, plan: Loaded, at: int, amount: int) -> float:
    own = plan.bins[unsigned(at)]
    change = _cost_of_adding(own, amount, plan.status.total_weight)
    if at < layout.first_load or at >= len(plan.bins) + BROKEN:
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
def _own_cost(layout: ChainLayout, plan: Loaded, task: int, k: int) -> tuple[int, int]:
    """Return what a task costs on k, with its links to those placed, and the rules that it
    breaks."""
    costs = layout.tasks.costs
    at = unsigned(task)
    cost = costs.execution[costs.row_of[at], unsigned(k)]
    broken = 0
    if cost > costs.ceiling:
        cost = 0
        broken = 1
    for link in range(costs.first_link[at], costs.first_link[at + unsigned(1)]):
        there = int64(plan.where[costs.neighbour[link]])
        if there != OUT and is_broken(layout.tasks, link, k, there):
            broken += 1
        elif there != OUT:
            cost += (
                costs.weight[link] * costs.tables[costs.table[link], unsigned(k), unsigned(there)]
            )
        plan.status.work += 4
    return cost, broken


@subroutine
def _weigh_links(
    layout: ChainLayout, plan: Loaded, task: int, k: int, sign: int
) -> tuple[int, float]:
    """Return what a task's links load k with, and estimate the change on the other processors."""
    peak = layout.peak
    linked = 0
    change = 0.0
    for link in range(peak.first_link[task], peak.first_link[task + 1]):
        load, there = link_load(peak, link, k, plan.where)
        linked += load
        if load and there != k:
            change += _cost_of_adding(plan.bins[layout.first_load + there], sign * load, 0.0)
        plan.status.work += 8
    return linked, change
