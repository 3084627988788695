"""Pins and forbidden placements as a reader meets them, and the rows that they become."""

from typing import Any

import numpy as np

from islands.problem.rows import kinds_by
from islands.problem.sizes import check_size

_UNPINNED = -1


class PlacementList:
    """Each method takes one task and one processor, or an array of each."""

    def __init__(self, tasks: int, processors: int) -> None:
        check_size(tasks, processors, 0, 0)
        self._processors = processors
        self._pins = np.full(tasks, _UNPINNED)
        # A bit for each placement. The system gives it memory only where one is set.
        self._bits = np.zeros((tasks, (processors + 7) // 8), np.uint8)
        self._has_bits = np.zeros(tasks, bool)

    def forbid_all_of(self, mask: np.ndarray) -> None:
        self._bits |= np.packbits(mask, axis=1)
        self._has_bits |= mask.any(axis=1)

    def forbid(self, tasks: Any, processors: Any) -> None:
        np.bitwise_or.at(self._bits, (tasks, processors // 8), _bit_of(processors))
        self._has_bits[tasks] = True

    def pin(self, tasks: Any, processors: Any) -> None:
        self._pins[tasks] = processors

    def excludes(self, tasks: Any, processors: Any) -> Any:
        is_elsewhere = (self._pins[tasks] != _UNPINNED) & (self._pins[tasks] != processors)
        return is_elsewhere | (self._bits[tasks, processors // 8] & _bit_of(processors) > 0)

    def arguments(self) -> dict[str, Any]:
        pins = self._pins
        bits = self._bits
        count = self._processors
        tasks = np.flatnonzero(self._has_bits & (pins == _UNPINNED))
        if not len(tasks) and (pins == _UNPINNED).all():
            return {}
        pattern_of = np.full(len(pins), -1)
        patterns = bits[tasks].view(f"V{bits.shape[1]}").ravel()
        pattern_of[tasks] = np.unique(patterns, return_inverse=True)[1]
        first, row_of = kinds_by(pins, pattern_of)
        check_size(len(pins), count, 0, len(first))
        mask = np.unpackbits(bits[first], axis=1, count=count).view(bool)
        is_pinned = pins[first] != _UNPINNED
        mask[is_pinned] = pins[first][is_pinned, None] != np.arange(count)
        return {"forbidden": mask, "row_of": row_of}


def _bit_of(processors: Any) -> Any:
    return np.uint8(128 >> processors % 8)
