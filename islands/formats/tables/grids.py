"""Finding the table in a sheet: a list with titled columns, or a matrix with names on two sides."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.columns import InputTable, Title, is_amount
from islands.formats.tables.rows import Row
from islands.formats.tables.sheets import TOTAL, Sheet
from islands.formats.text.names import Names
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import key_of
from islands.problem.doubts import doubt, is_ignored
from islands.problem.numbers.quantities import quantity

TASK = ("task", "service", "job", "taskname", "servicename", "name", "app", "pod", "workload")
PROCESSOR = ("processor", "machine", "host", "node", "server", "hostname", "nodename", "name")
TOP_ROWS = 30


class Column(NamedTuple):
    """A column of a list. `names` is None for numbers, and empty if the column defines them."""

    titles: tuple[str, ...]
    names: Names | None = None
    is_optional: bool = False  # only the last may be

    def is_titled(self, cell: str) -> bool:
        return key_of(cell) in self.titles or key_of(cell).removesuffix("s") in self.titles


def find_list(
    sheet: Sheet, columns: Sequence[Column], *, more: bool = False, optional: Title | None = None
) -> tuple[InputTable, list[int]]:
    """Return the table, and where in it each of the columns is: by title, or else by what it holds.

    The header is optional, so a first row that holds a known name or a number is data, and a
    mistake in it is reported. With `more`, the caller sees to any other columns, and else to one
    that has the `optional` title.
    """
    table = _list_table(sheet, columns, more)
    order = _titled_columns(table.header, columns)
    extra = table.titled([key_of(optional.text)]) if optional else None
    free = [n for n in _free_columns(table, columns, order, more) if n != extra]
    # A last column of numbers may be missing if the user has left it out.
    may_lack_last = columns[-1].is_optional or (table.ignored and columns[-1].names is None)
    if may_lack_last and order[-1] is None and len(free) < order.count(None):
        columns = columns[:-1]
        order = order[:-1]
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
            position = min(free, key=lambda n: table.holds_names(n) == (column.names is None))
            free.remove(position)
        found.append(position)
    _refuse_leftovers(table, table.width if table.header or more else len(columns), wanted)
    named = [n for n, column in zip(found, columns, strict=True) if column.names is not None]
    others = range(table.width) if more else found
    amounts = [n for n in others if n not in named and not table.is_extra(n)]
    table = table.without_totals(named, amounts, columns[0].names)
    table.refuse_mixed_units()
    if not more:
        used = found if extra is None else [*found, extra]
        table.refuse_unused(used, absent=[optional] if optional and extra is None else [])
    return table, found


def _free_columns(
    table: InputTable, columns: Sequence[Column], order: list[int | None], more: bool
) -> list[int]:
    """List the columns that could be those for which `order` has found no title."""
    width = max(table.width, len(columns)) if table.header or more else len(columns)
    if table.header and (table.ignored or columns[-1].is_optional):
        width = table.width
    free = [n for n in range(width) if n not in order]
    missing = [column for column, n in zip(columns, order, strict=True) if n is None]
    if not table.header or not missing:
        return free
    lacks_names = any(column.names is not None for column in missing)
    if table.width > len(columns) or table.ignored:
        plain = [n for n in free if not table.is_extra(n)]
        if more and lacks_names and not any(map(table.holds_names, plain)):
            return [n for n in free if n in plain or table.is_index(n)]
        free = [n for n in plain if lacks_names or not table.has_words(n) or table.has_numbers(n)]
    return [n for n in free if lacks_names or len(missing) == len(columns) or not table.is_index(n)]


def find_matrix(sheet: Sheet, names: Column) -> tuple[InputTable, int, list[int]]:
    """Return the table, the column that names its rows, and the columns of numbers."""
    sheet = with_hash_names(sheet, names.names, names.is_titled)
    table = _below(sheet, _matrix_header(sheet, names), names.names)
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
        and (
            table.title(n) in (names.names or ())
            or not (table.is_extra(n) or n in worded or TOTAL.fullmatch(table.title(n)))
        )
    ]
    table = table.without_totals([named], amounts, names.names)
    table.refuse_mixed_units(amounts)
    table.refuse_unused([named, *amounts])
    return table, named, amounts


def with_hash_names(sheet: Sheet, known: Names | None, is_title: Callable[[str], bool]) -> Sheet:
    """A line that starts with # is a row if its name is known. Where the table defines the names,
    one of a row's shape is a row if its name is like #2, and unclear if it is like #web."""
    if sheet.fault:
        raise InputError(sheet.fault)
    widths = sheet.rows.widths[sheet.rows.widths > 1]
    rows = []
    narrowest = widths.min() if widths.size else 2
    top = list(sheet.rows[:TOP_ROWS])
    has_header = any(is_title(cell) for row in top for cell in row.cells)
    for row in sheet.comments:
        first, *rest = row.cells
        is_shaped = len(row.cells) >= narrowest and any(map(is_amount, rest))
        may_be_new = not known and is_shaped and bool(re.match(r"#+[^#\s]", first))
        is_numbered = first[1:2].isdigit() and not any(each.cells[0][:1].isdigit() for each in top)
        if first in (known or ()) or (may_be_new and is_numbered):
            rows.append(row)
        elif rest and not has_header and any(map(is_title, row.cells)):
            rows.append(Row(row.number, [first.lstrip("# "), *rest]))
            has_header = True
        elif may_be_new:
            doubt(
                f"{sheet.at(row)}: {quoted(first)} could start a row or a comment; put a name in "
                "double quotes, or a space after a comment's #"
            )
    if not sheet.rows and not rows:
        raise InputError(f"{sheet.place}: is empty; a table needs at least its header")
    return sheet._replace(rows=sheet.rows.including(rows), comments=())


def _is_value(cell: str, known: Names | None) -> bool:
    return looks_numeric(cell) or cell in (known or ())


def _list_table(sheet: Sheet, columns: Sequence[Column], more: bool) -> InputTable:
    def is_title(cell: str) -> bool:
        return any(column.is_titled(cell) for column in columns)

    def is_data(row: Row) -> bool:
        cells = row.cells if len(row.cells) > 1 else [c for c in row.cells if not looks_numeric(c)]
        has_quantity = more and any(quantity(cell) is not None for cell in row.cells[1:])
        return has_quantity or any(
            _is_value(cell, column.names) for cell in cells for column in columns
        )

    def below(header: Row) -> InputTable:
        # Only an instance's tables, and plans, have columns to ignore.
        return _below(sheet, header, columns[0].names, may_ignore=bool(sheet.name) or not more)

    sheet = with_hash_names(sheet, columns[0].names, is_title)
    rows = sheet.rows
    narrowest = max(len(columns) - columns[-1].is_optional, 2)
    top = [row for row in rows[:TOP_ROWS] if len(row.cells) >= narrowest]
    for row in top:
        if _is_header(row, columns, is_first=row == top[0]):
            return below(row)
    first_data = next((row for row in rows if is_data(row)), None)
    above = [row for row in top if first_data is None or row < first_data]
    for row in above:
        if any(map(is_title, row.cells)):
            return below(row)
    # With no column of numbers, only a known title tells a header from a misspelt row.
    if above and (more or any(column.names is None for column in columns)):
        return below(max(above, key=lambda row: len(row.cells)))
    if not above and not first_data:
        wanted = ", ".join(column.titles[0] for column in columns)
        raise InputError(f"{sheet.at(rows[0])}: expected the columns {wanted}")
    return InputTable(sheet, None, rows[rows.index(above[0] if above else first_data or rows[0]) :])


def _is_header(row: Row, columns: Sequence[Column], is_first: bool) -> bool:
    """Titles may be names too, or numbers. Then only our own titles make a header."""
    order = _titled_columns(row, columns)
    titles = [(row.cells[n], c) for n, c in zip(order, columns, strict=True) if n is not None]
    if len(titles) < len(columns) - columns[-1].is_optional:
        return False
    has_numbers = any(looks_numeric(cell) or quantity(cell) for cell in row.cells)
    if all(cell == column.titles[0] for cell, column in titles):
        return is_first or not has_numbers
    return not has_numbers and not all(cell in (column.names or ()) for cell, column in titles)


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
    wide = [row for row in rows[:TOP_ROWS] if len(row.cells) >= usual]
    numeric = next((row for row in wide or rows if any(map(looks_numeric, row.cells[1:]))), None)
    above = [row for row in rows[:TOP_ROWS] if numeric is None or row < numeric]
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


def _below(sheet: Sheet, header: Row, known: Names | None, may_ignore: bool = True) -> InputTable:
    """Rows above the header are titles, and a row of words just below it may give units."""
    start = sheet.rows.index(header)
    width = sheet.rows.widths[start : start + 2].min()
    for row in sheet.rows[:start]:
        has_data = any(cell in known if known else looks_numeric(cell) for cell in row.cells)
        if len(row.cells) >= max(width, 2) and has_data:
            doubt(
                f"{sheet.at(row)}: stands above the header; if it is data, move it below, and if "
                "it is a title, delete it"
            )
    table = InputTable(sheet, header, sheet.rows[start + 1 :])
    if may_ignore:
        table = without_ignored_columns(table)
    rows = table.rows
    if len(rows) > 1 and _gives_units(rows[0], rows[1]):
        return replace(table, rows=rows[1:], units=rows[0])
    return table


def without_ignored_columns(table: InputTable) -> InputTable:
    """Return a table as it would be if it lacked the columns that the user has left out."""
    sheet = table.sheet
    header = table.header
    dropped = [n for n in range(table.width) if _is_ignored_title(sheet, table.title(n))]
    if header is None or not dropped:
        return table
    rows = sheet.rows.without({*dropped})
    return InputTable(
        sheet._replace(rows=rows),
        header.without(dropped),
        rows[rows.lines > header.number],
        ignored=tuple(map(table.title, dropped)),
    )


def _is_ignored_title(sheet: Sheet, title: str) -> bool:
    what = f"the column {quoted(title)} of {sheet.name or Path(sheet.place).name}"
    return bool(title) and any([is_ignored(title, what), is_ignored(f"{sheet.name}.{title}", what)])


def _gives_units(row: Row, next_row: Row) -> bool:
    if any(map(is_amount, row.cells)) or not any(map(is_amount, next_row.cells)):
        return False
    names = [row.cell(n) for n, cell in enumerate(next_row.cells) if not is_amount(cell)]
    return all(key_of(name) in ("", "unit", "units") for name in names or row.cells[:1])


def _refuse_leftovers(table: InputTable, width: int, wanted: str) -> None:
    for column in range(width, table.rows.widths.max(initial=0)):
        for row, text in enumerate(table.texts(column)):
            if text:
                raise InputError(f"{table.at(row)}: {quoted(text)} is left over after {wanted}")
