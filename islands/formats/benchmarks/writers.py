"""Writers for .tap, Elloumi's .dat and Cordeau's .txt."""

from collections.abc import Iterable

import numpy as np

from islands.errors import InputError
from islands.problem.model import Problem, uniform_distances
from islands.problem.numbers.fixed_point import to_text
from islands.problem.sizes import check_size


def write_tap(problem: Problem) -> str:
    _refuse_numbers(problem, ".tap")
    tasks, processors = problem.tasks, problem.processors
    check_size(tasks, processors, tasks * (tasks - 1) // 2)
    terms = problem.tables[problem.table_of] * problem.weights[:, None, None]
    backward = problem.pairs[:, 0] > problem.pairs[:, 1]
    terms[backward] = terms[backward].transpose(0, 2, 1)
    tables = np.zeros((tasks * (tasks - 1) // 2, processors**2), np.int64)
    np.add.at(tables, _triangle_index(problem), terms.reshape(-1, processors**2))
    return f"{tasks} {processors}\n" + _rows([*problem.execution_rows, *tables], problem.decimals)


def write_elloumi(problem: Problem) -> str:
    _refuse_numbers(problem, ".dat")
    tasks, used = problem.tasks, problem.tables[np.unique(problem.table_of)]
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
