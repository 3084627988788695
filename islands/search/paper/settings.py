"""The GA's settings. The defaults are the paper's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any, ClassVar

from islands.errors import InputError
from islands.options.checks import Range
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Given, Option
from islands.search.paper.choices import (
    BUILT_IN,
    DESCENT,
    PAPERS,
    OperatorChoice,
    UserOperator,
    chosen,
)
from islands.search.population.settings import IslandSettings


@dataclass(frozen=True)
class PaperSettings(IslandSettings):
    crossover: float
    mutation: float
    frozen_mutation: float
    # By the setting that chooses each: its position in BUILT_IN, or a user's function.
    operators: Mapping[str, int | UserOperator]

    @property
    def user_operators(self) -> dict[str, UserOperator]:
        return {n: each for n, each in self.operators.items() if isinstance(each, UserOperator)}

    @property
    def is_the_papers(self) -> bool:
        return self.own_cost is None and all(each == PAPERS for each in self.operators.values())


class Paper(Algorithm[PaperSettings]):
    search = "islands.search.paper.generation:PaperSearch"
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

    def island_settings(self, problem: SearchProblem, given: Given) -> PaperSettings:
        options = given.options
        operators = {name: chosen(name, options[name]) for name in BUILT_IN}
        descends = operators["improve"] == DESCENT
        if descends and given.own_cost:
            raise InputError(
                "descent needs the problem's own costs, and so takes no objective function"
            )
        return PaperSettings(
            **vars(replace(given.sized(150, 2 / 3), evaluates_only_offspring=not descends)),
            crossover=0.85 if options["crossover"] is None else options["crossover"],
            mutation=options["mutation"],
            frozen_mutation=options["frozen_mutation"],
            operators=operators,
        )

    def search_for(self, islands: Sequence[PaperSettings]) -> str:
        is_plain = all(each.is_the_papers for each in islands)
        return self.search if is_plain else "islands.search.paper.open_search:OpenSearch"

    def function_checks(
        self, problem: SearchProblem, islands: Sequence[PaperSettings]
    ) -> dict[Hashable, Callable[[], None]]:
        if all(each.is_the_papers for each in islands):
            return {}
        # By name, as the search is, since it loads the compiler and imports these settings.
        check_operator = resolve_name("islands.search.paper.operator_trial:check_operator")
        return {
            (setting, id(operator.function)): partial(check_operator, problem, setting, operator)
            for each in islands
            for setting, operator in each.user_operators.items()
        }

    def run_defaults(
        self, problem: SearchProblem, islands: Sequence[PaperSettings], timed: bool
    ) -> dict[str, Any]:
        return {
            "generations": 5000,
            "stall": 2000,
            "interval": 500,
            "migrants": 2,
            "replace": "worst",
        }

    def state_bytes(self, problem: SearchProblem, island: PaperSettings) -> int:
        return 8 * problem.tasks * problem.processors + 100 * island.cache
