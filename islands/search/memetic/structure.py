"""Features of a problem from which operators tell whether they suit it."""

from typing import NamedTuple

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.model import Groups, Problem
from islands.problem.rules.capacities import holds_one_task_each
from islands.search.layouts import layout_of


class Sizes(NamedTuple):
    # Up to so many tasks, annealing alone is as good as anything, and compiles sooner.
    few_tasks: int = 120
    # Tabu search keeps tables of all pairs of processors. That pays up to the first size on any
    # graph, and up to the second on a dense one.
    sparse_permutation: int = 300
    permutation: int = 2000
    # A link is heavy at so many times all lighter choices. Less would merge pairs that should part.
    heavy_factor: int = 20
    # With more tables, looking for heavy links costs more than it is likely to find.
    most_tables: int = 16


SIZES = Sizes()


def is_dense(problem: Problem) -> bool:
    """A quarter of all pairs of tasks communicate."""
    return 8 * len(problem.pairs) >= problem.tasks**2


def is_one_to_one(problem: Problem) -> bool:
    """No processor holds two tasks, and all pairs share one table."""
    fits = problem.tasks <= problem.processors <= SIZES.permutation and len(problem.tables) == 1
    return fits and holds_one_task_each(problem)


def is_small_permutation(problem: Problem) -> bool:
    is_small = is_dense(problem) or problem.processors <= SIZES.sparse_permutation
    return is_small and is_one_to_one(problem)


def is_sparse_graph(problem: Problem) -> bool:
    """With links that draw their tasks together: what merging tasks is good for."""
    return len(problem.pairs) > 0 and not is_dense(problem) and rewards_closeness(problem)


def is_large_graph(problem: Problem) -> bool:
    return problem.tasks > SIZES.few_tasks and is_sparse_graph(problem)


def is_unlike(problem: Problem) -> bool:
    """Whether what a task costs to run depends on its processor."""
    return bool((problem.execution != problem.execution[:, :1]).any())


def rewards_closeness(problem: Problem) -> bool:
    """Whether most pairs are cheapest on one processor, as under any distances."""
    return layout_of(problem, _rewards_closeness)


def _rewards_closeness(problem: Problem) -> bool:
    tables = problem.tables
    if problem.conflicts is not None:
        tables = np.where(problem.conflicts, problem.magnitude, tables)
    diagonal = tables.diagonal(0, 1, 2)
    attracts = tables.min(axis=(1, 2)) >= diagonal.max(axis=1)
    if np.ptp(diagonal, axis=1).any():
        attracts = (2 * tables >= diagonal[:, :, None] + diagonal[:, None, :]).all(axis=(1, 2))
    close = np.asarray(attracts)[problem.table_of] & (problem.weights >= 0)
    # Pairs that only carry a rule, as those of replicas do, have no say.
    close = close[pairs_with_costs(problem)]
    return 2 * int(close.sum()) >= max(len(close), 1)


def heavily_linked(problem: Problem) -> Groups:
    """The pairs whose parting costs far more than any other choice can."""
    tables, count = problem.tables, problem.processors
    if len(tables) > SIZES.most_tables or count == 1 or not is_unlike(problem):
        return ()
    together = tables.diagonal(0, 1, 2).max(axis=1)
    apart = tables[:, ~np.eye(count, dtype=bool)].min(axis=1)
    ties = problem.weights.clip(0) * (apart - together)[problem.table_of]
    spread = np.ptp(problem.execution, axis=1).max()
    scales = np.unique(np.append(ties[ties > spread], spread))
    gaps = np.flatnonzero(scales[1:] / SIZES.heavy_factor > scales[:-1])
    return tuple(map(tuple, problem.pairs[ties > scales[gaps[0]]].tolist())) if gaps.size else ()
