"""A problem as the tables that `reader.py` reads."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.costs import titles_like_demands
from islands.formats.tables.distances import has_a_half_of_zeros
from islands.formats.tables.reader import read_tables
from islands.formats.tables.sheets import csv_text, sheet_of
from islands.formats.text.numerals import Numeral, texts_of
from islands.problem.doubts import ignoring, refusing_doubts
from islands.problem.inputs.machines import Machine
from islands.problem.model import PROCESSOR_LEVEL, Problem, uniform_distances
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.prices import prices_of
from islands.problem.rules.resources import demands_of, written_capacities

Grid = list[Sequence[str]]
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


class Table(NamedTuple):
    rows: Grid
    text: str  # as CSV


def tables_of(problem: Problem) -> dict[str, Table]:
    tasks = problem.task_labels
    processors = problem.processor_labels
    execution = problem.given_terms.execution
    distances = _distances(problem)
    grids = {"traffic": _traffic(problem)}
    if distances:
        grids["distances"] = _distance_table(processors, distances)
    grids |= _amounts(problem) | _groups(problem) | _placements(problem)
    if problem.rows._replace(execution=execution).is_free:
        # Some names can only be told from totals or titles once an execution table has given them.
        with contextlib.suppress(InputError):
            return _checked(problem, grids | _missing_names(problem, grids))
    own = execution.holding(problem.by_task(execution.units))
    return _checked(problem, {"execution": _matrix("task", tasks, processors, own), **grids})


def _distances(problem: Problem) -> Fixed | None:
    """Return the one table that the pairs use, or None if the default will do."""
    given = problem.given_terms.tables
    of_limits = np.zeros(0) if problem.limited_pairs is None else problem.limited_pairs[:, 2]
    used = given.units[np.union1d(problem.table_of, of_limits).astype(int)]
    if (used[1:] != used[:1]).any():
        raise InputError("tables cannot hold a cost table for each pair of tasks; write .json")
    uniform = uniform_distances(problem.processors).units[0]
    distances = given.holding(used[0]) if len(used) else Fixed(uniform)
    is_uniform = not distances.decimals and (distances.units == uniform).all()
    # The distances also show that a column of costs with a resource's title is a processor's.
    return None if is_uniform and not titles_like_demands(problem.processor_labels) else distances


def _distance_table(processors: Sequence[str], distances: Fixed) -> Grid:
    if not has_a_half_of_zeros(distances.units):
        return _matrix("from", processors, processors, distances)
    pairs = itertools.product(processors, repeat=2)
    numerals = _numerals(distances.reshape(-1))
    rows = ([*pair, each] for pair, each in zip(pairs, numerals, strict=True))
    return [("from", "to", "distance"), *rows]


def _missing_names(problem: Problem, grids: dict[str, Grid]) -> dict[str, Grid]:
    """List the names that no table gives yet. A table needs two columns, so they are numbered."""
    lists: dict[str, Grid] = {}
    if "demands" not in grids:
        lists["demands"] = _numbered("task", problem.task_labels)
    if "capacities" not in grids and "distances" not in grids:
        lists["capacities"] = _numbered("processor", problem.processor_labels)
    return lists


def _numbered(title: str, names: Sequence[str]) -> Grid:
    return [("index", title), *zip(map(Numeral, range(len(names))), names, strict=True)]


def _placements(problem: Problem) -> dict[str, Grid]:
    if problem.forbidden is None:
        return {}
    forbidden = problem.by_task(problem.forbidden)
    pinned = (~forbidden).sum(axis=1, keepdims=True) == 1
    grids: dict[str, Grid] = {}
    for title, mask in (("pinned", pinned & ~forbidden), ("forbidden", ~pinned & forbidden)):
        who, where = mask.nonzero()
        if len(who):
            columns = _picked(problem.task_labels, who), _picked(problem.processor_labels, where)
            grids[title] = [("task", "processor"), *zip(*columns, strict=True)]
    return grids


def _picked(names: Sequence[str], indexes: np.ndarray) -> list[str]:
    return np.array(names, object)[indexes].tolist()


def _traffic(problem: Problem) -> Grid:
    """Each limit on a distance gets a row of its own, with no volume."""
    tasks = problem.task_labels
    volumes = _numerals(problem.given_terms.weights)
    sources, targets = (_picked(tasks, ends) for ends in problem.pairs.T)
    rows: Grid = [*zip(sources, targets, volumes, strict=True)]
    if problem.limited_pairs is None or problem.max_distances is None:
        return [["from", "to", "volume"], *rows]
    limits = zip(
        problem.limited_pairs.tolist(), _numerals(Fixed(problem.max_distances)), strict=True
    )
    return [
        ["from", "to", "volume", "max_distance"],
        *([*row, "inf"] for row in rows),
        *([tasks[i], tasks[j], Numeral(0), limit] for (i, j, _), limit in limits),
    ]


def _amounts(problem: Problem) -> dict[str, Grid]:
    amounts = [
        (demands_of(problem, r).least, written_capacities(problem, r))
        for r in range(problem.resources)
    ]
    is_named = len(amounts) != 1 or problem.resource_names
    demands, capacities = (
        [
            [title, *_numerals(each[side])]
            for title, each in zip(
                problem.resource_labels if is_named else [plain], amounts, strict=True
            )
        ]
        for side, plain in enumerate(("demand", "capacity"))
    )
    if prices := prices_of(problem):
        capacities.append(["price", *_numerals(prices)])
    for level, labels in problem.domains:
        capacities.append([level, *labels])
    columns = {
        "demands": [["task", *problem.task_labels], *demands],
        "capacities": [["processor", *problem.processor_labels], *capacities],
    }
    tables: dict[str, Grid] = {
        title: [*zip(*each, strict=True)] for title, each in columns.items() if len(each) > 1
    }
    if problem.varying is not None:
        tables["demands"] = _with_processors(problem, tables["demands"])
    return tables


def _with_processors(problem: Problem, defaults: Grid) -> Grid:
    """Add a row for each processor of each task whose demands depend on that."""
    grid: Grid = [[row[0], "" if n else "processor", *row[1:]] for n, row in enumerate(defaults)]
    cells: dict[tuple[int, int], list[str]] = {}
    for r in range(problem.resources):
        _, tasks, rows = demands_of(problem, r)
        for task, row in zip(tasks.tolist(), _numerals(rows), strict=True):
            for k, amount in enumerate(row):
                cells.setdefault((task, k), [*defaults[task + 1][1:]])[r] = amount
    names = problem.task_labels, problem.processor_labels
    return grid + [[names[0][task], names[1][k], *row] for (task, k), row in sorted(cells.items())]


def _groups(problem: Problem) -> dict[str, Grid]:
    tables: dict[str, Grid] = {}
    for kind in ("apart", "together"):
        groups = [group for group in problem.groups if group.kind == kind]
        if not groups:
            continue
        rows: Grid = [["group", "task", "level", "limit"]]
        for number, group in enumerate(groups, 1):
            rows += [
                [f"g{number}", problem.task_labels[task], group.level, Numeral(group.limit)]
                for task in group.tasks
            ]
        width = 2
        if any(group.limit > 1 for group in groups):
            width = 4
        elif any(group.level != PROCESSOR_LEVEL for group in groups):
            width = 3
        tables[kind] = [row[:width] for row in rows]
    return tables


def _checked(problem: Problem, grids: dict[str, Grid]) -> dict[str, Table]:
    """Read the tables back, since a name may be taken for a title, a total or another name."""
    written = _outline(problem)
    for kind, names in written:
        if name := next(filter(_NOT_TEXT.search, names), None):
            raise InputError(f"tables cannot hold the {kind} {quoted(name)}; write .json")
    tables = {title: Table(rows, csv_text(rows)) for title, rows in grids.items()}
    try:
        with ignoring(None), refusing_doubts(), warnings.catch_warnings(action="ignore"):
            sheets = {
                title: sheet_of(table.text.removeprefix("\ufeff"), title)
                for title, table in tables.items()
            }
            read = _outline(read_tables(sheets, problem.name, Path("tables"), Machine()))
    except InputError as error:
        # The reader's advice is for tables that exist.
        cause = re.split("[;\n]", str(error))[0]
        raise InputError(
            f"tables cannot hold these names, as reading them shows ({cause}); write .json"
        ) from None
    if read == written:
        return tables
    listed = ([(kind, name) for kind, names in each for name in names] for each in (written, read))
    kind, name = next(ours or theirs for ours, theirs in zip_longest(*listed) if ours != theirs)
    raise InputError(f"tables cannot hold the {kind} {quoted(name)}; write .json")


def _outline(problem: Problem) -> list[tuple[str, tuple[str, ...]]]:
    """List the names of each kind."""
    # A lone column called demand is a resource without a name.
    resources = (
        ("resource 1",) if problem.resource_labels == ("demand",) else problem.resource_labels
    )
    names = [
        ("task", problem.task_labels),
        ("processor", problem.processor_labels),
        ("resource", resources),
    ]
    for level, labels in problem.domains:
        names += [("level", (level,)), ("domain", labels)]
    return [(kind, tuple(each)) for kind, each in names]


def _numerals(numbers: Fixed) -> list[Any]:
    return texts_of(numbers, Numeral).tolist()


def _matrix(corner: str, rows: Sequence[str], columns: Sequence[str], numbers: Fixed) -> Grid:
    named = zip(rows, _numerals(numbers), strict=True)
    return [(corner, *columns), *((name, *row) for name, row in named)]
