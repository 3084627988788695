"""A problem as the searches take it: in whole units, and with as few kinds of rule as can be.

`rewriting.py` makes it. It keeps the way back, so that answers can be put in the user's terms.
"""

import math
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.numbers.fixed_point import Number, floor_units

# What becomes of groups. "kept": nothing, so that the tasks keep their numbers. "pairs": those that
# stay together are merged, and those that stay apart become pairs. "compact": the same, except that
# a large one of the second kind becomes a resource.
Grouping = Literal["kept", "pairs", "compact"]


class SearchForm(NamedTuple):
    """Task i of the user's problem is task `task_of[i]` here, and a unit is `unit` of these."""

    problem: SearchProblem
    task_of: np.ndarray
    unit: int
    grouping: Grouping

    def contracted(self, assignment: np.ndarray) -> np.ndarray:
        where = np.zeros((*np.shape(assignment)[:-1], self.problem.tasks), np.int64)
        where[..., self.task_of] = assignment
        return where

    def expanded(self, where: np.ndarray | list[int]) -> np.ndarray:
        return np.asarray(where, np.int64)[self.task_of]

    def highest_score(self, cost: Number) -> int:
        """Return the highest score of any assignment that costs this much or less."""
        if peak := self.problem.peak:
            # A share such as a third is a little more than the float that stands for it.
            value = Fraction(str(cost)) + abs(Fraction(str(cost))) / 2**51
            return (math.floor(value / peak.unit) + 1) * peak.span - 1
        return floor_units(cost, self.problem.decimals) // self.unit * self.unit + self.unit - 1
