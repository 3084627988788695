"""Score a child by how it differs from an assignment whose cost is known.

The GA keeps the working assignment at its best individual. Once the population has converged,
offspring differ from it in a few genes, and scoring one no longer depends on the problem's size.
A child far from the best, as an immigrant's is, is scored from its nearer parent instead.
"""

import numpy as np

from islands.compiled.intrinsics import int64, trailing_zeros
from islands.compiled.jit import inline, subroutine
from islands.problem.counting import Counting, count_peak_loads, count_task, peak_score
from islands.problem.model import OVERLOADED
from islands.search.costs import Costs
from islands.search.paper.island import Island
from islands.search.placement import (
    cell,
    dense_coupling,
    execution_cost,
    link_coupling,
    move,
    shift_load,
)
from islands.search.population.encoding import GENES, SCORE
from islands.search.population.genome import copy, differing_genes, distance, get_gene, score_of


@subroutine
def move_to(costs: Costs, island: Island, individual: np.ndarray) -> None:
    """Make the working assignment equal to an individual."""
    for task in range(costs.tasks):
        processor = get_gene(costs, individual, task)
        if processor != island.placement.where[task]:
            move(costs, island.placement, task, processor)


@inline
def score_child(costs: Costs, island: Island, born: int) -> int:
    """Score the child in row `born` of the offspring."""
    individual = island.population.workspace.offspring[born]
    tasks = island.scratch.tasks
    old_cells = island.scratch.old_cells
    new_cells = island.scratch.new_cells
    cost = island.placement.totals.cost
    changed = 0
    for word in range(costs.words):
        differing = differing_genes(costs, individual[GENES + word], island.reference[GENES + word])
        while differing:
            task = (64 * word + trailing_zeros(differing)) >> costs.gene_shift
            differing &= differing - 1  # clears the lowest bit
            old = cell(costs, task, island.placement.where[task])
            new = cell(costs, task, get_gene(costs, individual, task))
            cost += island.placement.move_costs[new] - island.placement.move_costs[old]
            tasks[changed] = task
            old_cells[changed] = old
            new_cells[changed] = new
            changed += 1
    overload = _overload(costs, island, individual, changed) if len(costs.demands) else 0
    if not costs.dense:
        cost += _sparse_couplings(costs, island, individual, changed)
    elif changed * changed > 3 * costs.tasks:  # too many pairs of moves to couple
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
    """Add any tallies and peak. Numba drops that code if the argument `counting` is None."""
    if counting is not None:
        totals = island.scratch.totals
        where = island.scratch.where
        totals[:] = 0
        for task in range(costs.tasks):
            processor = get_gene(costs, individual, task)
            where[task] = processor
            if len(totals):
                charged, excess = count_task(counting, totals, task, processor, 1)
                cost = cost + charged
                overload = overload + excess
        if len(island.peak.held) and not overload:
            count_peak_loads(island.peak, island.scratch.peak_loads, where)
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
        task = island.scratch.tasks[change]
        there = get_gene(costs, individual, task)
        overload += shift_load(costs, loads, task, placement.where[task], there)
    return overload


@inline
def _sparse_couplings(costs: Costs, island: Island, individual: np.ndarray, changed: int) -> int:
    """Sum the couplings of the moved tasks, each link from its later task."""
    total = 0
    for change in range(changed):
        task = island.scratch.tasks[change]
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
    """Cost a child from its nearer parent, or else from scratch."""
    population = island.population
    members = population.members
    parents = population.workspace.parents
    child = population.workspace.offspring[born]
    cells = island.scratch.new_cells
    # Past this distance the whole sum is cheaper. Any scored member will do as a base, even one
    # that has just taken a parent's place.
    nearest = costs.tasks // 4
    base = -1
    sibling = min(born ^ 1, len(parents) - 1)
    for row in (born, sibling):
        slot = population.order[min(parents[row], population.rules.population - 1)]
        gap = distance(costs, child, members[slot])
        if gap < nearest and members[slot, SCORE] < OVERLOADED:
            nearest = gap
            base = int64(slot)
    # With tallies or a peak, a member's score already includes what `_score` would add again.
    if base < 0 or population.status.generation < 0 or _is_given(island.counting):
        return _whole_cost(costs, child, cells)
    return _cost_from(costs, members[base], child, cells)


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
            old_row = costs.matrix[cells[task]]
            new_row = costs.matrix[cell(costs, task, new)]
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
