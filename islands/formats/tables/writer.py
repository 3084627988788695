"""A problem as the tables that `reader.py` reads."""

import re
import warnings
from collections.abc import Sequence
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.costs import titles_like_demands
from islands.formats.tables.reader import read_tables
from islands.formats.tables.sheets import csv_text, sheet_of
from islands.problem.doubts import ignoring, refusing_doubts
from islands.problem.inputs.machines import Machine
from islands.problem.model import PROCESSOR_LEVEL, Problem, uniform_distances
from islands.problem.numbers.fixed_point import Fixed, to_text
from islands.problem.rules.prices import prices_of
from islands.problem.rules.resources import demands_of, written_capacities

Grid = list[list[Any]]
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def tables_of(problem: Problem) -> dict[str, Grid]:
    execution, _, given, _ = problem.given_terms
    of_limits = np.zeros(0) if problem.limited_pairs is None else problem.limited_pairs[:, 2]
    used = np.unique(given.units[np.union1d(problem.table_of, of_limits).astype(int)], axis=0)
    if len(used) > 1:
        raise InputError("tables cannot hold a cost table for each pair of tasks; write .json")
    tasks = problem.task_labels
    processors = problem.processor_labels
    uniform = uniform_distances(problem.processors)
    distances = given.holding(used) if len(used) else uniform
    own = execution.holding(problem.by_task(execution.units))
    tables: dict[str, Grid] = {
        "execution": _matrix("task", tasks, processors, own),
        "traffic": _traffic(problem),
    }
    is_uniform = not distances.decimals and (distances.units == uniform.units).all()
    # The distances also show that a column of costs with a resource's title is a processor's.
    if not is_uniform or titles_like_demands(processors):
        matrix = distances.holding(distances.units[0])
        tables["distances"] = _matrix("from", processors, processors, matrix)
    tables |= _amounts(problem) | _groups(problem)
    if problem.forbidden is not None:
        forbidden = problem.by_task(problem.forbidden)
        pinned = (~forbidden).sum(axis=1, keepdims=True) == 1
        for title, mask in (
            ("pinned", pinned & ~forbidden),
            ("forbidden", ~pinned & forbidden),
        ):
            if mask.any():
                placements = ([tasks[i], processors[k]] for i, k in np.argwhere(mask))
                tables[title] = [["task", "processor"], *placements]
    _check_reading(problem, tables)
    return tables


def _traffic(problem: Problem) -> Grid:
    """Each limit on a distance gets a row of its own, with no volume."""
    tasks = problem.task_labels
    volumes = _decimals(problem.given_terms.weights)
    rows: Grid = [
        [tasks[i], tasks[j], v] for (i, j), v in zip(problem.pairs.tolist(), volumes, strict=True)
    ]
    if problem.limited_pairs is None or problem.max_distances is None:
        return [["from", "to", "volume"], *rows]
    limits = zip(
        problem.limited_pairs.tolist(), _decimals(Fixed(problem.max_distances)), strict=True
    )
    return [
        ["from", "to", "volume", "max_distance"],
        *([*row, "inf"] for row in rows),
        *([tasks[i], tasks[j], Decimal(0), limit] for (i, j, _), limit in limits),
    ]


def _amounts(problem: Problem) -> dict[str, Grid]:
    amounts = [
        (demands_of(problem, r).least, written_capacities(problem, r))
        for r in range(problem.resources)
    ]
    is_named = len(amounts) != 1 or problem.resource_names
    demands, capacities = (
        [
            [title, *_decimals(each[side])]
            for title, each in zip(
                problem.resource_labels if is_named else [plain], amounts, strict=True
            )
        ]
        for side, plain in enumerate(("demand", "capacity"))
    )
    if prices := prices_of(problem):
        capacities.append(["price", *_decimals(prices)])
    for level, labels in problem.domains:
        capacities.append([level, *labels])
    columns = {
        "demands": [["task", *problem.task_labels], *demands],
        "capacities": [["processor", *problem.processor_labels], *capacities],
    }
    tables = {
        title: [*map(list, zip(*each, strict=True))]
        for title, each in columns.items()
        if len(each) > 1
    }
    if problem.varying is not None:
        tables["demands"] = _with_processors(problem, tables["demands"])
    return tables


def _with_processors(problem: Problem, defaults: Grid) -> Grid:
    """Add a row for each processor of each task whose demands depend on that."""
    grid = [[row[0], "" if n else "processor", *row[1:]] for n, row in enumerate(defaults)]
    cells: dict[tuple[int, int], list[Any]] = {}
    for r in range(problem.resources):
        _, tasks, rows = demands_of(problem, r)
        for task, row in zip(tasks.tolist(), rows.units, strict=True):
            for k, amount in enumerate(_decimals(rows.holding(row))):
                cells.setdefault((task, k), defaults[task + 1][1:])[r] = amount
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
                [f"g{number}", problem.task_labels[task], group.level, Decimal(group.limit)]
                for task in group.tasks
            ]
        width = 2
        if any(group.limit > 1 for group in groups):
            width = 4
        elif any(group.level != PROCESSOR_LEVEL for group in groups):
            width = 3
        tables[kind] = [row[:width] for row in rows]
    return tables


def _check_reading(problem: Problem, tables: dict[str, Grid]) -> None:
    """Read the tables back, since a name may be taken for a title, a total or another name."""
    written = _outline(problem)
    for kind, name in written:
        if _NOT_TEXT.search(name):
            raise InputError(f"tables cannot hold the {kind} {quoted(name)}; write .json")
    try:
        with ignoring(None), refusing_doubts(), warnings.catch_warnings(action="ignore"):
            sheets = {
                title: sheet_of(csv_text(rows).removeprefix("\ufeff"), title)
                for title, rows in tables.items()
            }
            read = _outline(read_tables(sheets, problem.name, Path("tables"), Machine()))
    except InputError as error:
        # The reader's advice is for tables that exist.
        cause = re.split("[;\n]", str(error))[0]
        raise InputError(
            f"tables cannot hold these names, as reading them shows ({cause}); write .json"
        ) from None
    for ours, theirs in zip_longest(written, read):
        if ours != theirs:
            kind, name = ours or theirs
            raise InputError(f"tables cannot hold the {kind} {quoted(name)}; write .json")


def _outline(problem: Problem) -> list[tuple[str, str]]:
    """List each name with its kind."""
    names = [("task", name) for name in problem.task_labels]
    names += [("processor", name) for name in problem.processor_labels]
    # A lone column called demand is a resource without a name.
    resources = (
        ["resource 1"] if problem.resource_labels == ("demand",) else problem.resource_labels
    )
    names += [("resource", name) for name in resources]
    for level, labels in problem.domains:
        names += [("level", level), *(("domain", label) for label in labels)]
    return names


def _decimals(numbers: Fixed) -> list[Decimal | str]:
    texts = (to_text(value, numbers.decimals) for value in numbers.units.tolist())
    return [text if text == "inf" else Decimal(text) for text in texts]


def _matrix(corner: str, rows: Sequence[str], columns: Sequence[str], numbers: Fixed) -> Grid:
    named = zip(rows, numbers.units, strict=True)
    return [[corner, *columns], *([name, *_decimals(numbers.holding(row))] for name, row in named)]
