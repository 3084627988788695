"""One generation of the GA, and the loop over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.compiled.intrinsics import clock_ns
from islands.compiled.jit import compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import Budget, Search
from islands.search.costs import Costs
from islands.search.paper.evaluation import move_to, score_child
from islands.search.paper.island import (
    Island,
    forget_unless_elite_stays,
    island_at,
    laid_out_islands,
    state_of,
)
from islands.search.paper.operators import (
    choose_cut,
    mutate_offspring,
    one_point_crossover,
    randomize,
    select_parents,
)
from islands.search.paper.settings import PaperSettings
from islands.search.placement import place
from islands.search.population.arrays import Populations
from islands.search.population.cache import (
    find_entry,
    is_cached,
    make_room,
    prefetch_entry,
    recall,
    remember,
)
from islands.search.population.encoding import HASH, SCORE
from islands.search.population.genome import copy, copy_individual, get_gene, rehash
from islands.search.population.ranking import rank, unsettle
from islands.search.population.tracking import end_generation, is_due, note_best


@kernel
def advance(costs: Costs, islands: Island, k: int, until: int, budget: Budget) -> None:
    """Take island k to generation `until`, the target or the deadline."""
    island = island_at(islands, k)
    while is_due(island.population, until, budget):
        if island.population.status.generation < 0:
            count = first_generation(costs, island, k)
        else:
            count = _breed(costs, island)
        replace_non_elite(costs, island, count, budget.origin, None)
        end_generation(costs, island.population, budget.origin)
        if clock_ns() >= budget.deadline:
            break


@inline
def first_generation(costs: Costs, island: Island, k: int) -> int:
    """Fill the offspring with island k's founders, and return their number."""
    population = island.population
    offspring = population.workspace.offspring
    for child in range(population.rules.population):
        randomize(costs, island.allowed, population.status, offspring[child])
    if k == 0 and len(island.start) > 0:
        copy(island.start[0], offspring[0])
    for child in range(population.rules.given):
        copy(population.members[child], offspring[child])
    copy(offspring[0], island.reference)
    for task in range(costs.tasks):
        island.placement.where[task] = get_gene(costs, island.reference, task)
    place(costs, island.placement)
    return population.rules.population


@inline
def _breed(costs: Costs, island: Island) -> int:
    """Fill the offspring by selection, crossover and mutation, and return their number."""
    population = island.population
    count = population.rules.population - population.rules.elite
    members = population.members
    order = population.order
    parents = population.workspace.parents[:count]
    children = population.workspace.offspring[:count]
    select_parents(population, parents)
    for first in range(0, count - 1, 2):
        mother = members[order[parents[first]]]
        father = members[order[parents[first + 1]]]
        cut = choose_cut(costs, population.status, island.rates.crossover)
        one_point_crossover(costs, mother, father, cut, children[first], children[first + 1])
    if count % 2:
        copy(members[order[parents[count - 1]]], children[count - 1])
    mutate_offspring(costs, island, children)
    return count


@inline
def replace_non_elite(
    costs: Costs, island: Island, count: int, origin: int, scores: np.ndarray | None
) -> None:
    """Score the offspring, unless their `scores` are given, and give them the last `count` places.

    Ranking is put off while no child can enter the elite, until a tournament reaches past it.
    A child found in the cache never can: it has had its chance, and the elite only improves.
    """
    population = island.population
    cache = island.cache
    members = population.members
    order = population.order
    offspring = population.workspace.offspring
    status = population.status
    elite = population.rules.population - count
    must_rank = elite == 0 or status.fit < elite
    worst_elite = members[order[max(elite - 1, 0)], SCORE]
    make_room(cache, count)
    for born in range(count):
        rehash(costs, offspring[born])
        prefetch_entry(cache, offspring[born, HASH])
    for born in range(count):
        child = offspring[born]
        entry = find_entry(cache, child[HASH])
        if is_cached(cache, entry):
            child[SCORE] = recall(cache, entry)
        else:
            child[SCORE] = score_child(costs, island, born) if scores is None else scores[born]
            remember(cache, entry, child[HASH], child[SCORE])
            status.evaluations += 1
            must_rank |= child[SCORE] < worst_elite
        copy_individual(child, members[order[elite + born]])
    unsettle(population, elite)
    if must_rank:
        rank(population)
        note_best(population, members[order[0]], status.generation + 1, origin)
    if island.reference[HASH] != population.best[HASH]:
        move_to(costs, island, population.best)
        copy(population.best, island.reference)


class PaperSearch(Search):
    """The GA with the paper's operators and the problem's own costs, all in one kernel."""

    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[PaperSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        self._costs, self._islands = laid_out_islands(problem, kinds, populations, start)
        compile_for(advance, self._costs, self._islands, 0, 0, Budget(0, 0, 0))
        self.state = state_of(self._islands)

    def advance(self, k: int, until: int, budget: Budget) -> None:
        advance(self._costs, self._islands, k, until, budget)

    def note_replaced(self, k: int, count: int) -> None:
        forget_unless_elite_stays(self._islands, k, count)

    def compiled_advance(self) -> tuple[Any, tuple[Any, ...]]:
        return advance, (self._costs, self._islands)
