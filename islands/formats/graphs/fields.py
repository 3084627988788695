"""Lines of fields with white space between them, split by Arrow. Each knows its line's number."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.block import arrow_indexes
from islands.formats.text.files import blaming
from islands.formats.text.notation import check_marks, parse_number
from islands.problem.numbers.fixed_point import Fixed, from_decimals, from_floats

# Floats hold whole numbers up to here exactly.
_EXACT_FLOATS = 2**53
# Inside a name, each of these characters is held as a Unicode noncharacter, which no text has.
_SPECIAL = " \t,;#%"
_HELD = "".join(chr(0xFDD0 + n) for n in range(len(_SPECIAL)))
HOLD = str.maketrans(_SPECIAL, _HELD)
_RELEASE = str.maketrans(_HELD, _SPECIAL)


def _released(values: Any) -> list[str]:
    texts = values.to_pylist()
    return texts if "".join(texts).isascii() else [text.translate(_RELEASE) for text in texts]


class Fields:
    """The fields of a text's lines, without empty lines and comments."""

    def __init__(self, text: str) -> None:
        import pyarrow
        from pyarrow import compute

        data = text.encode()
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        offsets = np.concatenate([[0], ends, [len(data)]]).astype(np.int64)
        buffers = [None, pyarrow.py_buffer(offsets), pyarrow.py_buffer(data)]
        lines = pyarrow.Array.from_buffers(pyarrow.large_string(), len(offsets) - 1, buffers)
        lines = compute.ascii_trim_whitespace(lines)
        is_data = np.from_dlpack(compute.binary_length(lines)) > 0
        for mark in "#%":
            is_data &= np.from_dlpack(compute.starts_with(lines, mark).cast("uint8")) == 0
        self._lines = np.flatnonzero(is_data)
        split = compute.ascii_split_whitespace(lines.take(arrow_indexes(self._lines)))
        starts = np.from_dlpack(split.offsets) if len(split) else np.zeros(1, np.int64)
        self._values = split.values
        self._starts = starts[:-1]
        self.widths = np.diff(starts)

    def __len__(self) -> int:
        return len(self._lines)

    def at(self, row: int) -> str:
        return f"line {self._lines[row] + 1}"

    def row(self, row: int) -> list[str]:
        return _released(self._values.slice(int(self._starts[row]), int(self.widths[row])))

    def drop_first(self) -> None:
        self._lines = self._lines[1:]
        self._starts = self._starts[1:]
        self.widths = self.widths[1:]

    def names(self, columns: Sequence[int], rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return the distinct texts of these columns, and which of them each cell has."""
        cells = self._starts[rows, None] + np.array(columns)
        if not cells.size:
            return [], cells
        encoded = self._values.take(arrow_indexes(cells.ravel())).dictionary_encode()
        return _released(encoded.dictionary), np.from_dlpack(encoded.indices).reshape(cells.shape)

    def numbers(self, column: int, rows: np.ndarray) -> Fixed:
        texts = self._values.take(arrow_indexes(self._starts[rows] + column))
        with contextlib.suppress(ValueError):
            floats = np.from_dlpack(texts.cast("float64"))
            if np.abs(floats).max() < _EXACT_FLOATS:
                return from_floats(floats.copy())
        return self._parsed(texts, rows)

    def _parsed(self, texts: Any, rows: np.ndarray) -> Fixed:
        """Parse the slow way, which reads decimal commas and huge numbers, and finds any fault."""
        encoded = texts.dictionary_encode()
        distinct = _released(encoded.dictionary)
        which = np.from_dlpack(encoded.indices).astype(int)
        places = list(map(self.at, rows[np.unique(which, return_index=True)[1]]))
        cells = list(zip(places, distinct, strict=True))
        values = []
        check_marks((cell for cell in cells if re.search("[.,]", cell[1])), point_is_usual=True)
        for place, text in cells:
            with blaming(place):
                values.append(parse_number(text))
        numbers = from_decimals(values)
        return numbers.holding(numbers.units[which])

    def refuse(self, wrong: np.ndarray, expected: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.at(row)}: {quoted(' '.join(self.row(row)))} is not {expected}")
