"""Finding the table in a sheet: a list with titled columns, or a matrix with names on two sides."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted, warn_and_repeat
from islands.formats.tables.columns import Table, Title
from islands.formats.tables.rows import Row
from islands.formats.tables.sheets import Sheet
from islands.formats.text.names import Names
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import key_of
from islands.problem.numbers.quantities import quantity

TASK = ("task", "service", "job", "taskname", "servicename", "name", "app", "pod", "workload")
PROCESSOR = ("processor", "machine", "host", "node", "server", "hostname", "nodename", "name")
_TOP_ROWS = 30


class Column(NamedTuple):
    """A column of a list. `names` is None for numbers, and empty if the column defines them."""

    titles: tuple[str, ...]
    names: Names | None = None

    def is_titled(self, cell: str) -> bool:
        return key_of(cell) in self.titles or key_of(cell).removesuffix("s") in self.titles


def find_list(
    sheet: Sheet, columns: Sequence[Column], *, more: bool = False, optional: Title | None = None
) -> tuple[Table, list[int]]:
    """Return the table, and where in it each of the columns is: by title, or else by what it holds.

    The header is optional, so a first row that holds a known name or a number is data, and a
    mistake in it is reported. With `more`, the caller sees to any other columns, and else to one
    that has the `optional` title.
    """
    table = _list_table(sheet, columns, more)
    order = _titled_columns(table.header, columns)
    extra = table.titled([key_of(optional.text)]) if optional else None
    free = [
        n
        for n in range(max(table.width, len(columns)) if table.header or more else len(columns))
        if n not in order
        and n != extra
        and not (table.header and table.width > len(columns) and _is_extra(table, n))
    ]
    wanted = ", ".join(column.titles[0] for column in columns)
    if table.header and not more and len(free) > order.count(None) > 0:
        raise InputError(
            f"{sheet.at(table.header)}: cannot tell which columns are {wanted}; title them so"
        )
    found = []
    for column, position in zip(columns, order, strict=True):
        if position is None:
            if not free:
                raise InputError(f"{sheet.place}: expected the columns {wanted}")
            position = min(free, key=lambda n: table.has_words(n) == (column.names is None))
            free.remove(position)
        found.append(position)
    _refuse_leftovers(table, table.width if table.header or more else len(columns), wanted)
    named = [n for n, column in zip(found, columns, strict=True) if column.names is not None]
    others = range(table.width) if more else found
    amounts = [
        n for n in others if n not in named and table.has_numbers(n) and not table.is_index(n)
    ]
    if not more:
        used = found if extra is None else [*found, extra]
        table.ignore_all_but(used, unused=[optional] if optional and extra is None else [])
    return table.without_totals(named, amounts, columns[0].names), found


def find_matrix(sheet: Sheet, names: Column) -> tuple[Table, int, list[int]]:
    """Return the table, the column that names its rows, and the columns of numbers."""
    sheet = with_hash_names(sheet, names.names, names.is_titled)
    table = _below(sheet, _matrix_header(sheet, names))
    _refuse_leftovers(table, table.width, "the columns that the header names")
    everything = range(table.width)
    titled = sorted(
        (n for n in everything if names.is_titled(table.title(n))),
        key=lambda n: (not table.has_words(n), key_of(table.title(n)) == "name"),
    )
    worded = [
        n
        for n in everything
        if table.has_words(n) and not table.has_numbers(n) and not table.is_remark(n)
    ]
    if titled and (table.has_words(titled[0]) or not table.has_words(0)):
        named = titled[0]
    else:
        named = worded[0] if worded and not table.has_words(0) else 0
    amounts = [
        n
        for n in everything
        if n != named
        and (table.title(n) in (names.names or ()) or not (_is_extra(table, n) or n in worded))
    ]
    return table.without_totals([named], amounts, names.names), named, amounts


def with_hash_names(sheet: Sheet, known: Names | None, is_title: Callable[[str], bool]) -> Sheet:
    """A line that starts with # is a row if it has a row's shape and its name is known or, where
    the table defines the names, if no space follows the #. Other such rows get a warning."""
    if sheet.fault:
        raise InputError(sheet.fault)
    widths = sheet.rows.widths[sheet.rows.widths > 1]
    rows, narrowest = [], widths.min() if widths.size else 2
    has_header = any(is_title(cell) for row in sheet.rows[:_TOP_ROWS] for cell in row.cells)
    for row in sheet.comments:
        first, *rest = row.cells
        shaped = len(row.cells) >= narrowest and any(_is_value(cell, known) for cell in rest)
        if first in known if known else shaped and not first[1:2].isspace():
            rows.append(row)
        elif rest and not has_header and any(map(is_title, row.cells)):
            rows.append(Row(row.number, [first.lstrip("# "), *rest]))
            has_header = True
        elif shaped:
            warn_and_repeat(
                f"{sheet.at(row)}: was skipped as a comment; "
                f"if {quoted(first)} is a name, quote it",
                f"the row of {quoted(first)} was ignored",
            )
    if not sheet.rows and not rows:
        raise InputError(f"{sheet.place}: is empty; a table needs at least its header")
    return sheet._replace(rows=sheet.rows.including(rows), comments=())


def _is_value(cell: str, known: Names | None) -> bool:
    return looks_numeric(cell) or cell in (known or ())


def _is_extra(table: Table, column: int) -> bool:
    return table.is_index(column) or table.is_remark(column)


def _list_table(sheet: Sheet, columns: Sequence[Column], more: bool) -> Table:
    def is_title(cell: str) -> bool:
        return any(column.is_titled(cell) for column in columns)

    def is_data(row: Row) -> bool:
        cells = row.cells if len(row.cells) > 1 else [c for c in row.cells if not looks_numeric(c)]
        has_quantity = more and any(quantity(cell) is not None for cell in row.cells[1:])
        return has_quantity or any(
            _is_value(cell, column.names) for cell in cells for column in columns
        )

    sheet = with_hash_names(sheet, columns[0].names, is_title)
    rows, narrowest = sheet.rows, max(len(columns), 2)
    top = [row for row in rows[:_TOP_ROWS] if len(row.cells) >= narrowest]
    for row in top:
        if None not in _titled_columns(row, columns) and not (more and is_data(row)):
            return _below(sheet, row)
    first_data = next((row for row in rows if is_data(row)), None)
    above = [row for row in top if first_data is None or row < first_data]
    for row in above:
        if any(map(is_title, row.cells)):
            return _below(sheet, row)
    # With no column of numbers, only a known title tells a header from a misspelt row.
    if above and (more or any(column.names is None for column in columns)):
        return _below(sheet, max(above, key=lambda row: len(row.cells)))
    if not above and not first_data:
        wanted = ", ".join(column.titles[0] for column in columns)
        raise InputError(f"{sheet.at(rows[0])}: expected the columns {wanted}")
    return Table(sheet, None, rows[rows.index(above[0] if above else first_data or rows[0]) :])


def _titled_columns(header: Row | None, columns: Sequence[Column]) -> list[int | None]:
    order: list[int | None] = []
    cells = header.cells if header else []
    for column in columns:
        found = [n for n, cell in enumerate(cells) if column.is_titled(cell) and n not in order]
        order.append(
            min(found, key=lambda n: column.titles[0] not in key_of(cells[n]), default=None)
        )
    return order


def _matrix_header(sheet: Sheet, names: Column) -> Row:
    rows = sheet.rows[sheet.rows.widths > 1]
    if not rows:
        raise InputError(
            f"{sheet.place}: expected a header of processors, then a row for each name"
        )
    usual = np.sort(rows.widths)[(len(rows) - 1) // 2]
    wide = [row for row in rows[:_TOP_ROWS] if len(row.cells) >= usual]
    numeric = next((row for row in wide or rows if any(map(looks_numeric, row.cells[1:]))), None)
    above = [row for row in rows[:_TOP_ROWS] if numeric is None or row < numeric]
    for row in [*(row for row in above if row in wide), *filter(None, [numeric])]:
        if any(map(names.is_titled, row.cells)) and (
            row != numeric or not any(each in wide for each in above)
        ):
            return row
    if header := next((row for row in above if row in wide), None):
        return header
    if numeric and re.fullmatch(r"((task|processor|from|to|name)s?\W*)*", numeric.cells[0].lower()):
        return numeric
    if above:
        return above[-1]
    raise InputError(
        f"{sheet.at(rows[0])}: this looks like costs, not a header; "
        "name the processors in a first row that starts with 'task' or 'processor'"
    )


def _below(sheet: Sheet, header: Row) -> Table:
    """Rows above the header are titles, and a row of words just below it may give units."""
    start = sheet.rows.index(header)
    for row in sheet.rows[:start]:
        if len(row.cells) >= len(header.cells) and any(map(looks_numeric, row.cells)):
            sheet.ignore(row, ", as it stands above the header")
    rows = sheet.rows[start + 1 :]
    if len(rows) > 1 and _gives_units(rows[0], rows[1]):
        return Table(sheet, header, rows[1:], rows[0])
    return Table(sheet, header, rows)


def _gives_units(row: Row, next_row: Row) -> bool:
    if any(map(looks_numeric, row.cells)) or not any(map(looks_numeric, next_row.cells)):
        return False
    names = [row.cell(n) for n, cell in enumerate(next_row.cells) if not looks_numeric(cell)]
    return all(key_of(name) in ("", "unit", "units") for name in names or row.cells[:1])


def _refuse_leftovers(table: Table, width: int, wanted: str) -> None:
    for column in range(width, table.rows.widths.max(initial=0)):
        for row, text in enumerate(table.texts(column)):
            if text:
                raise InputError(f"{table.at(row)}: {quoted(text)} is left over after {wanted}")
