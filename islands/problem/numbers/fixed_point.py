"""Decimal numbers held exactly, as integers and a count of decimal places, where that can be."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError

# Any number of up to this many decimal places is exact; with more, up to this many digits are.
USUAL_DECIMALS = 9
_SHORT_DIGITS = 13
# Three bits short of int64, so that the searches can add and double totals freely.
MAX_MAGNITUDE = 2**60
_BINARY_NOISE = 2 * np.finfo(np.float64).eps
# Reading may move a number by up to this share, to take off the noise of binary arithmetic. So two
# numbers that were read apart, and are this near, may have been written alike.
READING_ERROR = 1e-14
_SAMPLE = 1000
Number = int | float


class Fixed(NamedTuple):
    """The numbers `units / 10**decimals`. If no such integers hold them, `units` are the floats."""

    units: np.ndarray
    decimals: int = 0

    @property
    def exact(self) -> bool:
        return self.units.dtype.kind != "f"

    def floats(self) -> np.ndarray:
        return rescaled(self.units, -self.decimals)

    def at(self, decimals: int) -> np.ndarray:
        """Return the same numbers in units of a finer scale. Raises OverflowError if they do not
        fit."""
        factor = 10 ** (decimals - self.decimals)
        peak = largest(self.units)
        if peak * factor >= MAX_MAGNITUDE:
            raise OverflowError
        return self.units if factor == 1 or not peak else self.units * factor

    def shortest(self) -> "Fixed":
        """Take off the zeros that all units end in."""
        divisor = int(np.gcd.reduce(self.units, axis=None, initial=0))
        zeros = 0
        while divisor and divisor % 10 ** (zeros + 1) == 0:
            zeros += 1
        return Fixed(self.units // 10**zeros, self.decimals - zeros)

    def holding(self, units: np.ndarray) -> "Fixed":
        return Fixed(units, self.decimals)

    def reshape(self, *shape: int) -> "Fixed":
        return self.holding(self.units.reshape(shape))

    def transposed(self) -> "Fixed":
        return self.holding(self.units.T)

    def numbers(self) -> list[Number]:
        return [to_number(each, self.decimals) for each in self.units.ravel().tolist()]


def rescaled(values: Any, exponent: int) -> Any:
    """Return `values * 10**exponent` as floats, rounded once where the power of ten is a float."""
    if abs(exponent) > 300:
        return rescaled(rescaled(values, exponent // 2), exponent - exponent // 2)
    return values * 10.0**exponent if exponent >= 0 else values / 10.0**-exponent


def largest(units: np.ndarray) -> int:
    return max(int(units.max(initial=0)), -int(units.min(initial=0)))


def aligned(parts: Sequence[Fixed]) -> list[Fixed]:
    """Put numbers at one scale or, if none holds them all, convert them to floats."""
    decimals = max(part.decimals for part in parts)
    try:
        if all(part.exact for part in parts):
            return [Fixed(part.at(decimals), decimals) for part in parts]
    except OverflowError:
        pass
    return [Fixed(part.floats()) for part in parts]


def concatenated(parts: Sequence[Fixed]) -> Fixed:
    parts = aligned(parts)
    return parts[0].holding(np.concatenate([part.units for part in parts]))


def plus(first: Fixed, second: Fixed) -> Fixed:
    first, second = aligned([first, second])
    return first.holding(first.units + second.units)


def times(first: Fixed, second: Fixed) -> Fixed:
    exact = first.exact and second.exact
    if exact and np.abs(first.units * 1.0 * second.units).max(initial=0) < MAX_MAGNITUDE:
        return Fixed(first.units * second.units, first.decimals + second.decimals)
    return Fixed(first.floats() * second.floats())


def sums_by(index: np.ndarray, values: Fixed, count: int) -> Fixed:
    """Row n of the result is the sum of the rows whose index is n."""
    if np.abs(values.units).sum(axis=0, dtype=np.float64).max(initial=0) >= MAX_MAGNITUDE:
        values = Fixed(values.floats())
    sums = np.zeros((count, *values.units.shape[1:]), values.units.dtype)
    np.add.at(sums, index, values.units)
    return values.holding(sums)


def is_at_most(value: Any, limit: Any) -> Any:
    """Compare two numbers, or arrays, that were converted apart, allowing for `READING_ERROR`.
    Whole numbers are never moved, so two of them are compared exactly."""
    is_near = value <= limit + READING_ERROR * abs(limit)
    return (value <= limit) | (is_near & ((value % 1 != 0) | (limit % 1 != 0)))


def decimal_places(value: int | Decimal) -> int:
    if isinstance(value, int) or not value or not value.is_finite():
        return 0
    _, digits, exponent = value.as_tuple()
    trailing_zeros = len(digits) - len(bytes(digits).rstrip(b"\0"))
    return max(0, -int(exponent) - trailing_zeros)


def from_decimals(values: Sequence[int | Decimal]) -> Fixed:
    decimals = max(map(decimal_places, values), default=0)
    scale = 10**decimals
    peak = max(max(values, default=0), -min(values, default=0))
    if decimals > USUAL_DECIMALS or peak >= MAX_MAGNITUDE // scale:
        return from_floats(np.array(values, np.float64))
    return Fixed(np.array([int(value * scale) for value in values], dtype=np.int64), decimals)


def from_floats(array: np.ndarray) -> Fixed:
    """A float32 is read as the shortest decimal that rounds to it; a float64 may be off by the
    noise that binary arithmetic leaves."""
    peak = float(max(array.max(initial=0), -array.min(initial=0)))
    if math.isfinite(peak):
        leading = -math.floor(math.log10(peak)) if peak else 0
        for places in (*range(USUAL_DECIMALS + 1), *range(leading, leading + _SHORT_DIGITS)):
            if peak and math.log10(peak) + places >= math.log10(MAX_MAGNITUDE):
                continue
            if _units_at(array.flat[:_SAMPLE], places) is None:
                continue
            units = _units_at(array, places)
            if units is not None:
                return Fixed(units, places)
    return Fixed(array.astype(np.float64, copy=False))


def _units_at(array: np.ndarray, places: int) -> np.ndarray | None:
    units = rescaled(array.astype(np.float64, copy=False), places)
    np.rint(units, out=units)
    with np.errstate(over="ignore"):
        held = rescaled(units, -places)
    unequal = held.astype(array.dtype, copy=False) != array
    given = array[unequal].astype(np.float64)
    if (np.abs(held[unequal] - given) > _BINARY_NOISE * np.abs(given)).any():
        return None
    return units.astype(np.int64)


def without_infinities(values: Fixed) -> tuple[Fixed, np.ndarray | None]:
    """Put zeros in the place of infinities, and return a mask of where they were."""
    if values.exact:
        return values, None
    infinite = np.isinf(values.units)
    if not infinite.any():
        return values, None
    return from_floats(np.where(infinite, 0, values.units)), infinite


def from_array(values: Any, what: str, *, masked: float = np.nan, unlimited: bool = False) -> Fixed:
    """Masked entries become `masked`. With `unlimited`, an entry may be infinity."""
    try:
        array = np.ma.getdata(values) if np.ma.isMA(values) else np.asarray(values)
        if array.dtype.kind not in "biufOU":
            raise TypeError
        if array.dtype.kind in "OU" or (
            array.dtype.kind != "f" and largest(array) >= MAX_MAGNITUDE
        ):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a rectangular array of numbers") from None
    if np.ma.isMA(values) and np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), masked, array)
    if array.dtype.kind != "f":
        return Fixed(array.astype(np.int64))
    wrong = ~np.isfinite(array) & ~(unlimited & (array > 0))
    if wrong.any():
        place = np.argwhere(wrong)[0].tolist()
        message = f"{what}{place} = {array[tuple(place)]} is not a finite number"
        if what == "execution":
            message += "; write inf, or use forbidden, where a task may not run"
        raise InputError(message)
    if array.dtype.itemsize < 8 and np.isinf(array).any():
        array = array.astype(str).astype(np.float64)  # its shortest decimals
    return from_floats(array.reshape(-1)).reshape(*array.shape)


def to_number(units: Number, decimals: int) -> Number:
    if isinstance(units, float):
        return units
    return int(units) * 10**-decimals if decimals <= 0 else int(units) / 10**decimals


def to_text(units: Number, decimals: int) -> str:
    """Return the exact decimal, without trailing zeros."""
    if decimals == 0:
        return str(units).removesuffix(".0")
    value = Decimal(int(units)).scaleb(-decimals).normalize()
    return f"{value:f}" if abs(decimals) <= 20 else f"{value:e}"


def floor_units(value: Number, decimals: int) -> int:
    """Return the most units that do not exceed `value`."""
    return int(Decimal(str(value)).scaleb(decimals).to_integral_value("ROUND_FLOOR"))
