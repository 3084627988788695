"""A problem as the tables that `tables.py` reads."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.reader import RESERVED_NAMES
from islands.formats.text.names import folded
from islands.problem.arrays import flow_pairs
from islands.problem.fixed_point import Fixed, to_text
from islands.problem.model import Problem, uniform_distances

Rows = list[list[Any]]


def tables_of(problem: Problem) -> dict[str, Rows]:
    if problem.conflicts is not None or problem.cost_limit is not None:
        raise InputError("tables cannot hold forbidden pairs or an upper bound; write .json")
    used = np.unique(problem.tables[np.unique(problem.table_of)], axis=0)
    if len(used) > 1:
        raise InputError("tables cannot hold a cost table for each pair of tasks; write .json")
    tasks, processors = problem.task_labels, problem.processor_labels
    for names in (tasks, processors):
        _check_writable(names)
    uniform = uniform_distances(problem.processors)
    distances = Fixed(used, problem.table_decimals) if len(used) else uniform
    volumes = Fixed(problem.weights, problem.decimals - problem.table_decimals)
    _, pairs, volumes = flow_pairs(Fixed(problem.execution), problem.pairs, volumes, distances)
    traffic = zip(pairs.tolist(), _decimals(*volumes), strict=True)
    tables: dict[str, Rows] = {
        "execution": _matrix("task", tasks, processors, problem.execution, problem.decimals),
        "traffic": [["from", "to", "volume"], *([tasks[i], tasks[j], v] for (i, j), v in traffic)],
    }
    if distances.decimals or (distances.units != uniform.units).any():
        tables["distances"] = _matrix("from", processors, processors, used[0], distances.decimals)
    if problem.demands is not None and problem.capacities is not None:
        decimals = problem.load_decimals
        tables["demands"] = _matrix("task", tasks, ["demand"], problem.demands[:, None], decimals)
        tables["capacities"] = _matrix(
            "processor", processors, ["capacity"], problem.capacities[:, None], decimals
        )
    if problem.forbidden is not None:
        pinned = (~problem.forbidden).sum(axis=1, keepdims=True) == 1
        for title, mask in (
            ("pinned", pinned & ~problem.forbidden),
            ("forbidden", ~pinned & problem.forbidden),
        ):
            if mask.any():
                placements = ([tasks[i], processors[k]] for i, k in np.argwhere(mask))
                tables[title] = [["task", "processor"], *placements]
    return tables


def _check_writable(names: Sequence[str]) -> None:
    seen = set(RESERVED_NAMES)
    for name in names:
        if folded(name) in seen or name != name.strip() or not name.isprintable():
            raise InputError(
                f"the name {quoted(name)} would not be read back from a table; write .json"
            )
        seen.add(folded(name))


def _decimals(units: np.ndarray, decimals: int) -> list[Decimal]:
    return [Decimal(to_text(value, decimals)) for value in units.tolist()]


def _matrix(
    corner: str, rows: Sequence[str], columns: Sequence[str], units: np.ndarray, decimals: int
) -> Rows:
    body = ([name, *_decimals(values, decimals)] for name, values in zip(rows, units, strict=True))
    return [[corner, *columns], *body]
