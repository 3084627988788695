"""A problem laid out for Russian doll search (Verfaillie, Lemaître and Schiex, 1996).

The tasks are put in an order, and doll s is the problem of the tasks from position s on. Each
doll's optimum bounds the search of the larger ones.

The inner step is written with vector instructions, since its loops are too short for the compiler
to vectorize by itself.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from islands.compiled.arrays import frozen
from islands.problem.form.search_problem import SearchProblem
from islands.problem.room import free_room
from islands.problem.rows import picked
from islands.search.exact.bounds import cheapest_entries, cheapest_placements

LANES = 8

_INT64 = ir.IntType(64)
_VECTOR = ir.VectorType(_INT64, LANES)
# The layout grows with the square of tasks × processors. Past these, only inner dolls are solved.
MAX_PLACEMENTS = 5000
MAX_DEPTH = 1024
# The higher this is, the later large tasks come in the order.
_BULK_POWER = 0.6


@intrinsic
def add_and_sum_minima(typing_context: Any, out: Any, first: Any, second: Any, skip: Any) -> Any:
    """Set out = first + second, and add up out's column minima from column `skip` on. The arrays
    are shaped (blocks, rows, LANES), with LANES columns to a block. Blocks wholly before that
    column are not touched."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        ]
        blocks, rows, _ = cgutils.unpack_tuple(builder, arrays[0].shape)
        out, first, second = (builder.bitcast(a.data, _VECTOR.as_pointer()) for a in arrays)
        skip = arguments[3]
        zeros = _VECTOR([0] * LANES)
        total = cgutils.alloca_once_value(builder, zeros)
        lowest = cgutils.alloca_once(builder, _VECTOR)

        def add_row(index: Any) -> Any:
            left, right = (builder.load(builder.gep(a, [index]), align=8) for a in (first, second))
            row = builder.add(left, right)
            builder.store(row, builder.gep(out, [index]), align=8)
            return row

        start = builder.udiv(skip, _INT64(LANES))
        with cgutils.for_range(builder, blocks, start) as block:
            base = builder.mul(block.index, rows)
            builder.store(add_row(base), lowest)
            with cgutils.for_range(builder, rows, _INT64(1)) as row:
                new = add_row(builder.add(base, row.index))
                old = builder.load(lowest)
                builder.store(builder.select(builder.icmp_signed("<", new, old), new, old), lowest)
            skipped = builder.sub(skip, builder.mul(block.index, _INT64(LANES)))
            counts = builder.icmp_signed(
                ">=", _VECTOR(list(range(LANES))), _spread(builder, skipped)
            )
            counted = builder.select(counts, builder.load(lowest), zeros)
            builder.store(builder.add(builder.load(total), counted), total)
        shape = ir.FunctionType(_INT64, [_VECTOR])
        name = f"llvm.vector.reduce.add.v{LANES}i64"
        reduce = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(reduce, [builder.load(total)])

    return types.int64(out, first, second, types.int64), generate


def _spread(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    single = builder.insert_element(_VECTOR(None), value, index(0))
    return builder.shuffle_vector(single, single, ir.VectorType(index, LANES)([0] * LANES))


class Dolls(NamedTuple):
    """The last `size` tasks of the order, by position.

    `interaction[i, k, j // LANES, l, j % LANES]`, for i < j, is the cost of i on k with j on l.
    """

    size: int
    processors: int
    ceiling: int  # any total above this breaks a rule
    own: np.ndarray
    interaction: np.ndarray
    # The interaction with no task at all: zero, or past the ceiling for a forbidden placement.
    closed: np.ndarray
    # The scarcest resource comes first.
    demands: np.ndarray
    capacities: np.ndarray
    reciprocals: np.ndarray  # of its demands


def nest(problem: SearchProblem, order: np.ndarray) -> Dolls:
    size = len(order)
    processors = problem.processors
    rows = problem.row_of[order]
    own = picked(problem.execution, rows).copy()
    forbidden = np.zeros(own.shape, bool) if problem.forbidden is None else problem.forbidden[rows]
    ends = _positions(problem, order)[problem.pairs]
    inside = ends.min(axis=1) >= 0
    ends = ends[inside]
    table_of = problem.table_of[inside]
    reversed_pair = (ends[:, 0] > ends[:, 1])[:, None, None]
    earlier = ends.min(axis=1)
    later = ends.max(axis=1)

    def oriented(tables: np.ndarray) -> np.ndarray:
        return np.where(reversed_pair, tables.transpose(0, 2, 1), tables)

    tables = oriented(problem.tables[table_of]) * problem.weights[inside, None, None]
    # What the later task pays on average, whatever the earlier one does, moves into its own cost.
    # There the dolls account for it exactly, which tightens every bound.
    usable = ~forbidden[earlier][:, :, None]
    means = (tables / np.maximum(usable.sum(axis=1, keepdims=True), 1) * usable).sum(axis=1)
    shares = np.rint(means).astype(np.int64)
    tables -= shares[:, None, :]
    np.add.at(own, later, shares)
    ceiling = int(np.abs(own).max(axis=1).sum() + np.abs(tables).max(axis=(1, 2)).sum())
    if problem.conflicts is not None:
        tables[oriented(problem.conflicts[table_of])] = 2 * ceiling + 1
    blocks = -(-size // LANES)
    interaction = aligned_zeros(size, processors, blocks, processors, LANES)
    by_task = interaction.transpose(0, 2, 4, 1, 3)
    np.add.at(by_task, (earlier, later // LANES, later % LANES), tables)
    closed = np.zeros((blocks * LANES, processors), np.int64)
    closed[:size][forbidden] = 2 * ceiling + 1
    spare = problem.capacities.sum(axis=0) / np.maximum(problem.demands.sum(axis=0), 1)
    by_scarcity = np.argsort(spare, kind="stable")
    demands = problem.demands[order][:, by_scarcity]
    return Dolls(
        size=size,
        processors=processors,
        ceiling=ceiling,
        own=frozen(own, np.int64),
        interaction=frozen(interaction, np.int64),
        closed=frozen(closed.reshape(blocks, LANES, processors).transpose(0, 2, 1), np.int64),
        demands=frozen(demands, np.int64),
        capacities=frozen(problem.capacities[:, by_scarcity], np.int64),
        reciprocals=frozen(1 / np.maximum(demands[:, :1].sum(axis=1), 1), np.float64),
    )


def most_nested(problem: SearchProblem) -> int:
    return min(MAX_DEPTH, MAX_PLACEMENTS // problem.processors)


def search_order(problem: SearchProblem) -> np.ndarray:
    """Order as many tasks as the dolls hold, each the most strongly tied to those before it.

    Large tasks come later, so that even the inner dolls are short of room and have high optima.
    """
    size = min(problem.tasks, most_nested(problem))
    spreads = np.ptp(problem.tables, axis=(1, 2)).astype(np.float64)
    strength = np.abs(problem.weights) * spreads[problem.table_of]
    owner, neighbour = np.concatenate([problem.pairs, problem.pairs[:, ::-1]]).T
    by_owner = np.argsort(owner, kind="stable")
    neighbour = neighbour[by_owner]
    strength = np.tile(strength, 2)[by_owner]
    first = np.searchsorted(owner[by_owner], np.arange(problem.tasks + 1))
    # A task's total strength only breaks ties.
    pull = 1e-6 * np.bincount(neighbour, strength, problem.tasks).astype(np.float64)
    shares = problem.demands / np.maximum(problem.demands.mean(axis=0), 1e-9)
    bulk = (shares.sum(axis=1) + 0.1) ** _BULK_POWER
    order = np.empty(size, np.int64)
    for position in range(size):
        task = (pull / bulk).argmax()
        order[position] = task
        links = slice(first[task], first[task + 1])
        np.add.at(pull, neighbour[links], strength[links])
        pull[task] = -np.inf
    return order


def extend(dolls: Dolls, first: int, where: np.ndarray) -> tuple[int, int] | None:
    """Return the cheapest processor for the task at `first` beside the later ones, and its
    cost."""
    later = np.arange(first + 1, dolls.size)
    ties = dolls.interaction[first][:, later // LANES, where[later], later % LANES]
    totals = dolls.own[first] + dolls.closed[first // LANES, :, first % LANES] + ties.sum(axis=1)
    room = free_room(dolls.capacities, dolls.demands[later], where[later])
    fitting = np.flatnonzero((room >= dolls.demands[first]).all(axis=1))
    if not fitting.size:
        return None
    processor = fitting[totals[fitting].argmin()]
    return int(processor), int(totals[processor])


def bound_from_doll(
    problem: SearchProblem, order: np.ndarray, dolls: Dolls, first: int, optimum: int
) -> int:
    """Return a bound for the whole problem: doll `first` at its optimum, and the rest at their
    least."""
    least_own = cheapest_placements(problem)
    least_pair = cheapest_entries(problem)
    outside = _positions(problem, order) < 0
    total = (
        optimum + least_own[outside].sum() + least_pair[outside[problem.pairs].any(axis=1)].sum()
    )
    for i in range(first):
        ties = (dolls.interaction[i] + dolls.closed).min(axis=2).sum(axis=(1, 2))
        total += (dolls.own[i] + dolls.closed[i // LANES, :, i % LANES] + ties).min()
    return int(max(total, least_own.sum() + least_pair.sum()))


def aligned_zeros(*shape: int) -> np.ndarray:
    """Allocate zeros on a cache line's boundary, so that no vector straddles two."""
    count = int(np.prod(shape))
    padded = np.zeros(count + LANES, np.int64)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + count].reshape(shape)


def _positions(problem: SearchProblem, order: np.ndarray) -> np.ndarray:
    position = np.full(problem.tasks, -1)
    position[order] = np.arange(len(order))
    return position
