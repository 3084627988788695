"""A plan's costs and broken rules, from scratch. Every reported answer passes through here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError
from islands.problem.costing import cost_units, given_costs
from islands.problem.form.rewriting import search_form
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.inputs.labels import labels_of
from islands.problem.memo import memoized
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number
from islands.problem.rules.catalogue import Supported, rules_in, unsupported
from islands.problem.rules.objectives import TOTAL, objective_value
from islands.problem.rules.resources import resource_loads


@dataclass(frozen=True)
class Evaluation:
    """An assignment's costs, each processor's load, and the rules that it breaks.

    A load is the sum of demands, or the number of tasks where the problem has no demands.
    With several resources, each processor has a tuple of loads.
    """

    cost: Number
    execution: Number
    communication: Number
    feasible: bool
    loads: tuple[Any, ...]
    violations: tuple[str, ...]
    prices: Number = 0
    # `cost` is the value of this objective, and `total` the sum of all costs.
    objective: str = TOTAL
    total: Number = 0


class Sizes(NamedTuple):
    tasks: int
    processors: int


def checked_assignment(problem: AnyProblem, assignment: Sequence[int] | np.ndarray) -> np.ndarray:
    if labels_of(assignment, 0):
        raise InputError(
            "an assignment takes no labels; give a list in the tasks' order, with processors "
            "counted from 0"
        )
    try:
        where = np.asarray(assignment)
    except ValueError:
        where = np.empty(0)
    if where.shape != (problem.tasks,) or where.dtype.kind not in "iu":
        raise InputError(f"an assignment must be {problem.tasks} whole numbers, one for each task")
    return _within_range(problem, where, "assignment")


def checked_assignments(
    problem: AnyProblem | Sizes, assignments: Any, what: str, count: int | None = None
) -> np.ndarray:
    wanted = f"({'any' if count is None else count}, {problem.tasks})"
    try:
        where = np.asarray(assignments)
    except ValueError:
        raise InputError(f"{what} has rows of unequal length; its shape must be {wanted}") from None
    if where.shape[1:] != (problem.tasks,) or count not in (None, len(where)):
        given = "is None" if assignments is None else f"has shape {where.shape}"
        raise InputError(f"{what} {given}; its shape must be {wanted}, a row for each individual")
    if where.dtype.kind not in "iu":
        raise InputError(f"{what} holds {where.dtype} values; processors are whole numbers")
    return _within_range(problem, where, what)


def _within_range(problem: AnyProblem | Sizes, where: np.ndarray, what: str) -> np.ndarray:
    if where.size and (where.min() < 0 or where.max() >= problem.processors):
        place = np.argwhere((where < 0) | (where >= problem.processors))[0].tolist()
        raise InputError(
            f"{what}{place} is {where[tuple(place)]}; "
            f"processors count from 0 to {problem.processors - 1}"
        )
    return where.astype(np.int64, copy=False)


def is_feasible(problem: AnyProblem, where: np.ndarray, ignoring: Supported = ()) -> bool:
    rules = unsupported(problem, ignoring)
    return not any(any(rule.violations(problem, where)) for rule in rules)


def evaluate(problem: Problem, assignment: Sequence[int] | np.ndarray) -> Evaluation:
    """Cost an assignment: one processor for each task, counted from 0."""
    where = checked_assignment(problem, assignment)
    if problem.exact:
        units = cost_units(problem, where)
        execution, communication, prices, cost = map(problem.cost, (*units, sum(units)))
    else:
        execution, communication, prices = given_costs(problem, where)
        cost = execution + communication + prices
    counts: list[Any] = np.bincount(where, minlength=problem.processors).tolist()
    loads = [each.numbers() for each in resource_loads(problem, where)] or [counts]
    violations = tuple(
        text for rule in rules_in(problem) for text in rule.violations(problem, where)
    )
    return Evaluation(
        cost=cost if problem.objective == TOTAL else objective_value(problem, where),
        objective=problem.objective,
        total=cost,
        execution=execution,
        communication=communication,
        feasible=not violations,
        loads=tuple(loads[0] if len(loads) == 1 else zip(*loads, strict=True)),
        violations=violations,
        prices=prices,
    )


def costs_of(problem: Problem, assignments: Any) -> np.ndarray:
    """Cost many assignments on the user's own numbers, with infinity where infeasible."""
    # This loads the compiler, which planning a job must not wait for.
    from islands.problem.batch_costs import given_totals, objective_values
    from islands.problem.scoring import costs_from_scores, scores_of

    where = checked_assignments(problem, assignments, "assignments")
    is_total = problem.objective == TOTAL
    units = _form_without_peak(problem) if problem.originals else problem
    costs = costs_from_scores(units, scores_of(units, where))
    if is_total and problem.exact and units.decimals == problem.decimals:
        return costs
    fits = costs < np.inf
    plans = where if fits.all() else where[fits]
    values = given_totals(problem, plans) if is_total else objective_values(problem, plans)
    if problem.given_limit is not None and (is_total or not problem.exact):
        totals = values if is_total else given_totals(problem, plans)
        values[totals >= problem.given_limit.floats()[0]] = np.inf
    costs[fits] = values
    return costs


@memoized
def _form_without_peak(problem: Problem) -> SearchProblem:
    return replace(search_form(problem, "kept").problem, peak=None)
