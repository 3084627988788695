"""The worker: what a thread or a Ray actor holds, and the coordinator calls."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

from islands.archipelago.barrier import fence
from islands.archipelago.config import RunConfig
from islands.archipelago.exchange import Host
from islands.archipelago.shard import Shard, StepResult
from islands.archipelago.state import Checkpoint
from islands.backends.base import Peer, describe
from islands.backends.links import Receiver
from islands.backends.shared_memory import mapped, new_file
from islands.backends.sockets import Address
from islands.compiled.compiling import announcing
from islands.errors import AlgorithmError
from islands.experiment.runs import Run, RunBatch, packed
from islands.problem.form.search_problem import SearchProblem
from islands.runner.collection import collect_run
from islands.runner.run import ActiveRun, RunInProgress, Team, Timing
from islands.search.algorithm import State
from islands.search.exact.branch_and_bound import BranchResult, BranchSearch, Subproblem


class BatchReport(NamedTuple):
    finished: RunBatch | None
    seconds: float  # of those runs
    failed: list[tuple[int, str]]  # each run's number, and the cause
    unstarted: Sequence[int]
    in_progress: RunInProgress | None = None
    checkpoint: Checkpoint | None = None


class Worker:
    """A worker has one shard of islands at a time. Each call returns within about a slice of time,
    so that the coordinator can report progress, store checkpoints, and stop."""

    problem: SearchProblem  # which the back end sets before a call

    def __init__(self, node: str) -> None:
        self._node = node
        self._shard: Shard | None = None
        # The shared memory's file and the open port go once all shards are connected, so that a
        # killed worker leaves nothing behind.
        self._until_connected = ExitStack()
        self._until_cleared = ExitStack()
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

        def report(unstarted: Sequence[int]) -> BatchReport:
            seconds = sum(run.seconds for run in finished)
            return BatchReport(packed(finished) if finished else None, seconds, failed, unstarted)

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
                paused = report(numbers[position + 1 :])
                return paused._replace(in_progress=self._run.standing(), checkpoint=saved)
            except StopIteration as end:
                finished.append(end.value)
            except AlgorithmError:
                raise
            except Exception as error:
                failed.append((number, describe(error)))
        return report(())

    def open_shard(
        self,
        config: RunConfig,
        number: int,
        islands: range,
        checkpoint: Checkpoint | None,
    ) -> StepResult:
        """Take on some islands of a run: new, or as a checkpoint has them."""
        self.clear()
        with announcing():
            self._shard = new_shard(self.problem, config, number, islands)
            if checkpoint:
                self._shard.restore(checkpoint)
            self._until_cleared.callback(self._shard.close)
            result = self._shard.open()
        if config.own_cost and config.own_cost.queue:
            self._usage_at_opening = config.own_cost.queue.usage()
        return result

    def share_memory(self, has_other_hosts: bool) -> tuple[str, Address | None]:
        """Make the memory for the run's shards on this host, and say how to reach it."""
        file = self._until_connected.enter_context(new_file(self._open_shard.shared_bytes))
        if not has_other_hosts:
            return file.name, None
        receiver = Receiver(self._node, mapped(file.name), fence)
        self._until_connected.callback(receiver.server.stop_listening)
        self._until_cleared.callback(receiver.close)
        return file.name, receiver.server.address

    def connect_shard(self, hosts: Sequence[Host]) -> None:
        self._open_shard.connect(hosts)

    def step_shard(self, request: Any) -> Any:
        self._until_connected.close()
        return self._open_shard.answer(request)

    def snapshot_shard(self) -> State:
        return {name: array.copy() for name, array in self._open_shard.state().items()}

    def close_shard(self) -> State:
        summary = self._open_shard.summary()
        self.clear()
        return summary

    def report_run(
        self, config: RunConfig, number: int, summary: State, seconds: float, nodes: list[str]
    ) -> Run:
        busy = None
        if config.own_cost and config.own_cost.queue:
            used, offered = config.own_cost.queue.usage() - self._usage_at_opening
            busy = min(float(used / offered), 1.0) if offered else None
        run = collect_run(self.problem, config, number, summary, seconds, nodes)
        return replace(run, busy=busy) if busy else run

    def search_branch(self, subproblem: Subproblem, seconds: float) -> BranchResult:
        """Search one branch of a proof."""
        if self._branches is None or self._branches.problem is not self.problem:
            self._branches = BranchSearch(self.problem)
        return self._branches.search(subproblem, seconds)

    def clear(self) -> None:
        """Free the last shard's memory. An answer also shows that the worker is alive."""
        self._shard = None
        self._until_connected.close()
        self._until_cleared.close()

    @property
    def _open_shard(self) -> Shard:
        assert self._shard is not None
        return self._shard

    def _own_team(self) -> Team:
        def call_at_once(index: int, method: str, *arguments: Any) -> None:
            team.replies.append((index, getattr(self, method)(*arguments), None))

        team = Team([Peer(self._node, self._node)], call_at_once)
        return team


def new_shard(problem: SearchProblem, config: RunConfig, number: int, islands: range) -> Shard:
    if config.regions.methods:
        from islands.regions.shard import RegionShard

        return RegionShard(problem, config, number, islands)
    if config.settings.steer:
        from islands.steering.shard import SteeredShard

        return SteeredShard(problem, config, number, islands)
    return Shard(problem, config, number, islands)
