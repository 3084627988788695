"""An instance under the options that change it: an objective, and the plan that runs now."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from islands.errors import InputError
from islands.formats.current_plan import read_current
from islands.formats.instances import Instance, load_one
from islands.options.problem import MOVE_COSTS, MOVE_COUNTS
from islands.problem.inputs.building import with_caveats
from islands.problem.inputs.machines import machine_of
from islands.problem.inputs.objective_choice import for_options, with_enough
from islands.problem.inputs.replanning import replanned
from islands.problem.model import Problem
from islands.problem.rules.moved_sizes import checked_max_moved


class ProblemOptions(NamedTuple):
    """The options of `solve` that have these names."""

    objective: str | None = None
    current: Any = None
    move_cost: float | str | None = None
    max_moves: int | None = None
    max_moved: Any = None
    enough: float | str | None = None
    wave_limit: int | None = None

    def load(
        self,
        instance: Instance,
        encoding: str | None = None,
        machine: str | None = None,
        imbalance: float | str | None = None,
    ) -> Problem:
        limited = self.max_moved if isinstance(self.max_moved, Mapping) else ()
        regular = for_options(machine_of(machine, imbalance), None, self.move_cost, *limited)
        problem = load_one(instance, encoding, regular, self.objective)
        problem = with_caveats(self._replanned)(problem, encoding)
        if self.wave_limit is not None:
            if problem.revision is None:
                raise InputError("a limit on waves needs the current plan")
            revision = problem.revision._replace(wave_limit=self.wave_limit)
            problem = replace(problem, revision=revision)
        if self.enough is not None:
            problem = with_enough(problem, self.enough)
        return problem

    def _replanned(self, problem: Problem, encoding: str | None) -> Problem:
        options = (self.current, self.move_cost, self.max_moves, self.max_moved)
        if all(option is None for option in options):
            return problem
        cost = problem.move_cost if self.move_cost is None else self.move_cost
        if cost is not None and not isinstance(cost, str):
            cost = MOVE_COSTS.checked("move_cost", cost)
        limits: dict[str, Any] = {}
        if self.max_moves is not None:
            limits["max_moves"] = MOVE_COUNTS.checked("max_moves", self.max_moves)
        if self.max_moved is not None:
            limits["max_moved"] = checked_max_moved(problem, self.max_moved)
        if self.current is not None:
            return replanned(problem, read_current(problem, self.current, encoding), cost, **limits)
        if problem.current is None:
            raise InputError(
                f"a {'limit on moves' if cost is None else 'move cost'} needs the current plan"
            )
        return replanned(problem, problem.current, cost, **limits)
