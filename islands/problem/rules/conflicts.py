"""Entries of a cost table that no pair using it may take, such as an infinite distance.

The searches take it as it is, and charge such an entry, times the pair's weight, more than any
feasible plan costs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.errors import InputError
from islands.problem.costing import table_cells
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import Problem
from islands.problem.rules.rule import Rule
from islands.problem.sizes import check_size


class _Conflicts(Rule[AnyProblem]):
    title = "forbidden pairs of placements"
    fields = ("conflicts",)

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.conflicts is not None

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        assert problem.conflicts is not None
        for i, j in problem.pairs[problem.conflicts[table_cells(problem, where)]]:
            first, second = problem.task_labels[i], problem.task_labels[j]
            yield f"the placements of tasks {first} and {second} exclude each other"


CONFLICTS = _Conflicts()


def conflicting_pairs(problem: AnyProblem) -> np.ndarray:
    if problem.conflicts is None:
        return np.zeros(len(problem.pairs), bool)
    return np.asarray(problem.conflicts.any(axis=(1, 2)))[problem.table_of]


def with_conflicts(
    problem: SearchProblem, pairs: np.ndarray, masks: np.ndarray, mask_of: np.ndarray | int = 0
) -> SearchProblem:
    """Add pairs that cost nothing, each of which may not take the entries of its mask."""
    check_size(
        problem.tasks, problem.processors, len(problem.tables) + len(masks), len(problem.execution)
    )
    mask_of = np.broadcast_to(mask_of, len(pairs))
    is_loop = pairs[:, 0] == pairs[:, 1]
    diagonals = masks.diagonal(0, 1, 2)
    clashes = is_loop & np.asarray(diagonals.any(axis=1))[mask_of]
    rows = problem.rows.forbidding(pairs[clashes, 0], diagonals[mask_of[clashes]])
    kept = ~is_loop & np.asarray(masks.any(axis=(1, 2)))[mask_of]
    if not kept.any():
        return replace(problem, **rows.fields())
    earlier = problem.conflicts
    if earlier is None:
        earlier = np.zeros(problem.tables.shape, bool)
    return replace(
        problem,
        **rows.fields(),
        pairs=np.concatenate([problem.pairs, pairs[kept]]),
        weights=np.append(problem.weights, np.ones(kept.sum(), np.int64)),
        table_of=np.append(problem.table_of, len(problem.tables) + mask_of[kept]),
        tables=np.concatenate([problem.tables, np.zeros(masks.shape, np.int64)]),
        conflicts=np.concatenate([earlier, masks]),
    )


def exclusions(mask: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield sets of the first task's processors, each with those that it denies the second task."""
    patterns, pattern_of = np.unique(mask, axis=0, return_inverse=True)
    return ((pattern_of == n, denied) for n, denied in enumerate(patterns) if denied.any())


def check_conflicts(problem: Problem) -> None:
    invalid = problem.pairs[conflicting_pairs(problem) & (problem.weights <= 0)]
    if len(invalid):
        first, second = (quoted_label(problem.task_names, task) for task in invalid[0])
        raise InputError(
            f"the pair of {first} and {second} uses a table with forbidden entries, so its volume "
            "must be positive"
        )
