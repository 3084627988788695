"""Which operators suit a problem."""

import numpy as np

from islands.problem.model import Groups, Problem

OPERATORS = ("annealing", "tabu", "fusion", "expansion", "levels")
# Up to this many tasks, annealing alone is as good as anything, and compiles sooner.
_FEW_TASKS = 120
# Past this many tasks × processors, a table of move costs is too slow to keep.
_LARGEST_TABLE = 20_000
_LARGEST_SPARSE_TABU = 300
_LARGEST_TABU = 2000
_HEAVY, _MOST_TABLES = 20, 16


def suitable_operators(problem: Problem) -> tuple[str, ...]:
    tasks, processors, pairs = problem.tasks, problem.processors, len(problem.pairs)
    dense = 8 * pairs >= tasks**2
    if is_one_to_one(problem) and (dense or processors <= _LARGEST_SPARSE_TABU):
        return ("tabu",)
    if not rewards_closeness(problem):
        sparse = 4 * pairs <= tasks**2 or problem.conflicts is not None
        return ("annealing", "fusion") if sparse and not problem.resources else ("annealing",)
    if dense or tasks <= _FEW_TASKS:
        return ("annealing",)
    tabled = ("annealing",) * (tasks * processors <= _LARGEST_TABLE and is_unlike(problem))
    return ("levels", *tabled) if problem.resources else ("expansion",)


def is_one_to_one(problem: Problem) -> bool:
    """No processor holds two tasks, and all pairs share one table."""
    if not 2 <= problem.tasks <= problem.processors <= _LARGEST_TABU or len(problem.tables) > 1:
        return False
    two_smallest = np.sort(problem.demands, axis=0)[:2].sum(axis=0)
    return bool((two_smallest > problem.capacities).any(axis=1).all())


def is_unlike(problem: Problem) -> bool:
    """Whether what a task costs to run depends on its processor."""
    return bool((problem.execution != problem.execution[:, :1]).any())


def rewards_closeness(problem: Problem) -> bool:
    """Whether most pairs are cheapest on one processor, as under any distances."""
    tables = problem.tables
    if problem.conflicts is not None:
        tables = np.where(problem.conflicts, problem.magnitude, tables)
    diagonal = tables.diagonal(0, 1, 2)
    attracts = (2 * tables >= diagonal[:, :, None] + diagonal[:, None, :]).all(axis=(1, 2))
    close = np.asarray(attracts)[problem.table_of] & (problem.weights >= 0)
    return 2 * int(close.sum()) >= len(close)


def heavily_linked(problem: Problem) -> Groups:
    """The pairs whose parting costs far more than any other choice can."""
    tables, count = problem.tables, problem.processors
    if len(tables) > _MOST_TABLES or count == 1 or not is_unlike(problem):
        return ()
    shared = tables.diagonal(0, 1, 2).max(axis=1)
    ties = (
        problem.weights
        * (tables[:, ~np.eye(count, dtype=bool)].min(axis=1) - shared)[problem.table_of]
    )
    ties[problem.weights < 0] = 0
    spread = np.ptp(problem.execution, axis=1).max()
    scales = np.unique(np.append(ties[ties > spread], spread))
    gaps = np.flatnonzero(scales[1:] / _HEAVY > scales[:-1])
    return tuple(map(tuple, problem.pairs[ties > scales[gaps[0]]].tolist())) if gaps.size else ()
