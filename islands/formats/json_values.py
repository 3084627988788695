"""The long lists of a JSON document, read as whole columns. Every error names its item."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import chain, count
from typing import Any, NamedTuple, TypeVar

import numpy as np

from islands.errors import InputError
from islands.formats.text.files import blaming
from islands.formats.text.numerals import FAITHFUL_DIGITS, in_units, most_places
from islands.problem.numbers.fixed_point import (
    MAX_MAGNITUDE,
    USUAL_DECIMALS,
    Fixed,
    decimal_places,
    from_floats,
)

NUMBER_TYPES = frozenset({int, float, Decimal})
Value = TypeVar("Value")


def float_or_decimal(text: str) -> float | Decimal:
    """Parse a number with a point or an exponent, as a float wherever that loses nothing."""
    if len(text) > FAITHFUL_DIGITS or "e" in text or "E" in text:
        return Decimal(text)
    return float(text)


class Column(NamedTuple):
    items: list[Any]
    place: Callable[[int], str]  # what a message calls the item of this index

    def every(self, step: int, start: int) -> "Column":
        return Column(self.items[start::step], lambda n: self.place(start + n * step))

    def coded(self, read: Callable[[Any], Value]) -> tuple[list[Value], np.ndarray]:
        """Read each distinct item once. Returns the values, and which of them each item has."""
        if set(map(type, self.items)) <= {str, *NUMBER_TYPES}:
            codes: dict[Any, int] = defaultdict(count().__next__)
            which = np.fromiter(map(codes.__getitem__, self.items), np.int64, len(self.items))
            with contextlib.suppress(InputError):
                return list(map(read, codes)), which
        values = []
        for index, item in enumerate(self.items):
            with blaming(self.place(index)):
                values.append(read(item))
        return values, np.arange(len(values))

    def numbers(self, parse: Callable[[Any], int | Decimal]) -> Fixed:
        """Do what `from_decimals` does to the parsed items, but parse only those that need it."""
        floats, is_long = _rough_numbers(self.items)
        is_parsed = ~(np.abs(floats) < 10**FAITHFUL_DIGITS)
        is_parsed[is_long] |= _may_be_noisy(floats[is_long])
        parsed = np.flatnonzero(is_parsed)
        values, which = self._at(parsed).coded(parse)
        floats[parsed] = np.array(values, np.float64)[which]
        long = np.flatnonzero(is_long & ~is_parsed)
        long_values = self._at(long).items
        short = floats[~is_parsed & ~is_long]
        places = most_places(short)
        for value in chain(values, long_values):
            places = max(places, decimal_places(value))
            if places > USUAL_DECIMALS:
                break
        scale = 10**places
        peak = np.abs(short).max(initial=0).item()
        if places > USUAL_DECIMALS or any(
            abs(value) >= MAX_MAGNITUDE // scale for value in chain([peak], values, long_values)
        ):
            return from_floats(floats)
        units = in_units(floats, places)
        units[parsed] = np.array([int(value * scale) for value in values], np.int64)[which]
        units[long] = [int(value * scale) for value in long_values]
        return Fixed(units, places)

    def _at(self, indexes: np.ndarray) -> "Column":
        items = [self.items[n] for n in indexes.tolist()]
        return Column(items, lambda n: self.place(indexes[n]))


def flattened(nested: Any, key: str, shape: Sequence[int]) -> Column:
    """List the items of lists within lists, which must have this shape."""

    def place(index: int, depth: int = len(shape)) -> str:
        return key + "".join(f"[{n}]" for n in np.unravel_index(index, shape[:depth]))

    items = [nested]
    for depth, size in enumerate(shape):
        if (wrong := first_misfit(items, size)) is not None:
            raise InputError(f"{place(wrong, depth)} must be a list of {size}")
        items = list(chain.from_iterable(items))
    return Column(items, place)


def first_misfit(items: list[Any], size: int) -> int | None:
    """Find the first item that is not a list of this size."""
    if set(map(type, items)) <= {list} and set(map(len, items)) <= {size}:
        return None
    return next(n for n, item in enumerate(items) if type(item) is not list or len(item) != size)


def _rough_numbers(items: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest floats, with NaN for what is no number, and a mask of the decimals."""
    types = set(map(type, items))
    is_long = np.zeros(len(items), bool)
    if Decimal in types:
        is_long[:] = [type(item) is Decimal for item in items]
    if not types <= NUMBER_TYPES:
        items = [item if type(item) in NUMBER_TYPES else math.nan for item in items]
    try:
        return np.fromiter(items, np.float64, len(items)), is_long
    except OverflowError:
        return np.full(len(items), np.nan), is_long


def _may_be_noisy(floats: np.ndarray) -> np.ndarray:
    """Mask the numbers that `without_noise` might change: those very near one of twelve digits."""
    with np.errstate(all="ignore"):
        digits = floats * 10 ** (11 - np.floor(np.log10(np.abs(floats))))
        return ~(np.abs(digits - np.rint(digits)) > 0.002)
