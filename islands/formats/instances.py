"""Loading instances, by the kind of name or file."""

import contextlib
import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from islands.errors import InputError, quoted
from islands.formats.benchmarks.metis import may_be_metis, read_metis
from islands.formats.benchmarks.plain_numbers import (
    count_instances,
    is_cordeau,
    read_cordeau,
    read_dat,
    read_gap,
    read_tap,
)
from islands.formats.benchmarks.wcsp import read_wcsp
from islands.formats.graphs.edge_list import is_marked_as_edge_list, read_edge_list
from islands.formats.graphs.libraries import (
    MATRIX_SUFFIXES,
    is_graph,
    read_graph,
    read_networkx_file,
    read_scipy_file,
)
from islands.formats.graphs.matrix_market import read_matrix_market
from islands.formats.json_instance import read_document
from islands.formats.json_values import float_or_decimal
from islands.formats.references import known_reference, read_references
from islands.formats.tables import reader as tables
from islands.formats.tables.frames import read_parquet
from islands.formats.tables.sheets import sheet_of
from islands.formats.tables.workbooks import read_workbook
from islands.formats.text.documents import read_json
from islands.formats.text.files import (
    assuming,
    blaming,
    check_encoding,
    read_text,
    stem_and_suffix,
)
from islands.problem.doubts import ignoring, refusing_doubts
from islands.problem.inputs.building import with_caveats
from islands.problem.inputs.generator import generated
from islands.problem.inputs.machines import Machine, machine_of
from islands.problem.inputs.objective_choice import checked_objective, for_options, with_objective
from islands.problem.model import Problem


class Graph(Protocol):
    """A NetworkX graph is known by this method."""

    def is_multigraph(self) -> bool: ...


Instance = Problem | str | os.PathLike[str] | Graph | Mapping[str, Any]

_TEXT_READERS = {
    ".tap": (read_tap, "our .tap format"),
    ".dat": (read_dat, "Elloumi's or QAPLIB's .dat"),
    ".txt": (read_cordeau, "Cordeau's .txt format; an edge list or a METIS graph needs --machine"),
    ".wcsp": (read_wcsp, "toulbar2's .wcsp format"),
}
_GRAPH_READERS: dict[str, Callable[[str, str, Machine], Problem]] = {
    **dict.fromkeys((".graph", ".mgraph", ".metis"), read_metis),
    **dict.fromkeys((".edges", ".edgelist", ".el"), read_edge_list),
    ".mtx": read_matrix_market,
}
_READABLE = (*_TEXT_READERS, *_GRAPH_READERS, ".json", ".xlsx")


def load(
    source: Instance,
    *,
    encoding: str | None = None,
    machine: str | None = None,
    imbalance: float | str | None = None,
    objective: str | None = None,
    ignore: Iterable[str] = (),
) -> Problem:
    """Read one instance: a file, a folder of tables, a dictionary of frames, a NetworkX graph, or
    a generated name such as `tap_50_10_1`.

    `encoding` is for text that is not Unicode. `ignore` names tables and columns to leave out.
    `machine`, such as "mesh:8x8", and `imbalance` give processors to a graph or a traffic table.
    `objective` is "total", "makespan" or "peak:NAME"; by default it is the instance's own.
    """
    with ignoring(ignore):
        return load_one(source, encoding, machine_of(machine, imbalance), objective)


def load_one(
    source: Instance, encoding: str | None, machine: Machine, objective: str | None
) -> Problem:
    problems = load_all([source], encoding, machine, objective=objective)
    if len(problems) > 1:
        message = f"{source}: holds {len(problems)} instances; name one of them"
        if problems[0].source == problems[1].source:
            message += f", as in {Path(str(source)).parent / problems[0].name}"
        raise InputError(message)
    return problems[0]


def load_all(
    sources: Iterable[Instance],
    encoding: str | None,
    machine: Machine,
    references: Path | None = None,
    base: Path = Path(),
    objective: str | None = None,
) -> list[Problem]:
    check_encoding(encoding)
    if isinstance(sources, Mapping):
        sources = [sources]
    machine = for_options(machine, objective and checked_objective(objective))
    given = read_references(references, encoding) if references else {}
    problems = [
        with_objective(problem, objective)
        for source in sources
        for problem in _expand(source, encoding, machine, base)
    ]
    return [
        replace(problem, reference=given.get(problem.name) or known_reference(problem, encoding))
        for problem in problems
    ]


def digest_of_source(path: Path) -> str:
    """Digest the bytes of a file, or of the tables in a folder."""
    digest = hashlib.sha256()
    with contextlib.suppress(OSError):
        for title, file in tables.table_files(path) if path.is_dir() else [("", path)]:
            with file.open("rb") as stream:
                digest.update(title.encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _expand(source: Instance, encoding: str | None, machine: Machine, base: Path) -> list[Problem]:
    if isinstance(source, Problem):
        return [_without_machine(source, machine)]
    if is_graph(source):
        return [with_caveats(read_graph)(source, machine)]
    if isinstance(source, Mapping):
        return [with_caveats(tables.read_frames)(source, machine)]
    if hasattr(source, "columns"):
        raise InputError('one table is not an instance; name each, as in {"traffic": frame}')
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{quoted(source)} is not a problem, a graph, a path or a generated name")
    return _expand_name(source, encoding, machine, base)


def _expand_name(
    source: str | os.PathLike[str], encoding: str | None, machine: Machine, base: Path
) -> list[Problem]:
    path = base / source
    if not os.path.exists(path):
        if found := _one_of_a_gap_file(path, encoding, machine):
            return found
        with blaming(source):
            if problem := generated(str(source)):
                return [_without_machine(problem, machine)]
            raise InputError("no such file or folder, and not a generated name like tap_50_10_1")
    try:
        if not path.is_dir() or tables.is_table_folder(path):
            return _read_all(path, encoding, machine)
        files = sorted(
            (each for each in path.iterdir() if _is_instance(each, encoding)), key=_natural_order
        )
    except OSError as error:
        raise InputError(f"{path}: cannot read the folder: {error.strerror}") from None
    if (path / "results.sqlite").exists() and (not files or path / "results.json" in files):
        raise InputError(
            f"{path}: holds a job's results, and not an instance; read them with `islands report` "
            "or, in Python, islands.results"
        )
    if not files:
        raise InputError(
            f"{path}: holds no execution.csv, and no file ending in {', '.join(_READABLE)}"
        )
    return [problem for file in files for problem in _read_all(file, encoding, machine)]


def _is_instance(path: Path, encoding: str | None) -> bool:
    stem, suffix = stem_and_suffix(path)
    if stem.startswith((".", "~$")) or stem.lower() in ("readme", "license"):
        return False
    if path.is_dir():
        return tables.is_table_folder(path)
    with contextlib.suppress(InputError):
        return suffix in _READABLE or _gap_file(path, encoding) is not None
    return False


class _GapFile(NamedTuple):
    """A file of generalized assignment problems."""

    text: str
    instances: int  # 0 if the file begins with no count


def _gap_file(path: Path, encoding: str | None) -> _GapFile | None:
    if path.is_dir() or stem_and_suffix(path)[1] not in ("", ".txt", ".gap"):
        return None
    with blaming(path):
        text = read_text(path, encoding)
        count = count_instances(text)
    return None if count is None else _GapFile(text, count)


def _one_of_a_gap_file(path: Path, encoding: str | None, machine: Machine) -> list[Problem]:
    """Read the instance NAME_3 from a file NAME of several, if there is one."""
    stem, _, number = path.name.rpartition("_")
    if not stem or not number.isdecimal():
        return []
    files = path.parent.glob(f"{glob.escape(stem)}*")
    for file in sorted(each for each in files if stem_and_suffix(each)[0] == stem):
        gap = _gap_file(file, encoding)
        if gap and gap.instances > 1:
            if named := [p for p in _read_all(file, encoding, machine) if p.name == path.name]:
                return named
            raise InputError(
                f"{file}: holds {stem}_1 to {stem}_{gap.instances}, and no {path.name}"
            )
    return []


def _read_all(path: Path, encoding: str | None, machine: Machine) -> list[Problem]:
    name, suffix = stem_and_suffix(path)
    gap = None if machine.distances else _gap_file(path, encoding)
    if gap is None or (suffix == ".txt" and is_cordeau(gap.text)):
        return [_read(path, encoding, machine)]
    with blaming(path), refusing_doubts(), assuming("a GAP file"):
        problems = read_gap(gap.text, name, gap.instances)
        return [replace(_without_machine(p, machine), source=str(path.resolve())) for p in problems]


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split("([0-9]+)", path.name)]


@with_caveats
def _read(path: Path, encoding: str | None, machine: Machine) -> Problem:
    name, suffix = stem_and_suffix(path)
    if path.is_dir():
        problem = tables.read_tables(
            tables.read_folder(path, encoding), path.resolve().name, path, machine
        )
    elif suffix == ".xlsx":
        with blaming(path):
            sheets = read_workbook(path)
        filled = (
            (title, sheet)
            for title, sheet in sheets.items()
            if sheet.rows or title.lower() in tables.TABLES
        )
        problem = tables.read_tables(tables.known_tables(filled, path), name, path, machine)
    elif suffix in (".csv", ".tsv") and machine.distances:
        problem = _read_traffic(path, encoding, machine)
    elif suffix == ".parquet" and machine.distances:
        with blaming(path):
            sheets = {"traffic": read_parquet(path)}
        problem = tables.read_tables(sheets, name, path, machine)
    else:
        with blaming(path), refusing_doubts():
            problem = _read_file(path, encoding, machine)
    return replace(problem, source=str(path.resolve()))


def _read_traffic(path: Path, encoding: str | None, machine: Machine) -> Problem:
    name = stem_and_suffix(path)[0]
    with blaming(path), refusing_doubts():
        text = read_text(path, encoding)
        if is_marked_as_edge_list(text):
            return read_edge_list(text, name, machine)
        sheets = {"traffic": sheet_of(text, str(path))}
    del text  # a large file need not stay in memory twice
    return tables.read_tables(sheets, name, path, machine)


def _read_file(path: Path, encoding: str | None, machine: Machine) -> Problem:
    name, suffix = stem_and_suffix(path)
    if suffix == ".json":
        document = read_json(path, encoding, float_or_decimal)
        problem = read_document(document, name, needs_capacities=not machine.named)
        return _without_machine(problem, machine)
    if suffix in MATRIX_SUFFIXES:
        return read_scipy_file(path, encoding, machine)
    if suffix in _GRAPH_READERS:
        reader = _GRAPH_READERS[suffix]
        text = read_text(path, encoding)
        if from_networkx := read_networkx_file(text, name, machine):
            return from_networkx
        is_metis = reader is read_metis and machine.distances
        with assuming("a METIS graph") if is_metis else contextlib.nullcontext():
            return reader(text, name, machine)
    if machine.distances and suffix not in (".tap", ".dat", ".wcsp"):
        # KONECT calls every file out.NAME.
        if path.name.startswith("out.") and suffix not in ("", ".txt"):
            name = path.name.removeprefix("out.").removesuffix(".gz").removesuffix(".xz")
        return _read_any_graph(read_text(path, encoding), name, machine)
    if suffix in _TEXT_READERS:
        read, layout = _TEXT_READERS[suffix]
        text = read_text(path, encoding)
        with assuming(layout):
            problem = read(text, name)
        return _without_machine(problem, machine)
    if suffix in (".csv", ".tsv", ".parquet"):
        raise InputError(
            "one table is not an instance; give the folder that holds the tables or, for a table "
            "of traffic, a --machine"
        )
    raise InputError(
        f"unknown kind of file; the name must end in {', '.join(_READABLE)}, "
        "or else be a graph's, with a --machine; nor has it the count of numbers of a GAP file"
    )


def _read_any_graph(text: str, name: str, machine: Machine) -> Problem:
    """Read a graph in the format that its content shows. A METIS graph lists every edge twice, so
    hardly any edge list passes for one."""
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return read_matrix_market(text, name, machine)
    if problem := read_networkx_file(text, name, machine):
        return problem
    if is_marked_as_edge_list(text):
        return read_edge_list(text, name, machine)
    readers: dict[str, Callable[[str, str, Machine], Problem]] = {
        "a METIS graph": read_metis,
        "an edge list": partial(read_edge_list, is_guess=True),
    }
    faults = []
    for layout in readers if may_be_metis(text) else reversed(readers):
        try:
            return readers[layout](text, name, machine)
        except InputError as error:
            faults.append(f"Read as {layout}, {error}")
    raise InputError(f"expected a METIS graph or an edge list. {'. '.join(sorted(faults))}")


def _without_machine(problem: Problem, machine: Machine) -> Problem:
    if machine.is_given:
        raise InputError(
            f"{problem.name} has its own processors; a machine and an imbalance are for a graph "
            "file or for tables"
        )
    return problem
