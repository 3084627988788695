"""Grids of text cells, from CSV files and back."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from islands.errors import InputError, warn_and_repeat
from islands.formats.tables.block import Block, regular_block
from islands.formats.tables.rows import FORMULA_START, Row, Rows, cleaned, trimmed
from islands.formats.text.files import read_text

TOTAL = re.compile(r"(grand |sub-?)?totals?:?( *[(\[].*)?", re.IGNORECASE)
_DELIMITERS = "\t;,|"
# Only a bare # starts a comment: a quoted "#name" is data, and so is a failed formula's #N/A.
_COMMENT = re.compile(r"^[ \t]*#(?!N/[AV]|NV\b|[A-Z¡¿/0]+[!?]).*", re.MULTILINE)


class Sheet(NamedTuple):
    """The rows that hold something, without outer spaces or empty margins."""

    place: str
    unit: str  # what to call a row in a message
    rows: Rows
    point_is_usual: bool
    comments: Sequence[Row] = ()  # some may turn out to be rows whose name starts with #
    fault: str | None = None  # why it cannot be used, if anything is to use it

    def at(self, row: Row) -> str:
        return f"{self.place}, {self.unit} {row.number}"

    def ignore(self, row: Row, why: str) -> None:
        caveat = f"{self.unit} {row.number} of {Path(self.place).name} was ignored"
        warn_and_repeat(f"{self.at(row)}: was ignored{why}", caveat)


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def read_csv(path: Path, encoding: str | None) -> Sheet:
    return sheet_of(read_text(path, encoding), str(path))


def sheet_of(text: str, place: str) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        text = text[declared.end() :]
    sample = _COMMENT.sub("", text[:200_000])
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(sample, each))
    head, block, tail = regular_block(text, delimiter)
    parts = [(head, 0), *([(tail, block.first_line + block.lines - 1)] if block else [])]
    rows = [
        row for part, skip in parts for row in _split_rows(_COMMENT.sub("", part), delimiter, skip)
    ]
    comments = [
        row
        for part, skip in parts
        for number, line in enumerate(part.split("\n") if "#" in part else (), skip)
        if is_comment(line)
        for row in tidied(_split_rows(line, delimiter, number))
    ]
    return Sheet(place, "line", tidied(rows, block), delimiter != ";", comments)


def _split_rows(text: str, delimiter: str, lines_before: int) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [Row(lines_before + reader.line_num, list(map(cleaned, cells))) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {lines_before + reader.line_num}: {error}") from None


def _fit(text: str, delimiter: str) -> int:
    """Return how many of the first lines this delimiter splits into the same number of cells."""
    lines = [line for line in text.split("\n")[:200] if line.strip()]
    widths = Counter(
        re.sub(r'"[^"]*"', "x", line).rstrip(f"{delimiter} ").count(delimiter) for line in lines
    )
    return max((count for width, count in widths.items() if width), default=0)


def tidied(rows: list[Row], block: Block | None = None) -> Rows:
    """Drop empty rows, and an empty margin on the left."""
    rows = [row for row in map(trimmed, rows) if row.cells]
    tables = [row for row in rows if sum(map(bool, row.cells)) > 1]
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in tables), default=0)
    # A block's lines begin at the edge.
    if margin and not block:
        rows = [Row(row.number, row.cells[margin:] or row.cells[-1:]) for row in rows]
    return Rows(rows, block)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Strings stay text in a spreadsheet; pass numbers as numbers."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_guarded, row) for row in rows)
    return buffer.getvalue()


def _guarded(cell: Any) -> Any:
    if isinstance(cell, Decimal):
        return f"{cell:f}" if abs(cell.adjusted()) <= 20 else str(cell)
    return f"'{cell}" if isinstance(cell, str) and FORMULA_START.match(cell) else cell
