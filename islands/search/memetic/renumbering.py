"""Renumbering processors by symmetry, so that a plan agrees with the current one."""

from contextlib import suppress

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.resources import resource_loads
from islands.search.costs import with_barriers
from islands.search.layouts import layout_of

# A linear assignment cannot pause, and takes about a tenth of a second at this size.
_MOST_PROCESSORS = 1000
# The same time, for finding a symmetry: the kinds, times the pairs of them that look alike.
_MOST_COMPARISONS = 20_000_000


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
    fits = np.ones(costs.shape, bool)
    for loads, capacities in zip(resource_loads(problem, where), problem.capacities.T, strict=True):
        fits &= loads.units[:, None] <= capacities
    np.fill_diagonal(fits, val=True)
    costs = np.where(fits, costs, np.inf)
    numberings = []
    symmetric = _symmetry(problem, costs)[kinds]
    for images in [kinds] if np.array_equal(symmetric, kinds) else [kinds, symmetric]:
        with suppress(ValueError):  # the parts do not fit on their images
            numberings.append(
                linear_sum_assignment(np.where(images[:, None] == kinds, costs, np.inf))
            )
    _, new_numbers = min(numberings, key=lambda cells: costs[cells].sum())
    return new_numbers[where]


def _symmetry(problem: SearchProblem, costs: np.ndarray) -> np.ndarray:
    """Map each kind to one that can take its place, as when racks are exchanged or a mesh is
    mirrored. Pairs that agree best are chosen first, and rule out those that would change a table.
    If that leaves a kind without an image, all stay."""
    kinds = layout_of(problem, _kinds)
    tables = layout_of(problem, _used_tables)
    sources, targets = layout_of(problem, _lookalikes)
    identity = np.arange(problem.processors)
    count = len(np.unique(kinds))
    if len(sources) == count or count * len(sources) * len(tables) > _MOST_COMPARISONS:
        return identity
    highest = costs.max(axis=1, where=costs < np.inf, initial=-np.inf, keepdims=True)
    on_kinds = np.full(costs.shape, np.inf)
    np.minimum.at(on_kinds.T, kinds, (costs - highest).T)
    of_kinds = np.zeros(costs.shape)
    np.add.at(of_kinds, kinds, on_kinds)
    order = np.argsort(of_kinds[sources, targets], kind="stable")
    images = identity.copy()
    for _ in range(count):
        if not len(order):
            return identity
        sources = sources[order]
        targets = targets[order]
        source = sources[0]
        target = images[source] = targets[0]
        agrees = tables[:, sources, source] == tables[:, targets, target]
        agrees &= tables[:, source, sources] == tables[:, target, targets]
        order = np.flatnonzero(agrees.all(axis=0) & (sources != source) & (targets != target))
    return images


def _lookalikes(problem: SearchProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of kinds with as many processors, and the same entries in some order."""
    firsts, sizes = np.unique(layout_of(problem, _kinds), return_counts=True)
    tables = layout_of(problem, _used_tables)
    entries = np.column_stack([sizes, *tables[:, firsts, firsts], *np.sort(tables[:, firsts])])
    looks = np.unique(entries, axis=0, return_inverse=True)[1]
    sources, targets = np.nonzero(looks[:, None] == looks)
    return firsts[sources], firsts[targets]


def _used_tables(problem: SearchProblem) -> np.ndarray:
    return with_barriers(problem)[1][np.unique(problem.table_of)]


def _execution_floats(problem: SearchProblem) -> np.ndarray:
    return with_barriers(problem)[0].astype(np.float64)


def _kinds(problem: SearchProblem) -> np.ndarray:
    """Return the first processor of each one's kind. Two are of a kind if exchanging them changes
    no table: all on a flat machine, and those of one rack in a tree."""
    tables = layout_of(problem, _used_tables)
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
