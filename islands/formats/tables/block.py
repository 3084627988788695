"""The middle of a long CSV file, split into cells by Arrow's parser.

This only parses, and only lines that Python's `csv` would split alike. What the cells mean is
decided elsewhere, by the code that reads short files too.
"""

import re
from typing import Any

import numpy as np

_SHORTEST_FILE = 200_000
# Titles, headers and totals make the lines at a file's ends unlike the rest.
HEAD_LINES = 100
TAIL_LINES = 30
_CHUNK = 2**22
# A spreadsheet would run a cell that starts like this; a leading apostrophe keeps it text.
FORMULA_START = re.compile(r"'*[=+\-@#\t\r]")
# What `str.strip` removes.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))


def arrow_indexes(indexes: np.ndarray) -> Any:
    """Convert indexes for Arrow, whose own conversion would import pandas."""
    import pyarrow

    data = pyarrow.py_buffer(np.ascontiguousarray(indexes, np.int64))
    return pyarrow.Array.from_buffers(pyarrow.int64(), len(indexes), [None, data])


def regular_block(text: str, delimiter: str) -> tuple[str, list[Any] | None, str]:
    """Return the text before the block, its columns if there is one, and the text after it.

    A block is lines that all have the same number of cells, the first of them filled.
    """
    head = re.match(f"(?:.*\n){{{HEAD_LINES}}}", text) if len(text) > _SHORTEST_FILE else None
    if not head or not _has_simple_quotes(text, delimiter):
        return text, None, ""
    start = head.end()
    end = len(text)
    for _ in range(TAIL_LINES):
        end = max(text.rfind("\n", 0, end), 0)
    # Comments, empty rows and an empty margin show at the start of a line.
    irregular = re.compile(f'\n(?:[\\s#{re.escape(delimiter)}]|"\\s*")')
    if end <= start or irregular.search(text, start - 1, end + 1):
        return text, None, ""
    table = _parsed(text, start, end, delimiter)
    if table is None or table.num_columns < 2 or len(table) != text.count("\n", start, end) + 1:
        return text, None, ""
    has_apostrophes = "'" in text
    columns = [cleaned_column(column, has_apostrophes) for column in table.columns]
    return head[0], columns, text[end + 1 :]


def cleaned(cell: str) -> str:
    """Strip a cell of outer spaces, and of the apostrophe that keeps it text."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and FORMULA_START.match(cell) else cell


def cleaned_column(column: Any, has_apostrophes: bool) -> Any:
    """Do to a whole column what `cleaned` does to a cell."""
    from pyarrow import compute

    texts = compute.utf8_trim(column.combine_chunks(), _SPACES)
    if has_apostrophes and b"'" in texts.buffers()[2].to_pybytes():
        return compute.replace_substring_regex(texts, f"^'({FORMULA_START.pattern})", r"\1")
    return texts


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
            chunk = pyarrow.py_buffer(text[start : end + 1].encode())
            parts.append(csv.read_csv(chunk, *options))
        except (pyarrow.ArrowInvalid, ValueError):
            return None
        start = end + 1
    return pyarrow.concat_tables(parts)
