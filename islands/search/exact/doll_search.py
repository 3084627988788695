"""Russian doll search: solves the dolls from the smallest up, sharing out the large ones.

`dolls.py` says what a doll is, and `branch_and_bound.py` searches one.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.branch_and_bound import Branch, BranchResult, BranchSearch, Subproblem
from islands.search.exact.choice import is_tiny
from islands.search.exact.dolls import bound_from_doll, extend

METHOD = "Russian dolls"
# A doll that is done within this time is not worth a message.
_ALONE_SECONDS = 0.01
# The largest dolls take the longest, and only bound the first few nodes of the whole problem, which
# are hardly ever cut off. So they are skipped.
_UNPRUNED_NODES = 1000
# A doll of fewer tasks is solved sooner than a first guess at it is made.
_WORTH_A_GUESS = 9
_NEVER_ENOUGH = -(2**62)


@dataclass
class Frontier:
    """The branches of one doll that are still to be searched, for totals below `bound`."""

    problem: SearchProblem
    optima: np.ndarray  # of the inner dolls
    guide: np.ndarray  # each task's processor that is tried first
    best: np.ndarray
    bound: int
    enough: int = _NEVER_ENOUGH  # a total at which the search ends
    branches: deque[Branch] = field(default_factory=deque)

    def subproblem(self, branch: Branch) -> Subproblem:
        return Subproblem(self.optima, self.guide, branch, self.bound, self.enough)

    def absorb(self, result: BranchResult) -> None:
        if result.bound < self.bound:
            self.bound = result.bound
            self.best = result.best
        if result.rest:
            self.branches.append(result.rest)

    def split(self, wanted: int) -> None:
        """Make up to `wanted` branches, unless the search must keep to the tree's order."""
        if self.enough != _NEVER_ENOUGH:
            return
        for _ in range(4 * wanted):
            if not 0 < len(self.branches) < wanted:
                return
            if other := self.branches[0].split():
                self.branches.append(other)
            self.branches.rotate(-1)


# It has workers search all of a frontier's branches, at first in slices of the given seconds.
ShareOut = Callable[[Frontier, float], Steps]


class DollSearch:
    def __init__(
        self, bounds: Bounds, share_out: ShareOut, state: np.ndarray | None = None
    ) -> None:
        """`state` is an earlier search's."""
        self._bounds = bounds
        self._problem = bounds.problem
        self._share_out = share_out
        self._is_tiny = is_tiny(self._problem)  # and then never shared
        self._alone = BranchSearch(self._problem)
        self._order = self._alone.order
        self._dolls = self._alone.dolls
        size = self._dolls.size
        # `optima[s]` is known from `first_solved` on, and `solved_best` is that doll's assignment.
        self._first_solved = size
        self._optima = np.zeros(size + 1, np.int64)
        self._solved_best = np.zeros(size, np.int64)
        if state is not None:
            self._first_solved = int(state[0])
            self._optima, self._solved_best = np.split(state[1:].copy(), [size + 1])

    @property
    def state(self) -> np.ndarray:
        return np.concatenate([[self._first_solved], self._optima, self._solved_best])

    @property
    def solved_tasks(self) -> int:
        return self._dolls.size - self._first_solved

    def run(self) -> Steps:
        dolls = self._dolls
        holds_all_tasks = dolls.size == self._problem.tasks
        skipped = min(int(math.log(_UNPRUNED_NODES, max(dolls.processors, 2))), dolls.size // 4)
        while self._first_solved:
            first = self._first_solved - 1
            if holds_all_tasks and first <= skipped:
                self._optima[: first + 1] = -dolls.ceiling
                yield from self._solve_whole()
                return
            yield from self._solve_doll(first)
            yield
        self._report_bound()

    def _solve_doll(self, first: int) -> Steps:
        frontier = self._guess(first)
        has_paused = False
        for _ in self._search(frontier, first):
            if not has_paused and not self._is_tiny:
                self._report_bound()
            has_paused = True
            yield
        self._optima[first] = frontier.bound
        self._first_solved = first
        self._solved_best = frontier.best
        # If some of the tasks cannot be placed, then all of them cannot.
        if frontier.bound > self._dolls.ceiling:
            self._bounds.raise_lower(self._bounds.upper, METHOD)

    def _solve_whole(self) -> Steps:
        bounds = self._bounds
        frontier = self._guess(0)
        if bounds.incumbent is not None:
            frontier.guide = bounds.incumbent[self._order]
        elif not self._is_tiny:
            # The guess is a better guide than none, but depends on timing if a doll was shared.
            frontier.guide = np.zeros_like(frontier.guide)
        to_beat = min(bounds.upper, self._dolls.ceiling + 1)
        guessed = frontier.bound
        # One more than the guess, so that the search itself finds the answer.
        frontier.bound = min(guessed + 1, to_beat)
        has_paused = False
        try:
            for _ in self._search(frontier, 0):
                if not has_paused:
                    self._report_bound()
                has_paused = True
                yield
            optimum = frontier.bound
            if has_paused and not self._is_tiny and optimum < to_beat:
                # Which of several optima the workers met first is chance. The first in the tree's
                # order is not.
                frontier.bound = optimum + 1
                frontier.enough = optimum
                yield from self._search(frontier, 0)
        finally:
            if min(guessed, frontier.bound) < to_beat:
                bounds.offer(frontier.best[np.argsort(self._order)])
        assert optimum == min(bounds.upper, to_beat)
        bounds.raise_lower(bounds.upper, METHOD)

    def _guess(self, first: int) -> Frontier:
        """Start from the last doll's optimum, and add each new task where it is cheapest."""
        dolls = self._dolls
        best = self._solved_best.copy()
        bound = dolls.ceiling + 1
        if first == 0 or dolls.size - first >= _WORTH_A_GUESS:
            total = int(self._optima[self._first_solved])
            for position in reversed(range(first, self._first_solved)):
                extension = extend(dolls, position, best)
                if extension is None:
                    break
                best[position], cost = extension
                total += cost
            else:
                bound = min(bound, total)
        return Frontier(self._problem, self._optima, guide=best.copy(), best=best, bound=bound)

    def _search(self, frontier: Frontier, first: int) -> Steps:
        """Search in this thread at first, since most dolls are done before a message would
        arrive."""
        frontier.branches.append(Branch.whole(self._dolls, first))
        while frontier.branches:
            subproblem = frontier.subproblem(frontier.branches.pop())
            frontier.absorb(self._alone.search(subproblem, _ALONE_SECONDS))
            if not frontier.branches:
                return
            if self._is_tiny:
                yield
            else:
                yield from self._share_out(frontier, _ALONE_SECONDS)

    def _report_bound(self) -> None:
        first = self._first_solved
        optimum = int(self._optima[first])
        bound = bound_from_doll(self._problem, self._order, self._dolls, first, optimum)
        self._bounds.raise_lower(bound, METHOD)
