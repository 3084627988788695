"""A problem from its named sheets."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.formats.assignments import placements_in, read_placements
from islands.formats.tables import costs
from islands.formats.tables.amounts import (
    Amounts,
    Offer,
    Parties,
    find_amounts,
    paired_resources,
    take_offer,
    unlimited_resources,
)
from islands.formats.tables.distances import named_places, read_distances
from islands.formats.tables.grids import (
    TASK,
    Column,
    with_hash_names,
)
from islands.formats.tables.groups import groups_at_levels, read_groups
from islands.formats.tables.other_tables import is_ignored_table
from islands.formats.tables.sheets import Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded
from islands.formats.text.titles import key_of
from islands.problem.inputs.balance import balanced_resources
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.inputs.machines import Machine
from islands.problem.model import (
    PROCESSOR_LEVEL,
    GroupKind,
    Problem,
    counting_names,
    no_execution_costs,
    uniform_distances,
)
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.resources import Resource


def problem_of(sheets: dict[str, Sheet], name: str, place: Path | str, machine: Machine) -> Problem:
    """The first table that has them gives the names: execution, demands or capacities, the rest."""
    tasks = Names("task", ())
    processors = Names("processor", ())
    execution = demands = capacities = None
    is_lone_traffic = [*sheets] == ["traffic"] and isinstance(place, Path) and place.is_file()
    if "capacities" in sheets:
        capacities = find_amounts(sheets["capacities"], processors)
        processors = capacities.table.new_names(capacities.named, "processor")
    if "execution" in sheets:
        declared = {*map(folded, processors.labels)}
        if "distances" in sheets:
            declared |= named_places(sheets["distances"])
        tasks, processors, execution = costs.read_execution(sheets.pop("execution"), declared)
    if "demands" in sheets:
        demands = find_amounts(sheets["demands"], tasks, capacities.columns if capacities else ())
        tasks = tasks or demands.task_names()
    has_named_processors = bool(processors) or "distances" in sheets
    traffic = costs.TrafficTable(tasks, np.zeros((0, 2), np.int64), Fixed(np.zeros(0, np.int64)))
    if "traffic" in sheets:
        traffic = costs.read_traffic(sheets.pop("traffic"), tasks, is_lone_traffic)
    tasks = traffic.tasks
    if not tasks:
        raise InputError(f"{place}: names no task; it needs execution, demands or traffic")
    kinds: list[GroupKind] = ["apart", "together"]
    written_groups = [
        group
        for kind in kinds
        if kind in sheets
        for group in read_groups(sheets[kind], tasks, kind)
    ]
    offer = Offer(None, {})
    if capacities:
        levels = {key_of(group.level) for group in written_groups} - {"", PROCESSOR_LEVEL}
        capacities, offer = take_offer(capacities, demands, processors, levels)
    processors, distances = _distances(sheets, processors, offer, machine, place)
    if "forbidden" in sheets:
        sheets["forbidden"] = _without_ignored_processors(sheets["forbidden"], tasks, processors)
    has_placements = "pinned" in sheets or "forbidden" in sheets
    placements = placements_in(sheets, tasks, processors).arguments() if has_placements else {}
    parties = Parties(tasks, processors, partial(_forbidden_for, execution, placements))
    resources = _resources(demands, capacities, parties, machine, place)
    groups = groups_at_levels(written_groups, offer.domains)
    limited = np.pad(traffic.pairs, ((0, 0), (0, 1))) if traffic.max_distances is not None else None
    given_costs = GivenCosts(
        execution or no_execution_costs(len(processors)),
        traffic.pairs,
        distances,
        weights=traffic.volumes,
        prices=offer.prices,
        tasks=len(tasks),
    )
    rules = GivenRules(
        **placements,
        groups=groups,
        domains=offer.domains,
        limited_pairs=limited,
        max_distances=traffic.max_distances,
    )
    with blaming(place):
        return build_problem(
            name,
            given_costs,
            rules,
            resources=resources,
            task_names=tasks.labels,
            processor_names=processors.labels if has_named_processors else None,
        )


def _without_ignored_processors(sheet: Sheet, tasks: Names, processors: Names) -> Sheet:
    sheet = with_hash_names(sheet, tasks, Column(TASK).is_titled)
    table, (_, processor) = read_placements(sheet, tasks, processors)
    dropped = np.setdiff1d(table.rows.lines, table.without_ignored_processors(processor).rows.lines)
    return sheet._replace(rows=sheet.rows[~np.isin(sheet.rows.lines, dropped)])


def _forbidden_for(execution: Fixed | None, placements: dict[str, Any], tasks: np.ndarray) -> Any:
    forbidden = placements["forbidden"][placements["row_of"][tasks]] if placements else np.False_
    return forbidden | (False if execution is None else np.isinf(execution.units[tasks]))


def _resources(
    demands: Amounts | None,
    capacities: Amounts | None,
    parties: Parties,
    machine: Machine,
    place: Path | str,
) -> list[Resource]:
    if capacities and not (demands and capacities.columns):
        # It is there for its names, its prices or its domains.
        is_moot = not demands and is_ignored_table("demands")
        capacities.refuse_unused(
            capacities.columns if is_moot else [], "; for a resource, use the same title in demands"
        )
        capacities = None
    if demands and capacities:
        if machine.imbalance is not None:
            raise InputError(f"{place}: has capacities, so it takes no imbalance")
        return paired_resources(demands, capacities, parties, machine.named)
    if (machine.is_given or (machine.named and demands)) and not capacities:
        if demands:
            demands.refuse_unused(demands.columns)
        given = unlimited_resources(demands, demands.columns, parties) if demands else []
        with blaming(place):
            return balanced_resources(machine, given, len(parties.tasks), len(parties.processors))
    if demands:
        demands.refuse_unused(
            demands.columns if is_ignored_table("capacities") else [],
            "; for a resource, use the same title in capacities",
        )
    return []


def _distances(
    sheets: Mapping[str, Sheet],
    processors: Names,
    offer: Offer,
    machine: Machine,
    place: Path | str,
) -> tuple[Names, Fixed]:
    if machine.distances:
        with blaming(place):
            machine.check_fits(len(processors), has_distances="distances" in sheets)
        processors = processors or Names("processor", counting_names(machine.processors))
        return processors, machine.distances
    if "distances" in sheets:
        return read_distances(sheets["distances"], processors, offer.domains)
    if not processors:
        raise InputError(
            f"{place}: names no processor; it needs execution, capacities, distances or --machine"
        )
    return processors, uniform_distances(len(processors))
