"""Whole units for demands and capacities.

Where no scale holds them exactly, demands are rounded up and capacities widened by a tolerance.
That keeps every plan that fits, provided that a capacity has enough digits. One that is tiny beside
the total demand has not, so processors are then sorted into bands by their capacity, and each band
is a resource with a scale of its own.
"""

import math
from collections.abc import Iterator

import numpy as np

from islands.errors import InputError
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    READING_ERROR,
    USUAL_DECIMALS,
    Fixed,
    aligned,
    from_floats,
    rescaled,
    without_infinities,
)

# Where loads cannot be held exactly, they may pass a capacity by this share.
LOAD_TOLERANCE = 1e-9
# A band's capacities are within this factor. Wider bands are fewer, and have fewer digits.
_BAND_RATIO = 1000
# Of one tally, so that the excess over many still adds up within a score.
LARGEST_TOTAL = 2**55


def scaled_resource(demands: Fixed, capacities: Fixed, most: int) -> tuple[Fixed, Fixed, bool]:
    """Put one resource at a scale with totals below `most`, and tell whether that is exact."""
    if not capacities.exact and np.isinf(capacities.units).any():
        ample = 2 * math.ceil(demands.floats().sum())
        capacities = from_floats(np.where(np.isinf(capacities.units), ample, capacities.units))
    needed, offered = aligned([demands, capacities])
    fits = all(part.units.sum(dtype=np.float64) < most for part in (needed, offered))
    # Demands and capacities were converted apart, which may have changed a 15th digit.
    highest = min(needed.units.sum(dtype=np.float64), offered.units.max())
    is_faithful = needed.decimals == 0 or highest * READING_ERROR < 1
    if needed.exact and needed.decimals <= USUAL_DECIMALS and fits and is_faithful:
        return needed, offered, True
    needs = demands.floats()
    total = needs.sum()
    if not math.isfinite(total):
        raise InputError("the demands add up to more than a float can hold; use a larger unit")
    room = np.minimum(capacities.floats() * (1 + LOAD_TOLERANCE), 2 * total)
    decimals = _finest_scale(needs, room, most)
    demand_units = np.ceil(rescaled(needs, decimals)).astype(int)
    capacity_units = np.floor(rescaled(room, decimals)).astype(int)
    return Fixed(demand_units, decimals), Fixed(capacity_units, decimals), False


def comparable(*parts: Fixed) -> list[Fixed]:
    """Put amounts that were converted apart at one scale or, if that may have changed a digit that
    it shows, turn them into floats."""
    found = aligned(parts)
    decimals = found[0].decimals
    highest = max(part.units.max(initial=0) for part in found)
    is_faithful = decimals <= 0 or (decimals <= USUAL_DECIMALS and highest * READING_ERROR < 1)
    return found if is_faithful else [Fixed(part.floats()) for part in parts]


def passes(totals: Fixed, limits: Fixed) -> np.ndarray:
    """Mask the totals that are over their limits, which may be infinite."""
    limits, is_unlimited = without_infinities(limits)
    totals, limits = comparable(totals, limits)
    over = totals.units > (limits.units if limits.exact else limits.units * (1 + LOAD_TOLERANCE))
    return np.asarray(over if is_unlimited is None else over & ~is_unlimited)


def whole_limits(
    amounts: Fixed, rows: Fixed, limits: Fixed
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Put a tally's amounts, its rows of amounts by processor and its limits in whole units. If
    none holds them exactly, yield them once for each band of limits, with the amounts rounded
    down."""
    limits, is_unlimited = without_infinities(limits)
    if is_unlimited is None:
        is_unlimited = np.zeros(len(limits.units), bool)
    amounts, rows, limits = comparable(amounts, rows, limits)
    total = highest_total(amounts.units, rows.units) if limits.exact else math.inf
    if total < LARGEST_TOTAL:
        most = 2 * math.ceil(total)
        yield amounts.units, rows.units, np.where(is_unlimited, most, limits.units.clip(max=most))
        return
    room = np.where(is_unlimited, 0, limits.floats())
    for band in _bands_of(room):
        largest = room[band].max()
        band = band & ~is_unlimited
        needs = [_capped(each.floats(), largest) for each in (amounts, rows)]
        ample = 2 * highest_total(*needs)
        own = np.where(band, room * (1 + LOAD_TOLERANCE / 2), ample).clip(max=ample)
        decimals = math.floor(math.log10(LARGEST_TOTAL) - math.log10(ample or 1))
        first, second, third = (rescaled(each, decimals).astype(np.int64) for each in (*needs, own))
        yield first, second, third


def _capped(amounts: np.ndarray, limit: float) -> np.ndarray:
    """Lower the amounts that are far over a limit, which saves digits and leaves them over it."""
    return np.minimum(amounts, 2 * limit) if limit else (amounts > 0).astype(float)


def highest_total(amounts: np.ndarray, rows: np.ndarray) -> float:
    return float(amounts.sum(dtype=float) + rows.max(axis=1, initial=0).sum(dtype=float))


def coarse_resources(problem: Problem) -> list[int]:
    """List the resources whose whole units would exclude plans that fit."""
    amounts = map(problem.given_amounts, range(problem.resources))
    return [
        r
        for r, (demands, capacities) in enumerate(amounts)
        if not demands.exact
        and not _has_enough_digits(demands.units, capacities.units, problem.load_decimals[r])
    ]


def banded_loads(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    coarse = coarse_resources(problem)
    bands = []
    for r in coarse:
        demands, capacities = (each.units for each in problem.given_amounts(r))
        capacities = np.minimum(capacities, 2 * demands.sum())
        bands += [(demands, capacities, band) for band in _bands_of(capacities)]
    most = MAX_MAGNITUDE // (problem.resources * len(bands))
    needs, room = zip(*(_scaled_band(*each, most) for each in bands), strict=True)
    return (
        np.column_stack([np.delete(problem.demands, coarse, axis=1), *needs]),
        np.column_stack([np.delete(problem.capacities, coarse, axis=1), *room]),
    )


def _has_enough_digits(demands: np.ndarray, capacities: np.ndarray, decimals: int) -> bool:
    """Tell whether the tolerance makes up for rounding up every task that a processor can hold."""
    candidates = np.searchsorted(np.sort(demands[demands > 0]), capacities, "right")
    with np.errstate(over="ignore"):
        spare_units = rescaled(capacities * LOAD_TOLERANCE, decimals)
    return bool((spare_units >= 2 * candidates).all())


def _bands_of(capacities: np.ndarray) -> Iterator[np.ndarray]:
    left = np.ones(len(capacities), bool)
    while left.any():
        band = left & (capacities >= capacities[left].max() / _BAND_RATIO)
        left &= ~band
        yield band


def _scaled_band(
    demands: np.ndarray, capacities: np.ndarray, band: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Make a resource that limits the band's processors alone. Demands are rounded down here, so
    that no plan is lost however many tasks there are."""
    needs = _capped(demands, capacities[band].max())
    room = np.where(band, capacities * (1 + LOAD_TOLERANCE / 2), 2 * needs.sum())
    decimals = _finest_scale(needs, room, most)
    return rescaled(needs, decimals).astype(np.int64), rescaled(room, decimals).astype(np.int64)


def _finest_scale(demands: np.ndarray, capacities: np.ndarray, most: int) -> int:
    return math.floor(math.log10(most) - math.log10(max(demands.sum(), capacities.sum()) or 1))
