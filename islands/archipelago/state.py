"""A run's state as plain data, and how it divides among workers.

Every array has a row for each island, so dividing and joining need know nothing of their meaning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from islands.search.algorithm import State


class IslandProgress(NamedTuple):
    """The fields are in this order so that `min` finds the island with the run's best plan."""

    best_score: int
    improved_at: int
    generation: int
    evaluations: int


class Checkpoint(NamedTuple):
    """All that a run needs to go on, on any number of workers."""

    seconds: float
    until: int  # the generation that synchronous islands are on their way to
    state: State


def island_ranges(islands: int, count: int) -> list[range]:
    return [range(islands * n // count, islands * (n + 1) // count) for n in range(count)]


def state_of_islands(state: State, islands: range) -> State:
    return {name: array[islands.start : islands.stop] for name, array in state.items()}


def joined(parts: Sequence[State]) -> State:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
