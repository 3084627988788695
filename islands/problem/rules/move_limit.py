"""A limit on the number of tasks that leave a processor that still exists.

Its tally has one bin, to which each such task adds 1 unless it stays where it is.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.form.search_problem import AnyProblem
from islands.problem.rules.options import Options, listed
from islands.problem.rules.rule import TallyRule
from islands.problem.tallies import Shape, Tally


class _MoveLimit(TallyRule):
    title = "a limit on moves"
    name = "moves"
    shape = Shape.LIMIT

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        (tally,) = self.tallies_in(problem)
        moves = tally.totals(where)[0]
        if moves > tally.values[0]:
            yield f"{moves} tasks move, over the limit of {tally.values[0]}"

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        (tally,) = self.tallies_in(problem)
        tasks = tally.tasks
        current = tally.exempt
        limit = tally.values[0]
        may_stay = options.allowed[options.kind_of_task[tasks], current]
        barred = tasks[~may_stay]
        unloaded = [
            _fewest_to_unload(options, tasks[may_stay], current[may_stay], r)
            for r in range(problem.resources)
        ]
        leaving = len(barred) + max(unloaded, default=0)
        if leaving > limit:
            words = f"the limit on moves is {limit}, and at least {leaving} must move"
            if any(unloaded):
                yield f"{words} to bring every processor within its capacity"
            else:
                yield f"{words}: {listed(problem.task_labels, barred)}"


MOVE_LIMIT = _MoveLimit()


def move_tallies(current: np.ndarray | None, limit: int | None, processors: int) -> list[Tally]:
    if current is None or limit is None:
        return []
    tasks = np.flatnonzero(current >= 0)
    one_bin = np.zeros(processors, np.int64)
    amounts = np.ones_like(tasks)
    limits = np.array([limit])
    return [Tally(MOVE_LIMIT.name, Shape.LIMIT, one_bin, limits, tasks, amounts, current[tasks])]


def _fewest_to_unload(options: Options, tasks: np.ndarray, current: np.ndarray, r: int) -> int:
    """Each processor keeps as many of its smallest tasks as it can."""
    demands = options.own_demands[tasks, r]
    order = np.lexsort((demands, current))
    current = current[order]
    totals = np.append(0, demands[order].cumsum())
    loads = totals[1:] - totals[np.searchsorted(current, current)]
    return int(np.count_nonzero(loads > options.problem.capacities[current, r]))
