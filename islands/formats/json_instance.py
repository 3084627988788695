"""An instance as one JSON document, which holds everything that the model can."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.json_upgrade import upgraded
from islands.formats.json_values import NUMBER_TYPES, Column, first_misfit, flattened
from islands.formats.text.documents import plain_key, with_plain_keys
from islands.formats.text.files import blaming
from islands.formats.text.names import Names
from islands.formats.text.notation import parse_number
from islands.options.checks import check_names
from islands.options.problem import MOVE_COSTS, MOVE_COUNTS
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.inputs.groups import checked_limit
from islands.problem.inputs.objective_choice import checked_objective, with_objective
from islands.problem.inputs.placement_list import PlacementList
from islands.problem.inputs.replanning import replanned
from islands.problem.model import (
    PROCESSOR_LEVEL,
    Group,
    GroupKind,
    Problem,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import (
    USUAL_DECIMALS,
    Fixed,
    Number,
    decimal_places,
    from_decimals,
)
from islands.problem.numbers.quantities import plain_amount, shared_suffix
from islands.problem.rules.moved_sizes import checked_max_moved
from islands.problem.rules.moves import GONE, NEW
from islands.problem.rules.objectives import PEAK, TOTAL
from islands.problem.rules.resources import Resource
from islands.problem.sizes import check_size

_KEYS = (
    "format", "name", "tasks", "processors", "execution", "traffic", "distances", "tables",
    "demands", "capacities", "pinned", "forbidden", "conflicts", "cost_limit",
    "resources", "apart", "together",
    "prices", "domains", "max_distances", "current", "max_moves", "max_moved", "objective",
    "move_cost",
)  # fmt: skip
# The keys under which a number may be infinity.
_UNLIMITED = ("execution", "distances", "tables")


class _Items(Names):
    """Tasks, processors or tables, which go by name or by index."""

    # Whether the document gives labels, so that a number may be one.
    are_labelled = False

    @cached_property
    def has_labels_like_indexes(self) -> bool:
        found = self.exact_indexes([str(n) for n in range(len(self))])
        return any(index not in (-1, n) for n, index in enumerate(found))


def read_document(document: Any, name: str, needs_capacities: bool = True) -> Problem:
    if not isinstance(document, dict) or not (
        "execution" in document or {"tasks", "processors"} <= {*document}
    ):
        raise InputError(
            'an instance must be an object with the key "execution", or "tasks" and "processors"'
        )
    check_names(document, _KEYS, "key")
    document = upgraded(document)
    rows = _list(document, "execution")
    count = len(rows)
    width = len(rows[0]) if rows and isinstance(rows[0], list) else 0
    if "execution" not in document:
        count = len(_list(document, "tasks"))
        width = len(_list(document, "processors"))
    check_size(count, width, rows=len(rows))
    tasks = _names(document, "task", count)
    processors = _names(document, "processor", width)
    tables = _distance_tables(document, width)
    pairs, weights, table_of = _links(document, "traffic", tasks, tables)
    objective = checked_objective(document.get("objective", TOTAL))
    sizes_moves = "max_moved" in document or isinstance(document.get("move_cost"), str)
    if objective.startswith(PEAK) or sizes_moves:
        needs_capacities = False  # the demands have another use
    costs = GivenCosts(
        _numbers(document, "execution", count, width) if rows else no_execution_costs(width),
        pairs,
        tables,
        weights=weights,
        table_of=table_of,
        prices=_numbers(document, "prices", width) if "prices" in document else None,
        tasks=count,
    )
    resources = _resources(document, count, width, needs_capacities)
    rules = GivenRules(
        **_placements(document, tasks, processors).arguments(),
        conflicts=_conflicts(document, processors, tables),
        domains=_domains(document),
        groups=_groups(document, "apart", tasks) + _groups(document, "together", tasks),
        **_distance_limits(document, tasks, tables),
        cost_limit=_cost_limit(document),
    )
    problem = build_problem(
        str(document.get("name", name)),
        costs,
        rules,
        resources=resources,
        task_names=tasks.labels if document.get("tasks") else None,
        processor_names=processors.labels if document.get("processors") else None,
    )
    problem = with_objective(problem, objective)
    if "current" in document:
        return _replanned(document, problem, _current(document, tasks, processors))
    for key in ("move_cost", "max_moves", "max_moved"):
        if key in document:
            raise InputError(f"current and {key} must be given together")
    return problem


def _distance_tables(document: dict[str, Any], processors: int) -> Fixed:
    if "tables" in document and "distances" in document:
        raise InputError("give distances or tables, not both")
    if "tables" in document:
        return _numbers(document, "tables", len(_list(document, "tables")), processors, processors)
    if "distances" in document:
        distances = _numbers(document, "distances", processors, processors)
        return distances.reshape(1, processors, processors)
    return uniform_distances(processors)


def _replanned(document: dict[str, Any], problem: Problem, current: np.ndarray) -> Problem:
    limits: dict[str, Any] = {}
    if "max_moves" in document:
        limits["max_moves"] = MOVE_COUNTS.checked("max_moves", document["max_moves"])
    if "max_moved" in document:
        sizes = _spelled_as(problem.resource_labels, document["max_moved"])
        limits["max_moved"] = checked_max_moved(problem, sizes)
    move_cost = _move_cost(document["move_cost"]) if "move_cost" in document else None
    return replanned(problem, current, move_cost, **limits)


def _move_cost(item: Any) -> Number | str:
    """Text names a resource, even if it looks like a number."""
    if isinstance(item, str):
        return item
    return MOVE_COSTS.checked("move_cost", float(item) if isinstance(item, Decimal) else item)


def _list(document: dict[str, Any], key: str) -> list[Any]:
    value = document.get(key, [])
    if not isinstance(value, list):
        raise InputError(f"{key} is {quoted(value)}; it must be a list")
    return value


def _names(document: dict[str, Any], kind: str, count: int) -> _Items:
    given = _list(document, f"{kind}s")
    labels = given or range(1, count + 1)
    if len(labels) != count or not set(map(type, labels)) <= {str, int}:
        raise InputError(f"{kind}s must be {count} names in quotes, as execution has {count}")
    names = _Items(kind, list(map(str, labels)))
    names.are_labelled = bool(given)
    return names


def _numbers(document: dict[str, Any], key: str, *shape: int) -> Fixed:
    column = flattened(document[key], key, shape)
    return column.numbers(partial(_number, unlimited=key in _UNLIMITED)).reshape(*shape)


def _amount(item: Any, unlimited: bool = False) -> int | Decimal:
    return _number(plain_amount(item) if isinstance(item, str) else item, unlimited)


def _number(item: Any, unlimited: bool) -> int | Decimal:
    if item is None:
        raise InputError(
            'null is not a number; write "inf", or use forbidden, for what is not allowed'
        )
    if type(item) not in (str, *NUMBER_TYPES) or "," in str(item):
        raise InputError(f"{quoted(item)} is not a number")
    return parse_number(str(item).strip(), unlimited)


def _cost_limit(document: dict[str, Any]) -> Fixed | None:
    if "cost_limit" not in document:
        return None
    with blaming("cost_limit"):
        limit = _number(document["cost_limit"], unlimited=False)
    is_long = decimal_places(limit) > USUAL_DECIMALS
    return Fixed(np.array([float(limit)])) if is_long else from_decimals([limit])


def _resources(
    document: dict[str, Any], tasks: int, processors: int, needs_capacities: bool
) -> list[Resource]:
    names = _list(document, "resources")
    if "demands" not in document or (needs_capacities and "capacities" not in document):
        if "demands" in document or "capacities" in document or names:
            raise InputError("demands and capacities must be given together")
        return []
    given = _list(document, "demands")
    varying = [i for i, own in enumerate(given) if _is_filled(own) and _is_filled(own[0])]
    first = next(iter(given), None)
    if 0 in varying:
        first = given[0][0]
    # With one resource, a task's demand may be a bare number, whose shape is ().
    count = max(len(first), 1) if isinstance(first, list) else 1
    row = (count,) if isinstance(first, list) else ()
    if names and (len(names) != count or not all(isinstance(name, str) for name in names)):
        raise InputError(f"resources must be {count} names in quotes, as demands has {count}")
    if varying:
        # With one resource, a task whose demand is the same everywhere may have a bare number.
        given = [own if isinstance(own, list) else [own] for own in given]
        row = (count,)
    by_processor = _by_processor(given, varying, (processors, count))
    on_first_processor = list(given)
    for task in varying:
        on_first_processor[task] = given[task][0]
    given_capacities = document.get("capacities", np.full((processors, *row), "inf").tolist())
    demands = flattened(on_first_processor, "demands", (tasks, *row))
    if varying and count == 1 and "capacities" in document:
        are_lists = any(map(_is_filled, _list(document, "capacities")))
        row = row if are_lists else ()
    capacities = flattened(given_capacities, "capacities", (processors, *row))
    resources = []
    for r in range(count):
        own_rows = None
        if varying:
            amounts = by_processor.every(count, r).numbers(_amount)
            own_rows = (np.array(varying), amounts.reshape(-1, processors))
        needs = demands.every(count, r)
        rooms = capacities.every(count, r)
        demand = needs.numbers(_amount)
        capacity = rooms.numbers(partial(_amount, unlimited=True))
        name = names[r] if names else None
        suffix = _suffix(name or f"resource {r + 1}", needs.items, rooms.items)
        resources.append(Resource(demand, capacity, name, suffix, varying=own_rows))
    return resources


def _by_processor(demands: list[Any], varying: list[int], shape: tuple[int, int]) -> Column:
    tasks = [flattened(demands[task], f"demands[{task}]", shape) for task in varying]
    size = shape[0] * shape[1]
    items = [item for task in tasks for item in task.items]
    return Column(items, lambda index: tasks[index // size].place(index % size))


def _suffix(resource: str, demands: list[Any], capacities: list[Any]) -> str:
    if str not in map(type, demands + capacities):
        return ""
    return shared_suffix(resource, list(map(str, demands)), list(map(str, capacities)))


def _is_filled(item: Any) -> bool:
    return isinstance(item, list) and len(item) > 0


def _domains(document: dict[str, Any]) -> dict[str, list[Any]]:
    domains = document.get("domains", {})
    if not isinstance(domains, dict):
        raise InputError('domains must be an object like {"zone": ["a", "a", "b"]}')
    for level, labels in domains.items():
        if not isinstance(labels, list) or any(type(each) not in (str, int) for each in labels):
            raise InputError(f"domains[{quoted(level)}] must list a name for each processor")
    return domains


def _spelled_as(names: Sequence[str], value: Any) -> Any:
    """Give an object's keys the spelling of the names that they match in all but case and
    spacing."""
    if not isinstance(value, dict):
        return value
    spellings = {plain_key(name): name for name in names}
    return {k if k in names else spellings.get(plain_key(k), k): each for k, each in value.items()}


def _groups(document: dict[str, Any], kind: GroupKind, tasks: _Items) -> list[Group]:
    levels = _spelled_as([PROCESSOR_LEVEL, *_domains(document)], document.get(kind))
    if not isinstance(levels, dict):
        return _groups_at(PROCESSOR_LEVEL, document, kind, kind, tasks)
    groups = []
    with blaming(kind):
        for level in levels:
            groups += _groups_at(level, levels, level, kind, tasks)
    return groups


def _distance_limits(document: dict[str, Any], tasks: _Items, tables: Fixed) -> dict[str, Any]:
    pairs, limits, table_of = _links(document, "max_distances", tasks, tables)
    rows = np.column_stack([pairs, table_of])
    return {"limited_pairs": rows, "max_distances": limits}


def _current(document: dict[str, Any], tasks: _Items, processors: _Items) -> np.ndarray:
    hosts = _list(document, "current")
    if len(hosts) != len(tasks):
        raise InputError(f"current must list {len(tasks)} processors, with null for a new task")
    current = np.full(len(tasks), NEW)
    for task, host in enumerate(hosts):
        with blaming(f"current[{task}]"):
            if host is not None:
                current[task] = GONE if host is False else _index(host, processors)
    return current


def _groups_at(
    level: str, document: dict[str, Any], key: str, kind: GroupKind, tasks: _Items
) -> list[Group]:
    groups = []
    for index, group in enumerate(_list(document, key)):
        with blaming(f"{key}[{index}]"):
            limit = 1
            if kind == "apart" and isinstance(group, dict):
                group = with_plain_keys(group)
                check_names(group, ("tasks", "limit"), "key")
                limit = checked_limit(group.get("limit", 1))
                group = group.get("tasks")
            if not isinstance(group, list):
                raise InputError(f"{quoted(group)} is not a list of tasks")
            groups.append(Group(kind, tuple(_index(task, tasks) for task in group), level, limit))
    return groups


def _index(item: Any, names: _Items) -> int:
    """A label wins over an index, and where the two could be confused, only labels count."""
    if isinstance(item, str):
        return names.index(item)
    is_whole = type(item) in NUMBER_TYPES and abs(item) < 10**18 and not item % 1
    if names.are_labelled and is_whole:
        if str(int(item)) in names:
            return names.index(str(int(item)))
        if names.has_labels_like_indexes:
            raise InputError(
                f"no {names.kind} is called {item}, and here a number is a label; for indexes "
                'from 0, quote the labels and write "format": 4'
            )
    if not is_whole or not 0 <= item < len(names):
        raise InputError(
            f"{quoted(item)} is not a {names.kind}'s name or an index below {len(names)}"
        )
    return int(item)


def _indexes(column: Column, names: _Items) -> np.ndarray:
    indexes, which = column.coded(lambda item: _index(item, names))
    return np.array(indexes, np.int64)[which]


def _fields(document: dict[str, Any], key: str, fields: list[str]) -> list[Column]:
    """Split a key's entries into a column for each field."""
    entries = _list(document, key)
    if (wrong := first_misfit(entries, len(fields))) is not None:
        raise InputError(f"{key}[{wrong}] must be [{', '.join(fields)}]")
    return [
        Column([entry[n] for entry in entries], lambda index: f"{key}[{index}]")
        for n in range(len(fields))
    ]


def _links(
    document: dict[str, Any], key: str, tasks: _Items, tables: Fixed
) -> tuple[np.ndarray, Fixed, np.ndarray]:
    numbered = _Items("table", [str(index) for index in range(len(tables.units))])
    is_limit = key == "max_distances"
    fields = ["task", "task", "limit" if is_limit else "volume"]
    if "tables" in document:
        fields.append("table")
    first, second, volumes, *table = _fields(document, key, fields)
    pairs = np.column_stack([_indexes(first, tasks), _indexes(second, tasks)])
    table_of = _indexes(table[0], numbered) if table else np.zeros(len(pairs), np.int64)
    return pairs, volumes.numbers(partial(_number, unlimited=is_limit)), table_of


def _placements(document: dict[str, Any], tasks: _Items, processors: _Items) -> PlacementList:
    placements = PlacementList(len(tasks), len(processors))
    who, where = _fields(document, "forbidden", ["task", "processor"])
    placements.forbid(_indexes(who, tasks), _indexes(where, processors))
    who, where = _fields(document, "pinned", ["task", "processor"])
    pins = np.column_stack([_indexes(who, tasks), _indexes(where, processors)])
    for index, (i, k) in enumerate(pins.tolist()):
        if placements.excludes(i, k):
            raise InputError(
                f"{who.place(index)}: this placement is forbidden, or its task is pinned twice"
            )
        placements.pin(i, k)
    return placements


def _conflicts(document: dict[str, Any], processors: _Items, tables: Fixed) -> np.ndarray:
    mask = np.zeros(tables.units.shape, dtype=bool)
    numbered = _Items("table", [str(index) for index in range(len(mask))])
    table, first, second = _fields(document, "conflicts", ["table", "processor", "processor"])
    mask[_indexes(table, numbered), _indexes(first, processors), _indexes(second, processors)] = (
        True
    )
    return mask
