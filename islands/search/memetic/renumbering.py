"""Renumbering interchangeable processors, so that a new plan agrees with the current one."""

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.resources import resource_loads
from islands.search.costs import with_barriers
from islands.search.layouts import layout_of

# A linear assignment cannot pause, and takes about a tenth of a second at this size.
_MOST_PROCESSORS = 1000


def renumbered(problem: SearchProblem, where: np.ndarray) -> np.ndarray:
    """Renumber a plan's processors, with the same traffic and no overload added.

    A plan made from scratch numbers its parts at random. Moves from a current plan are execution
    costs, so the cheapest numbering is also the one that agrees best with that plan.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse import csr_array

    if problem.rows.is_free or problem.processors > _MOST_PROCESSORS:
        return where
    # The tasks of each processor, counted by their rows of execution costs.
    counts = csr_array(
        (np.ones(problem.tasks), (where, problem.row_of)),
        (problem.processors, len(problem.execution)),
    )
    costs = counts @ layout_of(problem, _execution_floats)
    kinds = layout_of(problem, _kinds)
    possible = kinds[:, None] == kinds
    for loads, capacities in zip(resource_loads(problem, where), problem.capacities.T, strict=True):
        possible &= loads.units[:, None] <= capacities
    np.fill_diagonal(possible, val=True)
    _, new_numbers = linear_sum_assignment(np.where(possible, costs, np.inf))
    return new_numbers[where]


def _execution_floats(problem: SearchProblem) -> np.ndarray:
    return with_barriers(problem)[0].astype(np.float64)


def _kinds(problem: SearchProblem) -> np.ndarray:
    """Return the first processor of each one's kind. Two are of a kind if exchanging them changes
    no table: all on a flat machine, and those of one rack in a tree."""
    tables = with_barriers(problem)[1][np.unique(problem.table_of)]
    count = problem.processors
    kinds = np.arange(count)
    everyone = np.arange(count)
    for k in range(count):
        if kinds[k] < k:
            continue
        others = np.flatnonzero((kinds == everyone) & (everyone > k))
        # Only one that is as far from a third processor as k is can be of its kind.
        for third in {0, count - 1} - {k}:
            is_as_far = (tables[:, others, third] == tables[:, [k], third]).all(axis=0)
            others = others[is_as_far | (others == third)]
        for other in others.tolist():
            swapped = everyone.copy()
            swapped[[k, other]] = other, k
            rows_agree = (tables[:, other, swapped] == tables[:, k]).all()
            if rows_agree and (tables[:, swapped, other] == tables[:, :, k]).all():
                kinds[other] = k
    return kinds
