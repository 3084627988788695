"""Rules that a problem holds in the user's terms, and that searches get as limits on tallies."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.rules.rule import Rule, TallyRule
from islands.problem.tallies import Shape, Tally


class _Limits(TallyRule):
    """What each `LimitRule` becomes in a search form. Users never see its messages."""

    title = "limits on sums"
    name = "limits"
    shape = Shape.LIMIT

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        for tally in self.tallies_in(problem):
            if (tally.totals(where) > tally.values).any():
                yield "a sum is over its limit"


LIMITS = _Limits()


class LimitRule(Rule[Problem]):
    """Such a rule words its violations, and makes its tallies, which it names as `LIMITS` does."""

    shape = Shape.LIMIT

    @abstractmethod
    def tallies(self, problem: Problem) -> list[Tally]: ...

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        tallies = (*form.problem.tallies, *self.tallies(given))
        return form._replace(problem=replace(form.problem, tallies=tallies))
