"""The middle of a long CSV file, read column by column with Arrow's parser.

Titles, headers, units and totals stand at a file's ends, which are read row by row.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands.problem.fixed_point import Fixed, from_floats

_SHORTEST_FILE = 200_000
_HEAD_LINES, _TAIL_LINES = 100, 30
_CHUNK = 2**22
# What rounding to fifteen digits removes, as it does in a cell that is read alone.
_NOISE = 5e-15


@dataclass(frozen=True)
class Block:
    """Lines that all have the same number of cells."""

    cells: Any  # an Arrow table of strings
    first_line: int

    @property
    def lines(self) -> int:
        return self.cells.num_rows

    @property
    def width(self) -> int:
        return self.cells.num_columns

    def distinct_texts(self, column: int) -> tuple[list[str], np.ndarray]:
        """And which of them each line has."""
        if column >= self.width:
            return [""], np.zeros(self.lines, np.int64)
        encoded = self.cells[column].combine_chunks().dictionary_encode()
        return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices)

    def numbers(self, columns: Sequence[int], marks: str) -> Fixed | None:
        """None if some cell needs a closer look. `marks` are those known to be decimal marks."""
        from pyarrow import ArrowInvalid, compute

        values = np.empty((len(columns), self.lines))
        for row, column in zip(values, columns, strict=True):
            texts = compute.ascii_trim_whitespace(self.cells[column].combine_chunks())
            if "." not in marks and compute.any(compute.match_substring(texts, ".")).as_py():
                return None
            if marks == ",":
                texts = compute.replace_substring(texts, ",", ".")
            try:
                row[:] = np.from_dlpack(texts.cast("float64"))
            except ArrowInvalid:
                return None
            if any(
                texts[int(n)].as_py().lower() != "inf" for n in np.flatnonzero(~np.isfinite(row))
            ):
                return None
        numbers = from_floats(values, _NOISE)
        if numbers.exact and np.abs(numbers.units).max() >= 10**14:
            numbers = from_floats(values)
            if numbers.exact and np.abs(numbers.units).max() >= 2**53:
                return None  # more digits than a float has
        return numbers.transposed()


def regular_block(text: str, delimiter: str) -> tuple[str, Block | None, str]:
    """The text before the block, the block if there is one, and the text after it."""
    head = re.match(f"(?:.*\n){{{_HEAD_LINES}}}", text) if len(text) > _SHORTEST_FILE else None
    end = len(text)
    for _ in range(_TAIL_LINES if head else 0):
        end = max(text.rfind("\n", 0, end), 0)
    if not head or end <= head.end() or head[0].count('"') % 2:
        return text, None, ""
    # Comments, empty rows and an empty margin show at the start of a line. Arrow would keep the
    # quotes that follow a space.
    irregular = re.compile(f"\n[\\s#{re.escape(delimiter)}]").search(text, head.end() - 1, end + 1)
    cells = None if irregular or ' "' in text else _parsed(text, head.end(), end, delimiter)
    if cells is None or cells.num_rows != text.count("\n", head.end(), end) + 1:
        return text, None, ""
    return head[0], Block(cells, _HEAD_LINES + 1), text[end + 1 :]


def _parsed(text: str, start: int, stop: int, delimiter: str) -> Any:
    import pyarrow
    from pyarrow import csv

    width = len(re.sub('"[^"]*"', "", text[start : text.find("\n", start)]).split(delimiter))
    names, parts = list(map(str, range(width))), []
    options = (
        csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * _CHUNK),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
    )
    while start < stop:
        end = text.find("\n", min(start + _CHUNK, stop))
        try:
            parts.append(
                csv.read_csv(
                    pyarrow.py_buffer(text[start : end + 1].encode()),
                    *options,
                )
            )
        except (pyarrow.ArrowInvalid, ValueError):
            return None
        start = end + 1
    return pyarrow.concat_tables(parts)
