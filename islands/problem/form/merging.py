"""Making one task of several, whose costs and demands are the sums of theirs."""

from dataclasses import replace

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.traffic import Traffic, without_loops

# Importing SciPy takes a fifth of a second, which only arrays of this size repay.
_WORTH_SCIPY = 500_000


def components(tasks: int, pairs: np.ndarray) -> np.ndarray:
    """Number the sets of tasks that the pairs connect, in the order of their first tasks.

    Each set's first task joins the earliest set that it has a link to, until no link is left.
    """
    leaders = np.arange(tasks)
    first, second = pairs.T
    while len(first):
        np.minimum.at(leaders, np.maximum(first, second), np.minimum(first, second))
        higher = leaders[leaders]
        while (higher != leaders).any():
            leaders = higher
            higher = leaders[leaders]
        first = leaders[first]
        second = leaders[second]
        is_open = first != second
        first = first[is_open]
        second = second[is_open]
    return ((leaders == np.arange(tasks)).cumsum() - 1)[leaders]


def summed(rows: np.ndarray, task_of: np.ndarray) -> np.ndarray:
    """Add up the rows of each merged task. Those of a mask are true where any of its tasks' is."""
    if rows.size < _WORTH_SCIPY:
        sums = np.zeros((task_of.max() + 1, *rows.shape[1:]), rows.dtype)
        np.add.at(sums, task_of, rows)
        return sums
    from scipy.sparse import csr_array

    tasks = np.arange(len(task_of))
    return csr_array((np.ones(len(tasks), rows.dtype), (task_of, tasks))) @ rows


def merged(problem: SearchProblem, task_of: np.ndarray) -> SearchProblem:
    """Merge the tasks of a problem in whole units, whose groups are already rewritten."""
    weights = Fixed(problem.weights)
    tables = Fixed(problem.tables)
    rows, traffic = without_loops(
        problem.rows.merged(task_of),
        Traffic(task_of[problem.pairs], weights, problem.table_of, tables, problem.conflicts),
    )
    limited = problem.limited_pairs
    if limited is not None:
        limited = np.column_stack([task_of[limited[:, :2]], limited[:, 2]])
    return replace(
        problem,
        tasks=len(rows.row_of),
        together=(),
        limited_pairs=limited,
        description=problem.description._replace(task_names=None),
        tallies=tuple(tally.renumbered(task_of) for tally in problem.tallies),
        peak=problem.peak and problem.peak.renumbered(task_of),
        **rows.fields(),
        pairs=traffic.pairs,
        weights=traffic.weights.units,
        table_of=traffic.table_of,
        demands=summed(problem.demands, task_of),
    )
