"""Operators that are built in beside the paper's: Eiben and Smith's (2015)."""

import math
from typing import Any

import numpy as np

from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.search.costs import Costs
from islands.search.paper.operators import genes_to_next_mutation
from islands.search.placement import execution_cost
from islands.search.population.genome import get_gene, set_gene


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
