"""Whether any plan keeps some of a problem's rules. Without the costs, that is far easier."""

import contextlib
import logging
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from islands.errors import IslandsError
from islands.experiment.job import ProofSettings
from islands.options.checks import SECONDS
from islands.problem.model import Problem
from islands.problem.objective import is_feasible
from islands.problem.rules.catalogue import why_infeasible
from islands.search.exact.bounds import Bounds, Steps, allowed_counts
from islands.search.exact.choice import supports
from islands.search.exact.other_solvers import solve_by_highs, suits_highs
from islands.search.exact.prover import Prover
from islands.search.exact.special_cases import can_be_enumerated, solve_by_enumeration
from islands.solving.budget import TimeBudget
from islands.solving.pilot import brief_plan
from islands.solving.requirements import Requirement, requirements_of, tasks_at_fault, with_only

# In placements and entries of tables: the largest problem that is asked about before its search,
# or after counting has refuted it, and the largest that ever is.
SMALL_SIZE = 500_000
LARGEST_SIZE = 5_000_000
# HiGHS's steps times its variables, within a number of steps. More decides more, and waits longer
# where it fails. The brief work is all that a feasible problem can lose before its search.
_BRIEF_WORK = 100_000
LONG_WORK = 3_000_000
_MOST_STEPS = 3000
_MOST_TERMS = 3_000_000  # of an enumeration that is over before HiGHS has started
# The most of the time that is left, before a search and after it, when a proof may still need some.
_EARLY_SHARE = 0.25
_LATE_SHARE = 0.5
# How often the rules around those that a plan breaks are widened, before all are tried.
_RINGS = 2

logger = logging.getLogger("islands")


class Decision(NamedTuple):
    """With neither a plan nor a refutation, the question is open."""

    plan: np.ndarray | None = None
    refuted: Sequence[Requirement] = ()  # that no plan keeps
    method: str = ""


def size_of(problem: Problem) -> int:
    return problem.tasks * problem.processors + problem.tables.size


def decision_before_a_search(problem: Problem, seconds_left: float) -> Decision:
    """Capacities alone are refuted by counting, or only by a long proof."""
    if size_of(problem) > SMALL_SIZE:
        return Decision()
    if all(each.kind == "capacity" for each in requirements_of(problem)):
        return Decision()
    return _decide(problem, TimeBudget(_EARLY_SHARE * seconds_left, 0), _BRIEF_WORK)


def decision_after_a_search(problem: Problem, seconds_left: float) -> Decision:
    if size_of(problem) > LARGEST_SIZE:
        return Decision()
    return _decide(problem, TimeBudget(_LATE_SHARE * seconds_left, 0), LONG_WORK)


def _decide(problem: Problem, budget: TimeBudget, work: int) -> Decision:
    """A plan that is nearly feasible breaks a rule of each conflict, so look there first."""
    everything = requirements_of(problem)
    if not everything:
        return Decision()
    costless = with_only(problem, everything)
    where = first_plan(costless, budget)
    if is_feasible(problem, where):
        return Decision(where)
    tasks = tasks_at_fault(problem, where)
    for _ in range(_RINGS):
        near = [each for each in everything if not tasks.isdisjoint(each.tasks)]
        if near and (found := decide_among(problem, near, budget, _BRIEF_WORK)).refuted:
            return found
        tasks = {task for each in near for task in each.tasks}
    return _decision(attempt(costless, budget, work, where), everything, budget)


def decide_among(
    problem: Problem, kept: Sequence[Requirement], budget: TimeBudget, work: int
) -> Decision:
    """Without `work`, only count."""
    part = with_only(problem, kept)
    if why_infeasible(part):
        return Decision(refuted=kept, method="counting")
    return _decision(attempt(part, budget, work), kept, budget) if work else Decision()


def first_plan(problem: Problem, budget: TimeBudget) -> np.ndarray:
    """Ruin and recreate keeps every rule, and leaves the other operators uncompiled."""
    seconds = min(budget.left, SECONDS.high)
    return brief_plan(problem, None, seconds, generations=0, operator="ruin")


def attempt(
    problem: Problem, budget: TimeBudget, work: int, start: np.ndarray | None = None
) -> Prover:
    """Try the quick exact methods, a first plan and HiGHS, until one settles the problem."""
    prover = Prover(problem, ProofSettings(), budget, {})
    whole = prover.whole

    def is_over() -> bool:
        is_kept = problem.cost_limit is not None and whole.incumbent is not None
        return whole.closed or is_kept or budget.left <= 0

    def follow(steps: Steps) -> None:
        with contextlib.closing(steps):
            for _ in steps:
                if is_over():
                    return

    prover.offer(start, new=True)
    if not is_over() and not prover.is_hardly_reducible:
        follow(prover.reduce())
    if not is_over() and can_be_enumerated(whole.problem, _MOST_TERMS):
        follow(solve_by_enumeration(whole))
    if start is None and not is_over():
        prover.offer(first_plan(problem, budget), new=True)
    if not is_over():
        follow(_by_highs(whole, work))
    return prover


def _by_highs(bounds: Bounds, work: int) -> Steps:
    problem = bounds.problem
    count = min(work // allowed_counts(problem).sum(), _MOST_STEPS)
    if not (count and supports("highs", problem) and suits_highs(problem)):
        return
    last_step = bounds.steps + count
    try:
        with contextlib.closing(solve_by_highs(bounds)) as steps:
            yield from takewhile(lambda _: bounds.steps < last_step, steps)
    except IslandsError as error:
        logger.warning("%s; the search for a conflict goes on without it.", error)


def _decision(prover: Prover, kept: Sequence[Requirement], budget: TimeBudget) -> Decision:
    if prover.whole.closed and prover.best is None:  # only rounding lets a plan keep a cost limit
        for _ in prover.resolve_rounding():
            if prover.best is not None or budget.left <= 0:
                break
    plan = prover.best
    if plan is None and prover.is_proven:
        return Decision(refuted=kept, method=prover.whole.method)
    return Decision(plan)
