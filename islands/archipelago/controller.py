"""Controls one run: how far its groups go next, when they migrate, and when the run is over.

A controller only exchanges requests and results, so it works alike beside its one group in a
worker and in the coordinator with groups on many.
"""

import math
import time
from abc import ABC, abstractmethod

import numpy as np

from islands.archipelago.island_group import StepRequest, StepResult
from islands.archipelago.migrants import MigrantBuffer
from islands.archipelago.plan import Plan
from islands.archipelago.state import Checkpoint
from islands.search.algorithm import State
from islands.search.population.encoding import SCORE, UNSCORED


class RunController(ABC):
    def __init__(
        self,
        plan: Plan,
        groups: list[range],
        results: list[StepResult],
        checkpoint: Checkpoint | None,
    ) -> None:
        """`results` are the groups' opening results. The clock starts paused."""
        self._plan, self._groups = plan, groups
        self._until = checkpoint.until if checkpoint else 0
        self._seconds = checkpoint.seconds if checkpoint else plan.seconds_before
        self._running_since: float | None = None
        self._progress = [island for result in results for island in result.progress]
        self._buffer = MigrantBuffer(
            emigrants=np.concatenate([result.buffer.emigrants for result in results]),
            sent_at=np.concatenate([result.buffer.sent_at for result in results]),
        )
        self._bests = [result.best for result in results]
        # Unless the groups share one buffer, migrants travel with requests and results.
        self.carries_migrants = len(groups) > 1 and plan.migrants > 0
        self._busy: set[int] = set()
        self._stopped, self._most_evaluations = False, plan.most_evaluations
        self._prepare()

    @property
    def seconds(self) -> float:
        if self._running_since is None:
            return self._seconds
        return self._seconds + time.perf_counter() - self._running_since

    @property
    def idle(self) -> bool:
        return not self._busy

    @property
    def finished(self) -> bool:
        return self._stopped and not self._busy

    @property
    def nearness(self) -> float:
        """Measure from 0 to 1 how near the run is to its nearest stopping rule. A better plan can
        lower it."""
        plan, islands = self._plan, self._progress
        generation = sum(island.generation for island in islands) / len(islands)
        shares = (
            (generation + 1) / (plan.generations + 1),
            (generation - min(islands).improved_at) / plan.stall,
            sum(island.evaluations for island in islands) / plan.evaluations,
            self.seconds / plan.time_limit,
        )
        return min(max(shares), 1.0)

    def best(self) -> np.ndarray:
        return min(self._bests, key=lambda individual: individual[SCORE])

    def pause(self) -> None:
        self._seconds, self._running_since = self.seconds, None

    def checkpoint(self, state: State) -> Checkpoint:
        return Checkpoint(self.seconds, self._until, state)

    def receive(self, index: int, result: StepResult) -> None:
        group = self._groups[index]
        self._busy.discard(index)
        self._progress[group.start : group.stop] = result.progress
        self._bests[index] = result.best
        self._buffer.rows(group).overwrite_with(result.buffer)

    def requests(self, seconds: float) -> dict[int, StepRequest]:
        """Make requests for the groups that can work now, each for at most `seconds`."""
        if self._running_since is None:
            self._running_since = time.perf_counter()
        clock = self.seconds
        left = self._plan.time_limit - clock
        started = any(island.best_score < UNSCORED for island in self._progress)
        self._stopped |= started and left <= 0
        requests = {} if self._stopped else self._decide(max(min(seconds, left), 0.0), clock)
        self._busy.update(requests)
        self._stopped |= not self._busy
        if self.finished:
            self.pause()
        return requests

    def _buffer_to_send(self) -> MigrantBuffer | None:
        """Copy the buffer, since one group may send again before another's thread has read it."""
        return self._buffer.copy() if self.carries_migrants else None

    def _prepare(self) -> None:  # noqa: B027
        """Set up what a kind of controller keeps of its own."""

    @abstractmethod
    def _decide(self, seconds: float, clock: float) -> dict[int, StepRequest]:
        """Make the next requests. Making none, with no group at work, ends the run."""


class _Synchronous(RunController):
    """Islands go up to a generation that the run is sure to reach, whatever they find."""

    def _decide(self, seconds: float, clock: float) -> dict[int, StepRequest]:
        if self._busy:
            return {}
        plan = self._plan
        behind = [
            island.generation
            for island in self._progress
            if island.generation < self._until and island.best_score > plan.target
        ]
        if not behind or plan.window > 1:
            further = self._sure_to_reach(min(behind, default=self._until))
            if not behind and further <= self._until:
                return {}
            self._until = max(self._until, further)
        buffer = self._buffer_to_send()
        return {
            index: StepRequest([self._stop_for(k, group) for k in group], seconds, clock, buffer)
            for index, group in enumerate(self._groups)
        }

    def _sure_to_reach(self, generation: int) -> int:
        """All islands have got to `generation`; with a window, some may have got further."""
        plan = self._plan
        leader = min(self._progress)
        if leader.best_score <= plan.target:
            return generation
        evaluations_left = plan.evaluations - sum(island.evaluations for island in self._progress)
        return min(
            plan.generations,
            # An island that is behind may yet beat that best, and at an earlier generation.
            min(leader.improved_at, generation + 1) + plan.stall,
            (generation // plan.interval + plan.window) * plan.interval,
            generation + math.ceil(evaluations_left / self._most_evaluations),
        )

    def _stop_for(self, k: int, group: range) -> int:
        """Groups that migrate by message get equal steps, or they would take turns at waiting."""
        if not self.carries_migrants:
            return self._until
        migrations_done = max(self._progress[k].generation, 0) // self._plan.interval
        return min(self._until, (migrations_done + len(group)) * self._plan.interval)


class _Asynchronous(RunController):
    """Each island migrates when it gets there, with whatever its sources last sent."""

    # In seconds. A group's turn adapts between these.
    _SHORTEST_TURN, _LONGEST_TURN = 1e-4, 10.0

    def _prepare(self) -> None:
        self._turns = [self._SHORTEST_TURN] * len(self._groups)
        self._record: int | None = None
        self._stall_from: list[int] = []

    def receive(self, index: int, result: StepResult) -> None:
        super().receive(index, result)
        group = self._groups[index]
        # Islands that share a worker get equal time: about what the fastest needs between
        # migrations. Any longer, and it would wait for the slow ones.
        arrived = any(island.generation % self._plan.interval == 0 for island in result.progress)
        turn = self._turns[index] * (0.8 if arrived and len(group) > 1 else 2)
        self._turns[index] = min(max(turn, self._SHORTEST_TURN), self._LONGEST_TURN)

    def _decide(self, seconds: float, clock: float) -> dict[int, StepRequest]:
        plan, best = self._plan, min(self._progress).best_score
        generations = [island.generation for island in self._progress]
        evaluations_left = plan.evaluations - sum(island.evaluations for island in self._progress)
        if (best <= plan.target or evaluations_left <= 0) and min(generations) >= 0:
            return {}
        if best != self._record:
            self._record, self._stall_from = best, [max(g, 0) for g in generations]
        requests = {}
        for index, group in enumerate(self._groups):
            if index in self._busy:
                continue
            until = [self._next_stop(k, generations[k], max(evaluations_left, 0)) for k in group]
            if any(stop > generations[k] for k, stop in zip(group, until, strict=True)):
                turn = min(seconds, self._turns[index])
                requests[index] = StepRequest(until, turn, clock, self._buffer_to_send())
        return requests

    def _next_stop(self, k: int, generation: int, evaluations_left: int) -> int:
        plan = self._plan
        return min(
            plan.generations,
            self._stall_from[k] + plan.stall,
            generation + plan.interval - generation % plan.interval,
            generation + 1 + evaluations_left // self._most_evaluations,
        )


def new_controller(
    plan: Plan, groups: list[range], results: list[StepResult], checkpoint: Checkpoint | None
) -> RunController:
    apart = plan.settings.asynchronous and plan.settings.islands > 1
    return (_Asynchronous if apart else _Synchronous)(plan, groups, results, checkpoint)
