"""Russian doll search: solves the dolls from the smallest up, sharing out the large ones.

`search/exact/dolls.py` says what a doll is. A worker searches one branch of a doll's tree for a
slice of time, and returns what is left of it, which may then be split among several workers.
"""

import math
import time
from collections import deque

import numpy as np

from islands.backends.base import Backend, Demand
from islands.errors import IslandsError
from islands.runner.coordinator import MAX_TRIES, slice_for
from islands.runner.execution import WorkerPool
from islands.search.exact import dolls as layout
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.branch_and_bound import Branch, BranchResult, BranchSearch, Subproblem
from islands.search.exact.choice import is_tiny

METHOD = "Russian dolls"
# A doll that is done within this time is not worth a message.
_ALONE_SECONDS = 0.01
# The largest dolls take the longest, and only bound the first few nodes of the whole problem, which
# are hardly ever cut off. So they are skipped.
_UNPRUNED_NODES = 1000
# A doll of fewer tasks is solved sooner than a first guess at it is made.
_WORTH_A_GUESS = 9
_NEVER_ENOUGH = -(2**62)


class DollSearch:
    def __init__(
        self, bounds: Bounds, workers: WorkerPool, state: np.ndarray | None = None
    ) -> None:
        """`state` is an earlier search's."""
        self._bounds = bounds
        self._problem = bounds.problem
        self._workers = workers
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
        # These two belong to the doll in hand.
        self._best = self._solved_best
        self._bound = 0

    @property
    def state(self) -> np.ndarray:
        return np.concatenate([[self._first_solved], self._optima, self._solved_best])

    @property
    def solved_tasks(self) -> int:
        return self._dolls.size - self._first_solved

    def run(self) -> Steps:
        bounds = self._bounds
        dolls = self._dolls
        reported = None
        whole = dolls.size == self._problem.tasks
        skipped = min(int(math.log(_UNPRUNED_NODES, max(dolls.processors, 2))), dolls.size // 4)
        while self._first_solved:
            first = self._first_solved - 1
            if whole and first <= skipped:
                self._optima[: first + 1] = -dolls.ceiling
                self._guess(0)
                yield from self._solve_whole()
                return
            self._guess(first)
            for _ in self._search(Branch.whole(dolls, first), self._best.copy()):
                if reported != first and not self._is_tiny:
                    reported = first
                    self._report_bound()
                yield
            self._optima[first] = self._bound
            self._first_solved = first
            self._solved_best = self._best
            # If some of the tasks cannot be placed, then all of them cannot.
            if self._bound > dolls.ceiling:
                bounds.raise_lower(bounds.upper, METHOD)
            yield
        self._report_bound()

    def _report_bound(self) -> None:
        doll = self._first_solved, int(self._optima[self._first_solved])
        bound = layout.lower_bound(self._problem, self._order, self._dolls, *doll)
        self._bounds.raise_lower(bound, METHOD)

    def _guess(self, first: int) -> None:
        """Start from the last doll's optimum, and add each new task where it is cheapest."""
        dolls = self._dolls
        self._best = self._solved_best.copy()
        total = int(self._optima[self._first_solved])
        self._bound = dolls.ceiling + 1
        if dolls.size - first < _WORTH_A_GUESS and first:
            return
        for position in reversed(range(first, self._first_solved)):
            if (extension := layout.extend(dolls, position, self._best)) is None:
                return
            self._best[position], total = extension[0], total + extension[1]
        self._bound = min(self._bound, total)

    def _solve_whole(self) -> Steps:
        bounds = self._bounds
        dolls = self._dolls
        start = bounds.incumbent
        # The guess is a better guide than none, but depends on timing if a doll was shared.
        guide = self._best * self._is_tiny if start is None else start[self._order]
        to_beat = min(bounds.upper, dolls.ceiling + 1)
        # One more than the guess, so that the search itself finds the answer.
        guessed = self._bound
        self._bound = min(self._bound + 1, to_beat)
        paused = False
        try:
            for _ in self._search(Branch.whole(dolls, 0), guide):
                if not paused:
                    paused = True
                    self._report_bound()
                yield
            optimum = self._bound
            if paused and not self._is_tiny and optimum < to_beat:
                # Which of several optima the workers met first is chance. The first in the tree's
                # order is not.
                self._bound += 1
                yield from self._search(Branch.whole(dolls, 0), guide, enough=optimum)
        finally:
            if min(guessed, self._bound) < to_beat:
                bounds.offer(self._best[np.argsort(self._order)])
        assert optimum == min(bounds.upper, to_beat)
        bounds.raise_lower(bounds.upper, METHOD)

    def _subproblem(self, guide: np.ndarray, branch: Branch, enough: int) -> Subproblem:
        return Subproblem(self._optima, guide, branch, self._bound, enough)

    def _absorb(self, result: BranchResult, branches: deque[Branch]) -> None:
        if result.bound < self._bound:
            self._bound = result.bound
            self._best = result.best
        if result.rest:
            branches.append(result.rest)

    def _search(self, root: Branch, guide: np.ndarray, enough: int = _NEVER_ENOUGH) -> Steps:
        """Search in this thread at first, since most dolls are done before a message would
        arrive."""
        branches = deque([root])
        while branches:
            alone = self._subproblem(guide, branches.pop(), enough)
            self._absorb(self._alone.search(alone, _ALONE_SECONDS), branches)
            if branches and self._is_tiny:
                yield
            elif branches:
                with self._workers.lent() as backend:
                    yield from self._share_out(backend, branches, guide, enough)

    def _share_out(
        self, backend: Backend, branches: deque[Branch], guide: np.ndarray, enough: int
    ) -> Steps:
        busy: dict[int, Branch] = {}
        seconds = _ALONE_SECONDS
        failures = 0
        began = time.monotonic()
        while busy or branches:
            # A search is likely to go on for as long again as it has so far.
            work = (time.monotonic() - began) * len(backend.workers)
            backend.request_workers(
                Demand(100_000, work if work > len(backend.workers) else math.inf)
            )
            idle = [worker for worker in backend.workers if worker not in busy]
            if enough == _NEVER_ENOUGH:
                _split(branches, 2 * len(backend.workers))
            while idle and branches:
                worker = idle.pop()
                busy[worker] = branches.popleft()
                subproblem = self._subproblem(guide, busy[worker], enough)
                backend.submit(worker, self._problem, "search_branch", subproblem, seconds)
            yield
            for reply in backend.wait(0.05):
                branch = busy.pop(reply.worker)
                if reply.error is None:
                    self._absorb(reply.value, branches)
                    failures = 0
                    # Slices start short, so that a small doll is soon shared out evenly.
                    seconds = min(seconds * 1.1, slice_for(len(backend.workers)) / 2)
                    continue
                failures += 1
                if failures >= MAX_TRIES + len(busy) + len(backend.workers):
                    raise IslandsError(
                        f"the proof of {self._problem.name} keeps failing: {reply.error}"
                    )
                branches.append(branch)


def _split(branches: deque[Branch], wanted: int) -> None:
    for _ in range(4 * wanted):
        if not 0 < len(branches) < wanted:
            return
        if other := branches[0].split():
            branches.append(other)
        branches.rotate(-1)
