"""Controls a run in which phases of whole islands alternate with rounds over regions."""

from typing import Any

import numpy as np

from islands.archipelago.clocks import RunClock, Stopwatch
from islands.archipelago.config import RunConfig
from islands.archipelago.controller import RunController
from islands.archipelago.pacing import Limits
from islands.archipelago.shard import StepResult
from islands.archipelago.state import Checkpoint
from islands.options.checks import NO_LIMIT
from islands.problem.form.search_problem import SearchProblem
from islands.regions.shard import CatchUp, RoundRequest, RoundResult
from islands.regions.shared_plan import Round, SharedPlan
from islands.search.algorithm import State
from islands.search.population.encoding import SCORE

# Seconds between looks at islands that are making their first plans. More sends fewer messages, and
# begins the regions later.
_OPENING_STEP = 0.03


class RegionController(RunController):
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
        self._shared = SharedPlan(problem, config, run, checkpoint.state if checkpoint else {})
        self._status = self._shared.status
        self._clocks = [seconds for result in results for seconds in result.clocks]
        self._round: Round | None = None
        self._answers: dict[int, RoundResult] = {}
        self._round_began = 0.0
        self._partitioning_seconds = 0.0
        if checkpoint is None:
            self._begin_phase()

    @property
    def generation(self) -> float:
        return super().generation + self._status["generations"]

    @property
    def evaluations(self) -> int:
        return super().evaluations + self._round_evaluations

    @property
    def _round_evaluations(self) -> int:
        """The memetic search counts one evaluation for each child, or for that much work."""
        worth = int(self._status["generations"] + 1e-6) * self._config.settings.islands
        return int(self._status["evaluations"]) or worth

    @property
    def improved_at(self) -> int:
        return int(self._status["improved_at"])

    def best(self) -> np.ndarray:
        islands_best = super().best()
        is_shared = self._status["best_score"] < islands_best[SCORE]
        return self._shared.best() if is_shared else islands_best

    def checkpoint(self, state: State) -> Checkpoint:
        """A round in progress is left out, and is made again."""
        return super().checkpoint(state | self._shared.state())

    def concluded(self, summary: State) -> tuple[State, float]:
        summary = {name: array.copy() for name, array in summary.items()}
        self._shared.add_to(summary, self._round_evaluations)
        summary["clocks"] = summary["clocks"].clip(self._status["clock"])
        return super().concluded(summary)

    def receive(self, index: int, result: Any) -> None:
        if self._round is None:
            super().receive(index, result)
            self._clocks[self._shards[index].start : self._shards[index].stop] = result.clocks
            return
        self._busy.discard(index)
        if result is not None:
            self._answers[index] = result
        if len(self._answers) == len(self._shards):
            self._end_round(self._round)

    def _decide(self, seconds: float) -> dict[int, Any]:
        shared = self._shared
        status = self._status
        if self._round is not None:
            waiting = set(range(len(self._shards))) - self._busy - self._answers.keys()
            return dict.fromkeys(waiting, RoundRequest(None, seconds))
        while True:
            if shared.is_with_the_islands:
                steps = self._island_steps(seconds)
                if steps or self._busy:
                    return steps
            elif not self._is_over() and not shared.has_phase_ended(self.seconds, self.generation):
                return self._begin_round(seconds)
            elif shared.is_annealing and shared.end_phase():
                self._note_best()
            leader = min(self._progress)
            if leader.best_score < status["best_score"]:
                status["improved_at"] = leader.improved_at + int(status["generations"])
            if self._is_over():
                return {}
            self._begin_phase()

    def _begin_phase(self) -> None:
        self.clock.move_to(max(self._clocks))
        self._shared.begin_phase(self.seconds, self.generation, super().best(), self._is_ready())

    def _is_ready(self) -> bool:
        """Tell whether the islands have a plan that is worth improving."""
        leader = min(self._progress)
        opening = self._config.regions.opening
        return leader.generation >= opening and leader.best_score <= self._shared.ceiling

    def _is_over(self) -> bool:
        config = self._config
        generation = self.generation + 1e-6
        # While the plan is hot, no better one can be expected.
        may_stall = not self._shared.is_annealing
        return (
            (may_stall and generation - self.improved_at >= config.stall)
            or generation >= config.generations
            or self.seconds >= config.time_limit
            or self.evaluations >= config.evaluations
            or min(self._status["best_score"], min(self._progress).best_score) <= config.target
        )

    def _island_steps(self, seconds: float) -> dict[int, Any]:
        config = self._config
        status = self._status
        end, generations = self._shared.phase_end()
        if self._shared.awaits_a_plan and not self._is_ready():
            end = config.time_limit
            seconds = min(seconds, _OPENING_STEP)
        limits = Limits(generations, NO_LIMIT, config.evaluations - self._round_evaluations)
        steps = self._steps(seconds, limits, min(end, config.time_limit))
        if steps and status["islands_are_behind"]:
            offer = self._shared.take_offer()
            status["islands_are_behind"] = False
            clock = float(status["clock"])
            return {shard: CatchUp(clock, offer, step) for shard, step in steps.items()}
        return steps

    def _begin_round(self, seconds: float) -> dict[int, Any]:
        self._round_began = self.seconds
        watch = Stopwatch()
        self._round = self._shared.next_round(self.seconds, self.generation)
        self._answers = {}
        self._partitioning_seconds = watch.seconds
        return dict.fromkeys(range(len(self._shards)), RoundRequest(self._round, seconds))

    def _end_round(self, round_: Round) -> None:
        shared = self._shared
        status = self._status
        settings = self._config.settings
        results = [self._answers[n] for n in range(len(self._shards))]
        self._round = None
        outcomes = [each for result in results for each in result.outcomes]
        watch = Stopwatch()
        is_best = shared.merge(round_, outcomes)
        serial = self._partitioning_seconds + watch.seconds
        seconds = [each for result in results for each in result.seconds]
        if settings.simulate_cores:
            # The plan goes out to the islands, and their outcomes come back.
            messages = 2 * settings.latency if settings.islands > 1 else 0.0
            status["clock"] = self.seconds + max(seconds) + serial + messages
            self.clock.move_to(float(status["clock"]))
        else:
            mean_clock = max(status["clock"], sum(self._clocks) / settings.islands)
            status["clock"] = mean_clock + (sum(seconds) + serial) / settings.islands
        status["islands_are_behind"] = True
        if is_best:
            self._note_best()
        if shared.is_annealing:
            took = self.seconds - self._round_began
            now = shared.moment(self.seconds, self.generation)
            shared.adjust_temperature(round_, [outcome for _, outcome in outcomes], now, took)

    def _note_best(self) -> None:
        stamp = self._status["clock"] if self._config.reports_one_core else self.seconds
        self._shared.note_best(stamp, self.generation, self.evaluations)
