"""The islands of a run that live on one worker: all of them, or a share.

A shard joins the islands' populations, their search and their migration. A request asks it to go
on for some time, or until the run's limits are reached.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.barrier import fence
from islands.archipelago.config import RunConfig
from islands.archipelago.exchange import Exchange, Host, feeds_for
from islands.archipelago.migrants import (
    GIVEN,
    POLICIES,
    MigrationRules,
    MigrationState,
    new_buffer,
    new_log,
)
from islands.archipelago.pacing import Asynchronous, Limits, Synchronous
from islands.archipelago.state import Checkpoint, IslandProgress
from islands.archipelago.turns import Turns
from islands.compiled.compiling import side_by_side
from islands.compiled.jit import compile_for
from islands.errors import AlgorithmError
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import Budget, State, after
from islands.search.failed_plans import new_failed_plans
from islands.search.population.arrays import STATE_FIELDS, give_members, new_populations
from islands.search.population.encoding import UNSCORED, encoding_of
from islands.search.population.ranking import rank_all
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
# In intervals. With longer turns, migrants leave a shard in bursts and the next one waits between.
_TURN_AMONG_SHARDS = 2


class StepRequest(NamedTuple):
    limits: Limits
    seconds: float  # how long to work at most
    clock: float  # the run's search time now
    end: float  # the second at which to stop
    progress: Sequence[IslandProgress]  # of all islands, if they are asynchronous


class Ending(NamedTuple):
    """What a shard stopped at. It has more to do only once one of these has changed."""

    limits: Limits
    record: int | None  # the best score that asynchronous islands knew of


class StepResult(NamedTuple):
    progress: list[IslandProgress]
    best: np.ndarray
    until: int  # the generation that its synchronous islands are on their way to
    ended_by: Ending | None
    clock: float  # the simulated time that all have reached
    clocks: list[float]  # each island's own
    worked: float  # the seconds of its steps so far, less those spent waiting for other shards
    failure: AlgorithmError | None = None  # that ended the step


class Shard:
    @side_by_side()
    def __init__(self, problem: SearchProblem, config: RunConfig, run: int, islands: range) -> None:
        self._failed: State = {}
        if config.own_cost:
            tasks = len(config.own_cost.task_of)
            failed = new_failed_plans(len(islands), tasks, problem.processors)
            config = config.with_own_cost(failed=failed)
            self._failed = failed._asdict()
        self._config = config
        self._run = run
        self._islands = islands
        settings = config.settings
        # Two seeds for each island: one for its search, and one for its migration.
        streams = [
            np.random.SeedSequence(settings.seed, spawn_key=(run, k)).generate_state(2, np.uint64)
            for k in islands
        ]
        populations = new_populations(
            encoding_of(problem), config.kinds, islands, [stream[0] for stream in streams]
        )
        self._populations = populations
        give_members(encoding_of(problem), populations, config.given_members, settings.islands)
        self._search = config.algorithm.start(problem, config.kinds, populations, config.start)
        if settings.objective:
            self._search = WithCostsInHistory(self._search, populations)
        self._migration = MigrationState(
            rules=rules_of(config),
            first=islands.start,
            log=new_log(config.edges_in(run), islands, [stream[1] for stream in streams]),
            buffer=new_buffer(
                settings.islands, config.migrations_kept, config.migrants, len(populations.best[0])
            ),
            replaced=np.zeros(populations.order.shape, np.int64),
            longest_turn=config.window + 1,
        )
        self._last_turn = 0  # an island's nanoseconds from one migration to the next
        self._worked = 0.0
        pacing = Asynchronous if config.is_asynchronous else Synchronous
        self._pacing = pacing(config, islands)
        turns = Turns
        if settings.simulate_cores or (config.is_asynchronous and len(islands) > 1):
            from islands.archipelago.simulated_cores import TurnsByClock

            turns = TurnsByClock
        self._turns = turns(problem, self._search, config, populations, self._migration)
        self._progress = populations.status[list(IslandProgress._fields)]
        if settings.populations:
            compile_for(rank_all, populations)
        if settings.islands > 1:
            compile_for(fence)

    def restore(self, checkpoint: Checkpoint) -> None:
        arrays = self.state()
        state = checkpoint.state
        self._pacing.until = checkpoint.until
        for name in arrays.keys() & state.keys():
            arrays[name][...] = state[name]
        self._turns.note_restored()

    def state(self) -> State:
        return (
            {name: getattr(self._populations, name) for name in STATE_FIELDS}
            | {SEARCH_PREFIX + name: array for name, array in self._search.state.items()}
            | self._migration.log._asdict()
            | self._migration.buffer.rows(self._islands)._asdict()
            | {"clocks": self._turns.clocks}
            | self._failed
        )

    def summary(self) -> State:
        state = self.state()
        summary = {name: state[name] for name in _SUMMARY_FIELDS} | self._failed
        if self._config.settings.populations:
            summary["members"] = self._ranked_members()
        return summary

    def _ranked_members(self) -> np.ndarray:
        populations = self._populations
        rank_all(populations)
        return populations.members[np.arange(len(self._islands))[:, None], populations.order]

    def open(self) -> StepResult:
        """Load the compiled code, so that no clock counts it, and say where the islands stand."""
        self._search.warm_up()
        nowhere = np.full(len(self._islands), -1)
        self._turns.take(self._migration, nowhere, self._budget(0.0, 0.0), math.inf)
        return self._result(None)

    @property
    def shared_bytes(self) -> int:
        return feeds_for(self._config, self._migration.buffer)[-1].end

    def connect(self, hosts: Sequence[Host]) -> None:
        """From now on, exchange migrants and progress with the run's other shards."""
        edges = self._config.edges_in(self._run)
        buffer = self._migration.buffer
        exchange = Exchange(self._config, edges, self._islands, hosts, buffer)
        self._pacing.exchange = exchange
        self._migration = self._migration._replace(
            buffer=exchange.buffer, longest_turn=_TURN_AMONG_SHARDS
        )

    def close(self) -> None:
        if self._pacing.exchange:
            self._pacing.exchange.close()
        own_cost = self._config.own_cost
        if own_cost and own_cost.queue:
            own_cost.queue.withdraw(own_cost)

    def answer(self, request: Any) -> Any:
        """Carry out a controller's request. Subclasses know more kinds than a step."""
        return self.step(request)

    def step(self, request: StepRequest) -> StepResult:
        """A failure of a user's function is returned, so that the best plan comes with it."""
        began = time.perf_counter()
        try:
            ended_by = self._advance(request)
        except AlgorithmError as error:
            return self._result(None)._replace(failure=error)
        self._worked += time.perf_counter() - began
        return self._result(ended_by)

    def _advance(self, request: StepRequest) -> Ending | None:
        budget = self._budget(request.clock, request.seconds)
        pacing = self._pacing
        pacing.merge_progress(request.progress)
        exchange = pacing.exchange
        while True:
            own = self._own_progress()
            stops = pacing.stops(own, request.limits)
            if stops is None:
                break
            if exchange:
                self._take_among_shards(exchange, own, stops, budget)
            else:
                self._turns.take(self._migration, np.array(stops), budget, request.end)
            if time.perf_counter_ns() >= budget.deadline or self._is_simulated_time_up(request.end):
                break
        if exchange:
            exchange.pass_on(is_pausing=True)
        return Ending(request.limits, pacing.record) if stops is None else None

    def _take_among_shards(
        self, exchange: Exchange, before: list[IslandProgress], stops: list[int], budget: Budget
    ) -> None:
        """Take the islands toward their stops, and wait if other shards hold them all up."""
        config = self._config
        if exchange.sends_to_other_hosts:
            # Half of the delay goes to filling a message, and the other half to its journey.
            batch = max(math.ceil(config.settings.delay / 2), 1)
            stops = [
                min(stop, (max(each.generation, 0) // config.interval + batch) * config.interval)
                for each, stop in zip(before, stops, strict=True)
            ]
        exchange.pass_on()
        began = time.perf_counter_ns()
        reached = before
        if any(each.generation < stop for each, stop in zip(before, stops, strict=True)):
            self._turns.take(self._migration, np.array(stops), budget, math.inf)
            reached = self._own_progress()
        made = sum(
            new.generation - old.generation for new, old in zip(reached, before, strict=True)
        )
        if made:
            self._last_turn = (time.perf_counter_ns() - began) * min(config.interval, made) // made
        blocked = {
            k: each.generation
            for k, each, stop in zip(self._islands, reached, stops, strict=True)
            if each.generation < stop and each.best_score > config.target
        }
        # An island that stopped only to send its batch can go on at once.
        has_paused = made and exchange.sends_to_other_hosts and len(blocked) < len(stops)
        if (blocked or not made) and not has_paused and not config.is_asynchronous:
            exchange.pass_on()
            waiting_since = time.perf_counter()
            exchange.wait(blocked, budget.deadline, self._last_turn)
            self._worked -= time.perf_counter() - waiting_since

    def _is_simulated_time_up(self, end: float) -> bool:
        is_up = self._config.settings.simulate_cores and self._turns.now >= end
        return is_up and self._populations.status["best_score"].min() < UNSCORED

    def _budget(self, clock: float, seconds: float) -> Budget:
        now = time.perf_counter_ns()
        return Budget(
            origin=now - int(clock * 1e9),
            deadline=now + int(seconds * 1e9),
            target=self._config.target,
            end=after(now, self._config.time_limit - clock),
        )

    def _own_progress(self) -> list[IslandProgress]:
        return list(map(IslandProgress._make, self._progress.tolist()))

    def _result(self, ended_by: Ending | None) -> StepResult:
        progress = self._own_progress()
        return StepResult(
            progress=progress,
            best=self._populations.best[progress.index(min(progress))].copy(),
            until=self._pacing.until,
            ended_by=ended_by,
            clock=self._turns.now,
            clocks=self._turns.clocks.tolist(),
            worked=self._worked,
        )


def rules_of(config: RunConfig) -> MigrationRules:
    settings = config.settings
    return MigrationRules(
        interval=config.interval,
        delay=settings.delay,
        emigrants=GIVEN if callable(settings.emigrants) else POLICIES[settings.emigrants],
        replace=GIVEN if callable(settings.replace) else POLICIES[settings.replace],
        synchronous=not settings.asynchronous,
    )
