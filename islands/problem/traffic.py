"""The pairs of tasks that communicate, and what is taken out of them before any search."""

from typing import NamedTuple

import numpy as np

from islands.problem.numbers.fixed_point import (
    Fixed,
    concatenated,
    sums_by,
    times,
    without_infinities,
)
from islands.problem.rows import TaskRows
from islands.problem.sizes import check_size

# A large table is compared in strips of this number of rows, which fit in the processor's cache.
_STRIP = 64


class Traffic(NamedTuple):
    pairs: np.ndarray
    weights: Fixed
    table_of: np.ndarray
    tables: Fixed
    conflicts: np.ndarray | None


def is_symmetric(tables: np.ndarray) -> np.ndarray:
    agrees = np.ones(tables.shape[:-2], bool)
    for first in range(0, tables.shape[-1], _STRIP):
        rows = tables[..., first : first + _STRIP, first:]
        columns = tables[..., first:, first : first + _STRIP]
        agrees &= (rows.mT == columns).all(axis=(-2, -1))
    return agrees


def merged_flows(ends: np.ndarray, volumes: Fixed, distances: Fixed) -> tuple[np.ndarray, Fixed]:
    """Make one pair for each two tasks that have flows. Under symmetric distances, both directions
    are one."""
    if is_symmetric(distances.units).all():
        ends = np.sort(ends, axis=1)
    keys, pair_of = np.unique(ends[:, 0] << 32 | ends[:, 1], return_inverse=True)
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), sums_by(pair_of, volumes, len(keys))


def with_finite_tables(traffic: Traffic, limited_pairs: np.ndarray | None) -> Traffic:
    """A pair with traffic, or a limit, over an infinite distance gets one more term, which only
    forbids."""
    tables, infinite = without_infinities(traffic.tables)
    if infinite is None:
        return traffic
    rows = np.column_stack([traffic.pairs, traffic.table_of])[traffic.weights.units != 0]
    if limited_pairs is not None:
        rows = np.concatenate([rows, limited_pairs])
    return _with_forbidding_pairs(traffic._replace(tables=tables), rows, infinite)


def with_conflicts_on_their_own(traffic: Traffic) -> Traffic:
    """Each pair with forbidden entries becomes two: one that only costs, one that only forbids."""
    assert traffic.conflicts is not None
    rows = np.column_stack([traffic.pairs, traffic.table_of])
    return _with_forbidding_pairs(traffic._replace(conflicts=None), rows, traffic.conflicts)


def _with_forbidding_pairs(traffic: Traffic, rows: np.ndarray, masks: np.ndarray) -> Traffic:
    """`rows` of task, task and table each get a pair that forbids their table's mask."""
    rows = rows[np.asarray(masks.any(axis=(1, 2)))[rows[:, 2]]]
    tables = traffic.tables
    earlier = np.zeros_like(masks) if traffic.conflicts is None else traffic.conflicts
    return Traffic(
        np.concatenate([traffic.pairs, rows[:, :2]]),
        concatenated([traffic.weights, Fixed(np.ones(len(rows), np.int64))]),
        np.concatenate([traffic.table_of, rows[:, 2] + len(masks)]),
        tables.holding(np.concatenate([tables.units, np.zeros_like(tables.units)])),
        np.concatenate([earlier, masks]),
    )


def without_loops(rows: TaskRows, traffic: Traffic) -> tuple[TaskRows, Traffic]:
    """A task's traffic with itself becomes execution cost, and its conflicts forbid placements."""
    pairs, weights, table_of, tables, conflicts = traffic
    is_loop = pairs[:, 0] == pairs[:, 1]
    if not is_loop.any():
        return rows, traffic

    def loops_on(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        diagonals = stack.diagonal(0, 1, 2)
        loops = np.flatnonzero(is_loop & np.asarray(diagonals.any(axis=1))[table_of])
        check_size(len(rows.row_of), diagonals.shape[1], 0, len(loops))
        return loops, diagonals[table_of[loops]]

    loops, diagonals = loops_on(tables.units)
    own = times(weights.holding(weights.units[loops, None]), tables.holding(diagonals))
    rows = rows.charging(pairs[loops, 0], own)
    if conflicts is not None:
        loops, diagonals = loops_on(conflicts)
        rows = rows.forbidding(pairs[loops, 0], diagonals)
    kept = ~is_loop
    return rows, traffic._replace(
        pairs=pairs[kept], weights=weights.holding(weights.units[kept]), table_of=table_of[kept]
    )
