"""Shares the branches of a Russian doll search among a job's workers.

A worker searches one branch for a slice of time, and returns what is left of it, which may then be
split among several workers.
"""

import math
import time

from islands.backends.base import Backend, Demand
from islands.errors import IslandsError
from islands.runner.coordinator import MAX_TRIES, slice_for
from islands.runner.execution import WorkerPool
from islands.search.exact.bounds import Steps
from islands.search.exact.branch_and_bound import Branch
from islands.search.exact.doll_search import Frontier

# A tree has branches for any number of workers.
_ALL_WORKERS = 100_000
# Slices start short, so that a small doll is soon shared out evenly.
_SLICE_GROWTH = 1.1
_POLL_SECONDS = 0.05


def share_out(workers: WorkerPool, frontier: Frontier, seconds: float) -> Steps:
    """Search until no branch is left. `seconds` is the length of the first slice."""
    problem = frontier.problem
    busy: dict[int, Branch] = {}
    failures = 0
    with workers.lent() as backend:
        began = time.monotonic()
        while busy or frontier.branches:
            backend.request_workers(_demand(backend, time.monotonic() - began))
            idle = [worker for worker in backend.workers if worker not in busy]
            frontier.split(2 * len(backend.workers))
            while idle and frontier.branches:
                worker = idle.pop()
                busy[worker] = frontier.branches.popleft()
                subproblem = frontier.subproblem(busy[worker])
                backend.submit(worker, problem, "search_branch", subproblem, seconds)
            yield
            for reply in backend.wait(_POLL_SECONDS):
                branch = busy.pop(reply.worker)
                if reply.error is None:
                    frontier.absorb(reply.value)
                    failures = 0
                    seconds = min(seconds * _SLICE_GROWTH, slice_for(len(backend.workers)) / 2)
                    continue
                failures += 1
                if failures >= MAX_TRIES + len(busy) + len(backend.workers):
                    raise IslandsError(f"the proof of {problem.name} keeps failing: {reply.error}")
                frontier.branches.append(branch)


def _demand(backend: Backend, seconds_so_far: float) -> Demand:
    """A search is likely to go on for as long again. Its first second says too little."""
    work = seconds_so_far * len(backend.workers)
    return Demand(_ALL_WORKERS, work if work > len(backend.workers) else math.inf)
