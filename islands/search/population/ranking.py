"""The paper's fitness. Only its order is ever used, so it is kept as a ranking."""

from typing import Any

import numpy as np

from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import draw_pair, scaled
from islands.search.population.arrays import Population, Populations, population_at
from islands.search.population.encoding import HASH, SCORE


@subroutine
def rank(population: Population) -> None:
    """Order by score, earlier first among equals. Duplicates, and equal scores past the first
    `same_cost`, have fitness 0 and go last."""
    if not population.status.ranked:
        _sort_newcomers(population)
        _merge_newcomers(population)
        _demote_unfit(population)
        population.status.ranked = True


@kernel
def rank_all(populations: Populations) -> None:
    for k in range(len(populations.status)):
        if populations.status[k].generation >= 0:
            rank(population_at(populations, k))


@inline
def unsettle(population: Population, first_changed: int) -> None:
    """Note that the members from this rank on have been replaced."""
    population.status.fit = min(population.status.fit, first_changed)
    population.status.ranked = False


@inline
def _sort_newcomers(population: Population) -> None:
    """Sort by counting: it has no branch to mispredict, and it vectorizes."""
    settled = population.status.fit
    scores = population.workspace.scores
    count = population.rules.population - settled
    for new in range(count):
        scores[new] = population.members[population.order[settled + new], SCORE]
    for new in range(count):
        ahead = 0
        score = scores[new]
        for other in range(count):
            ahead += scores[other] < score + (other < new)  # the earlier wins a tie
        population.workspace.slots[0, unsigned(ahead)] = population.order[settled + new]


@inline
def _merge_newcomers(population: Population) -> None:
    """Merge the sorted newcomers into the ranked members, from the back."""
    members = population.members
    order = population.order
    newcomers = population.workspace.slots[0]
    old = population.status.fit
    for new in range(population.rules.population - old - 1, -1, -1):
        score = members[newcomers[new], SCORE]
        while old and members[order[unsigned(old - 1)], SCORE] > score:
            order[unsigned(old + new)] = order[unsigned(old - 1)]
            old -= 1
        order[unsigned(old + new)] = newcomers[new]


@inline
def _demote_unfit(population: Population) -> None:
    members = population.members
    order = population.order
    unfit = population.workspace.slots[1]
    kept = 0
    dropped = 0
    first_equal = 0
    previous = members[order[0], SCORE]
    for position in range(population.rules.population):
        slot = order[position]
        if members[slot, SCORE] != previous:
            previous = members[slot, SCORE]
            first_equal = kept
        is_surplus = kept - first_equal >= population.rules.same_cost
        if is_surplus or _has_twin(members, order, first_equal, kept, members[slot, HASH]):
            unfit[unsigned(dropped)] = slot
            dropped += 1
        else:
            order[unsigned(kept)] = slot
            kept += 1
    for position in range(dropped):
        order[kept + position] = unfit[position]
    population.status.fit = kept


@inline
def _has_twin(members: np.ndarray, order: np.ndarray, start: int, stop: int, key: int) -> bool:
    while start < stop and members[order[unsigned(start)], HASH] != key:
        start += 1
    return start < stop


@inline
def tournament(state: Any, population: int, size: int) -> int:
    """Return the rank of the fittest of `size` individuals drawn from the whole population."""
    lowest = 2**32
    for _ in range(size // 2):
        first, second = draw_pair(state)
        lowest = min(lowest, first, second)
    if size % 2:
        lowest = min(lowest, draw_pair(state)[0])
    return scaled(lowest, population)
