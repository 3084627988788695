"""The tables `apart` and `together`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from islands.errors import InputError, quoted, suggestion, warn
from islands.formats.tables.columns import Table, Title
from islands.formats.tables.grids import PROCESSOR, TASK, with_hash_names
from islands.formats.tables.sheets import Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded
from islands.formats.text.notation import looks_numeric, parse_number
from islands.formats.text.titles import key_of
from islands.problem.rules.domains import PROCESSOR_LEVEL
from islands.problem.rules.group_limits import checked_limit

_GROUP = ("group", "groupid", "groupname", "set", "rule", "label")
_MEMBER = re.compile(f"({'|'.join(TASK)}|member|replica|first|second|from|to|with|[ab])s?[0-9a-z]?")
_LEVEL = Title("level", "scope|topology|domain|zone|rack|region|spread|across")
_LIMIT = Title("limit", "max|most")


class Group(NamedTuple):
    tasks: list[int]
    level: str  # as written; empty for processors
    place: str
    limits: set[int]  # as written on its rows: none, or one


def read_groups(sheet: Sheet, tasks: Names, distinct: bool) -> list[Group]:
    """Read groups from the columns group and task, or from one group of names on each row."""
    table = _group_table(sheet, tasks)
    width, level = max(table.width, table.rows.widths.max(initial=0)), table.titled([_LEVEL.text])
    limit = table.titled([_LIMIT.text]) if distinct else None
    key = next((n for n in range(width) if key_of(table.title(n)) in _GROUP), None)
    members = [
        n
        for n in range(width)
        if n not in (key, level, limit)
        and not table.is_index(n)
        and (
            not table.title(n)
            or _MEMBER.fullmatch(key_of(table.title(n)))
            or any(text in tasks for text in table.rows.coded(n)[0])
        )
    ]
    used = [*members, *(column for column in (key, level, limit) if column is not None)]
    table.ignore_all_but(
        used, unused=[_LEVEL] * (level is None) + [_LIMIT] * (distinct and limit is None)
    )
    labels = list(map(str, range(len(table)))) if key is None else table.texts(key)
    levels = [""] * len(table) if level is None else table.texts(level)
    groups: dict[tuple[str, str], Group] = {}
    limits = [""] * len(table) if limit is None else table.texts(limit)
    rows = zip(labels, levels, limits, *map(table.texts, members), strict=True)
    for row, (label, written, most, *names) in enumerate(rows):
        with blaming(table.at(row)):
            if not label or not any(names):
                raise InputError(f"the {'task' if label else 'group'} is missing")
            group = groups.setdefault(
                (folded(label), key_of(written)), Group([], written, table.at(row), set())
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
    for group in [group for group in groups.values() if len(group.tasks) < 2][:1]:
        warn(f"{group.place}: this group has one task, so it constrains nothing")
    return list(groups.values())


def _refuse_mixed_levels(groups: Mapping[tuple[str, str], Group]) -> None:
    """A group may be listed whole at several levels. Else a level is missing on some of its
    rows."""
    first: dict[str, Group] = {}
    for (label, _), group in groups.items():
        if {*first.setdefault(label, group).tasks} != {*group.tasks}:
            levels = (quoted(each.level or PROCESSOR_LEVEL) for each in (group, first[label]))
            raise InputError(
                f"{group.place}: the level is {next(levels)} here, and {next(levels)} in "
                "other rows of this group; give each row the same"
            )


def by_level(groups: Sequence[Group], levels: Collection[str]) -> dict[str, list[list[int]]]:
    """Sort the groups that have no limit above 1 by level. The processors' own is always there."""
    found: dict[str, list[list[int]]] = {PROCESSOR_LEVEL: []}
    for group in groups:
        if max(group.limits, default=1) == 1:
            found.setdefault(_level_of(group, levels), []).append(group.tasks)
    return found


def limited_groups(
    groups: Sequence[Group], levels: Collection[str]
) -> list[tuple[str, int, list[int]]]:
    return [(_level_of(g, levels), n, g.tasks) for g in groups for n in g.limits if n > 1]


def _level_of(group: Group, levels: Collection[str]) -> str:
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
