"""A total at or above a limit is infeasible, as in a .wcsp file.

Heuristics minimize anyway, and need do nothing for it. Exact methods begin with it as their upper
bound.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.costing import cost_units, given_costs
from islands.problem.form.search_problem import AnyProblem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed, floor_units
from islands.problem.rules.rule import Rule


class _CostLimit(Rule[AnyProblem]):
    title = "an upper bound"
    fields = ("cost_limit",)

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.cost_limit is not None

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        limit = problem.given_limit
        assert limit is not None and problem.cost_limit is not None
        if problem.exact:
            reached = sum(cost_units(problem, where)) >= problem.cost_limit
        else:
            reached = reaches_given_limit(problem, sum(given_costs(problem, where)))
        if reached:
            yield f"the cost is not below the upper bound of {limit.numbers()[0]}"


COST_LIMIT = _CostLimit()


def reaches_given_limit(problem: AnyProblem, cost: float) -> bool:
    return problem.given_limit is not None and cost >= problem.given_limit.floats()[0]


def limit_units(limit: Fixed, decimals: int) -> int:
    """Round a limit up to whole units with so many decimals."""
    (units,) = limit.units.ravel().tolist()
    above = -floor_units(-units, decimals - limit.decimals)
    return max(min(above, MAX_MAGNITUDE), -MAX_MAGNITUDE)
