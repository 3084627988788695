"""What workers do at the coordinator's call. Each call returns within about a slice of time."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.controller import RunController
from islands.archipelago.island_group import IslandGroup, StepResult
from islands.archipelago.state import Checkpoint
from islands.backends.base import WorkerMemory, describe
from islands.backends.shared_memory import SharedMemory
from islands.errors import AlgorithmError
from islands.experiment.batches import RunBatch, packed
from islands.experiment.coordination.collection import collect_run
from islands.experiment.runs import Run
from islands.problem.model import Problem
from islands.regions.controller import new_controller
from islands.search.algorithm import State

# Checkpoints are spaced so that copying them stays below this many bytes a second.
_CHECKPOINT_RATE = 4e6


def checkpoint_period(config: RunConfig, checkpoint_seconds: float) -> float:
    return max(checkpoint_seconds, config.state_bytes / _CHECKPOINT_RATE)


class RunInProgress(NamedTuple):
    number: int
    best: np.ndarray
    seconds: float
    nearness: float


def standing_of(number: int, controller: RunController) -> RunInProgress:
    return RunInProgress(number, controller.best(), controller.seconds, controller.nearness)


class BatchReport(NamedTuple):
    finished: RunBatch | None
    failed: list[tuple[int, str]]
    unstarted: Sequence[int]
    in_progress: RunInProgress | None
    checkpoint: Checkpoint | None


class _WholeRun:
    def __init__(
        self, problem: Problem, config: RunConfig, number: int, checkpoint: Checkpoint | None
    ) -> None:
        self.problem, self.config, self.number = problem, config, number
        everyone = range(config.settings.islands)
        state = checkpoint.state if checkpoint else None
        self.group = IslandGroup(problem, config, number, everyone, state)
        self.controller = new_controller(
            problem, config, number, [everyone], [self.group.open()], checkpoint
        )
        self.saved_at = self.controller.seconds

    def advance(self, seconds: float) -> None:
        deadline = time.perf_counter() + seconds
        while requests := self.controller.requests(seconds):
            self.controller.receive(0, self.group.answer(requests[0]))
            seconds = deadline - time.perf_counter()
            if seconds <= 0:
                break
        self.controller.pause()

    def checkpoint_if_due(self, checkpoint_seconds: float) -> Checkpoint | None:
        if self.controller.seconds - self.saved_at < checkpoint_period(
            self.config, checkpoint_seconds
        ):
            return None
        self.saved_at = self.controller.seconds
        return self.controller.checkpoint(_copied(self.group.state()))


def work_batch(
    memory: WorkerMemory,
    config: RunConfig | None,
    numbers: Sequence[int],
    checkpoint: Checkpoint | None,
    node: str,
    seconds: float,
    checkpoint_seconds: float,
) -> BatchReport:
    """Do whole runs, one after another, for a slice. With no plan, go on with the last."""
    finished: list[Run] = []
    failed: list[tuple[int, str]] = []
    deadline = time.perf_counter() + seconds

    def report(*rest: Any) -> BatchReport:
        return BatchReport(packed(finished) if finished else None, failed, *rest)

    for position, number in enumerate(numbers):
        if position and time.perf_counter() >= deadline:
            return report(numbers[position:], None, None)
        try:
            if config is not None:
                memory.in_progress = None
                memory.in_progress = _WholeRun(memory.shared, config, number, checkpoint)
            run: _WholeRun = memory.in_progress
            # A full slice for each, so that a short run is never left hanging by the slice's end.
            run.advance(seconds)
            if not run.controller.finished:
                in_progress = standing_of(number, run.controller)
                rest = numbers[position + 1 :]
                return report(rest, in_progress, run.checkpoint_if_due(checkpoint_seconds))
            nodes = [node] * run.config.settings.islands
            summary, run_seconds = run.controller.concluded(run.group.summary())
            finished.append(
                collect_run(run.problem, run.config, number, summary, run_seconds, nodes)
            )
        except AlgorithmError:
            raise
        except Exception as error:
            failed.append((number, describe(error)))
        memory.in_progress = None
    return report((), None, None)


def open_group(
    memory: WorkerMemory, config: RunConfig, number: int, islands: range, state: State | None
) -> StepResult:
    memory.in_progress = IslandGroup(memory.shared, config, number, islands, state)
    return memory.in_progress.open()


def open_shared_buffer(memory: WorkerMemory, name: str, member: int, members: int) -> None:
    memory.unclaimed = SharedMemory(name, memory.in_progress.buffer_bytes, member, members)


def claim_shared_buffer(memory: WorkerMemory) -> bool:
    claimed, memory.unclaimed = memory.unclaimed.claim(), None
    if claimed is not None:
        memory.in_progress.share_buffer(claimed)
    return claimed is not None


def step_group(memory: WorkerMemory, request: Any) -> Any:
    return memory.in_progress.answer(request)


def copy_group(memory: WorkerMemory) -> State:
    return _copied(memory.in_progress.state())


def close_group(memory: WorkerMemory) -> State:
    group, memory.in_progress = memory.in_progress, None
    return group.summary()


def report_run(memory: WorkerMemory, *arguments: Any) -> RunBatch:
    return packed([collect_run(memory.shared, *arguments)])


def clear_memory(memory: WorkerMemory) -> None:
    memory.in_progress = None


def _copied(state: State) -> State:
    return {name: array.copy() for name, array in state.items()}
