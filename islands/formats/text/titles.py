"""The titles of columns, and two things that a list of edges leaves open: whether its first line
holds titles, and whether its third column holds volumes.

A file that allows both readings is refused, with what to type for each.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from islands.errors import quoted
from islands.formats.text.notation import looks_numeric
from islands.problem.doubts import doubt, is_ignored

FROM = (
    "from", "source", "src", "caller", "task", "task1", "taska", "fromto", "node1", "id1",
    "fromnodeid",
)  # fmt: skip
TO = (
    "to", "target", "dst", "destination", "callee", "task", "task2", "taskb", "node2", "id2",
    "tonodeid",
)  # fmt: skip
VOLUME = ("volume", "traffic", "weight", "flow", "cost")

# Titles that could as well be the first of a series of names.
_SERIAL = re.compile(r"(task|node|id)[0-9]+|task[a-z]")
_TIME_TITLE = re.compile(r".*(timestamp|datetime)s?|(date|epoch|year|ts|unixtime|created(at)?)s?")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]")
# Seconds from 1970 to 1990 and to 2040.
_EARLIEST = 6.3e8
_LATEST = 2.2e9


def key_of(title: str) -> str:
    """Return a column's title without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", title.lower())


def starts_as_number(text: str) -> bool:
    return looks_numeric(text) or bool(_STARTS_AS_NUMBER.match(text))


def is_title_of_times(title: str) -> bool:
    return bool(_TIME_TITLE.fullmatch(key_of(title)))


def holds_titles(place: str, cells: Sequence[str], later_names: Collection[str]) -> bool:
    """Tell whether the first line of an edge list holds titles, given the names on the other
    lines."""
    names = cells[:2]
    if len(names) < 2 or all(map(looks_numeric, names)):
        return False
    are_known = key_of(names[0]) in FROM and key_of(names[1]) in TO
    recurring = sum(name in later_names for name in names)
    if len(cells) > 2:
        return not starts_as_number(cells[2]) and (are_known or not recurring)
    verdict = _are_two_titles(names, later_names, are_known, recurring)
    if verdict is not None:
        return verdict
    plain = "from and to" if "source" in (*names, *later_names) else "source and target"
    doubt(
        f"{place}: {quoted(' '.join(names))} could be titles or an edge; if titles, call them "
        f"{plain}; if an edge, put those titles above it; if a heading, begin it with #"
    )
    return False


def _are_two_titles(
    names: Sequence[str], later_names: Collection[str], are_known: bool, recurring: int
) -> bool | None:
    """Judge a first line of two cells, of which `recurring` are names below. None is unclear."""
    if are_known and _SERIAL.fullmatch(key_of(names[0])):
        if recurring == 1 or not later_names:
            return False
        return None if any(_SERIAL.fullmatch(key_of(each)) for each in later_names) else True
    if are_known:
        return True if recurring < 2 else None
    if recurring or not later_names or re.search("[0-9]", "".join(names)):
        return False
    return True if all(map(looks_numeric, later_names)) else None


def holds_times(place: str, title: str, values: np.ndarray) -> bool:
    """Tell whether the column in the place of the volumes says when each edge was seen, or is to
    be ignored. Each edge then counts 1."""
    if not len(values):
        return False
    if is_title_of_times(title) or ignores_volumes():
        return True
    # Any other title, such as bytes, tells more than the size of the numbers does.
    if key_of(title) in ("", "time", "t") and _are_unix_times(values):
        column = f"the column {quoted(title)}" if title else "the third column"
        doubt(
            f"{place}: {column} could hold times or volumes; if times, give --ignore volume, and "
            "each edge counts 1; if volumes, title the columns source, target and volume"
        )
    return False


def ignores_volumes() -> bool:
    return is_ignored("volume", "the volume of each edge")


def _are_unix_times(values: np.ndarray) -> bool:
    """Tell whether numbers look like Unix times, in seconds down to nanoseconds. Round numbers are
    more likely bytes."""
    for unit in (1, 1e3, 1e6, 1e9):
        if values.min() >= _EARLIEST * unit and values.max() <= _LATEST * unit:
            return bool((values % (1e6 * unit)).any() and (values % 2**20).any())
    return False
