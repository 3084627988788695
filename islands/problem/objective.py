"""What an assignment costs, computed from scratch. Every reported answer passes through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.problem.fixed_point import Number, to_number, to_text
from islands.problem.model import Problem


@dataclass(frozen=True)
class Evaluation:
    """An assignment's costs, each processor's load, and the rules that it breaks.

    A load is the sum of demands, or the number of tasks where the problem has no demands.
    """

    cost: Number
    execution: Number
    communication: Number
    feasible: bool
    loads: tuple[Number, ...]
    violations: tuple[str, ...]


def checked_assignment(problem: Problem, assignment: Sequence[int] | np.ndarray) -> np.ndarray:
    try:
        where = np.asarray(assignment)
    except ValueError:
        where = np.empty(0)
    if where.shape != (problem.tasks,) or where.dtype.kind not in "iu":
        raise InputError(f"an assignment must be {problem.tasks} whole numbers, one for each task")
    return _within_range(problem, where, "assignment")


def checked_assignments(
    problem: Problem, assignments: Any, what: str, count: int | None = None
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


def _within_range(problem: Problem, where: np.ndarray, what: str) -> np.ndarray:
    if where.size and (where.min() < 0 or where.max() >= problem.processors):
        place = np.argwhere((where < 0) | (where >= problem.processors))[0].tolist()
        raise InputError(
            f"{what}{place} is {where[tuple(place)]}; "
            f"processors count from 0 to {problem.processors - 1}"
        )
    return where.astype(np.int64, copy=False)


def cost_units(problem: Problem, where: np.ndarray) -> tuple[int, int]:
    """The execution cost and the communication cost."""
    execution = problem.execution[np.arange(problem.tasks), where].sum()
    return int(execution), int(problem.weights @ problem.tables[_table_cells(problem, where)])


def evaluate(problem: Problem, assignment: Sequence[int] | np.ndarray) -> Evaluation:
    """Cost an assignment: one processor for each task, counted from 0."""
    where = checked_assignment(problem, assignment)
    execution, communication = cost_units(problem, where)
    loads = np.zeros(problem.processors, dtype=np.int64)
    np.add.at(loads, where, 1 if problem.demands is None else problem.demands)
    violations = _violations(problem, where, loads, execution + communication)
    return Evaluation(
        cost=problem.cost(execution + communication),
        execution=problem.cost(execution),
        communication=problem.cost(communication),
        feasible=not violations,
        loads=tuple(to_number(load, problem.load_decimals) for load in loads.tolist()),
        violations=tuple(violations),
    )


def _table_cells(problem: Problem, where: np.ndarray) -> tuple[np.ndarray, ...]:
    return problem.table_of, where[problem.pairs[:, 0]], where[problem.pairs[:, 1]]


def _violations(problem: Problem, where: np.ndarray, loads: np.ndarray, total: int) -> list[str]:
    tasks, processors = problem.task_labels, problem.processor_labels
    found = []
    if problem.capacities is not None:
        for k in np.flatnonzero(loads > problem.capacities):
            load, room = (to_text(a[k], problem.load_decimals) for a in (loads, problem.capacities))
            found.append(f"processor {processors[k]} holds {load}, over its capacity of {room}")
    if problem.forbidden is not None:
        for i in np.flatnonzero(problem.forbidden[np.arange(problem.tasks), where]):
            found.append(f"task {tasks[i]} may not run on processor {processors[where[i]]}")
    if problem.conflicts is not None:
        for i, j in problem.pairs[problem.conflicts[_table_cells(problem, where)]]:
            found.append(f"the placements of tasks {tasks[i]} and {tasks[j]} exclude each other")
    if problem.cost_limit is not None and total >= problem.cost_limit:
        found.append(f"the cost is not below the upper bound of {problem.cost(problem.cost_limit)}")
    return found
