"""A resource's demands and capacities: how a problem stores them, and how to read them back."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted, suggestion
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
    scaled_resource,
)
from islands.problem.numbers.quantities import with_suffix
from islands.problem.sizes import check_size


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
    balanced = [resource for resource in resources if resource.balanced_name]
    balanced_names = tuple(resource.balanced_name or "" for resource in resources)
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
        "balanced_names": balanced_names if balanced else (),
        "widened_imbalance": balanced[0].widened_imbalance if balanced else None,
    } | _varying_fields(varying, shape)


def _with_least_demands(resource: Resource) -> Resource:
    """Keep only the rows that differ from processor to processor."""
    if resource.varying is None:
        return resource
    tasks, given_rows = resource.varying
    demands, rows = aligned([resource.demands, given_rows])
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
    keys = np.concatenate(
        [np.column_stack([tasks, np.full_like(tasks, r)]) for r, tasks, _ in varying]
    )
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
    if title == "resource 1":  # which has no name of its own
        titles += ["demand", "load"]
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
        demands=least,
        capacities=written_capacities(problem, r),
        name=problem.resource_names[r] if problem.resource_names else None,
        suffix=problem.suffix_of(r),
        varying=(tasks, rows) if len(tasks) else None,
        balanced_name=problem.balanced_names[r] if problem.balanced_names else None,
        widened_imbalance=problem.widened_imbalance,
    )


def resource_loads(problem: AnyProblem, where: np.ndarray) -> list[Fixed]:
    """Give each resource's load on each processor. A task with a negative one counts nothing."""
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


def varying_resources(problem: Problem) -> list[int]:
    """List the resources of which some demand depends on the processor."""
    return [] if problem.varying is None else np.unique(problem.varying[:, 1]).tolist()


def amount_text(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    """Write the sum of the chosen amounts, with the suffix that the user gave them."""
    total: Number = amounts.holding(amounts.units[chosen].sum(keepdims=True)).numbers()[0]
    plain = f"{total:.15g}" if isinstance(total, float) else str(total)
    return with_suffix(total, problem.suffix_of(resource), may_round=False) or plain


def total_text(problem: Problem, resource: int, amounts: Fixed, chosen: Any) -> str:
    """As `amount_text`, with the resource's name if it has or needs one."""
    text = amount_text(problem, resource, amounts, chosen)
    named = problem.resources > 1 or problem.resource_names
    return f"{text} of {problem.resource_labels[resource]}" if named else text
