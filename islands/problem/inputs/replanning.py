"""A problem whose tasks already run somewhere."""

from dataclasses import replace
from typing import Any

import numpy as np

from islands.problem.inputs.building import build_problem, parts_of
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, Number, from_array, from_floats, plus
from islands.problem.rows import kinds_by
from islands.problem.rules.moves import leaving

# Taking a move cost off a float again would lose digits, so these are kept among the originals.
_WITHOUT_MOVES = "execution without moves"


def replanned(
    problem: Problem, current: np.ndarray, move_cost: Number | None, **limits: Any
) -> Problem:
    """Moves count from `current` alone, even if the problem had a current plan already. The
    `limits` are arguments of `build_problem`, and each holds as before where it is None."""
    rows = problem.rows._replace(execution=_execution_without_moves(problem))
    charged = rows.execution
    if move_cost:
        rows, tasks = rows.split_by(current)
        charged = plus(rows.execution, _charges(current[tasks], problem.processors, move_cost))
    parts = parts_of(problem) | rows._replace(execution=charged)._asdict()
    parts |= {name: limit for name, limit in limits.items() if limit is not None}
    revised = build_problem(**parts, current=current, move_cost=move_cost)
    revised = replace(
        revised, caveats=problem.caveats, workable_imbalance=problem.workable_imbalance
    )
    if move_cost and not revised.exact:
        revised.originals[_WITHOUT_MOVES] = rows.execution.floats()
    return revised


def _execution_without_moves(problem: Problem) -> Fixed:
    if _WITHOUT_MOVES in problem.originals:
        return from_floats(problem.originals[_WITHOUT_MOVES])
    if problem.current is None or not problem.move_cost:
        return problem.given_terms.execution
    current = problem.current[kinds_by(problem.row_of).first]
    refunds = _charges(current, problem.processors, -problem.move_cost)
    return plus(problem.given_terms.execution, refunds)


def _charges(current: np.ndarray, processors: int, move_cost: Number) -> Fixed:
    cost = from_array([move_cost], "move_cost")
    return cost.holding(cost.units * leaving(current, processors))
