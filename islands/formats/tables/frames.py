"""Sheets from data frames and Parquet files, with the text that a CSV file of them would have."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.formats.tables.block import arrow_indexes, cleaned, cleaned_column
from islands.formats.tables.cells import Cells, cells_of, stacked
from islands.formats.tables.grids import PROCESSOR, TASK
from islands.formats.tables.rows import Rows
from islands.formats.tables.sheets import FRAME_HEADER, Sheet
from islands.formats.text.files import read_bytes
from islands.formats.text.titles import FROM, key_of

_TITLES_OF_NAMES = {*TASK, *PROCESSOR, *FROM, "group", "id"}


def read_parquet(path: Path) -> Sheet:
    from pyarrow import BufferReader, parquet

    with _refusing("not a readable Parquet file"):
        table = parquet.ParquetFile(BufferReader(read_bytes(path))).read(use_threads=False)
        return _sheet_of_table(table, str(path))


def sheet_of_frame(frame: Any, place: str) -> Sheet:
    """Convert a frame of pandas, or whatever Arrow takes for a table, such as a frame of Polars."""
    import pyarrow

    if isinstance(frame, list | tuple | str | Path | np.ndarray | None):
        raise InputError("expected a data frame; for arrays, use from_arrays")
    with _refusing("not a readable data frame"):
        if hasattr(frame, "to_frame"):
            frame = frame.to_frame(frame.name or "")
        if hasattr(frame, "select_dtypes"):
            # Only pandas has columns of mixed types, such as 2 and "500m".
            mixed = [title for title, kind in frame.dtypes.items() if kind == np.dtype(object)]
            frame = frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str)
        return _sheet_of_table(pyarrow.table(frame), place)


@contextlib.contextmanager
def _refusing(fault: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, TypeError, ValueError) as error:
        raise InputError(f"{fault} ({' '.join(str(error).split())})") from None


def _sheet_of_table(table: Any, place: str) -> Sheet:
    titled = _titled_columns(table)
    header = cells_of([[cleaned(title) for title, _ in titled]], [FRAME_HEADER])
    texts = [cleaned_column(_texts(column), has_apostrophes=True) for _, column in titled]
    body = Cells(texts, np.arange(len(table)))
    if any(column.holds("\0", body.lines).any() for column in body.columns):
        raise InputError("a cell holds a zero byte, so it is not text")
    rows = Rows(stacked([header, body]))
    return Sheet(place, "row", rows[rows.widths > 0], point_is_usual=True)


def _titled_columns(table: Any) -> list[tuple[str, Any]]:
    """Put the index of pandas first, unless it only counts rows that a column names."""
    from pyarrow import types

    described = table.schema.pandas_metadata or {}
    if len(described.get("column_indexes", ())) > 1:
        raise InputError("has several rows of titles; give each column one title")
    fields = described.get("index_columns", ())
    titled = zip(table.column_names, table.columns, strict=True)
    columns = [(title, column) for title, column in titled if title not in fields]
    titles = [title for title, _ in columns]
    has_names = bool(_TITLES_OF_NAMES & {key_of(title) for title in titles})
    is_untitled = titles == [str(number) for number in range(len(titles))]
    index = []
    for title, labels in _index_levels(table, described):
        is_count = not title and types.is_integer(labels.type)
        if is_count and is_untitled and len(titles) != len(table):
            raise InputError("its columns are only numbered; give them titles")
        is_repeated = bool(title) and title in titles
        if not is_repeated and not (is_count and has_names):
            index.append((title, labels))
    return [*index, *columns]


def _index_levels(table: Any, described: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """pandas stores an index as columns at the end or, if it is a range, only as a description."""
    import pyarrow

    names = {each.get("field_name"): each["name"] for each in described.get("columns", ())}
    for field in described.get("index_columns", ()):
        if isinstance(field, dict):
            labels = np.arange(field["start"], field["stop"], field["step"])
            if len(labels) == len(table):
                yield str(field["name"] or ""), pyarrow.chunked_array([arrow_indexes(labels)])
        elif field in table.column_names:
            yield str(names.get(field) or ""), table[field]


def _texts(column: Any) -> Any:
    import pyarrow
    from pyarrow import compute, types

    kind = column.type
    if types.is_dictionary(kind):
        texts = pyarrow.chunked_array(map(_category_texts, column.chunks), "string")
    elif types.is_floating(kind):
        texts = _float_texts(column)
    elif types.is_boolean(kind):
        texts = compute.utf8_capitalize(column.cast("string"))
    elif types.is_nested(kind) or types.is_duration(kind) or hasattr(kind, "extension_name"):
        # Arrow has no text for these or, for a duration, a number without its unit.
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
        texts = pyarrow.chunked_array([cells], "string")
    else:
        texts = column.cast("string")
    return texts.fill_null("")


def _category_texts(coded: Any) -> Any:
    import pyarrow

    labels = _texts(pyarrow.chunked_array([coded.dictionary])).combine_chunks()
    return labels.take(coded.indices)


def _float_texts(column: Any) -> Any:
    """A blank makes floats of a column of whole numbers, which may be names."""
    from pyarrow import compute

    whole = column.cast("int64", safe=False)
    is_whole = compute.and_(
        compute.equal(compute.floor(column), column), compute.less(compute.abs(column), 2.0**53)
    )
    texts = compute.if_else(is_whole, whole.cast("string"), column.cast("string"))
    return compute.if_else(compute.is_nan(column), "", texts)
