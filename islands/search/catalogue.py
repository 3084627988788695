"""The algorithms by name.

`Mixed` gives a run's islands different algorithms, as in pagmo's archipelagos. Migration needs only
the populations, which all algorithms have alike. So each algorithm gets a search over the whole
shard, and is asked to advance only its own islands.
"""

from collections.abc import Callable, Hashable, Sequence
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import Algorithm, Budget, Given, RegionUse, Search
from islands.search.custom.settings import Custom, Evolve
from islands.search.memetic.settings import Memetic
from islands.search.paper.settings import Paper
from islands.search.population.settings import IslandSettings

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations

ALGORITHMS: dict[str, Algorithm] = {Paper.name: Paper(), Memetic.name: Memetic()}


def algorithm_for(choice: str | Evolve) -> Algorithm:
    return Custom(choice) if callable(choice) else ALGORITHMS[choice]


def algorithm_of_islands(choices: Sequence[str | Evolve]) -> tuple[Algorithm, list[int]]:
    """Return the run's algorithm, and each island's number among the different choices."""
    distinct = [choice for n, choice in enumerate(choices) if choices.index(choice) == n]
    algorithms = [algorithm_for(each) for each in distinct]
    numbers = [distinct.index(choice) for choice in choices]
    algorithm = algorithms[0] if len(distinct) == 1 else Mixed(algorithms)
    return algorithm, numbers


class Mixed(Algorithm[IslandSettings]):
    search = "islands.search.catalogue:MixedSearch"

    def __init__(self, algorithms: Sequence[Algorithm]) -> None:
        self._algorithms = algorithms
        self.rules = tuple(r for r in algorithms[0].rules if all(r in a.rules for a in algorithms))
        groupings = {each.grouping for each in algorithms}
        self.grouping = groupings.pop() if len(groupings) == 1 else "pairs"
        self.takes_own_cost = all(each.takes_own_cost for each in algorithms)

    def island_settings(self, problem: SearchProblem, given: Given) -> IslandSettings:
        return self._algorithms[given.algorithm].island_settings(problem, given)

    def run_defaults(
        self, problem: SearchProblem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        """The shortest run keeps the slowest generations affordable, and a time limit lifts it."""
        usual = [a.run_defaults(problem, own, timed) for a, own in self._with_islands(islands)]
        length = max if timed else min
        return {
            "generations": length(each["generations"] for each in usual),
            "stall": length(each["stall"] for each in usual),
            "interval": round(geometric_mean(each["interval"] for each in usual)),
            "migrants": min(each["migrants"] for each in usual),
            "replace": "worst",
        }

    def region_use(
        self, problem: SearchProblem, island: IslandSettings, islands: int, is_asked: bool
    ) -> RegionUse:
        return RegionUse()

    def state_bytes(self, problem: SearchProblem, island: IslandSettings) -> int:
        own = self._algorithms[island.algorithm]
        return len(self._algorithms) * own.state_bytes(problem, island)

    def variant(self, islands: Sequence[IslandSettings]) -> str:
        return repr([(a.search_for(own), a.variant(own)) for a, own in self._with_islands(islands)])

    def function_checks(
        self, problem: SearchProblem, islands: Sequence[IslandSettings]
    ) -> dict[Hashable, Callable[[float], None]]:
        checks = (a.function_checks(problem, own) for a, own in self._with_islands(islands))
        return {key: check for each in checks for key, check in each.items()}

    def start(
        self,
        problem: SearchProblem,
        islands: Sequence[IslandSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        searches = [
            algorithm.start(problem, own, populations, start)
            for algorithm, own in self._with_islands(islands)
        ]
        return MixedSearch(searches, [islands[kind].algorithm for kind in populations.kind])

    def _with_islands(
        self, islands: Sequence[IslandSettings]
    ) -> list[tuple[Algorithm, list[IslandSettings]]]:
        """Pair each algorithm with the islands' settings, its own standing in for the others'."""
        pairs = []
        for number, algorithm in enumerate(self._algorithms):
            first = next(each for each in islands if each.algorithm == number)
            own = [each if each.algorithm == number else first for each in islands]
            pairs.append((algorithm, own))
        return pairs


class MixedSearch(Search):
    def __init__(self, searches: Sequence[Search], search_of: Sequence[int]) -> None:
        self._searches = searches
        self._of_island = [searches[number] for number in search_of]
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

    def note_replaced(self, k: int, count: int) -> None:
        self._of_island[k].note_replaced(k, count)
