"""Features of a problem from which operators tell whether they suit it."""

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import Groups
from islands.problem.rules.resources import holds_one_task_each
from islands.search.layouts import layout_of

# Up to this number of tasks, annealing alone is as good as anything, and compiles sooner.
FEW_TASKS = 120
# Tabu search keeps tables of all pairs of processors. That pays up to the first size on any graph,
# and up to the second on a dense one.
_LARGEST_SPARSE_PERMUTATION = 300
LARGEST_PERMUTATION = 2000
# Each table, such as a rule by zone makes, adds as much work to a swap again.
_PERMUTATION_TABLES = 4
# A link is heavy at this multiple of all lighter choices. Less would merge pairs that should part.
_HEAVY_FACTOR = 20
# With more tables, looking for heavy links costs more than it is likely to find.
_MOST_TABLES = 16


def is_dense(problem: SearchProblem) -> bool:
    """Tell whether a quarter of all pairs of tasks communicate."""
    return 8 * len(problem.pairs) >= problem.tasks**2


def is_one_to_one(problem: SearchProblem) -> bool:
    """Tell whether no processor holds two tasks, and the pairs share a few tables."""
    fits = problem.tasks <= problem.processors <= LARGEST_PERMUTATION
    return fits and len(problem.tables) <= _PERMUTATION_TABLES and holds_one_task_each(problem)


def is_small_permutation(problem: SearchProblem) -> bool:
    is_small = is_dense(problem) or problem.processors <= _LARGEST_SPARSE_PERMUTATION
    return is_small and is_one_to_one(problem)


def is_sparse_graph(problem: SearchProblem) -> bool:
    """Tell whether a graph is sparse, with links that draw their tasks together."""
    return len(problem.pairs) > 0 and not is_dense(problem) and rewards_closeness(problem)


def is_large_graph(problem: SearchProblem) -> bool:
    return problem.tasks > FEW_TASKS and is_sparse_graph(problem)


def has_unlike_processors(problem: SearchProblem) -> bool:
    """Tell whether what a task costs to run depends on its processor."""
    return bool((problem.execution != problem.execution[:, :1]).any())


def rewards_closeness(problem: SearchProblem) -> bool:
    """Tell whether most pairs are cheapest on one processor, as under any distances."""
    return layout_of(problem, _rewards_closeness)


def _rewards_closeness(problem: SearchProblem) -> bool:
    tables = problem.tables
    if problem.conflicts is not None:
        tables = np.where(problem.conflicts, problem.magnitude, tables)
    diagonal = tables.diagonal(0, 1, 2)
    # A table attracts if no entry is below the mean of its two processors' diagonal entries.
    if np.ptp(diagonal, axis=1).any():
        attracts = (2 * tables >= diagonal[:, :, None] + diagonal[:, None, :]).all(axis=(1, 2))
    else:
        attracts = tables.min(axis=(1, 2)) >= diagonal.max(axis=1)
    close = np.asarray(attracts)[problem.table_of] & (problem.weights >= 0)
    # Pairs that only carry a rule, as those of replicas do, have no say.
    close = close[pairs_with_costs(problem)]
    return 2 * int(close.sum()) >= max(len(close), 1)


def heavily_linked(problem: SearchProblem) -> Groups:
    """Return the pairs whose parting costs far more than any other choice can."""
    tables = problem.tables
    count = problem.processors
    if len(tables) > _MOST_TABLES or count == 1 or not has_unlike_processors(problem):
        return ()
    together = tables.diagonal(0, 1, 2).max(axis=1)
    apart = tables[:, ~np.eye(count, dtype=bool)].min(axis=1)
    parting_costs = problem.weights.clip(0) * (apart - together)[problem.table_of]
    spread = np.ptp(problem.execution, axis=1).max()
    scales = np.unique(np.append(parting_costs[parting_costs > spread], spread))
    gaps = np.flatnonzero(scales[1:] / _HEAVY_FACTOR > scales[:-1])
    if not gaps.size:
        return ()
    heavy_pairs = problem.pairs[parting_costs > scales[gaps[0]]]
    return tuple(map(tuple, heavy_pairs.tolist()))
