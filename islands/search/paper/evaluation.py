"""Score a child by how it differs from an assignment whose cost is known.

The GA keeps the working assignment at its best individual. Once the population has converged,
offspring differ from it in a few genes, and scoring one no longer depends on the problem's size.
A child far from the best, as an immigrant's is, is scored from its nearer parent instead.
"""

import numpy as np

from islands.compiled.intrinsics import int64, trailing_zeros
from islands.compiled.jit import inline
from islands.problem.counting import Counting, count_loads, count_task, peak_score
from islands.problem.model import OVERLOADED
from islands.search.costs import Costs
from islands.search.paper.island import Island
from islands.search.placement import cell, dense_coupling, execution_cost, link_coupling, shift_load
from islands.search.population.encoding import GENES, SCORE
from islands.search.population.genome import (
    copy,
    differing_genes,
    distance,
    get_gene,
    score_of,
)


@inline
def evaluate(costs: Costs, island: Island, born: int) -> int:
    individual = island.population.workspace.offspring[born]
    tasks = island.scratch.changes[0]
    old_cells = island.scratch.changes[1]
    new_cells = island.scratch.changes[2]
    cost = island.placement.totals.cost
    changed = 0
    for word in range(costs.words):
        differing = differing_genes(costs, individual[GENES + word], island.reference[GENES + word])
        while differing:
            task = (64 * word + trailing_zeros(differing)) >> costs.gene_shift
            differing &= differing - 1
            old = cell(costs, task, island.placement.where[task])
            new = cell(costs, task, get_gene(costs, individual, task))
            cost += island.placement.move_costs[new] - island.placement.move_costs[old]
            tasks[changed] = task
            old_cells[changed] = old
            new_cells[changed] = new
            changed += 1
    overload = _overload(costs, island, individual, changed) if len(costs.demands) else 0
    if not costs.dense:
        cost += _sparse_couplings(costs, island, individual, tasks, changed)
    elif changed * changed > 3 * costs.tasks:
        cost = _distant_cost(costs, island, born)
    else:
        for a in range(1, changed):
            for b in range(a):
                cost += dense_coupling(
                    costs, old_cells[a], new_cells[a], old_cells[b], new_cells[b]
                )
    return _score(costs, island.counting, island, individual, cost, overload)


@inline
def _score(
    costs: Costs,
    counting: Counting | None,
    island: Island,
    individual: np.ndarray,
    cost: int,
    overload: int,
) -> int:
    """Add the tallies and the peak to a cost and an overload. Without any, Numba leaves that
    out."""
    if counting is not None:
        totals = island.scratch.totals
        where = island.scratch.changes[1]
        totals[:] = 0
        for task in range(costs.tasks):
            where[task] = k = get_gene(costs, individual, task)
            if len(totals):
                charged, excess = count_task(counting, totals, task, k, 1)
                cost = cost + charged
                overload = overload + excess
        if len(island.peak.held) and not overload:
            count_loads(island.peak, island.scratch.peak_loads, where)
            return peak_score(island.peak, island.scratch.peak_loads, cost)
    return score_of(cost, overload)


@inline
def _is_given(counting: Counting | None) -> bool:
    return counting is not None


@inline
def _overload(costs: Costs, island: Island, individual: np.ndarray, changed: int) -> int:
    placement = island.placement
    loads = island.scratch.loads
    for resource in range(len(loads)):
        copy(placement.loads[resource], loads[resource])
    overload = placement.totals.overload
    for change in range(changed):
        task = island.scratch.changes[0, change]
        there = get_gene(costs, individual, task)
        overload += shift_load(costs, loads, task, placement.where[task], there)
    return overload


@inline
def _sparse_couplings(
    costs: Costs, island: Island, individual: np.ndarray, tasks: np.ndarray, changed: int
) -> int:
    total = 0
    for change in range(changed):
        task = tasks[change]
        old = island.placement.where[task]
        new = get_gene(costs, individual, task)
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            other = costs.neighbour[link]
            if other > task:
                break
            other_new = get_gene(costs, individual, other)
            total += link_coupling(costs, link, old, new, island.placement.where[other], other_new)
    return total


@inline
def _distant_cost(costs: Costs, island: Island, born: int) -> int:
    child = island.population.workspace.offspring[born]
    cells = island.scratch.changes[2]
    # Past this distance the whole sum is cheaper. Any scored member will do as a base, even one
    # that has just taken a parent's place.
    nearest = costs.tasks // 4
    base = -1
    for parent in (born, min(born ^ 1, len(island.population.workspace.parents) - 1)):
        slot = island.population.order[
            min(island.population.workspace.parents[parent], island.population.rules.population - 1)
        ]
        gap = distance(costs, child, island.population.members[slot])
        if gap < nearest and island.population.members[slot, SCORE] < OVERLOADED:
            nearest = gap
            base = int64(slot)
    # A member's score includes its charges, which are added afterwards.
    if base < 0 or island.population.status.generation < 0 or _is_given(island.counting):
        return _whole_cost(costs, child, cells)
    return _cost_from(costs, island.population.members[base], child, cells)


@inline
def _cost_from(costs: Costs, base: np.ndarray, child: np.ndarray, cells: np.ndarray) -> int:
    for task in range(costs.tasks):
        cells[task] = cell(costs, task, get_gene(costs, base, task))
    cost = base[SCORE]
    for task in range(costs.tasks):
        old = get_gene(costs, base, task)
        new = get_gene(costs, child, task)
        if old != new:
            cost += execution_cost(costs, task, new) - execution_cost(costs, task, old)
            old_row, new_row = costs.matrix[cells[task]], costs.matrix[cell(costs, task, new)]
            for other in range(costs.tasks):
                cost += int64(new_row[cells[other]]) - old_row[cells[other]]
            cells[task] = cell(costs, task, new)
    return cost


@inline
def _whole_cost(costs: Costs, individual: np.ndarray, cells: np.ndarray) -> int:
    cost = costs.offset
    for task in range(costs.tasks):
        processor = get_gene(costs, individual, task)
        cells[task] = cell(costs, task, processor)
        cost += execution_cost(costs, task, processor)
        row = costs.matrix[cells[task]]
        for other in range(task):
            cost += row[cells[other]]
    return cost
