"""Depth-first branch and bound on one doll. A branch can be paused, split and moved.

Tasks are fixed in the dolls' order. A *field* holds, for each free task and processor, the cost of
its links to the fixed tasks; fixing one more adds that task's row of interactions to it.
"""

import time
from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import clock_ns, int64, unsigned
from islands.compiled.jit import inline, kernel, subroutine
from islands.problem.form.search_problem import SearchProblem
from islands.problem.room import fits, use_room
from islands.search.algorithm import after
from islands.search.exact.dolls import (
    LANES,
    Dolls,
    add_and_sum_minima,
    aligned_zeros,
    nest,
    search_order,
)
from islands.search.layouts import layout_of

_NODES_PER_CLOCK = 512
_UNREACHABLE = 2**62


class Branch(NamedTuple):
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

    def copy(self) -> "Branch":
        return self._replace(low=self.low.copy(), high=self.high.copy())

    def split(self) -> "Branch | None":
        """Give away the later half of the choices nearest the root, if there are any to spare."""
        for position in range(self.first, self.depth + 1):
            low = self.low[position]
            high = self.high[position]
            if high - low > 1:
                other = self.copy()._replace(depth=position)
                middle = (low + high + 1) // 2
                self.high[position] = middle
                other.low[position] = middle
                return other
        return None


class Subproblem(NamedTuple):
    """The search of one branch for totals below `bound`, which ends if one is `enough`."""

    optima: np.ndarray  # of the inner dolls
    guide: np.ndarray  # each task's processor that is tried first
    branch: Branch
    bound: int
    enough: int


class Stack(NamedTuple):
    # At each depth: the cost of the fixed tasks, and their interaction with each free placement.
    fixed: np.ndarray
    fields: np.ndarray
    where: np.ndarray
    room: np.ndarray
    # For each free task: its cheapest processor, and what the next costs more for a unit of demand.
    favourite: np.ndarray
    regret: np.ndarray
    # For each processor: its room, and by how much those that favour it would overfill it.
    room_left: np.ndarray
    excess: np.ndarray


def new_stack(dolls: Dolls) -> Stack:
    return Stack(
        fixed=np.zeros(dolls.size + 1, np.int64),
        fields=aligned_zeros(dolls.size + 1, *dolls.closed.shape),
        where=np.zeros(dolls.size, np.int64),
        room=np.zeros(dolls.capacities.shape, np.int64),
        favourite=np.zeros(dolls.size, np.uint64),
        regret=np.zeros(dolls.size),
        room_left=np.zeros(dolls.processors, np.int64),
        excess=np.zeros(dolls.processors, np.int64),
    )


@kernel
def explore(
    dolls: Dolls,
    stack: Stack,
    subproblem: Subproblem,
    best: np.ndarray,
    deadline: int,
) -> tuple[int, int]:
    """Search a branch, write the best plan to `best`, and leave in the branch what is left.

    Returns the new bound, and the depth at which the branch paused, or -1 if it is done.

    A node's lower bound is the cost of the fixed tasks, plus each free task's cheapest
    interaction with them, plus the optimum of the doll that the free tasks make, plus what it
    costs that not all of them fit where they are cheapest.
    """
    fixed = stack.fixed
    fields = stack.fields
    where = stack.where
    room = stack.room
    optima = subproblem.optima
    guide = subproblem.guide
    branch = subproblem.branch
    bound = subproblem.bound
    first = branch.first
    resume = branch.depth
    low = branch.low
    high = branch.high
    processors = dolls.processors
    _start_at(dolls, stack, first)
    depth = first
    nodes = 0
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
            slack = bound - (cost + free + optima[below])
            if slack > 0 and (not room.size or _leaves_room(dolls, stack, depth, k, slack)):
                where[at] = k
                if depth < dolls.size - 1:
                    use_room(room, dolls.demands, depth, int64(k), 1)
                    fixed[below] = cost
                    depth += 1
                    if depth > resume:
                        low[below] = 0
                        high[below] = processors
                        nodes += 1
                        if nodes % _NODES_PER_CLOCK == 0 and clock_ns() >= deadline:
                            return bound, depth
                    continue
                bound = cost
                for position in range(first, dolls.size):
                    best[position] = where[position]
                if bound <= subproblem.enough:
                    break
        elif depth > first:
            depth -= 1
            use_room(room, dolls.demands, depth, where[unsigned(depth)], -1)
        else:
            break
        low[unsigned(depth)] += 1
        resume = min(resume, depth)
    return bound, -1


@inline
def _start_at(dolls: Dolls, stack: Stack, first: int) -> None:
    """Set the stack to the root of doll `first`, where no task is fixed."""
    for cell in range(stack.room.size):
        stack.room.flat[cell] = dolls.capacities.flat[cell]
    for cell in range(dolls.closed.size):
        stack.fields[first].flat[cell] = dolls.closed.flat[cell]
    stack.fixed[first] = 0


@subroutine
def _leaves_room(dolls: Dolls, stack: Stack, position: int, k: int, slack: int) -> bool:
    """Tell whether a task fits on processor k, and the later ones then can, in the scarcest
    resource, for less than `slack` more than their cheapest interactions."""
    at = unsigned(position)
    processors = unsigned(dolls.processors)
    excess = stack.excess
    if not fits(stack.room, dolls.demands, position, int64(k)):
        return False
    room = stack.room_left
    demands = dolls.demands[:, 0]
    fields = stack.fields[position + 1]
    for other in range(processors):
        taken = demands[at] if other == k else 0
        room[other] = stack.room[other, 0] - taken
        excess[other] = -room[other]
    for task in range(unsigned(position + 1), unsigned(dolls.size)):
        block = task // unsigned(LANES)
        lane = task % unsigned(LANES)
        cheapest = _UNREACHABLE
        least = _UNREACHABLE
        second = _UNREACHABLE
        favourite = unsigned(0)
        for other in range(processors):
            field = fields[block, other, lane]
            cheapest = min(cheapest, field)
            field = field if demands[task] <= room[other] else _UNREACHABLE
            favourite = other if field < least else favourite
            second = min(second, max(least, field))
            least = min(least, field)
        if least == _UNREACHABLE or least - cheapest >= slack:
            return False
        slack -= least - cheapest
        excess[favourite] += demands[task]
        stack.favourite[task] = favourite
        stack.regret[task] = (second - least) * dolls.reciprocals[task]
    regrets = 0.0
    for other in range(processors):
        regrets += _eviction_cost(dolls, stack, position + 1, other)
    return regrets * (1 - 1e-12) <= slack - 1


@inline
def _eviction_cost(dolls: Dolls, stack: Stack, first: int, k: int) -> float:
    """Return the least regret of the tasks that must leave their favourite k: a fractional
    knapsack."""
    total = 0.0
    excess = stack.excess[k]
    while excess > 0:
        leaving = unsigned(0)
        least = np.inf
        for task in range(unsigned(first), unsigned(dolls.size)):
            regret = stack.regret[task] if stack.favourite[task] == k else np.inf
            leaving = task if regret < least else leaving
            least = min(least, regret)
        total += least * min(excess, dolls.demands[leaving, 0])
        excess -= dolls.demands[leaving, 0]
        stack.regret[leaving] = np.inf
    return total


class BranchResult(NamedTuple):
    bound: int
    best: np.ndarray
    rest: Branch | None


class BranchSearch:
    """A problem's dolls, with the room to search them."""

    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        self.order, self.dolls = layout_of(problem, _ordered_dolls)
        self._stack = new_stack(self.dolls)

    def search(self, subproblem: Subproblem, seconds: float) -> BranchResult:
        branch = subproblem.branch.copy()
        best = subproblem.guide.copy()
        deadline = after(time.perf_counter_ns(), seconds)
        own = subproblem._replace(branch=branch)
        bound, depth = explore(self.dolls, self._stack, own, best, deadline)
        return BranchResult(bound, best, None if depth < 0 else branch._replace(depth=depth))


def _ordered_dolls(problem: SearchProblem) -> tuple[np.ndarray, Dolls]:
    order = search_order(problem)
    return order, nest(problem, order)
