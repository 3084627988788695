"""The islands of a run that live on one worker: all of them, or a share.

A group joins the islands' populations, their search and their migration. A request asks it to take
each island to a given generation within a given time.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import (
    GIVEN,
    POLICIES,
    MigrantBuffer,
    MigrationRules,
    MigrationState,
    new_buffer,
    new_log,
)
from islands.archipelago.turns import Turns
from islands.compiled.compiling import side_by_side
from islands.problem.model import Problem
from islands.search.algorithm import Budget, State, after
from islands.search.population.arrays import STATE_FIELDS, new_populations
from islands.search.population.encoding import encoding_of
from islands.search.population.stepwise import WithCostsInHistory

# A checkpoint's arrays of this prefix are the algorithm's own.
SEARCH_PREFIX = "search."
_SUMMARY_FIELDS = (
    "status",
    "best",
    "history",
    "migration_status",
    "sources",
    "flows",
    "arrivals",
    "clocks",
)
_POLL_SECONDS = 5e-5
# In intervals. With longer turns, migrants leave a group in bursts and the next one waits between.
_TURN_WITH_SHARED_BUFFER = 2


class StepRequest(NamedTuple):
    until: list[int]  # the generation for each island to reach
    seconds: float  # how long to work at most
    clock: float  # the run's search time now
    buffer: MigrantBuffer | None
    end: float = math.inf  # the second at which to stop


class IslandProgress(NamedTuple):
    """An island's progress sorts so that the least is the run's best."""

    best_score: int
    improved_at: int
    generation: int
    evaluations: int


class StepResult(NamedTuple):
    progress: list[IslandProgress]
    best: np.ndarray
    buffer: MigrantBuffer  # the rows of these islands
    clock: float  # the simulated time that all have reached
    clocks: list[float]  # their own


class IslandGroup:
    @side_by_side()
    def __init__(
        self, problem: Problem, config: RunConfig, run: int, islands: range, state: State | None
    ) -> None:
        self._islands, settings = islands, config.settings
        self._target, self._time_limit = config.target, config.time_limit
        # Two seeds for each island: one for its search, and one for its migration.
        streams = [
            np.random.SeedSequence(settings.seed, spawn_key=(run, k)).generate_state(2, np.uint64)
            for k in islands
        ]
        self._populations = populations = new_populations(
            encoding_of(problem), config.kinds, islands, [stream[0] for stream in streams]
        )
        self._search = config.algorithm.start(problem, config.kinds, populations, config.start)
        if settings.objective:
            self._search = WithCostsInHistory(self._search, populations)
        self._migration = MigrationState(
            rules=_rules(config),
            first=islands.start,
            log=new_log(config.edges_in(run), islands, [stream[1] for stream in streams]),
            buffer=new_buffer(
                settings.islands, config.window, config.migrants, len(populations.best[0])
            ),
            replaced=np.zeros(populations.order.shape, np.int64),
            longest_turn=config.window + 1,
        )
        self._buffer_is_shared = False
        turns = Turns
        if settings.simulate_cores or (config.is_asynchronous and len(islands) > 1):
            from islands.archipelago.simulated_cores import TurnsByClock

            turns = TurnsByClock
        self._turns = turns(problem, self._search, config, populations, self._migration)
        if state is not None:
            arrays = self.state()
            for name in arrays.keys() & state.keys():
                arrays[name][...] = state[name]
            self._turns.note_restored()
            if "clocks" not in state:  # before store format 4
                self._turns.clocks[:] = populations.history["seconds"].max() / settings.islands
        self._progress = populations.status[list(IslandProgress._fields)]

    def state(self) -> State:
        return (
            {name: getattr(self._populations, name) for name in STATE_FIELDS}
            | {SEARCH_PREFIX + name: array for name, array in self._search.state.items()}
            | self._migration.log._asdict()
            | self._own_rows()._asdict()
            | {"clocks": self._turns.clocks}
        )

    def summary(self) -> State:
        state = self.state()
        return {name: state[name] for name in _SUMMARY_FIELDS}

    def open(self) -> StepResult:
        """Load the compiled code, so that no clock counts it, and say where the islands stand."""
        self._search.warm_up()
        return self.step(
            StepRequest(until=[-1] * len(self._islands), seconds=0.0, clock=0.0, buffer=None)
        )

    @property
    def buffer_bytes(self) -> int:
        return sum(array.nbytes for array in self._migration.buffer)

    def share_buffer(self, memory: memoryview) -> None:
        """From now on, exchange migrants through memory that all the run's groups share."""
        own_rows = self._own_rows()
        self._migration = self._migration._replace(
            buffer=self._migration.buffer.like_in(memory), longest_turn=_TURN_WITH_SHARED_BUFFER
        )
        self._own_rows().overwrite_with(own_rows)
        self._buffer_is_shared = True

    def answer(self, request: Any) -> Any:
        return self.step(request)

    def step(self, request: StepRequest) -> StepResult:
        now, until = time.perf_counter_ns(), np.array(request.until)
        budget = Budget(
            origin=now - int(request.clock * 1e9),
            deadline=now + int(request.seconds * 1e9),
            target=self._target,
            end=after(now, self._time_limit - request.clock),
        )
        if request.buffer is not None:
            self._migration.buffer.overwrite_with(request.buffer)
        if self._buffer_is_shared:
            self._take_turns_as_migrants_come(until, budget)
        else:
            self._turns.take(self._migration, until, budget, request.end)
        progress = list(map(IslandProgress._make, self._progress.tolist()))
        best = self._populations.best[progress.index(min(progress))].copy()
        clock, clocks = self._turns.now, self._turns.clocks.tolist()
        return StepResult(progress, best, self._own_rows().copy(), clock, clocks)

    def _own_rows(self) -> MigrantBuffer:
        return self._migration.buffer.rows(self._islands)

    def _take_turns_as_migrants_come(self, until: np.ndarray, budget: Budget) -> None:
        generations, sent_at = (
            self._populations.status["generation"],
            self._migration.buffer.sent_at,
        )
        while True:
            before = sent_at.sum()
            self._turns.take(self._migration, until, budget, math.inf)
            if (generations >= until).all():
                return
            while sent_at.sum() == before and time.perf_counter_ns() < budget.deadline:
                time.sleep(_POLL_SECONDS)
            if time.perf_counter_ns() >= budget.deadline:
                return


def _rules(config: RunConfig) -> MigrationRules:
    policies = config.settings.emigrants, config.settings.replace
    emigrants, replace = (GIVEN if callable(each) else POLICIES[str(each)] for each in policies)
    return MigrationRules(
        config.interval, emigrants, replace, synchronous=not config.settings.asynchronous
    )
