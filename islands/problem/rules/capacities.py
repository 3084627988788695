"""Each task demands some of each resource, and no processor may hold more than its capacity.

The searches take it as it is, in the whole units of `problem/numbers/loads.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError
from islands.problem.form.search_form import SearchForm
from islands.problem.inputs.labels import checked_names, quoted_label
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed, Number, sums_by
from islands.problem.numbers.loads import (
    LOAD_TOLERANCE,
    banded_loads,
    coarse_resources,
    scaled_resource,
)
from islands.problem.numbers.quantities import with_suffix
from islands.problem.rules.options import Options, overfull_set
from islands.problem.rules.rule import LinearRows, Rule

# So many of the largest demands are tried as lumps. More explain more, and take longer.
_SIZES_COUNTED = 200


class Resource(NamedTuple):
    demands: Fixed
    capacities: Fixed
    name: str | None = None
    suffix: str = ""  # in which the user wrote its amounts, such as Gi
    workable_imbalance: float | None = None


class _Capacities(Rule):
    title = "demands and capacities"
    fields = (
        "demands",
        "capacities",
        "load_decimals",
        "resource_names",
        "load_suffixes",
        "unlimited",
    )

    def is_in(self, problem: Problem) -> bool:
        return problem.resources > 0

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        loads = resource_loads(problem, where)
        limits = [problem.given_amounts(r)[1] for r in range(problem.resources)]
        over = [
            load.units > (limit.units if limit.exact else limit.units * (1 + LOAD_TOLERANCE))
            for load, limit in zip(loads, limits, strict=True)
        ]
        for k, r in np.argwhere(np.transpose(over)).tolist():
            name, load = problem.processor_labels[k], _total(problem, r, loads[r], [k])
            room = _amount(problem, r, limits[r], [k])
            yield f"processor {name} holds {load}, over its capacity of {room}"

    def linear_rows(self, problem: Problem) -> Iterator[LinearRows]:
        for demands, capacities in map(problem.given_amounts, range(problem.resources)):
            yield LinearRows(np.arange(problem.tasks), demands, "<=", capacities)

    def reasons(self, options: Options) -> Iterator[str]:
        problem, demands, capacities = options.problem, options.demands, options.problem.capacities
        everyone, everywhere = np.arange(options.units), np.arange(problem.processors)
        for r in np.flatnonzero(demands.sum(axis=0) > capacities.sum(axis=0)).tolist():
            need, room = _need(options, everyone, r), _room(problem, everywhere, r)
            yield f"demands total {need}, and capacities only {room}"
        if problem.forbidden is not None or (demands.max(axis=0) > capacities.min(axis=0)).any():
            yield from self._reasons_by_place(options)
        for r in range(problem.resources):
            yield from _too_many(options, r)

    def _reasons_by_place(self, options: Options) -> Iterator[str]:
        problem, demands, capacities = options.problem, options.demands, options.problem.capacities
        unplaceable, kind_of = options.allowed.sum(axis=1) == 0, options.kind_of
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
            resource_names=None,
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
    decimals, originals = [], {}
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
        demands[:, r], capacities[:, r] = needs.units, room.units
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
        "workable_imbalance": resources[0].workable_imbalance if resources else None,
    }


def written_capacities(problem: Problem, resource: int) -> Fixed:
    """Return a resource's capacities as the user wrote them, with infinity where there is no
    limit."""
    capacities = problem.given_amounts(resource)[1]
    if not problem.unlimited or not problem.unlimited[resource]:
        return capacities
    floats = capacities.floats()
    floats[list(problem.unlimited[resource])] = np.inf
    return Fixed(floats)


def resource_loads(problem: Problem, where: np.ndarray) -> list[Fixed]:
    demands = (problem.given_amounts(r)[0] for r in range(problem.resources))
    return [sums_by(where, each, problem.processors) for each in demands]


def holds_one_task_each(problem: Problem) -> bool:
    """Tell whether no processor has room for two of the tasks."""
    if problem.tasks < 2:
        return False
    two_smallest = np.partition(problem.demands, 1, axis=0)[:2].sum(axis=0)
    return bool((two_smallest > problem.capacities).any(axis=1).all())


def _too_many(options: Options, r: int) -> Iterator[str]:
    """Lumps may not fit where their total does."""
    sizes, counts = np.unique(options.demands[:, r], return_counts=True)
    capacities, at_least = options.problem.capacities[:, r], counts[::-1].cumsum()[::-1]
    for n in np.flatnonzero((sizes > 0) & (at_least > 1))[::-1][:_SIZES_COUNTED].tolist():
        if 0 < (places := int((capacities // sizes[n]).sum())) < at_least[n]:
            need = _need(options, np.flatnonzero(options.demands[:, r] == sizes[n])[:1], r)
            what = "tasks or groups" if options.problem.together else "tasks"
            yield f"{at_least[n]} {what} need {need} or more, and the processors hold {places} such"


def _too_large(options: Options, unit: int) -> str:
    problem, units = options.problem, np.array([unit])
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


def _amount(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    total: Number = amounts.holding(amounts.units[chosen].sum(keepdims=True)).numbers()[0]
    plain = f"{total:.15g}" if isinstance(total, float) else str(total)
    return with_suffix(total, problem.suffix_of(resource), may_round=False) or plain


def _total(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    text = _amount(problem, resource, amounts, chosen)
    named = problem.resources > 1 or problem.resource_names
    return f"{text} of {problem.resource_labels[resource]}" if named else text
