"""At most so many tasks may leave a processor that still exists.

It reaches the searches as it is: a list of *homes*, of which a plan may leave only so many.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.model import Problem
from islands.problem.rules.options import Options, listed
from islands.problem.rules.rule import LinearRow, Rule


class _MoveLimit(Rule):
    title = "a limit on moves"
    fields = ("homes", "max_moves")

    def is_in(self, problem: Problem) -> bool:
        return problem.max_moves is not None

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        if (moves := _moves(problem, where)) > (limit := _parts(problem)[2]):
            yield f"{moves} tasks move, over the limit of {limit}"

    def linear_rows(self, problem: Problem) -> Iterator[LinearRow]:
        tasks, homes, limit = _parts(problem)
        if len(tasks) > limit:
            yield LinearRow(tasks, homes, np.full(len(tasks), -1), "<=", limit - len(tasks))

    def reasons(self, options: Options) -> Iterator[str]:
        problem, (tasks, homes, limit) = options.problem, _parts(options.problem)
        may_stay = options.allowed[options.kind_of_task[tasks], homes]
        if len(barred := tasks[~may_stay]) > limit:
            who = listed(problem.task_labels, barred)
            yield f"the limit on moves is {limit}, and {len(barred)} must move: {who}"
        for r in range(problem.resources):
            leaving = len(barred) + _fewest_to_unload(options, tasks[may_stay], homes[may_stay], r)
            if leaving > limit:
                yield (
                    f"the limit on moves is {limit}, and at least {leaving} must move to bring "
                    "every processor within its capacity"
                )

    def faults(self, problem: Problem, assignments: np.ndarray) -> np.ndarray | int:
        return np.maximum(_moves(problem, assignments) - _parts(problem)[2], 0)


MOVE_LIMIT = _MoveLimit()


def homes_of(current: np.ndarray | None) -> np.ndarray:
    assert current is not None
    tasks = np.flatnonzero(current >= 0)
    return np.column_stack([tasks, current[tasks]])


def _parts(problem: Problem) -> tuple[np.ndarray, np.ndarray, int]:
    assert problem.homes is not None
    assert problem.max_moves is not None
    return problem.homes[:, 0], problem.homes[:, 1], problem.max_moves


def _moves(problem: Problem, where: np.ndarray) -> np.ndarray:
    """Of one plan, or of each of many."""
    tasks, homes, _ = _parts(problem)
    return (where[..., tasks] != homes).sum(axis=-1)


def _fewest_to_unload(options: Options, tasks: np.ndarray, homes: np.ndarray, r: int) -> int:
    """Each processor keeps as many of its smallest tasks as it can."""
    demands = options.own_demands[tasks, r]
    order = np.lexsort((demands, homes))
    homes, totals = homes[order], np.append(0, demands[order].cumsum())
    loads = totals[1:] - totals[np.searchsorted(homes, homes)]
    return int(np.count_nonzero(loads > options.problem.capacities[homes, r]))
