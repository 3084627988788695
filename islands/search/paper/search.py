"""The GA as a `Search`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.model import Problem
from islands.search.algorithm import Budget, Search
from islands.search.paper.generation import advance
from islands.search.paper.island import laid_out_islands, state_of
from islands.search.population.arrays import Populations
from islands.search.population.settings import IslandSettings


class PaperSearch(Search):
    def __init__(
        self,
        problem: Problem,
        kinds: Sequence[IslandSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        self._arrays = laid_out_islands(problem, kinds, populations, start)
        compile_for(advance, *self._arrays, 0, 0, Budget(0, 0, 0))
        self.state = state_of(self._arrays[1])

    def advance(self, k: int, until: int, budget: Budget) -> None:
        advance(*self._arrays, k, until, budget)

    def compiled_advance(self) -> tuple[Any, tuple[Any, ...]]:
        return advance, self._arrays
