"""The middle of a long CSV file, split into cells by Arrow's parser.

This only parses, and only lines that Python's `csv` would split alike. What the cells mean is
decided elsewhere, by the code that reads short files too.
"""

import contextlib
import copy
import re
from collections.abc import Collection
from typing import Any

import numpy as np

_SHORTEST_FILE = 200_000
# Titles, headers and totals make the lines at a file's ends unlike the rest.
_HEAD_LINES = 100
_TAIL_LINES = 30
_CHUNK = 2**22
# Numbers of which Arrow's float is the nearest one. Any other cell is left as text.
_PLAIN_NUMBER = r"^-?[0-9]{1,30}([.,][0-9]{1,30})?([eE][-+]?[0-9]{1,2})?$"


class Block:
    """Lines that all have the same number of cells, the first of them filled."""

    def __init__(self, cells: Any, first_line: int) -> None:
        from pyarrow import compute

        self.first_line = first_line
        self.lines = cells.num_rows
        self.width = cells.num_columns
        self._columns = [compute.ascii_trim(each.combine_chunks(), " \t") for each in cells.columns]
        self._plain: dict[int, np.ndarray] = {}

    def without(self, columns: Collection[int]) -> "Block":
        block = copy.copy(self)
        block._columns = [each for n, each in enumerate(self._columns) if n not in columns]
        block.width = len(block._columns)
        block._plain = {}
        return block

    def cell(self, line: int, column: int) -> str:
        return self._columns[column][line].as_py()

    def coded(self, column: int, lines: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return the distinct texts of these lines, and which of them each has."""
        if not len(lines):
            return [], lines
        encoded = self._columns[column].take(arrow_indexes(lines)).dictionary_encode()
        return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices)

    def is_plain(self, column: int) -> np.ndarray:
        """Mask the lines that have a plain number in a column."""
        from pyarrow import compute

        if column not in self._plain:
            texts = self._columns[column]
            self._plain[column] = (
                self.lengths(column) <= 30
                if _has_only_numbers(texts)
                else _mask(compute.match_substring_regex(texts, _PLAIN_NUMBER))
            )
        return self._plain[column]

    def lengths(self, column: int) -> np.ndarray:
        from pyarrow import compute

        return np.from_dlpack(compute.binary_length(self._columns[column]))

    def holds(self, column: int, mark: str) -> np.ndarray:
        from pyarrow import compute

        texts = self._columns[column]
        if mark.encode() not in texts.buffers()[2].to_pybytes():
            return np.zeros(self.lines, bool)
        return _mask(compute.match_substring(texts, mark))

    def floats(self, column: int) -> np.ndarray:
        """Return a column's plain numbers, with NaN for any other cell."""
        from pyarrow import compute

        texts = self._columns[column]
        plain = self.is_plain(column)
        values = np.full(self.lines, np.nan)
        if self.holds(column, ",").any():
            texts = compute.replace_substring(texts, ",", ".")
        if not plain.all():
            texts = texts.take(arrow_indexes(np.flatnonzero(plain)))
        if len(texts):
            values[plain] = np.from_dlpack(texts.cast("float64"))
        return values


def _has_only_numbers(texts: Any) -> bool:
    """Check all cells at once, which is far quicker than matching each."""
    if texts.buffers()[2].to_pybytes().translate(None, b"0123456789.-"):
        return False
    with contextlib.suppress(ValueError):
        return texts.cast("float64") is not None
    return False


def _mask(booleans: Any) -> np.ndarray:
    return np.from_dlpack(booleans.cast("uint8")).view(bool)


def arrow_indexes(indexes: np.ndarray) -> Any:
    """Convert indexes for Arrow, whose own conversion would import pandas."""
    import pyarrow

    data = pyarrow.py_buffer(np.ascontiguousarray(indexes, np.int64))
    return pyarrow.Array.from_buffers(pyarrow.int64(), len(indexes), [None, data])


def regular_block(text: str, delimiter: str) -> tuple[str, Block | None, str]:
    """Return the text before the block, the block if there is one, and the text after it."""
    head = re.match(f"(?:.*\n){{{_HEAD_LINES}}}", text) if len(text) > _SHORTEST_FILE else None
    end = len(text)
    for _ in range(_TAIL_LINES if head else 0):
        end = max(text.rfind("\n", 0, end), 0)
    if not head or end <= head.end() or not _has_simple_quotes(text, delimiter):
        return text, None, ""
    # Comments, empty rows and an empty margin show at the start of a line.
    irregular = re.compile(f'\n(?:[\\s#{re.escape(delimiter)}]|"\\s*")')
    cells = (
        None
        if irregular.search(text, head.end() - 1, end + 1)
        else _parsed(text, head.end(), end, delimiter)
    )
    if (
        cells is None
        or cells.num_columns < 2
        or cells.num_rows != text.count("\n", head.end(), end) + 1
    ):
        return text, None, ""
    return head[0], Block(cells, _HEAD_LINES + 1), text[end + 1 :]


def _has_simple_quotes(text: str, delimiter: str) -> bool:
    """Tell whether all quotes enclose a whole cell within one line, on which parsers agree."""
    if delimiter.isspace() and delimiter != "\t":
        return False
    inner = f"[^\n{re.escape(delimiter)}]"
    return '"' not in text or '"' not in re.sub(f'(?<!{inner})(?:"[^"\n]*")+(?!{inner})', "", text)


def _parsed(text: str, start: int, stop: int, delimiter: str) -> Any:
    import pyarrow
    from pyarrow import csv

    width = len(re.sub('"[^"]*"', "", text[start : text.find("\n", start)]).split(delimiter))
    names = list(map(str, range(width)))
    parts = []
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
