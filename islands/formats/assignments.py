"""Assignments in files and on the command line."""

import os
import re
from pathlib import Path
from typing import Any

from islands.errors import InputError
from islands.formats.tables import grids
from islands.formats.tables.reader import processor_column, task_column
from islands.formats.tables.sheets import csv_text, read_csv
from islands.formats.text.documents import read_json
from islands.formats.text.files import blaming, read_text, stem_and_suffix
from islands.formats.text.names import Names
from islands.formats.text.number_stream import Numbers
from islands.problem.model import Problem
from islands.problem.objective import checked_assignment


def read_assignment(problem: Problem, source: str | Path, encoding: str | None = None) -> list[int]:
    """From a CSV, .sol or JSON file, or from a list of processors such as "2,1,3"."""
    path = Path(source)
    if not os.path.isfile(path):
        if path.suffix[1:].isalpha() and "," not in str(source):
            raise InputError(f"{source}: no such file")
        with blaming("the assignment"):
            return _from_list(
                problem, re.split(r"\s*,\s*" if "," in str(source) else r"\s+", str(source).strip())
            )
    suffix = stem_and_suffix(path)[1]
    with blaming(path):
        if suffix == ".json":
            document = read_json(path, encoding)
            listed: Any = document.get("assignment") if isinstance(document, dict) else document
            return checked_assignment(problem, listed).tolist()
        if suffix not in (".csv", ".tsv"):
            return _from_numbers(problem, Numbers(read_text(path, encoding)))
        sheet = read_csv(path, encoding)
    tasks, processors = (
        Names("task", problem.task_labels),
        Names("processor", problem.processor_labels),
    )
    rows = grids.list_rows(sheet, [task_column(tasks), processor_column(processors)])
    return grids.indexes(sheet, grids.one_row_each(sheet, rows, tasks), 1, processors)


def assignment_csv(problem: Problem, assignment: list[int]) -> str:
    placements = zip(problem.task_labels, assignment, strict=True)
    return csv_text(
        [("task", "processor"), *((task, problem.processor_labels[k]) for task, k in placements)]
    )


def _from_list(problem: Problem, words: list[str]) -> list[int]:
    if len(words) != problem.tasks:
        raise InputError(f"it names {len(words)} processors, and there are {problem.tasks} tasks")
    labels = list(problem.processor_labels)
    if all(map(str.isdecimal, words)) and not any(map(str.isdecimal, labels)):
        labels = [str(k) for k in range(1, problem.processors + 1)]
    names = Names("processor", labels)
    return [names.index(word) for word in words]


def _from_numbers(problem: Problem, numbers: Numbers) -> list[int]:
    """Counted from 1: a processor for each task, or lines of task and processor and then a cost."""
    tasks = problem.tasks
    if numbers.remaining == tasks:
        placed = dict(enumerate(numbers.integers(tasks, "the processors"), 1))
    else:
        listed = numbers.integers(2 * tasks, "the tasks and their processors")
        numbers.take(min(numbers.remaining, 1), "the cost")
        numbers.finish()
        placed = dict(zip(listed[::2], listed[1::2], strict=True))
    for task in range(1, tasks + 1):
        if not 1 <= placed.get(task, 0) <= problem.processors:
            raise InputError(f"task {task} needs one processor from 1 to {problem.processors}")
    return [placed[task] - 1 for task in range(1, tasks + 1)]
