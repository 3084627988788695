"""Assignments and other placements of tasks, in files and on the command line."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError, quoted, warn
from islands.formats.tables.columns import Table
from islands.formats.tables.grids import PROCESSOR, TASK, Column, find_list
from islands.formats.tables.sheets import Sheet, csv_text, read_csv
from islands.formats.text.documents import read_json
from islands.formats.text.files import blaming, read_text, stem_and_suffix, write_file
from islands.formats.text.names import Names, folded
from islands.formats.text.number_stream import Numbers
from islands.problem.inputs.labels import pairs_in
from islands.problem.inputs.placement_list import PlacementList
from islands.problem.model import Problem
from islands.problem.objective import checked_assignment, evaluate
from islands.problem.rules.moves import GONE, NEW, sizes_of_moves

_PARTITION = re.compile(r"\.part(\.[0-9]+)?(\.gz|\.xz)?$", re.IGNORECASE)
_NAMES_SHOWN = 5


def read_assignment(problem: Problem, source: str | Path, encoding: str | None = None) -> list[int]:
    """Read a CSV, JSON, .sol, .sln or partition file, or a list of processors such as "2,1,3"."""
    path = Path(source)
    if not os.path.isfile(path):
        if (path.suffix[1:].isalpha() or is_partition(path)) and "," not in str(source):
            raise InputError(f"{source}: no such file")
        with blaming("the assignment"):
            return _from_list(
                problem, re.split(r"\s*,\s*" if "," in str(source) else r"\s+", str(source).strip())
            )
    with blaming(path):
        text = read_text(path, encoding)
        suffix = _layout_of(path, text, problem)
        if suffix == ".json":
            document = read_json(path, encoding)
            listed: Any = document.get("assignment") if isinstance(document, dict) else document
            return checked_assignment(problem, listed).tolist()
        if suffix == ".sln":
            return _from_qaplib(problem, Numbers(text.replace(",", " ")))
        if suffix != ".csv":
            return _from_numbers(problem, text, path)
        sheet = read_csv(path, encoding)
    tasks, processors = _names_of(problem)
    table, (task, processor) = read_placements(sheet, tasks, processors)
    return table.indexes(processor, processors)[table.row_of_each(task, tasks)].tolist()


def read_current(problem: Problem, plan: Any, encoding: str | None = None) -> np.ndarray:
    """Read where each task runs now. A plan by name may be out of date: that gets warnings."""
    tasks, processors = _names_of(problem)
    if isinstance(plan, str | os.PathLike):
        path = Path(plan)
        with blaming(path):
            by_name = (
                os.path.isfile(path)
                and _layout_of(path, read_text(path, encoding), problem) == ".csv"
            )
            sheet = read_csv(path, encoding) if by_name else None
        if sheet is None:
            return np.array(read_assignment(problem, str(plan), encoding))
        table, (task, processor) = read_placements(sheet, tasks, processors)
        who, where, place = table.texts(task), table.texts(processor), str(path)
        table.refuse_repeats(task, [_key(name, tasks) for name in who], "task")
    elif hasattr(plan, "rows") or hasattr(plan, "items"):
        entries = (
            [tuple(row.values()) for row in plan.rows()]
            if hasattr(plan, "rows")
            else pairs_in(plan, "current")
        )
        who, where = (
            [_label(entry[n], names) for entry in entries]
            for n, names in enumerate((tasks, processors))
        )
        place = "current"
    else:
        return checked_assignment(problem, plan)
    current, listed = np.full(problem.tasks, NEW), np.zeros(problem.tasks, bool)
    numbers, hosts = np.array(tasks.indexes(who), int), np.array(processors.indexes(where), int)
    is_placed = np.array([*map(bool, where)], bool)
    is_known = (numbers >= 0) & is_placed
    listed[numbers[is_known]] = True
    current[numbers[is_known]] = np.where(hosts < 0, GONE, hosts)[is_known]
    for names, outcome in (
        ([*compress(who, numbers < 0)], "tasks that are gone were left out"),
        (
            [*compress(where, is_placed & (hosts < 0))],
            "processors are gone, so their tasks move",
        ),
        (
            [tasks.labels[i] for i in np.flatnonzero(~listed).tolist()],
            "tasks are new, and are placed freely",
        ),
    ):
        if distinct := list(dict.fromkeys(names)):
            more = f" and {len(distinct) - _NAMES_SHOWN:,} more" * (len(distinct) > _NAMES_SHOWN)
            warn(
                f"{place}: these {outcome}: {', '.join(map(quoted, distinct[:_NAMES_SHOWN]))}{more}"
            )
    return current


def is_partition(path: Path) -> bool:
    return bool(_PARTITION.search(path.name))


def write_assignment(
    problem: Problem, assignment: list[int], path: Path, partition: bool = False
) -> None:
    if partition or is_partition(path):
        write_file(path, "".join(f"{processor}\n" for processor in assignment))
        return
    names = (problem.processor_labels[k] for k in assignment)
    write_file(
        path, csv_text([("task", "processor"), *zip(problem.task_labels, names, strict=True)])
    )


def write_moves(problem: Problem, moved: Sequence[Mapping[str, Any]], path: Path) -> None:
    """A move that has no wave, or whose processor is gone, has an empty cell for that."""
    titles, sizes = ("task", "from", "to", "wave"), sizes_of_moves(problem, moved)
    columns = [
        *([move[title] for move in moved] for title in titles),
        *(each.numbers() for each in sizes),
    ]
    write_file(path, csv_text([(*titles, *problem.resource_labels), *zip(*columns, strict=True)]))


def _layout_of(path: Path, text: str, problem: Problem) -> str:
    """Return the ending that stands for a file's layout. What we write is known by its content,
    whatever its name."""
    if text.startswith("task,processor\n"):
        return ".csv"
    if _is_column_of_numbers(text) and len(text.split()) == problem.tasks:
        return ".part"
    suffix = stem_and_suffix(path)[1]
    return ".csv" if suffix == ".tsv" else suffix


def _is_column_of_numbers(text: str) -> bool:
    return all(line.strip().isdecimal() for line in text.strip().split("\n"))


def _names_of(problem: Problem) -> tuple[Names, Names]:
    return Names("task", problem.task_labels), Names("processor", problem.processor_labels)


def _key(name: str, names: Names) -> int | str:
    return names.index(name) if name in names else folded(name)


def _label(item: Any, names: Names) -> str:
    is_index = isinstance(item, int | np.integer) and 0 <= item < len(names)
    return names.labels[item] if is_index else str(item)


def _from_list(problem: Problem, words: list[str]) -> list[int]:
    if len(words) != problem.tasks:
        raise InputError(f"it names {len(words)} processors, and there are {problem.tasks} tasks")
    labels = list(problem.processor_labels)
    if all(map(str.isdecimal, words)) and not any(map(str.isdecimal, labels)):
        labels = [str(k) for k in range(1, problem.processors + 1)]
    names = Names("processor", labels)
    return [names.index(word) for word in words]


def _from_qaplib(problem: Problem, numbers: Numbers) -> list[int]:
    """Read the size, the cost, then a permutation, which some of QAPLIB's files give inverted."""
    numbers.integers(1, "the size")
    (cost,) = numbers.take(1, "the cost").numbers()
    listed = np.array(numbers.integers(problem.tasks, "the permutation's entries"))
    numbers.finish()
    where = checked_assignment(problem, listed - min(listed.min(), 1))
    inverse = np.argsort(where)
    inverted = problem.tasks == problem.processors and evaluate(problem, where).cost != cost
    return (inverse if inverted and evaluate(problem, inverse).cost == cost else where).tolist()


def _first_processor(problem: Problem, listed: list[int], text: str, path: Path) -> int:
    """Tell whether a list counts from 0 or from 1."""
    if is_partition(path) or 0 in listed:
        return 0
    if problem.processors in listed or not 0 < min(listed) <= max(listed) < problem.processors:
        return 1
    first = 0 if _is_column_of_numbers(text) else 1
    advice = "as --partition writes them; if they count from 1, put them on one line"
    warn(
        f"{path}: has neither a 0 nor a {problem.processors}; its processors were counted from "
        + (f"0, {advice}" if first == 0 else "1; if they count from 0, end the name in .part")
    )
    return first


def _from_numbers(problem: Problem, text: str, path: Path) -> list[int]:
    """Read a processor for each task. Or lines of task and processor, from 1, and then a cost."""
    tasks, numbers = problem.tasks, Numbers(text)
    if numbers.remaining == tasks or is_partition(path):
        listed = numbers.integers(tasks, "the processors")
        numbers.finish()
        first = _first_processor(problem, listed, text, path)
        for task, k in enumerate(listed):
            if not 0 <= k - first < problem.processors:
                raise InputError(
                    f"{numbers.place(tasks - task)}: task {task + 1} needs one processor from "
                    f"{first} to {problem.processors - 1 + first}"
                )
        return [k - first for k in listed]
    listed = numbers.integers(2 * tasks, "the tasks and their processors")
    numbers.take(min(numbers.remaining, 1), "the cost")
    numbers.finish()
    placed = dict(zip(listed[::2], listed[1::2], strict=True))
    for task in range(1, tasks + 1):
        if not 1 <= placed.get(task, 0) <= problem.processors:
            raise InputError(f"task {task} needs one processor from 1 to {problem.processors}")
    return [placed[task] - 1 for task in range(1, tasks + 1)]


def read_placements(sheet: Sheet, tasks: Names, processors: Names) -> tuple[Table, list[int]]:
    return find_list(sheet, [Column(TASK, tasks), Column(PROCESSOR[:-1], processors)])


def placements_in(sheets: Mapping[str, Sheet], tasks: Names, processors: Names) -> PlacementList:
    placements = PlacementList(len(tasks), len(processors))
    for title in (title for title in ("forbidden", "pinned") if title in sheets):
        table, (task, processor) = read_placements(sheets[title], tasks, processors)
        who, where = table.indexes(task, tasks), table.indexes(processor, processors)
        if title == "forbidden":
            placements.forbid(who, where)
            continue
        table.refuse_repeats(task, who.tolist(), "task")
        for row in np.flatnonzero(placements.excludes(who, where))[:1]:
            raise InputError(f"{table.at(row)}: this placement is both pinned and forbidden")
        placements.pin(who, where)
    return placements
