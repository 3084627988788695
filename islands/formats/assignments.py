"""Assignments and other placements of tasks, in files and on the command line."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.columns import InputTable
from islands.formats.tables.grids import PROCESSOR, TASK, Column, find_list
from islands.formats.tables.sheets import Sheet, csv_text, read_csv
from islands.formats.text.documents import read_json
from islands.formats.text.files import blaming, read_text, stem_and_suffix
from islands.formats.text.names import Names, folded
from islands.formats.text.number_stream import Numbers
from islands.problem.doubts import refusing_doubts
from islands.problem.inputs.placement_list import PlacementList
from islands.problem.model import Problem, counting_names
from islands.problem.objective import checked_assignment, evaluate
from islands.problem.rules.moves import sizes_of_moves

_PARTITION = re.compile(r"\.part(\.[0-9]+)?(\.gz|\.xz)?$", re.IGNORECASE)
_FIRST_LINE = "task,processor\n"


class NamedPlan(NamedTuple):
    """Tasks and their processors by name, which need not be those of the problem."""

    tasks: list[str]
    processors: list[str]


def read_assignment(problem: Problem, source: str | Path, encoding: str | None = None) -> list[int]:
    """Read a CSV, JSON, .sol, .sln or partition file, or a list of processors such as "2,1,3"."""
    path = Path(source)
    if not os.path.isfile(path):
        if (path.suffix[1:].isalpha() or is_partition(path)) and "," not in str(source):
            raise InputError(f"{source}: no such file")
        separator = r"\s*,\s*" if "," in str(source) else r"\s+"
        with blaming("the assignment"):
            return _from_list(problem, re.split(separator, str(source).strip()))
    plan = read_plan(problem, path, encoding, is_complete=True)
    assert not isinstance(plan, NamedPlan)
    return plan


def read_plan(
    problem: Problem, path: Path, encoding: str | None, *, is_complete: bool = False
) -> list[int] | NamedPlan:
    """Read a file. With `is_complete`, its names must be the problem's, and become indexes."""
    with blaming(path):
        text = read_text(path, encoding)
        suffix = _layout_of(path, text, problem)
        if suffix == ".json":
            plan = _from_document(problem, read_json(path, encoding))
            return _completed(problem, plan) if is_complete else plan
        if suffix == ".sln":
            return _from_qaplib(problem, Numbers(text.replace(",", " ")))
        if suffix != ".csv":
            return _from_numbers(problem, text, path)
        sheet = read_csv(path, encoding)
    tasks, processors = names_of(problem)
    with refusing_doubts():
        table, (task, processor) = read_placements(sheet, tasks, processors)
    if is_complete:
        return table.indexes(processor, processors)[table.row_of_each(task, tasks)].tolist()
    table.refuse_repeats(task, [_key(name, tasks) for name in table.texts(task)], "task")
    return NamedPlan(table.texts(task), table.texts(processor))


def is_partition(path: Path) -> bool:
    return bool(_PARTITION.search(path.name))


def assignment_text(
    problem: Problem, assignment: list[int], path: Path, partition: bool = False
) -> str:
    """Return the content for the file `path`, whose name may make it a partition too."""
    if partition or is_partition(path):
        return _partition_text(problem, assignment, path)
    names = (problem.processor_labels[k] for k in assignment)
    return csv_text([("task", "processor"), *zip(problem.task_labels, names, strict=True)])


def check_lines_are_tasks(problem: Problem, path: Path) -> None:
    """A partition names no task, so where tasks are numbers, line i would be taken for task i."""
    if not all(name.isdecimal() and len(name) < 10 for name in problem.task_labels):
        return
    numbers = list(map(int, problem.task_labels))
    if max(numbers) > 2 * problem.tasks:
        return  # ids, which nobody takes for lines
    for line, number in enumerate(numbers, min(numbers[0], 1)):
        if number != line:
            raise InputError(
                f"{path}: the line for task {line} would be that of task {number}; list every task "
                f"in order, one without traffic as in {line},{line},0, or write names with --csv"
            )


def _partition_text(problem: Problem, assignment: list[int], path: Path) -> str:
    """Where nothing else shows that the numbers count from 0, they get a plus sign, as offsets.
    Other programs read such numbers, and would refuse a comment."""
    by_label = _by_label(assignment, problem.processor_names)
    is_clear = 0 in assignment and by_label in (None, list(assignment))
    sign = "" if is_clear or is_partition(path) else "+"
    return "".join(f"{sign}{processor}\n" for processor in assignment)


def moves_text(
    problem: Problem, moved: Sequence[Mapping[str, Any]], started: Sequence[Mapping[str, str]]
) -> str:
    """New tasks start in a wave after the last. A cell is empty for a move that has no wave, and
    for a task that is new or whose processor is gone."""
    wave = 1 + max((move["wave"] or 0 for move in moved), default=0)
    starts = (
        {"task": s["task"], "from": None, "to": s["processor"], "wave": wave} for s in started
    )
    moved = [*moved, *starts]
    titles = ("task", "from", "to", "wave")
    sizes = sizes_of_moves(problem, moved)
    columns = [
        *([move[title] for move in moved] for title in titles),
        *(each.numbers() for each in sizes),
    ]
    return csv_text([(*titles, *problem.resource_labels), *zip(*columns, strict=True)])


def _layout_of(path: Path, text: str, problem: Problem) -> str:
    """Return the ending that stands for a file's layout. What we write is known by its content,
    whatever its name."""
    if text.startswith(_FIRST_LINE):
        return ".csv"
    if _is_column_of_numbers(text) and len(text.split()) == problem.tasks:
        return ".part"
    suffix = stem_and_suffix(path)[1]
    return ".csv" if suffix == ".tsv" else suffix


def _is_column_of_numbers(text: str) -> bool:
    return all(line.strip().removeprefix("+").isdecimal() for line in text.strip().split("\n"))


def names_of(problem: Problem) -> tuple[Names, Names]:
    return Names("task", problem.task_labels), Names("processor", problem.processor_labels)


def _key(name: str, names: Names) -> int | str:
    return names.index(name) if name in names else folded(name)


def _from_document(problem: Problem, document: Any) -> NamedPlan:
    """Read the JSON of `solve`, by the names that it has, or a list of processors."""
    given = document if isinstance(document, dict) else {"assignment": document}
    listed = given.get("assignment")
    tasks = given.get("task_names") or problem.task_labels
    processors = given.get("processor_names") or problem.processor_labels
    if not isinstance(tasks, list | tuple) or not isinstance(processors, list | tuple):
        raise InputError("task_names and processor_names must be lists")
    if not isinstance(listed, list) or len(listed) != len(tasks) or set(map(type, listed)) != {int}:
        raise InputError(f"an assignment must be {len(tasks)} whole numbers, one for each task")
    if "format" not in given:
        listed = _by_label(listed, problem.processor_names) or listed
    for task, k in enumerate(listed):
        if not 0 <= k < len(processors):
            raise InputError(
                f"assignment[{task}] is {k}; processors count from 0 to {len(processors) - 1}"
            )
    return NamedPlan(list(map(str, tasks)), [str(processors[k]) for k in listed])


def _completed(problem: Problem, plan: NamedPlan) -> list[int]:
    tasks, processors = names_of(problem)
    placed = dict(zip(map(tasks.index, plan.tasks), plan.processors, strict=True))
    for task, label in enumerate(tasks.labels):
        if task not in placed:
            raise InputError(f"has no processor for the task {quoted(label)}")
    return [processors.index(placed[task]) for task in range(problem.tasks)]


def _by_label(numbers: Sequence[int], names: Sequence[str] | None) -> list[int] | None:
    """Return the indexes of these numbers, if all are names."""
    if names is None:
        return None
    indexes = {name: index for index, name in enumerate(names)}
    if not all(str(number) in indexes for number in numbers):
        return None
    return [indexes[str(number)] for number in numbers]


def _from_list(problem: Problem, words: list[str]) -> list[int]:
    if len(words) != problem.tasks:
        raise InputError(f"it names {len(words)} processors, and there are {problem.tasks} tasks")
    labels = list(problem.processor_labels)
    if all(map(str.isdecimal, words)) and not any(map(str.isdecimal, labels)):
        labels = list(counting_names(problem.processors))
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
    if problem.tasks != problem.processors or evaluate(problem, where).cost == cost:
        return where.tolist()
    is_inverted = evaluate(problem, inverse).cost == cost
    return inverse.tolist() if is_inverted else where.tolist()


def _from_numbers(problem: Problem, text: str, path: Path) -> list[int]:
    """Read a processor for each task, or lines of task and processor and then a cost."""
    numbers = Numbers(text)
    if numbers.remaining != problem.tasks and not is_partition(path):
        return _from_pairs(problem, numbers)
    listed = numbers.integers(problem.tasks, "the processors")
    numbers.finish()
    if is_partition(path) or all(word.startswith("+") for word in text.split()):
        first = 0
    elif by_label := _by_label(listed, problem.processor_names):
        return by_label
    else:
        first = _first_processor(problem, listed, path)
    for task, k in enumerate(listed):
        if not 0 <= k - first < problem.processors:
            raise InputError(
                f"{numbers.place(problem.tasks - task)}: task {task + 1} needs one processor from "
                f"{first} to {problem.processors - 1 + first}"
            )
    return [k - first for k in listed]


def _first_processor(problem: Problem, listed: list[int], path: Path) -> int:
    if min(listed) <= 0:
        return 0
    if max(listed) >= problem.processors or stem_and_suffix(path)[1] == ".sol":
        return 1
    raise InputError(
        f"has neither a 0 nor a {problem.processors}, so its processors could count from 0 or "
        "from 1; if from 0, as METIS writes them, end its name in .part; if from 1, in .sol"
    )


def _from_pairs(problem: Problem, numbers: Numbers) -> list[int]:
    """Tasks and processors are labels, or else count from 1."""
    listed = numbers.integers(2 * problem.tasks, "the tasks and their processors")
    numbers.take(min(numbers.remaining, 1), "the cost")
    numbers.finish()
    who = _by_label(listed[::2], problem.task_names) or [i - 1 for i in listed[::2]]
    where = _by_label(listed[1::2], problem.processor_names) or [k - 1 for k in listed[1::2]]
    placed = dict(zip(who, where, strict=True))
    for task in range(problem.tasks):
        if not 0 <= placed.get(task, -1) < problem.processors:
            raise InputError(f"task {task + 1} needs one processor from 1 to {problem.processors}")
    return [placed[task] for task in range(problem.tasks)]


def read_placements(sheet: Sheet, tasks: Names, processors: Names) -> tuple[InputTable, list[int]]:
    return find_list(sheet, [Column(TASK, tasks), Column(PROCESSOR[:-1], processors)])


def placements_in(sheets: Mapping[str, Sheet], tasks: Names, processors: Names) -> PlacementList:
    placements = PlacementList(len(tasks), len(processors))
    for title in (title for title in ("forbidden", "pinned") if title in sheets):
        table, (task, processor) = read_placements(sheets[title], tasks, processors)
        who = table.indexes(task, tasks)
        where = table.indexes(processor, processors)
        if title == "forbidden":
            placements.forbid(who, where)
            continue
        table.refuse_repeats(task, who.tolist(), "task")
        is_excluded = placements.excludes(who, where)
        if np.any(is_excluded):
            place = table.at(int(np.argmax(is_excluded)))
            raise InputError(f"{place}: this placement is both pinned and forbidden")
        placements.pin(who, where)
    return placements
