"""What is minimised in place of the total: the makespan, or the highest load of some resources.

For the searches, either becomes a `Peak`.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from islands.errors import InputError, quoted
from islands.problem.costing import pair_costs, pairs_with_costs, table_cells
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.model import Groups, Problem
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    Fixed,
    Number,
    aligned,
    concatenated,
    rescaled,
    sums_by,
    without_infinities,
)
from islands.problem.numbers.loads import LARGEST_TOTAL, highest_total
from islands.problem.peak import Peak
from islands.problem.rules.moves import execution_without_moves, tie_break_factor
from islands.problem.rules.resources import (
    demands_of,
    is_called,
    resource_loads,
    resource_named,
    written_capacities,
)
from islands.problem.rules.rule import Rule
from islands.problem.rules.varying_demands import demand_tally
from islands.problem.tallies import (
    Shape,
    Tally,
    as_sets,
    tally_by_processor,
    with_charges,
)

TOTAL = "total"
MAKESPAN = "makespan"
PEAK = "peak:"
# A score's bits are shared between the height and the total. The height may have _FEWEST_BITS even
# if the total could use them, and never more than a float holds. More tell closer peaks apart.
_SCORE_BITS = MAX_MAGNITUDE.bit_length() - 1
_FEWEST_BITS = 40
_MOST_BITS = 50
# In place of a capacity of 0, where any load is infeasible.
_NO_CAPACITY = 1e-30
# A term of this many times a known peak only says "never". More costs digits, and lets a search
# that is still far from that peak tell more choices apart.
_CAP_MARGIN = 10

Units = TypeVar("Units", Problem, SearchProblem)


class _Objective(Rule[AnyProblem]):
    title = "an objective other than the total"
    fields = ("objective", "solving")
    shape = Shape.MAXIMUM

    def is_in(self, problem: AnyProblem) -> bool:
        if isinstance(problem, SearchProblem):
            return problem.peak is not None
        return problem.objective != TOTAL

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        units = form.problem
        loads = _times(given, units) if given.objective == MAKESPAN else _demands(given)
        smaller = units
        if given.solving.enough is not None:
            smaller = in_largest_units(given, units) or units
        # Rounding and the moves that break ties are yet to add to the totals.
        largest_total = (int(smaller.magnitude * (1 + 1e-6)) + 2) * tie_break_factor(given)
        peak = _peak(units, loads, largest_total)
        units = smaller
        threshold = given.solving.threshold
        if threshold is not None:
            peak = replace(peak, floor=_highest_within(peak, Fraction(str(threshold))))
        if form.grouping != "kept":
            units = replace(units, together=units.together + _never_parted(given))
        return form._replace(problem=replace(units, peak=peak, threshold=threshold))


OBJECTIVE = _Objective()


def is_an_objective(value: Any) -> bool:
    """Tell whether a value is one of the objectives that have a name."""
    return isinstance(value, str) and (value in (TOTAL, MAKESPAN) or value.startswith(PEAK))


def in_largest_units(given: Problem, units: Units) -> Units | None:
    """Give `units` the user's exact costs, divided by their common factor: sizes in bytes have a
    large one. Returns None where there is none, or traffic or a limit ties costs to their units."""
    execution, _, _, charges = (part.units for part in given.given_terms)
    costs = np.append(execution, charges)
    is_whole = (np.abs(costs) < 2**53).all() and (costs % 1 == 0).all()
    if not is_whole or pairs_with_costs(given).any() or given.cost_limit is not None:
        return None
    factor = int(np.gcd.reduce(costs.astype(np.int64)))
    if factor <= 1 or execution.shape != units.execution.shape:
        return None
    execution, charges = (each.astype(np.int64) // factor for each in (execution, charges))
    smaller = replace(units, execution=execution, tallies=with_charges(units.tallies, charges))
    return smaller if np.abs(execution).max() <= np.abs(units.execution).max() else None


def _highest_within(peak: Peak, threshold: Fraction) -> int:
    """Return the greatest height that no load above a threshold has."""
    divisors = np.unique(peak.divisors[peak.divisors < np.inf])
    per_unit = threshold / peak.unit / Fraction(peak.steps)
    above = [float(min(math.floor(per_unit * Fraction(str(d))) + 1, 2**62)) for d in divisors]
    # A processor without room has no load in any feasible plan.
    heights = np.floor(above / divisors * peak.steps)[divisors > _NO_CAPACITY]
    return int(np.clip(heights.min(initial=np.inf) - 1, peak.floor, peak.top))


def peak_resources(problem: Problem) -> list[int]:
    """List the resources that the objective names. One name may itself have a comma."""
    if not problem.objective.startswith(PEAK):
        return []
    text = problem.objective.removeprefix(PEAK)
    purpose = f"the objective is {quoted(problem.objective)}"
    is_one = any(is_called(label, text) for label in problem.resource_labels)
    names = [text] if is_one else [name.strip() for name in text.split(",")]
    resources = list(dict.fromkeys(resource_named(problem, name, purpose) for name in names))
    if len(resources) == 1:
        return resources
    unlimited = [problem.resource_labels[r] for r in resources if not has_capacities(problem, r)]
    if unlimited:
        raise InputError(
            f"{purpose}, but {quoted(unlimited[0])} has no capacities, and resources "
            "compare only as shares of theirs"
        )
    return resources


def has_capacities(problem: Problem, resource: int) -> bool:
    return not np.isinf(written_capacities(problem, resource).floats()).all()


def objective_loads(problem: Problem, where: np.ndarray) -> Fixed:
    """Return each processor's time, load or highest share of a capacity, on the user's own numbers.
    A task with a negative processor counts nothing."""
    loads = [_resource_use(problem, r, where) for r in peak_resources(problem)]
    if len(loads) > 1:
        return Fixed(np.max([each.floats() for each in loads], axis=0))
    return loads[0] if loads else _busy_times(problem, where)


def _resource_use(problem: Problem, resource: int, where: np.ndarray) -> Fixed:
    loads = resource_loads(problem, where)[resource]
    capacities, is_unlimited = without_infinities(written_capacities(problem, resource))
    if is_unlimited is not None and is_unlimited.all():
        return loads
    used, room = (each.units for each in aligned([loads, capacities]))
    # No share can be given of nothing, so a load there counts as it is, over and above the whole.
    shares = np.where(room > 0, used / np.where(room > 0, room, 1), (used > 0) + loads.floats())
    return Fixed(shares if is_unlimited is None else np.where(is_unlimited, 0, shares))


def objective_value(problem: Problem, where: np.ndarray) -> Number:
    return max(objective_loads(problem, where).numbers())


def counted_cost(problem: Problem, cost: Number) -> Number:
    """Return a cost as plans are compared by it: all that are within the threshold count alike."""
    threshold = problem.solving.threshold
    return cost if threshold is None else max(cost, threshold)


def _busy_times(problem: Problem, where: np.ndarray) -> Fixed:
    execution = execution_without_moves(problem)
    places = where.clip(0)
    cells = table_cells(problem, places)
    _, first, second = cells
    if problem.exact:
        traffic = Fixed(problem.weights * problem.tables[cells], problem.decimals)
    else:
        traffic = Fixed(pair_costs(problem, places))
    is_placed = where >= 0
    at_first = np.where(is_placed[problem.pairs].all(axis=1), traffic.units, 0)
    at_second = np.where(first != second, at_first, 0)
    terms = [
        execution.holding(np.where(is_placed, problem.at(execution.units, places), 0)),
        traffic.holding(np.append(at_first, at_second)),
    ]
    return sums_by(np.concatenate([places, first, second]), concatenated(terms), problem.processors)


def _never_parted(given: Problem) -> Groups:
    """List the pairs that cost far more apart than a known plan's makespan. Merged, they can move
    as one."""
    plan = given.solving.known_plan
    terms = given.given_terms
    if plan is None or given.objective != MAKESPAN or given.cost_limit is not None:
        return ()
    weights = terms.weights.floats()
    tables = terms.tables.floats()
    if min(weights.min(initial=0), tables.min()) < 0:
        return ()
    refunds = given.by_task(execution_without_moves(given).floats().min(axis=1)).clip(max=0).sum()
    limit = _CAP_MARGIN * (abs(objective_value(given, plan)) - refunds + given.cost(1))
    nearest = tables.min(axis=(1, 2), where=~np.eye(given.processors, dtype=bool), initial=np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        pairs = given.pairs[weights * nearest[given.table_of] > limit]
    return tuple(map(tuple, pairs.tolist()))


class _Loads(NamedTuple):
    """The loads of an objective, in whole units that are each worth `unit`."""

    tally: Tally
    unit: Fraction
    is_exact: bool
    largest: float  # that any load can be, either way
    traffic_factor: int = 0  # by which the pairs' costs count
    capacities: np.ndarray | None = None  # as floats, if the loads count as shares of unlike ones


def _times(given: Problem, units: SearchProblem) -> _Loads:
    rows = units.execution
    factor = 1
    decimals = units.decimals
    if given.move_cost:
        own = execution_without_moves(given)
        if own.exact and given.exact:
            factor = 10 ** (own.decimals - decimals)
            decimals = own.decimals
            rows = np.minimum(own.units, rows * factor)  # which may have been capped
        else:
            with np.errstate(over="ignore"):
                lowered = np.floor(rescaled(own.floats(), decimals))
            rows = np.minimum(rows, lowered.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE).astype(np.int64))
    row_of = units.row_of if len(rows) > 1 else np.zeros_like(units.row_of)
    if units.forbidden is not None and len(rows) > 1:
        rows = np.where(units.forbidden, rows.max(axis=1, keepdims=True), rows)
    tally = tally_by_processor("peak", Shape.MAXIMUM, np.zeros(units.processors, int), rows, row_of)
    largest = units.magnitude * factor - rows.min(axis=1)[row_of].clip(max=0).sum(dtype=float)
    return _Loads(tally, Fraction(10) ** -decimals, given.exact, largest, traffic_factor=factor)


def _demands(given: Problem) -> _Loads:
    """Several resources each keep their own whole units, and their capacities are put in those."""
    resources = peak_resources(given)
    parts = [_one_demand(given, r) for r in resources]
    rooms = [written_capacities(given, r).floats() for r in resources]
    if len(parts) > 1:
        capacities = [
            float(Fraction(str(c)) / loads.unit) if c < np.inf else c
            for loads, room in zip(parts, rooms, strict=True)
            for c in room.tolist()
        ]
        tally = as_sets([each.tally for each in parts])
        largest = max(each.largest for each in parts)
        is_exact = all(each.is_exact for each in parts)
        return _Loads(tally, Fraction(1), is_exact, largest, capacities=np.array(capacities))
    (loads,) = parts
    (room,) = rooms
    if np.isinf(room).all():
        return loads
    if (room == room[0]).all() and room[0]:
        capacity = Fraction(str(written_capacities(given, resources[0]).numbers()[0]))
        largest = min(loads.largest, 1.01 * float(capacity / loads.unit) + 1)
        return loads._replace(largest=largest, unit=loads.unit / capacity)
    return loads._replace(capacities=room)


def _one_demand(given: Problem, resource: int) -> _Loads:
    demands = demands_of(given, resource)
    capacities = written_capacities(given, resource)
    least, rows = aligned([demands.least, demands.rows])
    if given.solving.known_plan is not None and np.isinf(capacities.floats()).all():
        cap = rescaled(
            _CAP_MARGIN * objective_value(given, given.solving.known_plan), rows.decimals
        )
        if rows.exact:
            cap = min(math.ceil(cap) + 1, MAX_MAGNITUDE)
        elif not cap:
            cap = math.inf
        rows = rows.holding(np.minimum(rows.units, cap))
    is_exact = least.exact and highest_total(least.units, rows.units) < LARGEST_TOTAL
    decimals = least.decimals
    whole = [least.units, rows.units]
    if not is_exact:
        total = highest_total(least.floats(), rows.floats()) or 1
        decimals = math.floor(math.log10(LARGEST_TOTAL) - math.log10(total))
        whole = [rescaled(each.floats(), decimals).astype(np.int64) for each in (least, rows)]
    tally = demand_tally(demands, *whole)._replace(name="peak", shape=Shape.MAXIMUM)
    return _Loads(tally, Fraction(10) ** -decimals, is_exact, highest_total(*whole))


def _peak(units: SearchProblem, loads: _Loads, largest_total: int) -> Peak:
    """Share a score's bits between the height and the total."""
    linked = pairs_with_costs(units) & bool(loads.traffic_factor)
    if loads.is_exact and not linked.any():
        loads = _without_common_factor(loads)
    divisors = np.ones(units.processors)
    unit = loads.unit
    largest = loads.largest
    wanted_steps = 1.0
    if loads.capacities is not None:
        ratios = [Fraction(str(c)) / unit for c in np.unique(loads.capacities) if 0 < c < np.inf]
        divisors = loads.capacities * float(unit.denominator) / float(unit.numerator)
        divisors = divisors.clip(_NO_CAPACITY)
        unit = Fraction(1)
        largest = min(largest / float(min(ratios, default=1)), 1.01) or 1
        # Two shares that differ do so by at least one over the product of their denominators.
        bits = max((each.numerator.bit_length() for each in ratios), default=0)
        wanted_steps = 2.0 ** min(2 * bits + 2, 500)
    wanted = math.ceil(math.log2(largest * wanted_steps + 2)) + 1
    spare = _SCORE_BITS - (2 * largest_total).bit_length()
    bits = min(wanted, max(spare, _FEWEST_BITS), _MOST_BITS)
    steps = wanted_steps * 2.0 ** (bits - wanted)
    span = 2 ** min(_SCORE_BITS - bits, (2 * largest_total).bit_length())
    return Peak(
        tally=loads.tally,
        pairs=units.pairs[linked],
        weights=units.weights[linked] * loads.traffic_factor,
        table_of=units.table_of[linked],
        tables=units.tables if linked.any() else units.tables[:0],
        divisors=divisors,
        steps=steps,
        unit=unit / Fraction(steps),
        is_exact=loads.is_exact and bits == wanted,
        floor=1 - 2**bits,
        top=2**bits - 1,
        span=span,
        total_offset=largest_total,
        total_divisor=2 * largest_total // span + 1,
    )


def _without_common_factor(loads: _Loads) -> _Loads:
    tally = loads.tally
    factor = int(np.gcd.reduce(tally.amounts, axis=None))
    if tally.extras is not None:
        factor = math.gcd(factor, int(np.gcd.reduce(tally.extras, axis=None)))
    if factor <= 1:
        return loads
    extras = None if tally.extras is None else tally.extras // factor
    tally = tally._replace(amounts=tally.amounts // factor, extras=extras)
    return loads._replace(tally=tally, unit=loads.unit * factor, largest=loads.largest / factor)
