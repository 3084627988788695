"""The GA's settings. The defaults are the paper's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

from islands.checks import Range
from islands.errors import InputError
from islands.problem.model import Problem
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Option, sized
from islands.search.paper.choices import BUILT_IN, DESCENT, OperatorChoice, chosen, is_the_papers
from islands.search.population.settings import IslandSettings


class Paper(Algorithm):
    search = "islands.search.paper.search:PaperSearch"
    rules = (*USUAL_RULES, *Shape)
    caches_costs = takes_own_cost = True
    # Its table of move costs is larger than any group's pairs.
    grouping = "pairs"
    options: ClassVar = {
        "crossover": Option(Range(float, 0, 1)),
        "mutation": Option(Range(float, 0, 1_000_000), 0.4),
        "frozen_mutation": Option(Range(float, 0, 1_000_000), 1.0),
        "cache": Option(Range(int, 0, 100_000_000), 5000),
        **{name: Option(OperatorChoice(), names[0]) for name, names in BUILT_IN.items()},
    }

    def reads(self, setting: str) -> bool:
        return setting == "tournament" or super().reads(setting)

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        own = {name: given[name] for name in self.options}
        if own["crossover"] is None:
            own["crossover"] = 0.85
        own |= {name: chosen(name, given[name]) for name in BUILT_IN}
        descends = own["improve"] == DESCENT
        if descends and given["objective"]:
            raise InputError(
                "descent needs the problem's own costs, and so takes no objective function"
            )
        settings = sized(given, 150, 2 / 3, **own, objective=given["objective"])
        return settings._replace(evaluates_only_offspring=not descends)

    def search_for(self, islands: Sequence[IslandSettings]) -> str:
        is_plain = all(is_the_papers(each.own) for each in islands)
        return self.search if is_plain else "islands.search.paper.open_search:OpenSearch"

    def function_checks(
        self, problem: Problem, islands: Sequence[IslandSettings]
    ) -> dict[Hashable, Callable[[], None]]:
        if all(is_the_papers(each.own) for each in islands):
            return {}
        from islands.search.paper.user_operators import check_operator, operators_in

        return {
            (setting, id(operator.function)): partial(check_operator, problem, setting, operator)
            for each in islands
            for setting, operator in operators_in(each.own).items()
        }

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
