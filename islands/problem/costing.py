"""What an assignment costs, in whole units and on the user's own numbers, whatever its rules."""

import math

import numpy as np

from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.model import Problem
from islands.problem.tallies import charged_bins, charges_of


def cost_units(problem: AnyProblem, where: np.ndarray) -> tuple[int, int, int]:
    """Add up a plan's execution costs, communication costs and charges, in whole units."""
    execution = problem.at(problem.execution, where).sum()
    communication = problem.weights @ problem.tables[table_cells(problem, where)]
    charges = charges_of(problem.tallies)[charged_bins(problem.tallies, where)]
    return int(execution), int(communication), int(charges.sum())


def plain_score(form: SearchProblem, where: np.ndarray) -> int:
    """Score a feasible plan of a search form, without compiled code."""
    total = sum(cost_units(form, where))
    return form.peak.score(form.peak.height(where), total) if form.peak else total


def given_costs(problem: AnyProblem, where: np.ndarray) -> tuple[float, ...]:
    """Add up a plan's execution costs, communication costs and charges, on the user's numbers."""
    return tuple(map(_total, given_terms_of(problem, where)))


def given_terms_of(problem: AnyProblem, where: np.ndarray) -> tuple[np.ndarray, ...]:
    """List what a plan pays for each task, each pair and each bin, on the user's own numbers."""
    execution, _, _, charges = problem.given_terms
    own = problem.at(execution.units, where)
    paid = charges.floats()[charged_bins(problem.tallies, where)]
    return execution.holding(own).floats(), pair_costs(problem, where), paid


def pair_costs(problem: AnyProblem, where: np.ndarray) -> np.ndarray:
    _, weights, tables, _ = problem.given_terms
    with np.errstate(over="ignore"):
        return weights.floats() * tables.holding(tables.units[table_cells(problem, where)]).floats()


def pairs_with_costs(problem: AnyProblem) -> np.ndarray:
    """Mask the pairs whose table is not all zeros, as it is when it only carries a rule."""
    return np.asarray(problem.tables.any(axis=(1, 2)))[problem.table_of]


def has_one_cost(problem: Problem) -> bool:
    return problem.objective == "total" and has_one_total(problem)


def has_one_total(problem: AnyProblem) -> bool:
    """Tell whether no task, pair or charge depends on where tasks run, so that all plans cost
    alike."""
    execution, weights, tables, charges = (part.units for part in problem.given_terms)
    used = np.unique(problem.table_of[weights != 0])
    conflicts = None if problem.conflicts is None else problem.conflicts[used]
    return (
        not (problem.processors > 1 and charges.any())
        and _are_constant(execution, problem.forbidden if execution.any() else None)
        and _are_constant(tables[used], conflicts)
    )


def _are_constant(stack: np.ndarray, illegal: np.ndarray | None) -> bool:
    axes = tuple(range(1, stack.ndim))
    legal = True if illegal is None else ~illegal
    least = stack.min(axes, where=legal, initial=stack.max(initial=0))
    return bool((stack.max(axes, where=legal, initial=stack.min(initial=0)) <= least).all())


def table_cells(problem: AnyProblem, where: np.ndarray) -> tuple[np.ndarray, ...]:
    return problem.table_of, where[problem.pairs[:, 0]], where[problem.pairs[:, 1]]


def _total(terms: np.ndarray) -> float:
    try:
        return math.fsum(terms.tolist())
    except OverflowError:
        return math.inf
