"""A working assignment, and its table of move costs."""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, macro, subroutine
from islands.search.costs import Costs

TOTALS = record_type(cost="i8", overload="i8")


class Placement(NamedTuple):
    """One working assignment or, with one more leading axis on every field, several.

    `move_costs[i*M + k]` is what task i would cost on processor k with every other task where it
    is, so the cost of a move is one subtraction.
    """

    where: np.ndarray
    move_costs: np.ndarray
    loads: np.ndarray
    totals: Any


def new_placements(costs: Costs, count: int) -> Placement:
    return Placement(
        where=np.zeros((count, costs.tasks), np.int32),
        move_costs=np.zeros((count, costs.tasks * costs.processors), np.int64),
        loads=np.zeros((count, *costs.capacities.shape), np.int64),
        totals=np.zeros(count, TOTALS),
    )


@macro
def placement_at(placements: Placement, k: int) -> Placement:
    return Placement(
        placements.where[k], placements.move_costs[k], placements.loads[k], placements.totals[k]
    )


@inline
def cell(costs: Costs, task: int, processor: int) -> int:
    """Return a placement's index in `move_costs`, and in the dense matrix."""
    return unsigned(task * costs.processors + processor)


@inline
def execution_cost(costs: Costs, task: int, processor: int) -> int:
    return costs.execution[costs.row_of[task], processor]


@inline
def excess(load: int, capacity: int) -> int:
    return max(load - capacity, 0)


@inline
def total_overload(costs: Costs, loads: np.ndarray) -> int:
    total = 0
    for resource in range(len(loads)):
        for k in range(costs.processors):
            total += excess(loads[resource, k], costs.capacities[resource, k])
    return total


@inline
def count_loads(costs: Costs, where: np.ndarray, loads: np.ndarray) -> None:
    for resource in range(len(loads)):
        for k in range(costs.processors):
            loads[resource, k] = 0
        for task in range(costs.tasks):
            loads[resource, unsigned(where[task])] += costs.demands[resource, task]


@subroutine
def place(costs: Costs, placement: Placement) -> None:
    """Work out everything else from `placement.where`."""
    where = placement.where
    move_costs = placement.move_costs
    processors = costs.processors
    for task in range(costs.tasks):
        for k in range(processors):
            move_costs[cell(costs, task, k)] = execution_cost(costs, task, k)
    for task in range(costs.tasks):
        if costs.dense:
            row = costs.matrix[cell(costs, task, where[task])]
            for column in range(len(row)):
                move_costs[column] += row[column]
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            other = costs.neighbour[link]
            weight = costs.weight[link]
            row = costs.tables[costs.table[link], where[task]]
            for k in range(processors):
                move_costs[cell(costs, other, k)] += weight * row[k]
    twice = 0  # the move costs count each link from both ends
    for task in range(costs.tasks):
        here = where[task]
        twice += move_costs[cell(costs, task, here)] + execution_cost(costs, task, here)
    count_loads(costs, where, placement.loads)
    placement.totals.cost = costs.offset + twice // 2
    placement.totals.overload = total_overload(costs, placement.loads)


@inline
def shift_load(costs: Costs, loads: np.ndarray, task: int, here: int, there: int) -> int:
    """Move a task's load, and return the change in overload."""
    change = 0
    for resource in range(len(loads)):
        demand = costs.demands[resource, unsigned(task)]
        for k, gain in ((unsigned(here), -demand), (unsigned(there), demand)):
            change -= excess(loads[resource, k], costs.capacities[resource, k])
            loads[resource, k] += gain
            change += excess(loads[resource, k], costs.capacities[resource, k])
    return change


@inline
def move(costs: Costs, placement: Placement, task: int, there: int) -> None:
    """Move one task, in time proportional to its neighbours."""
    here = placement.where[task]
    move_costs = placement.move_costs
    totals = placement.totals
    totals.cost += move_costs[cell(costs, task, there)] - move_costs[cell(costs, task, here)]
    totals.overload += shift_load(costs, placement.loads, task, here, there)
    placement.where[task] = there
    if costs.dense:
        old = costs.matrix[cell(costs, task, here)]
        new = costs.matrix[cell(costs, task, there)]
        for column in range(len(old)):
            move_costs[column] += int64(new[column]) - int64(old[column])
        return
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        other = costs.neighbour[link]
        weight = costs.weight[link]
        table = costs.table[link]
        if costs.row_hashes[table, here] == costs.row_hashes[table, there]:
            continue
        old = costs.tables[table, here]
        new = costs.tables[table, there]
        for k in range(costs.processors):
            move_costs[cell(costs, other, k)] += weight * (new[k] - old[k])


@inline
def dense_coupling(costs: Costs, old_i: int, new_i: int, old_j: int, new_j: int) -> int:
    """Return what two moves together cost beyond what each costs alone, given their cells."""
    old = costs.matrix[old_i]
    new = costs.matrix[new_i]
    return int64(new[new_j]) - new[old_j] - old[new_j] + old[old_j]


@inline
def link_coupling(costs: Costs, link: int, old_i: int, new_i: int, old_j: int, new_j: int) -> int:
    """Return the coupling of two moves over one sparse link, given their processors."""
    old = costs.tables[costs.table[link], old_i]
    new = costs.tables[costs.table[link], new_i]
    return costs.weight[link] * (new[new_j] - new[old_j] - old[new_j] + old[old_j])
