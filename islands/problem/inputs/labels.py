"""Names of tasks, processors and resources: checked, or taken from pandas labels, whose rows and
columns are then brought into their order. pandas is optional."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from numbers import Integral
from typing import Any

from islands.errors import InputError, quoted, suggestion
from islands.problem.model import counting_names


def labels_of(values: Any, axis: int) -> list[Any] | None:
    """Return pandas' labels along an axis, or None for an array or pandas' own numbering."""
    axes = getattr(values, "axes", ())
    if axis >= len(axes) or list(axes[axis]) == list(range(len(axes[axis]))):
        return None
    return list(axes[axis])


class Axis:
    """The tasks, the processors or the resources."""

    def __init__(self, kind: str, names: Sequence[Any] | None, labels: list[Any] | None) -> None:
        """`labels` are those of the first argument that has any; `names` may rename them."""
        self.kind, self.size = kind, 0
        self.names = labels if names is None else list(names)
        renamed = labels and {*map(str, labels)} != {*map(str, self.names or ())}
        self._keys = [str(each) for each in (labels if renamed else self.names) or ()]
        self._position = {key: n for n, key in enumerate(self._keys)}
        self._named = self._position | {str(name): n for n, name in enumerate(self.names or ())}

    def ordered(self, values: Any, axis: int, what: str) -> Any:
        labels = labels_of(values, axis)
        if labels is None and hasattr(values, "axes") and axis < values.ndim:
            numbers = [str(n) for n in range(values.shape[axis])]
            labels = numbers if {*numbers} == {*self._keys} else None
        if labels is None or not self._keys:
            return values
        found = {str(label): n for n, label in enumerate(labels)}
        if len(found) < len(labels):
            raise InputError(f"{what} has a {self.kind} label more than once")
        for label in found:
            if label not in self._position:
                raise InputError(
                    f"{what} has the unknown {self.kind} {quoted(label)}"
                    + suggestion(label, self._keys)
                )
        for key in self._keys:
            if key not in found:
                raise InputError(f"{what} lacks the {self.kind} {quoted(key)}")
        return values.take([found[key] for key in self._keys], axis=axis)

    def index(self, item: Any, what: str) -> int:
        if isinstance(item, bool):
            raise InputError(f"{what}; list {self.kind}s by name or number, and not as a mask")
        if isinstance(item, str) and item in self._named:
            return self._named[item]
        if isinstance(item, Integral) and 0 <= int(item) < self.size:
            return int(item)
        if str(item) in self._named:
            return self._named[str(item)]
        raise InputError(
            f"{what}, but a {self.kind} is a name or a number from 0 to {self.size - 1}"
            + (suggestion(item, self._named) if isinstance(item, str) else "")
        )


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
    return None if names[0] == "1" and names == counting_names(count) else names


def axis_of(kind: str, names: Sequence[str] | None, *candidates: tuple[Any, int]) -> Axis:
    return Axis(kind, names, next(filter(None, (labels_of(*each) for each in candidates)), None))


def check_shape(what: str, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if shape != expected:
        raise InputError(f"{what} has shape {shape}; it must be {expected}")
