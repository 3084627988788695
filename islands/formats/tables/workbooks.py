"""Sheets from .xlsx workbooks, and back."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from islands.errors import InputError, quoted
from islands.formats.tables.rows import Row
from islands.formats.tables.sheets import TOTAL, Sheet, is_comment, tidied
from islands.formats.text.files import MAX_BYTES, read_bytes
from islands.formats.text.notation import looks_numeric
from islands.formats.text.numerals import Numeral

MAX_WORKBOOK_CELLS = 20_000_000
_WORKBOOK_ROWS = 1_048_576
_LONGEST_CELL = 32_767
# What XML cannot hold, and what spreadsheets take for an escaped character.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_x[0-9A-Fa-f]{4}_|x005F_")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

Grid = list[list[str]]


def read_workbook(path: Path) -> dict[str, Sheet]:
    data = io.BytesIO(read_bytes(path))
    try:
        archive = zipfile.ZipFile(data)
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise InputError(f"the workbook unpacks to more than {MAX_BYTES >> 20:,} MiB")
        with warnings.catch_warnings(action="ignore"):
            return dict(_sheets(path, data, archive))
    except InputError:
        raise
    except Exception as error:  # a damaged file can trip any part of the zip and XML readers
        raise InputError(
            f"not a readable .xlsx workbook ({type(error).__name__}: {error})"
        ) from None


def _sheets(path: Path, data: io.BytesIO, archive: zipfile.ZipFile) -> Iterator[tuple[str, Sheet]]:
    from openpyxl import load_workbook

    # Libraries that write formulas leave 0 as their value, and ask for recalculation.
    parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    stale = any(_RECALCULATE.search(archive.read(name)) for name in parts)
    for values in load_workbook(data, read_only=True, data_only=True).worksheets:
        place = f"{path}, sheet {quoted(values.title)}"
        xml = archive.read(values._worksheet_path)
        grid = _grid(values)
        fault = None
        if _FORMULA.search(xml):
            formulas = load_workbook(data, read_only=True)[values.title]
            fault = next(_unsaved_formulas(place, formulas, values, grid, stale), None)
        for reference in _MERGED.findall(xml):
            _spread_merged(grid, reference.decode())
        rows = [Row(number, cells) for number, cells in enumerate(grid, 1)]
        kept = [row for row in rows if any(row.cells[1:]) or not is_comment("".join(row.cells))]
        yield values.title, Sheet(place, "row", tidied(kept), point_is_usual=True, fault=fault)


def _grid(sheet: Any) -> Grid:
    sheet.reset_dimensions()
    grid = []
    cells = 0
    for values in sheet.iter_rows(values_only=True):
        cells += len(values) + 1
        if cells > MAX_WORKBOOK_CELLS:
            raise InputError(f"sheet {quoted(sheet.title)} has over {MAX_WORKBOOK_CELLS:,} cells")
        grid.append(["" if value is None else str(value).strip() for value in values])
    return grid


def _unsaved_formulas(
    place: str, formulas: Any, values: Any, grid: Grid, stale: bool
) -> Iterator[str]:
    """Find formulas with no saved value, except those of totals, which are not data."""
    formulas.reset_dimensions()
    total_columns: set[int] = set()
    for cells, saved, texts in zip(formulas.iter_rows(), values.iter_rows(), grid, strict=False):
        totals = {column for column, text in enumerate(texts) if TOTAL.fullmatch(text)}
        if totals and not any(texts[: min(totals)]):
            continue
        total_columns |= totals
        for column, (cell, value) in enumerate(zip(cells, saved, strict=False)):
            missing = value.value is None and value.data_type not in ("s", "str")
            unsaved = missing or (stale and not value.value)
            if cell.data_type == "f" and unsaved and column not in total_columns:
                yield (
                    f"{place}, cell {cell.coordinate}: its formula has no saved value; open the "
                    "workbook in a spreadsheet program, recalculate and save it, or write values"
                )


def _spread_merged(grid: Grid, reference: str) -> None:
    """A merged value holds for each of its rows. Only a number holds for each column: text that
    spans columns is a heading."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    value = "".join(grid[top - 1][left - 1 : left]) if top <= len(grid) else ""
    width = right - left + 1 if looks_numeric(value) else 1
    if width * min(bottom, len(grid)) > MAX_WORKBOOK_CELLS:
        raise InputError(f"the merged cells {reference} are too many")
    if not value:
        return
    for cells in grid[top - 1 : bottom]:
        if any(cells):
            cells += [""] * (left - 1 + width - len(cells))
            cells[left - 1 : left - 1 + width] = [value] * width


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[str]]]) -> bytes:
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
            for column, text in enumerate(row, 1):
                value = _cell_value(text)
                if isinstance(value, str) and not _fits_a_cell(value):
                    raise InputError(
                        f"a workbook cannot hold {quoted(str(value))} exactly; write .json"
                    )
                cell = sheet.cell(number, column, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # never a formula
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _cell_value(text: str) -> str | Decimal:
    if not isinstance(text, Numeral) or text == "inf":
        return str(text)
    number = Decimal(text)
    # A cell's number has fifteen digits; its text has all.
    return str(number) if len(number.as_tuple().digits) > 15 else number


def _fits_a_cell(text: str) -> bool:
    return len(text) <= _LONGEST_CELL and not _UNWRITABLE.search(text)
