"""The worker: what a thread or a Ray actor holds, and the coordinator calls."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from islands.archipelago.config import RunConfig
from islands.archipelago.island_group import IslandGroup, StepResult
from islands.archipelago.state import Checkpoint
from islands.backends.base import describe
from islands.backends.shared_memory import SharedMemory
from islands.errors import AlgorithmError
from islands.experiment.runs import Run, RunBatch, packed
from islands.problem.model import Problem
from islands.runner.collection import collect_run
from islands.runner.run import ActiveRun, RunInProgress, Team, Timing
from islands.search.algorithm import State
from islands.search.exact.branch_and_bound import BranchResult, BranchSearch, Subproblem


class BatchReport(NamedTuple):
    finished: RunBatch | None
    failed: list[tuple[int, str]]
    unstarted: Sequence[int]
    in_progress: RunInProgress | None = None
    checkpoint: Checkpoint | None = None


class Worker:
    """A worker has one group of islands at a time. Each call returns within about a slice of time,
    so that the coordinator can report progress, store checkpoints, and stop."""

    problem: Problem  # a search form, which the back end sets before a call

    def __init__(self, node: str) -> None:
        self._node = node
        self._group: IslandGroup | None = None
        self._branches: BranchSearch | None = None

    def run_batch(
        self,
        config: RunConfig | None,
        numbers: Sequence[int],
        checkpoint: Checkpoint | None,
        timing: Timing,
    ) -> BatchReport:
        """Do whole runs, one after another, for a slice. With no `config`, go on with the last."""
        finished: list[Run] = []
        failed: list[tuple[int, str]] = []
        deadline = time.perf_counter() + timing.slice_seconds

        def report(*rest: Any) -> BatchReport:
            return BatchReport(packed(finished) if finished else None, failed, *rest)

        for position, number in enumerate(numbers):
            if position and time.perf_counter() >= deadline:
                return report(numbers[position:])
            try:
                if config is not None:
                    self._run = ActiveRun(self.problem, config, number, self._own_team(), timing)
                    self._life = self._run.life(checkpoint)
                self._run.pause_at = time.perf_counter() + timing.slice_seconds
                saved = next(self._life)
                assert self._run.controller is not None
                self._run.controller.clock.pause()
                return report(numbers[position + 1 :], self._run.standing(), saved)
            except StopIteration as end:
                finished.append(end.value)
            except AlgorithmError:
                raise
            except Exception as error:
                failed.append((number, describe(error)))
        return report(())

    def open_group(
        self, config: RunConfig, number: int, islands: range, state: State | None
    ) -> StepResult:
        """Take on some islands of a run: new, or as a checkpoint has them."""
        self.clear()
        self._group = new_group(self.problem, config, number, islands, state)
        return self._group.open()

    def open_shared_buffer(self, name: str, member: int, members: int) -> None:
        self._unclaimed = SharedMemory(name, self._open_group.buffer_bytes, member, members)

    def claim_shared_buffer(self) -> bool:
        if (claimed := self._unclaimed.claim()) is not None:
            self._open_group.share_buffer(claimed)
        return claimed is not None

    def step_group(self, request: Any) -> Any:
        return self._open_group.answer(request)

    def snapshot_group(self) -> State:
        return {name: array.copy() for name, array in self._open_group.state().items()}

    def close_group(self) -> State:
        summary = self._open_group.summary()
        self.clear()
        return summary

    def report_run(
        self, config: RunConfig, number: int, summary: State, seconds: float, nodes: list[str]
    ) -> Run:
        return collect_run(self.problem, config, number, summary, seconds, nodes)

    def search_branch(self, subproblem: Subproblem, seconds: float) -> BranchResult:
        """Search one branch of a proof."""
        if self._branches is None or self._branches.problem is not self.problem:
            self._branches = BranchSearch(self.problem)
        return self._branches.search(subproblem, seconds)

    def clear(self) -> None:
        """Free the last group's memory. An answer also shows that the worker is alive."""
        self._group = None

    @property
    def _open_group(self) -> IslandGroup:
        assert self._group is not None
        return self._group

    def _own_team(self) -> Team:
        def call_at_once(index: int, method: str, *arguments: Any) -> None:
            replies.append((index, getattr(self, method)(*arguments), None))

        replies = (team := Team([self._node], call_at_once)).replies
        return team


def new_group(
    problem: Problem, config: RunConfig, number: int, islands: range, state: State | None
) -> IslandGroup:
    if config.regions.methods:
        from islands.regions.group import RegionGroup

        return RegionGroup(problem, config, number, islands, state)
    return IslandGroup(problem, config, number, islands, state)
