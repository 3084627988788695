"""The GA's settings. The defaults are the paper's."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from islands.checks import Range
from islands.problem.model import Problem
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Option, sized
from islands.search.population.settings import IslandSettings


class Paper(Algorithm):
    search = "islands.search.paper.search:PaperSearch"
    rules = (*USUAL_RULES, Shape.CHARGE, Shape.LIMIT)
    caches_costs = True
    # Its table of move costs is larger than any group's pairs.
    grouping = "pairs"
    options: ClassVar = {
        "crossover": Option(Range(float, 0, 1)),
        "mutation": Option(Range(float, 0, 1_000_000), 0.4),
        "frozen_mutation": Option(Range(float, 0, 1_000_000), 1.0),
        "cache": Option(Range(int, 0, 100_000_000), 5000),
    }

    def reads(self, setting: str) -> bool:
        return setting == "tournament" or super().reads(setting)

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        own = {name: given[name] for name in self.options}
        if own["crossover"] is None:
            own["crossover"] = 0.85
        return sized(given, 150, 2 / 3, **own)

    def run_defaults(
        self, problem: Problem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        return {
            "generations": 5000,
            "stall": 2000,
            "interval": 500,
            "migrants": 2,
            "replace": "worst",
        }

    def state_bytes(self, problem: Problem, island: IslandSettings) -> int:
        return 8 * problem.tasks * problem.processors + 100 * island.own["cache"]
