"""How the islands of a shard share their worker.

A synchronous island goes on for as long as it has its sources' emigrants, so it may get several
migrations ahead of another. That changes no result, and long turns keep it in the processor's
cache.

The loop is here twice: in Python for any search, and compiled for one whose intervals take
microseconds. The compiled one calls kernels by address, so that none is compiled a second time.
"""

import time
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.clocks import Stopwatch, restamp
from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import MigrationState, UserPolicies
from islands.archipelago.migration import MUST_WAIT, emigrate, immigrate
from islands.compiled.intrinsics import call_at, clock_ns
from islands.compiled.jit import address_of, compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import Budget, Search
from islands.search.population.arrays import Populations
from islands.search.population.encoding import UNSCORED


class Kernels(NamedTuple):
    """The addresses of compiled code."""

    advance: int
    arguments: Any  # those of `advance` before the island
    emigrate: int
    immigrate: int


class Turns:
    def __init__(
        self,
        problem: SearchProblem,
        search: Search,
        config: RunConfig,
        populations: Populations,
        migration: MigrationState,
    ) -> None:
        self._config = config
        self._policies = UserPolicies(problem, config, populations)
        self.now = 0.0  # on simulated cores, the least clock of an island that could work
        self._search = search
        self._populations = populations
        self._migrating = config.migrants > 0
        self._status = populations.status
        self._migration = migration
        self.clocks = np.full(len(self._status), config.seconds_before, float)
        # The types of `kernels`, whose addresses are known only after compiling.
        compiled = search.compiled_advance() if self._migrating else None
        self.kernels_like = Kernels(0, compiled[1], 0, 0) if compiled else None
        if self._migrating:
            compile_for(emigrate, populations, migration, 0)
            compile_for(immigrate, populations, migration, 0, 0)
        if self.kernels_like:
            arguments = populations, migration, np.zeros(0, np.int64), Budget(0, 0, 0), self.clocks
            compile_for(_take_turns, self.kernels_like, *arguments)

    @cached_property
    def kernels(self) -> Kernels | None:
        compiled = self._search.compiled_advance() if self._migrating else None
        if not compiled:
            return None
        advance, arguments = compiled
        return Kernels(
            address_of(advance, *arguments, 0, 0, Budget(0, 0, 0)),
            arguments,
            address_of(emigrate, self._populations, self._migration, 0),
            address_of(immigrate, self._populations, self._migration, 0, 0),
        )

    def note_restored(self) -> None:
        """Call this after filling the shard's arrays from a checkpoint, to renew copies of them."""

    def take(
        self, migration: MigrationState, until: np.ndarray, budget: Budget, end: float
    ) -> None:
        """Take each island to its generation in `until`, unless it must wait or time is up. `end`
        is the second at which the run's time is up, on its own clock."""
        self._policies.choose_replaced(migration)
        if self._config.has_own_clocks:
            self._take_on_own_clocks(migration, until, budget)
        else:
            self._take(migration, until, budget, self.clocks[:0])
        self._policies.choose_emigrants(migration)

    def _take_on_own_clocks(
        self, migration: MigrationState, until: np.ndarray, budget: Budget
    ) -> None:
        before = self.clocks.copy()
        watch = Stopwatch()
        self._take(migration, until, budget, self.clocks)
        passed, lost = watch.read()
        ratio = 1 - lost / (passed + 1e-9)
        restamp(self._populations, slice(None), before, ratio)
        self.clocks[:] = before + (self.clocks - before) * ratio

    def _take(
        self, migration: MigrationState, until: np.ndarray, budget: Budget, clocks: np.ndarray
    ) -> None:
        """Unless `clocks` is empty, each island records its times on its own clock."""
        if self.kernels:
            _take_turns(self.kernels, self._populations, migration, until, budget, clocks)
            return
        moved = True
        while moved:
            moved = False
            for k, stop in enumerate(until.tolist()):
                now = time.perf_counter_ns()
                if now >= budget.end and self._status["best_score"].min() < UNSCORED:
                    return
                origin = now - int(clocks[k] * 1e9) if len(clocks) else budget.origin
                deadline = now + (budget.deadline - now) // (len(until) - k)
                share = Budget(origin, deadline, budget.target, budget.end)
                moved |= self.take_turn(migration, k, stop, share, migration)
                if len(clocks):
                    clocks[k] += (time.perf_counter_ns() - now) * 1e-9
            moved &= time.perf_counter_ns() < budget.deadline

    def take_turn(
        self, migration: MigrationState, k: int, until: int, budget: Budget, outbox: MigrationState
    ) -> bool:
        """Take island k toward its next migration, and tell whether it could work."""
        populations = self._populations
        status = self._status[k]
        interval = migration.rules.interval
        if status["generation"] >= until or status["best_score"] <= budget.target:
            return False
        if not self._migrating:
            self._search.advance(k, until, budget)
            return True
        accepted = immigrate(populations, migration, k, budget.origin)
        if accepted == MUST_WAIT:
            return False
        if accepted:
            self._search.admit(k, populations.workspace.offspring[:accepted])
        next_migration = (int(status["generation"]) // interval + 1) * interval
        self._search.advance(k, min(until, next_migration), budget)
        if status["generation"] == next_migration > 0:
            emigrate(populations, outbox, k)
        return True


@kernel
def _take_turns(
    kernels: Kernels,
    populations: Populations,
    migration: MigrationState,
    until: np.ndarray,
    budget: Budget,
    clocks: np.ndarray,
) -> None:
    moved = True
    while moved:
        moved = False
        for k in range(len(until)):
            now = clock_ns()
            if now >= budget.end and populations.status[0].best_score < UNSCORED:
                return
            deadline = now + (budget.deadline - now) // (len(until) - k)
            origin = now - int(clocks[k] * 1e9) if len(clocks) else budget.origin
            share = Budget(origin, deadline, budget.target, budget.end)
            moved |= _take_turn(kernels, populations, migration, k, until[k], share)
            if len(clocks):
                clocks[k] += (clock_ns() - now) * 1e-9
        moved &= clock_ns() < budget.deadline


@inline
def _take_turn(
    kernels: Kernels,
    populations: Populations,
    migration: MigrationState,
    k: int,
    until: int,
    budget: Budget,
) -> bool:
    status = populations.status[k]
    moved = False
    for _ in range(migration.longest_turn):
        if status.generation >= until or status.best_score <= budget.target:
            break
        if moved and clock_ns() >= budget.deadline:
            break
        if not take_interval(kernels, populations, migration, migration, k, until, budget):
            break
        moved = True
    return moved


@inline
def take_interval(  # noqa: PLR0917
    kernels: Kernels,
    populations: Populations,
    migration: MigrationState,
    outbox: MigrationState,
    k: int,
    until: int,
    budget: Budget,
) -> bool:
    """Take island k toward its next migration, and tell whether it could work."""
    status = populations.status[k]
    interval = migration.rules.interval
    if call_at(kernels.immigrate, (populations, migration, k, budget.origin)) == MUST_WAIT:
        return False
    next_migration = (status.generation // interval + 1) * interval
    call_at(kernels.advance, (*kernels.arguments, k, min(until, next_migration), budget))
    if status.generation == next_migration > 0:
        call_at(kernels.emigrate, (populations, outbox, k))
    return True
