"""A problem without the tasks that have no choice, and the processors that the others cannot use.

Fixing a task may leave a neighbour no choice in turn.
Every exact method's limits then count only what is open.
"""

import numpy as np

from islands.problem.form.parts import Part, part_of
from islands.problem.model import Problem

# Each round fixes the tasks that the last left no choice. A long chain of them is rare, and every
# round reads the whole problem.
_MOST_ROUNDS = 10
# Each link to a fixed task makes a row of costs. More such costs take more memory, on problems that
# are mostly too large to prove.
_MOST_NEW_COSTS = 5_000_000


def open_choices(problem: Problem) -> tuple[Part, np.ndarray]:
    """Return the part that is open, and a plan of the whole that has the fixed tasks' places."""
    tasks, fixed = np.arange(problem.tasks), np.zeros(problem.tasks, np.int64)
    for _ in range(_MOST_ROUNDS):
        if problem.forbidden is None:
            break
        is_fixed = problem.by_task((~problem.forbidden).sum(axis=1) == 1).copy()
        is_fixed[0] &= not is_fixed.all()  # a problem needs a task
        if not is_fixed.any() or not _is_affordable(problem, is_fixed):
            break
        fixed[tasks] = problem.by_task(problem.forbidden.argmin(axis=1))
        problem = part_of(problem, np.flatnonzero(~is_fixed), fixed[tasks]).problem
        tasks = tasks[~is_fixed]
    part = Part(problem, tasks, np.arange(problem.processors))
    if problem.forbidden is not None and (is_usable := ~problem.forbidden.all(axis=0)).any():
        part = part_of(problem, np.arange(problem.tasks), fixed[tasks], np.flatnonzero(is_usable))
    return part._replace(tasks=tasks), fixed


def _is_affordable(problem: Problem, is_fixed: np.ndarray) -> bool:
    """A problem that has a row for each task already has paid for as many."""
    links = int(np.count_nonzero(is_fixed[problem.pairs].sum(axis=1) == 1))
    is_dense = len(problem.execution) == problem.tasks
    return is_dense or links * problem.processors <= _MOST_NEW_COSTS
