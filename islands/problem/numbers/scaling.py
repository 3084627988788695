"""Choosing the whole units in which the searches count costs."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from islands.errors import InputError
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    Fixed,
    rescaled,
)
from islands.problem.rows import picked

# Costs that would add up to more than a float holds are lowered to this, whose square it does hold.
_LARGEST_FACTOR = 1e140
_TOO_LARGE = "the costs add up to more than a float can hold; use a larger unit"


class CostTerms(NamedTuple):
    """Pair p costs `weights[p] * tables[table_of[p]]`."""

    execution: Fixed
    weights: Fixed
    tables: Fixed
    charges: Fixed


class Uses(NamedTuple):
    """Each task's row of execution costs, and each pair's table."""

    row_of: np.ndarray
    table_of: np.ndarray


class Margin(NamedTuple):
    """The searches charge each broken rule more than the whole range of legal costs, and their
    totals need room for that."""

    barriers: int
    conflicting: np.ndarray  # the pairs that pay as many barriers as their weight
    last_digits: int  # a further factor, for breaking ties

    def factor(self, weights: np.ndarray) -> float:
        """Return how many times the range of legal costs a total can be."""
        count = self.barriers + weights[self.conflicting].sum(dtype=np.float64)
        return float((1 + 3 * count) * self.last_digits)


def magnitude_of(terms: CostTerms, uses: Uses) -> float:
    """No sum of some or all of an assignment's costs is larger than this, either way."""
    execution, weights, tables, charges = (part.units for part in terms)
    rows = np.maximum(execution.max(axis=1), -execution.min(axis=1))
    peaks = np.maximum(tables.max(axis=(1, 2)), -tables.min(axis=(1, 2))).astype(np.float64)
    with np.errstate(over="ignore"):
        own = picked(rows, uses.row_of).sum(dtype=np.float64) + charges.sum(dtype=np.float64)
        return float(own + (np.abs(weights) * peaks[uses.table_of]).sum())


def exact_costs(
    terms: CostTerms, uses: Uses, margin: Margin, least_decimals: int | None
) -> CostTerms | None:
    """Scale the costs exactly, to units that add up without overflow, if there are any."""
    if not all(part.exact for part in terms):
        return None
    for shorten in (False, True):
        execution, weights, tables, charges = (p.shortest() if shorten else p for p in terms)
        needed = [execution.decimals, weights.decimals + tables.decimals, least_decimals]
        if charges.units.size:
            needed.append(charges.decimals)
        decimals = max(each for each in needed if each is not None)
        with suppress(OverflowError):
            scaled = CostTerms(
                Fixed(execution.at(decimals), decimals),
                Fixed(weights.at(decimals - tables.decimals), decimals - tables.decimals),
                tables,
                Fixed(charges.at(decimals) if charges.units.size else charges.units, decimals),
            )
            if _fits(scaled, uses, margin):
                return scaled
    return None


def rounded_costs(terms: CostTerms, uses: Uses, margin: Margin) -> CostTerms | None:
    """Round the costs to the finest units that add up without overflow. There may be none if a pair
    with forbidden entries also has costs."""
    floats = CostTerms(*(Fixed(p.floats()) for p in terms))
    if not math.isfinite(magnitude_of(floats, uses)):
        with np.errstate(over="ignore"):
            if np.isinf(picked(floats.execution.units.min(axis=1), uses.row_of).sum()):
                raise InputError(_TOO_LARGE)
        floats = CostTerms(*(Fixed(part.units.clip(max=_LARGEST_FACTOR)) for part in floats))
        terms = floats
    magnitude = magnitude_of(floats, uses)
    if not math.isfinite(magnitude):
        raise InputError(_TOO_LARGE)
    room = math.log10(MAX_MAGNITUDE / (margin.last_digits * (1 + 3 * margin.barriers)))
    finest = math.floor(room - math.log10(magnitude or 1))
    only_forbids = ~np.asarray(terms.tables.units.any(axis=(1, 2)))[uses.table_of]
    keeps_volumes = (margin.conflicting & ~only_forbids).any() and terms.weights.exact
    for decimals in range(finest, finest - 40, -1):
        table_decimals = _table_decimals(terms, decimals)
        if keeps_volumes:
            table_decimals = decimals - terms.weights.decimals
        scaled = CostTerms(
            _rounded(floats.execution, decimals),
            _rounded(floats.weights, decimals - table_decimals),
            _rounded(floats.tables, table_decimals),
            _rounded(floats.charges, decimals),
        )
        scaled.weights.units[margin.conflicting] = scaled.weights.units[margin.conflicting].clip(1)
        scaled.weights.units[margin.conflicting & only_forbids] = 1
        if _fits(scaled, uses, margin):
            return scaled
    return None


def _fits(terms: CostTerms, uses: Uses, margin: Margin) -> bool:
    magnitude = magnitude_of(terms, uses) * (1 + 1e-9) + 1
    return magnitude * margin.factor(terms.weights.units) < MAX_MAGNITUDE


def _rounded(values: Fixed, decimals: int) -> Fixed:
    with np.errstate(over="ignore"):
        units = np.rint(rescaled(values.units, decimals)).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    return Fixed(units.astype(np.int64), decimals)


def _table_decimals(terms: CostTerms, decimals: int) -> int:
    """Weights and tables get equally many digits, unless one is exact with fewer."""
    weights = terms.weights
    tables = terms.tables
    weight_peak, table_peak = (np.abs(p.floats()).max(initial=0) or 1 for p in (weights, tables))
    even = round((decimals + math.log10(weight_peak) - math.log10(table_peak)) / 2)
    if tables.exact and tables.shortest().decimals <= even:
        return tables.shortest().decimals
    return max(even, decimals - weights.shortest().decimals) if weights.exact else even
