"""From a graph's nodes and edges, and a machine, to a problem."""

import shlex
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.text.titles import ignores_volumes, is_title_of_times
from islands.problem.doubts import doubt, is_ignored
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import GivenCosts, build_problem
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem, no_execution_costs
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.resources import Resource, unlimited
from islands.problem.sizes import check_size
from islands.problem.traffic import merged_flows

# Attributes that only name or draw a node or an edge.
_DESCRIPTIVE = ("id", "key", "networkx_key", "label", "x", "y", "z")


def check_machine(machine: Machine) -> None:
    if not machine.distances:
        raise InputError("a graph has no processors; give a machine, as in --machine flat:8")


def graph_problem(
    name: str,
    machine: Machine,
    tasks: int,
    pairs: np.ndarray,
    volumes: Fixed,
    *,
    demands: Mapping[str, Fixed] | None = None,
    task_names: Sequence[str] | None = None,
) -> Problem:
    assert machine.distances is not None
    check_size(tasks, machine.processors, rows=1)
    resources = [
        Resource(demand, unlimited(machine.processors), title)
        for title, demand in (demands or {}).items()
    ]
    return build_problem(
        name,
        GivenCosts(
            no_execution_costs(machine.processors),
            pairs,
            machine.distances,
            tasks=tasks,
            weights=volumes,
        ),
        resources=balanced_resources(machine, resources, tasks, machine.processors),
        task_names=task_names,
    )


def matrix_problem(
    name: str,
    machine: Machine,
    tasks: int,
    ends: np.ndarray,
    values: Fixed,
    place_of: Callable[[int], str],
) -> Problem:
    """Build the problem in which each entry off the diagonal is traffic."""
    if ignores_volumes():
        values = unit_volumes(len(ends))
    doubt_negative(ends, values, place_of, "for volumes, write them without their signs")
    pairs, volumes = summed_edges(ends, values, machine)
    return graph_problem(name, machine, tasks, pairs, volumes)


def unit_volumes(edges: int) -> Fixed:
    return Fixed(np.ones(edges, np.int64))


def doubt_negative(
    ends: np.ndarray, values: Fixed, place_of: Callable[[int], str], advice: str
) -> None:
    """Signed values are more often a matrix's coefficients, or ratings, than traffic."""
    is_negative = (values.units < 0) & (ends[:, 0] != ends[:, 1])
    if is_negative.any():
        doubt(
            f"{place_of(int(is_negative.argmax()))}: is negative, so the values may be no volumes; "
            f"give --ignore volume, and each edge counts 1; or, {advice}"
        )


def doubt_attribute(place: str, name: str, meaning: str) -> None:
    """Refuse an attribute of numbers, other than `weight`, that nothing would use."""
    if name in _DESCRIPTIVE or is_ignored(name, f"the attribute {quoted(name)}"):
        return
    if not is_title_of_times(name):
        doubt(
            f"{place}: the attribute {quoted(name)} would not be used; if it is the {meaning}, "
            f"call it weight; if not, give --ignore {shlex.quote(name)}"
        )


def summed_edges(ends: np.ndarray, volumes: Fixed, machine: Machine) -> tuple[np.ndarray, Fixed]:
    """Repeated and reversed edges add up. A loop is left out: it costs nothing on any machine."""
    assert machine.distances is not None
    kept = ends[:, 0] != ends[:, 1]
    volumes = volumes.holding(volumes.units[kept])
    return merged_flows(ends[kept].astype(np.int64), volumes, machine.distances)
