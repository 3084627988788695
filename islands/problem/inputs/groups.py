"""The checks on groups of tasks, whichever reader found them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from islands.errors import InputError, quoted, suggestion
from islands.options.checks import Range
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import PROCESSOR_LEVEL, Domains, Group


def checked_limit(limit: Any) -> int:
    """Accept 2.0 for 2, which is how pandas writes a column that has blanks."""
    if isinstance(limit, float | Decimal):
        limit = int(float(limit)) if float(limit).is_integer() else float(limit)
    return int(Range(int, 1, 10**9).checked("the limit", limit))


def checked_groups(
    given: Iterable[Group], domains: Domains, task_names: Sequence[str] | None
) -> tuple[Group, ...]:
    """Drop the groups that constrain nothing, and order the rest as files list them: by level, and
    last those with a limit above 1."""
    levels = [PROCESSOR_LEVEL, *dict(domains)]
    groups = []
    for kind, listed, level, limit, name in given:
        if level not in levels:
            hint = suggestion(level, levels)
            raise InputError(f"no domains are given for the level {quoted(level)}{hint}")
        tasks = tuple(dict.fromkeys(map(int, listed)))
        if kind == "apart" and len(tasks) < len(listed):
            repeated = quoted_label(task_names, Counter(listed).most_common(1)[0][0])
            raise InputError(f"an apart group has the task {repeated} twice")
        if len(tasks) > limit:
            groups.append(Group(kind, tasks, level, limit, name))
    groups.sort(key=lambda group: levels.index(group.level) if group.limit == 1 else len(levels))
    return tuple(groups)
