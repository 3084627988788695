"""Giving a problem the plan that runs now, and what it costs to leave that."""

from dataclasses import replace
from typing import Any

import numpy as np

from islands.problem.inputs.building import build_problem, parts_of
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number, plus
from islands.problem.rules.moves import (
    WITHOUT_MOVES,
    execution_without_moves,
    leaving,
    move_charges,
)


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
    revised = replace(revised, caveats=problem.caveats)
    if move_cost and not revised.exact:
        revised.originals[WITHOUT_MOVES] = rows.execution.floats()
    return revised
