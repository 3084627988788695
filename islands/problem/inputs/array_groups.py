"""The `apart` and `together` arguments of `from_arrays`, in each form that they may take."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from islands.errors import InputError, quoted, suggestion
from islands.problem.doubts import doubt
from islands.problem.inputs.groups import checked_limit
from islands.problem.inputs.labels import Axis
from islands.problem.model import (
    PROCESSOR_LEVEL,
    Group,
    GroupKind,
)

# Words for what holds several processors. A key with one is not taken for the name of a group.
_PLACES = {
    "az", "building", "cabinet", "cell", "chassis", "city", "cloud", "cluster", "country", "dc",
    "datacenter", "datacentre", "domain", "floor", "hall", "level", "location", "numa", "provider",
    "rack", "region", "room", "row", "site", "socket", "subnet", "switch", "topology", "zone",
}  # fmt: skip


class _LimitedTasks(list[Any]):
    """A group's tasks, of which at most `limit` may share a place."""

    limit = 1


def _with_limits(given: Any, what: str) -> Any:
    """Turn each {"tasks": [...], "limit": 2}, however deep it lies, into a group."""
    if isinstance(given, list | tuple) and any(isinstance(each, Mapping) for each in given):
        return [_with_limits(each, what) for each in given]
    if not isinstance(given, Mapping):
        return given
    tasks = given.get("tasks")
    is_group = is_list(tasks) and not any(map(is_list, given["tasks"]))
    if not is_group or any(is_list(given[key]) for key in given.keys() - {"tasks"}):
        return {key: _with_limits(value, what) for key, value in given.items()}
    known = ("tasks", "limit") if what == "apart" else ("tasks",)
    unknown = [key for key in given if key not in known]
    if unknown:
        raise InputError(f"a group in {what} has the unknown key {quoted(unknown[0])}")
    group = _LimitedTasks(given["tasks"])
    try:
        group.limit = checked_limit(given.get("limit", 1))
    except InputError as error:
        raise InputError(f"{what} has the group {quoted(group[:3])}: {error}") from None
    return group


def is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def groups_of(given: Any, what: GroupKind, tasks: Axis, levels: Collection[str]) -> list[Group]:
    """In a mapping, a key is a level if it holds lists or may name one, and else names a group."""
    given = _with_limits(given, what)
    if isinstance(given, _LimitedTasks):
        given = [given]
    if not isinstance(given, Mapping):
        return _groups_at(PROCESSOR_LEVEL, given, what, tasks)
    found = []
    for key, value in given.items():
        items = value.values() if isinstance(value, Mapping) else value
        holds_lists = is_list(items) and any(map(is_list, items))
        is_one_group = key is not None and not holds_lists
        is_level = isinstance(key, str) and (holds_lists or _may_be_a_level(key, levels))
        level = str(key) if is_level else PROCESSOR_LEVEL
        if level != PROCESSOR_LEVEL and level not in levels:
            doubt(
                f"{what} has the key {quoted(key)}, but no domains are given for that level; give "
                f"domains={{{quoted(key)}: [...]}} or, if it only names a group, put it in a "
                f"mapping under {quoted(PROCESSOR_LEVEL)}{suggestion(key, levels)}"
            )
            continue
        found += _groups_at(level, [value] if is_one_group else value, what, tasks)
    return found


def _may_be_a_level(key: str, levels: Collection[str]) -> bool:
    words = set(re.findall("[a-z]+", key.casefold()))
    words |= {word.removesuffix("s") for word in words}
    return bool(words & _PLACES or difflib.get_close_matches(key.casefold(), levels))


def _groups_at(level: str, groups: Any, what: GroupKind, tasks: Axis) -> list[Group]:
    if groups is None:
        return []
    if isinstance(groups, Mapping):
        groups = groups.values()
    found = []
    for group in groups:
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise InputError(f"{what} has {quoted(group)}; it must be a list of lists of tasks")
        members = tuple(tasks.index(task, f"{what} has {quoted(task)}") for task in group)
        found.append(Group(what, members, level, getattr(group, "limit", 1)))
    return found
