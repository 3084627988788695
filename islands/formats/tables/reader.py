"""An instance as named tables: a folder of files, a workbook, or a dictionary of frames."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from islands.errors import InputError, quoted, suggestion
from islands.formats.tables.assembly import problem_of
from islands.formats.tables.columns import ignore_option
from islands.formats.tables.frames import read_parquet, sheet_of_frame
from islands.formats.tables.grids import (
    TOP_ROWS,
)
from islands.formats.tables.other_tables import is_ignored_table, is_plan_or_prose
from islands.formats.tables.sheets import Sheet, read_csv
from islands.formats.text.files import blaming, stem_and_suffix
from islands.formats.text.names import Names, folded
from islands.problem.doubts import doubt
from islands.problem.inputs.machines import Machine
from islands.problem.model import (
    Problem,
)

TABLES = (
    "execution", "traffic", "distances", "demands", "capacities", "pinned", "forbidden", "apart",
    "together",
)  # fmt: skip
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet")
_NOTES = ("readme", "notes", "license", "licence")
_NAME_OF_FRAMES = "tables"

Source = TypeVar("Source")


def is_table_folder(folder: Path) -> bool:
    titles = (folded(title) for title, _ in table_files(folder))
    return any(title in ("execution", "traffic", "demands") for title in titles)


def read_folder(folder: Path, encoding: str | None) -> dict[str, Sheet]:
    files = table_files(folder)
    for path in sorted(folder.iterdir()):
        title = folded(stem_and_suffix(path)[0])
        is_unread = title in TABLES and all(folded(stem) != title for stem, _ in files)
        if is_unread and not is_ignored_table(title, path):
            doubt(
                f"{path}: the tables in a folder end in {', '.join(SUFFIXES)}, so save it as one. "
                f"If it is no part of the problem, give {ignore_option(path.name)}"
            )
    sheets = {}
    for title, path in known_tables(files, folder).items():
        try:
            with blaming(path):
                is_parquet = stem_and_suffix(path)[1] == ".parquet"
                sheets[title] = read_parquet(path) if is_parquet else read_csv(path, encoding)
        except InputError as error:
            if title in TABLES:
                raise
            doubt(f"{error}. If it is no part of the problem, give {ignore_option(title)}")
    return sheets


def read_frames(frames: Mapping[str, Any], machine: Machine) -> Problem:
    sheets = {}
    titled = ((str(title), frame) for title, frame in frames.items())
    for title, frame in known_tables(titled, _NAME_OF_FRAMES).items():
        with blaming(title):
            sheets[title] = sheet_of_frame(frame, title)
    return read_tables(sheets, _NAME_OF_FRAMES, _NAME_OF_FRAMES, machine)


def table_files(folder: Path) -> list[tuple[str, Path]]:
    files = [(*stem_and_suffix(path), path) for path in sorted(folder.iterdir())]
    return [
        (stem, path) for stem, suffix, path in files if suffix in SUFFIXES and stem[0] not in ".~"
    ]


def known_tables(found: Iterable[tuple[str, Source]], place: Path | str) -> dict[str, Source]:
    """Leave out notes, and the tables that the user has named. Ours get their own titles, and any
    other that of its sheet or file, for `read_tables` to judge."""
    known: dict[str, Source] = {}
    for title, source in found:
        name = folded(title)
        if is_ignored_table(name, source) or name in _NOTES:
            continue
        if name in known and name in TABLES:
            raise InputError(f"{place}: holds two tables called {quoted(name)}")
        own_title = source.name if isinstance(source, Path) else title
        known[name if name in TABLES else own_title] = source
    return known


def _introduce(sheets: dict[str, Sheet]) -> None:
    """Tell each sheet its name, and what stands at the top of the others."""
    words = {
        title: {folded(cell) for row in sheet.rows[:TOP_ROWS] for cell in row.cells}
        for title, sheet in sheets.items()
    }
    headings = {*words.get("execution", ()), *words.get("distances", ())} - {""}
    for title, sheet in sheets.items():
        elsewhere = {*sheets, "volume"}.union(*(words[other] for other in words if other != title))
        sheets[title] = sheet._replace(name=title, words_elsewhere=elsewhere, headings=headings)


def _refuse_unknown(sheets: Mapping[str, Sheet], tasks: Names, processors: Names) -> None:
    for title, sheet in sheets.items():
        if not is_plan_or_prose(title, sheet, tasks, processors):
            hint = suggestion(folded(stem_and_suffix(Path(title))[0]), TABLES)
            end = "" if hint.endswith("?") else "."
            doubt(
                f"{sheet.place}: unknown table{hint}{end} If it is no part of the problem, give "
                + ignore_option(title)
            )


def read_tables(
    sheets: dict[str, Sheet], name: str, place: Path | str, machine: Machine
) -> Problem:
    """The large sheets are taken out of `sheets` as they are read, which frees their text."""
    unknown = {title: sheets.pop(title) for title in [*sheets] if title not in TABLES}
    _introduce(sheets)
    tasks = Names("task", ())
    processors = Names("processor", ())
    try:
        problem = problem_of(sheets, name, place, machine)
        if unknown:
            tasks = Names("task", problem.task_labels)
            processors = Names("processor", problem.processor_labels)
    finally:
        # Also after an error, which a misspelt table may have caused.
        _refuse_unknown(unknown, tasks, processors)
    return problem
