"""Bundled files, and known costs: optima, a solution beside an instance, or the user's list."""

import contextlib
from functools import cache
from pathlib import Path

from islands.errors import InputError
from islands.formats.assignments import read_assignment
from islands.formats.tables.grids import Column, find_list
from islands.formats.tables.sheets import read_csv
from islands.formats.text.files import (
    blaming,
    read_bytes,
    read_text,
    refuse_existing,
    stem_and_suffix,
    write_file,
)
from islands.formats.text.names import Names, folded
from islands.formats.text.number_stream import Numbers
from islands.problem.inputs.generator import FAMILIES, generated
from islands.problem.model import Problem, Reference
from islands.problem.objective import evaluate


def read_references(path: Path, encoding: str | None = None) -> dict[str, Reference]:
    """Read a table of instance, cost and an optional status, where `optimal` means proven."""
    with blaming(path):
        sheet = read_csv(path, encoding)
    columns = [Column(("instance", "name"), Names("instance", ())), Column(("cost",))]
    if any("status" in map(folded, row.cells) for row in sheet.rows):
        columns.append(Column(("status",), Names("status", ())))
    table, (name, cost, *status) = find_list(sheet, columns, more=True)
    amounts = [n for n in range(table.width) if n != name and table.has_numbers(n)]
    if len(amounts) > 1 and not columns[1].is_titled(table.title(cost)):
        labels = " or ".join(map(table.label, amounts))
        raise InputError(f"{path}: the costs could be the column {labels}; title one of them cost")
    names = table.texts(name)
    references = {}
    table.refuse_repeats(name, names, "instance")
    statuses = map(folded, table.texts(status[0])) if status else ("" for _ in names)
    for instance, value, kind in zip(names, table.numbers([cost]).numbers(), statuses, strict=True):
        number = int(value) if value == int(value) else value
        references[instance] = Reference(number, kind == "optimal", kind or "given")
    return references


def known_reference(problem: Problem, encoding: str | None = None) -> Reference | None:
    """A bundled optimum goes by content, so an edited file of the same name does not get it."""
    if problem.objective != "total":
        return problem.reference
    is_generated = problem.name.partition("_")[0] in FAMILIES
    optimum = _bundled_optima().get(problem.name) if is_generated else None
    if optimum and problem.fingerprint == _bundled_fingerprint(problem.name):
        return optimum
    if problem.reference is None and problem.source:
        return _published_cost(problem, Path(problem.source), encoding)
    return problem.reference


def _published_cost(problem: Problem, source: Path, encoding: str | None) -> Reference | None:
    """Read the cost of a .sln or .sol file that lies beside the instance."""
    stem = stem_and_suffix(source)[0]
    with contextlib.suppress(InputError):
        qaplib = Numbers(read_text(source.with_name(f"{stem}.sln"), encoding))
        if qaplib.integers(1, "the size") == [problem.tasks]:
            return Reference(
                qaplib.take(1, "the cost").numbers()[0], proven=False, source="published"
            )
    with contextlib.suppress(InputError):
        assignment = read_assignment(problem, source.with_name(f"{stem}.sol"), encoding)
        answer = evaluate(problem, assignment)
        if answer.feasible:
            return Reference(answer.cost, proven=False, source="published")
    return None


@cache
def _bundled_fingerprint(name: str) -> str | None:
    problem = generated(name)
    return problem.fingerprint if problem else None


@cache
def _bundled_optima() -> dict[str, Reference]:
    known = read_references(bundled("optima.csv")) | read_references(bundled("best_known.csv"))
    return {name: reference for name, reference in known.items() if reference.proven}


def bundled(name: str) -> Path:
    installed = Path(__file__).with_name("bundled_files") / name
    return installed if installed.exists() else Path(__file__).parents[2] / "instances" / name


def write_example(kind: str, folder: Path, *, overwrite: bool) -> None:
    if not overwrite:
        refuse_existing(folder)
    for table in sorted(bundled(kind).glob("*.csv")):
        write_file(folder / table.name, read_bytes(table))
