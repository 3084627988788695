"""The paper's genetic operators, in the order that a generation applies them."""

import math
from typing import Any

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline
from islands.compiled.rng import below, draw_pair, fraction, pair_after, scaled, skip_draws
from islands.search.costs import Costs
from islands.search.paper.island import Island, Options
from islands.search.population.arrays import Population
from islands.search.population.encoding import GENES
from islands.search.population.genome import gene_mask, get_gene, locate, set_gene


@inline
def randomize(costs: Costs, options: Options, state: Any, individual: np.ndarray) -> None:
    for task in range(costs.tasks):
        processor = options.processors[task, below(state, options.counts[task])]
        set_gene(costs, individual, task, int64(processor))


@inline
def select_parents(island: Population, parents: np.ndarray) -> int:
    """Select by fine-grained tournaments: those of two neighbouring sizes, whose mean is the
    real-valued size asked for. Fills `parents` with ranks in random order; returns the lowest
    placed."""
    count = len(parents)
    small = int(island.rules.tournament)
    small_tournaments = count - int((island.rules.tournament - small) * count + 0.5)
    winners, places = island.workspace.slots[0], island.workspace.slots[1]
    _hold_tournaments(island, 0, small_tournaments, small)
    _hold_tournaments(island, small_tournaments, count, small + 1)
    last = 0
    for held in range(count):
        last = max(last, int64(winners[held]))
        parents[held] = parents[places[held]]
        parents[places[held]] = winners[held]
    return last


@inline
def _hold_tournaments(island: Population, first: int, end: int, size: int) -> None:
    """Draw for each tournament the winner's rank, and a random place among those before it. They
    are held side by side, which vectorizes, but each gets the draws that it would get in turn."""
    winners, places = island.workspace.slots[0, first:end], island.workspace.slots[1, first:end]
    start = island.status.rng
    draws = (size + 1) // 2 + 1
    population = island.rules.population
    for held in range(len(winners)):
        winners[held] = 2**32 - 1
        place = pair_after(start, (held + 1) * draws)[0]
        places[held] = scaled(place, first + held + 1)
    for draw in range(1, draws):
        left_out = (2**32 - 1) * (2 * draw > size)
        for held in range(len(winners)):
            one, other = pair_after(start, held * draws + draw)
            winners[held] = min(int64(winners[held]), one, other | left_out)
    for held in range(len(winners)):
        winners[held] = scaled(int64(winners[held]), population)
    skip_draws(island.status, len(winners) * draws)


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
        tail = -np.int64(column >= cut_column) << (cut_bit * (column == cut_column))
        exchanged = (mother[column] ^ father[column]) & tail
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
def find_frozen_genes(costs: Costs, island: Population, tasks: np.ndarray) -> int:
    """List all tasks, first those whose gene the whole population shares. Returns how many."""
    members = island.members
    per_word = 64 >> costs.gene_shift
    frozen = 0
    thawed = costs.tasks - 1
    for word in range(costs.words):
        column = unsigned(GENES + word)
        differences = 0
        first = members[0, column]
        for slot in range(island.rules.population):
            differences |= members[slot, column] ^ first
        for task in range(word * per_word, min((word + 1) * per_word, costs.tasks)):
            is_frozen = differences & gene_mask(costs) == 0
            differences >>= 1 << costs.gene_shift
            # Written at both ends and kept at one, to spare a branch that cannot be predicted.
            tasks[unsigned(frozen)] = tasks[unsigned(thawed)] = task
            frozen += is_frozen
            thawed -= not is_frozen
    return frozen


@inline
def mutate(
    costs: Costs, island: Island, offspring: np.ndarray, tasks: np.ndarray, rate: float
) -> None:
    """Move each of these tasks, in each child, to another processor with probability `rate`.

    The gaps between mutations are geometric, so it skips straight to the next one.
    """
    if rate == 0 or len(tasks) == 0:
        return
    skip_scale = 1 / math.log1p(-min(rate, 1.0))
    per_task = 1 / len(tasks)
    position = -1
    end = len(offspring) * len(tasks)
    while True:
        skip, choice = draw_pair(island.population.status)
        position += 1 + int(min(math.log(fraction(skip)) * skip_scale, end))
        if position >= end:
            return
        row = int((position + 0.5) * per_task)
        child = offspring[unsigned(row)]
        task = tasks[unsigned(position - row * len(tasks))]
        current = get_gene(costs, child, task)
        set_gene(costs, child, task, other_processor(island.options, task, current, choice))


@inline
def other_processor(options: Options, task: int, current: int, draw: int) -> Any:
    allowed = options.processors[task]
    last = options.counts[task] - 1
    drawn = np.int64(allowed[unsigned(scaled(draw, last))])
    spare = allowed[unsigned(last)]
    return drawn + (drawn == current) * (spare - drawn)
