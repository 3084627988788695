"""The GA's generation, open to other operators and to a user's own cost.

This code is compiled once, and cannot know a user's functions. So where it needs one, it lays the
question out in the `Offspring` and returns. It is called again once the answer is there. With the
paper's operators, it makes the same runs as `generation.py` does, a little more slowly.
"""

import numpy as np

from islands.compiled.intrinsics import clock_ns, int64, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import below, draw_pair, fraction
from islands.problem.model import OVERLOADED
from islands.search.algorithm import Budget
from islands.search.costs import Costs
from islands.search.own_cost import EXPONENT_BIAS, FRACTION_BITS
from islands.search.paper.choices import (
    DESCENT,
    PAPERS,
    REDUCED_ELITE,
    ROULETTE,
    SWAP,
    TWO_POINT,
    USERS,
)
from islands.search.paper.descent import descend
from islands.search.paper.generation import first_generation, replace_non_elite
from islands.search.paper.island import Island, island_at
from islands.search.paper.offspring import COST, CROSS, FAULT, MUTATE, NOTHING, SELECT, Offspring
from islands.search.paper.operators import (
    choose_cut,
    find_frozen_genes,
    mutate,
    one_point_crossover,
    select_parents,
)
from islands.search.paper.other_operators import (
    is_allowed,
    select_by_rank,
    select_by_roulette,
    select_with_reduced_elite,
    swap_mutation,
    two_point_crossover,
    uniform_crossover,
)
from islands.search.population.cache import find_entry, is_cached
from islands.search.population.encoding import GENES, HASH, SCORE
from islands.search.population.genome import copy, gene_mask, rehash
from islands.search.population.ranking import rank
from islands.search.population.tracking import end_generation, is_due


@kernel
def proceed(
    costs: Costs, islands: Island, offspring: Offspring, k: int, until: int, budget: Budget
) -> int:
    """Take island k toward generation `until`, and return what it waits for, if anything."""
    island = island_at(islands, k)
    request = offspring.request
    population = island.population
    while request.awaited != NOTHING or is_due(population, until, budget):
        is_first = population.status.generation < 0
        count = population.rules.population - (0 if is_first else population.rules.elite)
        children = population.workspace.offspring[:count]
        if request.awaited != NOTHING:
            if not _take_answer(costs, island, offspring, children):
                return FAULT
        elif is_first:
            first_generation(costs, island, k)
            request.awaited = MUTATE  # founders skip the steps up to this one
        request.count = count
        request.population = population.rules.population
        request.awaited = _breed(costs, island, offspring, k, children, budget.end)
        if request.awaited != NOTHING:
            return request.awaited
        if offspring.has_own_cost:
            evaluations = population.status.evaluations
            replace_non_elite(costs, island, count, budget.origin, offspring.scores)
            population.status.evaluations = evaluations  # `_list_misses` has counted them
        else:
            replace_non_elite(costs, island, count, budget.origin, None)
        end_generation(costs, population, budget.origin)
        if clock_ns() >= budget.deadline:
            break
    return NOTHING


@inline
def _breed(
    costs: Costs, island: Island, offspring: Offspring, k: int, children: np.ndarray, end: int
) -> int:
    """Do the steps after the one that was awaited, and return the next that is the user's."""
    answered = offspring.request.awaited
    choices = offspring.choices[k]
    if answered < SELECT:
        _select(costs, island, offspring, choices.select, len(children))
        if choices.select == USERS:
            return SELECT
    if answered < CROSS:
        _cross(costs, island, offspring, choices.cross, children)
        if choices.cross == USERS:
            return CROSS
    if answered < MUTATE:
        _mutate(costs, island, offspring, choices.mutate, children)
        if choices.mutate == USERS:
            return MUTATE
    if answered < COST:
        if choices.improve == DESCENT:
            descend(costs, island, children, end)
        if offspring.has_own_cost and _list_misses(costs, island, offspring, children):
            return COST
    return NOTHING


@inline
def _select(costs: Costs, island: Island, offspring: Offspring, choice: int, count: int) -> None:
    population = island.population
    size = population.rules.population
    parents = population.workspace.parents[:count]
    status = population.status
    if choice == PAPERS:
        select_parents(population, parents)
        return
    rank(population)
    for position in range(size):
        score = population.members[population.order[position], SCORE]
        offspring.costs[position] = _cost(costs, offspring, score)
        offspring.chosen[position] = -1
    if choice == ROULETTE:
        select_by_roulette(status, offspring.costs[:size], status.fit, parents)
    elif choice == REDUCED_ELITE:
        select_with_reduced_elite(status, population.rules, offspring.costs[:size], parents)
    elif choice != USERS:
        select_by_rank(status, size, parents)


@inline
def _cost(costs: Costs, offspring: Offspring, score: int) -> float:
    """Return a score in the user's units, or infinity if it is infeasible."""
    if not offspring.has_own_cost:
        return score // offspring.span * offspring.unit if score <= costs.score_ceiling else np.inf
    # The rest is `own_cost.costs_from`, for one score.
    if score >= OVERLOADED:
        return np.inf
    if score == 0:
        return 0.0
    exponent = abs(score) >> FRACTION_BITS
    bits = abs(score) % (1 << FRACTION_BITS)
    size = (1 + bits / (1 << FRACTION_BITS)) * 2.0 ** float(exponent - EXPONENT_BIAS)
    return size if score > 0 else -size


@inline
def _cross(
    costs: Costs, island: Island, offspring: Offspring, choice: int, children: np.ndarray
) -> None:
    population = island.population
    status = population.status
    members = population.members
    order = population.order
    parents = population.workspace.parents
    for born in range(len(children)):
        copy(members[order[parents[born]]], children[born])
        offspring.is_open[born] = False
    for first in range(0, len(children) - 1, 2):
        a = children[first]
        b = children[first + 1]
        if choice == PAPERS:
            cut = choose_cut(costs, status, island.rates.crossover)
            one_point_crossover(costs, a, b, cut, a, b)
        elif fraction(draw_pair(status)[0]) >= island.rates.crossover:
            continue
        elif choice == USERS:
            _unpack_for_user(costs, offspring, a, first)
            _unpack_for_user(costs, offspring, b, first + 1)
        elif choice == TWO_POINT:
            two_point_crossover(costs, status, a, b)
        else:
            uniform_crossover(costs, status, a, b)


@inline
def _mutate(
    costs: Costs, island: Island, offspring: Offspring, choice: int, children: np.ndarray
) -> None:
    """Frozen genes mutate as in the paper, whatever the choice."""
    tasks = island.scratch.tasks
    rates = island.rates
    frozen = find_frozen_genes(costs, island.population, tasks)
    mutate(costs, island, children, tasks[:frozen], rates.frozen_mutation / costs.tasks)
    if choice == PAPERS:
        mutate(costs, island, children, tasks[frozen:], rates.mutation / costs.tasks)
    elif choice == SWAP:
        swap_mutation(costs, island.population.status, children, rates.mutation / costs.tasks)
    else:
        for born in range(len(children)):
            _unpack_for_user(costs, offspring, children[born], born)


@subroutine
def _list_misses(costs: Costs, island: Island, offspring: Offspring, children: np.ndarray) -> int:
    """Score the cached children. Unpack each distinct other one, and return their number."""
    misses = 0
    for born in range(len(children)):
        child = children[born]
        rehash(costs, child)
        entry = find_entry(island.cache, child[HASH])
        twin = 0  # the first child with the same genes
        while children[twin, HASH] != child[HASH]:
            twin += 1
        if is_cached(island.cache, entry):
            offspring.scores[born] = island.cache.entries[entry].score
            offspring.rows[born] = -1
        elif twin < born:
            offspring.rows[born] = offspring.rows[twin]
        else:
            _unpack_for_user(costs, offspring, child, misses)
            offspring.rows[born] = misses
            misses = misses + 1
    island.population.status.evaluations += misses
    offspring.request.count = misses
    return misses


@subroutine
def _unpack_for_user(costs: Costs, offspring: Offspring, individual: np.ndarray, row: int) -> None:
    genes = offspring.genes[row]
    per_word = 64 >> costs.gene_shift
    offspring.is_open[row] = True
    for word in range(costs.words):
        bits = individual[GENES + word]
        in_word = genes[word * per_word : (word + 1) * per_word]
        for gene in range(len(in_word)):
            in_word[gene] = (bits >> (gene << costs.gene_shift)) & gene_mask(costs)


@inline
def _take_answer(costs: Costs, island: Island, offspring: Offspring, children: np.ndarray) -> bool:
    """Take what the user's function has left in the offspring, and tell whether it is in range."""
    request = offspring.request
    for born in range(len(children)):
        if request.awaited == SELECT:
            request.position = born
            request.value = offspring.chosen[born]
            if not 0 <= request.value < request.population:
                return False
            island.population.workspace.parents[born] = request.value
        elif request.awaited == COST:
            if offspring.rows[born] >= 0:
                offspring.scores[born] = offspring.answers[offspring.rows[born]]
        elif offspring.is_open[born]:
            if not _check_genes(costs, island, offspring, offspring.genes[born]):
                return False
            _pack_from_user(costs, offspring.genes[born], children[born])
    return True


@inline
def _check_genes(costs: Costs, island: Island, offspring: Offspring, genes: np.ndarray) -> bool:
    """Tell whether all genes are in range, and draw each forbidden one afresh."""
    allowed = island.allowed
    # This first pass has no branch, so it vectorizes. A negative gene is large when unsigned.
    are_all_allowed = allowed.is_unrestricted
    for task in range(costs.tasks):
        are_all_allowed &= unsigned(genes[task]) < unsigned(costs.processors)
    if are_all_allowed:
        return True
    for task in range(costs.tasks):
        if not 0 <= genes[task] < costs.processors:
            offspring.request.position = task
            offspring.request.value = genes[task]
            return False
        if not is_allowed(costs, task, genes[task]):
            option = below(island.population.status, allowed.counts[task])
            genes[task] = int64(allowed.processors[task, option])
    return True


@inline
def _pack_from_user(costs: Costs, genes: np.ndarray, individual: np.ndarray) -> None:
    per_word = 64 >> costs.gene_shift
    for word in range(costs.words):
        bits = 0
        in_word = genes[word * per_word : (word + 1) * per_word]
        for gene in range(len(in_word)):
            bits |= in_word[gene] << (gene << costs.gene_shift)
        individual[GENES + word] = bits
