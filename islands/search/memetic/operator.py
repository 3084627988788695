"""What the memetic search needs of a way to make children."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from islands.problem.model import Problem
from islands.problem.scoring import scores_of


class Candidate(NamedTuple):
    where: np.ndarray
    score: int


# Yields wherever it may pause, with an assignment if it has one worth keeping.
Steps = Generator[Candidate | None, None, Candidate]


@dataclass
class Heat:
    """What an island has learnt about annealing its problem. Zeros stand for nothing yet."""

    hot: float
    cold: float
    penalties: np.ndarray


class Breeding(NamedTuple):
    """What one child is made from."""

    parents: Sequence[Candidate]  # none for a founder, one to improve, or two; the best first
    sweeps: int
    target: int
    heat: Heat
    rng: np.random.Generator


class Operator(ABC):
    """Recombination and local search together. It compiles when it is made, and keeps no state."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def child(self, breeding: Breeding) -> Steps: ...

    def sweeps_by(self, generation: int) -> int:
        """The first children get few sweeps, so that a large problem has an answer early."""
        return 8 << min(generation, 30)

    def scored(self, where: np.ndarray) -> Candidate:
        return Candidate(where, int(scores_of(self.problem, where[None])[0]))
