"""Choosing emigrants and admitting immigrants.

At each migration an island puts its emigrants in the buffer, and later takes its sources'.
Synchronously, it waits for those of the same generation. Asynchronously, it takes the latest, if
it has not seen them before. With a delay, it takes those that left that many migrations earlier.
"""

from typing import Any

import numpy as np

from islands.archipelago.migrants import (
    ACCEPTED,
    BY_RANK,
    GIVEN,
    IMPROVED,
    LOG_ROWS,
    NOBODY,
    RANDOM,
    SENT,
    TOURNAMENT,
    MigrationState,
)
from islands.compiled.intrinsics import fence, int64
from islands.compiled.jit import inline, kernel, macro
from islands.compiled.rng import below, mix
from islands.search.population.arrays import Population, Populations, population_at
from islands.search.population.encoding import HASH, SCORE, UNSCORED
from islands.search.population.genome import copy
from islands.search.population.ranking import rank, tournament, unsettle
from islands.search.population.tracking import note_best

MUST_WAIT = -1


@kernel
def emigrate(populations: Populations, migration: MigrationState, k: int) -> None:
    island = population_at(populations, k)
    rules = migration.rules
    number = migration.first + k
    generation = island.status.generation
    size = island.rules.population
    emigrants = _emigrants_of(migration, number, generation)
    ranks = island.workspace.parents
    if rules.emigrants != BY_RANK or rules.replace == GIVEN or len(emigrants) > island.status.fit:
        rank(island)
    if rules.emigrants == GIVEN:
        return
    status = migration.log.migration_status[k]
    _reseed(status, generation, 0)
    if rules.emigrants == RANDOM:
        _draw_distinct(status, ranks, 0, size, len(emigrants))
    for row in range(len(emigrants)):
        if rules.emigrants == TOURNAMENT:
            ranks[row] = tournament(status, size, int(island.rules.tournament))
        elif rules.emigrants == BY_RANK:
            ranks[row] = row
        copy(island.members[island.order[ranks[row]]], emigrants[row])
    fence()  # other workers may be reading this very buffer
    migration.buffer.sent_at[number] = generation


@kernel
def immigrate(populations: Populations, migration: MigrationState, k: int, origin: int) -> int:
    """If island k is at a migration, give its immigrants the places of non-elite members.

    Returns MUST_WAIT, or how many it accepted; they are left in the workspace's offspring.
    """
    island = population_at(populations, k)
    rules = migration.rules
    status = migration.log.migration_status[k]
    ranks = island.workspace.parents
    generation = island.status.generation
    size = island.rules.population
    if generation % rules.interval != 0 or generation <= status.collected_at:
        return 0
    due = generation - rules.delay * rules.interval
    for source in migration.log.sources[k]:
        if rules.synchronous and source >= 0 and migration.buffer.sent_at[source] < due:
            return MUST_WAIT
    fence()  # pairs with the one in `emigrate`
    accepted = _accept(island, migration, k)
    _record(island, migration, k, accepted)
    status.collected_at = generation
    if accepted == 0 or rules.replace == NOBODY:
        return accepted
    rank(island)
    if rules.replace == RANDOM:
        _reseed(status, generation, 1)
        _draw_distinct(status, ranks, island.rules.elite, size, accepted)
    for row in range(accepted):
        if rules.replace == GIVEN:
            ranks[row] = migration.replaced[k, row]
        elif rules.replace == BY_RANK:
            ranks[row] = size - 1 - row
        copy(island.workspace.offspring[row], island.members[island.order[ranks[row]]])
        unsettle(island, int64(ranks[row]))
    rank(island)
    note_best(island, island.members[island.order[0]], generation, origin)
    return accepted


@macro
def _emigrants_of(migration: MigrationState, number: int, generation: int) -> np.ndarray:
    ring = migration.buffer.emigrants[number]
    return ring[generation // migration.rules.interval % len(ring)]


@inline
def _unseen(migration: MigrationState, k: int, column: int, generation: int) -> int:
    """Return the generation of the new migrants that a source has for island k, or 0."""
    source = migration.log.sources[k, column]
    rules = migration.rules
    latest = generation if rules.synchronous else migration.buffer.sent_at[source]
    offered = latest - rules.delay * rules.interval
    return offered if source >= 0 and offered > migration.log.seen[k, column] else 0


@inline
def _reseed(status: Any, generation: int, purpose: int) -> None:
    """Migration draws from a stream of its own, so that repeating a step changes nothing."""
    status.rng = mix(status.key + np.uint64(2 * generation + purpose))


@inline
def _draw_distinct(status: Any, pool: np.ndarray, first: int, stop: int, count: int) -> None:
    """Put `count` different ranks from `first` up to `stop` at the start of `pool`."""
    for position in range(stop - first):
        pool[position] = first + position
    for position in range(count):
        other = position + below(status, stop - first - position)
        pool[position], pool[other] = pool[other], pool[position]


@inline
def _accept(island: Population, migration: MigrationState, k: int) -> int:
    """Gather the new arrivals in the workspace, fittest first, as long as there are places."""
    places = island.rules.population - island.rules.elite
    count = 0
    # An arrival's number is its source's column times the number of migrants, plus its own row.
    accepted = island.workspace.offspring
    numbers = island.workspace.slots[0]
    for column in range(migration.log.sources.shape[1]):
        sent_at = _unseen(migration, k, column, island.status.generation)
        if not sent_at:
            continue
        arrivals = _emigrants_of(migration, int64(migration.log.sources[k, column]), sent_at)
        for row in range(len(arrivals)):
            arrival = arrivals[row]
            if arrival[SCORE] == UNSCORED:  # where a steered source sends fewer than another
                break
            if count == places and arrival[SCORE] >= accepted[places - 1, SCORE]:
                continue
            if _is_redundant(island, accepted[:count], arrival):
                continue
            count = min(count + 1, places)
            at = count - 1
            while at and accepted[at - 1, SCORE] > arrival[SCORE]:
                copy(accepted[at - 1], accepted[at])
                numbers[at] = numbers[at - 1]
                at -= 1
            copy(arrival, accepted[at])
            numbers[at] = column * len(arrivals) + row
    return count


@inline
def _is_redundant(island: Population, accepted: np.ndarray, arrival: np.ndarray) -> bool:
    """Tell whether an arrival has a twin on the island, or is one too many of its cost."""
    equal = 0
    twins = 0
    for individuals in (island.members[: island.rules.population], accepted):
        for row in range(len(individuals)):
            equal += individuals[row, SCORE] == arrival[SCORE]
            twins += individuals[row, HASH] == arrival[HASH]
    return twins > 0 or equal >= island.rules.same_cost


@inline
def _record(island: Population, migration: MigrationState, k: int, accepted: int) -> None:
    log = migration.log
    migrants = migration.buffer.emigrants.shape[2]
    status = log.migration_status[k]
    numbers = island.workspace.slots[0, :accepted]
    improved = accepted > 0 and island.workspace.offspring[0, SCORE] < island.status.best_score
    for column in range(log.sources.shape[1]):
        sent_at = _unseen(migration, k, column, island.status.generation)
        if not sent_at:
            continue
        log.seen[k, column] = sent_at
        arrivals = _emigrants_of(migration, int64(log.sources[k, column]), sent_at)
        for number in range(column * migrants, (column + 1) * migrants):
            if arrivals[number - column * migrants, SCORE] == UNSCORED:
                break
            entry = log.arrivals[k, status.logged % LOG_ROWS]
            entry.generation = island.status.generation
            entry.source = log.sources[k, column]
            entry.accepted = False
            for kept in numbers:
                entry.accepted |= kept == number
            entry.improved = improved and numbers[0] == number
            status.logged += 1
            log.flows[k, column, SENT] += 1
            log.flows[k, column, ACCEPTED] += entry.accepted
            log.flows[k, column, IMPROVED] += entry.improved
