"""The memetic search's settings: the user's, over those that its operators suggest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import harmonic_mean
from typing import TYPE_CHECKING, Any

from islands.errors import InputError
from islands.options.checks import NO_LIMIT
from islands.problem.costing import pairs_with_costs
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import USUAL_RULES, unsupported
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.tallies import Shape
from islands.search.algorithm import Algorithm, Given, RegionUse
from islands.search.memetic.tuning import Tuning
from islands.search.population.settings import IslandSettings

if TYPE_CHECKING:
    from islands.search.memetic.operator import Defaults, Operator

# Without a time limit, a run reads about this number of table cells: some fifteen seconds of one
# core.
_WORK = 15 * 10**9
# And it makes at least the first number of children, and at most the second for each member.
_FEWEST_GENERATIONS = 10
_MOST_FOR_A_MEMBER = 500
# It stops after this number of children for each member without a better best. More finds a little
# more, later.
_STALL_FOR_A_MEMBER = 30
# Under a peak, each child is a long search, so a small problem gets only one for this number of
# tasks. Fewer find a lower peak now and then, and keep the user waiting.
_TASKS_FOR_A_STALLED_CHILD = 8


def _operators() -> dict[str, type["Operator"]]:
    """Import the operators late, since they load the compiler, which some jobs never need."""
    from islands.search.memetic.catalogue import OPERATORS

    return {operator.name: operator for operator in OPERATORS}


@dataclass(frozen=True)
class MemeticSettings(IslandSettings):
    operators: list[type["Operator"]]  # that compete
    # For each of those: whether the problem's structure suggests it, and its effort.
    suggested: list[bool]
    sweeps: list[int]
    sweep_work: list[int]
    usual: "Defaults"
    founders_before_mating: int
    is_forced: bool  # whether the user has named the one operator
    tuning: Tuning
    crossover: float
    spacing: float
    stops_when_dry: bool = False  # see `patience.py`


class Memetic(Algorithm[MemeticSettings]):
    name = "memetic"
    search = "islands.search.memetic.search:MemeticSearch"
    rules = (*USUAL_RULES, *Shape, DISTANCE_LIMITS)
    completes_its_start = True
    mates_immigrants = True
    counts = "searched children"

    def island_settings(self, problem: SearchProblem, given: Given) -> MemeticSettings:
        settings = given.settings
        name = settings["operator"]
        tuning = Tuning().changed(settings["tuning"])
        if name == "auto":
            operators, suggested = _competitors(problem, tuning)
        else:
            operators = [_forced(problem, name, tuning)]
            suggested = 1
        defaults = [each.defaults(each.problem_for(problem), tuning) for each in operators]
        # The settings of the suggested one that wants the largest population hold for all.
        usual = max(defaults[:suggested], key=lambda each: each.population)
        sized = given.sized(usual.population, elite_share=1 / 2)
        return MemeticSettings(
            **vars(replace(sized, founders=1, offspring=1)),
            operators=operators,
            suggested=[n < suggested for n in range(len(operators))],
            sweeps=[settings["sweeps"] or each.sweeps for each in defaults],
            sweep_work=[each.sweep_work for each in defaults],
            usual=usual,
            founders_before_mating=math.ceil(usual.mating.founders / settings["islands"]),
            is_forced=name != "auto",
            tuning=tuning,
            crossover=1.0 if settings["crossover"] is None else settings["crossover"],
            spacing=usual.spacing if settings["spacing"] is None else settings["spacing"],
        )

    def run_defaults(
        self, problem: SearchProblem, islands: Sequence[MemeticSettings], timed: bool
    ) -> dict[str, Any]:
        own = islands[0]
        usual = own.usual
        work_of_a_child = harmonic_mean(
            sweeps * work
            for sweeps, work, is_suggested in zip(
                own.sweeps, own.sweep_work, own.suggested, strict=True
            )
            if is_suggested
        )
        affordable = max(int(_WORK / work_of_a_child), _FEWEST_GENERATIONS)
        generations = min(affordable, _MOST_FOR_A_MEMBER * usual.population)
        stall = _STALL_FOR_A_MEMBER * usual.population
        if problem.peak:
            longest = max(problem.tasks // _TASKS_FOR_A_STALLED_CHILD, _FEWEST_GENERATIONS)
            stall = min(stall, longest)
        return {
            "generations": NO_LIMIT if timed else generations,
            "stall": NO_LIMIT if timed else stall,
            "interval": usual.interval,
            "migrants": 1,
            "replace": "none",
        }

    def region_use(
        self, problem: SearchProblem, island: MemeticSettings, islands: int, is_asked: bool
    ) -> RegionUse:
        from islands.search.memetic.region_use import region_use

        operators = len(island.operators)
        return region_use(problem, island.tuning, operators, island.is_forced, islands, is_asked)

    def variant(self, islands: Sequence[MemeticSettings]) -> str:
        return repr(sorted({each.name for island in islands for each in island.operators}))

    def state_bytes(self, problem: SearchProblem, island: MemeticSettings) -> int:
        return 4 * problem.tasks * 2


def _competitors(problem: SearchProblem, tuning: Tuning) -> tuple[list[type["Operator"]], int]:
    """List the operators that compete, and count those at the start that structure suggests."""
    # An operator that lacks a rule still competes: its children are scored again, and repaired.
    lacking = {
        each: {rule.shape or rule for rule in unsupported(problem, each.rules)}
        for each in _operators().values()
    }
    suggested = [
        each for each in lacking if lacking[each] <= {Shape.CHARGE} and each.suits(problem, tuning)
    ]
    if problem.peak:
        # Those that are made for traffic offer starts with a low total.
        others = [
            each
            for each in lacking
            if each not in suggested
            and pairs_with_costs(problem).any()
            and not each.improves_one_plan
            and each.suits(each.problem_for(problem), tuning)
        ]
        return suggested + others, len(suggested + others)
    others = [
        each
        for each, rules in lacking.items()
        if each not in suggested
        # Without traffic, the rules that it lacks are all that there is to get right.
        and not (rules and not len(problem.pairs))
        and (each.suits(problem, tuning) or each.is_worth_trying(problem, tuning))
    ]
    return suggested + others, len(suggested) or len(others)


def _forced(problem: SearchProblem, name: str, tuning: Tuning) -> type["Operator"]:
    operator = _operators()[name]
    if refusal := operator.refusal(problem, tuning):
        raise InputError(f"operator is {name}, but {problem.name} is not {refusal}")
    if lacking := unsupported(problem, operator.rules):
        raise InputError(f"operator is {name}, which does not support {lacking[0].title}")
    return operator
