"""A sheet's rows. In a long file most lie in a block, and become Python objects only on demand."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, overload

import numpy as np

from islands.formats.tables.block import Block

# A spreadsheet would run a cell that starts like this; a leading apostrophe keeps it text.
FORMULA_START = re.compile(r"'*[=+\-@#\t\r]")


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def without(self, columns: Collection[int]) -> "Row":
        cells = [cell for n, cell in enumerate(self.cells) if n not in columns]
        return trimmed(Row(self.number, cells))


def cleaned(cell: str) -> str:
    """Strip a cell of outer spaces, and of the apostrophe that keeps it text."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell) else cell


def trimmed(row: Row) -> Row:
    """Drop the empty cells at the end of a row."""
    cells = row.cells.copy()
    while cells and not cells[-1]:
        cells.pop()
    return Row(row.number, cells)


class Rows(Sequence[Row]):
    """Every method sees every row. Those that take a column are the quick way to look at all."""

    def __init__(
        self, listed: list[Row], block: Block | None = None, order: np.ndarray | None = None
    ) -> None:
        """`order` has an index into `listed` for each row or, past its end, into the block."""
        self._listed = listed
        self._block = block
        if order is None:
            lines = self._all_lines()
            order = np.argsort(lines, kind="stable") if block else np.arange(len(lines))
        self._order = order
        self._coded: dict[int, tuple[list[str], np.ndarray]] = {}
        self._other_texts: dict[int, list[str]] = {}

    def __len__(self) -> int:
        return len(self._order)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray) -> "Rows": ...
    def __getitem__(self, index: Any) -> "Row | Rows":
        if isinstance(index, slice | np.ndarray):
            return Rows(self._listed, self._block, self._order[index])
        line = int(self._order[index]) - len(self._listed)
        block = self._block
        if block is None or line < 0:
            return self._listed[line]
        cells = [cleaned(block.cell(line, column)) for column in range(block.width)]
        return trimmed(Row(block.first_line + line, cells))

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def including(self, more: list[Row]) -> "Rows":
        return Rows(sorted(self._listed + more), self._block) if more else self

    def without(self, columns: Collection[int]) -> "Rows":
        """Drop some columns, and the rows that have nothing else."""
        listed = [row.without(columns) for row in self._listed]
        rows = Rows(listed, self._block and self._block.without(columns), self._order)
        return rows[rows.widths > 0]

    @cached_property
    def lines(self) -> np.ndarray:
        return self._all_lines()[self._order]

    @cached_property
    def widths(self) -> np.ndarray:
        """Return each row's cells, up to its last filled one."""
        in_block = self._in_block
        widths = np.zeros(len(self), np.int64)
        widths[~in_block] = [len(row.cells) for row in self._listed_rows]
        for column in reversed(range(self._block.width if self._block else 0)):
            if not (unknown := in_block & (widths == 0)).any():
                break
            filled = self.is_plain(column)
            texts, which = self[unknown & ~filled].coded(column)
            filled[unknown & ~filled] = np.array(list(map(bool, texts)), bool)[which]
            widths[unknown & filled] = column + 1
        return widths

    def coded(self, column: int) -> tuple[list[str], np.ndarray]:
        """Return the texts of a column, with few repeats, and which of them each row has."""
        if column not in self._coded:
            self._coded[column] = self._code(column)
        return self._coded[column]

    def _code(self, column: int) -> tuple[list[str], np.ndarray]:
        texts = [row.cell(column) for row in self._listed_rows]
        which = np.full(len(self), len(texts))
        which[~self._in_block] = np.arange(len(texts))
        if block := self._block_with(column):
            distinct, codes = block.coded(column, self._block_lines)
            which[self._in_block] += codes
            return texts + list(map(cleaned, distinct)), which
        return texts + [""] * bool(len(self._block_lines)), which

    def other_texts(self, column: int) -> list[str]:
        """List the texts of a column's cells that are not known to be plain numbers."""
        if column not in self._other_texts:
            self._other_texts[column] = self[~self.is_plain(column)].coded(column)[0]
        return self._other_texts[column]

    def is_plain(self, column: int) -> np.ndarray:
        """Mask the cells that the block's parser knows to be plain numbers."""
        return self._from_block(Block.is_plain, column, False)

    def plain_floats(self, column: int) -> np.ndarray:
        """Return a column's plain numbers, with NaN for any other cell."""
        return self._from_block(Block.floats, column, np.nan)

    def plain_lengths(self, column: int) -> np.ndarray:
        return self._from_block(Block.lengths, column, 0) * self.is_plain(column)

    def is_plain_with(self, column: int, mark: str) -> np.ndarray:
        holds = self._from_block(partial(Block.holds, mark=mark), column, False)
        return holds & self.is_plain(column)

    def _block_with(self, column: int) -> Block | None:
        return self._block if self._block and column < self._block.width else None

    def _from_block(
        self, read: Callable[[Block, int], np.ndarray], column: int, elsewhere: Any
    ) -> np.ndarray:
        spread = np.full(len(self), elsewhere)
        if block := self._block_with(column):
            spread[self._in_block] = read(block, column)[self._block_lines]
        return spread

    def _all_lines(self) -> np.ndarray:
        block = self._block
        listed = np.array([row.number for row in self._listed], np.int64)
        return np.append(listed, block.first_line + np.arange(block.lines)) if block else listed

    @cached_property
    def _in_block(self) -> np.ndarray:
        return self._order >= len(self._listed)

    @cached_property
    def _block_lines(self) -> np.ndarray:
        return self._order[self._in_block] - len(self._listed)

    @cached_property
    def _listed_rows(self) -> list[Row]:
        return [self._listed[index] for index in self._order[~self._in_block].tolist()]
