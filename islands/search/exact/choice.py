"""Which exact methods suit a problem, judged by its size, its density and its first bounds."""

import numpy as np

from islands.problem.model import Problem
from islands.search.exact.bounds import Bounds, allowed_counts
from islands.search.exact.dolls import most_nested
from islands.search.exact.methods import supports
from islands.search.exact.other_solvers import suits_highs, suits_toulbar2

# Sizes, as the binary logarithm of the number of assignments. Up to the first, Russian dolls
# finish before a heuristic has started, and up to the second, before another solver has.
_TINY, _SMALL = 38, 48
# Where the relaxation closes this share of the gap, a solver that is built on it does well.
_STRONG_RELAXATION = 0.75
# Tables with this many cheapest entries to a row are constraints more than costs.
_FREE_ENTRIES = 2
# Up to here, elimination is tried before a cut, since it has nothing to compile.
_FEW_TASKS = 500
# Up to so many tasks a search may end, and the relaxation should not keep it waiting.
_SEARCHABLE_TASKS = 500
# In costs read. More gives a better bound, later.
_BRIEF_RELAXATION, _LONG_RELAXATION = 2e8, 1e10


def is_tiny(problem: Problem) -> bool:
    is_small = _bits(problem) <= _TINY and problem.tasks <= most_nested(problem)
    return is_small and supports("dolls", problem)


def relaxation_budget(problem: Problem, for_a_gap: bool) -> float:
    """Where a search has a chance of a proof, it should start soon."""
    brief = problem.tasks <= _SEARCHABLE_TASKS and not for_a_gap
    return _BRIEF_RELAXATION if brief else _LONG_RELAXATION


def suitable_reductions(problem: Problem) -> list[str]:
    if problem.tasks <= _FEW_TASKS:
        # Where the dolls apply, they make short work of what could be enumerated.
        return [
            "assignment",
            "elimination",
            "cut",
            *["enumeration"] * (not supports("dolls", problem)),
        ]
    return ["assignment", "cut", "elimination"]


def suitable_searches(bounds: Bounds) -> list[str]:
    """List every search that can finish, the most promising first, after the relaxation. The later
    ones are for when the first fails, or its floating point leaves a gap."""
    problem = bounds.problem
    solvers = ["highs"] * suits_highs(problem) + ["toulbar2"] * suits_toulbar2(problem)
    if not problem.resources:
        solvers.reverse()
    if problem.tasks > most_nested(problem):
        return solvers
    return ["dolls", *solvers] if suits_dolls(bounds) else [*solvers, "dolls"]


def suits_dolls(bounds: Bounds) -> bool:
    """Tell whether the dolls suit a problem. Elsewhere they are a last resort, and may never
    end."""
    problem = bounds.problem
    if _bits(problem) <= _SMALL:
        return True
    dense = 10 * len(problem.pairs) >= problem.tasks**2 + 5 * problem.tasks
    weak = bounds.lower - bounds.floor < _STRONG_RELAXATION * (bounds.upper - bounds.floor)
    return dense and weak and bool(problem.resources or not _has_sparse_tables(problem))


def _bits(problem: Problem) -> float:
    return float(np.log2(allowed_counts(problem)).sum())


def _has_sparse_tables(problem: Problem) -> bool:
    tables = problem.tables
    cheapest = (tables == tables.min(axis=(1, 2), keepdims=True)).sum(axis=(1, 2))
    return bool(cheapest[problem.table_of].mean() >= _FREE_ENTRIES * problem.processors)
