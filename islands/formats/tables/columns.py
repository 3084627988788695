"""A sheet's data rows, read column by column. Every error names its place."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from islands.errors import InputError, quoted, warn
from islands.formats.tables.sheets import TOTAL, Row, Sheet, unguarded
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded
from islands.formats.text.notation import check_marks, looks_numeric, parse_number
from islands.problem.fixed_point import Fixed, concatenated, from_decimals

_REMARK = re.compile(r"(remark|note|comment|description|detail|reason|why|info|unit)s?[0-9]*")
_INDEX = re.compile(r"|unnamed0|index|id|no|nr|row")
_SUMMARY = re.compile(r"(|sum|all|overall|mean|average|avg):?", re.IGNORECASE)


def key_of(title: str) -> str:
    """A column's title without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", title.lower())


@dataclass(frozen=True)
class Table:
    """In a long file, `rows` are only the first and the last: the sheet's block lies between."""

    sheet: Sheet
    header: Row | None
    rows: list[Row]
    units: Row | None = None

    def __len__(self) -> int:
        return len(self.rows) + (self.sheet.block.lines if self.sheet.block else 0)

    @property
    def width(self) -> int:
        return max(
            (len(row.cells) for row in ([self.header] if self.header else self.rows)), default=0
        )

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
        block, before = self.sheet.block, self._rows_before_block
        if block is None or index < before:
            return self.rows[index].number
        if index < before + block.lines:
            return block.first_line + index - before
        return self.rows[index - block.lines].number

    def at(self, index: int) -> str:
        return f"{self.sheet.place}, {self.sheet.unit} {self.line(index)}"

    def has_numbers(self, column: int) -> bool:
        return any(looks_numeric(row.cell(column)) for row in self.rows)

    def has_words(self, column: int) -> bool:
        return any(not looks_numeric(row.cell(column) or "0") for row in self.rows)

    def is_remark(self, column: int) -> bool:
        """Or a total, or nothing at all: what needs no warning."""
        if not self.title(column):
            return not any(self.texts(column))
        remark = _REMARK.fullmatch(key_of(self.title(column)))
        only_numbers = self.has_numbers(column) and not self.has_words(column)
        return bool(TOTAL.fullmatch(self.title(column)) or (remark and not only_numbers))

    def is_index(self, column: int) -> bool:
        """Row numbers, as pandas writes them."""
        titled = self.header and _INDEX.fullmatch(key_of(self.title(column)))
        return (
            bool(titled)
            and column == 0
            and all(row.cell(0).isdigit() for row in self.rows[:-1] or self.rows)
        )

    def ignore_all_but(self, used: Sequence[int], advice: str = "") -> None:
        for column in sorted({*range(self.width)} - {*used}):
            if self.is_index(column):
                warn(f"{self.sheet.place}: the first column was ignored, as an index of the rows")
            elif not self.is_remark(column):
                warn(f"{self.sheet.place}: the column {self.label(column)} was ignored{advice}")

    def texts(self, column: int) -> list[str]:
        distinct, which = self._coded(column)
        return [distinct[code] for code in which.tolist()]

    def indexes(self, column: int, names: Names) -> np.ndarray:
        distinct, which = self._coded(column)
        found = np.array(names.exact_indexes(distinct), np.int64)
        for row in np.flatnonzero(found[which] < 0).tolist():
            if found[which[row]] < 0:
                with blaming(self.at(row)):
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

    def new_names(self, column: int, kind: str) -> Names:
        """From a column that has each once."""
        labels = self.texts(column)
        keys = list(map(folded, labels))
        for row, key in enumerate(keys):
            if not key or TOTAL.fullmatch(key):
                raise InputError(f"{self.at(row)}: {quoted(labels[row])} cannot name a {kind}")
        self.refuse_repeats(column, keys, kind)
        return Names(kind, labels)

    def row_of_each(self, column: int, names: Names) -> np.ndarray:
        """The row of each of the names, which must stand in exactly one."""
        found = self.indexes(column, names)
        self.refuse_repeats(column, found.tolist(), names.kind)
        for missing in np.setdiff1d(np.arange(len(names)), found)[:1]:
            raise InputError(
                f"{self.sheet.place}: no row for the {names.kind} {quoted(names.labels[missing])}"
            )
        return np.argsort(found)

    def numbers(
        self, columns: Sequence[int], *, unlimited: bool = False, blank: str = "", advice: str = ""
    ) -> Fixed:
        """An empty cell reads as `blank`. With `unlimited`, a number may be infinity."""
        sheet, block, rows = self.sheet, self.sheet.block, self.rows
        middle = self._block_numbers(columns, unlimited)
        if block and columns and not middle:
            lines = enumerate(zip(*map(self.texts, range(max(columns) + 1)), strict=True))
            rows = [Row(self.line(index), list(cells)) for index, cells in lines]
        cells = [(row, column, row.cell(column)) for row in rows for column in columns]
        marked = (
            (f"{sheet.unit} {r.number}", text) for r, _, text in cells if "." in text or "," in text
        )
        with blaming(sheet.place):
            check_marks(marked, point_is_usual=sheet.point_is_usual)
        values: list[int | Decimal] = []
        for row, column, text in cells:
            try:
                values.append(
                    parse_number(blank if blank and text in ("", "-") else text, unlimited)
                )
            except InputError as error:
                more = advice * (not any(map(str.isdigit, text)))
                raise InputError(
                    f"{sheet.at(row)}, column {self.label(column)}: {error}{more}"
                ) from None
        ends = from_decimals(values).reshape(len(rows), len(columns))
        if not middle:
            return ends
        head, tail = map(ends.holding, np.split(ends.units, [self._rows_before_block]))
        return concatenated([head, middle, tail])

    def without_totals(
        self, named: Sequence[int], amounts: Sequence[int], known: Names | None
    ) -> "Table":
        """A row called Total is never data. One called Sum, or nothing, is unless it adds up."""

        def is_called(row: Row, pattern: re.Pattern[str]) -> bool:
            names = [name for column in named if (name := row.cell(column))] or [""]
            return all(pattern.fullmatch(name) and name not in (known or ()) for name in names)

        totals = [row for row in self.rows if is_called(row, TOTAL)]
        table = (
            replace(self, rows=[row for row in self.rows if row not in totals]) if totals else self
        )
        for row in totals:
            if not table._adds_up_to(row, amounts, averaged=False):
                warn(f"{self.sheet.at(row)}: was ignored as a total, though it does not add up")
        while len(table.rows) > 2 and is_called(last := table.rows[-1], _SUMMARY):
            rest = replace(table, rows=table.rows[:-1])
            averaged = last.cell(named[0]).lower().startswith(("mean", "av"))
            if not any(map(last.cell, amounts)) or not rest._adds_up_to(last, amounts, averaged):
                break
            table = rest
        return table

    @property
    def _rows_before_block(self) -> int:
        block = self.sheet.block
        return bisect_left(self.rows, block.first_line, key=lambda row: row.number) if block else 0

    def _coded(self, column: int) -> tuple[list[str], np.ndarray]:
        """Some texts, and which of them each row has."""
        texts, which = [row.cell(column) for row in self.rows], np.arange(len(self.rows))
        if block := self.sheet.block:
            distinct, codes = block.distinct_texts(column)
            which = np.insert(which, self._rows_before_block, len(texts) + codes)
            texts += [unguarded(text.strip()) for text in distinct]
        return texts, which

    def _block_numbers(self, columns: Sequence[int], unlimited: bool) -> Fixed | None:
        block, sample = self.sheet.block, "".join(r.cell(c) for r in self.rows for c in columns)
        if block is None or not columns or max(columns) >= block.width:
            return None
        # The first rows settle what a mark means; one that they lack must be judged cell by cell.
        usual = "." if self.sheet.point_is_usual else ""
        numbers = block.numbers(columns, "," if "," in sample else "." if "." in sample else usual)
        finite = numbers and (numbers.exact or np.isfinite(numbers.units).all())
        return numbers if unlimited or finite else None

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
