"""The life of a run: open, step, checkpoint, close.

It is the same on one worker or on many. A worker lives it for a run that it has whole, and the
coordinator for one that is spread. To recover from a failure, a new life opens the last checkpoint.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.clocks import RunClock
from islands.archipelago.config import RunConfig
from islands.archipelago.controller import RunController
from islands.archipelago.island_group import StepResult
from islands.archipelago.state import Checkpoint, island_ranges, joined, part_of
from islands.backends.shared_memory import new_name
from islands.experiment.runs import Run
from islands.problem.model import Problem

# Checkpoints are spaced so that copying them stays below this many bytes a second.
_CHECKPOINT_RATE = 4e6


class Timing(NamedTuple):
    slice_seconds: float  # the longest that a worker works on one call
    checkpoint_seconds: float


class RunInProgress(NamedTuple):
    number: int
    best: np.ndarray
    seconds: float
    nearness: float


class WorkerFailed(Exception):
    """A worker has died, or its call has raised an exception."""


class Team:
    """The workers that a run has. A call names a method of `Worker`, and waiting is by `yield`."""

    def __init__(self, nodes: Sequence[str], submit: Callable[..., None]) -> None:
        self.nodes, self._submit = nodes, submit
        self.awaited = 0
        # Each is a worker's index, with a value or an error.
        self.replies: deque[tuple[int, Any, str | None]] = deque()

    def call(self, index: int, method: str, *arguments: Any) -> None:
        self.awaited += 1
        self._submit(index, method, *arguments)

    def answer(self) -> Generator[None, None, tuple[int, Any]]:
        """Wait for the next answer, and return it with its worker's index."""
        while not self.replies:
            yield
        index, value, error = self.replies.popleft()
        self.awaited -= 1
        if error:
            raise WorkerFailed(error)
        return index, value

    def gather(
        self, method: str, arguments: Sequence[tuple[Any, ...]] = ()
    ) -> Generator[None, None, list[Any]]:
        """Call a worker with each of the arguments, or all without any, and list the answers."""
        answers: list[Any] = [None] * len(arguments or self.nodes)
        for index in range(len(answers)):
            self.call(index, method, *(arguments[index] if arguments else ()))
        while self.awaited:
            index, answers[index] = yield from self.answer()
        return answers


class ActiveRun:
    def __init__(
        self, problem: Problem, config: RunConfig, number: int, team: Team, timing: Timing
    ) -> None:
        self._problem, self._config, self._number = problem, config, number
        self._team, self._timing = team, timing
        self._groups = island_ranges(config.settings.islands, len(team.nodes))
        self.controller: RunController | None = None
        self.pause_at = math.inf  # on the clock of time.perf_counter

    def life(self, checkpoint: Checkpoint | None) -> Generator[Checkpoint | None, None, Run]:
        """Yield each checkpoint, and None to wait for a worker or at `pause_at`."""
        team, period = self._team, checkpoint_period(self._config, self._timing)
        self.controller = controller = yield from self._open(checkpoint)
        saved_at = controller.seconds
        while self._send_requests(controller):
            controller.receive(*(yield from team.answer()))
            if controller.seconds - saved_at >= period:
                while team.awaited:
                    controller.receive(*(yield from team.answer()))
                states = yield from team.gather("snapshot_group")
                yield controller.checkpoint(joined(states))
                saved_at = controller.seconds
            elif time.perf_counter() >= self.pause_at:
                yield None
        return (yield from self._close(controller))

    def standing(self) -> RunInProgress | None:
        if (controller := self.controller) is None:
            return None
        return RunInProgress(
            self._number, controller.best(), controller.seconds, controller.nearness
        )

    def _open(self, checkpoint: Checkpoint | None) -> Generator[None, None, RunController]:
        config, team = self._config, self._team
        orders = [
            (config, self._number, islands, checkpoint and part_of(checkpoint.state, islands))
            for islands in self._groups
        ]
        controller = self._new_controller(
            (yield from team.gather("open_group", orders)), checkpoint
        )
        # Where all islands meet at every migration, a shared buffer would save no message.
        if controller.pacing.carries_migrants and config.window > 1 and len({*team.nodes}) == 1:
            name, count = new_name(), len(team.nodes)
            yield from team.gather("open_shared_buffer", [(name, n, count) for n in range(count)])
            claimed = yield from team.gather("claim_shared_buffer")
            controller.pacing.carries_migrants = not all(claimed)
        if self.pause_at < math.inf:
            # Opening may have compiled, and a short run should end within its first slice.
            self.pause_at = time.perf_counter() + self._timing.slice_seconds
        return controller

    def _new_controller(
        self, results: list[StepResult], checkpoint: Checkpoint | None
    ) -> RunController:
        config, clock_type = self._config, RunClock
        if config.settings.simulate_cores:
            from islands.archipelago.simulated_cores import SimulatedClock

            clock_type = SimulatedClock
        clock = clock_type(config, checkpoint.seconds if checkpoint else config.seconds_before)
        arguments = config, self._groups, results, checkpoint, clock
        if config.regions.methods:
            from islands.regions.controller import RegionController

            return RegionController(self._problem, self._number, *arguments)
        return RunController(*arguments)

    def _send_requests(self, controller: RunController) -> bool:
        """Give work to the groups that can do some, and tell whether the run goes on."""
        seconds = min(self._timing.slice_seconds, self.pause_at - time.perf_counter())
        for index, request in controller.requests(max(seconds, 0.0)).items():
            self._team.call(index, "step_group", request)
        return not controller.finished

    def _close(self, controller: RunController) -> Generator[None, None, Run]:
        team = self._team
        summary, seconds = controller.concluded(joined((yield from team.gather("close_group"))))
        nodes = [node for node, group in zip(team.nodes, self._groups, strict=True) for _ in group]
        # On a worker, since that may call the user's cost function.
        order = self._config, self._number, summary, seconds, nodes
        return (yield from team.gather("report_run", [order]))[0]


def checkpoint_period(config: RunConfig, timing: Timing) -> float:
    return max(timing.checkpoint_seconds, config.state_bytes / _CHECKPOINT_RATE)
