"""A problem as the searches and proofs see it. `rewriting.py` makes it from the user's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from islands.problem.model import BaseProblem, Groups, Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Number
from islands.problem.peak import Peak


class Description(NamedTuple):
    """The public attributes of a `Problem` that only a user's own algorithm reads."""

    task_names: tuple[str, ...] | None = None
    processor_names: tuple[str, ...] | None = None
    resource_names: tuple[str, ...] | None = None
    caveats: tuple[str, ...] = ()
    widened_imbalance: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchProblem(BaseProblem):
    """Whole units alone. Domains and the current plan have become pairs, tallies and costs."""

    # What is minimised before the total, and the value up to which peaks count as equal.
    peak: Peak | None = None
    threshold: Number | None = None
    # Only the grouping "kept" leaves groups.
    apart: Groups = ()
    together: Groups = ()
    description: Description

    @property
    def score_ceiling(self) -> int:
        return MAX_MAGNITUDE if self.peak else self.magnitude

    def as_floats(self, scores: np.ndarray) -> np.ndarray:
        if self.peak is None:
            return super().as_floats(scores)
        unit = self.peak.unit
        return scores // self.peak.span * float(unit.numerator) / float(unit.denominator)


# For what only costs plans or checks rules, and so takes either kind.
AnyProblem = Problem | SearchProblem
