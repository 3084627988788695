"""Columns of cells as numbers, exact wherever whole units can hold them all.

Plain numbers arrive as floats, and one of few digits is told by its float alone. Every other cell
that can change the result is read from its text.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from islands.errors import InputError
from islands.formats.tables.rows import Rows
from islands.formats.text.notation import (
    may_be_thousands,
    parse_exactly,
    without_noise,
)
from islands.formats.text.numerals import FAITHFUL_DIGITS, in_units, most_places
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    USUAL_DECIMALS,
    Fixed,
    decimal_places,
    from_floats,
)

_SAMPLE = 100


class Cell(NamedTuple):
    row: int
    position: int  # among the columns that are read
    text: str


class _Parsed(NamedTuple):
    position: int
    rows: np.ndarray
    values: list[int | Decimal]
    which: np.ndarray  # of the values, for each row


def marked_cells(rows: Rows, columns: Sequence[int], usual_mark: str) -> list[Cell]:
    """List, in order, enough cells with a point or a comma to tell what those marks mean."""
    cells = []
    for position, column in enumerate(columns):
        others = _first_cells(rows, ~rows.is_plain(column), position, column)
        cells += [cell for cell in others if "." in cell.text or "," in cell.text]
        for mark in ".,":
            for row in _plain_rows_with(rows, column, mark):
                cells.append(Cell(row, position, rows.cell(row, column)))
                if mark == usual_mark or not may_be_thousands(cells[-1].text):
                    break
    return sorted(cells)


def _plain_rows_with(rows: Rows, column: int, mark: str) -> Iterator[int]:
    """The first such row mostly settles the mark, so the top is searched before the rest."""
    for start, stop in ((0, _SAMPLE), (_SAMPLE, None)):
        yield from map(int, start + np.flatnonzero(rows[start:stop].is_plain_with(column, mark)))


def read_numbers(
    rows: Rows,
    columns: Sequence[int],
    parse: Callable[[str], int | Decimal],
    explain: Callable[[Cell, InputError], InputError],
) -> Fixed:
    """`parse` reads a cell that is no plain number, and `explain` gives its error a place."""
    floats = np.empty((len(columns), len(rows)))
    for position, column in enumerate(columns):
        floats[position] = rows.plain_floats(column)
    parsed = _parsed_texts(rows, columns, np.isnan(floats), parse, explain)
    places = max((_places_of(each.values) for each in parsed), default=0)
    for position, column in enumerate(columns):
        if places > USUAL_DECIMALS:
            break
        is_long = rows.lengths(column) > FAITHFUL_DIGITS
        is_long |= np.abs(floats[position]) >= 10**FAITHFUL_DIGITS
        is_long &= rows.is_plain(column)
        places = most_places(floats[position, ~is_long], places)
        long = _parsed_while_exact(rows, is_long, position, column)
        if long is None:
            places = USUAL_DECIMALS + 1
        else:
            parsed.append(long)
            places = max(places, _places_of(long.values))
    if places <= USUAL_DECIMALS:
        parsed = [each._replace(values=list(map(without_noise, each.values))) for each in parsed]
    for each in parsed:
        floats[each.position, each.rows] = np.array(each.values, np.float64)[each.which]
    peak = max(floats.max(initial=0), -floats.min(initial=0))
    if places > USUAL_DECIMALS or peak >= MAX_MAGNITUDE / 10**places:
        return from_floats(floats).transposed()
    return _in_units(floats, parsed, int(places)).transposed()


def _first_cells(rows: Rows, chosen: np.ndarray, position: int, column: int) -> Iterator[Cell]:
    texts, which = rows[chosen].coded(column)
    firsts = np.flatnonzero(chosen)[np.unique(which, return_index=True)[1]]
    return (Cell(row, position, text) for row, text in zip(firsts.tolist(), texts, strict=True))


def _parsed_texts(
    rows: Rows,
    columns: Sequence[int],
    chosen: np.ndarray,
    parse: Callable[[str], int | Decimal],
    explain: Callable[[Cell, InputError], InputError],
) -> list[_Parsed]:
    """Of several faults, the one nearest the top is reported."""
    parsed = []
    faults = {}
    for position, column in enumerate(columns):
        texts, which = rows[chosen[position]].coded(column)
        values = []
        try:
            values = list(map(parse, texts))
        except InputError:
            for cell in sorted(_first_cells(rows, chosen[position], position, column)):
                try:
                    parse(cell.text)
                except InputError as error:
                    faults[cell] = error
                    break
        parsed.append(_Parsed(position, np.flatnonzero(chosen[position]), values, which))
    if faults:
        raise explain(min(faults), faults[min(faults)])
    return parsed


def _parsed_while_exact(
    rows: Rows, chosen: np.ndarray, position: int, column: int
) -> _Parsed | None:
    """Parse long numbers, or return None if one has too many places for whole units."""
    indexes = np.flatnonzero(chosen)
    sample = rows[indexes[:_SAMPLE]].coded(column)[0]
    if _places_of(list(map(parse_exactly, sample))) > USUAL_DECIMALS:
        return None
    texts, which = rows[indexes].coded(column)
    return _Parsed(position, indexes, list(map(parse_exactly, texts)), which)


def _places_of(values: list[int | Decimal]) -> int:
    return max((decimal_places(without_noise(value)) for value in values), default=0)


def _in_units(floats: np.ndarray, parsed: list[_Parsed], places: int) -> Fixed:
    """Convert the numbers to whole units, in the memory of `floats`."""
    units = floats.view(np.int64)
    for position, column in enumerate(floats):
        units[position] = in_units(column, places)
    for each in parsed:
        exact = np.array([int(value * 10**places) for value in each.values], np.int64)
        units[each.position, each.rows] = exact[each.which]
    return Fixed(units, places)
