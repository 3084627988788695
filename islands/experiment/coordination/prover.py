"""Proves an optimum: solves the dolls from the smallest up, sharing out the large ones."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from islands.backends.base import Backend, WorkerMemory
from islands.errors import IslandsError
from islands.experiment.coordination.coordinator import MAX_TRIES, slice_for
from islands.experiment.job import Progress, Proof
from islands.problem.model import Problem
from islands.problem.objective import cost_bound, cost_units, evaluate
from islands.problem.search_form import search_form
from islands.search.exact import dolls as layout
from islands.search.exact.branch_and_bound import Branch, explore, new_stack
from islands.search.layouts import layout_of

# A doll that is done within this time is not worth a message.
_ALONE_SECONDS = 0.004
_NEVER_ENOUGH = -(2**62)


class Subproblem(NamedTuple):
    optima: np.ndarray
    guide: np.ndarray
    branch: Branch
    bound: int
    enough: int
    seconds: float


class SubproblemResult(NamedTuple):
    bound: int
    best: np.ndarray
    rest: Branch | None


def _ordered_dolls(problem: Problem) -> tuple[np.ndarray, layout.Dolls]:
    order = layout.search_order(problem)
    return order, layout.nest(problem, order)


def solve_subproblem(memory: WorkerMemory, subproblem: Subproblem) -> SubproblemResult:
    _, dolls = layout_of(memory.shared, _ordered_dolls)
    if not isinstance(memory.in_progress, tuple) or memory.in_progress[0] is not dolls:
        memory.in_progress = dolls, new_stack(dolls)
    first, depth = subproblem.branch.first, subproblem.branch.depth
    low, high, best = (
        subproblem.branch.low.copy(),
        subproblem.branch.high.copy(),
        subproblem.guide.copy(),
    )
    deadline = time.perf_counter_ns() + int(subproblem.seconds * 1e9)
    bound, depth = explore(
        dolls, memory.in_progress[1], subproblem.optima, subproblem.guide, first, depth, low, high,
        subproblem.bound, subproblem.enough, best, deadline,
    )  # fmt: skip
    return SubproblemResult(bound, best, None if depth < 0 else Branch(first, depth, low, high))


class Prover:
    def __init__(
        self,
        problem: Problem,
        start: list[int] | None,
        backend: Backend,
        progress: Callable[[Progress], None],
    ) -> None:
        """`start` is the best feasible assignment known, if there is one."""
        self._given, self._form = problem, search_form(problem)
        problem = self._form.problem
        self._problem, self._backend, self._progress = problem, backend, progress
        self._memory = WorkerMemory()
        self._memory.shared = problem
        self._answer = None if start is None else self._form.contracted(np.array(start))
        self._proven = False
        self._found_at: float | None = None
        self._began = self._deadline = time.perf_counter()
        self._order, self._dolls = layout_of(problem, _ordered_dolls)
        setup_seconds = time.perf_counter() - self._began
        # `optima[s]` is known from `solved` on. `best` and `bound` belong to the doll in hand.
        self._solved = size = self._dolls.size
        self._optima, self._best = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
        self._bound = 0
        # The clock counts laying the problem out, but not loading the compiled code.
        solve_subproblem(
            self._memory, self._subproblem(self._best, Branch.whole(self._dolls, size - 1), 0)
        )
        self._began = time.perf_counter() - setup_seconds

    def prove(self, seconds: float) -> None:
        self._deadline = self._began + seconds
        problem, dolls = self._problem, self._dolls
        while not self._proven and self._solved and time.perf_counter() < self._deadline:
            first = self._solved - 1
            self._guess(first)
            if first == 0 and dolls.size == problem.tasks:
                self._solve_whole()
                return
            if not self._search(Branch.whole(dolls, first), self._best.copy()):
                return
            self._optima[first], self._solved = self._bound, first
            # If some of the tasks cannot be placed, then all of them cannot.
            self._proven = self._bound > dolls.ceiling

    def result(self) -> Proof:
        problem, answer = self._problem, self._answer
        units = None if answer is None else sum(cost_units(problem, answer))
        bound = units
        if not self._proven:
            optimum = int(self._optima[self._solved])
            bound = layout.lower_bound(problem, self._order, self._dolls, self._solved, optimum)
        cost = None if answer is None else evaluate(self._given, self._form.expanded(answer)).cost
        return Proof(
            cost=cost,
            assignment=None if answer is None else self._form.expanded(answer).tolist(),
            proven=self._proven or bound == units,
            lower_bound=None
            if bound is None
            else cost_bound(self._given, bound // self._form.unit),
            seconds=time.perf_counter() - self._began,
            seconds_to_best=self._found_at,
        )

    def _guess(self, first: int) -> None:
        """Start from the last doll's optimum with one more task."""
        self._bound = self._dolls.ceiling + 1
        extension = layout.extend(self._dolls, first, self._best)
        if extension and self._optima[first + 1] + extension[1] < self._bound:
            self._best[first], self._bound = (
                extension[0],
                int(self._optima[first + 1]) + extension[1],
            )

    def _solve_whole(self) -> None:
        problem, dolls = self._problem, self._dolls
        if self._answer is None:
            guide = np.zeros(dolls.size, np.int64)
            to_beat = dolls.ceiling + 1 if problem.cost_limit is None else problem.cost_limit
        else:
            guide, to_beat = self._answer[self._order], sum(cost_units(problem, self._answer))
        to_beat = min(to_beat, dolls.ceiling + 1)
        self._bound = min(self._bound, to_beat)
        self._proven = self._search(Branch.whole(dolls, 0), guide)
        if self._bound == to_beat:
            return
        self._found_at = time.perf_counter() - self._began
        optimum = self._bound
        if self._proven:
            # Which of several optima the workers met first is chance. The first in the tree's
            # order is not.
            self._bound += 1
            self._search(Branch.whole(dolls, 0), guide, enough=optimum)
        self._answer = np.empty(problem.tasks, np.int64)
        self._answer[self._order] = self._best
        checked = evaluate(problem, self._answer)
        assert checked.feasible and checked.cost == problem.cost(optimum)

    def _subproblem(
        self, guide: np.ndarray, branch: Branch, seconds: float, enough: int = _NEVER_ENOUGH
    ) -> Subproblem:
        seconds = min(seconds, self._deadline - time.perf_counter())
        return Subproblem(self._optima, guide, branch, self._bound, enough, seconds)

    def _absorb(self, result: SubproblemResult, branches: deque[Branch]) -> None:
        if result.bound < self._bound:
            self._bound, self._best = result.bound, result.best
        if result.rest:
            branches.append(result.rest)

    def _search(self, root: Branch, guide: np.ndarray, enough: int = _NEVER_ENOUGH) -> bool:
        """Returns whether the whole branch was searched in time."""
        backend, branches = self._backend, deque[Branch]()
        self._absorb(
            solve_subproblem(self._memory, self._subproblem(guide, root, _ALONE_SECONDS, enough)),
            branches,
        )
        busy: dict[int, Branch] = {}
        seconds, failures = _ALONE_SECONDS, 0
        while busy or (branches and time.perf_counter() < self._deadline):
            backend.request_workers(100_000)
            idle = [worker for worker in backend.workers if worker not in busy]
            if enough == _NEVER_ENOUGH:
                _split(branches, 2 * len(backend.workers))
            while idle and branches and time.perf_counter() < self._deadline:
                worker = idle.pop()
                busy[worker] = branches.popleft()
                subproblem = self._subproblem(guide, busy[worker], seconds, enough)
                backend.submit(worker, self._problem, solve_subproblem, subproblem)
            for reply in backend.wait(0.1):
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
            self._progress(Progress("proof", self._dolls.size - self._solved, self._problem.tasks))
        return not branches


def _split(branches: deque[Branch], wanted: int) -> None:
    for _ in range(4 * wanted):
        if not 0 < len(branches) < wanted:
            return
        if other := branches[0].split():
            branches.append(other)
        branches.rotate(-1)
