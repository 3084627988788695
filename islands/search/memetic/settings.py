"""The memetic search's settings."""

from collections.abc import Mapping, Sequence
from statistics import harmonic_mean
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from islands.checks import NO_LIMIT, Choice, Range
from islands.errors import InputError
from islands.problem.model import Problem
from islands.search.algorithm import Algorithm, IslandSettings, Option, Search, sized
from islands.search.memetic.structure import OPERATORS, is_one_to_one, suitable_operators

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations


# Its default length, in table cells read: some fifteen seconds of one core.
_WORK = 15 * 10**9


class Mating(NamedTuple):
    """A bias of 1 draws evenly, and more favours the best."""

    bias: float
    immigrant_share: float  # of the children, that have an immigrant for a parent
    immigrant_bias: float
    founders: int  # that an island makes for itself before it mates with immigrants


_EVEN = Mating(bias=1, immigrant_share=0.3, immigrant_bias=1, founders=1)
# Where children are few and dear, all islands do best to work on the best plan.
_SELECTIVE = Mating(bias=2, immigrant_share=0.9, immigrant_bias=8, founders=4)


class Defaults(NamedTuple):
    population: int
    spacing: float
    mating: Mating
    interval: int
    sweeps: int
    sweep_work: int


def _defaults(problem: Problem, operator: str) -> Defaults:
    tasks, processors, pairs = problem.tasks, problem.processors, len(problem.pairs)
    table_work = (
        tasks * (processors + (100 if problem.resources else 10)) + pairs * processors // 15
    )
    if operator == "annealing":
        return Defaults(
            10, 0.1 if problem.resources else 0.3, _EVEN, 10, min(5 * tasks, 1000), table_work
        )
    if operator == "tabu":
        return Defaults(30, 0.2, _EVEN, 10, 2 * processors, 4 * processors**2)
    if operator == "fusion":
        return Defaults(50, 0.3, _EVEN, 10, 10, table_work)
    if operator == "expansion":
        return Defaults(3, 0.05, _EVEN, 1, 30, (tasks + pairs) * (20 + processors))
    return Defaults(5, 0.05, _SELECTIVE, 1, 500, 20 * (tasks + pairs))


class Memetic(Algorithm):
    title = "the memetic search"
    module = "islands.search.memetic.search"
    options: ClassVar = {
        "operator": Option(Choice(("auto", *OPERATORS)), "auto"),
        "crossover": Option(Range(float, 0, 1)),
        "sweeps": Option(Range(int, 1, 1_000_000_000)),
        "spacing": Option(Range(float, 0, 1)),
    }

    def island_settings(self, problem: Problem, given: Mapping[str, Any]) -> IslandSettings:
        forced = given["operator"]
        if forced == "tabu" and not is_one_to_one(problem):
            raise InputError(
                f"operator is tabu, but {problem.name} is not a problem of at most 2,000 "
                "processors that each hold one task"
            )
        operators = suitable_operators(problem) if forced == "auto" else (forced,)
        usual = _defaults(problem, operators[-1])
        sweeps = {name: given["sweeps"] or _defaults(problem, name).sweeps for name in operators}
        return sized(
            given,
            usual.population,
            1 / 2,
            operators=operators,
            sweeps=sweeps,
            work=[sweeps[name] * _defaults(problem, name).sweep_work for name in operators],
            mating=usual.mating,
            crossover=1.0 if given["crossover"] is None else given["crossover"],
            spacing=usual.spacing if given["spacing"] is None else given["spacing"],
        )._replace(founders=1, offspring=1)

    def run_defaults(
        self, problem: Problem, islands: Sequence[IslandSettings], timed: bool
    ) -> dict[str, Any]:
        usual = _defaults(problem, islands[0].own["operators"][-1])
        affordable = int(_WORK / harmonic_mean(islands[0].own["work"]))
        return {
            "generations": NO_LIMIT if timed else min(max(affordable, 10), 500 * usual.population),
            "stall": NO_LIMIT if timed else 30 * usual.population,
            "interval": usual.interval,
            "migrants": 1,
            "replace": "none",
        }

    def state_bytes(self, problem: Problem, island: IslandSettings) -> int:
        return 4 * problem.tasks * 2

    def start(
        self,
        problem: Problem,
        islands: Sequence[IslandSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        from islands.search.memetic.search import MemeticSearch

        return MemeticSearch(problem, islands, populations, start)
