"""Checks of settings and options. An error quotes the value and the limit that it broke."""

import math
from collections.abc import Callable, Iterable, Sequence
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


class Choice(NamedTuple):
    choices: Callable[[], Sequence[str]]  # asked only when a value must be checked

    def checked(self, name: str, value: Any) -> Any:
        check_choice(name, value, self.choices())
        return value


def check_names(given: Iterable[str], known: Sequence[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown {kind} {quoted(name)}{suggestion(name, known)}")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {quoted(value)}{suggestion(value, choices)}")


SECONDS = Range(float, 0.0001, 1_000_000_000)
_JOB_OPTIONS = {
    "wave_limit": Range(int, 1, 10**9),
    "runs": Range(int, 1, 10_000_000),
    "workers": Range(int, 1, 100_000),
    "seed": Range(int, 0, 2**128),
    "offspring": Range(int, 1, NO_LIMIT),
    "seconds": SECONDS,
    "target_gap": Range(float, 0, 1_000_000),
    "move_cost": Range(Real, 0, 1e300),
    "max_moved": Range(float, 0, 1e300),
    "max_moves": Range(int, 0, 10**9),
    "gap": Range(float, 0, 1_000_000),
    "proof_limit": SECONDS,
    "checkpoint": Range(float, 0.01, 1_000_000_000),
    "connect_timeout": Range(float, 1, 1_000_000),
}


def checked(name: str, value: Any) -> Any:
    """Return a numeric option of a job, as a plain Python number."""
    return _JOB_OPTIONS[name].checked(name, value)
