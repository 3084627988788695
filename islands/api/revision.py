"""An instance under the options that change it: drains, and the plan that runs now."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from islands.errors import InputError, quoted
from islands.formats.assignments import names_of
from islands.formats.current_plan import read_current
from islands.formats.instances import Instance, load_one
from islands.formats.text.files import blaming
from islands.options.commands import LoadOptions
from islands.options.declaration import completed
from islands.options.problem import MOVE_COSTS, MOVE_COUNTS, PlanOptions
from islands.problem.inputs.building import with_caveats
from islands.problem.inputs.machines import machine_of
from islands.problem.inputs.objective_choice import for_options, with_enough
from islands.problem.inputs.replanning import drained, replanned
from islands.problem.model import Problem
from islands.problem.rules.moved_sizes import checked_max_moved


def load_revised(instance: Instance, objective: str | None, given: Mapping[str, Any]) -> Problem:
    """Load an instance, and apply those of the options that change the problem."""
    reading = completed(LoadOptions, given)
    options = completed(PlanOptions, given)
    limited = options["max_moved"] if isinstance(options["max_moved"], Mapping) else ()
    machine = machine_of(reading["machine"], reading["imbalance"])
    machine = for_options(machine, None, options["move_cost"], *limited)
    problem = load_one(instance, reading["encoding"], machine, objective)
    if processors := _processors_in(problem, options["drain"]):
        problem = drained(problem, processors)
    problem = with_caveats(_replanned)(problem, options, reading["encoding"])
    if options["wave_limit"] is not None:
        if problem.revision is None:
            raise InputError("a limit on waves needs the current plan")
        problem = _with_revision(problem, wave_limit=options["wave_limit"])
    if options["enough"] is not None:
        problem = with_enough(problem, options["enough"])
    return problem


def _processors_in(problem: Problem, drain: Any) -> list[int]:
    """A whole number is a name if the processors have names, and else counts from 0."""
    if drain is None:
        return []
    _, names = names_of(problem)
    found = []
    with blaming("drain"):
        for item in (
            drain if isinstance(drain, Iterable) and not isinstance(drain, str) else [drain]
        ):
            if isinstance(item, Integral) and problem.processor_names is None:
                if not 0 <= int(item) < problem.processors:
                    raise InputError(f"{quoted(item)} is not from 0 to {problem.processors - 1}")
                found.append(int(item))
            else:
                found.append(names.index(str(item)))
    return found


def _replanned(problem: Problem, options: PlanOptions, encoding: str | None) -> Problem:
    if all(
        options.get(name) is None for name in ("current", "move_cost", "max_moves", "max_moved")
    ):
        return problem
    cost = problem.move_cost if options["move_cost"] is None else options["move_cost"]
    if cost is not None and not isinstance(cost, str):
        cost = MOVE_COSTS.checked("move_cost", cost)
    limits: dict[str, Any] = {}
    if options["max_moves"] is not None:
        limits["max_moves"] = MOVE_COUNTS.checked("max_moves", options["max_moves"])
    if options["max_moved"] is not None:
        limits["max_moved"] = checked_max_moved(problem, options["max_moved"])
    if options["current"] is not None:
        current, gone = read_current(problem, options["current"], encoding)
    elif problem.revision:
        current = problem.revision.current
        gone = problem.revision.gone
    else:
        raise InputError(
            f"a {'limit on moves' if cost is None else 'move cost'} needs the current plan"
        )
    return _with_revision(replanned(problem, current, cost, **limits), gone=gone)


def _with_revision(problem: Problem, **changes: Any) -> Problem:
    assert problem.revision is not None
    return replace(problem, revision=problem.revision._replace(**changes))
