"""The tables of costs: execution and traffic."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.columns import InputTable, Title
from islands.formats.tables.grids import PROCESSOR, TASK, Column, find_list, find_matrix
from islands.formats.tables.rows import Row, Rows
from islands.formats.tables.sheets import Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded, refuse_lookalikes
from islands.formats.text.titles import FROM, TO, VOLUME, holds_times, holds_titles, key_of
from islands.problem.doubts import doubt, is_ignored
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.sizes import check_size

_MAX_DISTANCE = Title("max_distance", "latency|distance|hops|delay|rtt|limit")
_NOT_A_PROCESSOR = re.compile(
    r"(demand|capacity|weight|load|size|mem|memory|ram|disk|core|replica|priority|id|index|sum)s?"
    r"|.+(demand|request)s?|(mem|memory|ram|disk)[kmgt]i?b"
)
_WHOLE = re.compile(r"[0-9]{1,18}(\.0)?")
_BLANK_ADVICE = "; write 0 if it is free, and inf, or a row in forbidden, if it may not run there"


class TrafficTable(NamedTuple):
    tasks: Names
    pairs: np.ndarray
    volumes: Fixed
    max_distances: Fixed | None = None


def read_execution(sheet: Sheet, declared: Collection[str]) -> tuple[Names, Names, Fixed]:
    """`declared` are the folded names that other tables have for processors, if any do."""
    if has_titles(sheet, TASK, PROCESSOR[:-1], ("cost", "execution", "time", "price")):
        return _listed_execution(sheet)
    table, named, columns = find_matrix(sheet, Column(TASK, Names("task", ())))
    with blaming(sheet.place):
        check_size(len(table), len(columns))
    titles = [table.title(column) for column in columns]
    doubtful = titles_like_demands(titles)
    for column, title in zip(columns, titles, strict=True):
        if title and folded(title) not in declared and (declared or title in doubtful):
            remedy = "list it in capacities or distances" if declared else "rename it"
            doubt(
                f"{sheet.place}: the column {quoted(title)} does not look like a processor; if it "
                f"is one, {remedy}, and if it is a resource, move it to demands. If it is no part "
                f"of the problem, {table.how_to_ignore(column)}"
            )
    processors = headings_of(table, columns).new_names(0, "processor")
    costs = table.numbers(columns, unlimited=True, advice=_BLANK_ADVICE)
    return table.new_names(named, "task"), processors, costs


def titles_like_demands(titles: Sequence[str]) -> set[str]:
    """Find the titles that are likelier a resource's than a processor's. Beside a GPU or the like,
    a CPU is a processor."""
    others = "".join(title for title in titles if key_of(title) != "cpu")
    has_devices = re.search("pu|fpga|dsp", others, re.IGNORECASE)
    return {
        title
        for title in titles
        if _NOT_A_PROCESSOR.fullmatch(key_of(title)) or (key_of(title) == "cpu" and not has_devices)
    }


def read_traffic(sheet: Sheet, tasks: Names, may_lack_volumes: bool) -> TrafficTable:
    """With no tasks given, the table defines them."""
    if _is_matrix(sheet, tasks):
        return _traffic_matrix(sheet, tasks)
    wanted = [Column(FROM, tasks), Column(TO, tasks)]
    everything = InputTable(sheet, None, sheet.rows)
    is_edge_list = may_lack_volumes and not (
        any(map(everything.has_numbers, range(2, everything.width))) or has_titles(sheet, VOLUME)
    )
    if not is_edge_list:
        is_optional = may_lack_volumes and has_titles(sheet, FROM, TO[:5])
        wanted.append(Column(VOLUME, is_optional=is_optional))
    table, (first, second, *volume) = find_list(sheet, wanted, optional=_MAX_DISTANCE)
    if is_edge_list and table.width == 2:
        table, first, second = _with_titles_settled(table, first, second)
    tasks = tasks or _new_tasks(sheet, in_order_of_rows(table, first, second))
    pairs = np.column_stack([table.indexes(first, tasks), table.indexes(second, tasks)])
    volumes = Fixed(np.ones(len(pairs), np.int64))
    limits = None
    is_replaced = "volume" in map(folded, table.ignored)
    if volume and (is_replaced or not is_ignored("volume", "the traffic's volume")):
        given = table.numbers(volume, advice="; write 0 for no traffic").reshape(-1)
        title = table.title(volume[0])
        is_open = may_lack_volumes or title
        if not (is_open and holds_times(sheet.place, title, given.floats())):
            volumes = given
    column = table.titled([key_of(_MAX_DISTANCE.text)])
    if column is not None:
        limits = table.numbers([column], unlimited=True, blank="inf").reshape(-1)
        table.refuse_negative(column, limits.units)
    return TrafficTable(tasks, pairs, volumes, limits)


def _traffic_matrix(sheet: Sheet, tasks: Names) -> TrafficTable:
    table, named, columns = find_matrix(sheet, Column((*FROM, *TASK), tasks))
    headings = headings_of(table, columns)
    tasks = tasks or _new_tasks(sheet, [*table.texts(named), *headings.texts(0)])
    volumes = table.numbers(columns, blank="0")
    down, across = volumes.units.nonzero()
    ends = table.indexes(named, tasks)[down], headings.indexes(0, tasks)[across]
    volumes = volumes.holding(volumes.units[down, across])
    if is_ignored("volume", "the traffic's volume"):
        volumes = Fixed(np.ones(len(down), np.int64))
    return TrafficTable(tasks, np.column_stack(ends), volumes)


def _with_titles_settled(table: InputTable, first: int, second: int) -> tuple[InputTable, int, int]:
    """With only names in a table, a row that looks like its header may be an edge, and the
    reverse. Returns the table and its two columns."""
    sheet = table.sheet

    def names_below(row: Row) -> tuple[Rows, set[str]]:
        rows = sheet.rows[sheet.rows.lines > row.number]
        return rows, {*rows.coded(0)[0], *rows.coded(1)[0]} - {""}

    wide = sheet.rows[sheet.rows.widths > 1]
    if not wide:
        return table, first, second
    top = table.header or wide[0]
    rows, names = names_below(top)
    if top != wide[0] and {*wide[0].cells} & {*names, *top.cells}:
        top = wide[0]
        rows, names = names_below(wide[0])
    if holds_titles(sheet.at(top), [top.cell(first), top.cell(second)], names):
        return (
            (table, first, second) if top == table.header else (InputTable(sheet, top, rows), 0, 1)
        )
    edges = InputTable(sheet, None, sheet.rows[sheet.rows.lines >= top.number])
    return edges if table.header else table, 0, 1


def in_order_of_rows(table: InputTable, first: int, second: int) -> list[str]:
    texts, which = table.rows.coded(first)
    more, others = table.rows.coded(second)
    codes, firsts = np.unique(np.column_stack([which, others + len(texts)]), return_index=True)
    names = texts + more
    return [names[code] for code in codes[firsts.argsort()].tolist()]


def _new_tasks(sheet: Sheet, mentioned: Sequence[str]) -> Names:
    """Whole numbers go by their value, as the lines of a partition file do."""
    tasks = distinct_names(mentioned)
    refuse_lookalikes(sheet.place, tasks.labels)
    if all(map(_WHOLE.fullmatch, tasks.labels)):
        return Names("task", sorted(tasks.labels, key=lambda label: int(label.removesuffix(".0"))))
    return tasks


def distinct_names(names: Sequence[str], kind: str = "task") -> Names:
    spellings: dict[str, str] = {}
    distinct = list(filter(None, dict.fromkeys(names)))
    # Names that are their own folded form cannot be spellings of each other.
    joined = "|".join(distinct)
    if folded(joined) == joined and " " not in joined:
        return Names(kind, distinct)
    for name in distinct:
        spellings.setdefault(folded(name), name)
    return Names(kind, list(spellings.values()))


def headings_of(table: InputTable, columns: Sequence[int]) -> InputTable:
    assert table.header is not None
    rows = [Row(table.header.number, [table.title(column)]) for column in columns]
    return InputTable(table.sheet, None, Rows(rows))


def has_titles(sheet: Sheet, *wanted: Sequence[str]) -> bool:
    return any(
        all(any(key_of(cell) in titles for cell in row.cells) for titles in wanted)
        for row in sheet.rows[:10]
    )


def _is_matrix(sheet: Sheet, tasks: Names) -> bool:
    """Tell whether a row on top has a corner, and then the names of several tasks."""
    if has_titles(sheet, FROM, TO[:5], VOLUME):
        return False
    for number, row in enumerate(sheet.rows[:10]):
        known = tasks or Names("task", list(dict.fromkeys(sheet.rows[number + 1 :].coded(0)[0])))
        names = [cell for cell in row.cells[1:] if cell in known]
        is_corner = not row.cells[0] or key_of(row.cells[0]) in (*FROM, *TASK, "sourcetarget")
        if names:
            return len(names) > 1 and row.cells[0] not in known and (is_corner or len(names) > 2)
    return False


def _listed_execution(sheet: Sheet) -> tuple[Names, Names, Fixed]:
    columns = [Column(TASK, Names("task", ())), Column(PROCESSOR[:-1], Names("processor", ()))]
    table, (task, processor, *cost) = find_list(
        sheet, [*columns, Column(("cost", "execution", "time", "price"))]
    )
    if not cost:
        raise InputError(f"{sheet.place}: has no costs left; give --ignore execution instead")
    tasks = distinct_names(table.texts(task))
    processors = distinct_names(table.texts(processor), "processor")
    with blaming(sheet.place):
        check_size(len(tasks), len(processors))
    cells = table.indexes(task, tasks) * len(processors) + table.indexes(processor, processors)
    table.refuse_repeats(task, cells.tolist(), "placement")
    missing = np.setdiff1d(np.arange(len(tasks) * len(processors)), cells)
    if len(missing):
        i, k = divmod(missing[0], len(processors))
        raise InputError(
            f"{sheet.place}: no cost for {quoted(tasks.labels[i])} on "
            f"{quoted(processors.labels[k])}{_BLANK_ADVICE}"
        )
    costs = table.numbers(cost, unlimited=True, advice=_BLANK_ADVICE)
    return tasks, processors, costs.holding(costs.units[np.argsort(cells)].reshape(len(tasks), -1))
