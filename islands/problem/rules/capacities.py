"""Each task demands some of each resource, and no processor may hold more than its capacity.

The searches take it as it is, in the whole units of `problem/numbers/loads.py`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted, suggestion
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.inputs.labels import checked_names, quoted_label
from islands.problem.memo import memoized
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    Fixed,
    Number,
    aligned,
    from_floats,
    sums_by,
)
from islands.problem.numbers.loads import (
    LOAD_TOLERANCE,
    banded_loads,
    coarse_resources,
    passes,
    scaled_resource,
)
from islands.problem.numbers.quantities import with_suffix
from islands.problem.rules.options import Options, overfull_set
from islands.problem.rules.rule import LinearRows, Rule
from islands.problem.sizes import check_size

# This number of the largest demands are tried as lumps. More explain more, and take longer.
_SIZES_COUNTED = 200


class Demands(NamedTuple):
    """Each task's least demand of a resource and, for some `tasks`, a row with every
    processor's."""

    least: Fixed
    tasks: np.ndarray
    rows: Fixed

    def at(self, where: np.ndarray) -> Fixed:
        """Return each task's demand on its processor, or its least if that is negative."""
        if not len(self.tasks):
            return self.least
        least, rows = aligned([self.least, self.rows])
        units = least.units.copy()
        placed = np.flatnonzero(where[self.tasks] >= 0)
        units[self.tasks[placed]] = rows.units[placed, where[self.tasks[placed]]]
        return least.holding(units)


class Resource(NamedTuple):
    demands: Fixed
    capacities: Fixed
    name: str | None = None
    suffix: str = ""  # in which the user wrote its amounts, such as Gi
    # Some tasks, and a row for each with its demand on every processor, which then counts instead.
    varying: tuple[np.ndarray, Fixed] | None = None
    # If its capacities are a machine's balance: its name, and the imbalance if that was widened.
    balanced_name: str | None = None
    widened_imbalance: float | None = None


def unlimited(processors: int) -> Fixed:
    return Fixed(np.full(processors, np.inf))


class _Capacities(Rule[AnyProblem]):
    title = "demands and capacities"
    fields = (
        "demands",
        "capacities",
        "load_decimals",
        "resource_names",
        "load_suffixes",
        "unlimited",
        "balanced_names",
        "widened_imbalance",
    )

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.resources > 0

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        if isinstance(problem, SearchProblem):
            held = sums_by(where, Fixed(problem.demands), problem.processors).units
            if (held > problem.capacities).any():
                yield "a processor is over its capacity"
            return
        loads = resource_loads(problem, where)
        limits = [problem.given_amounts(r)[1] for r in range(problem.resources)]
        over = [
            load.units > (limit.units if limit.exact else limit.units * (1 + LOAD_TOLERANCE))
            for load, limit in zip(loads, limits, strict=True)
        ]
        for r in () if problem.varying is None else np.unique(problem.varying[:, 1]).tolist():
            limits[r] = written_capacities(problem, r)
            over[r] = passes(loads[r], limits[r])
        for k, r in np.argwhere(np.transpose(over)).tolist():
            name = problem.processor_labels[k]
            load = _total(problem, r, loads[r], [k])
            room = amount_text(problem, r, limits[r], [k])
            yield f"processor {name} holds {load}, over its capacity of {room}"

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRows]:
        for demands, capacities in map(problem.given_amounts, range(problem.resources)):
            yield LinearRows(np.arange(problem.tasks), demands, "<=", capacities)

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        demands = options.demands
        capacities = options.problem.capacities
        everyone = np.arange(options.units)
        everywhere = np.arange(problem.processors)
        for r in np.flatnonzero(demands.sum(axis=0) > capacities.sum(axis=0)).tolist():
            need = _need(options, everyone, r)
            room = _room(problem, everywhere, r)
            yield f"demands total {need}, and capacities only {room}"
        if problem.forbidden is not None or (demands.max(axis=0) > capacities.min(axis=0)).any():
            yield from self._reasons_by_place(options)
        for r in range(problem.resources):
            yield from _too_many(options, r)

    def _reasons_by_place(self, options: Options) -> Iterator[str]:
        problem = options.problem
        demands = options.demands
        capacities = options.problem.capacities
        unplaceable = options.allowed.sum(axis=1) == 0
        kind_of = options.kind_of
        for unit in np.flatnonzero((unplaceable & options.permitted.any(axis=1))[kind_of]).tolist():
            yield _too_large(options, unit)
        for r in () if unplaceable.any() else range(problem.resources):
            totals = sums_by(kind_of, Fixed(demands[:, r]), len(unplaceable)).units
            if found := overfull_set(options.allowed, totals, capacities[:, r]):
                units = np.flatnonzero(np.isin(kind_of, found[0]) & (demands[:, r] > 0))
                yield _overfull(options, units, found[1], r)

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        if not coarse_resources(given):
            return form
        demands, capacities = banded_loads(given)
        banded = replace(
            form.problem,
            demands=demands,
            capacities=capacities,
            load_decimals=(0,) * demands.shape[1],
        )
        return form._replace(problem=banded)


CAPACITIES = _Capacities()


def capacity_fields(
    resources: Sequence[Resource],
    shape: tuple[int, int],
    task_names: Sequence[str] | None,
    processor_names: Sequence[str] | None,
) -> dict[str, Any]:
    """Return the checked fields of a `Problem`, with the `originals` that whole units do not
    hold."""
    demands, capacities = (np.zeros((count, len(resources)), np.int64) for count in shape)
    decimals = []
    originals = {}
    resources = [_with_least_demands(each) for each in resources]
    varying = [(r, *each.varying) for r, each in enumerate(resources) if each.varying]
    for r, resource in enumerate(resources):
        for what, amounts, owner, names in (
            ("demand", resource.demands.units, "task", task_names),
            ("capacity", resource.capacities.units, "processor", processor_names),
        ):
            if amounts.min() < 0:
                culprit = quoted_label(names, int(amounts.argmin()))
                raise InputError(f"the {what} of {owner} {culprit} is negative")
        most = MAX_MAGNITUDE // len(resources)
        needs, room, exact = scaled_resource(resource.demands, resource.capacities, most)
        demands[:, r] = needs.units
        capacities[:, r] = room.units
        decimals.append(needs.decimals)
        if not exact:
            originals[f"demands {r}"] = resource.demands.floats()
            originals[f"capacities {r}"] = resource.capacities.floats()
    named = [resource.name for resource in resources if resource.name is not None]
    return {
        "demands": demands,
        "capacities": capacities,
        "load_decimals": tuple(decimals),
        "resource_names": checked_names(named or None, len(resources), "resource"),
        "load_suffixes": tuple(resource.suffix for resource in resources),
        "unlimited": tuple(
            tuple(np.flatnonzero(np.isinf(each.capacities.units)).tolist()) for each in resources
        ),
        "originals": originals,
        "balanced_names": tuple(each.balanced_name or "" for each in resources)
        if any(each.balanced_name for each in resources)
        else (),
        "widened_imbalance": next(
            (r.widened_imbalance for r in resources if r.balanced_name), None
        ),
    } | _varying_fields(varying, shape)


def _with_least_demands(resource: Resource) -> Resource:
    """Keep only the rows that differ from processor to processor."""
    if resource.varying is None:
        return resource
    tasks = resource.varying[0]
    (demands, rows) = aligned([resource.demands, resource.varying[1]])
    least = demands.units.copy()
    least[tasks] = rows.units.min(axis=1)
    varies = rows.units.max(axis=1) > least[tasks]
    varying = (tasks[varies], rows.holding(rows.units[varies])) if varies.any() else None
    return resource._replace(demands=from_floats(demands.holding(least).floats()), varying=varying)


def _varying_fields(
    varying: Sequence[tuple[int, np.ndarray, Fixed]], shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    if not varying:
        return {}
    keys = np.concatenate([np.column_stack([tasks, 0 * tasks + r]) for r, tasks, _ in varying])
    check_size(*shape, 0, len(keys))
    floats = np.concatenate([rows.floats() for _, _, rows in varying])
    return {"varying": keys, "varying_demands": floats}


def demands_of(problem: AnyProblem, resource: int) -> Demands:
    """Return a resource's demands as the user gave them."""
    least = problem.given_amounts(resource)[0]
    nobody = np.zeros(0, np.int64)
    if isinstance(problem, SearchProblem) or problem.varying is None:
        return Demands(least, nobody, least.holding(least.units[:0].reshape(0, problem.processors)))
    return _varying_demands_of(problem, resource)


@memoized
def _varying_demands_of(problem: Problem, resource: int) -> Demands:
    assert problem.varying is not None and problem.varying_demands is not None
    own = problem.varying[:, 1] == resource
    given = problem.given_amounts(resource)[0]
    least, rows = aligned([given, from_floats(problem.varying_demands[own])])
    tasks = problem.varying[own, 0]
    units = least.units.copy()
    units[tasks] = rows.units.min(axis=1)
    return Demands(least.holding(units), tasks, rows)


def resource_named(problem: Problem, name: Any, purpose: str) -> int:
    """Find the resource that an option names. `purpose` begins the error if there is none."""
    labels = problem.resource_names or problem.balanced_names or problem.resource_labels
    found = [r for r, label in enumerate(labels) if label == name]
    found = found or [r for r, label in enumerate(labels) if is_called(label, str(name))]
    if len(found) == 1:
        return found[0]
    hint = suggestion(str(name), labels) if labels else "; it has no demands"
    raise InputError(f"{purpose}, but {problem.name} has no resource {quoted(name)}{hint}")


def is_called(title: str, name: str) -> bool:
    """Tell whether a name is a resource's title, in any letter case and without its unit."""
    titles = [title, re.sub(r"[(\[].*[)\]]", "", title)]
    titles += ["demand", "load"] * (title == "resource 1")  # which has no name of its own
    return name.strip().casefold() in (each.strip().casefold() for each in titles)


def written_capacities(problem: Problem, resource: int) -> Fixed:
    """Return a resource's capacities as the user wrote them, with infinity where there is no
    limit."""
    capacities = problem.given_amounts(resource)[1]
    if not problem.unlimited or not problem.unlimited[resource]:
        return capacities
    floats = capacities.floats()
    floats[list(problem.unlimited[resource])] = np.inf
    return Fixed(floats)


def given_resource(problem: Problem, r: int) -> Resource:
    least, tasks, rows = demands_of(problem, r)
    return Resource(
        least,
        written_capacities(problem, r),
        problem.resource_names[r] if problem.resource_names else None,
        problem.suffix_of(r),
        (tasks, rows) if len(tasks) else None,
        problem.balanced_names[r] if problem.balanced_names else None,
        problem.widened_imbalance,
    )


def resource_loads(problem: AnyProblem, where: np.ndarray) -> list[Fixed]:
    """A task with a negative processor counts nothing."""
    demands = (demands_of(problem, r).at(where) for r in range(problem.resources))
    bins = np.where(where < 0, problem.processors, where)
    count = problem.processors
    sums = (sums_by(bins, each, count + 1) for each in demands)
    return [each.holding(each.units[:count]) for each in sums]


def holds_one_task_each(problem: AnyProblem) -> bool:
    """Tell whether no processor has room for two of the tasks."""
    if problem.tasks < 2:
        return False
    two_smallest = np.partition(problem.demands, 1, axis=0)[:2].sum(axis=0)
    return bool((two_smallest > problem.capacities).any(axis=1).all())


def _too_many(options: Options, r: int) -> Iterator[str]:
    """Lumps may not fit where their total does."""
    sizes, counts = np.unique(options.demands[:, r], return_counts=True)
    capacities = options.problem.capacities[:, r]
    at_least = counts[::-1].cumsum()[::-1]
    for n in np.flatnonzero((sizes > 0) & (at_least > 1))[::-1][:_SIZES_COUNTED].tolist():
        if 0 < (places := int((capacities // sizes[n]).sum())) < at_least[n]:
            need = _need(options, np.flatnonzero(options.demands[:, r] == sizes[n])[:1], r)
            what = "tasks or groups" if options.problem.together else "tasks"
            yield f"{at_least[n]} {what} need {need} or more, and the processors hold {places} such"


def _too_large(options: Options, unit: int) -> str:
    problem = options.problem
    units = np.array([unit])
    who, several = options.subject(unit)
    permitted = np.flatnonzero(options.permitted[options.kind_of[unit]])
    verb = "need" if several else "needs"
    for r in range(problem.resources):
        largest = permitted[[problem.capacities[permitted, r].argmax()]]
        if options.demands[unit, r] > problem.capacities[largest[0], r]:
            kind = "largest" if len(permitted) > 1 else "only"
            return (
                f"{who} {verb} {_need(options, units, r)}, and the {kind} processor allowed, "
                f"{options.processor_names(largest)}, holds {_room(problem, largest, r)}"
            )
    needs = " and ".join(_need(options, units, r) for r in range(problem.resources))
    return f"{who} {verb} {needs}, and no processor allowed holds all of that"


def _overfull(options: Options, units: np.ndarray, processors: np.ndarray, r: int) -> str:
    hint = "" if options.problem.forbidden is None else " (see what is pinned or forbidden)"
    return (
        f"{options.task_names(units)} may only use {options.processor_names(processors)}, which "
        f"hold{'s' * (len(processors) == 1)} {_room(options.problem, processors, r)}; "
        f"they need {_need(options, units, r)}{hint}"
    )


def _need(options: Options, units: np.ndarray, r: int) -> str:
    demands = options.problem.given_amounts(r)[0]
    return _total(options.problem, r, demands, np.isin(options.unit_of, units))


def _room(problem: Problem, processors: np.ndarray, r: int) -> str:
    return _total(problem, r, problem.given_amounts(r)[1], processors)


def amount_text(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    total: Number = amounts.holding(amounts.units[chosen].sum(keepdims=True)).numbers()[0]
    plain = f"{total:.15g}" if isinstance(total, float) else str(total)
    return with_suffix(total, problem.suffix_of(resource), may_round=False) or plain


def _total(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    text = amount_text(problem, resource, amounts, chosen)
    named = problem.resources > 1 or problem.resource_names
    return f"{text} of {problem.resource_labels[resource]}" if named else text
