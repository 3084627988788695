"""Files of plain numbers: .tap, Elloumi's and QAPLIB's .dat, Cordeau's .txt, and GAP files.

OR-Library's generalized assignment problems (GAP) are known only by their count of numbers. An
instance is M and N, M rows of N costs, M rows of N demands, and M capacities. A file of several
begins with their count.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from islands.errors import InputError
from islands.formats.text.files import assuming, blaming
from islands.formats.text.number_stream import Numbers
from islands.problem.doubts import doubt
from islands.problem.inputs.building import GivenCosts, build_problem
from islands.problem.model import (
    Problem,
    Reference,
    all_pairs,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import Fixed, times, to_text
from islands.problem.rules.resources import Resource
from islands.problem.sizes import check_size
from islands.problem.traffic import merged_flows

# The files of Osman's small problems, whose costs are profits.
_MAXIMISED = [f"gap{number}" for number in range(1, 13)]


def read_tap(text: str, name: str) -> Problem:
    numbers = Numbers(text)
    tasks, processors = _header(numbers, table_per_pair=True)
    pairs = tasks * (tasks - 1) // 2
    execution = numbers.take(tasks * processors, "the execution costs")
    tables = numbers.take(pairs * processors**2, "the communication costs")
    numbers.finish()
    return build_problem(
        name,
        GivenCosts(
            execution.reshape(tasks, processors),
            all_pairs(tasks),
            tables.reshape(pairs, processors, processors),
        ),
    )


def read_dat(text: str, name: str) -> Problem:
    """Read Elloumi's or QAPLIB's layout, whichever the count of numbers is nearer to."""
    numbers = Numbers(text)
    tasks, processors = _leading_sizes(numbers)
    elloumi = 2 + tasks * (tasks + 1) // 2 + (tasks + 1) * processors
    qaplib = 1 + 2 * tasks**2
    is_nearer_qaplib = abs(numbers.remaining - qaplib) < abs(numbers.remaining - elloumi)
    is_qaplib = tasks > 1 and (is_nearer_qaplib or not processors)
    with assuming("QAPLIB's .dat" if is_qaplib else "Elloumi's .dat"):
        return (_read_qaplib if is_qaplib else _read_elloumi)(numbers, name)


def _leading_sizes(numbers: Numbers) -> list[int]:
    """Look at the first two whole numbers, with 0 for one that is missing."""
    return [*numbers.leading_integers(2), 0, 0][:2]


def _read_qaplib(numbers: Numbers, name: str) -> Problem:
    (size,) = numbers.integers(1, "the size")
    with blaming("the header"):
        check_size(size, size)
    flows = numbers.take(size**2, "the flows").reshape(size, size)
    distances = numbers.take(size**2, "the distances").reshape(1, size, size)
    numbers.finish()
    ends = np.argwhere(flows.units)
    ones = Fixed(np.ones(size, np.int64))
    pairs, weights = merged_flows(ends, flows.holding(flows.units[tuple(ends.T)]), distances)
    return build_problem(
        name,
        GivenCosts(no_execution_costs(size), pairs, distances, tasks=size, weights=weights),
        resources=[Resource(ones, ones)],
    )


def _read_elloumi(numbers: Numbers, name: str) -> Problem:
    tasks, processors = _header(numbers)
    execution = numbers.take(tasks * processors, "the execution costs")
    weights = numbers.take(tasks * (tasks - 1) // 2, "the communication costs")
    demands = numbers.take(tasks, "the memory needs")
    capacities = numbers.take(processors, "the capacities")
    numbers.finish()
    has_traffic = weights.units != 0
    return build_problem(
        name,
        GivenCosts(
            execution.reshape(processors, tasks).transposed(),
            all_pairs(tasks)[has_traffic],
            uniform_distances(processors),
            weights=Fixed(weights.units[has_traffic], weights.decimals),
        ),
        resources=[Resource(demands, capacities)],
    )


def is_cordeau(text: str) -> bool:
    """Tell whether a file has Cordeau's header of three numbers, and the count that it asks for."""
    if len(text[:1000].lstrip().partition("\n")[0].split()) < 3:
        return False
    numbers = Numbers(text)
    tasks, processors = _leading_sizes(numbers)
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
        reference = Reference(best.numbers()[0], proven=False, source="published")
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
        GivenCosts(execution, pairs, distances, weights=weights),
        resources=[Resource(demands, capacities)],
    )
    return replace(problem, reference=reference)


def _header(numbers: Numbers, table_per_pair: bool = False) -> tuple[int, int]:
    tasks, processors = numbers.integers(2, "the counts of tasks and processors")
    with blaming("the header"):
        check_size(tasks, processors, tasks * (tasks - 1) // 2 if table_per_pair else 1)
    return tasks, processors


def count_instances(text: str) -> int | None:
    """Return the count that a file begins with, 0 for a lone instance, or None for another file."""
    if not all(map(_is_size, text[:1000].split()[:2])):
        return None
    words = text.split()
    for first in (0, 1):
        end = first
        count = 0
        while end + 2 < len(words) and all(_is_size(word) for word in words[end : end + 2]):
            processors, tasks = map(int, words[end : end + 2])
            end += 2 + processors * (2 * tasks + 1)
            count += 1
        if end == len(words) and count and count == (int(words[0]) if first else 1):
            return count if first else 0
    return None


def _is_size(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) < 9 and int(word) > 0


def read_gap(text: str, name: str, count: int) -> list[Problem]:
    """Read as many instances as `count_instances` says. Those of one file are numbered from 1."""
    numbers = Numbers(text)
    numbers.take(min(count, 1), "the count of instances")
    if name.lower() in _MAXIMISED:
        doubt(
            "OR-Library's file of this name holds profits, and costs are minimised here; to "
            "minimise these numbers, rename the file; to maximise them, negate them as well"
        )
    names = [f"{name}_{n + 1}" for n in range(count)] if count > 1 else [name]
    return [_read_gap_instance(numbers, each) for each in names]


def _read_gap_instance(numbers: Numbers, name: str) -> Problem:
    processors, tasks = numbers.integers(2, "the counts of processors and tasks")
    with blaming("the header"):
        check_size(tasks, processors)
    costs, demands = (
        numbers.take(processors * tasks, what).reshape(processors, tasks).transposed()
        for what in ("the costs", "the demands")
    )
    capacities = numbers.take(processors, "the capacities")
    varying = (np.arange(tasks), demands)
    resource = Resource(demands.holding(demands.units[:, 0]), capacities, varying=varying)
    return build_problem(
        name,
        GivenCosts(costs, np.zeros((0, 2)), uniform_distances(processors)),
        resources=[resource],
    )


def write_tap(problem: Problem) -> str:
    _refuse_numbers(problem, ".tap")
    tasks = problem.tasks
    processors = problem.processors
    check_size(tasks, processors, tasks * (tasks - 1) // 2)
    terms = problem.tables[problem.table_of] * problem.weights[:, None, None]
    backward = problem.pairs[:, 0] > problem.pairs[:, 1]
    terms[backward] = terms[backward].transpose(0, 2, 1)
    tables = np.zeros((tasks * (tasks - 1) // 2, processors**2), np.int64)
    np.add.at(tables, _triangle_index(problem), terms.reshape(-1, processors**2))
    return f"{tasks} {processors}\n" + _rows([*problem.execution_rows, *tables], problem.decimals)


def write_elloumi(problem: Problem) -> str:
    _refuse_numbers(problem, ".dat")
    tasks = problem.tasks
    used = problem.tables[np.unique(problem.table_of)]
    apart = problem.tables[:, 0, -1]
    if (used != used[:, :1, -1:] * uniform_distances(problem.processors).units).any():
        raise InputError("a .dat file cannot hold distances between processors; write .json")
    check_size(tasks, tasks)
    weights = np.zeros(tasks * (tasks - 1) // 2, np.int64)
    np.add.at(weights, _triangle_index(problem), problem.weights * apart[problem.table_of])
    triangle = np.split(weights, np.cumsum(np.arange(tasks - 1, 1, -1)))
    costs = _rows([*problem.execution_rows.T, *triangle], problem.decimals)
    return f"{tasks}\n{problem.processors}\n{costs}{_loads(problem)}"


def write_cordeau(problem: Problem) -> str:
    _refuse_numbers(problem, "Cordeau .txt")
    if len(problem.tables) != 1:
        raise InputError("a Cordeau .txt file cannot hold a table for each pair; write .json")
    check_size(problem.tasks, problem.tasks)
    flows = np.zeros((problem.tasks, problem.tasks), np.int64)
    np.add.at(flows, tuple(problem.pairs.T), problem.weights)
    return (
        f"{problem.tasks} {problem.processors} 1\n"
        + _rows(flows, problem.decimals - problem.table_decimals)
        + _rows(problem.tables[0], problem.table_decimals)
        + _rows(problem.execution_rows, problem.decimals)
        + _loads(problem)
    )


def _refuse_numbers(problem: Problem, suffix: str) -> None:
    if problem.resources > 1 or problem.originals:
        what = "several resources" if problem.resources > 1 else "these numbers exactly"
        raise InputError(f"a {suffix} file cannot hold {what}; write .json")


def _triangle_index(problem: Problem) -> np.ndarray:
    i, j = np.sort(problem.pairs).T
    return i * (2 * problem.tasks - i - 1) // 2 + j - i - 1


def _loads(problem: Problem) -> str:
    """Without capacities, demands of zero say the same."""
    if not problem.resources:
        return _rows([np.zeros(count, int) for count in problem.shape], 0)
    return _rows([problem.demands[:, 0], problem.capacities[:, 0]], *problem.load_decimals)


def _rows(rows: Iterable[np.ndarray], decimals: int) -> str:
    return "".join(" ".join([to_text(v, decimals) for v in row.tolist()]) + "\n" for row in rows)
