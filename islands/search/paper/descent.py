"""Descent: each child moves single tasks until no such move improves its score."""

import numpy as np

from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, subroutine
from islands.problem.counting import Counting, count_task
from islands.search.costs import Costs
from islands.search.paper.island import Island
from islands.search.placement import cell, move, shift_load
from islands.search.population.genome import get_gene, set_gene


@subroutine
def descend(costs: Costs, island: Island, children: np.ndarray) -> None:
    """Each task in turn makes its best move. Every move that is costed counts as an evaluation."""
    for born in range(len(children)):
        _go_to(costs, island, children[born])
        _count_all(costs, island.counting, island.scratch.totals, children[born])
        task = unmoved = 0
        while unmoved < costs.tasks:
            here, there = int64(island.placement.where[task]), _best_place(costs, island, task)
            if there != here:
                move(costs, island.placement, task, there)
                _count(island.counting, island.scratch.totals, task, here, there)
                set_gene(costs, children[born], task, there)
                unmoved = 0
            task, unmoved = (task + 1) % costs.tasks, unmoved + 1
    _go_to(costs, island, island.reference)


@subroutine
def _go_to(costs: Costs, island: Island, individual: np.ndarray) -> None:
    for task in range(costs.tasks):
        if get_gene(costs, individual, task) != island.placement.where[task]:
            move(costs, island.placement, task, get_gene(costs, individual, task))


@inline
def _best_place(costs: Costs, island: Island, task: int) -> int:
    """Find the processor that lowers the overload most and, among those, the cost."""
    placement, totals, here = (
        island.placement,
        island.scratch.totals,
        int64(island.placement.where[task]),
    )
    best, least_overload, least_cost = here, 0, 0
    for option in range(island.options.counts[task]):
        there = int64(island.options.processors[task, option])
        cost, overload = _count(island.counting, totals, task, here, there)
        overload += shift_load(costs, placement.loads, task, here, there)
        shift_load(costs, placement.loads, task, there, here)
        _count(island.counting, totals, task, there, here)
        cost += placement.move_costs[cell(costs, task, there)]
        cost -= placement.move_costs[cell(costs, task, here)]
        if overload < least_overload or (overload == least_overload and cost < least_cost):
            best, least_overload, least_cost = there, overload, cost
    island.population.status.evaluations += island.options.counts[task] - 1
    return best


@inline
def _count_all(
    costs: Costs, counting: Counting | None, totals: np.ndarray, individual: np.ndarray
) -> None:
    if counting is not None:
        totals[:] = 0
        for task in range(costs.tasks):
            count_task(counting, totals, task, get_gene(costs, individual, task), 1)


@inline
def _count(
    counting: Counting | None, totals: np.ndarray, task: int, here: int, there: int
) -> tuple[int, int]:
    """Count a move in the tallies, and return the changes in their charges and their excess."""
    if counting is None:
        return 0, 0
    charged, excess = count_task(counting, totals, task, here, -1)
    more_charged, more_excess = count_task(counting, totals, task, there, 1)
    return charged + more_charged, excess + more_excess
