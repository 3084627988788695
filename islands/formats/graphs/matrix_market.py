"""Matrix Market files, whose rows are tasks and whose entries off the diagonal are traffic."""

import re

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import check_machine, matrix_problem, unit_volumes
from islands.formats.graphs.fields import Fields
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.sizes import check_size

_BANNER = re.compile(
    r"\s*%%?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)"
    r"[ \t]+(real|double|integer|unsigned-integer|pattern|complex)"
    r"[ \t]+(general|symmetric|skew-symmetric|hermitian)\b",
    re.IGNORECASE,
)


def read_matrix_market(text: str, name: str, machine: Machine) -> Problem:
    """SciPy's reader would mirror the entries of a symmetric matrix, and pass over what follows a
    line's last number, so the lines are split as an edge list's are."""
    banner = _BANNER.match(text)
    if not banner:
        raise InputError(
            "line 1: expected a banner like %%MatrixMarket matrix coordinate real general"
        )
    check_machine(machine)
    layout, kind, symmetry = map(str.lower, banner.groups())
    if kind == "complex":
        raise InputError("line 1: complex values cannot be volumes of traffic")
    fields = Fields(text)
    is_sparse = layout == "coordinate"
    tasks, stated = _sizes(fields, is_sparse)
    if not is_sparse:
        stated = _dense_count(tasks, symmetry)
    width = 2 if is_sparse else 0
    if kind != "pattern":
        width += 1
    last = fields.at(len(fields) - 1)
    fields.drop_first()
    expected = ["", "a value", "a row and a column", "a row, a column and a value"][width]
    fields.refuse(fields.widths != width, expected)
    if len(fields) != stated:
        place = fields.at(stated) if len(fields) > stated else last
        raise InputError(
            f"{place}: the header says {stated:,} entries, and the file has {len(fields):,}"
        )
    rows = np.arange(stated)
    ends = _listed_ends(fields, tasks) if is_sparse else _dense_ends(tasks, symmetry)
    volumes = unit_volumes(stated)
    if kind != "pattern" and stated:
        volumes = fields.numbers(width - 1, rows)
    if not is_sparse:
        rows = np.flatnonzero(volumes.units)
        ends = ends[rows]
        volumes = volumes.holding(volumes.units[rows])
    return matrix_problem(name, machine, tasks, ends, volumes, lambda n: fields.at(rows[n]))


def _sizes(fields: Fields, is_sparse: bool) -> tuple[int, int]:
    expected = "the numbers of rows, columns and entries" if is_sparse else "two sizes"
    if not len(fields):
        raise InputError(f"line 2: the file ends before {expected}")
    sizes = fields.row(0)
    count = 3 if is_sparse else 2
    if len(sizes) != count or not all(re.fullmatch("[0-9]{1,18}", each) for each in sizes):
        raise InputError(f"{fields.at(0)}: {quoted(' '.join(sizes))} is not {expected}")
    if int(sizes[0]) != int(sizes[1]):
        raise InputError(
            f"{fields.at(0)}: the matrix is {sizes[0]}×{sizes[1]}; a graph's is square"
        )
    check_size(int(sizes[0]), 1)
    return int(sizes[0]), int(sizes[-1])


def _listed_ends(fields: Fields, tasks: int) -> np.ndarray:
    if not len(fields):
        return np.zeros((0, 2), np.int64)
    ends = np.column_stack([fields.numbers(n, np.arange(len(fields))).floats() for n in (0, 1)])
    is_wrong = (ends < 1) | (ends > tasks) | (ends % 1 != 0)
    fields.refuse(is_wrong.any(axis=1), f"within rows and columns that count from 1 to {tasks:,}")
    return ends.astype(np.int64) - 1


def _dense_count(tasks: int, symmetry: str) -> int:
    if symmetry == "general":
        return tasks**2
    below_diagonal = tasks * (tasks - 1) // 2
    return below_diagonal if symmetry == "skew-symmetric" else below_diagonal + tasks


def _dense_ends(tasks: int, symmetry: str) -> np.ndarray:
    """List a dense matrix's entries by column; of a symmetric one, only the lower triangle."""
    offset = {"general": -tasks, "skew-symmetric": 1}.get(symmetry, 0)
    return np.column_stack(np.triu_indices(tasks, offset)[::-1])
