"""Problems from NumPy arrays, SciPy sparse matrices and pandas tables."""

import contextlib
import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from islands.errors import InputError, quoted, suggestion
from islands.problem.doubts import doubt, ignoring
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem, with_caveats
from islands.problem.inputs.frames import check_one_resource, numeric_columns, without_ignored
from islands.problem.inputs.groups import checked_limit
from islands.problem.inputs.labels import Axis, axis_of, check_shape, pairs_in
from islands.problem.inputs.machines import Machine, machine_of
from islands.problem.inputs.objective_choice import for_options, with_objective
from islands.problem.inputs.placement_list import PlacementList
from islands.problem.model import (
    PROCESSOR_LEVEL,
    Group,
    GroupKind,
    Problem,
    all_pairs,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import USUAL_DECIMALS, Fixed, from_array, from_floats
from islands.problem.numbers.quantities import plain_amount, shared_suffix
from islands.problem.rules.capacities import Resource, unlimited
from islands.problem.traffic import merged_flows

# Words for what holds several processors. A key with one is not taken for the name of a group.
_PLACES = {
    "az", "building", "cabinet", "cell", "chassis", "city", "cloud", "cluster", "country", "dc",
    "datacenter", "datacentre", "domain", "floor", "hall", "level", "location", "numa", "provider",
    "rack", "region", "room", "row", "site", "socket", "subnet", "switch", "topology", "zone",
}  # fmt: skip


@with_caveats
def from_arrays(
    execution: Any = None,
    communication: Any = None,
    *,
    flows: Any = None,
    distances: Any = None,
    demands: Any = None,
    capacities: Any = None,
    forbidden: Any = None,
    pinned: Any = None,
    apart: Any = None,
    together: Any = None,
    prices: Any = None,
    domains: Any = None,
    max_distances: Any = None,
    task_names: Sequence[str] | None = None,
    processor_names: Sequence[str] | None = None,
    resource_names: Sequence[str] | None = None,
    machine: str | None = None,
    imbalance: float | str | None = None,
    objective: str | None = None,
    decimals: int | None = None,
    ignore: Iterable[str] = (),
    name: str = "problem",
) -> Problem:
    """Build a problem from N×M execution costs and, optionally, one kind of communication.

    An infinite or masked cost is forbidden. pandas labels give the names, and align the arguments.
    A task or a processor is given by its name, or by its index unless names look like indexes.

    Args:
        communication: The paper's c, shaped (N, N, M, M) and read for i < j, or one M×M table
            for each pair i < j in order.
        flows: N×N, dense or SciPy sparse. Every entry costs `flows[i, j] * distances[k, l]`,
            so a symmetric matrix counts each pair twice.
        distances: M×M. By default, 1 between different processors and 0 within one.
        demands, capacities: N and M numbers or, for R resources, N×R and M×R. Demands that depend
            on the processor are N×M×R. Kubernetes quantities, such as "4Gi", are read too.
        forbidden: An N×M mask of placements that are not allowed.
        pinned: The processor of each task that may not move, as a mapping or as pairs.
        apart, together: Groups of tasks that must all be on different processors, or on one. Or a
            mapping from levels to such lists, as in {"zone": groups, "processor": groups}.
            In `apart`, {"tasks": [...], "limit": 2} is a group of which two may share a place.
        prices: M numbers, each paid once if that processor has a task.
        domains: For each level, such as "zone", a name for each processor.
        max_distances: N×N and SciPy sparse. Where it stores an entry, those two tasks may be at
            most so far apart.
        machine, imbalance: As for `load`, in place of distances and capacities. With a machine,
            or where other arguments give the sizes, `execution` may be left out.
        objective: "total" (the default), "makespan" or "peak:NAME".
        decimals: Round costs, flows and distances to this many places. It is never needed.
        ignore: The titles of columns in frames that are not part of the problem.
    """
    if decimals is not None and decimals not in range(USUAL_DECIMALS + 1):
        raise InputError(f"decimals is {quoted(decimals)}; it must be from 0 to {USUAL_DECIMALS}")
    if communication is not None and (flows is not None or distances is not None):
        raise InputError("give either communication, or flows and distances, not both")
    if communication is not None and max_distances is not None:
        raise InputError("max_distances need distances, and communication has none")
    if distances is not None and flows is None and max_distances is None:
        raise InputError("distances were given without flows")
    with ignoring(ignore):
        execution = numeric_columns(execution, "execution")
        demands = numeric_columns(demands, "demands")
        capacities = numeric_columns(capacities, "capacities")
        flows = numeric_columns(flows, "flows")
        distances = numeric_columns(distances, "distances")
        forbidden = without_ignored(forbidden, "forbidden")
        pinned = without_ignored(pinned, "pinned")
        domains = without_ignored(domains, "domains")
    tasks = axis_of("task", task_names, (execution, 0), (demands, 0), (flows, 0), (forbidden, 0))
    processors = axis_of(
        "processor",
        processor_names,
        (execution, 1),
        (capacities, 0),
        (distances, 0),
        (forbidden, 1),
        (prices, 0),
    )

    def costs(values: Any, what: str) -> Fixed:
        return _rounded(from_array(values, what, np.inf, unlimited=True), decimals, what)

    regular = for_options(machine_of(machine, imbalance), objective)
    if execution is None:
        tasks.size = _size(flows, demands, max_distances)
        processors.size = regular.processors or _size(distances, capacities, prices)
        if not tasks.size or not processors.size:
            raise InputError(
                "without execution, give flows or demands, and a machine, distances or capacities"
            )
        own = no_execution_costs(processors.size)
    else:
        own = costs(_aligned(execution, "execution", tasks, processors), "execution")
        if own.units.ndim != 2:
            raise InputError(
                f"execution has shape {own.units.shape}; it must be tasks × processors"
            )
        tasks.size, processors.size = own.units.shape
    weights = None
    pairs = np.empty((0, 2), np.int64)
    tables = uniform_distances(processors.size)
    if regular.distances:
        regular.check_fits(
            processors.size, has_distances=distances is not None or communication is not None
        )
        tables = regular.distances
    if communication is not None:
        tasks.ordered(communication, 0, "communication")
        processors.ordered(communication, 2, "communication")
        pairs = all_pairs(tasks.size)
        tables = _pair_tables(
            costs(communication, "communication"), pairs, tasks.size, processors.size
        )
    if distances is not None:
        table = costs(_aligned(distances, "distances", processors, processors), "distances")
        check_shape("distances", table.units.shape, tables.units.shape[1:])
        tables = table.reshape(*tables.units.shape)
    if flows is not None:
        ends, volumes = _flow_entries(_aligned(flows, "flows", tasks, tasks), tasks.size)
        pairs, weights = merged_flows(ends, _rounded(volumes, decimals, "flows"), tables)
    levels = _domains(domains, processors)
    if prices is not None:
        prices = _rounded(
            from_array(processors.ordered(prices, 0, "prices"), "prices"), decimals, "prices"
        )
        check_shape("prices", prices.units.shape, (processors.size,))
    resources = resources_of(demands, capacities, resource_names, tasks, processors, regular)
    rules = GivenRules(
        **_placements(forbidden, pinned, tasks, processors).arguments(),
        domains=levels,
        groups=_groups(apart, "apart", tasks, levels)
        + _groups(together, "together", tasks, levels),
        **_distance_limits(max_distances, tasks),
    )
    problem = build_problem(
        name,
        GivenCosts(own, pairs, tables, weights=weights, prices=prices, tasks=tasks.size),
        rules,
        resources=resources,
        task_names=tasks.names,
        processor_names=processors.names,
    )
    tasks.check_order()
    processors.check_order()
    return with_objective(problem, objective)


def _size(*candidates: Any) -> int:
    shapes = (np.shape(each) for each in candidates if each is not None)
    return (*next(shapes, ()), 0)[0]


def _aligned(values: Any, what: str, rows: Axis, columns: Axis) -> Any:
    return columns.ordered(rows.ordered(values, 0, what), 1, what)


def _rounded(values: Fixed, decimals: int | None, what: str) -> Fixed:
    if decimals is None or (values.exact and values.decimals <= decimals):
        return values
    before = values.floats()
    after = before.round(decimals)
    lost = before[(after == 0) & (before != 0)]
    # These are factors, so however small one is, the cost that goes with it may be large.
    if len(lost) and what in ("flows", "distances"):
        doubt(
            f"decimals={decimals} would turn {len(lost):,} of the {what} into 0, such as "
            f"{lost[0]:.15g}; leave decimals out to keep them, or set them to 0"
        )
    return from_floats(after)


def _flow_entries(flows: Any, tasks: int) -> tuple[np.ndarray, Fixed]:
    if hasattr(flows, "tocoo"):
        check_shape("flows", flows.shape, (tasks, tasks))
        entries = flows.tocoo()
        ends = np.column_stack([entries.row, entries.col]).astype(np.int64)
        return ends, from_array(entries.data, "flows.data")
    matrix = from_array(flows, "flows", masked=0)
    check_shape("flows", matrix.units.shape, (tasks, tasks))
    ends = np.argwhere(matrix.units)
    return ends, matrix.holding(matrix.units[tuple(ends.T)])


def _domains(given: Any, processors: Axis) -> dict[str, list[Any]]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(
            'domains must map each level to a name for each processor, as in {"zone": [...]}'
        )
    levels = {}
    for level, labels in () if given is None else given.items():
        if isinstance(labels, str | Mapping | Set) or not isinstance(labels, Iterable):
            raise InputError(f"domains[{quoted(level)}] must list a name for each processor")
        levels[level] = list(processors.ordered(labels, 0, "domains"))
        if any(map(is_list, levels[level])):
            raise InputError(
                f"domains[{quoted(level)}] holds lists; it must list a name for each processor"
            )
    return levels


def _distance_limits(given: Any, tasks: Axis) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "tocoo"):
        raise InputError(
            "max_distances must be a SciPy sparse matrix, so that a 0 can be told from no limit"
        )
    check_shape("max_distances", given.shape, (tasks.size, tasks.size))
    entries = tasks.ordered(given, 0, "max_distances").tocoo()
    return {
        "limited_pairs": np.column_stack([entries.row, entries.col, 0 * entries.row]),
        "max_distances": from_array(entries.data, "max_distances.data", unlimited=True),
    }


def _pair_tables(communication: Fixed, pairs: np.ndarray, tasks: int, processors: int) -> Fixed:
    c = communication.units
    if c.ndim != 4:
        check_shape("communication", c.shape, (len(pairs), processors, processors))
        return communication
    check_shape("communication", c.shape, (tasks, tasks, processors, processors))
    upper, lower = c[pairs[:, 0], pairs[:, 1]], c[pairs[:, 1], pairs[:, 0]]
    if lower.any() and (lower.transpose(0, 2, 1) != upper).any():
        raise InputError(
            "communication is read for i < j, but its entries for i > j are neither zero nor "
            "the mirror image; add them to the upper triangle, or set them to zero"
        )
    if np.einsum("iikk->ik", c).any():
        doubt(
            "communication is read for i < j, but has costs at [i, i, k, k]; add them to "
            "execution[i, k] if they count, and set them to zero"
        )
    return communication.holding(upper)


def _placements(forbidden: Any, pinned: Any, tasks: Axis, processors: Axis) -> PlacementList:
    placements = PlacementList(tasks.size, processors.size)
    if forbidden is not None:
        given = _aligned(forbidden, "forbidden", tasks, processors)
        if type(given) is not np.ndarray or given.dtype != bool:
            numbers = from_array(given, "forbidden").floats()
            if not np.isin(numbers, (0, 1)).all():
                raise InputError(
                    "forbidden has numbers other than 0 and 1; it must be a mask of tasks × "
                    "processors, such as `forbidden != 0`, and not a list of pairs"
                )
            given = numbers != 0
        check_shape("forbidden", given.shape, (tasks.size, processors.size))
        placements.forbid_all_of(given)
    for task, processor in () if pinned is None else pairs_in(pinned, "pinned"):
        what = f"pinned has {quoted(task)}: {quoted(processor)}"
        i = tasks.index(task, what)
        k = processors.index(processor, what)
        if placements.excludes(i, k):
            raise InputError(f"{what}, but that is forbidden, or the task is pinned twice")
        placements.pin(i, k)
    return placements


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
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"a group in {what} has the unknown key {quoted(unknown[0])}")
    group = _LimitedTasks(given["tasks"])
    try:
        group.limit = checked_limit(given.get("limit", 1))
    except InputError as error:
        raise InputError(f"{what} has the group {quoted(group[:3])}: {error}") from None
    return group


def is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def _groups(given: Any, what: GroupKind, tasks: Axis, levels: Collection[str]) -> list[Group]:
    """In a mapping, a key is a level if it holds lists or may name one, and else names a group."""
    found = []
    given = _with_limits(given, what)
    given = [given] if isinstance(given, _LimitedTasks) else given
    for key, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
        items = value.values() if isinstance(value, Mapping) else value
        is_one_group = key is not None and not (is_list(items) and any(map(is_list, items)))
        is_level = isinstance(key, str) and (not is_one_group or _may_be_a_level(key, levels))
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
    found = []
    for group in (
        () if groups is None else groups.values() if isinstance(groups, Mapping) else groups
    ):
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise InputError(f"{what} has {quoted(group)}; it must be a list of lists of tasks")
        members = tuple(tasks.index(task, f"{what} has {quoted(task)}") for task in group)
        found.append(Group(what, members, level, getattr(group, "limit", 1)))
    return found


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
        hint = "; demands by processor are shaped N×M×R" * (len(needs) == processors.size)
        raise InputError(
            f"demands has {len(needs)} resources, and capacities has {len(room)}{hint}"
        )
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
    if getattr(given, "shape", ())[1:] != (1,) or len(resources.names or ()) > 1:
        given = resources.ordered(given, 1, what)
    with contextlib.suppress(ValueError):
        if (cells := np.asarray(given)).dtype.kind in "OU" and not np.ma.isMA(given):
            texts = cells.astype(str)
            given = np.vectorize(plain_amount, [object])(texts)
    shape = from_array(given, what, unlimited=what == "capacities").units.shape
    by_processor = (processors,) if processors and len(shape) == 3 else ()
    count = shape[1 + len(by_processor) :][:1]
    check_shape(what, shape, (owners.size, *by_processor, *count))
    columns = np.moveaxis(np.asarray(given).reshape(owners.size, *by_processor, -1), -1, 0)
    written = [[]] * len(columns) if texts is None else texts.reshape(-1, len(columns)).T.tolist()
    return [from_array(column, what, unlimited=True) for column in columns], written
