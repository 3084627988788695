"""The titles of columns, and two things that a list of edges leaves open: whether its first line
holds titles, and whether its third column holds volumes.

Where a file allows both readings, a warning says which was taken and how to get the other.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from islands.errors import quoted, warn, warn_and_repeat
from islands.formats.text.notation import looks_numeric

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
# Seconds from 1970 to 1990 and to 2040.
_EARLIEST, _LATEST = 6.3e8, 2.2e9


def key_of(title: str) -> str:
    """Return a column's title without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", title.lower())


def holds_titles(place: str, cells: Sequence[str], later_names: Collection[str]) -> bool:
    """Tell whether the first line of an edge list holds titles, given the names on the other
    lines."""
    names = cells[:2]
    if len(names) < 2 or (len(cells) > 2 and looks_numeric(cells[2])):
        return False
    are_known = key_of(names[0]) in FROM and key_of(names[1]) in TO
    recur = any(name in later_names for name in names)
    if len(cells) > 2:
        return are_known or not recur
    if are_known and _SERIAL.fullmatch(key_of(names[0])):
        is_edge = not later_names or any(_SERIAL.fullmatch(key_of(each)) for each in later_names)
    elif are_known:
        is_edge = False
    elif recur or not later_names or re.search("[0-9]", "".join(names)):
        return False
    else:
        is_edge = not all(map(looks_numeric, later_names))
    line = quoted(" ".join(names))
    if is_edge:
        warn(
            f"{place}: {line} was read as an edge; if these are titles, call them source and target"
        )
    elif recur or not are_known:
        warn(f"{place}: {line} was read as titles; if it is an edge, put titles above it")
    return not is_edge


def holds_times(place: str, title: str, values: np.ndarray) -> bool:
    """Tell whether the column in the place of the volumes says when each edge was seen."""
    if key_of(title).removesuffix("s") in VOLUME or not len(values):
        return False
    is_titled_so = bool(_TIME_TITLE.fullmatch(key_of(title)))
    # Any other title, such as bytes, tells more than the size of the numbers does.
    if not is_titled_so and not (key_of(title) in ("", "time", "t") and _are_unix_times(values)):
        return False
    column = f"the column {quoted(title)}" if title else "the third column"
    caveat = f"{column} was taken for times, so each edge counts 1"
    warn_and_repeat(
        f"{place}: {caveat}; if it holds volumes, title the columns source, target and volume",
        caveat,
    )
    return True


def _are_unix_times(values: np.ndarray) -> bool:
    """Tell whether numbers look like Unix times, in seconds down to nanoseconds. Round numbers are
    more likely bytes."""
    for unit in (1, 1e3, 1e6, 1e9):
        if values.min() >= _EARLIEST * unit and values.max() <= _LATEST * unit:
            return bool((values % (1e6 * unit)).any() and (values % 2**20).any())
    return False
