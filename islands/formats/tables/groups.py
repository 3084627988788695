"""The tables of groups: apart and together."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from islands.errors import InputError, quoted, suggestion, warn
from islands.formats.tables.columns import InputTable, Title
from islands.formats.tables.grids import (
    PROCESSOR,
    TASK,
    with_hash_names,
    without_ignored_columns,
)
from islands.formats.tables.sheets import Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded, refuse_lookalikes
from islands.formats.text.notation import looks_numeric, parse_number
from islands.formats.text.titles import key_of
from islands.problem.doubts import doubt
from islands.problem.inputs.groups import checked_limit
from islands.problem.model import (
    PROCESSOR_LEVEL,
    Group,
    GroupKind,
)

_GROUP = ("group", "groupid", "groupname", "set", "rule", "label")
_MEMBER = re.compile(f"({'|'.join(TASK)}|member|replica|first|second|from|to|with|[ab])s?[0-9a-z]?")
_LEVEL = Title("level", "scope|topology|domain|zone|rack|region|spread|across")
_LIMIT = Title("limit", "max|most")


class WrittenGroup(NamedTuple):
    kind: GroupKind
    tasks: list[int]
    level: str  # as written; empty for processors
    place: str
    limits: set[int]  # as written on its rows: none, or one
    name: str


class _Columns(NamedTuple):
    key: int | None  # names the group
    level: int | None
    limit: int | None
    members: list[int]


def _find_columns(table: InputTable, tasks: Names, kind: GroupKind) -> _Columns:
    width = max(table.width, table.rows.widths.max(initial=0))
    level = table.titled([_LEVEL.text])
    limit = table.titled([_LIMIT.text]) if kind == "apart" else None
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
    if kind == "apart" and limit is None:
        absent.append(_LIMIT)
    table.refuse_unused(used, absent=absent)
    return _Columns(key, level, limit, members)


def read_groups(sheet: Sheet, tasks: Names, kind: GroupKind) -> list[WrittenGroup]:
    """Read groups from the columns group and task, or from one group of names on each row."""
    table = without_ignored_columns(_group_table(sheet, tasks))
    key, level, limit, members = _find_columns(table, tasks, kind)
    blanks = [""] * len(table)
    labels = list(map(str, range(len(table)))) if key is None else table.texts(key)
    levels = blanks if level is None else table.texts(level)
    limits = blanks if limit is None else table.texts(limit)
    groups: dict[tuple[str, str], WrittenGroup] = {}
    rows = zip(labels, levels, limits, *map(table.texts, members), strict=True)
    for row, (label, written, most, *names) in enumerate(rows):
        with blaming(table.at(row)):
            if not label or not any(names):
                raise InputError(f"the {'task' if label else 'group'} is missing")
            group = groups.setdefault(
                (folded(label), key_of(written)),
                WrittenGroup(kind, [], written, table.at(row), set(), "" if key is None else label),
            )
            _add_row(group, names, most, tasks)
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


def _add_row(group: WrittenGroup, names: Sequence[str], limit: str, tasks: Names) -> None:
    if limit:
        group.limits.add(checked_limit(parse_number(limit) if looks_numeric(limit) else limit))
    if len(group.limits) > 1:
        raise InputError(f"the limit is {limit} here, and another in other rows of this group")
    for name in filter(None, names):
        if group.kind == "apart" and tasks.index(name) in group.tasks:
            raise InputError(f"{quoted(name)} is in its group twice")
        group.tasks.append(tasks.index(name))


def _refuse_mixed_levels(groups: Mapping[tuple[str, str], WrittenGroup]) -> None:
    """A group may be listed whole at several levels. Else a level is missing on some of its
    rows."""
    first: dict[str, WrittenGroup] = {}
    for (label, _), group in groups.items():
        if {*first.setdefault(label, group).tasks} != {*group.tasks}:
            here = quoted(group.level or PROCESSOR_LEVEL)
            elsewhere = quoted(first[label].level or PROCESSOR_LEVEL)
            raise InputError(
                f"{group.place}: the level is {here} here, and {elsewhere} in "
                "other rows of this group; give each row the same"
            )


def groups_at_levels(found: Sequence[WrittenGroup], levels: Collection[str]) -> list[Group]:
    return [
        Group(
            each.kind,
            tuple(each.tasks),
            _level_of(each, levels),
            max(each.limits, default=1),
            each.name,
        )
        for each in found
    ]


def _level_of(group: WrittenGroup, levels: Collection[str]) -> str:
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


def _group_table(sheet: Sheet, tasks: Names) -> InputTable:
    def is_title(cell: str) -> bool:
        return key_of(cell) in _GROUP or bool(_MEMBER.fullmatch(key_of(cell)))

    sheet = with_hash_names(sheet, tasks, is_title)
    for number, row in enumerate(sheet.rows):
        titled = [cell for cell in row.cells if is_title(cell)]
        if titled and (
            not any(cell in tasks for cell in row.cells)
            or {*map(key_of, titled)} >= {"group", "task"}
        ):
            return InputTable(sheet, row, sheet.rows[number + 1 :])
        # A title has spaces; a row of misspelt names must be reported.
        if any(cell in tasks for cell in row.cells) or (
            len(row.cells) > 1 and " " not in "".join(row.cells)
        ):
            return InputTable(sheet, None, sheet.rows[number:])
    return InputTable(sheet, None, sheet.rows)
