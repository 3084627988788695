"""Known costs: the bundled optima, a solution beside an instance, or the user's own list."""

import contextlib
from functools import cache
from pathlib import Path

from islands.errors import InputError
from islands.formats.assignments import read_assignment
from islands.formats.bundled import bundled
from islands.formats.tables import grids
from islands.formats.tables.grids import Column
from islands.formats.tables.sheets import read_csv
from islands.formats.text.files import blaming, stem_and_suffix
from islands.formats.text.names import Names, folded
from islands.problem.fixed_point import to_number
from islands.problem.generator import BUNDLED, generate, parse_name
from islands.problem.model import Problem, Reference
from islands.problem.objective import evaluate


def read_references(path: Path, encoding: str | None = None) -> dict[str, Reference]:
    """A table of instance, cost and, optionally, a status: `optimal` marks a proven cost."""
    with blaming(path):
        sheet = read_csv(path, encoding)
    columns = [Column(("instance", "name"), Names("instance", ())), Column(("cost",))]
    if any("status" in map(folded, row.cells) for row in sheet.rows):
        columns.append(Column(("status",), Names("status", ())))
    rows = grids.list_rows(sheet, columns)
    grids.refuse_repeats(sheet, rows, [row.cells[0] for row in rows], "instance")
    costs, references = grids.numbers(sheet, rows, {1: "cost"}), {}
    for row, units in zip(rows, costs.units.ravel().tolist(), strict=True):
        status = folded(row.cells[2]) if len(columns) == 3 else ""
        whole, fraction = divmod(units, 10**costs.decimals)
        cost = to_number(units, costs.decimals) if fraction else whole
        references[row.cells[0]] = Reference(cost, status == "optimal", status or "given")
    return references


def known_reference(problem: Problem) -> Reference | None:
    """A bundled optimum goes by content, so an edited file of the same name does not get it."""
    size = parse_name(problem.name)
    if size and problem.name in BUNDLED and problem.fingerprint == generate(*size).fingerprint:
        return _bundled_optima()[problem.name]
    if problem.reference is None and problem.source:
        source = Path(problem.source)
        with contextlib.suppress(InputError):
            solution = source.with_name(f"{stem_and_suffix(source)[0]}.sol")
            answer = evaluate(problem, read_assignment(problem, solution))
            return Reference(answer.cost, False, "published") if answer.feasible else None
    return problem.reference


@cache
def _bundled_optima() -> dict[str, Reference]:
    return read_references(bundled("optima.csv"))
