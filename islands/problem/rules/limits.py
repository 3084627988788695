"""Rules that a problem holds in the user's terms, and that are limits on tallies to all else."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
from islands.problem.rules.rule import Rule, TallyRule
from islands.problem.tallies import Shape, Tally


class _Limits(TallyRule):
    """This is what each `LimitRule` becomes in a search form, where nobody reads its words."""

    title = "limits on sums"
    name = "limits"
    shape = Shape.LIMIT

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        for tally in self.tallies_in(problem):
            if (tally.totals(where) > tally.values).any():
                yield "a sum is over its limit"


LIMITS = _Limits()


class LimitRule(Rule):
    """Such a rule's `fields` are empty unless a problem has it. It words its violations, and makes
    its tallies, which it names as `LIMITS` does."""

    shape = Shape.LIMIT

    def is_in(self, problem: Problem) -> bool:
        data = getattr(problem, self.fields[0])
        return data is not None and len(data) > 0

    @abstractmethod
    def tallies(self, problem: Problem) -> list[Tally]: ...

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        empty = {name: getattr(Problem, name) for name in self.fields}
        tallies = (*form.problem.tallies, *self.tallies(given))
        return form._replace(problem=replace(form.problem, tallies=tallies, **empty))
