"""An instance as named tables: a folder of CSV files, or the sheets of a workbook."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from islands.errors import InputError, InputWarning, quoted, suggestion
from islands.formats.tables import grids
from islands.formats.tables.grids import Column
from islands.formats.tables.sheets import Row, Sheet, read_csv
from islands.formats.text.files import blaming, stem_and_suffix
from islands.formats.text.names import Names, folded
from islands.problem.fixed_point import Fixed
from islands.problem.model import Problem, build_problem, check_size, uniform_distances

TABLES = ("execution", "traffic", "distances", "demands", "capacities", "pinned", "forbidden")
# A row or column of totals would otherwise pass for a task or a processor.
RESERVED_NAMES = ("", "total")
_SUFFIXES = (".csv", ".tsv", ".txt")
_TASK, _PROCESSOR = ("task", "service", "job"), ("processor", "machine", "host", "node")

Source = TypeVar("Source")


def task_column(names: Names) -> Column:
    return Column(_TASK, names)


def processor_column(names: Names) -> Column:
    return Column(_PROCESSOR, names)


def is_table_folder(folder: Path) -> bool:
    return any(folded(title) in ("execution", "traffic") for title, _ in _table_files(folder))


def read_folder(folder: Path, encoding: str | None) -> dict[str, Sheet]:
    sheets = {}
    for title, path in known_tables(_table_files(folder), folder).items():
        with blaming(path):
            sheets[title] = read_csv(path, encoding)
    return sheets


def _table_files(folder: Path) -> list[tuple[str, Path]]:
    files = [(*stem_and_suffix(path), path) for path in sorted(folder.iterdir())]
    return [
        (stem, path) for stem, suffix, path in files if suffix in _SUFFIXES and stem[0] not in ".~"
    ]


def known_tables(found: Iterable[tuple[str, Source]], place: Path) -> dict[str, Source]:
    """A misspelt table must not be dropped in silence: it may hold constraints."""
    known: dict[str, Source] = {}
    for title, source in found:
        name = folded(title)
        if name in known:
            raise InputError(f"{place}: holds two tables called {quoted(name)}")
        if name in TABLES:
            known[name] = source
        elif "did you mean" in (hint := suggestion(name, TABLES)):
            raise InputError(f"{place}: unknown table {quoted(title)}{hint}")
        elif name not in ("assignment", "readme", "notes"):
            warnings.warn(
                f"{place}: the table {quoted(title)} was ignored{hint}", InputWarning, stacklevel=1
            )
    return known


def read_tables(sheets: Mapping[str, Sheet], name: str, place: Path) -> Problem:
    for needed in ("execution", "traffic"):
        if needed not in sheets:
            raise InputError(
                f"{place}: has no {needed} table; it is needed, even with only a header"
            )
    for sheet in sheets.values():
        if not sheet.rows:
            raise InputError(f"{sheet.place}: is empty; a table needs at least its header")
    tasks, processors, execution = _execution(sheets["execution"])
    distances = uniform_distances(len(processors))
    if "distances" in sheets:
        distances = _distances(sheets["distances"], processors)
    pairs, volumes = _traffic(sheets["traffic"], tasks, distances)
    demands = _amounts(sheets.get("demands"), task_column(tasks), "demand")
    capacities = _amounts(sheets.get("capacities"), processor_column(processors), "capacity")
    forbidden = _forbidden(sheets, tasks, processors)
    with blaming(place):
        return build_problem(
            name,
            execution,
            pairs,
            distances,
            weights=volumes,
            demands=demands,
            capacities=capacities,
            forbidden=forbidden,
            task_names=tasks.labels,
            processor_names=processors.labels,
        )


def _execution(sheet: Sheet) -> tuple[Names, Names, Fixed]:
    header, rows = grids.matrix_rows(sheet)
    titles = header.cells[1:]
    with blaming(sheet.place):
        check_size(len(rows), len(titles))
    for kind, named in (
        ("processor", [Row(header.number, [title]) for title in titles]),
        ("task", rows),
    ):
        for row in named:
            if folded(row.cells[0]) in RESERVED_NAMES:
                raise InputError(f"{sheet.at(row)}: {quoted(row.cells[0])} cannot name a {kind}")
        grids.refuse_repeats(sheet, named, [folded(row.cells[0]) for row in named], kind)
    costs = grids.numbers(sheet, rows, dict(enumerate(titles, 1)))
    return Names("task", [row.cells[0] for row in rows]), Names("processor", titles), costs


def _distances(sheet: Sheet, processors: Names) -> Fixed:
    header, rows = grids.matrix_rows(sheet)
    headings = [Row(header.number, [title, str(n)]) for n, title in enumerate(header.cells[1:], 1)]
    titles = {
        int(row.cells[1]): row.cells[0] for row in grids.one_row_each(sheet, headings, processors)
    }
    table = grids.numbers(sheet, grids.one_row_each(sheet, rows, processors), titles)
    return table.reshape(1, len(processors), len(processors))


def _traffic(sheet: Sheet, tasks: Names, distances: Fixed) -> tuple[np.ndarray, Fixed]:
    rows = grids.list_rows(
        sheet,
        [
            Column(("from", "source", "task", "task1", "taska"), tasks),
            Column(("to", "target", "task", "task2", "taskb"), tasks),
            Column(("volume", "traffic", "weight", "flow", "cost")),
        ],
    )
    pairs = np.array([grids.indexes(sheet, rows, end, tasks) for end in (0, 1)], np.int64).T
    for loop in np.flatnonzero(pairs[:, 0] == pairs[:, 1])[:1]:
        raise InputError(
            f"{sheet.at(rows[loop])}: {quoted(rows[loop].cells[0])} has traffic with itself"
        )
    symmetric = _is_symmetric(distances.units[0])
    keys = (np.sort(pairs) if symmetric else pairs) @ (len(tasks), 1)
    grids.refuse_repeats(
        sheet, rows, keys.tolist(), "pair, in either order," if symmetric else "pair"
    )
    return pairs, grids.numbers(sheet, rows, {2: "volume"}).reshape(len(rows))


def _is_symmetric(table: np.ndarray) -> bool:
    return bool((table == table.T).all())


def _amounts(sheet: Sheet | None, owner: Column, what: str) -> Fixed | None:
    if sheet is None:
        return None
    assert owner.names is not None
    rows = grids.one_row_each(sheet, grids.list_rows(sheet, [owner, Column((what,))]), owner.names)
    return grids.numbers(sheet, rows, {1: what}).reshape(len(rows))


def _forbidden(sheets: Mapping[str, Sheet], tasks: Names, processors: Names) -> np.ndarray:
    mask = np.zeros((len(tasks), len(processors)), dtype=bool)
    for title in ("forbidden", "pinned"):
        if (sheet := sheets.get(title)) is None:
            continue
        rows = grids.list_rows(sheet, [task_column(tasks), processor_column(processors)])
        who, where = grids.indexes(sheet, rows, 0, tasks), grids.indexes(sheet, rows, 1, processors)
        if title == "forbidden":
            grids.refuse_repeats(sheet, rows, list(zip(who, where, strict=True)), "placement")
            mask[who, where] = True
            continue
        grids.refuse_repeats(sheet, rows, who, "task")
        for row, task, processor in zip(rows, who, where, strict=True):
            if mask[task, processor]:
                raise InputError(f"{sheet.at(row)}: this placement is both pinned and forbidden")
            mask[task] = np.arange(len(processors)) != processor
    return mask
