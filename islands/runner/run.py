"""The life of a run: open, step, checkpoint, close.

It is the same on one worker or on many. A worker drives it for a run that it has whole, and the
coordinator for one that is spread. To recover from a failure, a new life opens the last checkpoint.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.clocks import RunClock
from islands.archipelago.config import RunConfig
from islands.archipelago.controller import RunController
from islands.archipelago.exchange import Host
from islands.archipelago.shard import StepResult
from islands.archipelago.state import Checkpoint, island_ranges, joined, state_of_islands
from islands.backends.base import Peer
from islands.errors import AlgorithmError
from islands.experiment.runs import Run
from islands.problem.form.search_problem import SearchProblem
from islands.runner.hangs import may_hang

# Checkpoints are spaced so that copying them stays below this many bytes a second.
_CHECKPOINT_RATE = 4e6
_SHORTEST_SLICE = 0.001


class Timing(NamedTuple):
    slice_seconds: float  # the longest that a worker works on one call; 0 asks for a checkpoint
    checkpoint_seconds: float


class RunInProgress(NamedTuple):
    number: int
    best: np.ndarray
    seconds: float
    nearness: float
    failure: AlgorithmError | None = None


class WorkerFailed(Exception):
    """A worker has died, or its call has raised an exception."""


class Team:
    """The workers that a run has: one for each shard. A call names a method of `Worker`, and
    waiting is by `yield`."""

    def __init__(self, peers: Sequence[Peer], submit: Callable[..., None]) -> None:
        self.peers = peers
        self._submit = submit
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
        self, method: str, arguments: Mapping[int, tuple[Any, ...]]
    ) -> Generator[None, None, list[Any]]:
        """Call the workers of these indexes, each with its arguments, and list their answers."""
        answers = dict.fromkeys(arguments)
        for index in arguments:
            self.call(index, method, *arguments[index])
        while self.awaited:
            index, value = yield from self.answer()
            answers[index] = value
        return list(answers.values())

    def tell(
        self, indexes: range, method: str, *arguments: Any
    ) -> Generator[None, None, list[Any]]:
        """Make the same call of several workers."""
        return self.gather(method, dict.fromkeys(indexes, arguments))


class ActiveRun:
    def __init__(
        self, problem: SearchProblem, config: RunConfig, number: int, team: Team, timing: Timing
    ) -> None:
        self._problem = problem
        self._config = config
        self._number = number
        self._team = team
        self._timing = timing
        count = len(team.peers)
        self._shards = island_ranges(config.settings.islands, count)
        self._holders = range(count)
        self.controller: RunController | None = None
        self.pause_at = math.inf  # on the clock of time.perf_counter
        self._checkpoint_at = math.inf  # on the run's clock
        self._may_hang = may_hang(config)
        self.failure: AlgorithmError | None = None

    def life(self, checkpoint: Checkpoint | None) -> Generator[Checkpoint | None, None, Run]:
        """Yield each checkpoint, and None to wait for a worker or at `pause_at`. If a user's
        function fails, yield once more, so that `standing` can tell of it."""
        self.controller = yield from self._open(checkpoint)
        try:
            yield from self._search(self.controller)
            return (yield from self._close(self.controller))
        except AlgorithmError as error:
            self.failure = error
            yield None
            raise

    def ask_for_checkpoint(self) -> None:
        self._checkpoint_at = 0.0

    def _search(self, controller: RunController) -> Generator[Checkpoint | None, None, None]:
        team = self._team
        period = checkpoint_period(self._config, self._timing)
        self._checkpoint_at = controller.seconds + period
        # Its worker reports after opening and after each step, so that a hang can be told.
        reports_each_step = self._may_hang and self.pause_at < math.inf
        if reports_each_step:
            yield None
        while self._send_requests(controller):
            controller.receive(*(yield from team.answer()))
            if controller.seconds >= self._checkpoint_at and controller.may_checkpoint:
                while team.awaited:
                    controller.receive(*(yield from team.answer()))
                states = yield from team.tell(self._holders, "snapshot_shard")
                yield controller.checkpoint(joined(states))
                self._checkpoint_at = controller.seconds + period
            elif reports_each_step or time.perf_counter() >= self.pause_at:
                yield None
                if time.perf_counter() >= self.pause_at:  # the new slice is empty
                    self.ask_for_checkpoint()

    def standing(self) -> RunInProgress | None:
        controller = self.controller
        if controller is None:
            return None
        return RunInProgress(
            self._number, controller.best(), controller.seconds, controller.nearness, self.failure
        )

    def _open(self, checkpoint: Checkpoint | None) -> Generator[None, None, RunController]:
        config = self._config
        team = self._team
        orders = {}
        for index, islands in enumerate(self._shards):
            own = None
            if checkpoint:
                own = checkpoint._replace(state=state_of_islands(checkpoint.state, islands))
            orders[index] = config, self._number, islands, own
        results = yield from team.gather("open_shard", orders)
        if len(self._shards) > 1:
            yield from self._connect()
        controller = self._new_controller(results, checkpoint)
        if self.pause_at < math.inf:
            # Opening may have compiled, and a short run should end within its first slice.
            self.pause_at = time.perf_counter() + self._timing.slice_seconds
        return controller

    def _connect(self) -> Generator[None, None, None]:
        """Let the first shard of each host make its shared memory, and tell all shards where."""
        team = self._team
        of_host = dict[str, list[int]]()
        for index in self._holders:
            of_host.setdefault(team.peers[index].host, []).append(index)
        orders = {indexes[0]: (len(of_host) > 1,) for indexes in of_host.values()}
        memories = yield from team.gather("share_memory", orders)
        hosts = [
            Host([k for n in indexes for k in self._shards[n]], *memory)
            for indexes, memory in zip(of_host.values(), memories, strict=True)
        ]
        yield from team.tell(self._holders, "connect_shard", hosts)

    def _new_controller(
        self, results: list[StepResult], checkpoint: Checkpoint | None
    ) -> RunController:
        config = self._config
        clock_type = RunClock
        if config.settings.simulate_cores:
            from islands.archipelago.simulated_cores import SimulatedClock

            clock_type = SimulatedClock
        clock = clock_type(config, checkpoint.seconds if checkpoint else config.seconds_before)
        arguments = config, self._shards, results, clock
        if config.regions.methods:
            from islands.regions.controller import RegionController

            return RegionController(
                *arguments, problem=self._problem, run=self._number, checkpoint=checkpoint
            )
        if config.settings.steer:
            from islands.steering.controller import SteeredController

            return SteeredController(
                *arguments, problem=self._problem, run=self._number, checkpoint=checkpoint
            )
        return RunController(*arguments)

    def _send_requests(self, controller: RunController) -> bool:
        """Give work to the shards that can do some, and tell whether the run goes on."""
        seconds = min(self._timing.slice_seconds, self.pause_at - time.perf_counter())
        if len(self._shards) > 1:  # so that all shards pause for the checkpoint together
            seconds = min(seconds, self._checkpoint_at - controller.seconds)
        if self._may_hang:  # so that a hang loses at most half of the search
            seconds = min(seconds, max(controller.seconds, _SHORTEST_SLICE))
        for index, request in controller.requests(max(seconds, 0.0)).items():
            self._team.call(index, "step_shard", request)
        return not controller.finished

    def _close(self, controller: RunController) -> Generator[None, None, Run]:
        team = self._team
        summaries = yield from team.tell(self._holders, "close_shard")
        summary, seconds = controller.concluded(joined(summaries))
        nodes = [team.peers[n].node for n, shard in enumerate(self._shards) for _ in shard]
        # On a worker, since that may call the user's cost function.
        order = self._config, self._number, summary, seconds, nodes
        (run,) = yield from team.gather("report_run", {0: order})
        return run


def checkpoint_period(config: RunConfig, timing: Timing) -> float:
    return max(timing.checkpoint_seconds, config.state_bytes / _CHECKPOINT_RATE)
