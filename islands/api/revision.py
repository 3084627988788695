"""An instance under the options that change it: an objective, and the plan that runs now."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from islands.checks import checked
from islands.errors import InputError
from islands.formats.assignments import read_current
from islands.formats.instances import Instance, load_one
from islands.problem.inputs.machines import machine_of
from islands.problem.inputs.objective_choice import for_options
from islands.problem.inputs.replanning import replanned
from islands.problem.model import Problem
from islands.problem.rules.moved_sizes import checked_max_moved


class Revision(NamedTuple):
    """The options of `solve` that have these names."""

    objective: str | None = None
    current: Any = None
    move_cost: float | str | None = None
    max_moves: int | None = None
    max_moved: Any = None

    def load(
        self,
        instance: Instance,
        encoding: str | None = None,
        machine: str | None = None,
        imbalance: float | None = None,
    ) -> Problem:
        limited = self.max_moved if isinstance(self.max_moved, Mapping) else ()
        regular = for_options(machine_of(machine, imbalance), None, self.move_cost, *limited)
        return self._replanned(load_one(instance, encoding, regular, self.objective), encoding)

    def _replanned(self, problem: Problem, encoding: str | None) -> Problem:
        cost, count, sizes = self.move_cost, self.max_moves, self.max_moved
        cost = cost if cost is None or isinstance(cost, str) else checked("move_cost", cost)
        limits = {
            "max_moves": None if count is None else checked("max_moves", count),
            "max_moved": None if sizes is None else checked_max_moved(problem, sizes),
        }
        if self.current is not None:
            return replanned(problem, read_current(problem, self.current, encoding), cost, **limits)
        if cost is None and count is None and sizes is None:
            return problem
        if problem.current is None:
            raise InputError(
                f"a {'limit on moves' if cost is None else 'move cost'} needs the current plan"
            )
        cost = problem.move_cost if cost is None else cost
        return replanned(problem, problem.current, cost, **limits)
