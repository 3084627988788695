"""Choosing the whole units in which the searches count costs and loads."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, warn
from islands.problem.fixed_point import (
    MAX_MAGNITUDE,
    USUAL_DECIMALS,
    Fixed,
    aligned,
    from_floats,
    rescaled,
)

# Where loads cannot be held exactly, they may pass a capacity by this share.
LOAD_TOLERANCE = 1e-9
# An execution cost this many times all smaller costs together stands for "only if need be".
_OUTLIER = 1e5


class CostTerms(NamedTuple):
    """Pair p costs `weights[p] * tables[table_of[p]]`."""

    execution: Fixed
    weights: Fixed
    tables: Fixed


class Rules(NamedTuple):
    """The searches charge each broken rule more than the whole range of legal costs."""

    plain: int
    conflicting: np.ndarray  # the pairs that break as many rules as their weight
    headroom: int  # a further factor to leave room for


def magnitude_of(terms: CostTerms, table_of: np.ndarray) -> float:
    """No sum of some or all of an assignment's costs is larger than this, either way."""
    execution, weights, tables = (part.units for part in terms)
    rows = np.maximum(execution.max(axis=1), -execution.min(axis=1))
    peaks = np.maximum(tables.max(axis=(1, 2)), -tables.min(axis=(1, 2))).astype(np.float64)
    with np.errstate(over="ignore"):
        return float(rows.sum(dtype=np.float64) + (np.abs(weights) * peaks[table_of]).sum())


def exact_costs(
    terms: CostTerms, table_of: np.ndarray, rules: Rules, least_decimals: int | None
) -> CostTerms | None:
    """In units that add up without overflow, if there are any."""
    if not all(part.exact for part in terms):
        return None
    for shorten in (False, True):
        execution, weights, tables = (part.shortest() if shorten else part for part in terms)
        needed = [execution.decimals, weights.decimals + tables.decimals, least_decimals]
        decimals = max(each for each in needed if each is not None)
        with suppress(OverflowError):
            scaled = CostTerms(
                Fixed(execution.at(decimals), decimals),
                Fixed(weights.at(decimals - tables.decimals), decimals - tables.decimals),
                tables,
            )
            if _fits(scaled, table_of, rules):
                return scaled
    return None


def rounded_costs(terms: CostTerms, table_of: np.ndarray, rules: Rules) -> CostTerms:
    """In the finest units that add up without overflow."""
    execution, weights, tables = (Fixed(part.floats()) for part in terms)
    traffic = magnitude_of(CostTerms(Fixed(np.zeros((1, 1))), weights, tables), table_of)
    execution = Fixed(_without_outliers(execution.units, traffic))
    magnitude = magnitude_of(CostTerms(execution, weights, tables), table_of)
    if not math.isfinite(magnitude):
        raise InputError("the costs add up to more than a float can hold; use a larger unit")
    room = math.log10(MAX_MAGNITUDE / (rules.headroom * (1 + 3 * rules.plain)))
    finest = math.floor(room - math.log10(magnitude or 1))
    for decimals in range(finest, finest - 40, -1):
        table_decimals = _table_decimals(terms, decimals)
        if rules.conflicting.any() and terms.weights.exact:
            table_decimals = decimals - terms.weights.decimals
        scaled = CostTerms(
            _rounded(execution, decimals),
            _rounded(weights, decimals - table_decimals),
            _rounded(tables, table_decimals),
        )
        scaled.weights.units[rules.conflicting] = scaled.weights.units[rules.conflicting].clip(1)
        if _fits(scaled, table_of, rules):
            return scaled
    raise InputError("the volumes of pairs with forbidden entries are too large to add up")


def _fits(terms: CostTerms, table_of: np.ndarray, rules: Rules) -> bool:
    count = rules.plain + terms.weights.units[rules.conflicting].sum(dtype=np.float64)
    magnitude = magnitude_of(terms, table_of) * (1 + 1e-9) + 1
    return magnitude * (1 + 3 * count) * rules.headroom < MAX_MAGNITUDE


def _rounded(values: Fixed, decimals: int) -> Fixed:
    with np.errstate(over="ignore"):
        units = np.rint(rescaled(values.units, decimals)).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    return Fixed(units.astype(np.int64), decimals)


def _table_decimals(terms: CostTerms, decimals: int) -> int:
    """Weights and tables get equally many digits, unless one is exact with fewer."""
    weights, tables = terms.weights, terms.tables
    weight_peak, table_peak = (np.abs(p.floats()).max(initial=0) or 1 for p in (weights, tables))
    even = round((decimals + math.log10(weight_peak) - math.log10(table_peak)) / 2)
    if tables.exact and tables.shortest().decimals <= even:
        return tables.shortest().decimals
    return max(even, decimals - weights.shortest().decimals) if weights.exact else even


def _without_outliers(execution: np.ndarray, traffic: float) -> np.ndarray:
    """Lowering a cost keeps every bound valid, and leaves digits for the costs that decide."""
    with np.errstate(over="ignore"):
        floor = traffic + np.abs(execution.min(axis=1)).sum()
    if execution.max() / _OUTLIER <= floor:
        return execution
    values = np.unique(execution[execution > 0])
    smaller_together = floor + len(execution) * np.append(0, values[:-1])
    outlying = (values / _OUTLIER > smaller_together) & (smaller_together > 0)
    if not outlying.any():
        return execution
    return np.minimum(execution, _OUTLIER * smaller_together[outlying.argmax()])


def scaled_resource(demands: Fixed, capacities: Fixed, most: int) -> tuple[Fixed, Fixed, bool]:
    """One resource at one scale, its totals below `most`, and whether that is exact."""
    if not capacities.exact and np.isinf(capacities.units).any():
        ample = 2 * math.ceil(demands.floats().sum())
        capacities = from_floats(np.where(np.isinf(capacities.units), ample, capacities.units))
    both = aligned([demands, capacities])
    fits = all(part.units.sum(dtype=np.float64) < most for part in both)
    if both[0].exact and both[0].decimals <= USUAL_DECIMALS and fits:
        return both[0], both[1], True
    needs, total = demands.floats(), demands.floats().sum()
    if not math.isfinite(total):
        raise InputError("the demands add up to more than a float can hold; use a larger unit")
    room = np.minimum(capacities.floats() * (1 + LOAD_TOLERANCE), 2 * total)
    decimals = math.floor(math.log10(most) - math.log10(max(total, room.sum()) or 1))
    units = np.ceil(rescaled(needs, decimals)), np.floor(rescaled(room, decimals))
    if (units[1][room > 0] < 1 / LOAD_TOLERANCE).any():
        message = "a capacity is so far below the total demand that loads on it were rounded up"
        warn(message)
    return Fixed(units[0].astype(int), decimals), Fixed(units[1].astype(int), decimals), False
