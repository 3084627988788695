"""What the plan that runs now costs, though some of its tasks may have no processor."""

import math
from typing import Any

import numpy as np

from islands.problem.costing import given_terms_of
from islands.problem.model import Problem
from islands.problem.objective import evaluate
from islands.problem.rules.objectives import TOTAL, objective_value
from islands.problem.rules.options import listed
from islands.problem.tallies import charged_bins

_PARTS = ("execution", "communication", "prices")


def current_plan_of(problem: Problem) -> dict[str, Any] | None:
    """Tasks that are new, or whose processor is gone, cost nothing here and make it infeasible."""
    if (current := problem.current) is None:
        return None
    is_placed = current >= 0
    if is_placed.all():
        answer = evaluate(problem, current)
        costs = {name: getattr(answer, name) for name in ("cost", *_PARTS, "total")}
        return costs | {"feasible": answer.feasible, "violations": list(answer.violations)}
    execution, traffic, _ = given_terms_of(problem, current.clip(0))
    prices = problem.given_terms.charges.floats()[charged_bins(problem.tallies, current)]
    terms = execution[is_placed], traffic[is_placed[problem.pairs].all(axis=1)], prices
    totals = [math.fsum(each.tolist()) for each in terms]
    numbers = (_plain(problem, total) for total in (sum(totals), *totals))
    missing = np.flatnonzero(~is_placed)
    who = f"{listed(problem.task_labels, missing)} {'has' if len(missing) == 1 else 'have'}"
    costs = dict(zip(("cost", *_PARTS), numbers, strict=True))
    costs["total"] = costs["cost"]
    if problem.objective != TOTAL:
        costs["cost"] = objective_value(problem, current)
    return costs | {"feasible": False, "violations": [f"{who} no processor, and no cost in it"]}


def _plain(problem: Problem, total: float) -> float:
    if not problem.exact:
        return total
    return round(total, problem.decimals) if problem.decimals > 0 else round(total)
