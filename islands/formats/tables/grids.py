"""The two shapes of table in a sheet: a list with named columns, and a labelled matrix."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from islands.errors import InputError, quoted
from islands.formats.tables.sheets import Row, Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names
from islands.formats.text.notation import check_marks, looks_numeric, parse_number
from islands.problem.fixed_point import Fixed, from_decimals


class Column(NamedTuple):
    """A column of a list. `names` is None for a column of numbers."""

    titles: tuple[str, ...]
    names: Names | None = None


def list_rows(sheet: Sheet, columns: Sequence[Column]) -> list[Row]:
    """The data rows, with their cells in the order of `columns`.

    Columns are found by title, or else by position. The header is optional, so a first row that
    holds a known name or a number is data, and a mistake in it is reported.
    """
    rows = sheet.rows
    first_data = next((n for n, row in enumerate(rows) if _is_data(row, columns)), len(rows))
    above = [row for row in rows[:first_data] if len(row.cells) >= len(columns)]
    wanted = ", ".join(column.titles[0] for column in columns)
    order, width = list(range(len(columns))), len(columns)
    if above:
        header = next((row for row in above if _titled_order(row, columns)), above[0])
        if titled := _titled_order(header, columns):
            order, width = titled, len(header.cells)
        elif len(header.cells) > width:
            raise InputError(
                f"{sheet.at(header)}: cannot tell which columns are {wanted}; title them so"
            )
        # With no column of numbers, only a known title tells a header from a misspelt row.
        known = any(title in column.titles for title in _titles(header) for column in columns)
        has_numbers = any(column.names is None for column in columns)
        first_data = rows.index(header) + (known or has_numbers)
    elif rows and first_data == len(rows):
        raise InputError(f"{sheet.at(rows[0])}: expected the columns {wanted}")
    for row in rows[first_data:]:
        if len(row.cells) > width:
            raise InputError(
                f"{sheet.at(row)}: {quoted(row.cells[width])} is left over after {wanted}"
            )
    return [Row(row.number, [_cell(row, n) for n in order]) for row in rows[first_data:]]


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_data(row: Row, columns: Sequence[Column]) -> bool:
    if _titled_order(row, columns):
        return False
    if len(row.cells) < 2:
        return any(column.names is not None and row.cells[0] in column.names for column in columns)
    return any(
        looks_numeric(cell) if column.names is None else cell in column.names
        for cell, column in zip(row.cells, columns, strict=False)
    )


def _titles(row: Row) -> list[str]:
    return [re.sub(r"[(\[].*|[\W_]", "", cell.lower()) for cell in row.cells]


def _titled_order(row: Row, columns: Sequence[Column]) -> list[int] | None:
    titles = _titles(row)
    order: list[int] = []
    for column in columns:
        found = [n for n, title in enumerate(titles) if title in column.titles and n not in order]
        if not found:
            return None
        order.append(found[0])
    unclaimed = (title for n, title in enumerate(titles) if n not in order)
    return (
        None if any(title in column.titles for title in unclaimed for column in columns) else order
    )


def indexes(sheet: Sheet, rows: Sequence[Row], column: int, names: Names) -> list[int]:
    found = []
    for row in rows:
        try:
            found.append(names.index(row.cells[column]))
        except InputError as error:
            raise InputError(f"{sheet.at(row)}: {error}") from None
    return found


def refuse_repeats(sheet: Sheet, rows: Sequence[Row], keys: Sequence[object], what: str) -> None:
    first_row: dict[object, Row] = {}
    for row, key in zip(rows, keys, strict=True):
        if first_row.setdefault(key, row) is not row:
            raise InputError(
                f"{sheet.at(row)}: this {what} ({quoted(row.cells[0])}) is given twice, "
                f"first at {sheet.unit} {first_row[key].number}"
            )


def one_row_each(sheet: Sheet, rows: Sequence[Row], names: Names) -> list[Row]:
    """The rows in the order of `names`, each of which must start exactly one."""
    found = indexes(sheet, rows, 0, names)
    refuse_repeats(sheet, rows, found, names.kind)
    if missing := set(range(len(names))) - set(found):
        raise InputError(
            f"{sheet.place}: no row for the {names.kind} {quoted(names.labels[min(missing)])}"
        )
    return [row for _, row in sorted(zip(found, rows, strict=True))]


def numbers(sheet: Sheet, rows: Sequence[Row], titles: dict[int, str]) -> Fixed:
    """The numbers in the columns that `titles` names, row by row."""
    cells = [(row, column, _cell(row, column)) for row in rows for column in titles]
    marked = (
        (f"{sheet.unit} {row.number}", text) for row, _, text in cells if "." in text or "," in text
    )
    with blaming(sheet.place):
        check_marks(marked, point_is_usual=sheet.point_is_usual)
    values: list[int | Decimal] = []
    for row, column, text in cells:
        try:
            values.append(parse_number(text))
        except InputError as error:
            raise InputError(f"{sheet.at(row)}, column {quoted(titles[column])}: {error}") from None
    with blaming(sheet.place):
        return from_decimals(values).reshape(len(rows), len(titles))


def matrix_rows(sheet: Sheet) -> tuple[Row, list[Row]]:
    """The header, whose cells after the first name the columns, and the rows below it."""
    rows = sheet.rows
    widths = sorted(len(row.cells) for row in rows if len(row.cells) > 1)
    if not widths:
        raise InputError(
            f"{sheet.place}: expected a header of processors, then a row for each name"
        )
    # Titles are the narrower rows on top, before the first that holds numbers.
    first_data = next((n for n, row in enumerate(rows) if _holds_numbers(row)), 0)
    usual = widths[len(widths) // 2]
    start = next((n for n, row in enumerate(rows[:first_data]) if len(row.cells) >= usual), None)
    if start is None:
        start = first_data - 1 if first_data and len(rows[first_data - 1].cells) > 1 else first_data
    header, body = rows[start], rows[start + 1 :]
    if start == first_data and _holds_numbers(header) and not _is_corner(header.cells[0]):
        raise InputError(
            f"{sheet.at(header)}: this looks like costs, not a header; "
            "name the processors in a first row that starts with 'task' or 'processor'"
        )
    for row in body:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"{sheet.at(row)}: {quoted(row.cells[len(header.cells)])} is left over "
                f"after the {len(header.cells) - 1} columns that the header names"
            )
    return header, body


def _holds_numbers(row: Row) -> bool:
    return len(row.cells) > 1 and all(map(looks_numeric, row.cells[1:]))


def _is_corner(cell: str) -> bool:
    return re.fullmatch(r"((task|processor|from|to|name)s?\W*)*", cell.lower()) is not None
