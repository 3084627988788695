"""The textbook operators that are built in beside the paper's (Eiben and Smith, 2015)."""

import math
from typing import Any

import numpy as np

from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.search.costs import Costs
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
    least, highest = costs[0], costs[fit - 1]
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
def two_point_crossover(costs: Costs, state: Any, a: np.ndarray, b: np.ndarray) -> None:
    """Exchange the genes between two different cuts."""
    one, other = below(state, costs.tasks + 1), below(state, costs.tasks)
    other += other >= one
    for task in range(min(one, other), max(one, other)):
        _exchange(costs, a, task, b, task)


@inline
def uniform_crossover(costs: Costs, state: Any, a: np.ndarray, b: np.ndarray) -> None:
    """Exchange each gene with a chance of a half."""
    coins = 0
    for task in range(costs.tasks):
        coins = coins >> 1 if task % 32 else draw_pair(state)[0]
        if coins & 1:
            _exchange(costs, a, task, b, task)


@subroutine
def swap_mutation(costs: Costs, state: Any, offspring: np.ndarray, rate: float) -> None:
    """Let each task, with probability `rate`, exchange processors with another, if both may."""
    if rate == 0 or costs.tasks < 2:
        return
    skip_scale, position, end = 1 / math.log1p(-min(rate, 1.0)), -1, len(offspring) * costs.tasks
    while True:
        position += 1 + int(min(math.log(fraction(draw_pair(state)[0])) * skip_scale, end))
        if position >= end:
            return
        child, task = offspring[position // costs.tasks], position % costs.tasks
        other = (task + 1 + below(state, costs.tasks - 1)) % costs.tasks
        here, there = get_gene(costs, child, task), get_gene(costs, child, other)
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
