"""What the memetic search needs of a way to make children. CONTRIBUTING.md tells how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import USUAL_RULES, Supported
from islands.problem.scoring import compile_scoring, scores_of
from islands.problem.tallies import Shape
from islands.search.exact.peak_bound import least_height
from islands.search.layouts import layout_of
from islands.search.memetic.tuning import Tuning

# A first child's sweeps, which double with each child. Fewer give a worse plan sooner.
_FIRST_SWEEPS = 8

T = TypeVar("T")


class Candidate(NamedTuple):
    where: np.ndarray  # each task's processor
    score: int


def best_of(*candidates: Candidate) -> Candidate:
    """Return the candidate of least score, and the first among equals."""
    return min(candidates, key=lambda each: each.score)


# The making of a child. It yields wherever it may pause, with a plan if it has one worth keeping.
ChildSteps = Generator[Candidate | None, None, Candidate]


def relayed(
    steps: ChildSteps, convert: Callable[[Candidate], T]
) -> Generator[T | None, None, Candidate]:
    """Do as `yield from steps` does, but convert each plan that is yielded on the way."""
    try:
        while True:
            plan = next(steps)
            yield convert(plan) if plan else None
    except StopIteration as end:
        return end.value


@dataclass
class Heat:
    """What an island has learnt about annealing its problem. Zeros stand for nothing yet."""

    hot: float
    cold: float
    penalties: np.ndarray  # the penalty for a unit of overload, by resource and processor


class Breeding(NamedTuple):
    """What one child is made from."""

    parents: Sequence[Candidate]  # none for a founder, one to improve, or two; the best first
    sweeps: int
    target: int  # a score at which to stop
    heat: Heat
    rng: np.random.Generator


class Mating(NamedTuple):
    """How parents are drawn. A bias of 1 draws evenly, and more favours the best: that improves
    sooner, and loses variety sooner."""

    bias: float = 1
    immigrant_share: float = 0.3  # of the children, that have an immigrant for a parent
    immigrant_bias: float = 1
    founders: int = 1  # that all islands make between them before they mate with immigrants


class Defaults(NamedTuple):
    """The settings that suit an operator on one problem."""

    population: int  # more members keep more variety, and take longer to converge
    spacing: float  # a wider one keeps members further apart, and rejects more good children
    interval: int  # rarer migration keeps islands unlike, and spreads good plans later
    sweeps: int  # more give better children, and fewer
    sweep_work: int  # roughly the table cells that a sweep reads
    mating: Mating = Mating()


class Operator(ABC):
    """An operator does recombination and local search together. It keeps no state, and when it is
    made, calls `compile_for` for each kernel that it will use."""

    name: ClassVar[str]
    rules: ClassVar[Supported] = USUAL_RULES  # of a search form, that it supports
    improves_one_plan: ClassVar[bool] = False  # and has no use for a second parent
    # Whether its first child, on a large problem, is worth making before any feasible plan.
    opens_large_problems: ClassVar[bool] = False
    # A child's work beside its sweeps, which is most of it on a small problem.
    setup_work: ClassVar[int] = 0
    # The work between two pauses. A child counts as its pauses' work or its sweeps', the larger.
    pause_work = 0

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        self.problem = problem
        self.tuning = tuning
        compile_scoring(problem)

    @classmethod
    def problem_for(cls, problem: SearchProblem) -> SearchProblem:
        """Return the problem that the operator is to be made with, and asked about."""
        is_understood = not problem.peak or Shape.MAXIMUM in cls.rules
        return problem if is_understood else layout_of(problem, _without_peak)

    @staticmethod
    def refusal(problem: SearchProblem, tuning: Tuning) -> str | None:
        """Say what a problem must be for the operator to work at all, if this one is not."""
        return None

    @staticmethod
    @abstractmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        """Tell whether the problem's structure suggests the operator."""

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        """Tell whether the operator gets a little work unsuggested, and more if that pays."""
        return False

    @staticmethod
    @abstractmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults: ...

    @abstractmethod
    def child(self, breeding: Breeding) -> ChildSteps: ...

    def sweeps_by(self, children: int) -> int:
        """Give the first children few sweeps, so that a large problem has an answer early."""
        return _FIRST_SWEEPS << min(children, 30)

    def scored(self, where: np.ndarray) -> Candidate:
        return Candidate(where, int(scores_of(self.problem, where[None])[0]))


def _without_peak(problem: SearchProblem) -> SearchProblem:
    """Replace the peak by capacities within one task of its bound, for each resource that tasks
    need equally on all processors. A low total is then a good start for lowering the peak."""
    peak = problem.peak
    assert peak is not None
    plain = replace(problem, peak=None)
    for each in peak.by_resource:
        amounts = each.tally.amounts
        if each.tally.extras is None and amounts.min() >= 0 and amounts.any():
            height = least_height(problem, peak)
            room = each.limits(height) - each.tally.values + amounts.max() - 1
            plain = replace(
                plain,
                demands=np.column_stack([plain.demands, amounts]),
                capacities=np.column_stack([plain.capacities, room.clip(0, amounts.sum())]),
                load_decimals=(*plain.load_decimals, 0),
            )
    return plain
