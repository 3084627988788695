"""Finding a task or a processor by the name that a person typed."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from itertools import repeat

from islands.errors import InputError, quoted, suggestion
from islands.problem.doubts import doubt


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def all_folded(names: Sequence[str]) -> list[str]:
    """Fold names at once, joined by a character that no table holds."""
    joined = "\0".join(names)
    keys = folded(joined).replace(" \0", "\0").replace("\0 ", "\0")
    return list(names) if keys == joined else keys.split("\0")


def refuse_lookalikes(place: str, labels: Sequence[str], kind: str = "task") -> None:
    """Where a file names things only by using them, a slip in spelling makes one more."""
    if re.fullmatch(r"(?:(?:[a-z][a-z0-9_-]*|[1-9][0-9]*|0)\|)*+", "|".join(labels) + "|"):
        return
    first: dict[object, str] = {}
    for label in labels:
        key: str | Decimal = folded(unicodedata.normalize("NFKC", label)).rstrip(".")
        if label[:1].isdigit():
            with contextlib.suppress(ArithmeticError):
                key = Decimal(key)
        if (other := first.setdefault(key, label)) != label:
            names = f"{quoted(other)} and {quoted(label)}"
            doubt(f"{place}: {names} could be one {kind} or two; spell them alike, or rename one")


class Names:
    """An exact match wins; otherwise letter case and spacing are ignored, if that leaves one."""

    def __init__(self, kind: str, labels: Sequence[str]) -> None:
        self.kind = kind
        self.labels = labels

    @cached_property
    def _exact(self) -> dict[str, int]:
        return dict(zip(self.labels, range(len(self.labels)), strict=True))

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        loose: dict[str, list[int]] = {}
        for index, label in enumerate(self.labels):
            loose.setdefault(folded(label), []).append(index)
        return loose

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, name: str) -> bool:
        return name in self._exact or folded(name) in self._loose

    def exact_indexes(self, names: Sequence[str]) -> list[int]:
        """Look names up quickly, with -1 wherever `index` must look closer."""
        return list(map(self._exact.get, names, repeat(-1)))

    def indexes(self, names: Sequence[str]) -> list[int]:
        """Look names up, with -1 for those that are unknown."""
        found = zip(self.exact_indexes(names), names, strict=True)
        return [self.index(name) if n < 0 and name in self else n for n, name in found]

    def index(self, name: str) -> int:
        if name in self._exact:
            return self._exact[name]
        matches = self._loose.get(folded(name), [])
        if len(matches) > 1:
            spellings = " or ".join(quoted(self.labels[match]) for match in matches)
            raise InputError(f"the {self.kind} {quoted(name)} could be {spellings}")
        if not matches:
            raise InputError(f"unknown {self.kind} {quoted(name)}{suggestion(name, self.labels)}")
        return matches[0]
