"""Grids of text cells, from CSV files and workbooks, and back."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from islands.errors import InputError, quoted
from islands.formats.text.files import MAX_BYTES, read_bytes, read_text

MAX_WORKBOOK_CELLS = 20_000_000
_WORKBOOK_ROWS = 1_048_576
_DELIMITERS = "\t;,|"
# A spreadsheet would run a cell that starts like this; a leading apostrophe keeps it text.
_FORMULA_START = re.compile(r"'*[=+\-@#\t\r]")
# Only a bare # starts a comment: a quoted "#name" is data, and so is a failed formula's #N/A.
_COMMENT = re.compile(r"^[ \t]*#(?!N/[AV]|NV\b|[A-Z¡¿/0]+[!?]).*", re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")


class Row(NamedTuple):
    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """The rows that hold something, without comments, outer spaces or empty margins."""

    place: str
    unit: str  # what to call a row in a message
    rows: list[Row]
    point_is_usual: bool

    def at(self, row: Row) -> str:
        return f"{self.place}, {self.unit} {row.number}"


def read_csv(path: Path, encoding: str | None) -> Sheet:
    text = read_text(path, encoding)
    declared = re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE)
    text = _COMMENT.sub("", text[declared.end() :] if declared else text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _fit(text, each))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [
            Row(reader.line_num, [_unguarded(cell.strip()) for cell in cells]) for cells in reader
        ]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return Sheet(str(path), "line", _tidied(rows), delimiter != ";")


def _fit(text: str, delimiter: str) -> int:
    """How many of the first lines this delimiter splits into the same number of cells."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    widths = Counter(
        re.sub(r'"[^"]*"', "x", line).rstrip(f"{delimiter} ").count(delimiter) for line in lines
    )
    return max((count for width, count in widths.items() if width), default=0)


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def _tidied(rows: list[Row]) -> list[Row]:
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    tables = [row for row in rows if sum(map(bool, row.cells)) > 1]
    margin = min((next(n for n, cell in enumerate(row.cells) if cell) for row in tables), default=0)
    return (
        [Row(row.number, row.cells[margin:] or row.cells[-1:]) for row in rows] if margin else rows
    )


def read_workbook(path: Path) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    data = io.BytesIO(read_bytes(path))
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()) > MAX_BYTES:
            raise InputError(f"the workbook unpacks to more than {MAX_BYTES >> 20:,} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(data, read_only=True, data_only=True)
            return {
                sheet.title: Sheet(
                    f"{path}, sheet {quoted(sheet.title)}", "row", _sheet_rows(sheet), True
                )
                for sheet in book.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file can trip any part of the zip and XML readers
        raise InputError(
            f"not a readable .xlsx workbook ({type(error).__name__}: {error})"
        ) from None


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()
    rows, cells = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) + 1
        if cells > MAX_WORKBOOK_CELLS:
            raise InputError(f"sheet {quoted(sheet.title)} has over {MAX_WORKBOOK_CELLS:,} cells")
        texts = ["" if value is None else str(value).strip() for value in values]
        if not (texts and _COMMENT.match(texts[0]) and not any(texts[1:])):
            rows.append(Row(number, texts))
    return _tidied(rows)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Strings stay text in a spreadsheet; pass numbers as numbers."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_guarded, row) for row in rows)
    return buffer.getvalue()


def _guarded(cell: Any) -> Any:
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[Any]]]) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        if len(rows) > _WORKBOOK_ROWS:
            raise InputError(
                f"a sheet holds {_WORKBOOK_ROWS:,} rows, too few for {title}; write .json"
            )
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                if (
                    _CONTROL.search(value)
                    if isinstance(value, str)
                    else len(value.as_tuple().digits) > 15
                ):
                    raise InputError(
                        f"a workbook cannot hold {quoted(str(value))} exactly; write .json"
                    )
                cell = sheet.cell(number, column, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # never a formula
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
