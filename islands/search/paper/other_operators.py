"""Operators that are built in beside the paper's: Eiben and Smith's (2015), and descent."""

import math
from typing import Any

import numpy as np

from islands.compiled.intrinsics import clock_ns, int64
from islands.compiled.jit import inline, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.problem import counting as peaks
from islands.problem.counting import Counting, count_task
from islands.search.costs import Costs
from islands.search.paper.evaluation import move_to
from islands.search.paper.island import Island
from islands.search.paper.operators import genes_to_next_mutation
from islands.search.placement import cell, execution_cost, move, shift_load
from islands.search.population.genome import get_gene, set_gene

# A higher number spends less on reading the clock, and overruns a time limit by more.
_TASKS_BETWEEN_CLOCK_READS = 32


@subroutine
def select_by_roulette(state: Any, costs: np.ndarray, fit: int, parents: np.ndarray) -> None:
    """Draw parents in proportion to the paper's fitness, which falls from 1 at the least cost to 0
    at the highest. Only the first `fit` costs count, and of those only the finite ones."""
    while fit and costs[fit - 1] == np.inf:
        fit -= 1
    if not fit:
        select_by_rank(state, len(costs), parents)
        return
    least = costs[0]
    highest = costs[fit - 1]
    for parent in range(len(parents)):
        # Stochastic acceptance (Lipowski and Lipowska, 2012).
        drawn = below(state, fit)
        while fraction(draw_pair(state)[0]) * (highest - least) > highest - costs[drawn]:
            drawn = below(state, fit)
        parents[parent] = drawn


@inline
def select_by_rank(state: Any, population: int, parents: np.ndarray) -> None:
    """Draw parents with a chance that falls linearly with their rank, to nearly 0 for the last."""
    for parent in range(len(parents)):
        parents[parent] = int(population * (1 - math.sqrt(fraction(draw_pair(state)[0]))))


@inline
def _to_reduced_fitness(costs: np.ndarray, fit: int, elite: int) -> None:
    """Overwrite ranked costs with the paper's fitness, and take its mean off the elite's."""
    least = costs[0]
    highest = costs[0]
    for cost in costs:
        if cost < np.inf:
            highest = max(highest, cost)
    fitness = costs
    total = 0.0
    for rank in range(len(costs)):
        if rank >= fit or costs[rank] == np.inf:
            fitness[rank] = 0
        else:
            fitness[rank] = (highest - costs[rank]) / (highest - least) if highest > least else 1
        total += fitness[rank]
    for rank in range(elite):
        fitness[rank] = max(fitness[rank] - total / len(fitness), 0)


@inline
def select_with_reduced_elite(
    state: Any, rules: Any, costs: np.ndarray, parents: np.ndarray
) -> None:
    """Hold the paper's tournaments on the reduced fitness, which overwrites `costs`."""
    has_feasible = costs[0] < np.inf
    _to_reduced_fitness(costs, state.fit, rules.elite)
    fitness = costs
    small = int(rules.tournament)
    large_tournaments = int((rules.tournament - small) * len(parents) + 0.5)
    for held in range(len(parents)):
        size = small + 1 if held < large_tournaments else small
        winner = below(state, len(fitness))
        for _ in range(size - 1):
            rival = below(state, len(fitness))
            # Without a feasible member all have no fitness, and the ranking leads to one.
            is_fitter = fitness[rival] > fitness[winner] if has_feasible else rival < winner
            winner = rival if is_fitter else winner
        place = below(state, held + 1)
        parents[held] = parents[place]
        parents[place] = winner


@inline
def two_point_crossover(costs: Costs, state: Any, a: np.ndarray, b: np.ndarray) -> None:
    """Exchange the genes between two different cuts."""
    one = below(state, costs.tasks + 1)
    other = below(state, costs.tasks)
    if other >= one:
        other = other + 1
    for task in range(min(one, other), max(one, other)):
        _exchange(costs, a, task, b, task)


@inline
def uniform_crossover(costs: Costs, state: Any, a: np.ndarray, b: np.ndarray) -> None:
    """Exchange each gene with a chance of a half."""
    coins = 0  # one draw gives 32 random bits
    for task in range(costs.tasks):
        coins = coins >> 1 if task % 32 else draw_pair(state)[0]
        if coins & 1:
            _exchange(costs, a, task, b, task)


@subroutine
def swap_mutation(costs: Costs, state: Any, offspring: np.ndarray, rate: float) -> None:
    """Let each task, with probability `rate`, exchange processors with another, if both may."""
    if rate == 0 or costs.tasks < 2:
        return
    skip_scale = 1 / math.log1p(-min(rate, 1.0))
    position = -1
    end = len(offspring) * costs.tasks
    while True:
        position += genes_to_next_mutation(draw_pair(state)[0], skip_scale, end)
        if position >= end:
            return
        child = offspring[position // costs.tasks]
        task = position % costs.tasks
        other = (task + 1 + below(state, costs.tasks - 1)) % costs.tasks
        here = get_gene(costs, child, task)
        there = get_gene(costs, child, other)
        if is_allowed(costs, task, there) and is_allowed(costs, other, here):
            _exchange(costs, child, task, child, other)


@inline
def is_allowed(costs: Costs, task: int, processor: int) -> bool:
    return execution_cost(costs, task, processor) <= costs.ceiling


@inline
def _exchange(costs: Costs, a: np.ndarray, task: int, b: np.ndarray, other: int) -> None:
    gene = int64(get_gene(costs, a, task))
    set_gene(costs, a, task, get_gene(costs, b, other))
    set_gene(costs, b, other, gene)


@subroutine
def descend(costs: Costs, island: Island, children: np.ndarray, end: int) -> None:
    """Let each task in turn make its best move, until none gains or the clock reaches `end`. Every
    move that is costed counts as an evaluation."""
    for born in range(len(children)):
        if clock_ns() >= end:
            break
        move_to(costs, island, children[born])
        charges = _count_all(island.counting, island)
        task = 0
        unmoved = 0
        while unmoved < costs.tasks:
            if task % _TASKS_BETWEEN_CLOCK_READS == 0 and clock_ns() >= end:
                break
            here = int64(island.placement.where[task])
            there = _best_place(costs, island, task, island.placement.totals.cost + charges)
            if there != here:
                move(costs, island.placement, task, there)
                charges += _count_move(island.counting, island, task, here, there)[0]
                set_gene(costs, children[born], task, there)
                unmoved = 0
            task = (task + 1) % costs.tasks
            unmoved = unmoved + 1
    move_to(costs, island, island.reference)


@inline
def _best_place(costs: Costs, island: Island, task: int, total: int) -> int:
    """Find the processor that lowers the overload most and, among those, the score."""
    placement = island.placement
    here = int64(placement.where[task])
    best = here
    least_overload = 0
    least_score = _score(island.counting, island, total)
    for option in range(island.allowed.counts[task]):
        there = int64(island.allowed.processors[task, option])
        change, overload = _count_move(island.counting, island, task, here, there)
        change += placement.move_costs[cell(costs, task, there)]
        change -= placement.move_costs[cell(costs, task, here)]
        score = _score(island.counting, island, total + change)
        overload += shift_load(costs, placement.loads, task, here, there)
        # Take the trial move back.
        shift_load(costs, placement.loads, task, there, here)
        _count_move(island.counting, island, task, there, here)
        if overload < least_overload or (overload == least_overload and score < least_score):
            best = there
            least_overload = overload
            least_score = score
    island.population.status.evaluations += island.allowed.counts[task] - 1
    return best


@inline
def _count_all(counting: Counting | None, island: Island) -> int:
    """Count the working assignment in the tallies and the peak, and return its charges."""
    charges = 0
    where = island.placement.where
    totals = island.scratch.totals
    if counting is not None:
        totals[:] = 0
        if len(totals):
            for task in range(len(where)):
                charges += count_task(counting, totals, task, int64(where[task]), 1)[0]
        if len(island.peak.held):
            peaks.count_peak_loads(island.peak, island.scratch.peak_loads, where)
    return charges


@inline
def _count_move(
    counting: Counting | None, island: Island, task: int, here: int, there: int
) -> tuple[int, int]:
    """Count a move in the tallies and the peak, and return the changes in charges and excess."""
    if counting is None:
        return 0, 0
    totals = island.scratch.totals
    loads = island.scratch.peak_loads
    if len(loads):
        peaks.shift_peak_loads(island.peak, loads, island.placement.where, task, here, there)
    if not len(totals):
        return 0, 0
    charged, excess = count_task(counting, totals, task, here, -1)
    more_charged, more_excess = count_task(counting, totals, task, there, 1)
    return charged + more_charged, excess + more_excess


@inline
def _score(counting: Counting | None, island: Island, total: int) -> int:
    if counting is None or not len(island.peak.held):
        return total
    return peaks.peak_score(island.peak, island.scratch.peak_loads, total)
