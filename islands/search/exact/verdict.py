"""What a proof in whole units says about the user's own numbers.

Exact data needs nothing more than a change of scale. Rounded data is "proven" only if the bound
comes within a millionth of the plan's costs; if rounding keeps it from that, finer units are chosen
around the best plan, and the proof begins again. The same holds for a peak that shares its digits
with huge numbers.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from islands.problem.form.rewriting import form_of, in_whole_units, search_form
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import READING_ERROR, Number
from islands.problem.numbers.rounding import Rounded, around, size_of_costs, sum_of_minima
from islands.problem.objective import evaluate, is_feasible
from islands.problem.peak import Peak
from islands.problem.rules.cost_limit import reaches_given_limit
from islands.problem.rules.moves import move_counts
from islands.problem.rules.objectives import MAKESPAN, TOTAL, counted_cost
from islands.problem.scoring import scores_of
from islands.search.exact.special_cases import all_plans, can_be_enumerated

# A proof may leave the first share of a plan's costs open, and rounding may hide the second.
_PROVEN_SHARE = 1e-6
_ROUNDING_SHARE = 2e-7
# Each gains several digits, so this many span all floats that people use.
_MOST_REFINEMENTS = 30


class Found(NamedTuple):
    where: np.ndarray
    cost: Number
    total: Number
    moves: int
    seconds: float | None  # None if a finished run has it


class Verdict:
    def __init__(self, problem: Problem, plans: np.ndarray | None) -> None:
        """The units suit `plans` or, with none, are those of the heuristic."""
        self._given = problem
        self._refinements = 0
        # The best on the user's own numbers, which rounding may rank below another.
        self.best: Found | None = None
        # A bound on the user's own numbers, which holds whatever the units.
        self._floor = -math.inf
        if not problem.exact and problem.objective == TOTAL:
            self._floor = sum_of_minima(problem)
        self.plans = plans
        self._rounded = in_whole_units(problem)
        self.form = search_form(problem)
        if plans is not None:
            self._use(plans, self._around(plans))

    def consider(self, where: np.ndarray, seconds: float | None, wins_ties: bool) -> None:
        """Keep a plan if it has a lower cost, or else total, or else fewer moves."""
        best = self.best
        if best and np.array_equal(best.where, where):
            return
        answer = evaluate(self._given, where)
        if not answer.feasible:
            return
        moves = int(move_counts(self._given, where))
        found = Found(where, answer.cost, answer.total, moves, seconds)
        is_better = best is None or self._rank(found) < self._rank(best)
        is_tied = best is not None and self._rank(found) == self._rank(best)
        if is_better or (wins_ties and is_tied):
            self.best = found

    def _rank(self, found: Found) -> tuple[Number, Number, int]:
        return counted_cost(self._given, found.cost), found.total, found.moves

    @property
    def is_enough(self) -> bool:
        """Tell whether the best plan is within the threshold, so that its total counts."""
        threshold = self._given.solving.threshold
        return bool(self.best and counted_cost(self._given, self.best.cost) == threshold)

    @property
    def compares_totals_exactly(self) -> bool:
        peak = self.form.problem.peak
        return self._given.solving.counts_moves and peak is not None and peak.total_divisor == 1

    def bounds_the_cost(self, score: int) -> bool:
        """Tell whether a bound on the scores is one on the cost, as above the threshold."""
        peak = self.form.problem.peak
        if self._given.solving.threshold is None or peak is None:
            return True
        return score // peak.span > peak.floor

    def lower_bound(self, score: int) -> Number:
        # No more than all tasks can move, so a bound above that in its last digits rounds up.
        most_moves = min(self._given.tasks, self.form.unit - 1)
        units = -((most_moves - score) // self.form.unit)
        peak = self.form.problem.peak
        if peak:
            bound = self._bound_on_the_peak(peak, score // peak.span)
        elif self._given.exact:
            bound = self._given.cost(units)
        else:
            bound = self._rounded.lower_bound(units)
        is_refuted = self.best and self.best.cost < self._floor
        return bound if is_refuted else max(bound, self._floor)

    def _bound_on_the_peak(self, peak: Peak, height: int) -> Number:
        best = self.best
        value = height * peak.unit
        if peak.is_exact and best:
            own = peak.height(self.form.contracted(best.where))
            # A plan that pays a capped cost, or parts a merged pair, is higher than that.
            if own <= height and best.cost <= (own + 1) * peak.unit:
                return best.cost
        if peak.is_exact:
            return int(value) if value.denominator == 1 else float(value)
        excess = self._rounded.excess if self._given.objective == MAKESPAN else 0
        return float(value) - excess - READING_ERROR * abs(float(value))

    def close_rivals(self) -> Iterator[np.ndarray]:
        """Yield each plan that rounding cannot tell from one better than the best, if all plans can
        be listed. Once the caller has let each be considered, the best is proven."""
        problem = self.form.problem
        floor = math.inf
        if not can_be_enumerated(problem):
            return
        for plans in all_plans(problem):
            scores = scores_of(problem, plans)
            for row in np.argsort(scores)[: np.count_nonzero(scores <= problem.score_ceiling)]:
                score = int(scores[row])
                if self.best and self.is_proven_by(score):
                    floor = min(floor, self.lower_bound(score))
                    break
                yield self.form.expanded(plans[row])
        self._floor = min(floor, self.best.cost) if self.best else math.inf

    def is_proven_by(self, score: int) -> bool:
        """Tell whether the best plan is proven, given a bound that has met an incumbent."""
        given = self._given
        bound = self.lower_bound(score)
        peak = self.form.problem.peak
        if self.best is None:
            return bound == math.inf or (not peak and reaches_given_limit(given, bound))
        if peak:
            tolerance = 0 if peak.is_exact else _PROVEN_SHARE * abs(bound)
        else:
            tolerance = 0 if given.exact else _PROVEN_SHARE * size_of_costs(given, self.best.where)
        return self.best.cost - bound <= tolerance

    def refine(self, incumbent: np.ndarray, score: int) -> bool:
        """Change to finer units, if these could not prove the best plan and those do better.
        `score` is the bound so far. Returns whether it has."""
        peak = self.form.problem.peak
        if (self._given.exact and not peak) or self._refinements == _MOST_REFINEMENTS:
            return False
        plans = np.array([self.best.where if self.best else incumbent, incumbent])
        if peak:
            # A peak gets the finest units that suit the plans, if only rounding keeps it from a
            # proof.
            is_closed = score // peak.span >= peak.height(self.form.contracted(incumbent))
            if not is_closed or (self.plans is not None and np.array_equal(self.plans, plans)):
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
        self._floor = self.lower_bound(score)
        self._refinements += 1
        self._use(plans, finer)
        return True

    def _use(self, plans: np.ndarray, rounded: Rounded) -> None:
        self.plans = plans
        self._rounded = rounded
        known = plans[0] if is_feasible(self._given, plans[0]) else None
        self.form = form_of(self._given.with_context(known_plan=known), rounded)

    def _around(self, plans: np.ndarray) -> Rounded:
        return around(self._given, plans, *self._goal(plans[0]))

    def _goal(self, plan: np.ndarray) -> tuple[float, float]:
        """Return the total that the units must suit, and how much of it rounding may hide."""
        answer = evaluate(self._given, plan)
        if self._given.objective == MAKESPAN:
            return answer.total + abs(answer.cost), 0
        cost = answer.total
        limit = self._given.given_limit
        highest = limit.floats()[0] if limit else math.inf
        if limit and cost >= highest:
            return highest, _ROUNDING_SHARE * abs(highest)
        return cost, _ROUNDING_SHARE * size_of_costs(self._given, plan)
