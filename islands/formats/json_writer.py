"""A problem as the JSON document that `json_instance.py` reads."""

import json
from typing import Any

import numpy as np

from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, to_text
from islands.problem.rules.capacities import demands_of, written_capacities
from islands.problem.rules.domains import PROCESSOR_LEVEL
from islands.problem.rules.move_limit import max_moves_of
from islands.problem.rules.objectives import TOTAL
from islands.problem.rules.prices import prices_of


def write_document(problem: Problem) -> str:
    """Numbers are written as exact decimals, which `json` cannot do. The format is the oldest that
    holds the problem."""
    execution, weights, tables, _ = problem.given_terms
    traffic = zip(problem.pairs.tolist(), _texts(weights), problem.table_of.tolist(), strict=True)
    amounts = [
        (demands_of(problem, r).least, written_capacities(problem, r))
        for r in range(problem.resources)
    ]
    demands, capacities = (np.array([_texts(each[side]) for each in amounts]).T for side in (0, 1))
    free = problem.rows.is_free and problem.tasks > 1
    newer = {
        "resources": problem.resource_names and json.dumps(problem.resource_names),
        "apart": problem.apart and json.dumps(problem.apart),
        "together": problem.together and json.dumps(problem.together),
    }
    is_newer = any(newer.values()) or free or problem.resources > 1 or problem.originals
    third, fourth = _keys_of_format_3(problem), _keys_of_format_4(problem, demands)
    task_names, processor_names = problem.task_names, problem.processor_names
    fields = {
        "format": "4" if fourth else "3" if third else "2" if is_newer else "1",
        "name": json.dumps(problem.name),
        "tasks": (free or task_names) and json.dumps(problem.task_labels),
        "processors": (free or processor_names) and json.dumps(problem.processor_labels),
        "execution": not free
        and _nested(_texts(execution.holding(problem.by_task(execution.units)))),
        "tables": _nested(_texts(tables)),
        "traffic": _lines([f"[{i}, {j}, {weight}, {table}]" for (i, j), weight, table in traffic]),
        "demands": amounts and _nested(demands if len(amounts) > 1 else demands[:, 0]),
        "capacities": amounts and _nested(capacities if len(amounts) > 1 else capacities[:, 0]),
        "forbidden": problem.forbidden is not None
        and _nested(np.argwhere(problem.by_task(problem.forbidden))),
        "conflicts": problem.conflicts is not None and _nested(np.argwhere(problem.conflicts)),
        "cost_limit": problem.given_limit and _texts(problem.given_limit)[0],
        **newer,
        **third,
        **fourth,
    }
    return (
        "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in fields.items() if text) + "\n}\n"
    )


def _keys_of_format_3(problem: Problem) -> dict[str, str]:
    keys = {"prices": _nested(_texts(prices))} if (prices := prices_of(problem)) else {}
    if problem.domains:
        keys["domains"] = json.dumps(dict(problem.domains))
    for key in ("apart", "together"):
        if by_level := dict(getattr(problem, f"{key}_in")):
            keys[key] = json.dumps({PROCESSOR_LEVEL: getattr(problem, key), **by_level})
    if problem.limited_pairs is not None and problem.max_distances is not None:
        limits = zip(problem.limited_pairs.tolist(), problem.max_distances.tolist(), strict=True)
        keys["max_distances"] = _lines(
            [json.dumps([i, j, limit, t]) for (i, j, t), limit in limits]
        )
    if problem.current is not None:
        keys["current"] = json.dumps([k if k >= 0 else None for k in problem.current.tolist()])
    if max_moves_of(problem) is not None:
        keys["max_moves"] = str(max_moves_of(problem))
    return keys


def _keys_of_format_4(problem: Problem, least_demands: np.ndarray) -> dict[str, str]:
    keys, names = {}, problem.resource_names or problem.balanced_names or problem.resource_labels
    if problem.objective != TOTAL:
        keys["objective"] = json.dumps(problem.objective)
    if problem.max_moved:
        keys["max_moved"] = json.dumps({names[r]: limit for r, limit in problem.max_moved})
    if keys and problem.balanced_names and not problem.resource_names:
        keys["resources"] = json.dumps(names)
    if problem.limited_groups:
        levels: dict[str, list[Any]] = {PROCESSOR_LEVEL: [*problem.apart]}
        levels |= {level: [*groups] for level, groups in problem.apart_in}
        for level, limit, tasks in problem.limited_groups:
            levels.setdefault(level, []).append({"tasks": tasks, "limit": limit})
        keys["apart"] = json.dumps(levels)
    if problem.varying is not None:
        own = list(least_demands)
        for r in range(problem.resources):
            _, owners, rows = demands_of(problem, r)
            for task, row in zip(owners.tolist(), _texts(rows), strict=True):
                own[task] = np.broadcast_to(own[task], (len(row), problem.resources)).copy()
                own[task][:, r] = row
        keys["demands"] = _lines([_flat(each.tolist()) for each in own])
    return keys


def _texts(numbers: Fixed) -> np.ndarray:
    texts = (to_text(value, numbers.decimals) for value in numbers.units.ravel().tolist())
    return np.array(['"inf"' if text == "inf" else text for text in texts], object).reshape(
        numbers.units.shape
    )


def _nested(array: np.ndarray) -> str:
    rows = array.tolist()
    return _flat(rows) if array.ndim == 1 else _lines([_flat(row) for row in rows])


def _flat(item: Any) -> str:
    return f"[{', '.join(map(_flat, item))}]" if isinstance(item, list) else str(item)


def _lines(items: list[str]) -> str:
    return "[" + ",".join(f"\n    {item}" for item in items) + "\n  ]"
