"""Problems from NumPy arrays, SciPy sparse matrices and pandas tables."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.problem.doubts import doubt, ignoring
from islands.problem.inputs.array_groups import groups_of, is_list
from islands.problem.inputs.array_resources import resources_of
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem, with_caveats
from islands.problem.inputs.frames import numeric_columns, without_ignored
from islands.problem.inputs.labels import Axis, axis_of, check_shape, pairs_in
from islands.problem.inputs.machines import Machine, machine_of
from islands.problem.inputs.objective_choice import for_options, with_objective
from islands.problem.inputs.placement_list import PlacementList
from islands.problem.model import (
    Problem,
    all_pairs,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import USUAL_DECIMALS, Fixed, from_array, from_floats
from islands.problem.traffic import merged_flows


@with_caveats
def from_arrays(  # noqa: PLR0913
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
    _check_one_kind_of_traffic(communication, flows, distances, max_distances)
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
    regular = for_options(machine_of(machine, imbalance), objective)
    if execution is None:
        tasks.size = _first_length(flows, demands, max_distances)
        processors.size = regular.processors or _first_length(distances, capacities, prices)
        if not tasks.size or not processors.size:
            raise InputError(
                "without execution, give flows or demands, and a machine, distances or capacities"
            )
        own = no_execution_costs(processors.size)
    else:
        own = _costs(_aligned(execution, "execution", tasks, processors), "execution", decimals)
        if own.units.ndim != 2:
            raise InputError(
                f"execution has shape {own.units.shape}; it must be tasks × processors"
            )
        tasks.size, processors.size = own.units.shape
    if regular.distances:
        has_distances = distances is not None or communication is not None
        regular.check_fits(processors.size, has_distances=has_distances)
    weights = None
    if communication is not None:
        pairs, tables = _pair_tables(communication, tasks, processors, decimals)
    else:
        pairs = np.empty((0, 2), np.int64)
        tables = _distance_table(distances, regular, processors, decimals)
    if flows is not None:
        ends, volumes = _flow_entries(_aligned(flows, "flows", tasks, tasks), tasks.size)
        pairs, weights = merged_flows(ends, _rounded(volumes, decimals, "flows"), tables)
    levels = _domains(domains, processors)
    prices = _prices(prices, processors, decimals)
    resources = resources_of(demands, capacities, resource_names, tasks, processors, regular)
    placements = _placements(forbidden, pinned, tasks, processors)
    groups = groups_of(apart, "apart", tasks, levels)
    groups += groups_of(together, "together", tasks, levels)
    rules = GivenRules(
        **placements.arguments(),
        domains=levels,
        groups=groups,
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


def _check_one_kind_of_traffic(
    communication: Any, flows: Any, distances: Any, max_distances: Any
) -> None:
    if communication is not None and (flows is not None or distances is not None):
        raise InputError("give either communication, or flows and distances, not both")
    if communication is not None and max_distances is not None:
        raise InputError("max_distances need distances, and communication has none")
    if distances is not None and flows is None and max_distances is None:
        raise InputError("distances were given without flows")


def _first_length(*arguments: Any) -> int:
    """Return the length of the first argument that was given, or 0 if it has none."""
    shape = next((np.shape(each) for each in arguments if each is not None), ())
    return shape[0] if shape else 0


def _aligned(values: Any, what: str, rows: Axis, columns: Axis) -> Any:
    return columns.ordered(rows.ordered(values, 0, what), 1, what)


def _costs(values: Any, what: str, decimals: int | None) -> Fixed:
    return _rounded(from_array(values, what, masked=np.inf, unlimited=True), decimals, what)


def _distance_table(given: Any, machine: Machine, processors: Axis, decimals: int | None) -> Fixed:
    if given is None:
        return machine.distances or uniform_distances(processors.size)
    table = _costs(_aligned(given, "distances", processors, processors), "distances", decimals)
    check_shape("distances", table.units.shape, (processors.size, processors.size))
    return table.holding(table.units[None])


def _prices(given: Any, processors: Axis, decimals: int | None) -> Fixed | None:
    if given is None:
        return None
    prices = from_array(processors.ordered(given, 0, "prices"), "prices")
    check_shape("prices", prices.units.shape, (processors.size,))
    return _rounded(prices, decimals, "prices")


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
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(
            'domains must map each level to a name for each processor, as in {"zone": [...]}'
        )
    levels = {}
    for level, labels in given.items():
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
        "limited_pairs": np.column_stack([entries.row, entries.col, np.zeros_like(entries.row)]),
        "max_distances": from_array(entries.data, "max_distances.data", unlimited=True),
    }


def _pair_tables(
    given: Any, tasks: Axis, processors: Axis, decimals: int | None
) -> tuple[np.ndarray, Fixed]:
    """Return every pair i < j, and the table of each."""
    tasks.ordered(given, 0, "communication")
    processors.ordered(given, 2, "communication")
    pairs = all_pairs(tasks.size)
    communication = _costs(given, "communication", decimals)
    c = communication.units
    table_shape = (processors.size, processors.size)
    if c.ndim != 4:
        check_shape("communication", c.shape, (len(pairs), *table_shape))
        return pairs, communication
    check_shape("communication", c.shape, (tasks.size, tasks.size, *table_shape))
    upper = c[pairs[:, 0], pairs[:, 1]]
    lower = c[pairs[:, 1], pairs[:, 0]]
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
    return pairs, communication.holding(upper)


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
    if pinned is None:
        return placements
    for task, processor in pairs_in(pinned, "pinned"):
        what = f"pinned has {quoted(task)}: {quoted(processor)}"
        i = tasks.index(task, what)
        k = processors.index(processor, what)
        if placements.excludes(i, k):
            raise InputError(f"{what}, but that is forbidden, or the task is pinned twice")
        placements.pin(i, k)
    return placements
