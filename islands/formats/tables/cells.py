"""The one representation of a sheet: an Arrow table of text, with each row's line number.

Arrow is imported on first use, and its arrays are made from buffers, because its own conversions
import pandas.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.formats.tables.block import HEAD_LINES, TAIL_LINES, arrow_indexes

# Numbers of which Arrow's float is the nearest one. Any other cell is left as text.
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}([.,][0-9]{1,30})?([eE][-+]?[0-9]{1,2})?")
_MAX_PADDING = 200_000_000


class TextColumn:
    """An Arrow array of strings, in which an empty cell is an empty string."""

    def __init__(self, texts: Any) -> None:
        self.texts = texts

    def at(self, rows: np.ndarray) -> Any:
        """Select cells. Consecutive ones are not copied."""
        if len(rows) and (np.diff(rows) == 1).all():
            return self.texts.slice(int(rows[0]), len(rows))
        return self.texts.take(arrow_indexes(rows))

    def lengths(self) -> np.ndarray:
        return np.diff(_offsets(self.texts))

    @cached_property
    def is_plain(self) -> np.ndarray:
        """Mask the plain numbers. Titles and totals at the ends are matched apart, so that the
        cells between them can mostly be checked at once."""
        stop = max(len(self.texts) - TAIL_LINES, HEAD_LINES)
        head = _plain_one_by_one(self.texts[:HEAD_LINES])
        tail = _plain_one_by_one(self.texts[stop:])
        return np.concatenate([head, _plain_in_bulk(self.texts[HEAD_LINES:stop]), tail])

    def holds(self, mark: str, rows: np.ndarray) -> np.ndarray:
        from pyarrow import compute

        texts = self.at(rows)
        if not len(rows) or mark.encode() not in _bytes(texts):
            return np.zeros(len(rows), bool)
        return _mask(compute.match_substring(texts, mark))

    def replacing(self, replacements: Mapping[str, str]) -> Any:
        coded = self.texts.dictionary_encode()
        distinct = [replacements.get(text, text) for text in coded.dictionary.to_pylist()]
        return _texts_of(distinct).take(coded.indices)

    def floats(self) -> np.ndarray:
        """Return the plain numbers, with NaN for any other cell."""
        from pyarrow import compute

        values = np.full(len(self.texts), np.nan)
        if self.is_plain.any():
            texts = self.at(np.flatnonzero(self.is_plain))
            if b"," in _bytes(texts):
                texts = compute.replace_substring(texts, ",", ".")
            values[self.is_plain] = np.from_dlpack(texts.cast("float64"))
        return values


class Cells:
    """Columns of equal length. `lines` has the number by which a message calls each row."""

    def __init__(self, columns: Sequence[Any], lines: np.ndarray) -> None:
        self.columns = [TextColumn(texts) for texts in columns]
        self.lines = lines

    def column(self, number: int) -> TextColumn:
        """Beyond the last column, all are empty."""
        return self.columns[number] if number < len(self.columns) else self._empty_column

    @cached_property
    def _empty_column(self) -> TextColumn:
        return TextColumn(_strings(np.zeros(len(self.lines), np.int64), b""))

    @cached_property
    def widths(self) -> np.ndarray:
        """Count each row's cells, up to its last filled one."""
        widths = np.zeros(len(self.lines), np.int64)
        for number in reversed(range(len(self.columns))):
            widths[(widths == 0) & (self.columns[number].lengths() > 0)] = number + 1
            if widths.all():
                break
        return widths

    def without(self, columns: Collection[int]) -> "Cells":
        kept = [column.texts for n, column in enumerate(self.columns) if n not in columns]
        return Cells(kept, self.lines)


def cells_of(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Cells:
    """Convert rows of any lengths."""
    line_numbers = np.array(lines, np.int64)
    widths = np.array(list(map(len, rows)), np.int64)
    _refuse_ragged(widths, line_numbers)
    texts = _texts_of([*(cell for row in rows for cell in row), ""])
    padding = len(texts) - 1
    starts = np.cumsum(widths) - widths
    columns = [
        texts.take(arrow_indexes(np.where(column < widths, starts + column, padding)))
        for column in range(widths.max(initial=0))
    ]
    return Cells(columns, line_numbers)


def stacked(parts: Sequence[Cells]) -> Cells:
    """Put tables of any widths below each other."""
    import pyarrow

    lines = np.concatenate([part.lines for part in parts])
    widths = np.concatenate([part.widths for part in parts])
    _refuse_ragged(widths, lines)
    columns = [
        pyarrow.concat_arrays([part.column(number).texts for part in parts])
        for number in range(widths.max(initial=0))
    ]
    cells = Cells(columns, lines)
    cells.widths = widths
    return cells


def _refuse_ragged(widths: np.ndarray, lines: np.ndarray) -> None:
    """Every row is padded to the widest, so one stray row could fill the memory."""
    if widths.max(initial=0) * len(widths) - widths.sum() > _MAX_PADDING:
        raise InputError(
            f"line {lines[widths.argmax()]} has {widths.max():,} cells, far more than the other "
            "lines; split it, or delete it"
        )


def _texts_of(cells: Sequence[str]) -> Any:
    encoded = [cell.encode(errors="backslashreplace") for cell in cells]
    return _strings(np.fromiter(map(len, encoded), np.int64), b"".join(encoded))


def _strings(lengths: np.ndarray, data: bytes) -> Any:
    import pyarrow

    offsets = np.append(0, np.cumsum(lengths))
    buffers = [None, pyarrow.py_buffer(offsets), pyarrow.py_buffer(data)]
    return pyarrow.Array.from_buffers(pyarrow.large_string(), len(lengths), buffers).cast("string")


def _offsets(texts: Any) -> np.ndarray:
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def _bytes(texts: Any) -> bytes:
    offsets = _offsets(texts)
    return texts.buffers()[2][int(offsets[0]) : int(offsets[-1])].to_pybytes()


def _plain_one_by_one(texts: Any) -> np.ndarray:
    return np.array([bool(_PLAIN_NUMBER.fullmatch(text)) for text in texts.to_pylist()], bool)


def _plain_in_bulk(texts: Any) -> np.ndarray:
    from pyarrow import compute

    if not len(texts):
        return np.zeros(0, bool)
    if _has_only_numbers(texts):
        lengths = np.diff(_offsets(texts))
        return (lengths > 0) & (lengths <= 30)
    return _mask(compute.match_substring_regex(texts, f"^{_PLAIN_NUMBER.pattern}$"))


def _has_only_numbers(texts: Any) -> bool:
    """Check all cells at once, which is far quicker than matching each."""
    marks = _bytes(texts).translate(None, b"0123456789")
    if not marks:
        return True
    if marks.translate(None, b".-"):
        return False
    try:
        texts.cast("float64")
    except ValueError:
        return False
    return True


def _mask(booleans: Any) -> np.ndarray:
    return np.from_dlpack(booleans.cast("uint8")).view(bool)
