"""Prices and the limit on moves, laid out for compiled code.

Both depend on a plan as a whole, so no table of one task's costs, or of a pair's, can hold them.
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.jit import inline
from islands.problem.model import Problem


class WholePlanRules(NamedTuple):
    prices: np.ndarray  # empty if there are none
    # Task i's homes are `homes[first_home[i] : first_home[i + 1]]`: several if it is a merged one.
    # Without a limit, both are empty.
    first_home: np.ndarray
    homes: np.ndarray
    max_moves: int


def whole_plan_rules(problem: Problem) -> WholePlanRules:
    first_home = homes = np.zeros(0)
    if problem.homes is not None:
        tasks = problem.homes[:, 0]
        first_home = np.append(0, np.bincount(tasks, minlength=problem.tasks).cumsum())
        homes = problem.homes[np.argsort(tasks, kind="stable"), 1]
    arrays = (frozen(each, np.int64) for each in (problem.prices, first_home, homes))
    return WholePlanRules._make([*arrays, problem.max_moves or 0])


@inline
def moves_of(rules: WholePlanRules, task: int, k: int) -> int:
    """How many moves it counts for on k. Only for a problem with a limit."""
    moves = 0
    for n in range(rules.first_home[task], rules.first_home[task + 1]):
        moves += rules.homes[n] != k
    return moves
