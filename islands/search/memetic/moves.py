"""The annealer's moves. Each is taken if it costs no more than a random threshold.

A shift moves one task, a swap exchanges two, and an ejection moves a task with some neighbours.
Overload is allowed, at a penalty per unit that `penalties` sets for each resource of each
processor.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, subroutine
from islands.compiled.rng import scaled
from islands.search.costs import Costs
from islands.search.placement import (
    Placement,
    cell,
    dense_coupling,
    excess,
    execution_cost,
    link_coupling,
    move,
)

STAYED = 0
DESCENDED = 1
CLIMBED = 2


class Annealer(NamedTuple):
    starts: np.ndarray  # a row for each plan that is to be annealed
    placement: Placement
    penalties: np.ndarray
    schedule: Any
    best: np.ndarray
    # Room to work in.
    changes: np.ndarray  # what a shift to each processor would cost
    movers: np.ndarray  # two rows: an ejection's tasks or a move's candidates, and their targets


@subroutine
def _make_move(costs: Costs, placement: Placement, task: int, there: int) -> None:
    move(costs, placement, task, there)


@inline
def try_shift(costs: Costs, annealer: Annealer, task: int, threshold: float, draw: int) -> int:
    """Move a task to one of the processors within the threshold, chosen evenly."""
    placement = annealer.placement
    changes = annealer.changes
    processors = costs.processors
    here = placement.where[task]
    move_costs = placement.move_costs[cell(costs, task, 0) :]
    if not len(costs.demands):
        # Most visits end here, with only the task's own processor within the threshold.
        limit = move_costs[here] + int(min(threshold, 2.0 * costs.ceiling))
        within = 0
        for k in range(processors):
            within += move_costs[k] <= limit
        if within == 1:
            return STAYED
    for k in range(processors):
        changes[k] = move_costs[k] - move_costs[here]
    for resource in range(len(costs.demands)):
        demand = costs.demands[resource, task]
        relief = _penalty_change(costs, annealer, resource, here, -demand)
        for k in range(processors):
            changes[k] += _penalty_change(costs, annealer, resource, k, demand) + relief
    candidates = annealer.movers[0]
    count = 0
    for k in range(processors):
        # Written always and kept only if counted, which spares a branch.
        candidates[unsigned(count)] = k
        count += (changes[k] <= threshold) & (k != here)
    there = int64(candidates[unsigned(scaled(draw, count))])
    if count == 0 or _is_forbidden(costs, task, there):
        return STAYED
    _make_move(costs, placement, task, there)
    return CLIMBED if changes[there] > 0 else DESCENDED


@inline
def try_swap(costs: Costs, annealer: Annealer, task: int, other: int, threshold: float) -> int:
    """Exchange two tasks' processors, which works where neither has room for one more."""
    placement = annealer.placement
    here = int64(placement.where[task])
    there = int64(placement.where[unsigned(other)])
    if here == there:
        return STAYED
    old = cell(costs, task, here)
    new = cell(costs, task, there)
    other_old = cell(costs, other, there)
    other_new = cell(costs, other, here)
    move_costs = placement.move_costs
    change = move_costs[new] - move_costs[old] + move_costs[other_new] - move_costs[other_old]
    if costs.dense:
        change += dense_coupling(costs, old, new, other_old, other_new)
    else:
        link = _first_link_to(costs, task, other)
        while link < costs.first_link[task + 1] and costs.neighbour[link] == other:
            change += link_coupling(costs, link, here, there, there, here)
            link += 1
    penalized = float(change)
    for resource in range(len(costs.demands)):
        added = costs.demands[resource, unsigned(other)] - costs.demands[resource, task]
        penalized += _penalty_change(costs, annealer, resource, here, added)
        penalized += _penalty_change(costs, annealer, resource, there, -added)
    if (
        penalized > threshold
        or _is_forbidden(costs, task, there)
        or _is_forbidden(costs, other, here)
    ):
        return STAYED
    _make_move(costs, placement, task, there)
    _make_move(costs, placement, other, here)
    return CLIMBED if penalized > 0 else DESCENDED


@inline
def try_ejection(costs: Costs, annealer: Annealer, task: int, threshold: float, draw: int) -> int:
    """Move a task whatever that costs, and let the neighbours that it displaces or attracts take
    their cheapest processors. Without it, tasks tied by a conflict or a heavy link never move."""
    placement = annealer.placement
    movers = annealer.movers[0]
    targets = annealer.movers[1]
    here = int64(placement.where[task])
    there = _other_allowed(costs, annealer, task, draw)
    movers[0] = task
    targets[0] = there
    count = 1
    move_costs = placement.move_costs
    estimate = move_costs[cell(costs, task, there)] - move_costs[cell(costs, task, here)]
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        if costs.row_hashes[costs.table[link], here] == costs.row_hashes[costs.table[link], there]:
            continue
        other = int64(costs.neighbour[link])
        weight = costs.weight[link]
        old = costs.tables[costs.table[link], here]
        new = costs.tables[costs.table[link], there]
        # The neighbour's move costs as they are now, and their least once the task has moved.
        theirs = move_costs[cell(costs, other, 0) :]
        own = placement.where[other]
        least = staying = theirs[own] + weight * (new[own] - old[own])
        for k in range(costs.processors):
            least = min(least, theirs[k] + weight * (new[k] - old[k]))
        if least < staying and other != movers[count - 1]:
            cheapest = 0
            while theirs[cheapest] + weight * (new[cheapest] - old[cheapest]) != least:
                cheapest += 1
            if theirs[cheapest] >= theirs[own]:  # or else a shift of its own would take it there
                movers[count] = other
                targets[count] = cheapest
                count += 1
                estimate += least - staying
    if count == 1 or estimate > threshold:
        return STAYED
    before = _penalized_cost(costs, annealer)
    _exchange(costs, placement, movers[:count], targets)
    penalized = _penalized_cost(costs, annealer) - before
    if penalized <= threshold:
        return CLIMBED if penalized > 0 else DESCENDED
    _exchange(costs, placement, movers[:count], targets)
    return STAYED


@inline
def _penalty_change(costs: Costs, annealer: Annealer, resource: int, k: int, change: int) -> float:
    load = annealer.placement.loads[resource, unsigned(k)]
    capacity = costs.capacities[resource, unsigned(k)]
    more = excess(load + change, capacity) - excess(load, capacity)
    return annealer.penalties[resource, unsigned(k)] * more


@inline
def _is_forbidden(costs: Costs, task: int, processor: int) -> bool:
    return execution_cost(costs, task, processor) > costs.ceiling


@inline
def _other_allowed(costs: Costs, annealer: Annealer, task: int, draw: int) -> int:
    """Draw another allowed processor, or return the task's own if there is none."""
    here = annealer.placement.where[task]
    candidates = annealer.movers[0]
    count = 0
    for k in range(costs.processors):
        candidates[unsigned(count)] = k
        count += (k != here) & (not _is_forbidden(costs, task, k))
    return int64(candidates[unsigned(scaled(draw, count))] if count else here)


@inline
def _exchange(costs: Costs, placement: Placement, movers: np.ndarray, targets: np.ndarray) -> None:
    """Move each task to its target. Its old processor becomes its target, so a second call
    undoes the first."""
    for n in range(len(movers)):
        task = int64(movers[n])
        there = int64(targets[n])
        targets[n] = placement.where[task]
        _make_move(costs, placement, task, there)


@inline
def _penalized_cost(costs: Costs, annealer: Annealer) -> float:
    total = float(annealer.placement.totals.cost)
    loads = annealer.placement.loads
    for resource in range(len(loads)):
        for k in range(costs.processors):
            over = excess(loads[resource, k], costs.capacities[resource, k])
            total += annealer.penalties[resource, k] * over
    return total


@inline
def _first_link_to(costs: Costs, task: int, other: int) -> int:
    low = int64(costs.first_link[task])
    high = int64(costs.first_link[task + 1])
    while low < high:
        middle = (low + high) >> 1
        if costs.neighbour[unsigned(middle)] < other:
            low = middle + 1
        else:
            high = middle
    return low
