"""A sheet's data rows, read column by column. Every error names its place.

Numbers are exact wherever whole units can hold them all. In a long file most cells arrive as
floats. One of few digits is told by its float alone. Every other cell that can change the result is
read from its text, as all cells of a short file are.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted, warn, warn_of_ignoring
from islands.formats.tables.rows import Row, Rows
from islands.formats.tables.sheets import TOTAL, Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded
from islands.formats.text.notation import (
    check_marks,
    looks_numeric,
    may_be_thousands,
    parse_exactly,
    parse_number,
    without_noise,
)
from islands.formats.text.titles import key_of
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    USUAL_DECIMALS,
    Fixed,
    decimal_places,
    from_floats,
)
from islands.problem.numbers.quantities import quantity

_REMARK = re.compile(r"(remark|note|comment|description|detail|reason|why|info|unit)s?[0-9]*")
_INDEX = re.compile(r"|unnamed0|index|id|no|nr|row")
_SUMMARY = re.compile(r"(|sum|all|overall|mean|average|avg):?", re.IGNORECASE)
# No two numbers of this number of digits have the same float.
_FAITHFUL_DIGITS = 15


class Title(NamedTuple):
    """A title that we read, and a pattern of what people write when they mean it."""

    text: str
    synonyms: str = "$^"

    def is_near(self, written: str) -> bool:
        key = key_of(written)
        return bool(
            re.search(self.synonyms, key) or get_close_matches(key, [key_of(self.text)], 1, 0.7)
        )


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row | None
    rows: Rows
    units: Row | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.header.cells) if self.header else int(self.rows.widths.max(initial=0))

    def title(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def label(self, column: int) -> str:
        return quoted(self.title(column)) if self.title(column) else str(column + 1)

    def unit_of(self, column: int) -> str:
        bracketed = re.search(r"[(\[](.*)[)\]]", self.title(column))
        return (
            bracketed[1]
            if bracketed
            else self.units.cell(column).strip("([])")
            if self.units
            else ""
        )

    def line(self, index: int) -> int:
        return int(self.rows.lines[index])

    def at(self, index: int) -> str:
        return f"{self.sheet.place}, {self.sheet.unit} {self.line(index)}"

    def has_numbers(self, column: int) -> bool:
        plain, others = self.rows.is_plain(column), self.rows.other_texts
        return bool(plain.any()) or any(map(looks_numeric, others(column)))

    def has_words(self, column: int) -> bool:
        return any(not looks_numeric(text or "0") for text in self.rows.other_texts(column))

    def is_remark(self, column: int) -> bool:
        """Tell whether a column holds remarks, totals or nothing, and so needs no warning."""
        if not self.title(column):
            return not any(self.texts(column))
        remark = _REMARK.fullmatch(key_of(self.title(column)))
        only_numbers = self.has_numbers(column) and not self.has_words(column)
        return bool(TOTAL.fullmatch(self.title(column)) or (remark and not only_numbers))

    def is_index(self, column: int) -> bool:
        """Tell whether a column holds row numbers, as pandas writes them."""
        titled = self.header and _INDEX.fullmatch(key_of(self.title(column)))
        return (
            bool(titled)
            and column == 0
            and all(map(str.isdigit, (self.rows[:-1] or self.rows).coded(0)[0]))
        )

    def titled(self, titles: Collection[str]) -> int | None:
        """Return the one column that has any of these titles."""
        found = [n for n in range(self.width) if key_of(self.title(n)) in titles]
        if len(found) > 1:
            labels = " and ".join(map(self.label, found))
            raise InputError(f"{self.sheet.place}: the columns {labels} mean the same")
        return found[0] if found else None

    def ignore_all_but(
        self, used: Sequence[int], advice: str = "", unused: Sequence[Title] = ()
    ) -> None:
        """`unused` are titles that the table could have, and has not."""
        for column in sorted({*range(self.width)} - {*used}):
            if self.is_index(column):
                warn(f"{self.sheet.place}: the first column was ignored, as an index of the rows")
            elif not self.is_remark(column):
                near = [title.text for title in unused if title.is_near(self.title(column))]
                hint = f"; did you mean {quoted(near[0])}?" if near else advice
                warn_of_ignoring(self.sheet.place, f"the column {self.label(column)}", hint)

    def texts(self, column: int) -> list[str]:
        distinct, which = self.rows.coded(column)
        return [distinct[code] for code in which.tolist()]

    def indexes(self, column: int, names: Names) -> np.ndarray:
        distinct, which = self.rows.coded(column)
        found = np.array(names.exact_indexes(distinct), np.int64)
        for row in np.flatnonzero(found[which] < 0).tolist():
            if found[which[row]] < 0:
                with blaming(self.at(row)):
                    if not distinct[which[row]]:
                        raise InputError(f"the {names.kind} is missing")
                    found[which[row]] = names.index(distinct[which[row]])
        return found[which]

    def refuse_repeats(self, column: int, keys: Sequence[object], what: str) -> None:
        first_row: dict[object, int] = {}
        for row, key in enumerate(keys if len(set(keys)) < len(keys) else ()):
            if first_row.setdefault(key, row) != row:
                raise InputError(
                    f"{self.at(row)}: this {what} ({quoted(self.texts(column)[row])}) is given "
                    f"twice, first at {self.sheet.unit} {self.line(first_row[key])}"
                )

    def refuse_negative(self, column: int, numbers: np.ndarray) -> None:
        for row in np.flatnonzero(numbers < 0)[:1]:
            raise InputError(f"{self.at(row)}, column {self.label(column)}: is negative")

    def new_names(self, column: int, kind: str) -> Names:
        """Take names from a column that has each once."""
        labels = self.texts(column)
        keys = list(map(folded, labels))
        for row, key in enumerate(keys):
            if not key or TOTAL.fullmatch(key):
                raise InputError(f"{self.at(row)}: {quoted(labels[row])} cannot name a {kind}")
        self.refuse_repeats(column, keys, kind)
        return Names(kind, labels)

    def row_of_each(self, column: int, names: Names) -> np.ndarray:
        """Return the row of each of the names, which must stand in exactly one."""
        found = self.indexes(column, names)
        self.refuse_repeats(column, found.tolist(), names.kind)
        for missing in np.setdiff1d(np.arange(len(names)), found)[:1]:
            raise InputError(
                f"{self.sheet.place}: no row for the {names.kind} {quoted(names.labels[missing])}"
            )
        return np.argsort(found)

    def numbers(
        self,
        columns: Sequence[int],
        *,
        unlimited: bool = False,
        blank: str = "",
        advice: str = "",
        has_quantities: bool = False,
    ) -> Fixed:
        """An empty cell reads as `blank`. With `unlimited`, a number may be infinity."""
        sheet, rows = self.sheet, self.rows
        marked = marked_cells(rows, columns, "." if sheet.point_is_usual else ",")
        with blaming(sheet.place):
            places = ((f"{sheet.unit} {self.line(cell.row)}", cell.text) for cell in marked)
            check_marks(places, point_is_usual=sheet.point_is_usual)

        def parse(text: str) -> int | Decimal:
            if has_quantities and (amount := quantity(text)) is not None:
                return amount
            return parse_exactly(blank if blank and text in ("", "-") else text, unlimited)

        def explain(cell: Cell, error: InputError) -> InputError:
            more = advice * (not any(map(str.isdigit, cell.text)))
            label = self.label(columns[cell.position])
            return InputError(f"{self.at(cell.row)}, column {label}: {error}{more}")

        return read_numbers(rows, columns, parse, explain)

    def without_totals(
        self, named: Sequence[int], amounts: Sequence[int], known: Names | None
    ) -> "Table":
        """A row called Total is never data. One called Sum, or nothing, is unless it adds up."""

        def is_called(row: Row, pattern: re.Pattern[str]) -> bool:
            names = [name for column in named if (name := row.cell(column))] or [""]
            return all(pattern.fullmatch(name) and name not in (known or ()) for name in names)

        suspects = np.zeros(len(self), bool)
        for column in named:
            texts, which = self.rows.coded(column)
            # Every match of TOTAL has these letters, and one search is far quicker than many.
            if "otal" in "".join(texts).lower():
                suspects |= np.array([bool(TOTAL.fullmatch(text)) for text in texts], bool)[which]
        indexes = [n for n in np.flatnonzero(suspects).tolist() if is_called(self.rows[n], TOTAL)]
        totals, kept = [self.rows[n] for n in indexes], np.delete(np.arange(len(self)), indexes)
        table = replace(self, rows=self.rows[kept]) if totals else self
        for row in totals:
            if not table._adds_up_to(row, amounts, averaged=False):
                self.sheet.ignore(row, " as a total, though it does not add up")
        while len(table.rows) > 2 and is_called(last := table.rows[-1], _SUMMARY):
            rest = replace(table, rows=table.rows[:-1])
            averaged = last.cell(named[0]).lower().startswith(("mean", "av"))
            if not any(map(last.cell, amounts)) or not rest._adds_up_to(last, amounts, averaged):
                break
            table = rest
        return table

    def _adds_up_to(self, total: Row, amounts: Sequence[int], averaged: bool) -> bool:
        columns = [column for column in amounts if total.cell(column) not in ("", "0")]
        try:
            stated = [float(parse_number(total.cell(column), True)) for column in columns]
            sums = (
                self.numbers(columns, unlimited=True, blank="0").floats().sum(axis=0)
                if columns
                else 0
            )
        except InputError:
            return False
        return np.allclose(sums / (len(self) if averaged else 1), stated, 1e-3, 0)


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
            for row in map(int, np.flatnonzero(rows.is_plain_with(column, mark))):
                cells.append(Cell(row, position, rows[row].cell(column)))
                if mark == usual_mark or not may_be_thousands(cells[-1].text):
                    break
    return sorted(cells)


def read_numbers(
    rows: Rows,
    columns: Sequence[int],
    parse: Callable[[str], int | Decimal],
    explain: Callable[[Cell, InputError], InputError],
) -> Fixed:
    floats = np.empty((len(columns), len(rows)))
    for position, column in enumerate(columns):
        floats[position] = rows.plain_floats(column)
    parsed = _parsed_texts(rows, columns, np.isnan(floats), parse, explain)
    places = max((_places_of(each.values) for each in parsed), default=0)
    for position, column in enumerate(columns):
        if places > USUAL_DECIMALS:
            break
        is_long = rows.plain_lengths(column) > _FAITHFUL_DIGITS
        is_long |= np.abs(floats[position]) >= 10**_FAITHFUL_DIGITS
        is_long &= rows.is_plain(column)
        places = max(places, _own_places(floats[position, ~is_long]).max(initial=0))
        if long := _parsed_while_exact(rows, is_long, position, column):
            parsed.append(long)
        places = max(places, _places_of(long.values) if long else USUAL_DECIMALS + 1)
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
    parsed, faults = [], {}
    for position, column in enumerate(columns):
        (texts, which), values = rows[chosen[position]].coded(column), []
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
    sample = rows[indexes[:100]].coded(column)[0]
    if _places_of(list(map(parse_exactly, sample))) > USUAL_DECIMALS:
        return None
    texts, which = rows[indexes].coded(column)
    return _Parsed(position, indexes, list(map(parse_exactly, texts)), which)


def _places_of(values: list[int | Decimal]) -> int:
    return max((decimal_places(without_noise(value)) for value in values), default=0)


def _own_places(floats: np.ndarray) -> np.ndarray:
    places = np.zeros(len(floats), np.int64)
    left = np.flatnonzero(np.abs(floats - np.rint(floats)) > 0)
    for count in range(1, USUAL_DECIMALS + 2):
        places[left] = count
        left = left[np.rint(floats[left] * 10**count) / 10**count != floats[left]]
    return places


def _in_units(floats: np.ndarray, parsed: list[_Parsed], places: int) -> Fixed:
    """Convert the numbers to whole units, in the memory of `floats`."""
    units = floats.view(np.int64)
    for position, column in enumerate(floats):
        own = _own_places(column).clip(max=places)
        units[position] = np.rint(column * 10**own).astype(np.int64) * 10 ** (places - own)
    for each in parsed:
        exact = np.array([int(value * 10**places) for value in each.values], np.int64)
        units[each.position, each.rows] = exact[each.which]
    return Fixed(units, places)
