"""An instance under the options that change it: an objective, and the plan that runs now."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from islands.checks import checked
from islands.errors import InputError
from islands.formats.assignments import read_current
from islands.formats.instances import Instance, load_one
from islands.problem.doubts import ignoring
from islands.problem.inputs.building import build_problem, parts_of
from islands.problem.inputs.machines import machine_of
from islands.problem.inputs.objective_choice import for_options
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number, plus
from islands.problem.rules.moved_sizes import checked_max_moved
from islands.problem.rules.moves import (
    WITHOUT_MOVES,
    execution_without_moves,
    leaving,
    move_charges,
)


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
        imbalance: float | str | None = None,
        ignore: Iterable[str] = (),
    ) -> Problem:
        limited = self.max_moved if isinstance(self.max_moved, Mapping) else ()
        regular = for_options(machine_of(machine, imbalance), None, self.move_cost, *limited)
        with ignoring(ignore):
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


def replanned(
    problem: Problem, current: np.ndarray, move_cost: Number | str | None, **limits: Any
) -> Problem:
    """Moves count from `current` alone, even if the problem had a current plan already. The
    `limits` are arguments of `build_problem`, and each holds as before where it is None."""
    rows = problem.rows._replace(execution=execution_without_moves(problem))
    charged = rows.execution
    if move_cost:
        charges = move_charges(problem, current, move_cost)
        rows, tasks = rows.split_by(current, np.unique(charges.units, return_inverse=True)[1])
        paid = charges.units[tasks, None] * leaving(current[tasks], problem.processors)
        charged = plus(rows.execution, charges.holding(paid))
    parts = parts_of(problem) | rows._replace(execution=charged)._asdict()
    parts |= {name: limit for name, limit in limits.items() if limit is not None}
    revised = build_problem(**parts, current=current, move_cost=move_cost)
    revised = replace(
        revised, caveats=problem.caveats, workable_imbalance=problem.workable_imbalance
    )
    if move_cost and not revised.exact:
        revised.originals[WITHOUT_MOVES] = rows.execution.floats()
    return revised
