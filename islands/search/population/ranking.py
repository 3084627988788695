"""The paper's fitness. Only its order is ever used, so it is kept as a ranking."""

from typing import Any

import numpy as np

from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.compiled.rng import draw_pair, scaled
from islands.search.population.arrays import Population, Populations, population_at
from islands.search.population.encoding import HASH, SCORE


@subroutine
def rank(island: Population) -> None:
    """Order by score, earlier first among equals. Duplicates, and equal scores past the first
    `same_cost`, have fitness 0 and go last."""
    if not island.status.ranked:
        _sort_newcomers(island)
        _merge_newcomers(island)
        _demote_unfit(island)
        island.status.ranked = True


@kernel
def rank_all(populations: Populations) -> None:
    for k in range(len(populations.status)):
        if populations.status[k].generation >= 0:
            rank(population_at(populations, k))


@inline
def unsettle(island: Population, first_changed: int) -> None:
    """Note that the members from this rank on have been replaced."""
    island.status.fit = min(island.status.fit, first_changed)
    island.status.ranked = False


@inline
def _sort_newcomers(island: Population) -> None:
    """Sort by counting: it has no branch to mispredict, and it vectorizes."""
    settled = island.status.fit
    scores = island.workspace.scores
    count = island.rules.population - settled
    for a in range(count):
        scores[a] = island.members[island.order[settled + a], SCORE]
    for a in range(count):
        ahead = 0
        score = scores[a]
        for b in range(count):
            ahead += scores[b] < score + (b < a)
        island.workspace.slots[0, unsigned(ahead)] = island.order[settled + a]


@inline
def _merge_newcomers(island: Population) -> None:
    members = island.members
    order = island.order
    newcomers = island.workspace.slots[0]
    old = island.status.fit
    for new in range(island.rules.population - old - 1, -1, -1):
        score = members[newcomers[new], SCORE]
        while old and members[order[unsigned(old - 1)], SCORE] > score:
            order[unsigned(old + new)] = order[unsigned(old - 1)]
            old -= 1
        order[unsigned(old + new)] = newcomers[new]


@inline
def _demote_unfit(island: Population) -> None:
    members = island.members
    order = island.order
    unfit = island.workspace.slots[1]
    kept = 0
    dropped = 0
    first_equal = 0
    previous = members[order[0], SCORE]
    for position in range(island.rules.population):
        slot = order[position]
        if members[slot, SCORE] != previous:
            previous = members[slot, SCORE]
            first_equal = kept
        if kept - first_equal >= island.rules.same_cost or _has_twin(
            members, order, first_equal, kept, members[slot, HASH]
        ):
            unfit[unsigned(dropped)] = slot
            dropped += 1
        else:
            order[unsigned(kept)] = slot
            kept += 1
    for position in range(dropped):
        order[kept + position] = unfit[position]
    island.status.fit = kept


@inline
def _has_twin(members: np.ndarray, order: np.ndarray, start: int, stop: int, key: int) -> bool:
    while start < stop and members[order[unsigned(start)], HASH] != key:
        start += 1
    return start < stop


@inline
def tournament(state: Any, population: int, size: int) -> int:
    """Return the rank of the fittest of `size` individuals drawn from the whole population."""
    lowest = 2**32
    for _ in range(size >> 1):
        first, second = draw_pair(state)
        lowest = min(lowest, first, second)
    if size & 1:
        lowest = min(lowest, draw_pair(state)[0])
    return scaled(lowest, population)
