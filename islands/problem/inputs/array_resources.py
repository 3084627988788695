"""The `demands` and `capacities` arguments of `from_arrays`."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.frames import check_one_resource
from islands.problem.inputs.labels import Axis, axis_of, check_shape
from islands.problem.inputs.machines import Machine
from islands.problem.numbers.fixed_point import Fixed, from_array
from islands.problem.numbers.quantities import plain_amount, shared_suffix
from islands.problem.rules.resources import Resource, unlimited


def resources_of(
    demands: Any,
    capacities: Any,
    names: Sequence[str] | None,
    tasks: Axis,
    processors: Axis,
    machine: Machine,
) -> list[Resource]:
    check_one_resource(demands, capacities)
    resources = axis_of("resource", names, (demands, 1), (capacities, 1))
    needs, need_texts = _columns(demands, "demands", tasks, resources, processors.size)
    room, room_texts = _columns(capacities, "capacities", processors, resources)
    labels = resources.names or [None] * len(needs)
    if len(labels) != len(needs):
        raise InputError(f"demands has {len(needs)} resources, and {len(labels)} are named")
    titles = [label or f"resource {r}" for r, label in enumerate(labels, 1)]
    drafts = [
        _resource(each, processors.size)._replace(name=title)
        for each, title in zip(needs, titles, strict=True)
    ]
    if (machine.is_given or machine.named) and not room:
        drafts = [
            each._replace(suffix=shared_suffix(title, texts))
            for each, title, texts in zip(drafts, titles, need_texts, strict=True)
        ]
        return balanced_resources(machine, drafts, tasks.size, processors.size)
    if machine.imbalance is not None:
        raise InputError("give capacities or an imbalance, not both")
    if bool(needs) != bool(room):
        raise InputError("demands and capacities must be given together")
    if len(needs) != len(room):
        message = f"demands has {len(needs)} resources, and capacities has {len(room)}"
        if len(needs) == processors.size:
            message += "; demands by processor are shaped N×M×R"
        raise InputError(message)
    return [
        drafts[r]._replace(
            capacities=room[r],
            name=labels[r],
            suffix=shared_suffix(title, need_texts[r], room_texts[r]),
        )
        for r, title in enumerate(titles)
    ]


def _resource(demands: Fixed, processors: int) -> Resource:
    """Make a resource without capacities, from N or N×M demands."""
    if demands.units.ndim == 1:
        return Resource(demands, unlimited(processors))
    tasks = np.flatnonzero((demands.units != demands.units[:, :1]).any(axis=1))
    varying = (tasks, demands.holding(demands.units[tasks])) if len(tasks) else None
    return Resource(demands.holding(demands.units[:, 0]), unlimited(processors), varying=varying)


def _columns(
    given: Any, what: str, owners: Axis, resources: Axis, processors: int | None = None
) -> tuple[list[Fixed], list[list[str]]]:
    """Return each resource's amounts, and their texts if they were written with suffixes."""
    if given is None:
        return [], []
    given = owners.ordered(given, 0, what)
    texts = None
    has_one_column = getattr(given, "shape", ())[1:] == (1,)
    if not has_one_column or len(resources.names or ()) > 1:
        given = resources.ordered(given, 1, what)
    with contextlib.suppress(ValueError):
        cells = np.asarray(given)
        if cells.dtype.kind in "OU" and not np.ma.isMA(given):
            texts = cells.astype(str)
            given = np.vectorize(plain_amount, [object])(texts)
    shape = from_array(given, what, unlimited=what == "capacities").units.shape
    by_processor = (processors,) if processors and len(shape) == 3 else ()
    by_resource = shape[1 + len(by_processor) :][:1]
    check_shape(what, shape, (owners.size, *by_processor, *by_resource))
    columns = np.moveaxis(np.asarray(given).reshape(owners.size, *by_processor, -1), -1, 0)
    written = [[]] * len(columns) if texts is None else texts.reshape(-1, len(columns)).T.tolist()
    return [from_array(column, what, unlimited=True) for column in columns], written
