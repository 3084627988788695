"""Read, or refuse: what a reader does where an input has two readings.

It calls `doubt` and goes on, so that one error can name every such place. What the user has told
it to ignore, it leaves out, and the answer lists that among its caveats.
"""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from islands.errors import InputError, quoted, warn

_MOST_DOUBTS_SHOWN = 20


@dataclass
class _Reading:
    doubts: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)


_reading: ContextVar[_Reading] = ContextVar("reading")
# For each name to ignore, whether anything of that name has been met.
_ignored: ContextVar[dict[str, bool]] = ContextVar("ignored")


@contextlib.contextmanager
def refusing_doubts() -> Iterator[list[str]]:
    """Read one input, and raise one error for all its doubts. Yields the list of its caveats.

    A reading within another raises its own doubts, and passes its caveats on if it succeeds.
    """
    reading = _Reading()
    token = _reading.set(reading)
    try:
        yield reading.caveats
    except InputError as error:
        if not reading.doubts:
            raise
        # The error may follow from a doubt, so it comes after them.
        reading.doubts.append(str(error))
    finally:
        _reading.reset(token)
    if reading.doubts:
        raise InputError(_listed(reading.doubts))
    for caveat in reading.caveats:
        _add_caveat(caveat)


def doubt(message: str) -> None:
    """Refuse the input once it has been read. Say the place, and what to type for each reading."""
    reading = _reading.get(None)
    if reading is None:
        raise InputError(message)
    reading.doubts.append(message)


@contextlib.contextmanager
def ignoring(names: str | Iterable[str] | None) -> Iterator[None]:
    """Have readers leave out the tables and columns of these names."""
    is_met = dict.fromkeys(checked_ignore(names), False)
    token = _ignored.set(is_met)
    try:
        yield
    finally:
        _ignored.reset(token)
    for name in is_met:
        if not is_met[name]:
            warn(f"ignoring {quoted(name)} has no effect: no table or column has that name")


def checked_ignore(names: object) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    listed: list[Any] = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"ignore is {quoted(names)}; it must list the names of tables or columns")
    return listed


def is_ignored(name: str, what: str) -> bool:
    """Tell whether the user has named this, and if so note that `what` was ignored."""
    is_met = _ignored.get({})
    matches = [given for given in is_met if _folded(given) == _folded(name)]
    for given in matches:
        is_met[given] = True
        _add_caveat(f"{what} was ignored")
    return bool(matches)


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _add_caveat(caveat: str) -> None:
    reading = _reading.get(None)
    if reading is not None and caveat not in reading.caveats:
        reading.caveats.append(caveat)


def _listed(doubts: list[str]) -> str:
    distinct = list(dict.fromkeys(doubts))
    lines = distinct[:_MOST_DOUBTS_SHOWN]
    if len(distinct) > len(lines):
        lines.append(f"and {len(distinct) - len(lines):,} more")
    return "\n".join(lines)
