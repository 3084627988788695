"""The GA as a `Search`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.counting import counting_of
from islands.problem.model import Problem
from islands.search.algorithm import Budget, Search
from islands.search.costs import lay_out
from islands.search.layouts import layout_of
from islands.search.paper.generation import advance
from islands.search.paper.island import new_islands, options_of, state_of
from islands.search.population.arrays import Populations
from islands.search.population.encoding import pack
from islands.search.population.settings import IslandSettings


class PaperSearch(Search):
    def __init__(
        self,
        problem: Problem,
        kinds: Sequence[IslandSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        costs, options = layout_of(problem, lay_out), layout_of(problem, options_of)
        starts = populations.best[:0] if start is None else pack(costs, start[None])
        counting = counting_of(problem.tallies, problem.tasks)
        self._arrays = costs, new_islands(costs, options, counting, kinds, populations, starts)
        compile_for(advance, *self._arrays, 0, 0, Budget(0, 0, 0))
        self.state = state_of(self._arrays[1])

    def advance(self, k: int, until: int, budget: Budget) -> None:
        advance(*self._arrays, k, until, budget)

    def compiled_advance(self) -> tuple[Any, tuple[Any, ...]]:
        return advance, self._arrays
