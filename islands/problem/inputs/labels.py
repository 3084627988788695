"""Names of tasks, processors and resources: checked, or taken from pandas labels, whose rows and
columns are then brought into their order. pandas is optional."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from islands.errors import InputError, quoted, suggestion
from islands.problem.doubts import doubt


def labels_of(values: Any, axis: int) -> list[Any] | None:
    """Return pandas' labels along an axis, or None for an array or pandas' own numbering."""
    axes = getattr(values, "axes", ())
    if axis >= len(axes) or list(axes[axis]) == list(range(len(axes[axis]))):
        return None
    return list(axes[axis])


def how_to_ignore(title: Any) -> str:
    return f"give ignore=[{quoted(str(title))}] to leave it out"


class Axis:
    """The tasks, the processors or the resources."""

    def __init__(self, kind: str, names: Sequence[Any] | None, labels: list[Any] | None) -> None:
        """`labels` are those of the first argument that has any; `names` may rename them."""
        self.kind = kind
        self.size = 0
        self.names = labels if names is None else list(names)
        renamed = labels and {*map(str, labels)} != {*map(str, self.names or ())}
        keys = labels if renamed else self.names
        self._keys = [str(each) for each in keys or ()]
        self._position = {key: n for n, key in enumerate(self._keys)}
        self._named = self._position | {str(name): n for n, name in enumerate(self.names or ())}
        self._is_order_given = names is not None
        self._reordered: list[str] = []
        self._unlabelled: list[tuple[str, Any, int]] = []
        moved = [key for key, n in self._position.items() if self._named[key] != n]
        if renamed and moved:
            doubt(
                f"{kind}_names has the label {quoted(moved[0])} in another place, but not all the "
                "labels; list them all to reorder them, or rename them in the frames"
            )

    def ordered(self, values: Any, axis: int, what: str) -> Any:
        """Put an argument in this axis's order, or note for `check_order` that it has no labels."""
        labels = labels_of(values, axis)
        if labels is None and hasattr(values, "axes") and axis < values.ndim:
            numbers = [str(n) for n in range(values.shape[axis])]
            labels = numbers if {*numbers} == {*self._keys} else None
        if labels is None or not self._keys:
            self._unlabelled.append((what, values, axis))
            return values
        found = {str(label): n for n, label in enumerate(labels)}
        if len(found) < len(labels):
            raise InputError(f"{what} has a {self.kind} label more than once")
        for label in found:
            if label not in self._position:
                advice = f"; add it to the other arguments, or {how_to_ignore(label)}"
                doubt(
                    f"{what} has the unknown {self.kind} {quoted(label)}"
                    + (advice if axis == 1 else suggestion(label, self._keys))
                )
        if missing := [key for key in self._keys if key not in found]:
            lacks = f"{what} lacks the {self.kind} {quoted(missing[0])}"
            if self.kind == "resource":
                raise InputError(f"{lacks}; add that column, or {how_to_ignore(missing[0])}")
            raise InputError(lacks)
        order = [found[key] for key in self._keys]
        if order != sorted(order):
            self._reordered.append(what)
        return values.take(order, axis=axis)

    def check_order(self) -> None:
        """Refuse an argument without labels that could follow either of two labelled ones."""
        if self._is_order_given or not self._reordered:
            return
        for what, values, axis in self._unlabelled:
            if _depends_on_order(values, axis):
                doubt(
                    f"{what} has no {self.kind} labels, and {self._reordered[0]} has them in "
                    f"another order than other arguments; label it, or give {self.kind}_names "
                    "in its order"
                )

    def index(self, item: Any, what: str) -> int:
        """A label wins over an index, and where the two could be confused, only labels count."""
        if isinstance(item, bool):
            raise InputError(f"{what}; list {self.kind}s by name or number, and not as a mask")
        if str(item) in self._named:
            return self._named[str(item)]
        if self._has_labels_like_indexes:
            raise InputError(
                f"{what}, but no {self.kind} has that label, and here a number is a label"
                + suggestion(item, self._named)
            )
        if isinstance(item, Integral) and 0 <= int(item) < self.size:
            return int(item)
        raise InputError(
            f"{what}, but a {self.kind} is a name or a number from 0 to {self.size - 1}"
            + (suggestion(item, self._named) if isinstance(item, str) else "")
        )

    @cached_property
    def _has_labels_like_indexes(self) -> bool:
        return bool(self._named) and any(self._named.get(str(n), n) != n for n in range(self.size))


def _depends_on_order(values: Any, axis: int) -> bool:
    if hasattr(values, "tocoo") or np.ma.is_masked(values):
        return True
    cells = np.asarray(values)
    return axis < cells.ndim and bool((cells != cells.take([0], axis)).any())


def pairs_in(given: Any, what: str) -> list[tuple[Any, Any]]:
    try:
        if isinstance(given, Mapping) or (hasattr(given, "items") and given.ndim == 1):
            return list(given.items())
        rows = list(getattr(given, "values", given))
        # These would come apart too: into letters, into keys, or in any order.
        if any(isinstance(row, str | Mapping | Set) for row in rows):
            raise TypeError
        return [(first, second) for first, second in rows]
    except (TypeError, ValueError):
        raise InputError(f"{what} must map tasks to processors, or list such pairs") from None


def quoted_label(names: Sequence[str] | None, index: int) -> str:
    return quoted(names[index]) if names else str(index + 1)


def checked_names(names: Sequence[str] | None, count: int, kind: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = tuple(map(str, names))
    if len(names) != count:
        raise InputError(f"there are {len(names)} {kind} names for {count} {kind}s")
    if not all(map(str.strip, names)):
        raise InputError(f"a {kind} name is empty")
    if len(set(names)) < count:
        name, uses = Counter(names).most_common(1)[0]
        raise InputError(f"the {kind} name {quoted(name)} is used {uses} times")
    return names


def axis_of(kind: str, names: Sequence[str] | None, *candidates: tuple[Any, int]) -> Axis:
    """Take the labels of the first candidate, an argument and one of its axes, that has any."""
    labels = (labels_of(values, axis) for values, axis in candidates)
    return Axis(kind, names, next(filter(None, labels), None))


def check_shape(what: str, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if shape != expected:
        raise InputError(f"{what} has shape {shape}; it must be {expected}")
