"""A sheet's data rows, read column by column. Every error names its place."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.numbers import Cell, marked_cells, read_numbers
from islands.formats.tables.rows import Row, Rows
from islands.formats.tables.sheets import TOTAL, Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, all_folded, folded
from islands.formats.text.notation import (
    check_marks,
    looks_numeric,
    parse_exactly,
)
from islands.formats.text.titles import key_of
from islands.problem.doubts import doubt, is_ignored
from islands.problem.numbers.fixed_point import (
    Fixed,
)
from islands.problem.numbers.quantities import has_prefix, quantity

_REMARK = re.compile(r"(remark|note|comment|description|detail|reason|why|info|unit)s?[0-9]*")
_TIMESTAMP = re.compile(r".*(timestamp|datetime)s?|date|(created|updated|modified)(at|on)?")
_UNIT = re.compile(
    r"[%$€£]|usd|eur|gbp|chf|cents?|[mnuµ]?s|(milli|micro|nano)?sec(ond)?s?|min(ute)?s?|[hd]"
    r"|(hour|day)s?|[kmgtp]i?(b|bit)?(ps|/s)?|bytes?|(milli)?cores?|[kmg]hz|k?w",
    re.IGNORECASE,
)
_AMOUNT = re.compile(
    rf"[<>=~≤≥$€£ ]*[-+]?[0-9]+([,' ][0-9]{{3}})*([.,][0-9]+)?({_UNIT.pattern}|x| \S+)?",
    re.IGNORECASE,
)
_TRUTH = re.compile(r"yes|no|[ynx✓✔]|true|false|on|off|(en|dis)abled", re.IGNORECASE)
BLANK = re.compile(r"-*|#?n/?a|nan|none|null|<none>", re.IGNORECASE)
RULES = ("pinned", "forbidden", "apart", "together")
_INDEX = re.compile(r"|unnamed0|index|id|no|nr|row")
_SUMMARY = re.compile(r"(|sum|all|overall|mean|average|avg):?", re.IGNORECASE)


class Title(NamedTuple):
    """A title that we read, and a pattern of what people write when they mean it."""

    text: str
    synonyms: str = "$^"

    def is_near(self, written: str) -> bool:
        key = key_of(written)
        return bool(
            re.search(self.synonyms, key) or get_close_matches(key, [key_of(self.text)], 1, 0.7)
        )


def is_amount(text: str) -> bool:
    """Tell whether a cell is a number, with or without a unit."""
    return looks_numeric(text) or quantity(text) is not None or bool(_AMOUNT.fullmatch(text))


def ignore_option(name: str) -> str:
    """Write the option that ignores a table or a column, as it must be typed in a shell."""
    if re.search('[,"]', name):
        name = '"' + name.replace('"', '""') + '"'
    return f"--ignore {shlex.quote(name)}"


@dataclass(frozen=True)
class InputTable:
    """The header and the data rows that were found in a sheet."""

    sheet: Sheet
    header: Row | None
    rows: Rows
    units: Row | None = None
    ignored: tuple[str, ...] = ()  # the titles of the columns that the user has left out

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
        """Find a column's unit in its title, in the row of units, or in a column beside it."""
        if bracketed := re.search(r"[(\[](.*)[)\]]", self.title(column)):
            return bracketed[1]
        if self.units:
            return self.units.cell(column).strip("([-])")
        return min(self._units_in(column + 1), default="")

    def _units_in(self, column: int) -> set[str]:
        if key_of(self.title(column)) not in ("unit", "units"):
            return set()
        return {text for text in self.rows.coded(column)[0] if _UNIT.fullmatch(text)}

    def refuse_mixed_units(self, columns: Sequence[int] = ()) -> None:
        """Doubt a column that gives each row its own unit, and `columns` of different units."""
        mixes = [self._units_in(column) for column in range(self.width)]
        across = {self.unit_of(column) for column in columns} - {""}
        # In a title, brackets may hold any remark.
        mixes.append(across if self.units else set(filter(_UNIT.fullmatch, across)))
        for units in mixes:
            if len(set(map(folded, units))) > 1:
                listed = " and ".join(map(quoted, sorted(units)))
                doubt(f"{self.sheet.place}: mixes the units {listed}; convert its numbers to one")

    def line(self, index: int) -> int:
        return int(self.rows.lines[index])

    def at(self, index: int) -> str:
        return self.sheet.at_number(self.line(index))

    def has_numbers(self, column: int) -> bool:
        if self.rows.is_plain(column).any():
            return True
        return any(map(looks_numeric, self.rows.other_texts(column)))

    def has_words(self, column: int) -> bool:
        return any(not looks_numeric(text or "0") for text in self.rows.other_texts(column))

    def holds_names(self, column: int) -> bool:
        return self.has_words(column) and not any(map(has_prefix, self.rows[:30].coded(column)[0]))

    def holds_data(self, column: int) -> bool:
        """Tell whether amounts, or yes and no, are half or more of a column's filled cells, or of
        its different texts."""
        rows_with = Counter(self.texts(column))
        texts = [text for text in rows_with if not BLANK.fullmatch(text)]
        data = [text for text in texts if is_amount(text) or _TRUTH.fullmatch(text)]
        filled_rows = sum(rows_with[text] for text in texts)
        data_rows = sum(rows_with[text] for text in data)
        return bool(data) and (2 * len(data) >= len(texts) or 2 * data_rows >= filled_rows)

    def is_remark(self, column: int) -> bool:
        """Tell whether a column holds remarks, totals or, without a title, nothing."""
        title = self.title(column)
        if not title:
            return not any(self.rows.coded(column)[0])
        if _REMARK.fullmatch(key_of(title)):
            return self.has_words(column) or "" in self.rows.other_texts(column)
        return column in self._total_columns

    def is_timestamp(self, column: int) -> bool:
        return bool(_TIMESTAMP.fullmatch(key_of(self.title(column))))

    def is_extra(self, column: int) -> bool:
        """Tell whether a column is one of those that exports add to their data."""
        return self.is_index(column) or self.is_remark(column) or self.is_timestamp(column)

    @cached_property
    def _total_columns(self) -> list[int]:
        """A column called Total is one only if it adds up the other columns of numbers."""
        titled = [n for n in range(self.width) if TOTAL.fullmatch(self.title(n))]
        if not titled:
            return []
        parts = [
            n
            for n in range(self.width)
            if n not in titled and not self.is_timestamp(n) and not self.holds_names(n)
        ]
        if not parts:
            return []
        # Numbers in the first column may be the rows' names or their index.
        sums = [self._rough_numbers(each).sum(axis=1) for each in (parts, [n for n in parts if n])]
        return [
            n for n in titled if any(_agree(each, self._rough_numbers([n])[:, 0]) for each in sums)
        ]

    def _rough_numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Read columns as a spreadsheet adds them up, with 0 for all but finite numbers."""
        numbers = np.zeros((len(self), len(columns)))
        for position, column in enumerate(columns):
            is_plain = self.rows.is_plain(column)
            texts, which = self.rows[~is_plain].coded(column)
            numbers[:, position] = self.rows.plain_floats(column)
            numbers[~is_plain, position] = np.array(list(map(_rough_number, texts)))[which]
        return numbers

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

    def refuse_unused(
        self, used: Sequence[int], advice: str = "", absent: Sequence[Title] = ()
    ) -> None:
        """Doubt each other column that might be a rule. `advice` says how to have one read, and
        `absent` are titles that the table could have, and has not."""
        for column in sorted({*range(self.width)} - {*used}):
            if self._may_be_a_rule(column):
                near = [title.text for title in absent if title.is_near(self.title(column))]
                hint = f"; did you mean {quoted(near[0])}?" if near else f"{advice}."
                doubt(
                    f"{self.sheet.place}: the column {self.label(column)} would not be used{hint} "
                    f"If it is no part of the problem, {self.how_to_ignore(column)}"
                )

    def _may_be_a_rule(self, column: int) -> bool:
        if self.is_index(column) or self.is_remark(column):
            return False
        if self.sheet.name in RULES:
            return any(self.rows.coded(column)[0])
        return not self.is_timestamp(column) and self.holds_data(column)

    def how_to_ignore(self, column: int) -> str:
        title = self.title(column)
        sheet = self.sheet
        if not title or not sheet.name:
            return "delete it"
        is_shared = folded(title) in sheet.words_elsewhere
        return "give " + ignore_option(f"{sheet.name}.{title}" if is_shared else title)

    def without_ignored_processors(self, column: int) -> "InputTable":
        """Drop the rows of the processors whose columns the user has left out."""
        texts, which = self.rows.coded(column)
        dropped = {
            text
            for text in dict.fromkeys(texts)
            if folded(text) in self.sheet.headings
            and is_ignored(text, f"the processor {quoted(text)}")
        }
        if not dropped:
            return self
        return replace(self, rows=self.rows[np.array([t not in dropped for t in texts])[which]])

    def texts(self, column: int) -> list[str]:
        distinct, which = self.rows.coded(column)
        return np.array(distinct, object)[which].tolist()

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
        if len(set(keys)) == len(keys):
            return
        first_row: dict[object, int] = {}
        for row, key in enumerate(keys):
            if first_row.setdefault(key, row) != row:
                raise InputError(
                    f"{self.at(row)}: this {what} ({quoted(self.texts(column)[row])}) is given "
                    f"twice, first at {self.sheet.unit} {self.line(first_row[key])}"
                )

    def refuse_negative(self, column: int, numbers: np.ndarray) -> None:
        if (numbers < 0).any():
            row = np.flatnonzero(numbers < 0)[0]
            raise InputError(f"{self.at(row)}, column {self.label(column)}: is negative")

    def new_names(self, column: int, kind: str) -> Names:
        """Take names from a column that has each once."""
        labels = self.texts(column)
        keys = all_folded(labels)
        for row in [n for n, key in enumerate(keys) if not key or "total" in key]:
            if not keys[row] or TOTAL.fullmatch(keys[row]):
                raise InputError(f"{self.at(row)}: {quoted(labels[row])} cannot name a {kind}")
        self.refuse_repeats(column, keys, kind)
        return Names(kind, labels)

    def row_of_each(self, column: int, names: Names) -> np.ndarray:
        """Return the row of each of the names, which must stand in exactly one."""
        if len(self) == len(names) and self.rows.coded(column)[0] == names.labels:
            return np.arange(len(names))
        found = self.indexes(column, names)
        self.refuse_repeats(column, found.tolist(), names.kind)
        if len(found) < len(names):
            missing = np.setdiff1d(np.arange(len(names)), found)[0]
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
        sheet = self.sheet
        rows = self.rows
        marked = marked_cells(rows, columns, "." if sheet.point_is_usual else ",")
        with blaming(sheet.place):
            places = ((f"{sheet.unit} {self.line(cell.row)}", cell.text) for cell in marked)
            check_marks(places, point_is_usual=sheet.point_is_usual)

        def parse(text: str) -> int | Decimal:
            if has_quantities and (amount := quantity(text)) is not None:
                return amount
            return parse_exactly(blank if blank and text in ("", "-") else text, unlimited)

        def explain(cell: Cell, error: InputError) -> InputError:
            more = "" if any(map(str.isdigit, cell.text)) else advice
            label = self.label(columns[cell.position])
            return InputError(f"{self.at(cell.row)}, column {label}: {error}{more}")

        return read_numbers(rows, columns, parse, explain)

    def without_totals(
        self, named: Sequence[int], amounts: Sequence[int], known: Names | None
    ) -> "InputTable":
        """A row called Total is never data, and must add up if it could be a new name. One called
        Sum, or nothing, is data unless it adds up."""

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
        kept = np.delete(np.arange(len(self)), indexes)
        table = replace(self, rows=self.rows[kept]) if indexes else self
        for start, index in pairwise([-1, *indexes]):
            row = self.rows[index]
            could_be_a_name = not known and all(folded(row.cell(n)) == "total" for n in named)
            part = replace(self, rows=self.rows[start + 1 : index])
            if could_be_a_name and not any(t._adds_up_to(row, amounts) for t in (table, part)):
                doubt(
                    f"{self.at(index)}: {quoted(row.cell(named[0]))} is not the sum of the other "
                    "rows; if it is a name, choose another, and if it is a total, delete the row"
                )
        while len(table.rows) > 2 and is_called(table.rows[-1], _SUMMARY):
            last = table.rows[-1]
            rest = replace(table, rows=table.rows[:-1])
            averaged = last.cell(named[0]).lower().startswith(("mean", "av"))
            has_amounts = any(_rough_number(last.cell(column)) for column in amounts)
            if not has_amounts or not rest._adds_up_to(last, amounts, averaged):
                break
            table = rest
        return table

    def _adds_up_to(self, total: Row, amounts: Sequence[int], averaged: bool = False) -> bool:
        sums = self._rough_numbers(amounts).sum(axis=0)
        stated = np.array([_rough_number(total.cell(column)) for column in amounts])
        return _agree(sums / len(self) if averaged else sums, stated)


def _rough_number(text: str) -> float:
    try:
        return float(quantity(text) or parse_exactly(text))
    except InputError:
        return 0.0


def _agree(sums: np.ndarray, stated: np.ndarray) -> bool:
    """A total may be rounded, or left out: a formula that was never calculated gives 0."""
    return np.allclose(sums[stated != 0], stated[stated != 0], 1e-3, 0)
