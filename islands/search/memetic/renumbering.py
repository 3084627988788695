"""Renumbering the processors that are interchangeable, so that a plan runs as cheaply as it can.

A plan made from scratch numbers its parts at random. Moves from a current plan are execution costs,
so the cheapest numbering is also the one that agrees best with that plan.
"""

import numpy as np

from islands.problem.model import Problem
from islands.problem.rules.capacities import resource_loads
from islands.search.costs import with_barriers
from islands.search.layouts import layout_of

# A linear assignment cannot pause, and takes about a tenth of a second at this size.
_MOST_PROCESSORS = 1000


def renumbered(problem: Problem, where: np.ndarray) -> np.ndarray:
    """Renumber a plan's processors, with the same traffic and no overload added."""
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse import csr_array

    if problem.rows.is_free or problem.processors > _MOST_PROCESSORS:
        return where
    counts = csr_array(
        (np.ones(problem.tasks), (where, problem.row_of)),
        (problem.processors, len(problem.execution)),
    )
    costs, kinds = counts @ layout_of(problem, _execution_floats), layout_of(problem, _kinds)
    possible = kinds[:, None] == kinds
    for loads, capacities in zip(resource_loads(problem, where), problem.capacities.T, strict=True):
        possible &= loads.units[:, None] <= capacities
    np.fill_diagonal(possible, True)
    return linear_sum_assignment(np.where(possible, costs, np.inf))[1][where]


def _execution_floats(problem: Problem) -> np.ndarray:
    return with_barriers(problem)[0].astype(np.float64)


def _kinds(problem: Problem) -> np.ndarray:
    """Two processors are of a kind if exchanging them changes no table: all on a flat machine, and
    those of one rack in a tree."""
    tables, count = with_barriers(problem)[1][np.unique(problem.table_of)], problem.processors
    kinds, everyone = np.arange(count), np.arange(count)
    for k in range(count):
        if kinds[k] < k:
            continue
        others = everyone[k + 1 :][kinds[k + 1 :] == everyone[k + 1 :]]
        # Only one that is as far from a third processor as k is can be of its kind.
        for third in (0, count - 1):
            others = others[
                (tables[:, others, third] == tables[:, [k], third]).all(axis=0)
                | (third == k)
                | (others == third)
            ]
        for other in others.tolist():
            swapped = everyone.copy()
            swapped[[k, other]] = other, k
            rows_agree = (tables[:, other, swapped] == tables[:, k]).all()
            if rows_agree and (tables[:, swapped, other] == tables[:, :, k]).all():
                kinds[other] = k
    return kinds
