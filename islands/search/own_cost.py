"""A user's function as the cost, in place of the problem's own. The problem's rules still hold.

Searches rank whole numbers, and the size of a user's costs is not known beforehand. So a score is
the cost's own bits as a float, with a narrower exponent: that keeps both its order and every digit.
"""

import math
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from islands.errors import AlgorithmError
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import OVERLOADED
from islands.problem.rules.catalogue import rules_in
from islands.search.failed_plans import FailedPlans
from islands.search.layouts import layout_of
from islands.search.plan_queue import Order, PlanQueue, counted_as_work
from islands.search.user_functions import blaming_function, name_of

# P×N processors -> their P costs
CostFunction = Callable[[np.ndarray], Any]

FRACTION_BITS = 52
EXPONENT_BIAS = 128
LARGEST_COST = 2.0**EXPONENT_BIAS
# What the narrower exponent takes off a float's bits, whose own bias is 1023.
_BIAS_DIFFERENCE = (1023 - EXPONENT_BIAS) << FRACTION_BITS
_MOST_SHOWN = 200  # of a plan's tasks
_ADVICE = "--on-failure skip gives such a plan an infinite cost"


def scores_from(costs: Any) -> np.ndarray:
    """Score costs below `LARGEST_COST` in size. One under its reciprocal counts as 0."""
    costs = np.array(costs, float, ndmin=1)
    bits = np.minimum(np.abs(costs), LARGEST_COST).view(np.int64)
    sizes = np.maximum(bits - _BIAS_DIFFERENCE, 0)
    return np.where(costs == np.inf, OVERLOADED, np.where(costs < 0, -sizes, sizes))


def costs_from(scores: Any) -> np.ndarray:
    """Reverse `scores_from`. An infeasible plan costs infinity."""
    scores = np.array(scores, np.int64, ndmin=1)
    sizes = (np.abs(scores).clip(max=OVERLOADED) + _BIAS_DIFFERENCE).view(float)
    return np.where(scores >= OVERLOADED, np.inf, np.sign(scores) * sizes)


class Outcomes(NamedTuple):
    costs: list[float]
    causes: list[str | None]  # None unless the plan has failed, and so costs infinity


class OwnCost(NamedTuple):
    function: CostFunction
    task_of: np.ndarray  # the search form's task, for each of the user's
    evaluators: int = 1
    timeout: float = math.inf
    skips: bool = False  # whether a plan that fails costs infinity, or else ends the job
    is_asynchronous: bool = False  # whether an island breeds while plans are with evaluators
    # Whether threads may call the function at once, as the user allows by asking for evaluators.
    is_shared: bool = False
    queue: PlanQueue | None = None  # if evaluators call the function
    failed: FailedPlans | None = None  # once a shard has it

    @property
    def title(self) -> str:
        return f"the objective {name_of(self.function)}"

    def scores(self, problem: SearchProblem, plans: np.ndarray, k: int) -> np.ndarray:
        """Score plans of a search form for a shard's island k."""
        scores, is_feasible, batch = self.screened(problem, plans)
        if len(batch):
            costs, causes = self.awaited(batch)
            self.note_failures(k, batch, causes)
            scores[is_feasible] = scores_from(costs)
        return scores

    def screened(
        self, problem: SearchProblem, plans: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the problem's own scores, which plans are feasible, and those in the user's terms.
        The function gets no others."""
        # This loads the compiler, which planning a job must not wait for.
        from islands.problem.scoring import scores_of

        # The problem's own score only tells what is feasible, which without rules is everything.
        has_rules = layout_of(problem, rules_in) or problem.tallies
        scores = scores_of(problem, plans) if has_rules else np.zeros(len(plans), np.int64)
        is_feasible = scores < OVERLOADED
        batch = np.ascontiguousarray(plans[is_feasible][:, self.task_of], np.int64)
        return scores, is_feasible, batch

    def note_failures(self, k: int, plans: np.ndarray, causes: list[str | None]) -> None:
        if self.failed and any(causes):
            for plan, cause in zip(plans, causes, strict=True):
                if cause:
                    self.failed.add(k, plan, cause)

    def awaited(self, plans: np.ndarray) -> Outcomes:
        """Have plans in the user's terms costed: by the evaluators, or with none, here."""
        if self.queue is None:
            return self.outcomes(plans)
        order = Order(self, plans, SimpleQueue())
        self.queue.put(order)
        outcomes = Outcomes([math.inf] * len(plans), [None] * len(plans))
        missing = len(plans)
        while missing:
            if costed := self.queue.next_in(order.inbox):
                missing -= len(costed.rows)
                for row, cost, cause in zip(costed.rows, costed.costs, costed.causes, strict=True):
                    outcomes.costs[row] = cost
                    outcomes.causes[row] = cause
        return outcomes

    def outcomes(self, plans: np.ndarray) -> Outcomes:
        """Call the function on plans in the user's terms, and check its answer."""
        try:
            with blaming_function(self.function, is_shared=self.is_shared), counted_as_work():
                answer = self.function(plans.copy())
            costs = self._numbers_in(answer)
        except AlgorithmError as error:
            failure = error
        else:
            return self._checked(answer, costs, plans)
        if len(plans) == 1:
            return Outcomes([math.inf], [self.skipped(plans[0], str(failure))])
        singles = [self.outcomes(plan[None]) for plan in plans]
        if not self.skips:  # no plan fails alone
            raise failure
        return Outcomes([each.costs[0] for each in singles], [each.causes[0] for each in singles])

    def skipped(self, plan: np.ndarray, cause: str, advice: str = _ADVICE) -> str:
        """Return the cause of a plan's failure, unless that ends the job."""
        if self.skips:
            return cause
        shown = np.array2string(plan, threshold=_MOST_SHOWN, max_line_width=10**6, separator=", ")
        raise AlgorithmError(f"{cause} for the plan {shown}; {advice}") from None

    def _numbers_in(self, answer: Any) -> np.ndarray:
        """A masked cost is no number, whatever lies under the mask."""
        try:
            costs = np.asarray(answer)
            if costs.dtype.kind not in "biufO":
                raise TypeError
            return np.where(np.ma.getmask(answer), np.nan, costs.astype(float))
        except (TypeError, ValueError, OverflowError):
            raise AlgorithmError(f"{self.title} returned the non-numeric {answer!r:.60}") from None

    def _checked(self, answer: Any, costs: np.ndarray, plans: np.ndarray) -> Outcomes:
        returned = f"{self.title} returned"
        if costs.shape != (len(plans),):
            what = f"shape {costs.shape}" if costs.ndim else f"{answer!r:.60}"
            raise AlgorithmError(
                f"{returned} {what}; it must return {len(plans)} numbers, one for each row that it "
                "was given"
            )
        is_wrong = ~(np.abs(costs) < LARGEST_COST) & (costs != np.inf)
        causes: list[str | None] = [None] * len(plans)
        for row in is_wrong.nonzero()[0]:
            cost = str(costs[row]).replace("nan", "NaN")
            advice = (
                f"a cost must be a number below {LARGEST_COST:.1e} in size, or inf to rule a plan "
                f"out; {_ADVICE}"
            )
            causes[row] = self.skipped(plans[row], f"{returned} {cost}", advice)
            costs[row] = np.inf
        return Outcomes(costs.tolist(), causes)
