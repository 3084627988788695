"""Islands that share a worker as if each had a core: a discrete-event simulation.

The island whose own clock is least goes next, and sees only the migrants that have arrived by that
time. So no island gains from its number. Asynchronous islands always take turns so, and with
`simulate_cores` all do.
"""

import heapq
import math
import time
from collections import defaultdict
from itertools import count

import numpy as np

from islands.archipelago.clocks import restamp
from islands.archipelago.migrants import MigrationState
from islands.archipelago.plan import Plan
from islands.archipelago.turns import Turns
from islands.search.algorithm import Budget
from islands.search.population.arrays import Populations
from islands.search.population.encoding import UNSCORED

# A turn lasts this share of the island's time so far, or at least so many seconds. Longer turns
# keep an island in the cache, and let it get further ahead of the others when a run ends.
_TURN_SHARE, _SHORTEST_TURN = 0.05, 0.002


class TurnsByClock:
    def __init__(
        self, turns: Turns, plan: Plan, populations: Populations, migration: MigrationState
    ) -> None:
        self._turns, self._plan, self._populations = turns, plan, populations
        self._status, self._clocks = populations.status, turns.clocks
        self._latency = plan.settings.latency * plan.settings.simulate_cores
        # Asynchronous emigrants wait here, then in the heap, until the least clock is past their
        # arrival. Synchronous ones are delivered at once, and their receiver's clock waits instead.
        self.outbox = (
            migration._replace(buffer=migration.buffer.copy())
            if plan.is_asynchronous
            else migration
        )
        self._on_the_way: list[tuple[float, int, int, int, np.ndarray]] = []
        self._arrivals = np.zeros(migration.buffer.emigrants.shape[:2])
        self._posted = migration.buffer.sent_at.copy()
        self._numbers, self._meeting = count(), -1
        self.now = 0.0  # the least clock of an island that could work

    def take(
        self, migration: MigrationState, until: np.ndarray, budget: Budget, end: float
    ) -> None:
        """Take the islands toward `until`, and on simulated cores no further than the second `end`.
        Asynchronous ones stop when the next in turn is there, and needs a new goal."""
        status, clocks, plan = self._status, self._clocks, self._plan
        is_simulated, generations = plan.settings.simulate_cores, status["generation"]
        if plan.window == 1 and not plan.is_asynchronous and len(until) > 1:
            self._meet(int(until.max()))
        end = end if is_simulated and status["best_score"].min() < UNSCORED else math.inf
        is_due = (generations < until) & (status["best_score"] > budget.target)
        if plan.is_asynchronous:
            clocks[is_due] = clocks[is_due].clip(self.now)  # one that had stalled has been idle
        queue = sorted((clocks[k], k) for k in np.flatnonzero(is_due & (clocks < end)).tolist())
        waiting, has_worked = defaultdict(list), False
        while queue and generations[queue[0][1]] < until[queue[0][1]]:
            clock, k = heapq.heappop(queue)
            if (source := self._awaited(migration, k)) is not None:
                waiting[source].append(k)
                continue
            if clocks[k] == clock:
                self.now, has_worked = clock, True
                self._deliver(migration, clock)
                self._take_turn(migration, k, int(until[k]), budget, end)
                self.post(migration.first + k)
            is_done = generations[k] >= until[k] and not plan.is_asynchronous
            has_hit = status["best_score"][k] <= budget.target
            goes_on = not is_done and not has_hit and clocks[k] < end
            for each in waiting.pop(k, []) + [k] * bool(goes_on):
                heapq.heappush(queue, (clocks[each], each))
            is_late = has_worked and time.perf_counter_ns() >= budget.deadline
            if is_late or (has_hit and plan.is_asynchronous):
                break
        self._deliver(migration, queue[0][0] if queue else clocks.min())
        if not has_worked and is_due.any():
            self.now = float(clocks.max())

    def post(self, number: int) -> None:
        """Send an island's emigrants on their way, if it has new ones."""
        emigrants, sent_at = self.outbox.buffer
        if sent_at[number] > self._posted[number]:
            generation = self._posted[number] = int(sent_at[number])
            row = generation // self._plan.interval % emigrants.shape[1]
            arrival = self._clocks[number - self.outbox.first] + self._latency
            self._arrivals[number, row] = arrival
            if self._plan.is_asynchronous:
                letter = (
                    arrival,
                    next(self._numbers),
                    number,
                    generation,
                    emigrants[number, row].copy(),
                )
                heapq.heappush(self._on_the_way, letter)

    def _deliver(self, migration: MigrationState, clock: float) -> None:
        emigrants, sent_at = migration.buffer
        while self._on_the_way and self._on_the_way[0][0] <= clock:
            _, _, number, generation, migrants = heapq.heappop(self._on_the_way)
            emigrants[number, generation // self._plan.interval % emigrants.shape[1]] = migrants
            sent_at[number] = generation

    def _meet(self, generation: int) -> None:
        """All islands wait for each other before they set out for a new generation."""
        if generation > self._meeting >= 0:
            self._clocks[:] = self._clocks.max() + self._latency
        self._meeting = max(generation, self._meeting)

    def _awaited(self, migration: MigrationState, k: int) -> int | None:
        """Name a source whose emigrants a synchronous island lacks. If there is none, move its
        clock on to their arrival."""
        generation, plan = int(self._status["generation"][k]), self._plan
        if (
            plan.is_asynchronous
            or not plan.migrants
            or generation <= 0
            or generation % plan.interval
        ):
            return None
        for source in migration.log.sources[k].tolist():
            if source >= 0:
                if migration.buffer.sent_at[source] < generation:
                    return source
                row = generation // plan.interval % len(self._arrivals[0])
                self._clocks[k] = max(self._clocks[k], self._arrivals[source, row])
        return None

    def _take_turn(
        self, migration: MigrationState, k: int, until: int, budget: Budget, end: float
    ) -> None:
        clock, now, began = float(self._clocks[k]), time.perf_counter_ns(), time.thread_time_ns()
        length = min(max(_TURN_SHARE * clock, _SHORTEST_TURN), end - clock)
        deadline = (
            now + int(length * 1e9) if len(self._clocks) > 1 or end < math.inf else budget.deadline
        )
        origin = now - int(clock * 1e9) if self._plan.has_own_clocks else budget.origin
        own = Budget(origin, min(deadline, max(budget.deadline, now + 10**5)), budget.target)
        self._turns.take_turn(migration, k, until, own, self.outbox)
        # At least a microsecond, for a system whose clock ticks more slowly than a turn lasts.
        spent, passed = max(time.thread_time_ns() - began, 1000), time.perf_counter_ns() - now
        if self._plan.has_own_clocks and spent < 0.95 * passed:
            restamp(self._populations, slice(k, k + 1), self._clocks[k : k + 1], spent / passed)
        self._clocks[k] += spent * 1e-9
