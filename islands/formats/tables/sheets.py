"""Grids of text cells, from CSV files and back."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError
from islands.formats.tables.block import FORMULA_START, cleaned, regular_block
from islands.formats.tables.cells import Cells, stacked
from islands.formats.tables.rows import Row, Rows, as_cells, trimmed
from islands.formats.text.files import decoded_text, with_unix_line_ends
from islands.formats.text.numerals import Numeral

TOTAL = re.compile(r"(grand |sub-?)?totals?:?( *[(\[].*)?", re.IGNORECASE)
# The number of a frame's titles, since its rows count from 0.
FRAME_HEADER = -1
_DELIMITERS = "\t;,|"
# Only a bare # starts a comment: a quoted "#name" is data, and so is a failed formula's #N/A.
# Markdown's fence around a pasted table is one too.
_COMMENT = re.compile(r"^[ \t]*(#(?!N/[AV]|NV\b|[A-Z¡¿/0]+[!?])|```).*", re.MULTILINE)
_NEEDS_QUOTES = re.compile(r'[",;|\x00-\x1f]')


class Sheet(NamedTuple):
    """The rows that hold something, without outer spaces or empty margins."""

    place: str
    unit: str  # what to call a row in a message
    rows: Rows
    point_is_usual: bool
    comments: Sequence[Row] = ()  # some may turn out to be rows whose name starts with #
    fault: str | None = None  # why it cannot be used, if anything is to use it
    name: str = ""  # of the table, if it is one of an instance's
    words_elsewhere: Collection[str] = ()  # folded: what else --ignore could take a title for
    headings: Collection[str] = ()  # folded: what may title a processor's column in any table

    def at(self, row: Row) -> str:
        return self.at_number(row.number)

    def at_number(self, number: int) -> str:
        return self.place if number == FRAME_HEADER else f"{self.place}, {self.unit} {number}"


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def read_csv(path: Path, encoding: str | None) -> Sheet:
    return sheet_of(decoded_text(path, encoding), str(path))


def sheet_of(text: str, place: str) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[^\r\n]*', text, re.IGNORECASE):
        text = text[declared.end() :]
    unix = with_unix_line_ends(text)
    sample = _COMMENT.sub("", unix[:200_000])
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(sample, each))
    head, block, tail = regular_block(unix, delimiter)
    comments: list[Row] = []
    if block is None:
        # Only without a block may a cell hold line ends, and it keeps its own.
        rows = tidied(_split_rows(text, delimiter, 0, comments))
    else:
        # A block's lines begin at the edge, so there is no margin to drop.
        middle = Cells(block, head.count("\n") + 1 + np.arange(len(block[0])))
        above = _filled(_split_rows(head, delimiter, 0, comments))
        below = _filled(_split_rows(tail, delimiter, int(middle.lines[-1]), comments))
        rows = Rows(stacked([as_cells(above), middle, as_cells(below)]))
    return Sheet(place, "line", rows, point_is_usual=delimiter != ";", comments=comments)


def _split_rows(text: str, delimiter: str, lines_before: int, comments: list[Row]) -> list[Row]:
    """Split text into rows. The comments between them are added to `comments`."""
    rows: list[Row] = []
    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)

    def lines() -> Iterator[str]:
        for number, line in enumerate(io.StringIO(text, newline=""), lines_before + 1):
            is_in_a_cell = number - 1 > (rows[-1].number if rows else lines_before)
            if is_in_a_cell or not is_comment(line):
                yield line
            else:
                comments.append(trimmed(Row(number, list(map(cleaned, next(split([line])))))))
                yield "\n"

    reader = split(lines())
    try:
        for cells in reader:
            rows.append(Row(lines_before + reader.line_num, list(map(cleaned, cells))))
    except csv.Error as error:
        raise InputError(f"line {lines_before + reader.line_num}: {error}") from None
    return rows


def _fit(text: str, delimiter: str) -> int:
    """Return how many of the first lines this delimiter splits into the same number of cells."""
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    widths = Counter(
        re.sub(r'"[^"]*"', "x", line).rstrip(f"{delimiter} ").count(delimiter) for line in lines
    )
    return max((count for width, count in widths.items() if width), default=0)


def _filled(rows: list[Row]) -> list[Row]:
    return [row for row in map(trimmed, rows) if row.cells]


def tidied(rows: list[Row]) -> Rows:
    """Drop empty rows, and an empty margin on the left."""
    rows = _filled(rows)
    tables = [row for row in rows if sum(map(bool, row.cells)) > 1]
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in tables), default=0)
    if margin:
        rows = [Row(row.number, row.cells[margin:] or row.cells[-1:]) for row in rows]
    return Rows(rows)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Strings stay text in a spreadsheet; pass numbers as numbers. Text that is not ASCII gets a
    byte-order mark, by which spreadsheets and our readers know it for UTF-8."""
    of_name = cache(_written)

    def line(row: Sequence[Any]) -> str:
        cells: list[str] = []
        for cell in row:
            if type(cell) is Numeral:
                cells.append(cell)
            else:
                cells.append(of_name(cell) if type(cell) is str else _written(cell))
        return ",".join(cells)

    text = "\n".join([*map(line, rows), ""])
    return text if text.isascii() else f"\ufeff{text}"


def _written(cell: Any) -> str:
    text = "" if cell is None else str(cell)
    if isinstance(cell, str) and FORMULA_START.match(cell):
        text = f"'{text}"
    # Python's `csv` would leave a carriage return bare, and the other delimiters that we read.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
