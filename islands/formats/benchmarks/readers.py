"""Readers for the three plain layouts of numbers: .tap, Elloumi's .dat and Cordeau's .txt."""

from dataclasses import replace

import numpy as np

from islands.formats.text.files import blaming
from islands.formats.text.number_stream import Numbers
from islands.problem.arrays import flow_pairs
from islands.problem.fixed_point import Fixed, from_decimals, to_number
from islands.problem.model import (
    Problem,
    Reference,
    all_pairs,
    build_problem,
    check_size,
    uniform_distances,
)


def read_tap(text: str, name: str) -> Problem:
    numbers = Numbers(text)
    tasks, processors = _header(numbers, table_per_pair=True)
    pairs = tasks * (tasks - 1) // 2
    execution = numbers.take(tasks * processors, "the execution costs")
    tables = numbers.take(pairs * processors**2, "the communication costs")
    numbers.finish()
    return build_problem(
        name,
        execution.reshape(tasks, processors),
        all_pairs(tasks),
        tables.reshape(pairs, processors, processors),
    )


def read_elloumi(text: str, name: str) -> Problem:
    numbers = Numbers(text)
    tasks, processors = _header(numbers)
    execution = numbers.take(tasks * processors, "the execution costs")
    weights = numbers.take(tasks * (tasks - 1) // 2, "the communication costs")
    demands = numbers.take(tasks, "the memory needs")
    capacities = numbers.take(processors, "the capacities")
    numbers.finish()
    talking = weights.units != 0
    return build_problem(
        name,
        execution.reshape(processors, tasks).transposed(),
        all_pairs(tasks)[talking],
        uniform_distances(processors),
        weights=Fixed(weights.units[talking], weights.decimals),
        demands=demands,
        capacities=capacities,
    )


def read_cordeau(text: str, name: str) -> Problem:
    numbers = Numbers(text)
    tasks, processors = _header(numbers)
    unit = numbers.take(1, "the header's fields")
    reference = None
    # The best known cost is optional, and stands alone on its line.
    expected = tasks**2 + processors**2 + tasks * processors + tasks + processors
    alone = len({numbers.place(1), numbers.place(), numbers.place(-1)}) == 3
    if alone and (tasks > 1 or numbers.remaining > expected):
        best = numbers.take(1, "the best known cost")
        reference = Reference(to_number(best.units[0], best.decimals), False, "published")
    flows = numbers.take(tasks**2, "the flows").reshape(tasks, tasks)
    distances = numbers.take(processors**2, "the distances").reshape(1, processors, processors)
    execution = numbers.take(tasks * processors, "the execution costs").reshape(tasks, processors)
    demands = numbers.take(tasks, "the demands")
    capacities = numbers.take(processors, "the capacities")
    numbers.finish()
    ends = np.argwhere(flows.units)
    priced = from_decimals([unit.units.item() * f for f in flows.units[tuple(ends.T)].tolist()])
    volumes = Fixed(priced.units, unit.decimals + flows.decimals)
    execution, pairs, weights = flow_pairs(execution, ends, volumes, distances)
    problem = build_problem(
        name, execution, pairs, distances, weights=weights, demands=demands, capacities=capacities
    )
    return replace(problem, reference=reference)


def _header(numbers: Numbers, table_per_pair: bool = False) -> tuple[int, int]:
    tasks, processors = numbers.integers(2, "the counts of tasks and processors")
    with blaming("the header"):
        check_size(tasks, processors, tasks * (tasks - 1) // 2 if table_per_pair else 1)
    return tasks, processors
