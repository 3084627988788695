"""Features of a problem from which operators tell whether they suit it."""

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.model import Groups, Problem
from islands.problem.rules.capacities import holds_one_task_each
from islands.search.layouts import layout_of
from islands.search.memetic.tuning import StructureTuning


def is_dense(problem: Problem) -> bool:
    """Tell whether a quarter of all pairs of tasks communicate."""
    return 8 * len(problem.pairs) >= problem.tasks**2


def is_one_to_one(problem: Problem, sizes: StructureTuning) -> bool:
    """Tell whether no processor holds two tasks, and the pairs share a few tables."""
    fits = problem.tasks <= problem.processors <= sizes.permutation
    return fits and len(problem.tables) <= sizes.permutation_tables and holds_one_task_each(problem)


def is_small_permutation(problem: Problem, sizes: StructureTuning) -> bool:
    is_small = is_dense(problem) or problem.processors <= sizes.sparse_permutation
    return is_small and is_one_to_one(problem, sizes)


def is_sparse_graph(problem: Problem) -> bool:
    """Tell whether a graph is sparse, with links that draw their tasks together."""
    return len(problem.pairs) > 0 and not is_dense(problem) and rewards_closeness(problem)


def is_large_graph(problem: Problem, sizes: StructureTuning) -> bool:
    return problem.tasks > sizes.few_tasks and is_sparse_graph(problem)


def is_unlike(problem: Problem) -> bool:
    """Tell whether what a task costs to run depends on its processor."""
    return bool((problem.execution != problem.execution[:, :1]).any())


def rewards_closeness(problem: Problem) -> bool:
    """Tell whether most pairs are cheapest on one processor, as under any distances."""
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


def heavily_linked(problem: Problem, sizes: StructureTuning) -> Groups:
    """Return the pairs whose parting costs far more than any other choice can."""
    tables, count = problem.tables, problem.processors
    if len(tables) > sizes.most_tables or count == 1 or not is_unlike(problem):
        return ()
    together = tables.diagonal(0, 1, 2).max(axis=1)
    apart = tables[:, ~np.eye(count, dtype=bool)].min(axis=1)
    ties = problem.weights.clip(0) * (apart - together)[problem.table_of]
    spread = np.ptp(problem.execution, axis=1).max()
    scales = np.unique(np.append(ties[ties > spread], spread))
    gaps = np.flatnonzero(scales[1:] / sizes.heavy_factor > scales[:-1])
    return tuple(map(tuple, problem.pairs[ties > scales[gaps[0]]].tolist())) if gaps.size else ()
