"""The cost functions of a .wcsp file, read and checked all at once.

Each is its arity, its variables, a default cost, a count, and that many tuples of values and a
cost. A negative arity offers the table for sharing, and a negative count takes such a table.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import count

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.text.notation import looks_numeric
from islands.formats.text.number_stream import Numbers
from islands.problem.sizes import check_size

_TUPLE_BYTES = 16  # a cell and a cost


class CostFunctions:
    """Arrays with a row for each function. A missing variable is 0, and has one value."""

    def __init__(self, numbers: Numbers, stated: int, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.width = int(sizes.max())
        stream = numbers.upcoming_integers()
        self._bounds = _bounds(stream, stated)
        starts = self._bounds[:-1]
        self.arity = np.abs(stream[starts])
        has_variable = self.arity[:, None] > [0, 1]
        self.scope = np.where(has_variable, stream[starts[:, None] + [1, 2]], 0)
        self._shape = np.where(has_variable, sizes.take(self.scope, mode="clip"), 1)
        self._default = stream[starts + self.arity + 1]
        self._count = stream[starts + self.arity + 2]
        self._source = _sources(stream[starts] < 0, self._count)
        self._listed = self._count.clip(min=0)
        self._first_tuple = np.cumsum(self._listed) - self._listed
        self._refuse_faults(numbers, self._read_tuples(stream))
        numbers.skip(int(self._bounds[-1]))
        if len(starts) < stated:
            _refuse_unreadable(numbers, f"cost function {len(starts) + 1}", len(sizes))

    def _read_tuples(self, stream: np.ndarray) -> dict[str, np.ndarray]:
        """Sort the tuples by function and cell. Returns the functions that have each fault."""
        owner, position = _members(self._listed)
        arity = self.arity[owner]
        at = (self._bounds[:-1] + self.arity + 3)[owner] + position * (arity + 1)
        first = np.where(arity > 0, stream[at], 0)
        second = np.where(arity > 1, stream.take(at + 1, mode="clip"), 0)
        costs = stream[at + arity]
        height, breadth = self._shape.T
        is_outside = (first < 0) | (first >= height[owner])
        is_outside |= (second < 0) | (second >= breadth[owner])
        cells = np.where(is_outside, 0, first * self.width + second)
        keys = owner * self.width**2 + cells
        order = np.argsort(keys, kind="stable")
        self._tuples = np.column_stack([cells, costs]).take(order, axis=0)
        uses_default = (self._count >= 0) & (self._count < height * breadth)
        negative = np.flatnonzero(uses_default & (self._default < 0))
        return {
            "has a tuple with a value outside its variable's domain": owner[is_outside],
            "gives the same tuple twice": owner[1:][np.diff(keys[order]) == 0],
            "has a negative cost": np.append(owner[costs < 0], negative),
        }

    def _refuse_faults(self, numbers: Numbers, of_tuples: dict[str, np.ndarray]) -> None:
        """Of several faults, the one nearest the top is reported."""
        first, second = self.scope.T
        has_bad_scope = (np.minimum(first, second) < 0) | (
            np.maximum(first, second) >= len(self.sizes)
        )
        has_bad_scope |= (self.arity == 2) & (first == second)
        lacks_table = (self._source < 0) | (self.arity[self._source] != self.arity)
        lacks_table |= (self._shape[self._source] != self._shape).any(axis=1)
        faulty = np.concatenate([np.flatnonzero(has_bad_scope | lacks_table), *of_tuples.values()])
        if not len(faulty):
            return
        n = faulty.min()
        end = self._bounds[n + 1]
        if has_bad_scope[n]:
            end = self._bounds[n] + self.arity[n] + 2
            cause = _wrong_scope(self.scope[n, : self.arity[n]].tolist(), len(self.sizes))
        elif lacks_table[n]:
            cause = f"uses shared table {-self._count[n]}, but none of its size is defined"
        else:
            cause = next(cause for cause, functions in of_tuples.items() if n in functions)
        numbers.skip(int(end))
        raise _fault(numbers, f"cost function {n + 1}", cause)

    def filled(self, chosen: np.ndarray, columns: int) -> np.ndarray:
        """Return the tables of some functions, padded with zeros."""
        sources = self._source[chosen]
        height, breadth = self._shape[sources].T[:, :, None, None]
        is_inside = (np.arange(self.width)[:, None] < height) & (np.arange(columns) < breadth)
        tables = np.where(is_inside, self._default[sources, None, None], 0)
        table, position = _members(self._listed[sources])
        cells, costs = self._tuples.take(self._first_tuple[sources][table] + position, axis=0).T
        tables.reshape(-1)[table * (self.width * columns) + cells // (self.width // columns)] = (
            costs
        )
        return tables

    def tables_of_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct tables of two variables, and which of them each such function has.
        None is filled in before the count of distinct listings has passed the check of size."""
        own = np.flatnonzero((self.arity == 2) & (self._count >= 0))
        tuples = self._tuples.tobytes()
        starts = self._first_tuple[own] * _TUPLE_BYTES
        stops = starts + self._listed[own] * _TUPLE_BYTES
        listings = (tuples[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True))
        fields = (*self._shape[own].T.tolist(), self._default[own].tolist())
        firsts, listing_of = _distinct(zip(*fields, listings, strict=True))
        check_size(len(self.sizes), self.width, len(firsts))
        tables = self.filled(own[firsts], self.width)
        firsts, table_of = _distinct(np.frombuffer(tables, f"V{8 * self.width**2}").tolist())
        owners = np.searchsorted(own, self._source[self.arity == 2])
        return tables[firsts], table_of[listing_of[owners]]


def _bounds(stream: np.ndarray, stated: int) -> np.ndarray:
    """Find where each function starts, and where the last ends that can be read."""
    values = stream.data
    size = len(values)
    start = 0
    bounds = [start]
    for _ in range(stated):
        arity = abs(values[start]) if start < size else 0
        start += arity + 3
        if arity > 2 or start > size:
            break
        if (tuples := values[start - 1]) > 0:
            start += tuples * (arity + 1)
            if start > size:
                break
        bounds.append(start)
    return np.array(bounds)


def _sources(is_offered: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Find the function that lists each function's table, or -1 if no earlier one does."""
    sources = np.arange(len(counts))
    takers = np.flatnonzero(counts < 0)
    offers = np.append(np.flatnonzero(is_offered), len(counts))
    taken = offers.take(-counts[takers] - 1, mode="clip")
    sources[takers] = np.where(taken < takers, taken, -1)
    # A table that was taken may be offered again.
    for taker in np.flatnonzero((sources >= 0) & (counts[sources] < 0)):
        sources[taker] = sources[sources[taker]]
    return sources


def _members(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes, return each member's group and its position in that."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _distinct(keys: Iterable[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct key first stands, and which of them each key is."""
    codes: dict[Hashable, int] = defaultdict(count().__next__)
    which = np.fromiter(map(codes.__getitem__, keys), np.int64)
    return np.unique(which, return_index=True)[1], which


def _wrong_scope(scope: list[int], variables: int) -> str:
    return f"has scope {scope}; it needs distinct variables below {variables}"


def _refuse_unreadable(numbers: Numbers, what: str, variables: int) -> None:
    (arity,) = map(abs, numbers.integers(1, f"the fields of {what}"))
    if arity > 2:
        raise _fault(numbers, what, f"has arity {arity}; only arity 0, 1 and 2 are supported")
    *scope, default = numbers.integers(arity + 1, f"the fields of {what}")
    if len(set(scope)) < len(scope) or not all(0 <= each < variables for each in scope):
        raise _fault(numbers, what, _wrong_scope(scope, variables))
    if default == -1 and numbers.peek() and not looks_numeric(numbers.peek()):
        cause = f"is the keyword function {quoted(numbers.peek())}, which is not supported"
        raise _fault(numbers, what, cause)
    (tuples,) = numbers.integers(1, f"the fields of {what}")
    numbers.integers(max(tuples, 0) * (arity + 1), f"the tuples of {what}")
    raise _fault(numbers, what, "has a number that is not whole")


def _fault(numbers: Numbers, what: str, cause: str) -> InputError:
    return InputError(f"{numbers.place(1)}: {what} {cause}")
