"""Giving a problem the plan that runs now, what it costs to leave that, and places to avoid."""

from dataclasses import replace

import numpy as np

from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.inputs.objective_choice import counting_moves
from islands.problem.model import Problem, Revision
from islands.problem.numbers.fixed_point import Fixed, Number, plus
from islands.problem.rows import TaskRows
from islands.problem.rules.moves import (
    WITHOUT_MOVES,
    execution_without_moves,
    leaving,
    move_charges,
)
from islands.problem.rules.prices import prices_of
from islands.problem.rules.resources import given_resource


def replanned(
    problem: Problem,
    current: np.ndarray,
    move_cost: Number | str | None,
    *,
    max_moves: int | None = None,
    max_moved: tuple[tuple[int, float], ...] | None = None,
) -> Problem:
    """Moves count from `current` alone, even if the problem had a current plan already. Each limit
    holds as before where it is None."""
    before = problem.revision or Revision(current)
    revision = Revision(
        current,
        move_cost,
        max_moves=before.max_moves if max_moves is None else max_moves,
        max_moved=before.max_moved if max_moved is None else max_moved,
    )
    return _revised(problem, _rows_without_moves(problem), revision)


def drained(problem: Problem, processors: list[int]) -> Problem:
    """Forbid these processors to every task."""
    mask = np.zeros((int(problem.row_of.max()) + 1, problem.processors), bool)
    mask[:, processors] = True
    return _revised(problem, _rows_without_moves(problem).masked(mask), problem.revision)


def forbidding(problem: Problem, tasks: np.ndarray, masks: np.ndarray) -> Problem:
    """Forbid a mask of processors to each of these tasks, within one call of `solve`."""
    rows = _rows_without_moves(problem).forbidding(tasks, masks)
    solving = problem.solving._replace(known_plan=None)
    return counting_moves(replace(_revised(problem, rows, problem.revision), solving=solving))


def _rows_without_moves(problem: Problem) -> TaskRows:
    return problem.rows._replace(execution=execution_without_moves(problem))


def _revised(problem: Problem, rows: TaskRows, revision: Revision | None) -> Problem:
    """Build the problem again with these rows, to which any move cost is added."""
    charged = rows.execution
    if revision and revision.move_cost:
        current = revision.current
        charges = move_charges(problem, current, revision.move_cost)
        rows, tasks = rows.split_by(current, np.unique(charges.units, return_inverse=True)[1])
        paid = charges.units[tasks, None] * leaving(current[tasks], problem.processors)
        charged = plus(rows.execution, charges.holding(paid))
    revised = _rebuilt(problem, rows._replace(execution=charged), revision)
    if revision and revision.move_cost and not revised.exact:
        revised.originals[WITHOUT_MOVES] = rows.execution.floats()
    return revised


def _rebuilt(problem: Problem, rows: TaskRows, revision: Revision | None) -> Problem:
    terms = problem.given_terms
    costs = GivenCosts(
        rows.execution,
        problem.pairs,
        terms.tables,
        weights=terms.weights,
        table_of=problem.table_of,
        prices=prices_of(problem),
        tasks=problem.tasks,
    )
    rules = GivenRules(
        forbidden=rows.forbidden,
        row_of=rows.row_of,
        conflicts=problem.conflicts,
        groups=problem.groups,
        domains=dict(problem.domains),
        limited_pairs=problem.limited_pairs,
        max_distances=None if problem.max_distances is None else Fixed(problem.max_distances),
        cost_limit=problem.given_limit,
    )
    rebuilt = build_problem(
        problem.name,
        costs,
        rules,
        resources=[given_resource(problem, r) for r in range(problem.resources)],
        task_names=problem.task_names,
        processor_names=problem.processor_names,
        revision=revision,
    )
    return replace(rebuilt, objective=problem.objective, caveats=problem.caveats)
