"""Controls one run: it keeps its shards at work, a slice of time each, until the run is over.

A controller only exchanges requests and results, so it works alike beside its one shard in a
worker and in the coordinator with shards on many. No migrant passes through it.
"""

from typing import Any

import numpy as np

from islands.archipelago.clocks import RunClock
from islands.archipelago.config import RunConfig
from islands.archipelago.pacing import Limits
from islands.archipelago.shard import Ending, StepRequest, StepResult
from islands.archipelago.state import Checkpoint
from islands.search.algorithm import State
from islands.search.population.encoding import SCORE, UNSCORED

# Less lets a passing stall move a run for good, and more leaves it longer on hosts that slow it.
_MEASURING_SECONDS = 1.0


class RunController:
    def __init__(
        self,
        config: RunConfig,
        shards: list[range],
        results: list[StepResult],
        clock: RunClock,
    ) -> None:
        """`results` are the shards' opening results."""
        self._config = config
        self._shards = shards
        self.clock = clock
        self._progress = [island for result in results for island in result.progress]
        self._results = results  # each shard's last
        self._busy: set[int] = set()
        self._stopped = False
        self._opened_at = clock.seconds
        self._reported_at = [clock.seconds for _ in results]

    @property
    def seconds(self) -> float:
        return self.clock.seconds

    @property
    def finished(self) -> bool:
        return self._stopped and not self._busy

    @property
    def may_checkpoint(self) -> bool:
        return True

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
        config = self._config
        generation = self.generation
        shares = (
            (generation + 1) / (config.generations + 1),
            (generation - self.improved_at) / config.stall,
            self.evaluations / config.evaluations,
            self.seconds / config.time_limit,
        )
        return min(max(shares), 1.0)

    @property
    def busy_workers(self) -> float | None:
        """Return how many shards have been at work on average, unless it is too early to tell."""
        spans = [seconds - self._opened_at for seconds in self._reported_at]
        if min(spans) < _MEASURING_SECONDS:
            return None
        return sum(each.worked / span for each, span in zip(self._results, spans, strict=True))

    def best(self) -> np.ndarray:
        return min((each.best for each in self._results), key=lambda individual: individual[SCORE])

    def checkpoint(self, state: State) -> Checkpoint:
        return Checkpoint(self.seconds, max(each.until for each in self._results), state)

    def concluded(self, summary: State) -> tuple[State, float]:
        return self.clock.concluded(summary)

    def receive(self, index: int, result: Any) -> None:
        shard = self._shards[index]
        self._busy.discard(index)
        self._progress[shard.start : shard.stop] = result.progress
        self._results[index] = result
        self._reported_at[index] = self.seconds
        self.clock.move_to(result.clock)
        if result.failure:
            raise result.failure

    def requests(self, seconds: float) -> dict[int, Any]:
        """Make requests for the shards that can work now, each for at most `seconds`."""
        self.clock.start()
        requests = {} if self._stopped else self._decide(seconds)
        self._busy.update(requests)
        if not self._busy:
            self._stopped = True
            self.clock.pause()
        return requests

    def _decide(self, seconds: float) -> dict[int, Any]:
        """Make the next requests. Making none, with no shard at work, ends the run."""
        config = self._config
        limits = Limits(config.generations, config.stall, config.evaluations)
        return self._steps(seconds, limits, config.time_limit)

    def _steps(self, seconds: float, limits: Limits, end: float) -> dict[int, StepRequest]:
        """Let the islands go on, up to these limits and the second `end`."""
        clock = self.seconds
        started = min(self._progress).best_score < UNSCORED
        if started and clock >= end:
            return {}
        seconds = min(seconds, self.clock.wall_seconds_until(end))
        # An asynchronous shard that has stalled goes on if another has since set a record.
        progress = list(self._progress) if self._config.is_asynchronous else []
        ending = Ending(limits, min(progress).best_score if progress else None)
        return {
            index: StepRequest(limits, seconds, clock, end, progress)
            for index, result in enumerate(self._results)
            if index not in self._busy and result.ended_by != ending
        }
