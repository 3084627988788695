"""The plan that runs now. One by name may be out of date: tasks come and go, and processors go."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import compress
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted, warn
from islands.formats.assignments import NamedPlan, names_of, read_assignment, read_plan
from islands.formats.text.files import blaming
from islands.formats.text.names import Names
from islands.problem.doubts import doubt, refusing_doubts
from islands.problem.inputs.labels import pairs_in
from islands.problem.model import Problem
from islands.problem.objective import checked_assignment
from islands.problem.rules.moves import GONE, NEW

_NAMES_SHOWN = 5
# How Python, NumPy and pandas show that there is no value.
_MISSING = ("None", "nan", "<NA>")
# Shorter names often differ in one letter by design.
_LETTERS_FOR_A_TYPO = 5


class CurrentPlan(NamedTuple):
    where: np.ndarray  # each task's processor, or NEW or GONE
    gone: tuple[str, ...] = ()  # the tasks that no longer exist


def read_current(problem: Problem, plan: Any, encoding: str | None = None) -> CurrentPlan:
    place = "current"
    if isinstance(plan, str | os.PathLike):
        if not os.path.isfile(plan):
            return CurrentPlan(np.array(read_assignment(problem, str(plan), encoding)))
        place = os.fspath(plan)
        plan = read_plan(problem, Path(plan), encoding)
    elif hasattr(plan, "rows"):
        plan = _named(problem, [tuple(row.values()) for row in plan.rows()])
    elif hasattr(plan, "items"):
        plan = _named(problem, pairs_in(plan, place))
    if not isinstance(plan, NamedPlan):
        return CurrentPlan(checked_assignment(problem, plan))
    with blaming(place), refusing_doubts():
        current, changes = _matched(problem, plan, encoding)
    for change, names in changes.items():
        if names:
            warn(f"{place}: these {change}: {_some(names)}")
    return current


def _named(problem: Problem, pairs: Sequence[tuple[Any, ...]]) -> NamedPlan:
    tasks, processors = names_of(problem)
    return NamedPlan(
        _labels([pair[0] for pair in pairs], tasks, problem.task_names is not None),
        _labels([pair[1] for pair in pairs], processors, problem.processor_names is not None),
    )


def _labels(items: list[Any], names: Names, are_given: bool) -> list[str]:
    """Whole numbers are all labels or all indexes, and labels win."""
    numbers = {int(item) for item in items if _is_whole(item)}
    indexes = {n for n in numbers if 0 <= n < len(names)}
    if not are_given:
        # Answers number these from 1, and Python from 0.
        are_labels = 0 not in numbers and len(names) in numbers
    else:
        are_labels = any(str(n) in names for n in numbers)
        could_be_indexes = numbers == indexes and any(str(n) not in names for n in numbers)
        if are_labels and could_be_indexes:
            stray = min(n for n in numbers if str(n) not in names)
            raise InputError(
                f"current: no {names.kind} is called {stray}, so the numbers could be labels or "
                f"indexes; give each {names.kind}'s label as text, as in {quoted(names.labels[0])}"
            )

    def label(item: Any) -> str:
        if isinstance(item, str):
            return item
        if not _is_whole(item):
            return "" if str(item) in _MISSING else str(item)
        number = int(item)
        if are_labels:
            return str(number)
        if number in indexes:
            return names.labels[number]
        return str(number) if are_given or number < 0 else str(number + 1)

    return list(map(label, items))


def _is_whole(item: Any) -> bool:
    """pandas makes floats of a column of whole numbers that has a gap."""
    return isinstance(item, Real) and float(item).is_integer()


def _matched(
    problem: Problem, plan: NamedPlan, encoding: str | None
) -> tuple[CurrentPlan, dict[str, list[str]]]:
    """Return the plan, and the names in it that have changed."""
    tasks, processors = names_of(problem)
    who = np.array(tasks.indexes(plan.tasks), int)
    where = np.array(processors.indexes(plan.processors), int)
    _refuse_no_match(who, plan.tasks, tasks)
    _refuse_no_match(where, plan.processors, processors)
    is_placed = np.array(list(map(bool, plan.processors)), bool)
    is_known = (who >= 0) & is_placed
    current = np.full(problem.tasks, NEW)
    current[who[is_known]] = np.where(where < 0, GONE, where)[is_known]

    gone_tasks = list(compress(plan.tasks, who < 0))
    gone_processors = list(dict.fromkeys(compress(plan.processors, is_placed & (where < 0))))
    new_tasks = list(compress(tasks.labels, current == NEW))
    has_task_zero = problem.task_names is None and "0" in gone_tasks
    has_processor_zero = problem.processor_names is None and "0" in gone_processors
    if has_task_zero or has_processor_zero:
        doubt(
            "has a 0, and here numbers count from 1; if the plan counts from 0, add 1 to them; if "
            "0 is gone, call it 'gone'"
        )
    for gone, new in _near_misses(gone_tasks, new_tasks, encoding):
        doubt(
            f"the task {quoted(gone)} could be {quoted(new)}; if it is, spell them alike; if it is "
            "gone, leave it out"
        )
    for gone, other in _near_misses(gone_processors, processors.labels, encoding):
        doubt(
            f"the processor {quoted(gone)} could be {quoted(other)}; if it is, spell them alike; "
            "if it is gone, call it 'gone'"
        )
    return CurrentPlan(current, tuple(dict.fromkeys(gone_tasks))), {
        "tasks that are gone were left out": gone_tasks,
        "processors are gone, so their tasks move": gone_processors,
        "tasks are new, and are placed freely": new_tasks,
    }


def _refuse_no_match(found: np.ndarray, listed: list[str], names: Names) -> None:
    if not (found >= 0).any():
        raise InputError(
            f"no {names.kind} is one of the instance's: the plan has {_some(listed) or 'none'}, "
            f"and the instance {_some(names.labels)}; spell them alike, or give no current plan"
        )


def _near_misses(
    gone: Sequence[str], present: Sequence[str], encoding: str | None
) -> Iterator[tuple[str, str]]:
    """Pair names that look like two spellings of one. `web-3` and `web-4` do not."""
    if not gone or not present:
        return
    gone_by_key = {_key(name): name for name in gone}
    present_by_key = {_key(name): name for name in present}
    for name in gone:
        for key in sorted(_other_keys(name, encoding) & present_by_key.keys()):
            yield name, present_by_key[key]
    for name in present:
        for key in sorted(_other_keys(name, encoding) & gone_by_key.keys()):
            yield gone_by_key[key], name


def _key(name: str) -> str:
    """Leave out case, accents, punctuation and leading zeros."""
    words = re.findall(r"[0-9]+|[^\W\d_]+", unicodedata.normalize("NFKD", name).casefold())
    return "".join(f"{word.lstrip('0')}." if word.isdecimal() else word for word in words)


def _other_keys(name: str, encoding: str | None) -> set[str]:
    """List the keys of a name, of it without a domain or a namespace, and of its likely typos."""
    as_utf8 = name.encode(encoding or "cp1252", "ignore").decode("utf-8", "ignore")
    keys = set(map(_key, {name, name.partition(".")[0], name.rpartition("/")[2], as_utf8}))
    key = _key(name)
    if sum(map(str.isalpha, key)) >= _LETTERS_FOR_A_TYPO:
        for n in range(len(key)):
            if key[n].isalpha():
                keys.add(key[:n] + key[n + 1 :])
            if key[n : n + 2].isalpha():
                keys.add(key[:n] + key[n : n + 2][::-1] + key[n + 2 :])
    return keys - {""}


def _some(names: Sequence[str]) -> str:
    distinct = list(filter(None, dict.fromkeys(names)))
    shown = ", ".join(map(quoted, distinct[:_NAMES_SHOWN]))
    more = len(distinct) - _NAMES_SHOWN
    return f"{shown} and {more:,} more" if more > 0 else shown
