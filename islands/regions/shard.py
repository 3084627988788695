"""A shard of islands that also works in rounds, in which each island improves its regions."""

import time
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from islands.archipelago.clocks import Stopwatch
from islands.archipelago.config import RunConfig
from islands.archipelago.shard import Shard, StepRequest, StepResult
from islands.compiled.compiling import side_by_side
from islands.problem.form.search_problem import SearchProblem
from islands.regions.methods import Improving, Outcome, methods_for
from islands.regions.shared_plan import Round


class RoundRequest(NamedTuple):
    round: Round | None  # None to go on with the last
    seconds: float  # how long to work at most before answering


class RoundResult(NamedTuple):
    outcomes: list[tuple[int, Outcome]]  # with their regions
    seconds: list[float]  # of CPU, for each island


class CatchUp(NamedTuple):
    """The islands' first step after some rounds."""

    clock: float  # at which those ended
    plan: np.ndarray | None  # that they made, if the islands are to take it up
    step: StepRequest


class RegionShard(Shard):
    @side_by_side()
    def __init__(self, problem: SearchProblem, config: RunConfig, run: int, islands: range) -> None:
        super().__init__(problem, config, run, islands)
        self._methods = [
            methods_for(problem, config.algorithm, config.regions.methods, each)
            for each in config.kinds
        ]
        for methods in self._methods:
            for method in methods:
                method.prepare()

    def answer(
        self, request: StepRequest | CatchUp | RoundRequest
    ) -> StepResult | RoundResult | None:
        if isinstance(request, RoundRequest):
            return self._work_on_round(request)
        if isinstance(request, StepRequest):
            return self.step(request)
        self._turns.clocks[:] = self._turns.clocks.clip(request.clock)
        if request.plan is not None:
            for k in range(len(self._islands)):
                self._search.admit(k, request.plan[None])
        return self.step(request.step)

    def _work_on_round(self, request: RoundRequest) -> RoundResult | None:
        """Work on a round, and return its result unless there is more to do."""
        deadline = time.perf_counter() + request.seconds
        if request.round:
            self._steps = self._round(request.round)
        try:
            while True:
                next(self._steps)
                if time.perf_counter() >= deadline:
                    return None
        except StopIteration as end:
            return end.value

    def _round(self, round_: Round) -> Generator[None, None, RoundResult]:
        result = RoundResult([], [])
        settings = self._config.settings
        count = round_.partition.regions
        # Islands that share a worker share its time too, unless each has a simulated core.
        seconds = round_.effort.seconds / (1 if settings.simulate_cores else len(self._islands))
        watch = Stopwatch()
        clock = (lambda: watch.seconds) if settings.simulate_cores else time.perf_counter
        for island in self._islands:
            began = watch.seconds
            method = self._methods[island % len(self._methods)][round_.method]
            regions = list(range(island, count, settings.islands))
            if not regions and not method.anneals:
                # Islands that are left over try a region again, and the better outcome is kept.
                regions = [island % count]
            rng = np.random.default_rng([settings.seed, self._run, round_.number, island + 1])
            for region in regions:
                generations = round_.effort.generations / len(regions)
                share = seconds / len(regions)
                effort = round_.effort._replace(generations=generations, seconds=share)
                steps = method.improve(round_.partition, region, effort, rng)
                outcome = yield from _timed(steps, clock, until=clock() + share)
                result.outcomes.append((region, outcome))
            result.seconds.append(watch.seconds - began)
            if island != self._islands[-1]:
                yield
        return result


def _timed(
    steps: Improving, clock: Callable[[], float], until: float
) -> Generator[None, None, Outcome]:
    """Pause wherever the steps do, and then tell them whether their time is up."""
    try:
        next(steps)
        while True:
            yield
            steps.send(clock() >= until)
    except StopIteration as end:
        return end.value
