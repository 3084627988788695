"""A problem's rules one by one, as the user wrote them, and the problem that has only some."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.problem.costing import table_cells
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.model import Problem, Revision, no_execution_costs
from islands.problem.numbers.fixed_point import Fixed, from_floats
from islands.problem.rules.conflicts import conflicting_pairs
from islands.problem.rules.domains import level_named
from islands.problem.rules.options import listed
from islands.problem.rules.prices import prices_of
from islands.problem.rules.resources import (
    amount_text,
    given_resource,
    unlimited,
    written_capacities,
)

# How each kind reads: one requirement, and all of a family.
_WORDS = {
    "max_moves": ("the limit on moves is {limit}", ""),
    "max_moved": ("at most {amount} of {resource} may move", ""),
    "cost_limit": ("the cost must be below {limit}", ""),
    "capacity": ("{processors} holds {amount} of {resource}", "the capacities of {resource}"),
    "closed": ("no task may run on {processors}", "no task may run on {processors}"),
    "allowed": ("{tasks} may only run on {processors}", "where {tasks} may run"),
    "forbidden_pair": (
        "some placements of {tasks} exclude each other",
        "the placements of {count} pairs that exclude each other",
    ),
    "apart": (
        "{tasks} must be apart, at most {limit} to each {level}",
        "{count} groups must spread over {level}s",
    ),
    "together": ("{tasks} must share one {level}", "{count} groups must each share one {level}"),
    "max_distance": ("{tasks} may be at most {limit:.15g} apart", "{count} limits on distance"),
}


class Requirement(NamedTuple):
    """One group, one limit or the like. It concerns every task if it names none."""

    kind: str
    number: int = 0  # of its group, pair, task or processor
    tasks: tuple[int, ...] = ()
    processors: tuple[int, ...] = ()
    limit: float | None = None
    level: str | None = None
    resource: int | None = None
    group: str = ""


# Requirements that are kept or dropped as one: a single one, or a whole family.
Bundle = tuple[Requirement, ...]


def requirements_of(problem: Problem) -> list[Requirement]:
    """List them in the order in which a conflict tries to do without them."""
    return [*_on_sums(problem), *_on_placements(problem), *_between_tasks(problem)]


def _on_sums(problem: Problem) -> Iterator[Requirement]:
    if problem.revision:
        if problem.revision.max_moves is not None:
            yield Requirement("max_moves", limit=problem.revision.max_moves)
        for r, limit in problem.revision.max_moved:
            yield Requirement("max_moved", limit=limit, resource=r)
    if problem.given_limit:
        yield Requirement("cost_limit", limit=problem.given_limit.numbers()[0])
    for r in reversed(range(problem.resources)):
        for k, limit in enumerate(written_capacities(problem, r).floats().tolist()):
            if limit < np.inf:
                yield Requirement("capacity", k, processors=(k,), limit=limit, resource=r)


def _on_placements(problem: Problem) -> Iterator[Requirement]:
    if problem.forbidden is not None:
        is_closed = problem.forbidden.all(axis=0)
        for k in np.flatnonzero(is_closed).tolist():
            yield Requirement("closed", k, processors=(k,))
        allowed = problem.by_task(~problem.forbidden)
        choices = allowed.sum(axis=1)
        # A drain hides what a task's own rules say of those processors, unless it has no other.
        allowed = np.where(choices[:, None] == 0, is_closed, allowed)
        has_own_rule = (choices < (~is_closed).sum()) | (choices == 1)
        for i in np.flatnonzero(has_own_rule & ~allowed.all(axis=1)).tolist():
            yield Requirement("allowed", i, (i,), tuple(np.flatnonzero(allowed[i]).tolist()))


def _between_tasks(problem: Problem) -> Iterator[Requirement]:
    for n in np.flatnonzero(conflicting_pairs(problem)).tolist():
        yield Requirement("forbidden_pair", n, tuple(problem.pairs[n].tolist()))
    for n, group in enumerate(problem.groups):
        most = group.limit if group.kind == "apart" else None
        yield Requirement(
            group.kind, n, group.tasks, limit=most, level=group.level, group=group.name
        )
    if problem.limited_pairs is not None and problem.max_distances is not None:
        for n, pair in enumerate(problem.limited_pairs[:, :2].tolist()):
            yield Requirement("max_distance", n, tuple(pair), limit=float(problem.max_distances[n]))


def families(requirements: Sequence[Requirement]) -> list[Bundle]:
    """Bundle those of one kind, level and resource."""
    found = defaultdict(list)
    for each in requirements:
        found[each.kind, each.level, each.resource].append(each)
    return list(map(tuple, found.values()))


def tasks_at_fault(problem: Problem, where: np.ndarray) -> set[int]:
    """Find the tasks of the groups, pairs and placements whose rule a plan breaks."""
    tasks = set[int]()
    if problem.forbidden is not None:
        tasks.update(np.flatnonzero(problem.at(problem.forbidden, where)).tolist())
    if problem.conflicts is not None:
        tasks.update(problem.pairs[problem.conflicts[table_cells(problem, where)]].flat)
    places = {
        name: level_named(problem, name).domain_of[where]
        for name in {group.level for group in problem.groups}
    }
    for group in problem.groups:
        most = np.bincount(places[group.level][list(group.tasks)]).max()
        if most > group.limit if group.kind == "apart" else most < len(group.tasks):
            tasks.update(group.tasks)
    if problem.limited_pairs is not None:
        first, second, table = problem.limited_pairs.T
        distances = problem.given_terms.tables.floats()[table, where[first], where[second]]
        tasks.update(problem.limited_pairs[distances > problem.max_distances, :2].flat)
    return tasks


def with_only(
    problem: Problem, kept: Sequence[Requirement], execution: Fixed | None = None
) -> Problem:
    """Drop the other rules, and the costs unless they are limited. `execution` gives new ones.
    Without it, the result only serves to tell whether there is a plan."""
    numbers = defaultdict(list)
    for each in kept:
        numbers[each.kind].append(each.number)
    costs, conflicts = _costs(problem, numbers["forbidden_pair"], bool(numbers["cost_limit"]))
    limited = numbers["max_distance"]
    rules = GivenRules(
        forbidden=_forbidden(problem, kept, any_plan_will_do=execution is None),
        conflicts=conflicts,
        groups=[problem.groups[n] for n in numbers["apart"] + numbers["together"]],
        domains=dict(problem.domains),
        cost_limit=problem.given_limit if numbers["cost_limit"] else None,
        row_of=np.arange(problem.tasks),
    )
    if problem.limited_pairs is not None and problem.max_distances is not None:
        rules = rules._replace(
            limited_pairs=problem.limited_pairs[limited],
            max_distances=Fixed(problem.max_distances[limited]),
        )
    resources = []
    for r in range(problem.resources):
        capacities = unlimited(problem.processors).units
        own = [each.number for each in kept if each.kind == "capacity" and each.resource == r]
        given = given_resource(problem, r)
        capacities[own] = given.capacities.floats()[own]
        is_whole = len(own) == problem.processors
        resources.append(given if is_whole else given._replace(capacities=Fixed(capacities)))
    revision = None
    if problem.revision:
        sizes = {each.resource for each in kept if each.kind == "max_moved"}
        revision = Revision(
            problem.revision.current,
            move_cost=0,  # so that moves do not even break ties
            max_moves=problem.revision.max_moves if numbers["max_moves"] else None,
            max_moved=tuple(each for each in problem.revision.max_moved if each[0] in sizes),
        )
    if execution:
        costs = costs._replace(execution=execution)
    return build_problem(problem.name, costs, rules, resources=resources, revision=revision)


def _costs(
    problem: Problem, pairs: list[int], are_limited: bool
) -> tuple[GivenCosts, np.ndarray | None]:
    """Limits on distance need the tables, so forbidden entries move to tables that cost nothing."""
    terms = problem.given_terms
    tables = terms.tables
    conflicts = None
    if pairs and problem.conflicts is not None:
        tables = tables.holding(np.concatenate([tables.units, np.zeros_like(tables.units)]))
        conflicts = np.concatenate([np.zeros_like(problem.conflicts), problem.conflicts])
    costs = GivenCosts(
        no_execution_costs(problem.processors),
        problem.pairs[pairs],
        tables,
        table_of=problem.table_of[pairs] + len(problem.tables),
        tasks=problem.tasks,
    )
    if are_limited:
        ones = np.full(len(pairs), max(terms.weights.units.max(initial=0), 1))
        costs = costs._replace(
            execution=terms.execution.holding(problem.by_task(terms.execution.units)),
            pairs=np.concatenate([problem.pairs, costs.pairs]),
            weights=terms.weights.holding(np.append(terms.weights.units, ones)),
            table_of=np.append(problem.table_of, problem.table_of[pairs] + len(problem.tables)),
            prices=prices_of(problem),
        )
    return costs, conflicts


def _forbidden(
    problem: Problem, kept: Sequence[Requirement], *, any_plan_will_do: bool
) -> np.ndarray:
    forbidden = np.zeros(problem.shape, bool)
    if any_plan_will_do and all(each.tasks for each in kept):
        # Tasks that no rule concerns may as well be pinned, which takes them out of every proof.
        forbidden[:, 1:] = True
        forbidden[[task for each in kept for task in each.tasks]] = False
    for each in kept:
        if each.kind == "allowed":
            forbidden[each.number] = True
            forbidden[each.number, list(each.processors)] = False
    forbidden[:, [each.number for each in kept if each.kind == "closed"]] = True
    return forbidden


def record_of(problem: Problem, bundle: Bundle) -> dict[str, Any]:
    """Describe a bundle in the user's names, as in `conflict` of the JSON."""
    first = bundle[0]
    tasks = np.unique([task for each in bundle for task in each.tasks]).astype(int)
    processors = np.unique([k for each in bundle for k in each.processors]).astype(int)
    is_single = len(bundle) == 1
    record = {
        "rule": first.kind,
        "count": len(bundle),
        "tasks": [problem.task_labels[i] for i in tasks],
        "processors": [problem.processor_labels[k] for k in processors],
        "group": first.group if is_single and first.group else None,
        "level": first.level,
        "resource": None if first.resource is None else problem.resource_labels[first.resource],
        "limit": first.limit if is_single else None,
    }
    words = dict(record)
    words["tasks"] = listed(problem.task_labels, tasks) if len(tasks) else ""
    if record["group"]:
        words["tasks"] = f"the group {first.group} ({words['tasks']})"
    words["processors"] = "no processor"
    if len(processors):
        words["processors"] = listed(problem.processor_labels, processors)
    if first.resource is not None:
        limit = from_floats(np.array([first.limit], float))
        words["amount"] = amount_text(problem, first.resource, limit, [0])
    one, several = _WORDS[first.kind]
    return record | {"text": (one if is_single else several).format(**words)}
