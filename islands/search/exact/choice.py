"""The exact methods, the rules that each supports, and which of them suit a problem.

A method supports a rule if its bounds are valid under it. One that only ignores a rule still gives
a valid bound, since every plan that it offers is checked.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import USUAL_RULES, Supported, unsupported
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.tallies import Shape
from islands.search.exact.bounds import Bounds, Steps, allowed_counts
from islands.search.exact.dolls import most_nested
from islands.search.exact.elimination import solve_by_elimination
from islands.search.exact.other_solvers import (
    solve_by_highs,
    solve_by_toulbar2,
    suits_highs,
    suits_toulbar2,
)
from islands.search.exact.relaxation import solve_by_relaxation
from islands.search.exact.special_cases import (
    solve_by_assignment,
    solve_by_cut,
    solve_by_enumeration,
)

_ALL_RULES = (*USUAL_RULES, Shape.CHARGE, Shape.LIMIT)
# Sizes, as the binary logarithm of the number of assignments. Up to the first, Russian dolls
# finish before a heuristic has started, and up to the second, before another solver has.
_TINY = 38
_SMALL = 48
# Where the relaxation closes this share of the gap, a solver that is built on it does well.
_STRONG_RELAXATION = 0.75
# Tables with this many cheapest entries to a row are constraints more than costs.
_FREE_ENTRIES = 2
# Up to here, elimination is tried before a cut, since it has nothing to compile.
_FEW_TASKS = 500
# Up to this number of tasks a search may end, and the relaxation should not keep it waiting.
_SEARCHABLE_TASKS = 500
# In costs read. More gives a better bound, later.
_BRIEF_RELAXATION = 2e8
_LONG_RELAXATION = 1e10
# Unasked, HiGHS gets models of up to this number of variables, and this product of its steps and
# the variables, within a number of steps. More proves more, and waits longer where it fails.
_SMALL_MODEL = 30_000
_SMALL_WEAK_MODEL = 3000  # with prices or a peak, where each step takes far longer
_SMALL_MODEL_WORK = 1_500_000
_MOST_STEPS_UNASKED = 3000


class Method(NamedTuple):
    steps: Callable[[Bounds], Steps]
    rules: Supported


METHODS = {
    "assignment": Method(solve_by_assignment, _ALL_RULES),
    "cut": Method(solve_by_cut, _ALL_RULES),
    "elimination": Method(solve_by_elimination, _ALL_RULES),
    "enumeration": Method(solve_by_enumeration, (*_ALL_RULES, Shape.MAXIMUM, DISTANCE_LIMITS)),
    "relaxation": Method(solve_by_relaxation, _ALL_RULES),
    "highs": Method(solve_by_highs, (*_ALL_RULES, Shape.MAXIMUM)),
    "toulbar2": Method(solve_by_toulbar2, USUAL_RULES),
}
# The dolls need workers, so `prover.py` starts them itself.
_RULES_OF_DOLLS = USUAL_RULES


def supports(method: str, problem: SearchProblem) -> bool:
    """Tell whether a method supports every rule of a search form."""
    return not unsupported(problem, _RULES_OF_DOLLS if method == "dolls" else METHODS[method].rules)


def is_tiny(problem: SearchProblem) -> bool:
    is_small = _bits(problem) <= _TINY and problem.tasks <= most_nested(problem)
    return is_small and supports("dolls", problem)


def relaxation_budget(problem: SearchProblem, for_a_gap: bool) -> float:
    """Where a search has a chance of a proof, it should start soon."""
    brief = problem.tasks <= _SEARCHABLE_TASKS and not for_a_gap
    return _BRIEF_RELAXATION if brief else _LONG_RELAXATION


def steps_for_a_small_model(problem: SearchProblem) -> int:
    """Return the steps that HiGHS gets unasked; none if traffic makes its model weak, or large."""
    has_traffic = pairs_with_costs(problem).any() or (problem.peak and len(problem.peak.pairs))
    variables = int(allowed_counts(problem).sum())
    is_weak = problem.peak or problem.processor_charges.any()
    most_variables = _SMALL_WEAK_MODEL if is_weak else _SMALL_MODEL
    if has_traffic or variables > most_variables or not supports("highs", problem):
        return 0
    return min(_SMALL_MODEL_WORK // variables, _MOST_STEPS_UNASKED)


def suitable_reductions(problem: SearchProblem) -> list[str]:
    if problem.tasks > _FEW_TASKS:
        return ["assignment", "cut", "elimination"]
    methods = ["assignment", "elimination", "cut"]
    # Where the dolls apply, they quickly solve whatever could be enumerated.
    if not supports("dolls", problem):
        methods.append("enumeration")
    return methods


def suitable_searches(bounds: Bounds) -> list[str]:
    """List every search that can finish, the most promising first, after the relaxation. The later
    ones are for when the first fails, or its floating point leaves a gap."""
    problem = bounds.problem
    solvers = []
    if suits_highs(problem):
        solvers.append("highs")
    if suits_toulbar2(problem):
        solvers.append("toulbar2")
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


def _bits(problem: SearchProblem) -> float:
    return float(np.log2(allowed_counts(problem)).sum())


def _has_sparse_tables(problem: SearchProblem) -> bool:
    tables = problem.tables
    cheapest = (tables == tables.min(axis=(1, 2), keepdims=True)).sum(axis=(1, 2))
    return bool(cheapest[problem.table_of].mean() >= _FREE_ENTRIES * problem.processors)
