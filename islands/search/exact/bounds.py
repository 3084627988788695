"""What is known of a problem's optimum. Every exact method reports here.

A method may offer plans, which lower the upper bound, and raise the lower one. When the two meet,
the incumbent is optimal. So methods need not know of each other, and any can stop at any time.

The simplest bounds are here too. Where processors have prices, every plan pays at least for the
cheapest fractional choice of them that covers the total demand.
"""

import logging
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from islands.problem.costing import cost_units, plain_score
from islands.problem.form.search_problem import SearchProblem
from islands.problem.memo import memoized
from islands.problem.objective import is_feasible
from islands.problem.rules.capacities import CAPACITIES
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.tallies import Shape
from islands.search.exact.overloads import FLOAT_ERROR, least_regret
from islands.search.exact.peak_bound import least_height
from islands.search.exact.shedding import shedding
from islands.search.layouts import layout_of

# An exact method yields wherever it may pause, and ends when it has no more to give.
Steps = Generator[None, None, None]

logger = logging.getLogger("islands")


class Bounds:
    """Bounds are on the scores of a problem's search form. Without an incumbent, `upper` is the
    least score that is infeasible, so that closing the bounds proves infeasibility."""

    def __init__(self, problem: SearchProblem, tolerance: float = 0) -> None:
        """`tolerance` is the share of the avoidable cost that a proof may leave open."""
        self.problem = problem
        self.tolerance = tolerance
        self.floor = trivial_bound(problem)
        # The least total that is infeasible.
        self.total_limit = problem.magnitude + 1
        if problem.cost_limit is not None:
            self.total_limit = min(self.total_limit, problem.cost_limit)
        self.upper = problem.score_ceiling + 1 if problem.peak else self.total_limit
        has_no_place = problem.forbidden is not None and problem.forbidden.all(axis=1).any()
        self._least_charges = cover_of(problem).bound
        self.first_lower = min(least_score(problem), self.upper)
        self.lower = self.upper if has_no_place else self.first_lower
        self.incumbent: np.ndarray | None = None
        self.steps = 0  # that the methods have reported: a measure of work that no clock enters
        if problem.peak:
            self._first_method = "a bound on the loads"
        elif self._least_charges:
            self._first_method = "the cheapest cover"
        elif self.first_lower > self.floor:
            self._first_method = "a bound on the overloads"
        else:
            self._first_method = "trivial bound"
        self.method = self._first_method

    @property
    def closed(self) -> bool:
        slack = 0 if self.incumbent is None else self.tolerance * (self.upper - self.floor)
        return self.upper - self.lower <= slack

    def offer(self, where: np.ndarray) -> None:
        """Cost and check a plan. Every known plan comes through here, so this is also where a
        bound that is above one is found out, and dropped."""
        cost = plain_score(self.problem, where)
        if cost < self.upper and is_feasible(self.problem, where):
            if cost < self.lower:
                logger.warning("A plan beats the bound of %s, which is dropped.", self.method)
                assert self.first_lower <= cost
                self.lower = self.first_lower
                self.method = self._first_method
            self.upper = cost
            self.incumbent = where.astype(np.int64)

    def raise_lower(self, units: int, method: str) -> None:
        if units > self.lower or units >= self.upper:
            self.lower = min(units, self.upper)
            self.method = method

    def raise_lower_without_charges(self, units: int, method: str) -> None:
        """Raise the lower bound, given one on execution and communication alone."""
        self.raise_lower(units + self._least_charges, method)

    def offer_unlimited_optimum(self, where: np.ndarray, method: str) -> None:
        """Offer the optimum under which capacities, tallies and the limit on the total are ignored.
        It gives a bound, and is the answer if they make no difference."""
        self.offer(where)
        legal = is_feasible(self.problem, where, ignoring=(CAPACITIES, COST_LIMIT, *Shape))
        execution, communication, _ = cost_units(self.problem, where)
        self.raise_lower_without_charges(execution + communication if legal else self.upper, method)


@memoized
def least_score(problem: SearchProblem) -> int:
    """Return the bound that holds before any exact method has run."""
    peak = problem.peak
    height = least_height(problem, peak) if peak else None
    regret = least_regret(problem, height)
    if peak and problem.threshold is not None:
        regret = max(regret, layout_of(problem, shedding).bound)
    total = trivial_bound(problem) + cover_of(problem).bound + regret
    if peak is None or height is None:
        return total
    # A higher total than any plan has only shows that none is this low.
    return peak.score(height, min(total, problem.magnitude))


def trivial_bound(problem: SearchProblem) -> int:
    """Add up every task and every pair at its cheapest."""
    return int(cheapest_placements(problem).sum() + cheapest_entries(problem).sum())


def cheapest_placements(problem: SearchProblem) -> np.ndarray:
    """Return each task's least execution cost."""
    costs = problem.execution
    if problem.forbidden is not None:
        costs = np.where(problem.forbidden, costs.max(axis=1, keepdims=True), costs)
    return problem.by_task(costs.min(axis=1))


def cheapest_entries(problem: SearchProblem) -> np.ndarray:
    """Return each pair's least cost."""
    extremes = problem.tables.min(axis=(1, 2)), problem.tables.max(axis=(1, 2))
    return np.minimum(*(problem.weights * each[problem.table_of] for each in extremes))


def allowed_counts(problem: SearchProblem) -> np.ndarray:
    """Count the processors that each task may take, with 1 for a task that has none."""
    if problem.forbidden is None:
        return np.full(problem.tasks, problem.processors)
    return problem.by_task(np.maximum(problem.processors - problem.forbidden.sum(axis=1), 1))


def fitting_placements(problem: SearchProblem) -> np.ndarray:
    """Mask the placements that are allowed, and for which an empty processor has room."""
    fitting = (problem.demands[:, None] <= problem.capacities).all(axis=2)
    if problem.forbidden is not None:
        fitting &= ~problem.by_task(problem.forbidden)
    return np.asarray(fitting)


class Cover(NamedTuple):
    bound: int
    shares: np.ndarray  # of each processor, that the cover takes
    worth: np.ndarray  # of each processor's capacity, at the dual values of the resources


@memoized
def cover_of(problem: SearchProblem) -> Cover:
    """The bound comes from the dual values alone, so it holds however roughly they are found."""
    charges = problem.processor_charges.astype(np.float64)
    if not charges.any():
        return Cover(0, np.ones(len(charges)), charges)
    from scipy.optimize import linprog

    totals = problem.demands.sum(axis=0)
    # As shares of the totals. The first row says that some processor is used.
    offers = np.vstack(
        [np.ones(len(charges)), (problem.capacities[:, totals > 0] / totals[totals > 0]).T]
    )
    offers = offers.clip(max=1)
    unit = np.median(charges[charges > 0])
    found = linprog(charges / unit, A_ub=-offers, b_ub=-np.ones(len(offers)), bounds=(0, 1))
    if not found.success:
        return Cover(0, np.ones(len(charges)), charges)
    values = (-found.ineqlin.marginals).clip(0) * unit
    worth = values @ offers
    bound = values.sum() + (charges - worth).clip(max=0).sum()
    bound -= FLOAT_ERROR * (values.sum() + worth.sum())
    step = int(np.gcd.reduce(problem.processor_charges))
    rounded_up = -(-math.ceil(bound) // step) * step
    return Cover(max(rounded_up, 0), found.x, worth)
