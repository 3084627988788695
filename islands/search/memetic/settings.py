"""The memetic search's settings."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from islands.checks import NO_LIMIT, Range
from islands.problem.model import Problem
from islands.search.algorithm import Algorithm, IslandSettings, Option, Search, sized

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations


# Its default length, in table cells read: some fifteen seconds of one core.
_WORK = 15 * 10**9


class Memetic(Algorithm):
    title = "the memetic search"
    module = "islands.search.memetic.search"
    options: ClassVar = {
        "crossover": Option(Range(float, 0, 1)),
        "sweeps": Option(Range(int, 1, 1_000_000_000)),
        "spacing": Option(Range(float, 0, 1)),
    }

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        defaults = {
            "crossover": 1.0,
            "sweeps": min(5 * problem.tasks, 1000),
            "spacing": 0.1 if problem.resources else 0.3,
        }
        own = {name: defaults[name] if given[name] is None else given[name] for name in defaults}
        return sized(given, 10, 1 / 2, **own)._replace(founders=1, offspring=1)

    def run_defaults(
        self, problem: Problem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        visit = problem.processors + (100 if problem.resources else 10)
        sweep = problem.tasks * visit + len(problem.pairs) * problem.processors // 15
        affordable = _WORK // (sweep * max(island.own["sweeps"] for island in islands))
        return {
            "generations": NO_LIMIT if timed else min(max(affordable, 10), 5000),
            "stall": NO_LIMIT if timed else 300,
            "interval": 50,
            "migrants": 1,
            "replace": "worst",
        }

    def state_bytes(self, problem: Problem, island: IslandSettings) -> int:
        return 0

    def start(
        self,
        problem: Problem,
        islands: Sequence[IslandSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        from islands.search.memetic.search import MemeticSearch

        return MemeticSearch(problem, islands, populations, start)
