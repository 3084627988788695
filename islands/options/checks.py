"""Checks of settings and options. An error quotes the value and the limit that it broke."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol

from islands.errors import InputError, quoted, suggestion

NO_LIMIT = 10**15


class Checker(Protocol):
    def checked(self, name: str, value: Any) -> Any: ...


class Range(NamedTuple):
    kind: type
    low: float
    high: float

    def checked(self, name: str, value: Any) -> Any:
        """Return the value as a plain Python number."""
        if isinstance(value, bool) or not isinstance(value, Integral if self.kind is int else Real):
            wanted = "a whole number" if self.kind is int else "a number"
            raise InputError(f"{name} is {quoted(value)}; it must be {wanted}")
        number = int(value) if isinstance(value, Integral) else float(value)
        if isinstance(number, float) and math.isnan(number):
            raise InputError(f"{name} is nan; it must be a number")
        if not self.low <= number <= self.high:
            broken = f"at most {self.high:,}" if number > self.high else f"at least {self.low:,}"
            raise InputError(f"{name} is {number}; it must be {broken}")
        return float(number) if self.kind is float else number


def check_names(given: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown {kind} {quoted(name)}{suggestion(name, known)}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {quoted(value)}{suggestion(value, choices)}")


SECONDS = Range(float, 0.0001, 1_000_000_000)
