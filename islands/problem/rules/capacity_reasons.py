"""Quick proofs that the tasks cannot fit within the capacities."""

from collections.abc import Iterator

import numpy as np

from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import (
    Fixed,
    sums_by,
)
from islands.problem.rules.options import Options, overfull_set
from islands.problem.rules.overfull_domains import overfull_domains
from islands.problem.rules.resources import total_text

# How many of the largest demands `_too_many` tries. More explain more, and take longer.
_SIZES_COUNTED = 200


def capacity_reasons(options: Options) -> Iterator[str]:
    problem = options.problem
    demands = options.demands
    capacities = problem.capacities
    everyone = np.arange(options.units)
    everywhere = np.arange(problem.processors)
    shortfalls = []  # all at once, so that making up for them is enough
    for r in np.flatnonzero(demands.sum(axis=0) > capacities.sum(axis=0)).tolist():
        need = _need(options, everyone, r)
        room = _room(problem, everywhere, r)
        shortfalls.append(f"demands total {need}, and capacities only {room}")
    shortfalls += overfull_domains(problem)
    if shortfalls:
        yield "; ".join(shortfalls)
    if problem.forbidden is not None or (demands.max(axis=0) > capacities.min(axis=0)).any():
        yield from _reasons_by_place(options)
    for r in range(problem.resources):
        yield from _too_many(options, r)


def _reasons_by_place(options: Options) -> Iterator[str]:
    problem = options.problem
    demands = options.demands
    capacities = problem.capacities
    unplaceable = options.allowed.sum(axis=1) == 0
    kind_of = options.kind_of
    for unit in np.flatnonzero((unplaceable & options.permitted.any(axis=1))[kind_of]).tolist():
        yield _too_large(options, unit)
    if unplaceable.any():
        return
    for r in range(problem.resources):
        totals = sums_by(kind_of, Fixed(demands[:, r]), len(unplaceable)).units
        if found := overfull_set(options.allowed, totals, capacities[:, r]):
            kinds, processors = found
            units = np.flatnonzero(np.isin(kind_of, kinds) & (demands[:, r] > 0))
            yield _overfull(options, units, processors, r)


def _too_many(options: Options, r: int) -> Iterator[str]:
    """Tasks cannot be split, so large ones may not fit even where their total does."""
    sizes, counts = np.unique(options.demands[:, r], return_counts=True)
    capacities = options.problem.capacities[:, r]
    at_least = counts[::-1].cumsum()[::-1]
    for n in np.flatnonzero((sizes > 0) & (at_least > 1))[::-1][:_SIZES_COUNTED].tolist():
        places = int((capacities // sizes[n]).sum())
        if 0 < places < at_least[n]:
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
    hint = (
        "" if options.problem.forbidden is None else " (see what is pinned, forbidden or drained)"
    )
    verb = "holds" if len(processors) == 1 else "hold"
    return (
        f"{options.task_names(units)} may only use {options.processor_names(processors)}, which "
        f"{verb} {_room(options.problem, processors, r)}; "
        f"they need {_need(options, units, r)}{hint}"
    )


def _need(options: Options, units: np.ndarray, r: int) -> str:
    demands = options.problem.given_amounts(r)[0]
    return total_text(options.problem, r, demands, np.isin(options.unit_of, units))


def _room(problem: Problem, processors: np.ndarray, r: int) -> str:
    return total_text(problem, r, problem.given_amounts(r)[1], processors)
