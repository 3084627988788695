"""The processors of two tasks may be at most so far apart.

For the searches, the two become a pair whose table forbids the longer distances, and costs nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from islands.errors import InputError
from islands.problem.form.search_form import SearchForm
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, is_at_most
from islands.problem.rows import kinds_by
from islands.problem.rules.conflicts import exclusions, with_conflicts
from islands.problem.rules.options import Options
from islands.problem.rules.rule import LinearRow, Rule, row_over
from islands.problem.sizes import check_size


class _DistanceLimits(Rule):
    title = "limits on the distance of a link"
    fields = ("limited_pairs", "max_distances")

    def is_in(self, problem: Problem) -> bool:
        return problem.limited_pairs is not None

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        (rows, limits), distances = _limits(problem), _distances(problem, where)
        for n in np.flatnonzero(distances > limits).tolist():
            first, second = (problem.task_labels[task] for task in rows[n, :2])
            yield (
                f"tasks {first} and {second} are {distances[n]:.15g} apart, "
                f"over their limit of {limits[n]:.15g}"
            )

    def linear_rows(self, problem: Problem) -> Iterator[LinearRow]:
        masks, mask_of = _too_far(problem)
        for number, mask in enumerate(masks):
            pairs = _limits(problem)[0][mask_of == number, :2].tolist()
            for sides in exclusions(mask):
                yield from (row_over(pair, sides, "<=", 1) for pair in pairs)

    def reasons(self, options: Options) -> Iterator[str]:
        problem, (rows, limits) = options.problem, _limits(options.problem)
        (masks, mask_of), kinds = _too_far(problem), options.kind_of_task[rows[:, :2]]
        distinct = kinds_by(mask_of, *kinds.T).first
        for number, mask in enumerate(masks):
            pairs = distinct[mask_of[distinct] == number]
            first, second = options.allowed[kinds[pairs].T]
            for n in pairs[~(first & second & ~mask.diagonal()).any(axis=1)].tolist():
                if mask[np.ix_(*options.allowed[kinds[n]])].all():
                    names = " and ".join(problem.task_labels[task] for task in rows[n, :2])
                    yield (
                        f"{names} may be at most {limits[n]:.15g} apart, and no processors that "
                        "they may use are so near"
                    )

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = with_conflicts(form.problem, _limits(given)[0][:, :2], *_too_far(given))
        return form._replace(problem=replace(problem, limited_pairs=None, max_distances=None))

    def barriers(self, problem: Problem) -> int:
        return len(_limits(problem)[1])

    def faults(self, problem: Problem, assignments: np.ndarray) -> np.ndarray | int:
        return (_distances(problem, assignments) > _limits(problem)[1]).sum(axis=1)


DISTANCE_LIMITS = _DistanceLimits()


def checked_limits(
    pairs: np.ndarray | None, given: Fixed | None, names: Sequence[str] | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Check the limits on distance, and drop those that are infinite."""
    limits = np.zeros(0) if given is None else given.floats()
    if pairs is None or not (kept := limits < np.inf).any():
        return None, None
    for pair in pairs[limits < 0][:1]:
        first, second = (quoted_label(names, task) for task in pair[:2])
        raise InputError(f"the limit on the distance of {first} and {second} is negative")
    return pairs[kept].astype(np.int64), limits[kept].astype(np.float64)


def with_limits_at_their_distances(problem: Problem) -> Problem:
    """Raise each limit to a distance that it misses only because the two were converted apart.
    From then on, limits and distances can be compared exactly."""
    (rows, limits), tables = _limits(problem), problem.given_terms.tables
    limits = limits.copy()
    for table in np.unique(rows[:, 2]).tolist():
        steps, own = np.unique(tables.holding(tables.units[table]).floats()), rows[:, 2] == table
        above = steps[np.searchsorted(steps, limits[own]).clip(max=len(steps) - 1)]
        is_missed = (above > limits[own]) & is_at_most(above, limits[own])
        limits[own] = np.where(is_missed, above, limits[own])
    return replace(problem, max_distances=limits)


def _limits(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    assert problem.limited_pairs is not None
    assert problem.max_distances is not None
    return problem.limited_pairs, problem.max_distances


def _distances(problem: Problem, where: np.ndarray) -> np.ndarray:
    (first, second, table), tables = _limits(problem)[0].T, problem.given_terms.tables
    return tables.holding(tables.units[table, where[..., first], where[..., second]]).floats()


def _too_far(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Mask the table entries that are too far, and say which mask each limited pair has. Limits
    that allow the same entries share one."""
    (rows, limits), tables = _limits(problem), problem.given_terms.tables.floats()
    farthest = np.empty(len(limits))
    for table in np.unique(rows[:, 2]).tolist():
        steps, own = np.unique(np.append(tables[table], -np.inf)), rows[:, 2] == table
        farthest[own] = steps[np.searchsorted(steps, limits[own], "right") - 1]
    kinds, mask_of = np.unique(np.column_stack([rows[:, 2], farthest]), axis=0, return_inverse=True)
    check_size(problem.tasks, problem.processors, len(kinds), len(problem.execution))
    return np.array([tables[int(table)] > limit for table, limit in kinds]), mask_of.ravel()
