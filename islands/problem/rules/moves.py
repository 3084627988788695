"""The tasks already run somewhere, and leaving may have a cost, and breaks ties.

A move cost is part of the execution costs (see `inputs/replanning.py`). To break ties, the
searches get every cost with more digits, and count the moves in those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.errors import quoted
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import (
    Fixed,
    Number,
    from_array,
    from_floats,
    plus,
    sums_by,
)
from islands.problem.rows import kinds_by
from islands.problem.rules.resources import demands_of, resource_named
from islands.problem.rules.rule import Rule
from islands.problem.tallies import charges_of, with_charges

# In a current plan, in place of a processor. A task whose processor is gone moves wherever it goes.
NEW = -1
GONE = -2
# Taking a move cost off a float again would lose digits, so these are kept among the originals.
WITHOUT_MOVES = "execution without moves"


class _Moves(Rule[Problem]):
    title = "a current plan"
    fields = ("revision",)

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and problem.revision is not None

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = form.problem
        unit = tie_break_factor(given)
        if unit > 1:
            assert given.current is not None
            digits = len(str(unit)) - 1
            limit = problem.cost_limit
            magnitude = problem.magnitude
            rows, tasks = problem.rows.split_by(given.current)
            costs = rows.execution.units * unit + leaving(given.current[tasks], problem.processors)
            problem = replace(
                problem,
                **rows._replace(execution=Fixed(costs)).fields(),
                tables=problem.tables * unit,
                tallies=with_charges(problem.tallies, charges_of(problem.tallies) * unit),
                decimals=problem.decimals + digits,
                table_decimals=problem.table_decimals + digits,
                cost_limit=limit and max(min(limit, magnitude + 1), -magnitude) * unit,
            )
        return form._replace(problem=problem, unit=unit)


MOVES = _Moves()


def tie_break_factor(problem: Problem) -> int:
    """Return a power of ten above any number of moves, if the searches count them; else 1."""
    if problem.current is None:
        return 1
    breaks_ties = problem.move_cost is None or problem.solving.counts_moves
    return 10 ** len(str(problem.tasks)) if breaks_ties else 1


def move_charges(problem: Problem, current: np.ndarray, move_cost: Number | str) -> Fixed:
    """Return what each task pays if it moves. Its size is its demand where it is now."""
    if isinstance(move_cost, str):
        resource = resource_named(problem, move_cost, f"the move cost is {quoted(move_cost)}")
        return demands_of(problem, resource).at(current)
    cost = from_array([move_cost], "move_cost")
    return cost.holding(cost.units.repeat(len(current)))


def paid_for_moves(problem: Problem, where: np.ndarray) -> Number:
    if problem.current is None or not problem.move_cost:
        return 0
    charges = move_charges(problem, problem.current, problem.move_cost)
    moved = moved_tasks(problem.current, where)
    return sums_by(np.zeros_like(moved), charges.holding(charges.units[moved]), 1).numbers()[0]


def execution_without_moves(problem: Problem) -> Fixed:
    """Return the rows of execution costs as they were before any move cost was added."""
    if WITHOUT_MOVES in problem.originals:
        return from_floats(problem.originals[WITHOUT_MOVES])
    if problem.current is None or not problem.move_cost:
        return problem.given_terms.execution
    charges = move_charges(problem, problem.current, problem.move_cost)
    tasks = kinds_by(problem.row_of).first
    refunds = -charges.units[tasks, None] * leaving(problem.current[tasks], problem.processors)
    return plus(problem.given_terms.execution, charges.holding(refunds))


def moved_tasks(current: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.flatnonzero((current != NEW) & (current != where))


def leaving(current: np.ndarray, processors: int) -> np.ndarray:
    """Mask, for each of these tasks, the placements that are moves."""
    return (current[:, None] != np.arange(processors)) & (current[:, None] != NEW)


def move_counts(problem: Problem, plans: np.ndarray) -> np.ndarray:
    """Count the moves of a plan, or of each of several."""
    if problem.current is None:
        return np.zeros(plans.shape[:-1], int)
    return np.asarray(((plans != problem.current) & (problem.current != NEW)).sum(axis=-1))


def sizes_of_moves(problem: Problem, moved: Sequence[Mapping[str, Any]]) -> list[Fixed]:
    """Return, for each resource, what a solution's moves demand of it where they are now."""
    assert problem.current is not None
    number = {label: i for i, label in enumerate(problem.task_labels)}
    tasks = np.array([number[move["task"]] for move in moved], int)
    demands = (demands_of(problem, r).at(problem.current) for r in range(problem.resources))
    return [each.holding(each.units[tasks]) for each in demands]
