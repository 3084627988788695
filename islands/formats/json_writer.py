"""A problem as the JSON document that `json_instance.py` reads."""

import json
from json.encoder import encode_basestring_ascii
from typing import Any

import numpy as np

from islands.formats.json_upgrade import VERSION
from islands.formats.text.numerals import texts_of
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.moves import GONE, NEW, execution_without_moves
from islands.problem.rules.objectives import TOTAL
from islands.problem.rules.prices import prices_of
from islands.problem.rules.resources import demands_of, written_capacities


def write_document(problem: Problem) -> str:
    """Numbers are written as exact decimals, which `json` cannot do. Tasks and processors go by
    name, since an index could be taken for a label."""
    tasks = np.array(list(map(encode_basestring_ascii, problem.task_labels)), object)
    processors = np.array(list(map(encode_basestring_ascii, problem.processor_labels)), object)
    keys = {"format": str(VERSION), "name": json.dumps(problem.name)}
    execution = execution_without_moves(problem)
    is_free = problem.tasks > 1 and not execution.units.any()
    if is_free or problem.task_names:
        keys["tasks"] = _nested(tasks)
    if is_free or problem.processor_names:
        keys["processors"] = _nested(processors)
    if not is_free:
        keys["execution"] = _nested(_texts(execution.holding(problem.by_task(execution.units))))
    keys |= _cost_keys(problem, tasks)
    keys |= _resource_keys(problem)
    keys |= _placement_keys(problem, tasks, processors)
    keys |= _group_keys(problem)
    keys |= _move_keys(problem)
    return "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in keys.items()) + "\n}\n"


def _cost_keys(problem: Problem, tasks: np.ndarray) -> dict[str, str]:
    terms = problem.given_terms
    traffic = [tasks[problem.pairs], _texts(terms.weights), _texts(Fixed(problem.table_of))]
    keys = {"tables": _nested(_texts(terms.tables)), "traffic": _nested(np.column_stack(traffic))}
    if prices := prices_of(problem):
        keys["prices"] = _nested(_texts(prices))
    if problem.given_limit:
        keys["cost_limit"] = _texts(problem.given_limit)[0]
    if problem.objective != TOTAL:
        keys["objective"] = json.dumps(problem.objective)
    return keys


def _resource_keys(problem: Problem) -> dict[str, str]:
    if not problem.resources:
        return {}
    keys = {}
    if names := problem.resource_names or problem.balanced_names:
        keys["resources"] = json.dumps(names)
    resources = range(problem.resources)
    demands = np.column_stack([_texts(demands_of(problem, r).least) for r in resources])
    capacities = np.column_stack([_texts(written_capacities(problem, r)) for r in resources])
    if problem.varying is not None:
        keys["demands"] = _varying_demands(problem, demands)
    else:
        keys["demands"] = _nested(demands if problem.resources > 1 else demands[:, 0])
    keys["capacities"] = _nested(capacities if problem.resources > 1 else capacities[:, 0])
    return keys


def _varying_demands(problem: Problem, least_demands: np.ndarray) -> str:
    by_task = list(least_demands)
    for r in range(problem.resources):
        _, owners, rows = demands_of(problem, r)
        for task, row in zip(owners.tolist(), _texts(rows), strict=True):
            by_task[task] = np.broadcast_to(by_task[task], (len(row), problem.resources)).copy()
            by_task[task][:, r] = row
    return _lines([_flat(each) for each in by_task])


def _placement_keys(problem: Problem, tasks: np.ndarray, processors: np.ndarray) -> dict[str, str]:
    keys = {}
    if problem.forbidden is not None:
        who, where = problem.by_task(problem.forbidden).nonzero()
        keys["forbidden"] = _nested(np.column_stack([tasks[who], processors[where]]))
    if problem.conflicts is not None:
        entries = np.argwhere(problem.conflicts)
        keys["conflicts"] = _nested(
            np.column_stack([_texts(Fixed(entries[:, 0])), processors[entries[:, 1:]]])
        )
    if problem.limited_pairs is not None and problem.max_distances is not None:
        limits = zip(problem.limited_pairs.tolist(), problem.max_distances.tolist(), strict=True)
        keys["max_distances"] = _lines(
            [f"[{tasks[i]}, {tasks[j]}, {json.dumps(limit)}, {t}]" for (i, j, t), limit in limits]
        )
    return keys


def _group_keys(problem: Problem) -> dict[str, str]:
    keys: dict[str, dict[str, Any]] = {
        "domains": dict(problem.domains),
        "apart": {},
        "together": {},
    }
    for group in problem.groups:
        names = [problem.task_labels[task] for task in group.tasks]
        entry = names if group.limit == 1 else {"tasks": names, "limit": group.limit}
        keys[group.kind].setdefault(group.level, []).append(entry)
    return {key: json.dumps(value) for key, value in keys.items() if value}


def _move_keys(problem: Problem) -> dict[str, str]:
    revision = problem.revision
    if revision is None:
        return {}
    hosts = {NEW: None, GONE: False, **dict(enumerate(problem.processor_labels))}
    names = problem.resource_names or problem.balanced_names or problem.resource_labels
    keys = {
        "current": [hosts[k] for k in revision.current.tolist()],
        "move_cost": revision.move_cost,
        "max_moves": revision.max_moves,
        "max_moved": {names[r]: limit for r, limit in revision.max_moved} or None,
    }
    return {key: json.dumps(value) for key, value in keys.items() if value is not None}


def _texts(numbers: Fixed) -> np.ndarray:
    return texts_of(numbers, lambda text: '"inf"' if text == "inf" else text)


def _nested(texts: np.ndarray) -> str:
    return _flat(texts) if texts.ndim == 1 else _lines(_rows(texts))


def _flat(texts: np.ndarray) -> str:
    return _rows(texts[None])[0]


def _rows(texts: np.ndarray) -> list[str]:
    """Write each item along the first axis on one line."""
    items = texts.ravel().tolist()
    for size in reversed(texts.shape[1:]):
        items = [f"[{', '.join(items[n : n + size])}]" for n in range(0, len(items), size)]
    return items


def _lines(items: list[str]) -> str:
    return "[\n    " + ",\n    ".join(items) + "\n  ]" if items else "[\n  ]"
