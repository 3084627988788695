"""A user's own topology, typed or in a file: pairs of islands counted from 1."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from islands.errors import InputError, quoted
from islands.formats.tables.grids import Column, find_list
from islands.formats.tables.rows import Row, Rows
from islands.formats.tables.sheets import Sheet, read_csv
from islands.formats.text.files import blaming

_COLUMNS = Column(("source", "from")), Column(("target", "to"))
_ARROW = re.compile(r"([0-9]+) *(?:->|[-:> ]) *([0-9]+)")
_ISLAND = re.compile(r"0*([1-9][0-9]{0,8})(?:[.,]0*)?")


def read_topology(text: str) -> str | list[tuple[int, int]]:
    """Read edges and count them from 0, or return the text itself if it names a topology."""
    if os.path.isfile(text) and not text.isalpha():
        with blaming(text):
            sheet = read_csv(Path(text), None)
    elif text[:1].isdigit() and not Path(text).suffix[1:].isalpha():
        pairs = [Row(n, [pair]) for n, pair in enumerate(re.split("[,;]", text.strip(",; ")), 1)]
        sheet = Sheet("--topology", "pair", Rows(pairs), True)
    else:
        return text
    split = sheet._replace(rows=Rows(list(_arrows_split(sheet))), comments=())
    table, columns = find_list(split, _COLUMNS) if split.rows else (None, [])
    if not table:
        raise InputError(f"{sheet.place}: holds no edge; for no migration, use --topology none")
    ends = ([_island(table.at(n), text) for n, text in enumerate(table.texts(c))] for c in columns)
    return list(zip(*ends, strict=True))


def _arrows_split(sheet: Sheet) -> Iterator[Row]:
    """Give each pair that is written as 1-2 a row of two cells."""
    for row in sheet.rows:
        line = ",".join(row.cells)
        if not _ARROW.sub("", line).strip(", "):
            yield from (Row(row.number, list(pair)) for pair in _ARROW.findall(line))
        elif len(row.cells) == 1 and line[0].isdigit():
            raise InputError(f"{sheet.at(row)}: {quoted(line)} is not a pair such as 1-2")
        else:
            yield row


def _island(place: str, text: str) -> int:
    if number := _ISLAND.fullmatch(text):
        return int(number[1]) - 1
    raise InputError(
        f"{place}: {quoted(text)} is not an island; they are counted from 1 here, as in 1-2,2-3,3-1"
    )
