"""A selection of a sheet's rows, which become Python objects only on demand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from islands.formats.tables.cells import Cells, cells_of, stacked

_BATCH = 128


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def without(self, columns: Collection[int]) -> "Row":
        cells = [cell for n, cell in enumerate(self.cells) if n not in columns]
        return trimmed(Row(self.number, cells))


def trimmed(row: Row) -> Row:
    """Drop the empty cells at the end of a row."""
    cells = row.cells.copy()
    while cells and not cells[-1]:
        cells.pop()
    return Row(row.number, cells)


def as_cells(rows: Sequence[Row]) -> Cells:
    return cells_of([row.cells for row in rows], [row.number for row in rows])


class Rows(Sequence[Row]):
    """Selections share their cells. The methods that take a column are the quick way to see all."""

    def __init__(self, cells: Cells | Sequence[Row], chosen: np.ndarray | None = None) -> None:
        """`chosen` has the index in `cells` of each row, by default of all."""
        self._cells = cells if isinstance(cells, Cells) else as_cells(cells)
        self._chosen = np.arange(len(self._cells.lines)) if chosen is None else chosen
        self._coded: dict[int, tuple[list[str], np.ndarray]] = {}
        self._other_texts: dict[int, list[str]] = {}

    def __len__(self) -> int:
        return len(self._chosen)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray) -> "Rows": ...
    def __getitem__(self, index: Any) -> "Row | Rows":
        chosen = self._chosen[index]
        if isinstance(index, slice | np.ndarray):
            return Rows(self._cells, chosen)
        cells = [self.cell(index, column) for column in range(self._cells.widths[chosen])]
        return Row(int(self._cells.lines[chosen]), cells)

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _BATCH):
            batch = self[start : start + _BATCH]
            columns = self._cells.columns[: batch.widths.max()]
            texts = [column.at(batch._chosen).to_pylist() for column in columns]
            for line, *cells in zip(batch.lines.tolist(), *texts, strict=True):
                yield trimmed(Row(line, cells))

    def cell(self, row: int, column: int) -> str:
        return self._cells.column(column).texts[int(self._chosen[row])].as_py()

    def including(self, more: list[Row]) -> "Rows":
        """Add rows, each in the place that its line gives it."""
        if not more:
            return self
        cells = stacked([self._cells, as_cells(more)])
        chosen = np.append(self._chosen, len(self._cells.lines) + np.arange(len(more)))
        return Rows(cells, chosen[np.argsort(cells.lines[chosen], kind="stable")])

    def without(self, columns: Collection[int]) -> "Rows":
        """Drop some columns, and the rows that have nothing else."""
        rows = Rows(self._cells.without(columns), self._chosen)
        return rows[rows.widths > 0]

    def replacing(self, replacements: Mapping[str, str]) -> "Rows":
        """Replace the cells that have these texts, and drop the rows that are then empty."""
        columns = [column.replacing(replacements) for column in self._cells.columns]
        rows = Rows(Cells(columns, self._cells.lines), self._chosen)
        return rows[rows.widths > 0]

    @cached_property
    def lines(self) -> np.ndarray:
        return self._cells.lines[self._chosen]

    @cached_property
    def widths(self) -> np.ndarray:
        """Count each row's cells, up to its last filled one."""
        return self._cells.widths[self._chosen]

    def coded(self, column: int) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct texts as they first appear, and which of them each row has."""
        if not self:
            return [], np.zeros(0, np.int64)
        if column not in self._coded:
            encoded = self._cells.column(column).at(self._chosen).dictionary_encode()
            which = np.from_dlpack(encoded.indices).astype(np.int64)
            self._coded[column] = encoded.dictionary.to_pylist(), which
        return self._coded[column]

    def other_texts(self, column: int) -> list[str]:
        """List a column's distinct texts that are not plain numbers."""
        if column not in self._other_texts:
            self._other_texts[column] = self[~self.is_plain(column)].coded(column)[0]
        return self._other_texts[column]

    def is_plain(self, column: int) -> np.ndarray:
        """Mask the plain numbers: those that Arrow converts to the nearest float."""
        return self._cells.column(column).is_plain[self._chosen]

    def plain_floats(self, column: int) -> np.ndarray:
        """Return a column's plain numbers, with NaN for any other cell."""
        return self._cells.column(column).floats()[self._chosen]

    def lengths(self, column: int) -> np.ndarray:
        return self._cells.column(column).lengths()[self._chosen]

    def is_plain_with(self, column: int, mark: str) -> np.ndarray:
        return self._cells.column(column).holds(mark, self._chosen) & self.is_plain(column)
