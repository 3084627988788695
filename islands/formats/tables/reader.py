"""An instance as named tables: a folder of CSV files, or the sheets of a workbook."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from islands.errors import InputError, quoted, suggestion, warn
from islands.formats.assignments import placements_in, read_placements
from islands.formats.tables import costs
from islands.formats.tables.amounts import (
    Amounts,
    Offer,
    Parties,
    find_amounts,
    paired_resources,
    take_offer,
    unlimited_resources,
)
from islands.formats.tables.columns import Table, Title, ignore_option
from islands.formats.tables.grids import (
    PROCESSOR,
    TASK,
    TOP_ROWS,
    Column,
    with_hash_names,
    without_ignored_columns,
)
from islands.formats.tables.other_tables import is_plan_or_prose
from islands.formats.tables.sheets import Sheet, read_csv
from islands.formats.text.files import blaming, stem_and_suffix
from islands.formats.text.names import Names, folded, refuse_lookalikes
from islands.formats.text.notation import looks_numeric, parse_number
from islands.formats.text.titles import key_of
from islands.problem.doubts import doubt, is_ignored
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.inputs.groups import checked_limit
from islands.problem.inputs.machines import Machine
from islands.problem.model import (
    PROCESSOR_LEVEL,
    Group,
    GroupKind,
    Problem,
    counting_names,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.capacities import Resource

TABLES = (
    "execution", "traffic", "distances", "demands", "capacities", "pinned", "forbidden", "apart",
    "together",
)  # fmt: skip
SUFFIXES = (".csv", ".tsv", ".txt")
_NOTES = ("readme", "notes", "license", "licence")

Source = TypeVar("Source")
_GROUP = ("group", "groupid", "groupname", "set", "rule", "label")
_MEMBER = re.compile(f"({'|'.join(TASK)}|member|replica|first|second|from|to|with|[ab])s?[0-9a-z]?")
_LEVEL = Title("level", "scope|topology|domain|zone|rack|region|spread|across")
_LIMIT = Title("limit", "max|most")


def is_table_folder(folder: Path) -> bool:
    titles = (folded(title) for title, _ in table_files(folder))
    return any(title in ("execution", "traffic", "demands") for title in titles)


def read_folder(folder: Path, encoding: str | None) -> dict[str, Sheet]:
    files = table_files(folder)
    for path in sorted(folder.iterdir()):
        title = folded(stem_and_suffix(path)[0])
        is_unread = title in TABLES and all(folded(stem) != title for stem, _ in files)
        if is_unread and not _is_ignored_table(title, path):
            doubt(
                f"{path}: the tables in a folder end in {', '.join(SUFFIXES)}, so save it as one. "
                f"If it is no part of the problem, give {ignore_option(path.name)}"
            )
    sheets = {}
    for title, path in known_tables(files, folder).items():
        try:
            with blaming(path):
                sheets[title] = read_csv(path, encoding)
        except InputError as error:
            if title in TABLES:
                raise
            doubt(f"{error}. If it is no part of the problem, give {ignore_option(title)}")
    return sheets


def table_files(folder: Path) -> list[tuple[str, Path]]:
    files = [(*stem_and_suffix(path), path) for path in sorted(folder.iterdir())]
    return [
        (stem, path) for stem, suffix, path in files if suffix in SUFFIXES and stem[0] not in ".~"
    ]


def known_tables(found: Iterable[tuple[str, Source]], place: Path) -> dict[str, Source]:
    """Leave out notes, and the tables that the user has named. Ours get their own titles, and any
    other that of its sheet or file, for `read_tables` to judge."""
    known: dict[str, Source] = {}
    for title, source in found:
        name = folded(title)
        if _is_ignored_table(name, source) or name in _NOTES:
            continue
        if name in known and name in TABLES:
            raise InputError(f"{place}: holds two tables called {quoted(name)}")
        own_title = source.name if isinstance(source, Path) else title
        known[name if name in TABLES else own_title] = source
    return known


def _is_ignored_table(name: str, source: object = None) -> bool:
    """A file goes by its whole name too."""
    if isinstance(source, Path) and is_ignored(source.name, f"the file {quoted(source.name)}"):
        return True
    return is_ignored(name, f"the table {quoted(name)}")


def _introduce(sheets: dict[str, Sheet]) -> None:
    """Tell each sheet its name, and what stands at the top of the others."""
    words = {
        title: {folded(cell) for row in sheet.rows[:TOP_ROWS] for cell in row.cells}
        for title, sheet in sheets.items()
    }
    headings = {*words.get("execution", ()), *words.get("distances", ())} - {""}
    for title, sheet in sheets.items():
        elsewhere = {*sheets, "volume"}.union(*(words[other] for other in words if other != title))
        sheets[title] = sheet._replace(name=title, words_elsewhere=elsewhere, headings=headings)


def _refuse_unknown(sheets: Mapping[str, Sheet], tasks: Names, processors: Names) -> None:
    for title, sheet in sheets.items():
        if not is_plan_or_prose(title, sheet, tasks, processors):
            hint = suggestion(folded(stem_and_suffix(Path(title))[0]), TABLES)
            end = "" if hint.endswith("?") else "."
            doubt(
                f"{sheet.place}: unknown table{hint}{end} If it is no part of the problem, give "
                + ignore_option(title)
            )


def read_tables(sheets: dict[str, Sheet], name: str, place: Path, machine: Machine) -> Problem:
    """The large sheets are taken out of `sheets` as they are read, which frees their text."""
    unknown = {title: sheets.pop(title) for title in [*sheets] if title not in TABLES}
    _introduce(sheets)
    tasks = Names("task", ())
    processors = Names("processor", ())
    try:
        problem = _problem_of(sheets, name, place, machine)
        if unknown:
            tasks = Names("task", problem.task_labels)
            processors = Names("processor", problem.processor_labels)
    finally:
        # Also after an error, which a misspelt table may have caused.
        _refuse_unknown(unknown, tasks, processors)
    return problem


def _problem_of(sheets: dict[str, Sheet], name: str, place: Path, machine: Machine) -> Problem:
    """The first table that has them gives the names: execution, demands or capacities, the rest."""
    tasks = Names("task", ())
    processors = Names("processor", ())
    execution = demands = capacities = None
    is_lone_traffic = [*sheets] == ["traffic"] and place.is_file()
    if "capacities" in sheets:
        capacities = find_amounts(sheets["capacities"], processors)
        processors = capacities.table.new_names(capacities.named, "processor")
    if "execution" in sheets:
        declared = {*map(folded, processors.labels)}
        if "distances" in sheets:
            rows = sheets["distances"].rows[:TOP_ROWS]
            declared |= {folded(cell) for row in rows for cell in row.cells}
        tasks, processors, execution = costs.read_execution(sheets.pop("execution"), declared)
    if "demands" in sheets:
        demands = find_amounts(sheets["demands"], tasks, capacities.columns if capacities else ())
        tasks = tasks or demands.task_names()
    has_named_processors = bool(processors) or "distances" in sheets
    processors, distances = _distances(sheets, processors, machine, place)
    traffic = costs.Traffic(tasks, np.zeros((0, 2), np.int64), Fixed(np.zeros(0, np.int64)))
    if "traffic" in sheets:
        traffic = costs.read_traffic(sheets.pop("traffic"), tasks, is_lone_traffic)
    if not (tasks := traffic.tasks):
        raise InputError(f"{place}: names no task; it needs execution, demands or traffic")
    apart, together = (
        read_groups(sheets[kind], tasks, kind == "apart") if kind in sheets else []
        for kind in ("apart", "together")
    )
    offer = Offer(None, {})
    if capacities:
        levels = {key_of(group.level) for group in (*apart, *together)} - {"", PROCESSOR_LEVEL}
        capacities, offer = take_offer(capacities, demands, processors, levels)
    if "forbidden" in sheets:
        sheets["forbidden"] = _without_ignored_processors(sheets["forbidden"], tasks, processors)
    has_placements = "pinned" in sheets or "forbidden" in sheets
    placements = placements_in(sheets, tasks, processors).arguments() if has_placements else {}
    parties = Parties(tasks, processors, partial(_forbidden_for, execution, placements))
    resources = _resources(demands, capacities, parties, machine, place)
    groups = _groups("apart", apart, offer.domains) + _groups("together", together, offer.domains)
    limited = np.pad(traffic.pairs, ((0, 0), (0, 1))) if traffic.max_distances is not None else None
    given_costs = GivenCosts(
        execution or no_execution_costs(len(processors)),
        traffic.pairs,
        distances,
        weights=traffic.volumes,
        prices=offer.prices,
        tasks=len(tasks),
    )
    rules = GivenRules(
        **placements,
        groups=groups,
        domains=offer.domains,
        limited_pairs=limited,
        max_distances=traffic.max_distances,
    )
    with blaming(place):
        return build_problem(
            name,
            given_costs,
            rules,
            resources=resources,
            task_names=tasks.labels,
            processor_names=processors.labels if has_named_processors else None,
        )


def _without_ignored_processors(sheet: Sheet, tasks: Names, processors: Names) -> Sheet:
    sheet = with_hash_names(sheet, tasks, Column(TASK).is_titled)
    table, (_, processor) = read_placements(sheet, tasks, processors)
    dropped = np.setdiff1d(table.rows.lines, table.without_ignored_processors(processor).rows.lines)
    return sheet._replace(rows=sheet.rows[~np.isin(sheet.rows.lines, dropped)])


def _forbidden_for(execution: Fixed | None, placements: dict[str, Any], tasks: np.ndarray) -> Any:
    forbidden = placements["forbidden"][placements["row_of"][tasks]] if placements else np.False_
    return forbidden | (False if execution is None else np.isinf(execution.units[tasks]))


def _resources(
    demands: Amounts | None,
    capacities: Amounts | None,
    parties: Parties,
    machine: Machine,
    place: Path,
) -> list[Resource]:
    if capacities and not (demands and capacities.columns):
        # It is there for its names, its prices or its domains.
        is_moot = not demands and _is_ignored_table("demands")
        capacities.refuse_unused(
            capacities.columns if is_moot else [], "; for a resource, use the same title in demands"
        )
        capacities = None
    if demands and capacities:
        if machine.imbalance is not None:
            raise InputError(f"{place}: has capacities, so it takes no imbalance")
        return paired_resources(demands, capacities, parties, machine.named)
    if (machine.is_given or (machine.named and demands)) and not capacities:
        if demands:
            demands.refuse_unused(demands.columns)
        given = unlimited_resources(demands, demands.columns, parties) if demands else []
        with blaming(place):
            return balanced_resources(machine, given, len(parties.tasks), len(parties.processors))
    if demands:
        demands.refuse_unused(
            demands.columns if _is_ignored_table("capacities") else [],
            "; for a resource, use the same title in capacities",
        )
    return []


def _distances(
    sheets: Mapping[str, Sheet], processors: Names, machine: Machine, place: Path
) -> tuple[Names, Fixed]:
    if machine.distances:
        with blaming(place):
            machine.check_fits(len(processors), has_distances="distances" in sheets)
        return processors or Names(
            "processor", counting_names(machine.processors)
        ), machine.distances
    if "distances" in sheets:
        return costs.read_distances(sheets["distances"], processors)
    if not processors:
        raise InputError(
            f"{place}: names no processor; it needs execution, capacities, distances or --machine"
        )
    return processors, uniform_distances(len(processors))


class _GroupRows(NamedTuple):
    tasks: list[int]
    level: str  # as written; empty for processors
    place: str
    limits: set[int]  # as written on its rows: none, or one


def read_groups(sheet: Sheet, tasks: Names, distinct: bool) -> list[_GroupRows]:
    """Read groups from the columns group and task, or from one group of names on each row."""
    table = without_ignored_columns(_group_table(sheet, tasks))
    width = max(table.width, table.rows.widths.max(initial=0))
    level = table.titled([_LEVEL.text])
    limit = table.titled([_LIMIT.text]) if distinct else None
    key = next((n for n in range(width) if key_of(table.title(n)) in _GROUP), None)
    others = [n for n in range(width) if n not in (key, level, limit) and not table.is_index(n)]
    members = [n for n in others if not table.title(n) or _MEMBER.fullmatch(key_of(table.title(n)))]
    if key is None or not members:
        members += [
            n
            for n in others
            if n not in members
            and not table.is_remark(n)
            and any(text in tasks for text in table.rows.coded(n)[0])
        ]
        members.sort()
    used = [*members, *(column for column in (key, level, limit) if column is not None)]
    absent = [_LEVEL] if level is None else []
    if distinct and limit is None:
        absent.append(_LIMIT)
    table.refuse_unused(used, absent=absent)
    labels = list(map(str, range(len(table)))) if key is None else table.texts(key)
    levels = [""] * len(table) if level is None else table.texts(level)
    groups: dict[tuple[str, str], _GroupRows] = {}
    limits = [""] * len(table) if limit is None else table.texts(limit)
    rows = zip(labels, levels, limits, *map(table.texts, members), strict=True)
    for row, (label, written, most, *names) in enumerate(rows):
        with blaming(table.at(row)):
            if not label or not any(names):
                raise InputError(f"the {'task' if label else 'group'} is missing")
            group = groups.setdefault(
                (folded(label), key_of(written)), _GroupRows([], written, table.at(row), set())
            )
            if most:
                group.limits.add(checked_limit(parse_number(most) if looks_numeric(most) else most))
            if len(group.limits) > 1:
                raise InputError(
                    f"the limit is {most} here, and another in other rows of this group"
                )
            for name in filter(None, names):
                if distinct and tasks.index(name) in group.tasks:
                    raise InputError(f"{quoted(name)} is in its group twice")
                group.tasks.append(tasks.index(name))
    _refuse_mixed_levels(groups)
    if key is not None:
        refuse_lookalikes(sheet.place, [*dict.fromkeys(label for label, _ in groups)], "group")
    lone = [group for group in groups.values() if len(group.tasks) < 2]
    if key is None and len(lone) > 1:
        doubt(
            f"{lone[0].place}: has one task, and so have other rows; if they are one group, put "
            "them on one row or add a column 'group', and if not, delete them"
        )
    elif lone:
        warn(f"{lone[0].place}: this group has one task, so it constrains nothing")
    return list(groups.values())


def _refuse_mixed_levels(groups: Mapping[tuple[str, str], _GroupRows]) -> None:
    """A group may be listed whole at several levels. Else a level is missing on some of its
    rows."""
    first: dict[str, _GroupRows] = {}
    for (label, _), group in groups.items():
        if {*first.setdefault(label, group).tasks} != {*group.tasks}:
            levels = (quoted(each.level or PROCESSOR_LEVEL) for each in (group, first[label]))
            raise InputError(
                f"{group.place}: the level is {next(levels)} here, and {next(levels)} in "
                "other rows of this group; give each row the same"
            )


def _groups(kind: GroupKind, found: Sequence[_GroupRows], levels: Collection[str]) -> list[Group]:
    return [
        Group(kind, tuple(rows.tasks), _level_of(rows, levels), max(rows.limits, default=1))
        for rows in found
    ]


def _level_of(group: _GroupRows, levels: Collection[str]) -> str:
    """Return the title that `capacities` has for a group's level."""
    key = key_of(group.level)
    if title := next((each for each in reversed([*levels]) if key_of(each) == key), None):
        return title
    if key not in ("", *PROCESSOR[:-1]):
        hint = suggestion(group.level, [PROCESSOR_LEVEL, *levels])
        raise InputError(
            f"{group.place}: the level {quoted(group.level)} is no column of capacities{hint}"
        )
    return PROCESSOR_LEVEL


def _group_table(sheet: Sheet, tasks: Names) -> Table:
    def is_title(cell: str) -> bool:
        return key_of(cell) in _GROUP or bool(_MEMBER.fullmatch(key_of(cell)))

    sheet = with_hash_names(sheet, tasks, is_title)
    for number, row in enumerate(sheet.rows):
        titled = [cell for cell in row.cells if is_title(cell)]
        if titled and (
            not any(cell in tasks for cell in row.cells)
            or {*map(key_of, titled)} >= {"group", "task"}
        ):
            return Table(sheet, row, sheet.rows[number + 1 :])
        # A title has spaces; a row of misspelt names must be reported.
        if any(cell in tasks for cell in row.cells) or (
            len(row.cells) > 1 and " " not in "".join(row.cells)
        ):
            return Table(sheet, None, sheet.rows[number:])
    return Table(sheet, None, sheet.rows)
