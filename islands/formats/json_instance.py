"""An instance as one JSON document, which holds everything that the model can."""

import json
from decimal import Decimal
from typing import Any

import numpy as np

from islands.checks import check_names
from islands.errors import InputError, quoted
from islands.formats.text.files import blaming
from islands.formats.text.names import Names
from islands.formats.text.notation import parse_number
from islands.problem.fixed_point import Fixed, from_decimals, to_text
from islands.problem.model import Problem, build_problem, check_size, uniform_distances

VERSION = 1
_KEYS = (
    "format", "name", "tasks", "processors", "execution", "traffic", "distances", "tables",
    "demands", "capacities", "pinned", "forbidden", "conflicts", "cost_limit",
)  # fmt: skip


def read_document(document: Any, name: str) -> Problem:
    if not isinstance(document, dict) or "execution" not in document:
        raise InputError('an instance must be a JSON object with the key "execution"')
    check_names(document, _KEYS, "key")
    if document.get("format", VERSION) != VERSION:
        raise InputError(f"format is {quoted(document['format'])}; this release reads {VERSION}")
    rows = _list(document, "execution")
    width = len(rows[0]) if rows and isinstance(rows[0], list) else 0
    check_size(len(rows), width)
    tasks, processors = _names(document, "task", len(rows)), _names(document, "processor", width)
    if "tables" in document and "distances" in document:
        raise InputError("give distances or tables, not both")
    tables = uniform_distances(width)
    if "tables" in document:
        tables = _numbers(document, "tables", len(_list(document, "tables")), width, width)
    elif "distances" in document:
        tables = _numbers(document, "distances", width, width).reshape(1, width, width)
    pairs, weights, table_of = _traffic(document, tasks, tables)
    return build_problem(
        str(document.get("name", name)),
        _numbers(document, "execution", len(rows), width),
        pairs,
        tables,
        weights=weights,
        table_of=table_of,
        demands=_numbers(document, "demands", len(rows)) if "demands" in document else None,
        capacities=_numbers(document, "capacities", width) if "capacities" in document else None,
        forbidden=_forbidden(document, tasks, processors),
        conflicts=_conflicts(document, processors, tables),
        cost_limit=_numbers(document, "cost_limit") if "cost_limit" in document else None,
        task_names=tasks.labels,
        processor_names=processors.labels,
    )


def _list(document: dict[str, Any], key: str) -> list[Any]:
    value = document.get(key, [])
    if not isinstance(value, list):
        raise InputError(f"{key} is {quoted(value)}; it must be a list")
    return value


def _names(document: dict[str, Any], kind: str, count: int) -> Names:
    labels = _list(document, f"{kind}s") or [str(number + 1) for number in range(count)]
    if len(labels) != count or not all(isinstance(label, str) for label in labels):
        raise InputError(f"{kind}s must be {count} names in quotes, as execution has {count}")
    return Names(kind, labels)


def _numbers(document: dict[str, Any], key: str, *shape: int) -> Fixed:
    values: list[int | Decimal] = []

    def collect(item: Any, place: str, sizes: tuple[int, ...]) -> None:
        if not sizes:
            with blaming(place):
                values.append(_number(item))
        elif not isinstance(item, list) or len(item) != sizes[0]:
            raise InputError(f"{place} must be a list of {sizes[0]}")
        elif len(sizes) == 1 and all(type(each) is int for each in item):
            values.extend(item)
        else:
            for index, each in enumerate(item):
                collect(each, f"{place}[{index}]", sizes[1:])

    collect(document[key], key, shape)
    with blaming(key):
        return from_decimals(values).reshape(*shape)


def _number(item: Any) -> int | Decimal:
    if type(item) not in (int, Decimal):
        raise InputError(f"{quoted(item)} is not a number")
    return parse_number(str(item))


def _index(item: Any, names: Names) -> int:
    if isinstance(item, str):
        return names.index(item)
    if type(item) not in (int, Decimal) or not 0 <= item < len(names) or item % 1:
        raise InputError(
            f"{quoted(item)} is not a {names.kind}'s name or an index below {len(names)}"
        )
    return int(item)


def _entries(document: dict[str, Any], key: str, form: str, *sizes: int) -> list[tuple[str, Any]]:
    entries = [(f"{key}[{index}]", entry) for index, entry in enumerate(_list(document, key))]
    for place, entry in entries:
        if not isinstance(entry, list) or len(entry) not in sizes:
            raise InputError(f"{place} must be [{form}]")
    return entries


def _traffic(
    document: dict[str, Any], tasks: Names, tables: Fixed
) -> tuple[np.ndarray, Fixed, np.ndarray]:
    """Only entries that name their table may repeat a pair: they are separate terms by intent."""
    numbered = Names("table", [str(index) for index in range(len(tables.units))])
    symmetric = (tables.units == tables.units.transpose(0, 2, 1)).all()
    form, size = (
        ("task, task, volume, table", 4) if "tables" in document else ("task, task, volume", 3)
    )
    pairs, volumes, table_of, seen = [], [], [], dict[tuple[int, ...], str]()
    for place, (first, second, volume, *table) in _entries(document, "traffic", form, size):
        with blaming(place):
            pair = _index(first, tasks), _index(second, tasks)
            if pair[0] == pair[1]:
                raise InputError("a task has traffic with itself")
            earlier = seen.setdefault(tuple(sorted(pair)) if symmetric else pair, place)
            if earlier != place and not table:
                raise InputError(f"this pair is given twice, first at {earlier}")
            pairs.append(pair)
            volumes.append(_number(volume))
            table_of.append(_index(table[0], numbered) if table else 0)
    return np.array(pairs), from_decimals(volumes), np.array(table_of)


def _forbidden(document: dict[str, Any], tasks: Names, processors: Names) -> np.ndarray:
    mask = np.zeros((len(tasks), len(processors)), dtype=bool)
    for key in ("forbidden", "pinned"):
        for place, (task, processor) in _entries(document, key, "task, processor", 2):
            with blaming(place):
                i, k = _index(task, tasks), _index(processor, processors)
                if key == "pinned" and mask[i, k]:
                    raise InputError("this placement is forbidden, or its task is pinned twice")
                mask[i] |= (np.arange(len(processors)) == k) == (key == "forbidden")
    return mask


def _conflicts(document: dict[str, Any], processors: Names, tables: Fixed) -> np.ndarray:
    mask = np.zeros(tables.units.shape, dtype=bool)
    numbered = Names("table", [str(index) for index in range(len(mask))])
    for place, (table, first, second) in _entries(
        document, "conflicts", "table, processor, processor", 3
    ):
        with blaming(place):
            mask[_index(table, numbered), _index(first, processors), _index(second, processors)] = (
                True
            )
    return mask


def write_document(problem: Problem) -> str:
    """Numbers are written as exact decimals, which `json` cannot do."""
    weights = (
        to_text(w, problem.decimals - problem.table_decimals) for w in problem.weights.tolist()
    )
    traffic = zip(problem.pairs.tolist(), weights, problem.table_of.tolist(), strict=True)
    fields = {
        "format": str(VERSION),
        "name": json.dumps(problem.name),
        "tasks": problem.task_names and json.dumps(problem.task_names),
        "processors": problem.processor_names and json.dumps(problem.processor_names),
        "execution": _nested(problem.execution, problem.decimals),
        "tables": _nested(problem.tables, problem.table_decimals),
        "traffic": _lines([f"[{i}, {j}, {weight}, {table}]" for (i, j), weight, table in traffic]),
        "demands": _nested(problem.demands, problem.load_decimals),
        "capacities": _nested(problem.capacities, problem.load_decimals),
        "forbidden": None
        if problem.forbidden is None
        else _nested(np.argwhere(problem.forbidden), 0),
        "conflicts": None
        if problem.conflicts is None
        else _nested(np.argwhere(problem.conflicts), 0),
        "cost_limit": None
        if problem.cost_limit is None
        else to_text(problem.cost_limit, problem.decimals),
    }
    return (
        "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in fields.items() if text) + "\n}\n"
    )


def _nested(units: np.ndarray | None, decimals: int) -> str | None:
    def flat(item: Any) -> str:
        return (
            f"[{', '.join(map(flat, item))}]" if isinstance(item, list) else to_text(item, decimals)
        )

    if units is None:
        return None
    return (
        flat(units.tolist()) if units.ndim == 1 else _lines([flat(row) for row in units.tolist()])
    )


def _lines(items: list[str]) -> str:
    return "[" + ",".join(f"\n    {item}" for item in items) + "\n  ]"
