"""The tables of pinned and forbidden placements, and of a plan."""

from collections.abc import Mapping

import numpy as np

from islands.errors import InputError
from islands.formats.tables.columns import Table
from islands.formats.tables.grids import PROCESSOR, TASK, Column, find_list
from islands.formats.tables.sheets import Sheet
from islands.formats.text.names import Names
from islands.problem.inputs.placement_list import PlacementList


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
