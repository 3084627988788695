"""What each task costs on each processor and where it is forbidden, without an N×M table.

Tasks that are alike in both share a row. So a current plan takes a row for each processor, and a
pin takes one more, however many tasks there are. Rows are numbered in the order of their first
tasks, and none is unused: if there are N, task i has row i.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.problem.numbers.fixed_point import Fixed, plus, sums_by
from islands.problem.sizes import check_size


class Kinds(NamedTuple):
    first: np.ndarray  # the first item of each kind
    kind_of: np.ndarray


def kinds_by(*keys: np.ndarray) -> Kinds:
    """Items are of a kind if all their keys, which are small whole numbers, are equal."""
    first = np.zeros(1, np.int64)
    kind_of = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        if len(first) >= len(kind_of):
            break
        spread = int(key.max()) - int(key.min())
        if spread:
            combined = kind_of * (spread + 1) + key
            _, first, kind_of = np.unique(combined, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return Kinds(first[order], np.argsort(order)[kind_of])


def own_keys(count: int, items: np.ndarray) -> np.ndarray:
    """Make keys under which each of these items is alone of its kind."""
    keys = np.full(count, -1)
    keys[items] = items
    return keys


def picked(rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return `rows[numbers]`, where a single row stands for all. It may be a read-only view."""
    if len(rows) == 1:
        return np.broadcast_to(rows, (len(numbers), *rows.shape[1:]))
    return rows[numbers]


class TaskRows(NamedTuple):
    execution: Fixed  # if nothing is paid, one row of zeros, whatever `row_of` says
    forbidden: np.ndarray | None
    row_of: np.ndarray

    @property
    def is_free(self) -> bool:
        return len(self.execution.units) == 1 and not self.execution.units.any()

    def fields(self) -> dict[str, Any]:
        has_mask = self.forbidden is not None and self.forbidden.any()
        return {
            "execution": self.execution.units,
            "forbidden": self.forbidden if has_mask else None,
            "row_of": self.row_of if has_mask or not self.is_free else np.zeros_like(self.row_of),
        }

    def split_by(self, *keys: np.ndarray) -> tuple["TaskRows", np.ndarray]:
        """Let only tasks with equal keys share a row, and return a task of each row too."""
        first, row_of = kinds_by(self.row_of, *keys)
        check_size(len(row_of), self.execution.units.shape[1], 0, len(first))
        return self._with_rows(self.row_of[first], row_of), first

    def of(self, tasks: np.ndarray) -> "TaskRows":
        """Copy the rows for these tasks alone."""
        first, row_of = kinds_by(self.row_of[tasks])
        return self._with_rows(self.row_of[tasks][first], row_of)

    def _with_rows(self, numbers: np.ndarray, row_of: np.ndarray) -> "TaskRows":
        execution = self.execution
        return TaskRows(
            execution if self.is_free else execution.holding(execution.units[numbers]),
            None if self.forbidden is None else self.forbidden[numbers],
            row_of,
        )

    def charging(self, tasks: np.ndarray, costs: Fixed) -> "TaskRows":
        """Add a row of costs for each of these tasks, which may repeat."""
        if not len(tasks):
            return self
        rows, first = self.split_by(own_keys(len(self.row_of), tasks))
        more = sums_by(rows.row_of[tasks], costs, len(first))
        return rows._replace(execution=plus(rows.execution, more))

    def forbidding(self, tasks: np.ndarray, masks: np.ndarray) -> "TaskRows":
        """Forbid a mask of processors for each of these tasks, which may repeat."""
        if not masks.any():
            return self
        rows, first = self.split_by(own_keys(len(self.row_of), tasks))
        more = np.zeros((len(first), masks.shape[1]), bool)
        np.logical_or.at(more, rows.row_of[tasks], masks)
        return rows.masked(more)

    def masked(self, mask: np.ndarray) -> "TaskRows":
        """Forbid more in each of the rows."""
        return self._replace(forbidden=mask if self.forbidden is None else self.forbidden | mask)

    def merged(self, task_of: np.ndarray) -> "TaskRows":
        """Costs add up, and a merged task is forbidden wherever any of its tasks is."""
        if self.is_free and self.forbidden is None:
            return self._replace(row_of=np.zeros(int(task_of.max()) + 1, np.int64))
        from scipy.sparse import csr_array

        counts = csr_array((np.ones(len(task_of), np.int64), (task_of, self.row_of)))
        first, row_of = kinds_by(_equal_rows(counts))
        counts = counts[first]
        execution = self.execution
        check_size(len(row_of), execution.units.shape[1], 0, len(first))
        return TaskRows(
            execution if self.is_free else execution.holding(counts @ execution.units),
            None if self.forbidden is None else counts.astype(bool) @ self.forbidden,
            row_of,
        )


def _equal_rows(matrix: Any) -> np.ndarray:
    """Give equal keys to the equal rows of a sparse matrix that has no empty row."""
    starts = matrix.indptr[:-1]
    lengths = np.diff(matrix.indptr)
    keys = kinds_by(matrix.indices[starts], matrix.data[starts]).kind_of
    entries = np.column_stack([matrix.indices, matrix.data])
    seen: dict[bytes, int] = {}
    for n in np.flatnonzero(lengths > 1).tolist():
        keys[n] = seen.setdefault(entries[starts[n] : starts[n] + lengths[n]].tobytes(), -1 - n)
    return keys
