"""The arrays that every island has, whatever its algorithm. Migration works on these alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.jit import macro
from islands.search.population.encoding import GENES, SCORE, UNSCORED, Encoding, pack
from islands.search.population.settings import IslandSettings

HISTORY_ROWS = 96

# The first `given` members are the user's, and are there, unscored, before the first generation.
RULES = record_type(population="i8", elite="i8", same_cost="i8", tournament="f8", given="i8")
STATUS = record_type(
    rng="u8",
    generation="i8",  # -1 until the first population exists
    evaluations="i8",
    best_score="i8",
    improved_at="i8",  # a generation
    seconds_to_best="f8",
    # The first `fit` of `order` are in rank order and distinct; all are in order if `ranked`.
    fit="i8",
    ranked="i8",
    samples="i8",  # the rows of the history that are filled
    next_sample="i8",  # a generation
)
SAMPLE = record_type(
    generation="i8", seconds="f8", best="f8", mean="f8", diversity="f8", evaluations="i8"
)


class Workspace(NamedTuple):
    """A shard's islands share this workspace. Nothing in it outlives a generation."""

    offspring: np.ndarray
    parents: np.ndarray  # ranks
    scores: np.ndarray
    slots: np.ndarray  # two spare rows, each with room for an index for every member


class Population(NamedTuple):
    rules: Any
    status: Any
    members: np.ndarray
    order: np.ndarray  # rows of `members`, fittest first
    best: np.ndarray
    history: np.ndarray
    workspace: Workspace


class Populations(NamedTuple):
    """A shard's populations, with one more leading axis on each array."""

    number: np.ndarray  # of the island, in its run
    kind: np.ndarray  # an index into the run's distinct island settings
    rules: np.ndarray
    status: np.ndarray
    members: np.ndarray
    order: np.ndarray
    best: np.ndarray
    history: np.ndarray
    workspace: Workspace


# What changes as a search goes on.
STATE_FIELDS = ("status", "members", "order", "best", "history")


def new_populations(
    encoding: Encoding, kinds: Sequence[IslandSettings], islands: range, seeds: Sequence[int]
) -> Populations:
    """Make populations that are not yet started, padded to the run's largest."""
    count = len(islands)
    width = GENES + encoding.words
    size = max(each.population for each in kinds)
    kind = np.array(islands) % len(kinds)
    rules = [(each.population, each.elite, each.same_cost, each.tournament, 0) for each in kinds]
    status = np.zeros(count, STATUS)
    status["rng"] = seeds
    status["generation"] = -1
    status["best_score"] = UNSCORED
    best = np.zeros((count, width), np.int64)
    best[:, SCORE] = UNSCORED
    return Populations(
        number=np.array(islands),
        kind=kind,
        rules=np.array(rules, RULES)[kind],
        status=status,
        members=np.zeros((count, size, width), np.int64),
        order=np.tile(np.arange(size, dtype=np.uint32), (count, 1)),
        best=best,
        history=np.zeros((count, HISTORY_ROWS), SAMPLE),
        workspace=Workspace(
            offspring=np.zeros((size, width), np.int64),
            parents=np.zeros(size, np.uint32),
            scores=np.zeros(size, np.int64),
            slots=np.zeros((2, size), np.uint32),
        ),
    )


def give_members(
    encoding: Encoding, populations: Populations, plans: np.ndarray, islands: int
) -> None:
    """Deal plans out in turn to a run's islands, of which these populations are some."""
    for row, number in enumerate(populations.number.tolist()):
        own = plans[number::islands]
        if len(own) == 0:
            break
        populations.members[row, : len(own)] = pack(encoding, own)
        populations.rules["given"][row] = len(own)


@macro
def population_at(populations: Populations, k: int) -> Population:
    return Population(
        populations.rules[k],
        populations.status[k],
        populations.members[k],
        populations.order[k],
        populations.best[k],
        populations.history[k],
        populations.workspace,
    )
