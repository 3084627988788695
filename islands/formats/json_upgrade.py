"""Converting an instance of an older JSON format, so that the reader knows only the present one."""

from typing import Any

from islands.errors import InputError, quoted
from islands.formats.json_values import NUMBER_TYPES

VERSION = 5
# What the leading fields of each key's entries refer to.
_FIELDS = {
    "traffic": ("task", "task"),
    "max_distances": ("task", "task"),
    "forbidden": ("task", "processor"),
    "pinned": ("task", "processor"),
    "conflicts": ("table", "processor", "processor"),
}
# The keys whose numbers, at any depth, all refer to one kind.
_KINDS = {"apart": "task", "together": "task", "current": "processor"}


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """Before format 5, a number was an index wherever the labels are all in quotes. Now it may be
    a label, so each such index is replaced by the label that it stands for."""
    version = document.get("format", VERSION)
    if version not in range(1, VERSION + 1):
        raise InputError(f"format is {quoted(version)}; this release reads up to {VERSION}")
    if version == VERSION:
        return document
    labels = {}
    for kind in ("task", "processor"):
        given = document.get(f"{kind}s")
        if isinstance(given, list) and given and all(isinstance(each, str) for each in given):
            labels[kind] = given

    converted = {**document, "format": VERSION}
    for key, kind in _KINDS.items():
        if isinstance(document.get(key), list | dict):
            converted[key] = _by_label(document[key], kind, labels, key)
    for key, kinds in _FIELDS.items():
        if isinstance(document.get(key), list):
            converted[key] = [
                _entry_by_label(entry, kinds, labels, f"{key}[{index}]")
                for index, entry in enumerate(document[key])
            ]
    return converted


def _entry_by_label(
    entry: Any, kinds: tuple[str, ...], labels: dict[str, list[str]], place: str
) -> Any:
    if not isinstance(entry, list):
        return entry
    leading = zip(entry, kinds, strict=False)
    return [_by_label(item, kind, labels, place) for item, kind in leading] + entry[len(kinds) :]


def _by_label(item: Any, kind: str, labels: dict[str, list[str]], place: str) -> Any:
    """Replace the indexes in an item. What is malformed stays, for the reader to refuse."""
    if kind not in labels:
        return item
    if isinstance(item, list):
        return [_by_label(each, kind, labels, f"{place}[{n}]") for n, each in enumerate(item)]
    if isinstance(item, dict):
        # A number that stands directly under a key is a group's limit.
        nested = {key: each for key, each in item.items() if isinstance(each, list)}
        return item | {k: _by_label(v, kind, labels, f"{place}: {k}") for k, v in nested.items()}
    if type(item) not in NUMBER_TYPES:
        return item
    count = len(labels[kind])
    if not 0 <= item < count or item % 1:
        raise InputError(
            f"{place}: {quoted(item)} is not a {kind}'s name or an index below {count}"
        )
    return labels[kind][int(item)]
