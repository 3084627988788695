"""Controls one run: how far its groups go next, and when the run is over.

A controller only exchanges requests and results, so it works alike beside its one group in a
worker and in the coordinator with groups on many.
"""

from typing import Any

import numpy as np

from islands.archipelago.clocks import RunClock
from islands.archipelago.config import RunConfig
from islands.archipelago.island_group import StepRequest, StepResult
from islands.archipelago.migrants import MigrantBuffer
from islands.archipelago.pacing import Asynchronous, Limits, Synchronous
from islands.archipelago.state import Checkpoint
from islands.search.algorithm import State
from islands.search.population.encoding import SCORE, UNSCORED


class RunController:
    def __init__(
        self,
        config: RunConfig,
        groups: list[range],
        results: list[StepResult],
        checkpoint: Checkpoint | None,
        clock: RunClock,
    ) -> None:
        """`results` are the groups' opening results."""
        self._config, self._groups, self.clock = config, groups, clock
        kind = Asynchronous if config.is_asynchronous else Synchronous
        self.pacing = kind(config, groups, checkpoint.until if checkpoint else 0)
        self._progress = [island for result in results for island in result.progress]
        self._buffer = MigrantBuffer(
            emigrants=np.concatenate([result.buffer.emigrants for result in results]),
            sent_at=np.concatenate([result.buffer.sent_at for result in results]),
        )
        self._bests = [result.best for result in results]
        self._busy: set[int] = set()
        self._stopped = False

    @property
    def seconds(self) -> float:
        return self.clock.seconds

    @property
    def finished(self) -> bool:
        return self._stopped and not self._busy

    @property
    def generation(self) -> float:
        return sum(island.generation for island in self._progress) / len(self._progress)

    @property
    def evaluations(self) -> int:
        return sum(island.evaluations for island in self._progress)

    @property
    def improved_at(self) -> int:
        return min(self._progress).improved_at

    @property
    def nearness(self) -> float:
        """Measure from 0 to 1 how near the run is to its nearest stopping rule. A better plan can
        lower it."""
        config, generation = self._config, self.generation
        shares = (
            (generation + 1) / (config.generations + 1),
            (generation - self.improved_at) / config.stall,
            self.evaluations / config.evaluations,
            self.seconds / config.time_limit,
        )
        return min(max(shares), 1.0)

    def best(self) -> np.ndarray:
        return min(self._bests, key=lambda individual: individual[SCORE])

    def checkpoint(self, state: State) -> Checkpoint:
        return Checkpoint(self.seconds, self.pacing.until, state)

    def concluded(self, summary: State) -> tuple[State, float]:
        return self.clock.concluded(summary)

    def receive(self, index: int, result: Any) -> None:
        group = self._groups[index]
        self._busy.discard(index)
        self._progress[group.start : group.stop] = result.progress
        self._bests[index] = result.best
        self._buffer.rows(group).overwrite_with(result.buffer)
        self.clock.move_to(result.clock)

    def requests(self, seconds: float) -> dict[int, Any]:
        """Make requests for the groups that can work now, each for at most `seconds`."""
        self.clock.start()
        requests = {} if self._stopped else self._decide(seconds)
        self._busy.update(requests)
        self._stopped |= not self._busy
        if self.finished:
            self.clock.pause()
        return requests

    def _decide(self, seconds: float) -> dict[int, Any]:
        """Make the next requests. Making none, with no group at work, ends the run."""
        config = self._config
        limits = Limits(config.generations, config.stall, config.evaluations)
        return self._steps(seconds, limits, config.time_limit)

    def _steps(self, seconds: float, limits: Limits, end: float) -> dict[int, StepRequest]:
        """Let the islands go on, up to these limits and the second `end`."""
        clock, started = self.seconds, min(self._progress).best_score < UNSCORED
        if started and clock >= end:
            return {}
        seconds = min(seconds, self.clock.wall_seconds_until(end))
        stops = self.pacing.stops(self._progress, self._busy, limits)
        # A copy, since one group may send again before another's thread has read it.
        buffer = self._buffer.copy() if stops and self.pacing.carries_migrants else None
        return {n: StepRequest(until, seconds, clock, buffer, end) for n, until in stops.items()}
