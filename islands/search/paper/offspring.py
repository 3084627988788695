"""A generation in the making, as plain arrays that a user's functions can read and change."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.problem.form.search_problem import SearchProblem
from islands.search.paper.choices import USERS, UserOperator
from islands.search.paper.settings import PaperSettings
from islands.search.population.arrays import Populations

# What a generation waits for, in the order of its steps.
NOTHING = 0
SELECT = 1
CROSS = 2
MUTATE = 3
COST = 4
FAULT = 5  # a user's function has given a wrong answer, and the search cannot go on

_CHOICES = record_type(select="i8", cross="i8", mutate="i8", improve="i8")
_REQUEST = record_type(
    awaited="i8",
    count="i8",  # of the parents to choose, the children, or the plans to cost
    population="i8",
    # The position and the value of a wrong answer.
    position="i8",
    value="i8",
)


class Offspring(NamedTuple):
    """A shard's islands share all but `choices`. Nothing else in it outlives a generation."""

    choices: np.ndarray  # for each island
    has_own_cost: bool
    # A score of `span` stands for a cost of `unit`.
    span: int
    unit: float
    processors: int
    request: Any
    costs: np.ndarray  # of the members, in rank order
    chosen: np.ndarray  # the parents' ranks
    genes: np.ndarray  # a row for each child, or for each plan to cost
    is_open: np.ndarray  # whether the user's operator gets that child
    # With the user's own cost: each child's score, its row of `genes` or -1, and each row's score.
    scores: np.ndarray
    rows: np.ndarray
    answers: np.ndarray


def _code_of(operator: int | UserOperator) -> int:
    return USERS if isinstance(operator, UserOperator) else operator


def new_offspring(
    problem: SearchProblem, kinds: Sequence[PaperSettings], populations: Populations
) -> Offspring:
    choices = [tuple(map(_code_of, each.operators.values())) for each in kinds]
    size = populations.members.shape[1]
    span = problem.peak.span if problem.peak else 1
    return Offspring(
        choices=np.array(choices, _CHOICES)[populations.kind],
        has_own_cost=kinds[0].own_cost is not None,
        span=span,
        unit=float(problem.as_floats(np.array([span]))[0]),
        processors=problem.processors,
        request=np.zeros(1, _REQUEST)[0],
        costs=np.zeros(size),
        chosen=np.zeros(size, np.int64),
        genes=np.zeros((size, problem.tasks), np.int64),
        is_open=np.zeros(size, bool),
        scores=np.zeros(size, np.int64),
        rows=np.zeros(size, np.int64),
        answers=np.zeros(size, np.int64),
    )
