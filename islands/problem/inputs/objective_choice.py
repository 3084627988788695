"""Giving a problem the objective that an option names."""

from dataclasses import replace
from numbers import Real
from typing import Any

from islands.checks import Range
from islands.errors import InputError, quoted, suggestion
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Number
from islands.problem.rules.capacities import capacity_fields, given_resource, unlimited
from islands.problem.rules.catalogue import margin_of
from islands.problem.rules.objectives import (
    MAKESPAN,
    PEAK,
    TOTAL,
    in_largest_units,
    is_an_objective,
    peak_resources,
)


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
    if len(named := peak_resources(problem)) != 1:
        return problem
    if (r := named[0]) >= len(problem.balanced_names) or not problem.balanced_names[r]:
        return problem
    resources = [given_resource(problem, n) for n in range(problem.resources)]
    resources[r] = resources[r]._replace(
        capacities=unlimited(problem.processors), name=problem.balanced_names[r], balanced_name=None
    )
    fields = capacity_fields(resources, problem.shape, problem.task_names, problem.processor_names)
    others = {
        k: v for k, v in problem.originals.items() if k not in (f"demands {r}", f"capacities {r}")
    }
    return replace(problem, **fields | {"originals": others | fields["originals"]})


def with_enough(problem: Problem, enough: Any) -> Problem:
    """Let peaks count as equal up to a level, or up to a margin such as "3%" above the lowest."""
    if problem.objective == TOTAL:
        raise InputError(
            "enough is a level for a peak or a makespan, and the objective is the total"
        )
    enough = _checked_enough(enough)
    digits = 10 ** len(str(problem.tasks)) * (margin_of(problem).barriers + 2)
    exact = in_largest_units(problem, problem) or (problem if problem.exact else None)
    return replace(
        problem,
        enough=enough,
        level=None if isinstance(enough, str) else enough,
        counts_moves=exact is not None and exact.magnitude * digits < MAX_MAGNITUDE,
    )


def _checked_enough(enough: Any) -> Number | str:
    is_margin = isinstance(enough, str) and enough.strip().endswith("%")
    try:
        number = float(enough.strip().removesuffix("%")) if isinstance(enough, str) else enough
    except ValueError:
        raise InputError(f"enough is {quoted(enough)}; write it as in 0.8 or 3%") from None
    number = Range(Real, 0 if is_margin else -(10**18), 10**18).checked("enough", number)
    return f"{number!r}%" if is_margin else number


def for_options(machine: Machine, objective: Any, *others: Any) -> Machine:
    """Tell a reader of the resources that an objective and other options name."""
    peak = objective.removeprefix(PEAK) if str(objective).startswith(PEAK) else None
    named = (
        each
        for each in (peak, *(peak.split(",") if peak and "," in peak else ()), *others)
        if isinstance(each, str)
    )
    return machine._replace(named=(*machine.named, *named), unbalanced=peak or machine.unbalanced)
