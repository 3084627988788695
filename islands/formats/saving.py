"""Saving an instance. Each format lists the rules that it holds, and any other is refused."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from islands.errors import InputError
from islands.formats.benchmarks import plain_numbers
from islands.formats.benchmarks.wcsp import write_wcsp
from islands.formats.json_writer import write_document
from islands.formats.lp_writer import write_lp
from islands.formats.tables.reader import TABLES, table_files
from islands.formats.tables.workbooks import workbook_bytes
from islands.formats.tables.writer import tables_of
from islands.formats.text.files import (
    blaming,
    refuse_existing,
    remove_file,
    stem_and_suffix,
    write_file,
)
from islands.formats.text.names import folded
from islands.problem.model import Problem, counting_names
from islands.problem.rules.apart import APART, APART_IN_DOMAINS
from islands.problem.rules.capacities import CAPACITIES
from islands.problem.rules.catalogue import Supported, unsupported
from islands.problem.rules.conflicts import CONFLICTS
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.rules.group_limits import GROUP_LIMITS
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.rules.moved_sizes import MOVED_SIZES
from islands.problem.rules.moves import MOVES
from islands.problem.rules.objectives import OBJECTIVE
from islands.problem.rules.placements import PLACEMENTS
from islands.problem.rules.prices import PRICES
from islands.problem.rules.together import TOGETHER
from islands.problem.rules.together_in_domains import TOGETHER_IN_DOMAINS
from islands.problem.rules.varying_demands import VARYING_DEMANDS
from islands.problem.tallies import Shape

# A file without content is to be removed.
Files = dict[Path, str | bytes | None]


class Writer(NamedTuple):
    subject: str  # of the sentence "... cannot hold"
    files: Callable[[Problem, Path], Files]
    rules: Supported
    holds_names: bool = True


def _one_file(content: Callable[[Problem], str | bytes]) -> Callable[[Problem, Path], Files]:
    return lambda problem, path: {path: content(problem)}


def _workbook(problem: Problem) -> bytes:
    return workbook_bytes({title: table.rows for title, table in tables_of(problem).items()})


def _folder(problem: Problem, folder: Path) -> Files:
    files: Files = {
        folder / f"{title}.csv": table.text for title, table in tables_of(problem).items()
    }
    # A problem without execution costs has no such table, and must still replace the old one.
    files.setdefault(folder / "execution.csv", None)
    _refuse_stale_tables(folder, files)
    return files


_OF_TABLES = (
    CAPACITIES,
    PLACEMENTS,
    APART,
    TOGETHER,
    PRICES,
    APART_IN_DOMAINS,
    TOGETHER_IN_DOMAINS,
    DISTANCE_LIMITS,
    VARYING_DEMANDS,
    GROUP_LIMITS,
)
_OF_WCSP = (PLACEMENTS, CONFLICTS, APART, COST_LIMIT)
_OF_JSON = (*_OF_TABLES, CONFLICTS, COST_LIMIT, MOVES, MOVE_LIMIT, MOVED_SIZES, OBJECTIVE)
WRITERS = {
    ".tap": Writer("a .tap file", _one_file(plain_numbers.write_tap), (), holds_names=False),
    ".dat": Writer(
        "a .dat file", _one_file(plain_numbers.write_elloumi), (CAPACITIES,), holds_names=False
    ),
    ".txt": Writer(
        "a .txt file", _one_file(plain_numbers.write_cordeau), (CAPACITIES,), holds_names=False
    ),
    ".wcsp": Writer("a .wcsp file", _one_file(write_wcsp), _OF_WCSP, holds_names=False),
    ".lp": Writer("an .lp file", _one_file(write_lp), (*_OF_JSON, *Shape)),
    ".json": Writer("a .json file", _one_file(write_document), _OF_JSON),
    ".xlsx": Writer("tables", _one_file(_workbook), _OF_TABLES),
    "": Writer("tables", _folder, _OF_TABLES),
}


def save(
    problem: Problem,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    drop_names: bool = False,
) -> None:
    """Write the format that the name's ending stands for, or a folder of tables if it has none.

    Refuses if anything would be lost. `drop_names` allows a format that has no names.
    """
    path = Path(path)
    if not overwrite:
        refuse_existing(path)
    with blaming(path):
        writer = WRITERS.get(stem_and_suffix(path)[1])
        if writer is None:
            endings = ", ".join(filter(None, WRITERS))
            raise InputError(f"the name must end in {endings}, or in nothing for a folder")
        if lost := unsupported(problem, writer.rules):
            titles = ", nor ".join(rule.title for rule in lost)
            advice = "; write .json" if all(rule in _OF_JSON for rule in lost) else ""
            raise InputError(f"{writer.subject} cannot hold {titles}{advice}")
        files = writer.files(problem, path)
        if _has_names(problem) and not (writer.holds_names or drop_names):
            raise InputError(
                f"{writer.subject} cannot hold names; give --drop-names to number them"
            )
    for file, content in files.items():
        if content is None:
            remove_file(file)
        else:
            write_file(file, content)


def _has_names(problem: Problem) -> bool:
    return (
        problem.task_labels != counting_names(problem.tasks)
        or problem.processor_labels != counting_names(problem.processors)
        or bool(problem.domains)
    )


def _refuse_stale_tables(folder: Path, written: Files) -> None:
    for title, stale in table_files(folder) if os.path.isdir(folder) else ():
        if folded(title) in TABLES and stale not in written:
            raise InputError(f"{stale.name} would become part of the new instance; remove it first")
