"""A table of demands that has a column of processors. A row without one gives a task's default."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.columns import Table
from islands.formats.tables.grids import PROCESSOR
from islands.formats.text.names import Names, folded
from islands.formats.text.titles import key_of
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.sizes import check_size


class Parties(NamedTuple):
    """The tasks and processors that a table of demands speaks of."""

    tasks: Names
    processors: Names
    forbidden_for: Callable[[np.ndarray], np.ndarray]  # masks where each of some tasks may not run


def processor_column(table: Table, named: int, resources: Collection[str]) -> int | None:
    """Find the column of processors. While each task has one row, a column called `processor` may
    be a resource, and one called `host` only says where the task is."""
    for column in range(table.width):
        if column != named and (key := key_of(table.title(column))) in PROCESSOR[:-1]:
            tasks = [folded(text) for text in table.texts(named)]
            has_names = table.has_words(column) or not all(table.texts(column))
            is_plain = key == PROCESSOR[0] and has_names and key not in resources
            if is_plain or len({*tasks}) < len(tasks):
                return column
    return None


def demands_by_processor(
    table: Table, columns: tuple[int, int, int], numbers: Fixed, parties: Parties
) -> tuple[Fixed, tuple[np.ndarray, Fixed] | None]:
    """Return each task's default, and the tasks that have other demands, with a row for each.

    `columns` are those of the task, the processor and the amount, and `numbers` has each row's
    amount. A row that has a processor may leave its amount to the default.
    """
    (named, placed, column), (tasks, processors, forbidden_for) = columns, parties
    who, is_default = table.indexes(named, tasks), np.array([not t for t in table.texts(placed)])
    where, specific = np.full(len(table), -1), np.flatnonzero(~is_default)
    where[specific] = replace(table, rows=table.rows[specific]).indexes(placed, processors)
    table.refuse_repeats(
        named, (who * (len(processors) + 1) + where).tolist(), "task and processor"
    )
    is_given = np.array([text not in ("", "-") for text in table.texts(column)])
    defaults, has_default = np.zeros(len(tasks), numbers.units.dtype), np.zeros(len(tasks), bool)
    defaults[who[is_default]], has_default[who[is_default]] = (
        numbers.units[is_default],
        is_given[is_default],
    )
    specific = specific[is_given[specific]]
    for task in np.setdiff1d(np.flatnonzero(~has_default), who[specific])[:1]:
        raise InputError(
            f"{table.sheet.place}, column {table.label(column)}: no demand for the task "
            + quoted(tasks.labels[task])
        )
    owners, row_of = np.unique(who[specific], return_inverse=True)
    check_size(len(tasks), len(processors), 0, len(owners))
    rows = np.repeat(defaults[owners, None], len(processors), axis=1)
    is_known = np.repeat(has_default[owners, None], len(processors), axis=1)
    rows[row_of, where[specific]], is_known[row_of, where[specific]] = numbers.units[specific], True
    for row, k in np.argwhere(~is_known & ~forbidden_for(owners))[:1]:
        raise InputError(
            f"{table.at(specific[row_of == row][0])}, column {table.label(column)}: the task "
            f"{quoted(tasks.labels[owners[row]])} has no demand on {quoted(processors.labels[k])}, "
            "and no default; add a row with a blank processor"
        )
    least = rows.min(axis=1, keepdims=True, where=is_known, initial=rows.max(initial=0))
    varying = (owners, numbers.holding(np.where(is_known, rows, least))) if len(owners) else None
    return numbers.holding(defaults), varying
