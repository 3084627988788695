"""What every search records as it goes, and when it must pause."""

import numpy as np

from islands.compiled.intrinsics import clock_ns
from islands.compiled.jit import inline, subroutine
from islands.search.algorithm import Budget
from islands.search.population.arrays import Population
from islands.search.population.encoding import SCORE, Encoding
from islands.search.population.genome import copy, distance


@inline
def is_due(island: Population, until: int, budget: Budget) -> bool:
    return island.status.generation < until and island.status.best_score > budget.target


@inline
def note_best(island: Population, individual: np.ndarray, generation: int, origin: int) -> None:
    if individual[SCORE] < island.status.best_score:
        copy(individual, island.best)
        island.status.best_score = individual[SCORE]
        island.status.improved_at = generation
        island.status.seconds_to_best = (clock_ns() - origin) * 1e-9


@inline
def end_generation(encoding: Encoding, island: Population, origin: int) -> None:
    """Count a generation. Samples grow a fifth further apart each time, so the history is small."""
    status = island.status
    status.generation += 1
    if status.generation >= status.next_sample and status.samples < len(island.history) - 1:
        take_sample(encoding, island, origin)
        status.samples += 1
        status.next_sample = status.generation + 1 + status.generation // 5


@subroutine
def take_sample(encoding: Encoding, island: Population, origin: int) -> None:
    """Diversity is the share of genes in which a member differs from the best, on average."""
    population = island.rules.population
    total = 0.0
    feasible = 0
    differences = 0
    for slot in range(population):
        member = island.members[slot]
        differences += distance(encoding, member, island.best)
        if member[SCORE] <= encoding.score_ceiling:
            total += member[SCORE]
            feasible += 1
    sample = island.history[island.status.samples]
    sample.generation = island.status.generation
    sample.evaluations = island.status.evaluations
    sample.seconds = (clock_ns() - origin) * 1e-9
    sample.best = island.best[SCORE] if island.best[SCORE] <= encoding.score_ceiling else np.nan
    sample.mean = total / feasible if feasible else np.nan
    sample.diversity = differences / (population * encoding.tasks)
