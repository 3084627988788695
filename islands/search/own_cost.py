"""A user's function as the cost, in place of the problem's own. The problem's rules still hold.

Searches rank whole numbers, and the size of a user's costs is not known beforehand. So a score is
the cost's own bits as a float, with a narrower exponent: that keeps both its order and every digit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from islands.errors import AlgorithmError
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import OVERLOADED
from islands.problem.rules.catalogue import rules_in
from islands.search.layouts import layout_of
from islands.search.user_functions import blaming_function, name_of

# P×N processors -> their P costs
CostFunction = Callable[[np.ndarray], Any]

FRACTION_BITS = 52
EXPONENT_BIAS = 128
LARGEST_COST = 2.0**EXPONENT_BIAS
# What the narrower exponent takes off a float's bits, whose own bias is 1023.
_BIAS_DIFFERENCE = (1023 - EXPONENT_BIAS) << FRACTION_BITS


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


class OwnCost(NamedTuple):
    function: CostFunction
    task_of: np.ndarray  # the search form's task, for each of the user's
    # Stands in for `costs` where several workers share a call.
    shared_costs: Callable[[np.ndarray], np.ndarray] | None = None
    # Whether threads may call the function at once, as the user allows by asking for evaluators.
    is_shared: bool = False

    def scores(self, problem: SearchProblem, plans: np.ndarray) -> np.ndarray:
        """Score plans of a search form. The function gets the feasible ones, in one call."""
        # This loads the compiler, which planning a job must not wait for.
        from islands.problem.scoring import scores_of

        # The problem's own score only tells what is feasible, which without rules is everything.
        has_rules = layout_of(problem, rules_in) or problem.tallies
        scores = scores_of(problem, plans) if has_rules else np.zeros(len(plans), np.int64)
        is_feasible = scores < OVERLOADED
        if is_feasible.any():
            batch = np.ascontiguousarray(plans[is_feasible][:, self.task_of], np.int64)
            costs_of = self.shared_costs or self.costs
            scores[is_feasible] = scores_from(costs_of(batch))
        return scores

    def costs(self, plans: np.ndarray) -> np.ndarray:
        """Call the function on plans in the user's terms, and check its answer."""
        with blaming_function(self.function, is_shared=self.is_shared):
            answer = self.function(plans.copy())
        return self._checked(answer, plans)

    def _checked(self, answer: Any, plans: np.ndarray) -> np.ndarray:
        returned = f"the objective {name_of(self.function)} returned"
        wanted = f"it must return {len(plans)} numbers, one for each row that it was given"
        try:
            costs = np.asarray(answer)
            if answer is None or costs.dtype.kind not in "biufO":
                raise TypeError
            costs = costs.astype(float)
        except (TypeError, ValueError, OverflowError):
            raise AlgorithmError(f"{returned} {answer!r:.60}; {wanted}") from None
        if costs.shape != (len(plans),):
            raise AlgorithmError(f"{returned} shape {costs.shape}; {wanted}")
        is_wrong = ~(np.abs(costs) < LARGEST_COST) & (costs != np.inf)
        if is_wrong.any():
            row = is_wrong.argmax()
            cost = str(costs[row]).replace("nan", "NaN")
            plan = np.array2string(plans[row], threshold=40, max_line_width=1000, separator=", ")
            raise AlgorithmError(
                f"{returned} {cost} for the plan {plan}; a cost must be a number below "
                f"{LARGEST_COST:.1e} in size, or inf to rule a plan out"
            )
        return costs
