"""The settings under which a user's function runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from islands.options.checks import NO_LIMIT
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import Problem
from islands.problem.rules.apart import APART
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.rules.together import TOGETHER
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Given
from islands.search.population.settings import IslandSettings

# (problem, P×N processors, their P costs, a NumPy generator) -> the next P×N processors
Evolve = Callable[[Problem, np.ndarray, np.ndarray, np.random.Generator], Any]


@dataclass(frozen=True)
class CustomSettings(IslandSettings):
    evolve: Evolve


class Custom(Algorithm[CustomSettings]):
    name = "custom"
    search = "islands.search.custom.search:CustomSearch"
    rules = (*USUAL_RULES, *Shape, APART, TOGETHER, DISTANCE_LIMITS)
    grouping = "kept"
    takes_own_cost = True

    def __init__(self, evolve: Evolve) -> None:
        self._evolve = evolve

    def island_settings(self, problem: SearchProblem, given: Given) -> CustomSettings:
        sized = given.sized(population=50, elite_share=1 / 2)
        sized = replace(sized, offspring=sized.population, evaluates_only_offspring=False)
        return CustomSettings(**vars(sized), evolve=self._evolve)

    def run_defaults(
        self, problem: SearchProblem, islands: Sequence[CustomSettings], timed: bool
    ) -> dict[str, Any]:
        return {
            "generations": NO_LIMIT if timed else 1000,
            "stall": NO_LIMIT if timed else 300,
            "interval": 50,
            "migrants": 2,
            "replace": "worst",
        }

    def state_bytes(self, problem: SearchProblem, island: CustomSettings) -> int:
        return 100 * island.cache
