"""From a problem's parts, as a reader found them, to a checked `Problem`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, ParamSpec

import numpy as np

from islands.problem.doubts import refusing_doubts
from islands.problem.inputs.groups import checked_groups
from islands.problem.inputs.labels import checked_names
from islands.problem.model import Group, Problem, Revision
from islands.problem.numbers.fixed_point import (
    Fixed,
    from_floats,
    to_number,
    without_infinities,
)
from islands.problem.numbers.scaling import CostTerms, exact_costs, rounded_costs
from islands.problem.objective import costs_of
from islands.problem.rows import TaskRows
from islands.problem.rules.catalogue import margin_of
from islands.problem.rules.conflicts import check_conflicts
from islands.problem.rules.cost_limit import limit_units
from islands.problem.rules.distance_limits import checked_limits, with_limits_at_their_distances
from islands.problem.rules.domains import checked_domains
from islands.problem.rules.move_limit import move_tallies
from islands.problem.rules.prices import price_tallies
from islands.problem.rules.resources import Resource, capacity_fields
from islands.problem.sizes import check_size
from islands.problem.tallies import with_charges
from islands.problem.traffic import (
    Traffic,
    with_conflicts_on_their_own,
    with_finite_tables,
    without_loops,
)

Arguments = ParamSpec("Arguments")


class GivenCosts(NamedTuple):
    """An infinite cost is forbidden. Without `table_of`, pairs share one table or have one each."""

    execution: Fixed
    pairs: np.ndarray
    tables: Fixed
    weights: Fixed | None = None
    table_of: np.ndarray | None = None
    prices: Fixed | None = None
    tasks: int | None = None  # their number, if `execution` has no row for each


class GivenRules(NamedTuple):
    """With `row_of`, tasks share the rows of `forbidden`, and of `execution` unless that has N."""

    forbidden: np.ndarray | None = None
    row_of: np.ndarray | None = None
    conflicts: np.ndarray | None = None
    groups: Sequence[Group] = ()
    domains: Mapping[str, Sequence[Any]] | None = None
    limited_pairs: np.ndarray | None = None
    max_distances: Fixed | None = None
    cost_limit: Fixed | None = None


_NO_RULES = GivenRules()


def build_problem(
    name: str,
    costs: GivenCosts,
    rules: GivenRules = _NO_RULES,
    *,
    resources: Sequence[Resource] = (),
    task_names: Sequence[str] | None = None,
    processor_names: Sequence[str] | None = None,
    revision: Revision | None = None,
) -> Problem:
    """With a `revision`, the execution costs must already include its move cost."""
    tasks = costs.tasks or len(costs.execution.units)
    processors = costs.execution.units.shape[1]
    check_size(tasks, processors, len(costs.tables.units), len(costs.execution.units))
    task_names = checked_names(task_names, tasks, "task")
    processor_names = checked_names(processor_names, processors, "processor")
    limited_pairs, limits = checked_limits(rules.limited_pairs, rules.max_distances, task_names)
    traffic = with_finite_tables(_traffic(costs, rules.conflicts), limited_pairs)
    domains = checked_domains(rules.domains, processors)
    prices = costs.prices
    if prices is None or not prices.units.any():
        prices = Fixed(np.zeros(0, np.int64))
    # Each list of charges goes into `CostTerms` too, in the order of the tallies.
    tallies = price_tallies(prices.units, tasks, processor_names)
    if revision:
        tallies += move_tallies(revision.current, revision.max_moves, processors)
    rows = _task_rows(costs.execution, rules.forbidden, rules.row_of, tasks)
    rows, traffic = without_loops(rows, traffic)
    has_conflicts = (rules.conflicts is not None and rules.conflicts.any()) or (
        traffic.conflicts is not None and traffic.conflicts[np.unique(traffic.table_of)].any()
    )
    unscaled = Problem(
        name=name,
        tasks=tasks,
        **rows.fields(),
        pairs=traffic.pairs,
        weights=traffic.weights.units,
        table_of=traffic.table_of,
        tables=traffic.tables.units,
        tallies=tuple(tallies),
        **capacity_fields(resources, (tasks, processors), task_names, processor_names),
        conflicts=traffic.conflicts if has_conflicts else None,
        domains=domains,
        groups=checked_groups(rules.groups, domains, task_names),
        limited_pairs=limited_pairs,
        max_distances=limits,
        revision=revision,
        task_names=task_names,
        processor_names=processor_names,
        cost_function=costs_of,
    )
    check_conflicts(unscaled)
    terms = CostTerms(rows.execution, traffic.weights, traffic.tables, prices)
    problem = _scaled(unscaled, terms, rules.cost_limit)
    if problem is None:
        problem = _scaled_apart_from_conflicts(unscaled, terms, rules.cost_limit)
    max_distances = rules.max_distances
    # Where neither the limits nor the distances have become decimals, no digit has changed.
    if limits is not None and max_distances and (max_distances.exact or traffic.tables.exact):
        return with_limits_at_their_distances(problem)
    return problem


def _traffic(costs: GivenCosts, conflicts: np.ndarray | None) -> Traffic:
    pairs = np.asarray(costs.pairs, dtype=np.int64).reshape(-1, 2)
    table_of = costs.table_of
    if table_of is None:
        table_of = np.zeros(len(pairs)) if len(costs.tables.units) == 1 else np.arange(len(pairs))
    weights = costs.weights or Fixed(np.ones(len(pairs), dtype=np.int64))
    return Traffic(pairs, weights, np.asarray(table_of, np.int64), costs.tables, conflicts)


def _task_rows(
    execution: Fixed, forbidden: np.ndarray | None, row_of: np.ndarray | None, tasks: int
) -> TaskRows:
    if len(execution.units) == tasks:
        if forbidden is not None and row_of is not None:
            forbidden = forbidden[row_of]
        row_of = np.arange(tasks)
    execution, barred = without_infinities(execution)
    rows = TaskRows(execution, forbidden, np.zeros(tasks, np.int64) if row_of is None else row_of)
    return rows if barred is None else rows.masked(barred)


def _scaled(problem: Problem, given: CostTerms, limit: Fixed | None) -> Problem | None:
    """Put the costs in whole units, and keep the user's own beside them if those are not exact.
    Returns None if the volumes of pairs with forbidden entries leave no room for any units."""
    margin = margin_of(problem)
    originals = {}
    # Exact costs have lost their binary noise, and so must a limit that is compared with them.
    short = limit if limit is None or limit.exact else from_floats(limit.units)
    terms = exact_costs(given, problem.uses, margin, limit and limit.decimals)
    if terms is None:
        terms = rounded_costs(given, problem.uses, margin)
        short = limit
        if terms is None:
            return None
        originals = {part: each.floats() for part, each in given._asdict().items()}
    decimals = terms.execution.decimals
    units = limit_units(short, decimals) if short else None
    # Whole units may clip or round a limit, and a move cost can bring what they lose into play.
    if limit and short and (originals or short.numbers() != [to_number(units or 0, decimals)]):
        originals["cost_limit"] = limit.floats().reshape(1)
    return replace(
        problem,
        execution=np.ascontiguousarray(terms.execution.units),
        weights=terms.weights.units,
        tables=np.ascontiguousarray(terms.tables.units),
        tallies=with_charges(problem.tallies, terms.charges.units),
        decimals=decimals,
        table_decimals=terms.tables.decimals,
        cost_limit=units,
        originals=originals | problem.originals,
    )


def _scaled_apart_from_conflicts(
    problem: Problem, given: CostTerms, limit: Fixed | None
) -> Problem:
    """A search multiplies the charge for a forbidden entry by its pair's volume. Here that entry
    moves to a pair of its own, which costs nothing, so that the volume may have any size."""
    traffic = Traffic(
        problem.pairs, given.weights, problem.table_of, given.tables, problem.conflicts
    )
    pairs, weights, table_of, tables, conflicts = with_conflicts_on_their_own(traffic)
    problem = replace(problem, pairs=pairs, table_of=table_of, conflicts=conflicts)
    scaled = _scaled(problem, given._replace(weights=weights, tables=tables), limit)
    assert scaled is not None
    return scaled


def with_caveats(read: Callable[Arguments, Problem]) -> Callable[Arguments, Problem]:
    """Refuse what a reader doubts, and have its problem keep the caveats."""

    @wraps(read)
    def reading(*arguments: Arguments.args, **options: Arguments.kwargs) -> Problem:
        with refusing_doubts() as caveats:
            problem = read(*arguments, **options)
        return replace(problem, caveats=(*problem.caveats, *caveats)) if caveats else problem

    return reading
