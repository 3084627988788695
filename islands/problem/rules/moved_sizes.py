"""A limit on the total size of the tasks that leave a processor that still exists."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.options.problem import MOVED_AMOUNTS
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, from_floats, sums_by
from islands.problem.numbers.loads import passes, whole_limits
from islands.problem.numbers.quantities import plain_amount
from islands.problem.rules.limits import LIMITS, LimitRule
from islands.problem.rules.options import Options, listed
from islands.problem.rules.resources import amount_text, demands_of, resource_named
from islands.problem.tallies import Shape, Tally


class _MovedSizes(LimitRule):
    title = "a limit on the size of moves"
    fields = ("revision",)

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and bool(_max_moved(problem))

    def tallies(self, problem: Problem) -> list[Tally]:
        current = _current(problem)
        one_bin = np.zeros(problem.processors, np.int64)
        tasks = np.flatnonzero(current >= 0)
        no_rows = Fixed(np.zeros((0, problem.processors), np.int64))
        return [
            Tally(LIMITS.name, Shape.LIMIT, one_bin, whole, tasks, amounts, current[tasks])
            for r, limit in _limits(problem)
            for amounts, _, whole in whole_limits(_sizes(problem, r, tasks), no_rows, limit)
        ]

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        current = _current(problem)
        for size, limit in _exceeded(problem, np.flatnonzero((current >= 0) & (current != where))):
            yield f"the tasks that move have {size}, over the limit of {limit}"

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        current = _current(problem)
        barred = np.flatnonzero(
            (current >= 0) & ~options.allowed[options.kind_of_task, current.clip(0)]
        )
        for size, limit in _exceeded(problem, barred):
            who = listed(problem.task_labels, barred)
            yield f"at most {limit} may move, and the tasks that must have {size}: {who}"


MOVED_SIZES = _MovedSizes()


def _current(problem: Problem) -> np.ndarray:
    assert problem.current is not None
    return problem.current


def _max_moved(problem: Problem) -> tuple[tuple[int, float], ...]:
    return problem.revision.max_moved if problem.revision else ()


def _limits(problem: Problem) -> list[tuple[int, Fixed]]:
    return [(r, from_floats(np.array([limit], float))) for r, limit in _max_moved(problem)]


def _sizes(problem: Problem, resource: int, tasks: np.ndarray) -> Fixed:
    sizes = demands_of(problem, resource).at(_current(problem))
    return sizes.holding(sizes.units[tasks])


def _exceeded(problem: Problem, moving: np.ndarray) -> Iterator[tuple[str, str]]:
    """Word the size of these tasks, and the limit, for each limit that they exceed."""
    for r, limit in _limits(problem):
        size = sums_by(np.zeros_like(moving), _sizes(problem, r, moving), 1)
        if passes(size, limit)[0]:
            size_text = f"{amount_text(problem, r, size, [0])} of {problem.resource_labels[r]}"
            yield size_text, amount_text(problem, r, limit, [0])


def checked_max_moved(problem: Problem, given: Any) -> tuple[tuple[int, float], ...]:
    """Check a mapping from resources to amounts, which may be quantities such as "500GiB"."""
    if not isinstance(given, Mapping):
        raise InputError(f'max_moved is {quoted(given)}; write it as {{"disk": 500}}')
    limits = {}
    for name, amount in given.items():
        resource = resource_named(problem, name, f"max_moved limits {quoted(name)}")
        try:
            number = amount if isinstance(amount, bool | None) else float(plain_amount(str(amount)))
        except ValueError:
            number = amount
        limits[resource] = MOVED_AMOUNTS.checked("max_moved", number)
    return tuple(sorted(limits.items()))
