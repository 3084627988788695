"""Finding a task or a processor by the name that a person typed."""

import unicodedata
from collections.abc import Sequence

from islands.errors import InputError, quoted, suggestion


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Names:
    """An exact match wins; otherwise letter case and spacing are ignored, if that leaves one."""

    def __init__(self, kind: str, labels: Sequence[str]) -> None:
        self.kind, self.labels = kind, labels
        self._exact = {label: index for index, label in enumerate(labels)}
        self._loose: dict[str, list[int]] = {}
        for index, label in enumerate(labels):
            self._loose.setdefault(folded(label), []).append(index)

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, name: str) -> bool:
        return folded(name) in self._loose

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
