"""A problem laid out for the searches."""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.problem.form.search_problem import SearchProblem
from islands.problem.numbers.fixed_point import largest
from islands.problem.traffic import is_symmetric
from islands.search.layouts import layout_of
from islands.search.population.encoding import encoding_of

_SMALL_MATRIX = 2**22


class Costs(NamedTuple):
    """Read-only arrays for compiled code.

    Forbidden placements and conflicts cost enough that any total above `ceiling` is
    infeasible. Task i on processor k costs `execution[row_of[i], k]`; row 0 is all zeros, and
    serves every task that costs the same everywhere, whose costs add up to `offset`.

    Communication is held in one of two ways. Dense: `matrix[i*M + k, j*M + l]`. Sparse: task i's
    links are `first_link[i]` up to `first_link[i + 1]`, sorted by `neighbour`, and each costs
    `weight * tables[table, k, l]`.
    """

    tasks: int
    processors: int
    ceiling: int
    offset: int
    execution: np.ndarray
    row_of: np.ndarray
    # A row for each resource.
    demands: np.ndarray
    capacities: np.ndarray
    has_conflicts: bool
    dense: bool
    matrix: np.ndarray
    first_link: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray
    table: np.ndarray
    tables: np.ndarray
    row_hashes: np.ndarray  # a move between two equal rows of a table changes nothing on that link
    # These three and `tasks` make it an `Encoding`.
    gene_shift: int
    score_ceiling: int
    words: int


class _Links(NamedTuple):
    first_link: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray
    table: np.ndarray


def lay_out(problem: SearchProblem) -> Costs:
    """Lay a problem out, as a matrix where that is quicker."""
    return _laid_out(problem, dense=_suits_matrix(problem))


def lay_out_links(problem: SearchProblem) -> Costs:
    return _laid_out(problem, dense=False)


def reverse_links(problem: SearchProblem) -> np.ndarray:
    """Find, for each link of `lay_out_links`, the same pair as seen from its other end."""
    # Links are sorted by their owner, then their neighbour, then their pair.
    by_neighbour = np.argsort(layout_of(problem, lay_out_links).neighbour, kind="stable")
    return frozen(np.argsort(by_neighbour), np.uint32)


def _laid_out(problem: SearchProblem, dense: bool) -> Costs:
    execution, tables = with_barriers(problem)
    encoding = encoding_of(problem)
    offset, rows, row_of = _execution_rows(problem, execution)
    reverse_of, both_ways = _with_transposes(tables[:0] if dense else tables)
    links = _links(problem, 0 if dense else len(problem.pairs), reverse_of)
    hash_factors = np.random.default_rng(0).integers(2**63, size=problem.processors) | 1
    return Costs(
        tasks=problem.tasks,
        processors=problem.processors,
        ceiling=problem.magnitude,
        offset=offset,
        execution=frozen(rows, np.int64),
        row_of=frozen(row_of, np.uint32),
        demands=frozen(problem.demands.T, np.int64),
        capacities=frozen(problem.capacities.T, np.int64),
        has_conflicts=problem.conflicts is not None,
        dense=dense,
        matrix=frozen(_matrix(problem, tables) if dense else np.empty((0, 0)), np.int32),
        first_link=frozen(links.first_link, np.uint32),
        neighbour=frozen(links.neighbour, np.uint32),
        weight=frozen(links.weight, np.int64),
        table=frozen(links.table, np.uint32),
        tables=frozen(both_ways, np.int64),
        row_hashes=frozen(both_ways @ hash_factors, np.int64),
        gene_shift=encoding.gene_shift,
        score_ceiling=encoding.score_ceiling,
        words=encoding.words,
    )


def _execution_rows(
    problem: SearchProblem, execution: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the `offset`, `execution` and `row_of` of `Costs`."""
    varies = (execution != execution[:, :1]).any(axis=1)
    offset = int(problem.by_task(np.where(varies, 0, execution[:, 0])).sum())
    rows = np.zeros((1 + varies.sum(), execution.shape[1]), np.int64)
    # Without "clip", NumPy would fill a copy first.
    execution.take(np.flatnonzero(varies), axis=0, out=rows[1:], mode="clip")
    return offset, rows, problem.by_task(np.where(varies, varies.cumsum(), 0))


def _with_transposes(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each table's transpose, and the tables with the missing ones added."""
    is_asymmetric = ~is_symmetric(tables)
    reverse_of = np.arange(len(tables))
    if not is_asymmetric.any():
        return reverse_of, tables
    reverse_of[is_asymmetric] = len(tables) + np.arange(is_asymmetric.sum())
    return reverse_of, np.concatenate([tables, tables[is_asymmetric].mT])


def barrier(problem: SearchProblem) -> int:
    """Return a cost that lifts any total above every feasible one."""
    return 2 * problem.magnitude + 1


def with_barriers(problem: SearchProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return execution costs and tables, with the barrier wherever a rule forbids the entry."""
    execution = problem.execution
    tables = problem.tables
    if problem.forbidden is not None:
        execution = np.where(problem.forbidden, barrier(problem), execution)
    if problem.conflicts is not None:
        tables = np.where(problem.conflicts, barrier(problem), tables)
    return execution, tables


def allowed_placements(problem: SearchProblem) -> np.ndarray:
    """Mask the N×M placements that are allowed."""
    return problem.by_task(allowed_rows(problem))


def allowed_rows(problem: SearchProblem) -> np.ndarray:
    if problem.forbidden is None:
        return np.ones((1, problem.processors), dtype=bool)
    # A task with nowhere to go must still be somewhere; the barrier marks the result infeasible.
    return ~problem.forbidden | problem.forbidden.all(axis=1, keepdims=True)


def _suits_matrix(problem: SearchProblem) -> bool:
    """Tell whether a matrix would be well filled, not much larger than the input, and in int32."""
    cells = (problem.tasks * problem.processors) ** 2
    tables = problem.tables
    if 8 * len(problem.pairs) < problem.tasks**2 or cells > max(_SMALL_MATRIX, 4 * tables.size):
        return False
    _, repeats = np.unique(np.sort(problem.pairs) @ (problem.tasks, 1), return_counts=True)
    largest_entry = largest(tables) if problem.conflicts is None else barrier(problem)
    return largest(problem.weights) * largest_entry * int(repeats.max()) < 2**31


def _matrix(problem: SearchProblem, tables: np.ndarray) -> np.ndarray:
    tasks = problem.tasks
    processors = problem.processors
    blocks = tables.astype(np.int32)[problem.table_of]
    blocks *= problem.weights.astype(np.int32)[:, None, None]
    matrix = np.zeros((tasks, processors, tasks, processors), dtype=np.int32)
    for (i, j), block in zip(problem.pairs.tolist(), blocks, strict=True):
        matrix[i, :, j, :] += block
        matrix[j, :, i, :] += block.T
    return matrix.reshape(tasks * processors, -1)


def link_order(pairs: np.ndarray, tasks: int) -> np.ndarray:
    """Order the pairs as seen from their first tasks, then from their second, as links are."""
    return np.argsort(np.concatenate([pairs @ (tasks, 1), pairs @ (1, tasks)]), kind="stable")


def _links(problem: SearchProblem, count: int, reverse_of: np.ndarray) -> _Links:
    """List the first `count` pairs from each end. The far end sees the transposed table."""
    first, second = problem.pairs[:count].T
    table_of = problem.table_of[:count]
    owner = np.concatenate([first, second])
    neighbour = np.concatenate([second, first])
    order = link_order(problem.pairs[:count], problem.tasks)
    first_link = np.append(0, np.bincount(owner, minlength=problem.tasks).cumsum())
    table = np.concatenate([table_of, reverse_of[table_of]])
    weight = np.tile(problem.weights[:count], 2)
    return _Links(first_link, neighbour[order], weight[order], table[order])
