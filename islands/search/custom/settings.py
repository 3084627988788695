"""The settings under which a user's function runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.checks import NO_LIMIT
from islands.problem.model import Problem
from islands.search.algorithm import Algorithm, IslandSettings, Search, sized

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations

# (problem, P×N processors, their P costs, a NumPy generator) -> the next P×N processors
Evolve = Callable[[Problem, np.ndarray, np.ndarray, np.random.Generator], Any]


class Custom(Algorithm):
    title = "the evaluation of populations"
    module = "islands.search.custom.search"
    takes_groups = True

    def __init__(self, evolve: Evolve) -> None:
        self._evolve = evolve

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        settings = sized(given, 50, 1 / 2)
        return settings._replace(offspring=settings.population)

    def run_defaults(
        self, problem: Problem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        length = {"generations": NO_LIMIT, "stall": NO_LIMIT} if timed else {}
        usual = {"generations": 1000, "stall": 300, "interval": 50, "migrants": 2}
        return usual | length | {"replace": "worst"}

    def state_bytes(self, problem: Problem, island: IslandSettings) -> int:
        return 0

    def start(
        self,
        problem: Problem,
        islands: Sequence[IslandSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        from islands.search.custom.search import CustomSearch

        return CustomSearch(self._evolve, problem, populations, start)
