"""Whole arrays of numbers: from the floats of short numerals to whole units, and back to text."""

from collections.abc import Callable

import numpy as np

from islands.problem.numbers.fixed_point import USUAL_DECIMALS, Fixed, to_text

# No two numbers of this number of digits have the same float.
FAITHFUL_DIGITS = 15


class Numeral(str):
    """The text of a number, which a sheet must not take for a name."""

    __slots__ = ()


def texts_of(numbers: Fixed, written: Callable[[str], str]) -> np.ndarray:
    """Return an array of the exact decimals, each distinct one passed through `written`."""
    units = numbers.units
    bits, which = np.unique(units.ravel().view(f"i{units.itemsize}"), return_inverse=True)
    texts = (written(to_text(each, numbers.decimals)) for each in bits.view(units.dtype).tolist())
    return np.fromiter(texts, object)[which].reshape(units.shape)


def most_places(floats: np.ndarray, least: int = 0) -> int:
    """Count the decimal places of short numbers, up to one more than whole units can have."""
    longer = floats[np.rint(floats * 10**least) / 10**least != floats]
    return int(_own_places(longer).max(initial=least))


def in_units(floats: np.ndarray, places: int) -> np.ndarray:
    """Convert short numbers exactly."""
    units = np.rint(floats * 10**places).astype(np.int64)
    large = np.flatnonzero(np.abs(units) >= 10**FAITHFUL_DIGITS)
    own = _own_places(floats[large]).clip(max=places)
    units[large] = np.rint(floats[large] * 10**own).astype(np.int64) * 10 ** (places - own)
    return units


def _own_places(floats: np.ndarray) -> np.ndarray:
    places = np.zeros(len(floats), np.int64)
    left = np.flatnonzero(np.abs(floats - np.rint(floats)) > 0)
    for count in range(1, USUAL_DECIMALS + 2):
        if not len(left):
            break
        places[left] = count
        left = left[np.rint(floats[left] * 10**count) / 10**count != floats[left]]
    return places
