"""What a proof in whole units says about the user's own numbers.

Exact data needs nothing more than a change of scale. Rounded data is "proven" only if the bound
comes within a millionth of the plan's costs; if rounding keeps it from that, finer units are chosen
around the best plan, and the proof begins again.
"""

import math
from typing import NamedTuple

import numpy as np

from islands.problem.form.rewriting import form_of, in_whole_units, search_form
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import READING_ERROR, Number
from islands.problem.numbers.rounding import Rounded, around, size_of_costs, sum_of_minima
from islands.problem.objective import evaluate
from islands.problem.peak import Peak
from islands.problem.rules.cost_limit import reaches_given_limit
from islands.problem.rules.objectives import MAKESPAN

# A proof may leave the first share of a plan's costs open, and rounding may hide the second.
_PROVEN_SHARE, _ROUNDING_SHARE = 1e-6, 2e-7
# Each gains several digits, so this many span all floats that people use.
_MOST_REFINEMENTS = 30


class Found(NamedTuple):
    where: np.ndarray
    cost: Number
    total: Number
    seconds: float | None  # None if a finished run has it


class Verdict:
    def __init__(self, problem: Problem, plans: np.ndarray | None) -> None:
        """The units suit `plans` or, with none, are those of the heuristic."""
        self._given, self._refinements = problem, 0
        # The best on the user's own numbers, which rounding may rank below another.
        self.best: Found | None = None
        self._floor = -math.inf if problem.exact else sum_of_minima(problem)
        self.plans, self._rounded, self.form = plans, in_whole_units(problem), search_form(problem)
        if plans is not None:
            self._use(plans, self._around(plans))

    def consider(self, where: np.ndarray, seconds: float | None, wins_ties: bool) -> None:
        """A plan that is better in whole units wins a tie, since it moves fewer tasks."""
        best = self.best
        if best and np.array_equal(best.where, where):
            return
        answer = evaluate(self._given, where)
        new, old = (answer.cost, answer.total), (best.cost, best.total) if best else (math.inf,)
        if answer.feasible and (new < old or (wins_ties and new == old)):
            self.best = Found(where, answer.cost, answer.total, seconds)

    def lower_bound(self, score: int) -> Number:
        if peak := self.form.problem.peak:
            return self._bound_on_the_peak(peak, score // peak.span)
        units = score // self.form.unit
        if self._given.exact:
            return self._given.cost(units)
        return max(self._rounded.lower_bound(units), self._floor)

    def _bound_on_the_peak(self, peak: Peak, height: int) -> Number:
        best, value = self.best, height * peak.unit
        if peak.is_exact and best and height >= peak.height(self.form.contracted(best.where)):
            return best.cost
        if peak.is_exact:
            return int(value) if value.denominator == 1 else float(value)
        excess = self._rounded.excess * (self._given.objective == MAKESPAN)
        return float(value) - excess - READING_ERROR * abs(float(value))

    def is_proven_by(self, score: int) -> bool:
        """Tell whether the best plan is proven, given a bound that has met an incumbent."""
        given, bound = self._given, self.lower_bound(score)
        if peak := self.form.problem.peak:
            if self.best is None:
                return False
            return self.best.cost - bound <= _PROVEN_SHARE * abs(bound) * (not peak.is_exact)
        if self.best is None:
            return reaches_given_limit(given, bound)
        tolerance = 0 if given.exact else _PROVEN_SHARE * size_of_costs(given, self.best.where)
        return self.best.cost - bound <= tolerance

    def refine(self, incumbent: np.ndarray, score: int) -> bool:
        """Change to finer units, if these could not prove the best plan and those do better.
        `score` is the bound so far. Returns whether it has."""
        if self._given.exact or self._refinements == _MOST_REFINEMENTS:
            return False
        plans = np.array([self.best.where if self.best else incumbent, incumbent])
        if peak := self.form.problem.peak:
            # A makespan gets the finest units that suit the plans, if only rounding keeps it from a
            # proof.
            is_closed = score // peak.span >= peak.height(self.form.contracted(incumbent))
            is_new = self.plans is None or not np.array_equal(self.plans, plans)
            if not (is_closed and is_new and self._given.objective == MAKESPAN):
                return False
            self._refinements += 1
            self._use(plans, self._around(plans))
            return True
        goal, allowed = self._goal(plans[0])
        doubt = self._rounded.doubt(plans, goal)
        if doubt <= allowed or math.isinf(goal):
            return False
        finer = self._around(plans)
        if not finer.doubt(plans, goal) < doubt / 2:
            return False
        self._floor, self._refinements = self.lower_bound(score), self._refinements + 1
        self._use(plans, finer)
        return True

    def _use(self, plans: np.ndarray, rounded: Rounded) -> None:
        self.plans, self._rounded, self.form = plans, rounded, form_of(self._given, rounded)

    def _around(self, plans: np.ndarray) -> Rounded:
        return around(self._given, plans, *self._goal(plans[0]))

    def _goal(self, plan: np.ndarray) -> tuple[float, float]:
        answer = evaluate(self._given, plan)
        if self._given.objective == MAKESPAN:
            return answer.total + abs(answer.cost), 0
        cost, limit = answer.total, self._given.given_limit
        if limit and cost >= (highest := limit.floats()[0]):
            return highest, _ROUNDING_SHARE * abs(highest)
        return cost, _ROUNDING_SHARE * size_of_costs(self._given, plan)
