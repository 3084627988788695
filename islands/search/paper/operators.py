"""The paper's genetic operators, in the order that a generation applies them."""

import math
from typing import Any

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline
from islands.compiled.rng import below, draw_pair, fraction, pair_after, scaled, skip_draws
from islands.search.costs import Costs
from islands.search.paper.island import Allowed, Island
from islands.search.population.arrays import Population
from islands.search.population.encoding import GENES
from islands.search.population.genome import gene_mask, get_gene, locate, set_gene
from islands.search.population.ranking import rank

_LARGEST_DRAW = 2**32 - 1


@inline
def randomize(costs: Costs, allowed: Allowed, state: Any, individual: np.ndarray) -> None:
    for task in range(costs.tasks):
        processor = allowed.processors[task, below(state, allowed.counts[task])]
        set_gene(costs, individual, task, int64(processor))


@inline
def select_parents(population: Population, parents: np.ndarray) -> None:
    """Fill `parents` with the ranks of tournaments' winners, in random order. The tournaments are
    fine-grained: of two neighbouring sizes, whose mean is the real-valued size asked for."""
    count = len(parents)
    small = int(population.rules.tournament)
    small_tournaments = count - int((population.rules.tournament - small) * count + 0.5)
    winners = population.workspace.slots[0]
    places = population.workspace.slots[1]
    _hold_tournaments(population, 0, small_tournaments, small)
    _hold_tournaments(population, small_tournaments, count, small + 1)
    worst_rank = 0
    for held in range(count):
        worst_rank = max(worst_rank, int64(winners[held]))
        parents[held] = parents[places[held]]
        parents[places[held]] = winners[held]
    if worst_rank >= population.status.fit:
        rank(population)


@inline
def _hold_tournaments(population: Population, first: int, end: int, size: int) -> None:
    """Draw for each tournament the winner's rank, and a random place among those before it. They
    are held side by side, which vectorizes, but each gets the draws that it would get in turn."""
    winners = population.workspace.slots[0, first:end]
    places = population.workspace.slots[1, first:end]
    start = population.status.rng
    draws = (size + 1) // 2 + 1  # a pair for each two entrants, and one for the place
    members = population.rules.population
    for held in range(len(winners)):
        winners[held] = _LARGEST_DRAW
        place = pair_after(start, (held + 1) * draws)[0]
        places[held] = scaled(place, first + held + 1)
    for draw in range(1, draws):
        # A tournament of odd size has no use for the second half of its last pair.
        left_out = _LARGEST_DRAW if 2 * draw > size else 0
        for held in range(len(winners)):
            one, other = pair_after(start, held * draws + draw)
            winners[held] = min(int64(winners[held]), one, other | left_out)
    for held in range(len(winners)):
        winners[held] = scaled(int64(winners[held]), members)
    skip_draws(population.status, len(winners) * draws)


@inline
def choose_cut(costs: Costs, state: Any, probability: float) -> int:
    """Draw how many genes a child takes from its first parent: all, if the pair is not crossed."""
    chance, position = draw_pair(state)
    cut = 1 + scaled(position, costs.tasks - 1)
    return cut if fraction(chance) < probability else costs.tasks


@inline
def one_point_crossover(
    costs: Costs, mother: np.ndarray, father: np.ndarray, cut: int, a: np.ndarray, b: np.ndarray
) -> None:
    """Children `a` and `b` are their parents with all genes from the cut on exchanged."""
    cut_column, cut_bit = locate(costs, cut)
    column = unsigned(GENES)
    while True:  # not a range, whose vectorized form costs more to enter than one word takes
        # A mask of the word's bits from the cut on, made without a branch.
        first_bit = cut_bit * (column == cut_column)
        past_cut = -np.int64(column >= cut_column) << first_bit
        exchanged = (mother[column] ^ father[column]) & past_cut
        a[column] = mother[column] ^ exchanged
        b[column] = father[column] ^ exchanged
        column += unsigned(1)
        if column == len(a):
            return


@inline
def mutate_offspring(costs: Costs, island: Island, offspring: np.ndarray) -> None:
    """Apply simple mutation with frozen genes, which mutate at a rate of their own."""
    tasks = island.scratch.tasks
    rates = island.rates
    frozen = find_frozen_genes(costs, island.population, tasks)
    mutate(costs, island, offspring, tasks[:frozen], rates.frozen_mutation / costs.tasks)
    mutate(costs, island, offspring, tasks[frozen:], rates.mutation / costs.tasks)


@inline
def find_frozen_genes(costs: Costs, population: Population, tasks: np.ndarray) -> int:
    """List all tasks, first those whose gene the whole population shares. Returns how many."""
    members = population.members
    per_word = 64 >> costs.gene_shift
    frozen = 0
    last_free = costs.tasks - 1
    for word in range(costs.words):
        column = unsigned(GENES + word)
        differences = 0
        first = members[0, column]
        for slot in range(population.rules.population):
            differences |= members[slot, column] ^ first
        for task in range(word * per_word, min((word + 1) * per_word, costs.tasks)):
            is_frozen = differences & gene_mask(costs) == 0
            differences >>= 1 << costs.gene_shift
            # Written at both ends and kept at one, to spare a branch that cannot be predicted.
            tasks[unsigned(frozen)] = task
            tasks[unsigned(last_free)] = task
            frozen += is_frozen
            last_free -= not is_frozen
    return frozen


@inline
def mutate(
    costs: Costs, island: Island, offspring: np.ndarray, tasks: np.ndarray, rate: float
) -> None:
    """Move each of these tasks, in each child, to another processor with probability `rate`."""
    if rate == 0 or len(tasks) == 0:
        return
    skip_scale = 1 / math.log1p(-min(rate, 1.0))
    per_task = 1 / len(tasks)
    position = -1
    end = len(offspring) * len(tasks)
    while True:
        skip, choice = draw_pair(island.population.status)
        position += genes_to_next_mutation(skip, skip_scale, end)
        if position >= end:
            return
        row = int((position + 0.5) * per_task)  # quicker than a division
        child = offspring[unsigned(row)]
        task = tasks[unsigned(position - row * len(tasks))]
        current = get_gene(costs, child, task)
        set_gene(costs, child, task, _other_processor(island.allowed, task, current, choice))


@inline
def genes_to_next_mutation(draw: int, skip_scale: float, most: int) -> int:
    """The gaps between mutations are geometric. `skip_scale` is 1 / log(1 - rate)."""
    return 1 + int(min(math.log(fraction(draw)) * skip_scale, most))


@inline
def _other_processor(allowed: Allowed, task: int, current: int, draw: int) -> int:
    """Draw from all allowed processors but the last, which stands in for the current one."""
    processors = allowed.processors[task]
    last = allowed.counts[task] - 1
    drawn = int64(processors[unsigned(scaled(draw, last))])
    stand_in = int64(processors[unsigned(last)])
    to_stand_in = (drawn == current) * (stand_in - drawn)  # spares an unpredictable branch
    return drawn + to_stand_in
