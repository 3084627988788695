"""A problem whose tasks already run somewhere."""

import numpy as np

from islands.problem.building import build_problem, parts_of
from islands.problem.fixed_point import Number, from_array, plus
from islands.problem.model import Problem

# In a current plan, in place of a processor. A task whose processor is gone moves wherever it goes.
NEW, GONE = -1, -2


def replanned(problem: Problem, current: np.ndarray, move_cost: Number | None) -> Problem:
    parts = parts_of(problem)
    if move_cost:
        price = from_array([move_cost], "move_cost")
        charges = price.holding(price.units * leaving(current, problem.processors))
        parts["execution"] = plus(parts["execution"], charges)
    return build_problem(**parts, current=current, move_cost=move_cost)


def leaving(current: np.ndarray, processors: int) -> np.ndarray:
    """The N×M mask of the placements that are moves."""
    return (current[:, None] != np.arange(processors)) & (current[:, None] != NEW)
