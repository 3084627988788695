"""What the rest of the package needs of a rule. docs/architecture.md tells how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.options import Options
from islands.problem.tallies import Shape, Tally

# The kinds of problem that can have a rule: the user's alone, or a search form too.
Holder = TypeVar("Holder", bound=AnyProblem)


class LinearRows(NamedTuple):
    """One row for each processor: the coefficients of those of the tasks that are on it add up to
    its limit, or to no more. An infinite limit stands for no row."""

    tasks: np.ndarray
    coefficients: Fixed
    relation: Literal["<=", "="]
    limits: Fixed


class LinearRow(NamedTuple):
    """Over several processors: the placements that are taken, each counted with its sign, add up
    to the limit, or to no more."""

    tasks: np.ndarray
    processors: np.ndarray
    signs: np.ndarray
    relation: Literal["<=", "="]
    limit: int

    def terms(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row's variables, each once, as solvers demand, and their coefficients."""
        distinct, which = np.unique(variables[self.tasks, self.processors], return_inverse=True)
        return distinct, np.bincount(which, self.signs).astype(np.int64)


def row_over(
    tasks: Sequence[int],
    masks: Sequence[np.ndarray],
    relation: Literal["<=", "="],
    limit: int,
    signs: Sequence[int] | None = None,
) -> LinearRow:
    """Make a row over each of these tasks on the processors of its mask."""
    which, processors = np.nonzero(masks)
    factors = np.ones(len(tasks), np.int64) if signs is None else np.array(signs)
    return LinearRow(np.array(tasks)[which], processors, factors[which], relation, limit)


class Rule(ABC, Generic[Holder]):
    """A rule has no state, since its data are in the problem. Its other methods are called only
    for a problem that it `is_in`."""

    title: ClassVar[str]  # as in "this file cannot hold ..."
    fields: ClassVar[tuple[str, ...]]
    # Whether a user's function gets it as it is, so that the tasks keep their numbers.
    is_grouping: ClassVar[bool] = False
    # Whatever supports this shape of tally supports the rule.
    shape: ClassVar[Shape | None] = None

    @abstractmethod
    def is_in(self, problem: AnyProblem) -> bool: ...

    def violations(self, problem: Holder, where: np.ndarray) -> Iterator[str]:
        """Say how a plan breaks the rule, on the user's own numbers and in the user's names."""
        return iter(())

    def linear_rows(self, problem: Holder) -> Iterator[LinearRows | LinearRow]:
        """Give the rule's rows in a linear model, which adds forbidden entries and tallies."""
        return iter(())

    def reasons(self, options: Options) -> Iterator[str]:
        """Give quick proofs that no plan keeps the rule. Only the first of all is asked for."""
        return iter(())

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        """Turn the rule into others, or into costs. One that is left as it is reaches the searches,
        and those that do not list it are passed over."""
        return form

    def tallies(self, problem: Holder) -> list[Tally]:
        """Make the tallies that a `LimitRule` stands for."""
        return []

    def barriers(self, problem: Problem) -> int:
        """Count how many times a plan can pay the searches' barrier for breaking the rule."""
        return 0

    def faults(self, problem: Holder, assignments: np.ndarray) -> np.ndarray | int | None:
        """Measure how far each plan is from keeping the rule, unless `scoring`'s kernel does."""
        return None


class TallyRule(Rule[AnyProblem]):
    """A rule whose data are the tallies of its `name`. It need only word its violations."""

    name: ClassVar[str]
    fields = ("tallies",)

    def is_in(self, problem: AnyProblem) -> bool:
        return bool(self.tallies_in(problem))

    def tallies_in(self, problem: AnyProblem) -> list[Tally]:
        return [tally for tally in problem.tallies if tally.name == self.name]
