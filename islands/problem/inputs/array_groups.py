"""The groups `apart` and `together`, as `from_arrays` takes them."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from islands.errors import InputError, quoted, suggestion, warn
from islands.problem.inputs.labels import Axis
from islands.problem.rules.domains import PROCESSOR_LEVEL
from islands.problem.rules.group_limits import checked_limit


class _Group(list[Any]):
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
    for key in given.keys() - {"tasks", *["limit"] * (what == "apart")}:
        raise InputError(f"a group in {what} has the unknown key {quoted(key)}")
    group = _Group(given["tasks"])
    try:
        group.limit = checked_limit(given.get("limit", 1))
    except InputError as error:
        raise InputError(f"{what} has the group {quoted(group[:3])}: {error}") from None
    return group


def is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def groups_by_level(given: Any, what: str, tasks: Axis, levels: Collection[str]) -> dict[str, Any]:
    """In a mapping, a key is a level if it names one or holds lists, and else names one group."""
    found: dict[str, list[list[int]]] = {PROCESSOR_LEVEL: []}
    limited, given = [], _with_limits(given, what)
    given = [given] if isinstance(given, _Group) else given
    for key, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
        items = value.values() if isinstance(value, Mapping) else value
        level, groups = key or PROCESSOR_LEVEL, value
        if key is not None and not (is_list(items) and any(map(is_list, items))):
            level, groups = key if key in levels else PROCESSOR_LEVEL, [value]
            if key not in levels and "did you mean" in (hint := suggestion(key, levels)):
                warn(f"{what}[{quoted(key)}] is not a level, so it names a group of tasks{hint}")
        found.setdefault(level, [])
        for limit, group in _groups(groups, what, tasks):
            found[level] += [group] * (limit == 1)
            limited += [(level, limit, group)] * (limit > 1)
    arguments = {what: found.pop(PROCESSOR_LEVEL), f"{what}_in": found}
    return arguments | ({"limited_groups": limited} if limited else {})


def _groups(groups: Any, what: str, tasks: Axis) -> list[tuple[int, list[int]]]:
    found = []
    for group in (
        () if groups is None else groups.values() if isinstance(groups, Mapping) else groups
    ):
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise InputError(f"{what} has {quoted(group)}; it must be a list of lists of tasks")
        members = [tasks.index(task, f"{what} has {quoted(task)}") for task in group]
        found.append((getattr(group, "limit", 1), members))
    return found
