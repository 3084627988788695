"""The GA's settings. The defaults are the paper's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from islands.errors import InputError
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Given
from islands.search.paper.choices import (
    BUILT_IN,
    DESCENT,
    PAPERS,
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
    name = "paper"
    search = "islands.search.paper.generation:PaperSearch"
    rules = (*USUAL_RULES, *Shape)
    caches_costs = True
    takes_own_cost = True
    # Its table of move costs is larger than any group's pairs.
    grouping = "pairs"

    def island_settings(self, problem: SearchProblem, given: Given) -> PaperSettings:
        settings = given.settings
        operators = {name: chosen(name, settings.get(name)) for name in BUILT_IN}
        descends = operators["improve"] == DESCENT
        if descends and given.own_cost:
            raise InputError(
                "descent needs the problem's own costs, and so takes no objective function"
            )
        sized = given.sized(population=150, elite_share=2 / 3)
        return PaperSettings(
            **vars(replace(sized, evaluates_only_offspring=not descends)),
            crossover=0.85 if settings["crossover"] is None else settings["crossover"],
            mutation=settings["mutation"],
            frozen_mutation=settings["frozen_mutation"],
            operators=operators,
        )

    def search_for(self, islands: Sequence[PaperSettings]) -> str:
        is_plain = all(each.is_the_papers for each in islands)
        return self.search if is_plain else "islands.search.paper.open_search:OpenSearch"

    def function_checks(
        self, problem: SearchProblem, islands: Sequence[PaperSettings]
    ) -> dict[Hashable, Callable[[float], None]]:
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
