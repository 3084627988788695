"""Readers for plain numbers: .tap, Elloumi's and QAPLIB's .dat, and Cordeau's .txt."""

from dataclasses import replace

import numpy as np

from islands.formats.text.files import assuming, blaming
from islands.formats.text.number_stream import Numbers
from islands.problem.inputs.building import build_problem
from islands.problem.model import (
    Problem,
    Reference,
    all_pairs,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import Fixed, times
from islands.problem.rules.capacities import Resource
from islands.problem.sizes import check_size
from islands.problem.traffic import merged_flows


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


def read_dat(text: str, name: str) -> Problem:
    """Read Elloumi's or QAPLIB's layout, whichever the count of numbers is nearer to."""
    numbers = Numbers(text)
    tasks, processors = (*numbers.leading_integers(2), 0, 0)[:2]
    elloumi = 2 + tasks * (tasks + 1) // 2 + (tasks + 1) * processors
    misfits = [abs(numbers.remaining - count) for count in (elloumi, 1 + 2 * tasks**2)]
    is_qaplib = tasks > 1 and (misfits[1] < misfits[0] or not processors)
    with assuming("QAPLIB's .dat" if is_qaplib else "Elloumi's .dat"):
        return (_read_qaplib if is_qaplib else _read_elloumi)(numbers, name)


def _read_qaplib(numbers: Numbers, name: str) -> Problem:
    (size,) = numbers.integers(1, "the size")
    with blaming("the header"):
        check_size(size, size)
    flows = numbers.take(size**2, "the flows").reshape(size, size)
    distances = numbers.take(size**2, "the distances").reshape(1, size, size)
    numbers.finish()
    ends, ones = np.argwhere(flows.units), Fixed(np.ones(size, np.int64))
    pairs, weights = merged_flows(ends, flows.holding(flows.units[tuple(ends.T)]), distances)
    return build_problem(
        name,
        no_execution_costs(size),
        pairs,
        distances,
        tasks=size,
        weights=weights,
        resources=[Resource(ones, ones)],
    )


def _read_elloumi(numbers: Numbers, name: str) -> Problem:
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
        resources=[Resource(demands, capacities)],
    )


def is_cordeau(text: str) -> bool:
    """Tell whether a file has the count of numbers that its header asks for in Cordeau's layout."""
    tasks, processors = (*(numbers := Numbers(text)).leading_integers(2), 0, 0)[:2]
    expected = 3 + tasks**2 + processors**2 + tasks * processors + tasks + processors
    return numbers.remaining in (expected, expected + 1)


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
        reference = Reference(best.numbers()[0], False, "published")
    flows = numbers.take(tasks**2, "the flows").reshape(tasks, tasks)
    distances = numbers.take(processors**2, "the distances").reshape(1, processors, processors)
    execution = numbers.take(tasks * processors, "the execution costs").reshape(tasks, processors)
    demands = numbers.take(tasks, "the demands")
    capacities = numbers.take(processors, "the capacities")
    numbers.finish()
    ends = np.argwhere(flows.units)
    volumes = times(unit, flows.holding(flows.units[tuple(ends.T)]))
    pairs, weights = merged_flows(ends, volumes, distances)
    problem = build_problem(
        name,
        execution,
        pairs,
        distances,
        weights=weights,
        resources=[Resource(demands, capacities)],
    )
    return replace(problem, reference=reference)


def _header(numbers: Numbers, table_per_pair: bool = False) -> tuple[int, int]:
    tasks, processors = numbers.integers(2, "the counts of tasks and processors")
    with blaming("the header"):
        check_size(tasks, processors, tasks * (tasks - 1) // 2 if table_per_pair else 1)
    return tasks, processors
