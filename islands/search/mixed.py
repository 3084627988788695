"""Islands of one run that have different algorithms, as in pagmo's archipelagos.

Migration needs only the populations, which all algorithms have alike. So each algorithm gets a
search over the whole group, and is asked to advance only its own islands.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.problem.model import Problem
from islands.search.algorithm import Algorithm, Budget, RegionUse, Search
from islands.search.population.settings import IslandSettings

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations


class Mixed(Algorithm):
    search = "islands.search.mixed:MixedSearch"

    def __init__(self, choices: Sequence[Any], algorithms: Sequence[Algorithm]) -> None:
        """`choices` has each algorithm as the user named it."""
        self._choices, self._algorithms = list(choices), algorithms
        self.rules = tuple(r for r in algorithms[0].rules if all(r in a.rules for a in algorithms))
        groupings = {each.grouping for each in algorithms}
        self.grouping = groupings.pop() if len(groupings) == 1 else "pairs"
        self.takes_own_cost = all(each.takes_own_cost for each in algorithms)

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        number = self._choices.index(given["algorithm"])
        settings = self._algorithms[number].island_settings(problem, given)
        return settings._replace(own={**settings.own, "algorithm": number})

    def run_defaults(
        self, problem: Problem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        """The shortest run keeps the slowest generations affordable, and a time limit lifts it."""
        usual = [a.run_defaults(problem, own, timed) for a, own in self._with_islands(islands)]
        length = max if timed else min
        return {
            **{name: length(each[name] for each in usual) for name in ("generations", "stall")},
            "interval": round(geometric_mean(each["interval"] for each in usual)),
            "migrants": min(each["migrants"] for each in usual),
            "replace": "worst",
        }

    def region_use(
        self, problem: Problem, island: IslandSettings, islands: int, is_asked: bool
    ) -> RegionUse:
        return RegionUse()

    def state_bytes(self, problem: Problem, island: IslandSettings) -> int:
        own = self._algorithms[island.own["algorithm"]]
        return len(self._algorithms) * own.state_bytes(problem, island)

    def function_checks(
        self, problem: Problem, islands: Sequence[IslandSettings]
    ) -> dict[Hashable, Callable[[], None]]:
        checks = (a.function_checks(problem, own) for a, own in self._with_islands(islands))
        return {key: check for each in checks for key, check in each.items()}

    def start(
        self,
        problem: Problem,
        islands: Sequence[IslandSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        searches = [
            algorithm.start(problem, own, populations, start)
            for algorithm, own in self._with_islands(islands)
        ]
        return MixedSearch(searches, [islands[kind].own["algorithm"] for kind in populations.kind])

    def _with_islands(
        self, islands: Sequence[IslandSettings]
    ) -> list[tuple[Algorithm, list[IslandSettings]]]:
        """Pair each algorithm with the islands' settings, its own standing in for the others'."""
        pairs = []
        for number, algorithm in enumerate(self._algorithms):
            first = next(each for each in islands if each.own["algorithm"] == number)
            own = [each if each.own["algorithm"] == number else first for each in islands]
            pairs.append((algorithm, own))
        return pairs


class MixedSearch(Search):
    def __init__(self, searches: Sequence[Search], search_of: Sequence[int]) -> None:
        self._searches, self._of_island = searches, [searches[number] for number in search_of]
        self.state = {
            f"{number}.{name}": array
            for number, search in enumerate(searches)
            for name, array in search.state.items()
        }

    def warm_up(self) -> None:
        for search in self._searches:
            search.warm_up()

    def advance(self, k: int, until: int, budget: Budget) -> None:
        self._of_island[k].advance(k, until, budget)

    def admit(self, k: int, immigrants: np.ndarray) -> None:
        self._of_island[k].admit(k, immigrants)
