"""Giving a problem the objective that an option names."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

from islands.errors import InputError, quoted, suggestion
from islands.options.checks import Range
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Number, is_at_most
from islands.problem.numbers.percentages import is_percentage, number_of, percentage_text
from islands.problem.rules.catalogue import margin_of
from islands.problem.rules.objectives import (
    MAKESPAN,
    PEAK,
    TOTAL,
    has_capacities,
    in_largest_units,
    is_an_objective,
    peak_resources,
)
from islands.problem.rules.resources import (
    capacity_fields,
    demands_of,
    given_resource,
    unlimited,
    written_capacities,
)

_EXAMPLES = "80%, 0.8 or +3%"


def checked_objective(objective: Any) -> str:
    if not is_an_objective(objective):
        hint = suggestion(objective, [TOTAL, MAKESPAN, f"{PEAK}NAME"])
        raise InputError(f"unknown objective {quoted(objective)}{hint}")
    return str(objective)


def with_objective(problem: Problem, objective: str | None) -> Problem:
    """A machine sets no capacity for the resource whose peak is the objective. A known cost is
    dropped, since it was that of another objective."""
    if objective is None or checked_objective(objective) == problem.objective:
        return problem
    problem = replace(problem, objective=objective, reference=None)
    named = peak_resources(problem)
    if len(named) != 1:
        return problem
    r = named[0]
    if r >= len(problem.balanced_names) or not problem.balanced_names[r]:
        return problem
    resources = [given_resource(problem, n) for n in range(problem.resources)]
    resources[r] = resources[r]._replace(
        capacities=unlimited(problem.processors), name=problem.balanced_names[r], balanced_name=None
    )
    fields = capacity_fields(resources, problem.shape, problem.task_names, problem.processor_names)
    stale = (f"demands {r}", f"capacities {r}")
    kept = {name: values for name, values in problem.originals.items() if name not in stale}
    fields["originals"] = kept | fields["originals"]
    return replace(problem, **fields)


def with_enough(problem: Problem, enough: Any) -> Problem:
    """Let peaks count as equal up to a threshold, or a margin such as "+3%" above the lowest."""
    if problem.objective == TOTAL:
        raise InputError(
            "enough is a threshold for a peak or a makespan, and the objective is the total"
        )
    is_margin = isinstance(enough, str) and enough.strip().startswith("+")
    enough = _checked_margin(enough) if is_margin else _checked_threshold(problem, enough)
    threshold = None if isinstance(enough, str) else enough
    return counting_moves(problem.with_context(enough=enough, threshold=threshold))


def counting_moves(problem: Problem) -> Problem:
    """Let the searches count moves beside a move cost, if exact totals leave digits for that."""
    exact = problem if problem.exact else None
    if problem.solving.enough is not None:
        exact = in_largest_units(problem, problem) or exact
    elif problem.move_cost is None:
        return problem
    digits = 10 ** len(str(problem.tasks)) * (margin_of(problem).barriers + 2)
    has_digits = exact is not None and exact.magnitude * digits < MAX_MAGNITUDE
    return problem.with_context(counts_moves=has_digits)


def _checked_margin(given: str) -> str:
    """Return a margin as stores and fingerprints have it, which is without its sign."""
    if not is_percentage(given):
        raise InputError(
            f"enough is {quoted(given)}; write a margin as a percentage, as in +3%, and a "
            "threshold without a sign"
        )
    Range(Real, 0, 10**16).checked("enough", number_of("enough", given, _EXAMPLES))
    return f"{float(given.strip().removesuffix('%'))!r}%"


def _checked_threshold(problem: Problem, given: Any) -> Number:
    number = number_of("enough", given, _EXAMPLES)
    threshold: Number = Range(Real, -(10**18), 10**18).checked("enough", number)
    resources = peak_resources(problem)
    is_share = bool(resources) and has_capacities(problem, resources[0])
    if not is_percentage(given):
        if is_share and threshold > 1:
            raise InputError(
                f"enough is {threshold:g}, but the peak is a share of the capacities; write a "
                "threshold as in 80% or 0.8, or a margin above the lowest peak as in +3%"
            )
        return threshold
    as_margin = f"write +{percentage_text(abs(threshold))} for a margin above the lowest found"
    if not is_share:
        raise InputError(
            f"enough is {percentage_text(threshold)}, but {problem.objective} is no share of a "
            f"capacity; {as_margin}, or a plain number for a threshold"
        )
    mean = max(_mean_share(problem, r) for r in resources)
    if not is_at_most(mean, threshold):
        raise InputError(
            f"enough is {percentage_text(threshold)}, which no plan can reach, since the mean "
            f"load is {100 * mean:.6g} %; {as_margin}, or give a higher threshold"
        )
    return threshold


def _mean_share(problem: Problem, resource: int) -> float:
    demand = math.fsum(demands_of(problem, resource).least.floats())
    capacity = math.fsum(written_capacities(problem, resource).floats())
    return demand / capacity if capacity else 0


def for_options(machine: Machine, objective: Any, *others: Any) -> Machine:
    """Tell a reader of the resources that an objective and other options name."""
    peak = objective.removeprefix(PEAK) if str(objective).startswith(PEAK) else None
    candidates = [peak]
    if peak and "," in peak:
        candidates += peak.split(",")
    named = [each for each in (*candidates, *others) if isinstance(each, str)]
    return machine._replace(named=(*machine.named, *named), unbalanced=peak or machine.unbalanced)
