"""What every search records as it goes, and when it must pause."""

import numpy as np

from islands.compiled.intrinsics import clock_ns
from islands.compiled.jit import inline, subroutine
from islands.search.algorithm import Budget
from islands.search.population.arrays import Population
from islands.search.population.encoding import SCORE, Encoding
from islands.search.population.genome import copy, distance


@inline
def is_due(population: Population, until: int, budget: Budget) -> bool:
    """Tell whether an island should make another generation."""
    return population.status.generation < until and population.status.best_score > budget.target


@inline
def note_best(population: Population, individual: np.ndarray, generation: int, origin: int) -> None:
    if individual[SCORE] < population.status.best_score:
        copy(individual, population.best)
        population.status.best_score = individual[SCORE]
        population.status.improved_at = generation
        population.status.seconds_to_best = (clock_ns() - origin) * 1e-9


@inline
def end_generation(encoding: Encoding, population: Population, origin: int) -> None:
    """Count a generation. Samples grow a fifth further apart each time, so the history is small."""
    status = population.status
    status.generation += 1
    if status.generation >= status.next_sample and status.samples < len(population.history) - 1:
        _take_sample(encoding, population, origin)
        status.samples += 1
        status.next_sample = status.generation + 1 + status.generation // 5


@subroutine
def _take_sample(encoding: Encoding, population: Population, origin: int) -> None:
    """Diversity is the share of genes in which a member differs from the best, on average."""
    size = population.rules.population
    total = 0.0
    feasible = 0
    differences = 0
    for slot in range(size):
        member = population.members[slot]
        differences += distance(encoding, member, population.best)
        if member[SCORE] <= encoding.score_ceiling:
            total += member[SCORE]
            feasible += 1
    sample = population.history[population.status.samples]
    sample.generation = population.status.generation
    sample.evaluations = population.status.evaluations
    sample.seconds = (clock_ns() - origin) * 1e-9
    best_score = population.best[SCORE]
    sample.best = best_score if best_score <= encoding.score_ceiling else np.nan
    sample.mean = total / feasible if feasible else np.nan
    sample.diversity = differences / (size * encoding.tasks)
