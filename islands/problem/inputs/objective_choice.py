"""Giving a problem the objective that an option names."""

from dataclasses import replace
from typing import Any

from islands.errors import InputError, quoted, suggestion
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.rules.capacities import capacity_fields, given_resource, unlimited
from islands.problem.rules.objectives import MAKESPAN, PEAK, TOTAL, is_an_objective, peak_resource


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
    if (r := peak_resource(problem)) is None or not (*problem.balanced_names, *[""] * (r + 1))[r]:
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


def for_options(machine: Machine, objective: Any, *others: Any) -> Machine:
    """Tell a reader of the resources that an objective and other options name."""
    peak = objective.removeprefix(PEAK) if str(objective).startswith(PEAK) else None
    named = (each for each in (peak, *others) if isinstance(each, str))
    return machine._replace(named=(*machine.named, *named), unbalanced=peak or machine.unbalanced)
