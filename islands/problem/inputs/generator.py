"""Generated instances, named `FAMILY_N_M_K`: the K-th of N tasks on M processors."""

import math
import re

import numpy as np

from islands.errors import InputError
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.inputs.machines import machine_of
from islands.problem.model import Group, Problem, all_pairs, no_execution_costs, uniform_distances
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.resources import Resource
from islands.problem.sizes import check_size

BUNDLED = tuple(f"tap_{size}_{k}" for size in ("10_3", "15_5") for k in range(1, 11))
MAX_NUMBER = 3000


def generate(tasks: int, processors: int, number: int = 1) -> Problem:
    """Generate `tap_<tasks>_<processors>_<number>`, with every cost uniform from -50 to 50."""
    pairs = tasks * (tasks - 1) // 2
    check_size(tasks, processors, pairs)
    rng = _stream(tasks, processors, number)
    execution = rng.randint(-50, 51, (tasks, processors), dtype=np.int64)
    tables = rng.randint(-50, 51, (pairs, processors, processors), dtype=np.int64)
    name = f"tap_{tasks}_{processors}_{number}"
    return build_problem(name, GivenCosts(Fixed(execution), all_pairs(tasks), Fixed(tables)))


def generated(name: str) -> Problem | None:
    match = re.fullmatch(r"([a-z]+)_([0-9]{1,18})_([0-9]{1,18})_([0-9]{1,18})", name)
    if not match or match[1] not in FAMILIES:
        return None
    return FAMILIES[match[1]](int(match[2]), int(match[3]), int(match[4]))


def _stream(tasks: int, processors: int, number: int) -> np.random.RandomState:
    if not 0 <= number <= MAX_NUMBER:
        raise InputError(f"the instance number is {number}; it must be from 0 to {MAX_NUMBER}")
    # NumPy keeps this stream frozen, so a name means the same instance everywhere.
    return np.random.RandomState(1_000_000 * number + 1_000 * tasks + processors)


def _pipeline(tasks: int, processors: int, number: int) -> Problem:
    """Generate stages that send to the next one and to the one after, on unlike processors."""
    check_size(tasks, processors)
    rng = _stream(tasks, processors, number)
    stages = np.arange(tasks)
    execution = rng.randint(1, 101, (tasks, processors), dtype=np.int64)
    pairs = np.concatenate([np.column_stack([stages[:-n], stages[n:]]) for n in (1, 2)])
    volumes = Fixed(rng.randint(1, 31, len(pairs), dtype=np.int64))
    name = f"pipeline_{tasks}_{processors}_{number}"
    return build_problem(
        name, GivenCosts(Fixed(execution), pairs, uniform_distances(processors), weights=volumes)
    )


def _mesh(tasks: int, processors: int, number: int) -> Problem:
    """Generate a grid with random diagonals, to balance over a grid of processors."""
    check_size(tasks, processors, rows=1)
    rng = _stream(tasks, processors, number)
    width = math.isqrt(tasks)
    cells = np.arange(tasks)
    inner = cells[cells % width < width - 1]
    falling = rng.randint(0, 2, len(inner), dtype=np.int64)
    ends = (
        (inner, inner + 1),
        (cells, cells + width),
        (inner + 1 - falling, inner + width + falling),
    )
    pairs = np.concatenate([np.column_stack(each) for each in ends])
    rows = max(r for r in range(1, math.isqrt(processors) + 1) if processors % r == 0)
    machine = machine_of(f"mesh:{rows}x{processors // rows}")
    assert machine.distances is not None
    return build_problem(
        f"mesh_{tasks}_{processors}_{number}",
        GivenCosts(
            no_execution_costs(processors),
            pairs[pairs[:, 1] < tasks],
            machine.distances,
            tasks=tasks,
        ),
        resources=balanced_resources(machine, [], tasks, processors),
    )


def _calls(tasks: int, processors: int, number: int) -> Problem:
    """Generate services that each call two earlier ones, on racks of four hosts, 75 % full."""
    check_size(tasks, processors)
    rng = _stream(tasks, processors, number)
    callers = np.repeat(np.arange(1, tasks), 2)
    execution = rng.randint(10, 101, (tasks, processors), dtype=np.int64)
    # Squaring favours the earliest, which become shared services.
    pairs = np.column_stack([callers, (callers * rng.random_sample(len(callers)) ** 2).astype(int)])
    volumes = Fixed(rng.randint(1, 21, len(pairs), dtype=np.int64))
    racks = np.arange(processors) // 4
    distances = uniform_distances(processors).units + np.where(racks[:, None] != racks, 2, 0)
    resources = []
    for resource, most in (("cpu", 8), ("memory", 32)):
        demands = rng.randint(1, most + 1, tasks, dtype=np.int64)
        capacity = max(4 * demands.sum() // (3 * processors), demands.sum() // processors + most)
        resources.append(Resource(Fixed(demands), Fixed(np.full(processors, capacity)), resource))
    replicated = tasks // 10 if processors > 2 else 0
    replicas = rng.permutation(tasks)[: 2 * replicated].reshape(-1, 2)
    return build_problem(
        f"calls_{tasks}_{processors}_{number}",
        GivenCosts(Fixed(execution), pairs, Fixed(distances), weights=volumes),
        GivenRules(groups=[Group("apart", tuple(pair)) for pair in replicas.tolist()]),
        resources=resources,
    )


FAMILIES = {"tap": generate, "pipeline": _pipeline, "mesh": _mesh, "calls": _calls}
