"""Controls a steered run: its islands meet, migrate, and are shown to the user's function."""

from collections import defaultdict
from collections.abc import Generator
from typing import Any

import numpy as np

from islands.archipelago.clocks import RunClock
from islands.archipelago.config import RunConfig
from islands.archipelago.controller import RunController
from islands.archipelago.pacing import Limits
from islands.archipelago.shard import StepResult
from islands.archipelago.state import Checkpoint
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import State
from islands.steering.shard import Change, Changed, Emigrate
from islands.steering.steered_run import Steering
from islands.steering.values import decoded, encoded

# It yields a request for each shard, and is sent their answers.
Meeting = Generator[list[Any], list[Any], None]


class SteeredController(RunController):
    def __init__(
        self,
        config: RunConfig,
        shards: list[range],
        results: list[StepResult],
        clock: RunClock,
        *,
        problem: SearchProblem,
        run: int,
        checkpoint: Checkpoint | None,
    ) -> None:
        super().__init__(config, shards, results, clock)
        self._steering = Steering(problem, config, run)
        self._edges = config.edges_in(run).tolist()
        self._delayed: list[np.ndarray] = []  # the emigrants of each migration, on their way
        if checkpoint:
            self._delayed, state = decoded(checkpoint.state["steering"])
            self._steering.restore(state)
        self._meeting: Meeting | None = None
        self._answers: dict[int, Any] = {}

    @property
    def may_checkpoint(self) -> bool:
        return self._meeting is None

    def checkpoint(self, state: State) -> Checkpoint:
        return super().checkpoint(
            state | {"steering": encoded([self._delayed, self._steering.state()])}
        )

    def concluded(self, summary: State) -> tuple[State, float]:
        return super().concluded(summary | {"notes": encoded(self._steering.notes)})

    def receive(self, index: int, result: Any) -> None:
        if self._meeting is None:
            super().receive(index, result)
            return
        self._busy.discard(index)
        self._answers[index] = result
        if isinstance(result, Changed):
            super().receive(index, result.standing)

    def _decide(self, seconds: float) -> dict[int, Any]:
        if self._meeting:
            if self._busy:
                return {}
            try:
                answers = [self._answers.pop(n) for n in range(len(self._shards))]
                return dict(enumerate(self._meeting.send(answers)))
            except StopIteration:
                self._meeting = None
        config = self._config
        due = self._steering.next_call
        if due is None:
            return {}
        limits = Limits(min(config.generations, due), config.stall, config.evaluations)
        steps = self._steps(seconds, limits, config.time_limit)
        if steps or self._busy:
            return steps
        leader = min(self._progress)
        last = min(each.generation for each in self._progress)
        if last < due or self.nearness >= 1 or leader.best_score <= config.target:
            return {}
        self._meeting = self._meet()
        return dict(enumerate(next(self._meeting)))

    def _meet(self) -> Meeting:
        settings = self._config.settings
        immigrants = defaultdict[int, dict[int, np.ndarray]](dict)
        # The members go to the function, and its changes come back.
        latest = max(max(each.clocks) for each in self._results)
        round_trip = 2 * settings.latency if settings.islands > 1 else 0
        self.clock.move_to(latest + round_trip)
        if self._edges:
            of_shards = yield [Emigrate() for _ in self._shards]
            self._delayed.append(np.concatenate(of_shards))
        if len(self._delayed) > settings.delay:
            emigrants = self._delayed.pop(0)
            for source, target in self._edges:
                immigrants[target][source] = emigrants[source]
        answers = yield self._changes({}, immigrants, shows_members=True)
        plans, sent = self._steering.steer(np.concatenate([each.members for each in answers]))
        if plans or sent:
            yield self._changes(plans, sent, shows_members=False)

    def _changes(
        self, plans: dict[int, Any], immigrants: dict[int, Any], shows_members: bool
    ) -> list[Change]:
        return [
            Change(
                self.seconds,
                {k: plans[k] for k in shard if k in plans},
                {k: immigrants[k] for k in shard if k in immigrants},
                shows_members,
            )
            for shard in self._shards
        ]
