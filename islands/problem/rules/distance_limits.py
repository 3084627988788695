"""The processors of two tasks may be at most so far apart.

For the searches, the two become a pair whose table forbids the longer distances, and costs nothing.
Each distinct limit then takes an M×M table. If those would be too many, the rule stays in the
search form, with one table of the distances' ranks, and only ruin and recreate keeps it directly.
Where any two processors are too far apart, the tasks must be together, and so are merged.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from islands.errors import InputError
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import Groups, Problem
from islands.problem.numbers.fixed_point import Fixed, is_at_most, rescaled
from islands.problem.rows import kinds_by
from islands.problem.rules.conflicts import exclusions, with_conflicts
from islands.problem.rules.options import Options
from islands.problem.rules.rule import LinearRow, Rule, row_over
from islands.problem.sizes import check_size

# Of the tables for distinct limits. More lets every search and proof keep them, in more memory.
_MOST_CELLS = 16_000_000


class _DistanceLimits(Rule[AnyProblem]):
    title = "limits on the distance of a link"
    fields = ("limited_pairs", "max_distances")

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.limited_pairs is not None

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        rows, limits = _limits(problem)
        distances = _distances(problem, where)
        for n in np.flatnonzero(distances > limits).tolist():
            first, second = (problem.task_labels[task] for task in rows[n, :2])
            yield (
                f"tasks {first} and {second} are {distances[n]:.15g} apart, "
                f"over their limit of {limits[n]:.15g}"
            )

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRow]:
        kinds, mask_of = _kinds(problem)
        for number, mask in enumerate(_too_far(problem, kinds)):
            pairs = _limits(problem)[0][mask_of == number, :2].tolist()
            for sides in exclusions(mask):
                yield from (row_over(pair, sides, "<=", 1) for pair in pairs)

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        rows, limits = _limits(problem)
        limit_kinds, mask_of = _kinds(problem)
        kinds = options.kind_of_task[rows[:, :2]]
        distinct = kinds_by(mask_of, *kinds.T).first
        for number, mask in enumerate(_too_far(problem, limit_kinds)):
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
        kinds, mask_of = _kinds(given)
        if form.grouping != "kept":
            together = form.problem.together + inseparable_pairs(given)
            form = form._replace(problem=replace(form.problem, together=together))
        is_many = len(kinds) * given.processors**2 > _MOST_CELLS
        if form.grouping != "pairs" and is_many and len(kinds) > len(np.unique(kinds[:, 0])):
            return form._replace(problem=_with_ranks(form.problem, given))
        check_size(given.tasks, given.processors, len(kinds), len(given.execution))
        masks = np.array(list(_too_far(given, kinds)))
        problem = with_conflicts(form.problem, _limits(given)[0][:, :2], masks, mask_of)
        return form._replace(problem=replace(problem, limited_pairs=None, max_distances=None))

    def barriers(self, problem: Problem) -> int:
        return len(_limits(problem)[1])

    def faults(self, problem: AnyProblem, assignments: np.ndarray) -> np.ndarray | int:
        return (_distances(problem, assignments) > _limits(problem)[1]).sum(axis=1)


DISTANCE_LIMITS = _DistanceLimits()


def checked_limits(
    pairs: np.ndarray | None, given: Fixed | None, names: Sequence[str] | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Check the limits on distance, and drop those that are infinite."""
    limits = np.zeros(0) if given is None else given.floats()
    kept = limits < np.inf
    if pairs is None or not kept.any():
        return None, None
    negative = pairs[limits < 0]
    if len(negative):
        first, second = (quoted_label(names, task) for task in negative[0, :2])
        raise InputError(f"the limit on the distance of {first} and {second} is negative")
    return pairs[kept].astype(np.int64), limits[kept].astype(np.float64)


def with_limits_at_their_distances(problem: Problem) -> Problem:
    """Raise each limit to a distance that it misses only because the two were converted apart.
    From then on, limits and distances can be compared exactly."""
    rows, limits = _limits(problem)
    tables = problem.given_terms.tables
    limits = limits.copy()
    for table in np.unique(rows[:, 2]).tolist():
        steps = np.unique(tables.holding(tables.units[table]).floats())
        own = rows[:, 2] == table
        above = steps[np.searchsorted(steps, limits[own]).clip(max=len(steps) - 1)]
        is_missed = (above > limits[own]) & is_at_most(above, limits[own])
        limits[own] = np.where(is_missed, above, limits[own])
    return replace(problem, max_distances=limits)


def _limits(problem: AnyProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each limited pair, with its two tasks and its table, and the limits."""
    assert problem.limited_pairs is not None
    assert problem.max_distances is not None
    return problem.limited_pairs, problem.max_distances


def _distances(problem: AnyProblem, where: np.ndarray) -> np.ndarray:
    first, second, table = _limits(problem)[0].T
    tables = problem.given_terms.tables
    return tables.holding(tables.units[table, where[..., first], where[..., second]]).floats()


def _kinds(problem: AnyProblem) -> tuple[np.ndarray, np.ndarray]:
    """List the kinds of limit, as a table and its farthest allowed entry, and each pair's kind."""
    rows, limits = _limits(problem)
    tables = problem.given_terms.tables.floats()
    farthest = np.empty(len(limits))
    for table in np.unique(rows[:, 2]).tolist():
        steps = np.unique(np.append(tables[table], -np.inf))
        own = rows[:, 2] == table
        farthest[own] = steps[np.searchsorted(steps, limits[own], "right") - 1]
    kinds, kind_of = np.unique(np.column_stack([rows[:, 2], farthest]), axis=0, return_inverse=True)
    return kinds, kind_of.ravel()


def _too_far(problem: AnyProblem, kinds: np.ndarray) -> Iterator[np.ndarray]:
    tables = problem.given_terms.tables.floats()
    return (tables[int(table)] > limit for table, limit in kinds)


def inseparable_pairs(given: Problem) -> Groups:
    """List the pairs whose limit is below the distance between any two processors."""
    rows, limits = _limits(given)
    tables = given.given_terms.tables.floats()
    is_between = ~np.eye(given.processors, dtype=bool)
    used, number = np.unique(rows[:, 2], return_inverse=True)
    nearest = np.array([tables[table].min(where=is_between, initial=np.inf) for table in used])
    pairs = rows[limits < nearest[number], :2]
    return tuple(map(tuple, pairs.tolist()))


def _with_ranks(form: SearchProblem, given: Problem) -> SearchProblem:
    """Put the limits on tables of ranks, since a search form's own tables may be rounded."""
    rows, limits = _limits(given)
    tables = given.given_terms.tables.floats()
    used, number = np.unique(rows[:, 2], return_inverse=True)
    ranks = []
    farthest = np.empty(len(limits), np.int64)
    for table in used.tolist():
        steps = np.unique(tables[table])
        own = rows[:, 2] == table
        ranks.append(np.searchsorted(steps, tables[table]))
        farthest[own] = np.searchsorted(steps, limits[own], "right") - 1
    padding = (0, len(used)), (0, 0), (0, 0)
    return replace(
        form,
        tables=np.concatenate([form.tables, ranks]),
        conflicts=None if form.conflicts is None else np.pad(form.conflicts, padding),
        limited_pairs=np.column_stack([rows[:, :2], len(form.tables) + number]),
        max_distances=Fixed(farthest, form.table_decimals).floats(),
    )


def limits_in_units(form: SearchProblem) -> np.ndarray:
    """Give the largest entry of its table that each limited pair of a search form may take."""
    return np.rint(rescaled(_limits(form)[1], form.table_decimals)).astype(np.int64)
