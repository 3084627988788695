"""Islands that share a worker as if each had a core: a discrete-event simulation.

An island's clock counts only its own work, and its waits for migrants. Asynchronous islands always
take turns so, and with `simulate_cores` all do.

- A synchronous island takes the migrants of its own generation, so the order of turns changes
  nothing. Its clock just moves on to their arrival.
- Of asynchronous islands, the one whose clock is least goes next, and sees only the migrants that
  have arrived by that time. So no island gains from its number.
"""

import heapq
import math
import time
from itertools import count
from typing import NamedTuple

import numpy as np

from islands.archipelago.clocks import RunClock, Stopwatch, restamp
from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import MigrationState
from islands.archipelago.turns import Kernels, Turns, take_interval
from islands.compiled.intrinsics import clock_ns
from islands.compiled.jit import compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import NEVER, Budget, Search, State, after
from islands.search.population.arrays import Populations
from islands.search.population.encoding import UNSCORED

# A turn lasts this share of the island's time so far, or at least this number of seconds. Longer
# turns keep an island in the cache, and let it get further ahead of the others when a run ends.
_TURN_SHARE = 0.05
_SHORTEST_TURN = 0.002
# An interval that takes more seconds may have lost the CPU meanwhile, which Python then checks.
# Less finds shorter losses, and leaves compiled code more often.
_SUSPECT_SECONDS = 2e-4


class Timeline(NamedTuple):
    clocks: np.ndarray
    # When each migration's emigrants arrive, in the buffer's rows, and the last that were posted.
    arrivals: np.ndarray
    posted: np.ndarray
    latency: float
    until: np.ndarray  # the generation for each island to reach
    horizon: float  # the second at which each island pauses
    end: float  # the second at which the run's time is up


class _Message(NamedTuple):
    """Asynchronous emigrants on their way. Messages sort by arrival, and then as they were sent."""

    arrival: float
    serial: int
    source: int
    generation: int
    migrants: np.ndarray


class SimulatedClock(RunClock):
    """A run's time on simulated cores, which only its islands move on."""

    def start(self) -> None:
        pass

    def move_to(self, seconds: float) -> None:
        self._seconds = max(self._seconds, seconds)

    def wall_seconds_until(self, end: float) -> float:
        return math.inf

    def concluded(self, summary: State) -> tuple[State, float]:
        return summary, max(self.seconds, float(summary["clocks"].max()))


class TurnsByClock(Turns):
    def __init__(
        self,
        problem: SearchProblem,
        search: Search,
        config: RunConfig,
        populations: Populations,
        migration: MigrationState,
    ) -> None:
        super().__init__(problem, search, config, populations, migration)
        # Asynchronous emigrants wait here, then in the heap, until the least clock is past their
        # arrival. Synchronous ones are delivered at once, and their receiver's clock waits instead.
        self._outbox = migration
        if config.is_asynchronous:
            self._outbox = migration._replace(buffer=migration.buffer.copy())
        self._on_the_way: list[_Message] = []
        self._serials = count()
        self._meeting = -1  # the generation that all islands last set out for together
        has_latency = config.settings.simulate_cores and config.migrants > 0
        self._line = Timeline(
            clocks=self.clocks,
            arrivals=np.zeros(migration.buffer.emigrants.shape[:2]),
            posted=migration.buffer.sent_at.copy(),
            latency=float(config.settings.latency) if has_latency else 0.0,
            until=np.zeros(len(self.clocks), np.int64),
            horizon=0.0,
            end=0.0,
        )
        arrays = self._line, populations, migration
        compile_for(_next_island, *arrays, 0, 0)
        compile_for(_post, self._line, migration, 0)
        if kernels := self.kernels_like:
            compile_for(_take_short_intervals, kernels, *arrays, migration, 0, Budget(0, 0, 0))

    def note_restored(self) -> None:
        self._outbox.buffer.overwrite_with(self._migration.buffer)
        self._line.posted[:] = self._migration.buffer.sent_at

    def take(
        self, migration: MigrationState, until: np.ndarray, budget: Budget, end: float
    ) -> None:
        """Take the islands toward `until`, and on simulated cores no further than the second `end`.
        Asynchronous ones stop when the next in turn is there, and needs a new goal."""
        status = self._status
        config = self._config
        self._policies.choose_replaced(migration)
        if config.settings.simulate_cores:
            budget = budget._replace(end=NEVER)
        if config.window == 1 and not config.is_asynchronous and len(until) > 1:
            self._meet(int(until.max()), end)
        is_due = (status["generation"] < until) & (status["best_score"] > budget.target)
        end = end if config.settings.simulate_cores else math.inf
        self._line = self._line._replace(until=until, end=float(end))
        if config.is_asynchronous:
            has_worked = self._take_by_least_clock(migration, is_due, budget)
        else:
            has_worked = self._take_in_any_order(migration, budget)
        if is_due.any() and not has_worked:
            self.now = float(self.clocks.max())
        for k in self._policies.choose_emigrants(self._outbox):
            self._send(k)

    def _send(self, k: int) -> None:
        """Send island k's emigrants on their way, if it has new ones."""
        row = _post(self._line, self._outbox, k)
        if row >= 0 and self._config.is_asynchronous:
            source = self._outbox.first + k
            message = _Message(
                arrival=self._line.arrivals[source, row],
                serial=next(self._serials),
                source=source,
                generation=self._line.posted[source],
                migrants=self._outbox.buffer.emigrants[source, row].copy(),
            )
            heapq.heappush(self._on_the_way, message)

    def _take_in_any_order(self, migration: MigrationState, budget: Budget) -> bool:
        """Take all islands to one horizon after another, and tell whether any could work."""
        has_worked = False
        arrays = (self._populations, migration)
        while True:
            self._line = self._line._replace(horizon=self._last_second())
            k = _next_island(self._line, *arrays, int(self.clocks.argmin()), budget.target)
            if k < 0:
                return has_worked
            self.now = max(self.now, float(self.clocks[k]))
            has_worked = True
            self._set_horizon(self.now)
            while k >= 0:
                k = self._work(migration, k, budget)
                if time.perf_counter_ns() >= budget.deadline:
                    return True
                k = _next_island(self._line, *arrays, k, budget.target)

    def _take_by_least_clock(
        self, migration: MigrationState, is_due: np.ndarray, budget: Budget
    ) -> bool:
        status = self._status
        clocks = self.clocks
        has_worked = False
        clocks[is_due] = clocks[is_due].clip(self.now)  # one that had stalled has been idle
        waiting = np.flatnonzero(is_due & (clocks < self._last_second())).tolist()
        queue = sorted((clocks[k], k) for k in waiting)
        while queue:
            clock, k = queue[0]
            if status["generation"][k] >= self._line.until[k]:
                break
            heapq.heappop(queue)
            self.now = clock
            has_worked = True
            self._deliver(migration, self.now)
            self._set_horizon(self.now)
            self._work(migration, k, budget)
            is_at_target = status["best_score"][k] <= budget.target
            if not is_at_target and clocks[k] < self._last_second():
                heapq.heappush(queue, (clocks[k], k))
            if is_at_target or time.perf_counter_ns() >= min(budget.deadline, budget.end):
                break
        self._deliver(migration, queue[0][0] if queue else clocks.min())
        return has_worked

    def _last_second(self) -> float:
        """Return the time limit, unless that would leave the run without any plan."""
        end = self._line.end
        is_lifted = self.clocks.max() >= end and self._status["best_score"].min() == UNSCORED
        return math.inf if is_lifted else end

    def _set_horizon(self, clock: float) -> None:
        horizon = min(clock + max(_TURN_SHARE * clock, _SHORTEST_TURN), self._last_second())
        self._line = self._line._replace(horizon=float(horizon))

    def _deliver(self, migration: MigrationState, clock: float) -> None:
        emigrants, sent_at = migration.buffer
        while self._on_the_way and self._on_the_way[0].arrival <= clock:
            message = heapq.heappop(self._on_the_way)
            slot = message.generation // self._config.interval % emigrants.shape[1]
            emigrants[message.source, slot] = message.migrants
            sent_at[message.source] = message.generation

    def _meet(self, generation: int, end: float) -> None:
        """Let all islands wait for each other before they set out for a new generation."""
        if generation > self._meeting >= 0:
            last = self.clocks.max()
            self.clocks[:] = max(min(last + self._line.latency, end), last)
        self._meeting = max(generation, self._meeting)

    def _work(self, migration: MigrationState, k: int, budget: Budget) -> int:
        """Take island k toward its next migration, and charge its clock. Compiled code may go on
        with other islands, so return the last that worked."""
        line = self._line
        kernels = self.kernels
        watch = Stopwatch()
        if kernels and self._config.has_own_clocks:
            arrays = line, self._populations, migration, self._outbox
            k, seconds = _take_short_intervals(kernels, *arrays, k, budget)
            _, lost = watch.read()
        else:
            now = time.perf_counter_ns()
            clock = float(self.clocks[k])
            origin = now - int(clock * 1e9) if self._config.has_own_clocks else budget.origin
            deadline = min(after(now, line.horizon - clock), max(budget.deadline, now + 10**5))
            end = min(budget.end, after(now, line.end - clock))
            own = Budget(origin, deadline, budget.target, end)
            self.take_turn(migration, k, int(line.until[k]), own, self._outbox)
            seconds, lost = watch.read()
        lost = min(lost, seconds) if seconds > _SUSPECT_SECONDS else 0.0
        if self._config.has_own_clocks and lost > 0.05 * seconds:
            restamp(self._populations, slice(k, k + 1), self.clocks[k : k + 1], 1 - lost / seconds)
        # At least a nanosecond, so that the least clock passes to another island.
        self.clocks[k] += max(seconds - lost, 1e-9)
        self._send(k)
        return k


@kernel
def _take_short_intervals(  # noqa: PLR0917
    kernels: Kernels,
    line: Timeline,
    populations: Populations,
    migration: MigrationState,
    outbox: MigrationState,
    k: int,
    budget: Budget,
) -> tuple[int, float]:
    """Time intervals here, where Python would take longer than they do. Return the island of the
    last one and its seconds, which are yet to be charged."""
    while True:
        clock = line.clocks[k]
        began = clock_ns()
        deadline = min(began + int((line.horizon - clock) * 1e9), budget.deadline)
        own = Budget(began - int(clock * 1e9), deadline, budget.target, budget.end)
        take_interval(kernels, populations, migration, outbox, k, line.until[k], own)
        now = clock_ns()
        seconds = (now - began) * 1e-9
        if seconds > _SUSPECT_SECONDS or now >= budget.deadline or not migration.rules.synchronous:
            return k, seconds
        line.clocks[k] += seconds
        _post_inline(line, outbox, k)
        last = k
        k = _next_island_inline(line, populations, migration, k, budget.target)
        if k < 0:
            return last, 0.0


@kernel
def _next_island(
    line: Timeline, populations: Populations, migration: MigrationState, first: int, target: int
) -> int:
    return _next_island_inline(line, populations, migration, first, target)


@inline
def _next_island_inline(
    line: Timeline, populations: Populations, migration: MigrationState, first: int, target: int
) -> int:
    """Find the next synchronous island that can work before the horizon, from `first` on, or -1.
    Its clock moves on to the arrival of its immigrants."""
    interval = migration.rules.interval
    buffer = migration.buffer
    for step in range(len(line.clocks)):
        k = (first + step) % len(line.clocks)
        generation = populations.status[k].generation
        clock = line.clocks[k]
        if generation >= line.until[k] or populations.status[k].best_score <= target:
            continue
        due = generation - migration.rules.delay * interval
        for source in migration.log.sources[k]:
            if source >= 0 and generation > 0 and due > 0 and due % interval == 0:
                arrival = line.arrivals[source, due // interval % line.arrivals.shape[1]]
                clock = max(clock, arrival if buffer.sent_at[source] >= due else np.inf)
        if clock < np.inf:
            line.clocks[k] = max(line.clocks[k], min(clock, line.end))
        if clock < line.horizon:
            return k
    return -1


@kernel
def _post(line: Timeline, outbox: MigrationState, k: int) -> int:
    return _post_inline(line, outbox, k)


@inline
def _post_inline(line: Timeline, outbox: MigrationState, k: int) -> int:
    """Note when island k's new emigrants arrive, and return their row in the buffer, or -1."""
    number = outbox.first + k
    if outbox.buffer.sent_at[number] <= line.posted[number]:
        return -1
    line.posted[number] = outbox.buffer.sent_at[number]
    row = line.posted[number] // outbox.rules.interval % line.arrivals.shape[1]
    line.arrivals[number, row] = line.clocks[k] + line.latency
    return row
