"""A run's state as plain data, and how it divides among workers.

Every array has a row for each island, so dividing and joining need know nothing of their meaning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from islands.search.algorithm import State


class IslandProgress(NamedTuple):
    """An island's progress sorts so that the least is the run's best."""

    best_score: int
    improved_at: int
    generation: int
    evaluations: int


class Checkpoint(NamedTuple):
    """All that a run needs to go on, on any number of workers."""

    seconds: float
    until: int
    state: State


def island_ranges(islands: int, count: int) -> list[range]:
    return [range(islands * n // count, islands * (n + 1) // count) for n in range(count)]


def part_of(state: State, islands: range) -> State:
    return {name: array[islands.start : islands.stop] for name, array in state.items()}


def joined(parts: Sequence[State]) -> State:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
