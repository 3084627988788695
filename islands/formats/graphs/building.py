"""From a graph's nodes and edges, and a machine, to a problem."""

from collections.abc import Mapping, Sequence

import numpy as np

from islands.errors import InputError, warn_and_repeat
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import build_problem
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem, no_execution_costs
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.capacities import Resource, unlimited
from islands.problem.sizes import check_size
from islands.problem.traffic import merged_flows


def check_machine(machine: Machine) -> None:
    if not machine.distances:
        raise InputError("a graph has no processors; give a machine, as in --machine flat:8")


def graph_problem(
    name: str,
    machine: Machine,
    tasks: int,
    pairs: np.ndarray,
    volumes: Fixed,
    demands: Mapping[str, Fixed],
    task_names: Sequence[str] | None = None,
) -> Problem:
    assert machine.distances is not None
    check_size(tasks, machine.processors, rows=1)
    resources = [Resource(each, unlimited(machine.processors), t) for t, each in demands.items()]
    return build_problem(
        name,
        no_execution_costs(machine.processors),
        pairs,
        machine.distances,
        tasks=tasks,
        weights=volumes,
        resources=balanced_resources(machine, resources, tasks, machine.processors),
        task_names=task_names,
    )


def matrix_problem(
    name: str, machine: Machine, tasks: int, ends: np.ndarray, values: Fixed
) -> Problem:
    """Build the problem in which each entry off the diagonal is traffic."""
    volumes = without_signs(name, ends, values)
    return graph_problem(name, machine, tasks, *summed_edges(ends, volumes, machine), {})


def without_signs(name: str, ends: np.ndarray, values: Fixed) -> Fixed:
    """Count each edge as 1 if any value is negative, since such values are no volumes."""
    if not (values.units[ends[:, 0] != ends[:, 1]] < 0).any():
        return values
    caveat = "the values were ignored, as some are negative"
    warn_and_repeat(f"{name}: {caveat}; each entry counts 1", caveat)
    return Fixed(np.ones(len(ends), np.int64))


def summed_edges(ends: np.ndarray, volumes: Fixed, machine: Machine) -> tuple[np.ndarray, Fixed]:
    """Repeated and reversed edges add up. A loop is left out: it costs nothing on any machine."""
    assert machine.distances is not None
    kept = ends[:, 0] != ends[:, 1]
    volumes = volumes.holding(volumes.units[kept])
    return merged_flows(ends[kept].astype(np.int64), volumes, machine.distances)
