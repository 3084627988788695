"""Depth-first branch and bound on one doll. A branch can be paused, split and moved."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import clock_ns, unsigned
from islands.compiled.jit import inline, kernel
from islands.search.exact.dolls import Dolls, aligned_zeros
from islands.search.exact.vectors import LANES, add_and_sum_minima

_NODES_PER_CLOCK = 2048


@dataclass
class Branch:
    """Part of a doll's tree. At each position down to `depth`, the choices from `low` up to
    `high` are open, and those below lie under the first. Choice c is the c-th processor after
    the guide's."""

    first: int
    depth: int
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def whole(cls, dolls: Dolls, first: int) -> "Branch":
        return cls(
            first, first, np.zeros(dolls.size, np.int64), np.full(dolls.size, dolls.processors)
        )

    def split(self) -> "Branch | None":
        """Give away the later half of the choices nearest the root, if there are any to spare."""
        for position in range(self.first, self.depth + 1):
            low, high = self.low[position], self.high[position]
            if high - low > 1:
                other = replace(self, depth=position, low=self.low.copy(), high=self.high.copy())
                self.high[position] = other.low[position] = (low + high + 1) // 2
                return other
        return None


class Stack(NamedTuple):
    # At each depth: the cost of the fixed tasks, and their interaction with each free placement.
    fixed: np.ndarray
    fields: np.ndarray
    where: np.ndarray
    room: np.ndarray


def new_stack(dolls: Dolls) -> Stack:
    return Stack(
        fixed=np.zeros(dolls.size + 1, np.int64),
        fields=aligned_zeros(dolls.size + 1, *dolls.closed.shape),
        where=np.zeros(dolls.size, np.int64),
        room=np.zeros(dolls.capacities.shape, np.int64),
    )


@kernel
def explore(
    dolls: Dolls,
    stack: Stack,
    optima: np.ndarray,
    guide: np.ndarray,
    first: int,
    resume: int,
    low: np.ndarray,
    high: np.ndarray,
    bound: int,
    enough: int,
    best: np.ndarray,
    deadline: int,
) -> tuple[int, int]:
    """Look in a branch for totals below `bound`, writing the lowest to `best`; stop at `enough`.

    Returns the new bound, and the depth at which the branch paused, or -1 if it is done.

    A node's lower bound is the cost of the fixed tasks, plus each free task's cheapest
    interaction with them, plus the optimum of the doll that the free tasks make.
    """
    fixed, fields, where, room = stack
    processors, last = dolls.processors, dolls.size - 1
    for cell in range(room.size):
        room.flat[cell] = dolls.capacities.flat[cell]
    for cell in range(dolls.closed.size):
        fields[first].flat[cell] = dolls.closed.flat[cell]
    fixed[first], depth, nodes = 0, first, 0
    while depth >= first:
        at = unsigned(depth)
        if low[at] < high[at]:
            choice = guide[at] + low[at]
            k = unsigned(choice - processors if choice >= processors else choice)
            field = fields[at, unsigned(depth // LANES), k, unsigned(depth % LANES)]
            cost = fixed[at] + dolls.own[at, k] + field
            below = unsigned(depth + 1)
            free = add_and_sum_minima(
                fields[below], fields[at], dolls.interaction[at, k], depth + 1
            )
            if cost + free + optima[below] < bound and _fits(dolls, room, at, k):
                where[at] = k
                if depth < last:
                    _change_room(dolls, room, at, k, -1)
                    fixed[below] = cost
                    depth += 1
                    if depth > resume:
                        low[below], high[below] = 0, processors
                        nodes += 1
                        if nodes % _NODES_PER_CLOCK == 0 and clock_ns() >= deadline:
                            return bound, depth
                    continue
                bound = cost
                for position in range(first, dolls.size):
                    best[position] = where[position]
                if bound <= enough:
                    break
        elif depth > first:
            depth -= 1
            _change_room(dolls, room, unsigned(depth), unsigned(where[unsigned(depth)]), 1)
        else:
            break
        low[unsigned(depth)] += 1
        resume = min(resume, depth)
    return bound, -1


@inline
def _fits(dolls: Dolls, room: np.ndarray, position: int, k: int) -> bool:
    fits = True
    for resource in range(room.shape[1]):
        fits &= dolls.demands[position, resource] <= room[k, resource]
    return fits


@inline
def _change_room(dolls: Dolls, room: np.ndarray, position: int, k: int, sign: int) -> None:
    for resource in range(room.shape[1]):
        room[k, resource] += sign * dolls.demands[position, resource]
