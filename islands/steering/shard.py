"""A shard of steered islands. They work in isolation, and migrate only when the controller says."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import (
    GIVEN,
    SENT,
    MigrationState,
    UserPolicies,
    new_buffer,
    new_log,
)
from islands.archipelago.migration import emigrate, immigrate
from islands.archipelago.shard import Shard, StepResult, rules_of
from islands.compiled.compiling import side_by_side
from islands.compiled.jit import compile_for, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.problem.scoring import compile_scoring, scores_of
from islands.search.algorithm import State
from islands.search.population.arrays import Populations, population_at
from islands.search.population.encoding import SCORE, UNSCORED, Encoding, encoding_of, pack
from islands.search.population.genome import rehash
from islands.search.population.ranking import rank, rank_all, unsettle
from islands.search.population.tracking import note_best


class Emigrate(NamedTuple):
    """A request for the emigrants of the topology's own migration."""


class Change(NamedTuple):
    """A request to change islands, which it names by their numbers in the run."""

    clock: float
    plans: Mapping[int, np.ndarray]  # to take the places of the worst members
    immigrants: Mapping[int, Mapping[int, np.ndarray]]  # by their source
    shows_members: bool


class Changed(NamedTuple):
    standing: StepResult
    members: np.ndarray | None  # in rank order


class SteeredShard(Shard):
    @side_by_side()
    def __init__(self, problem: SearchProblem, config: RunConfig, run: int, islands: range) -> None:
        settings = config.settings
        self._problem = problem
        self._edges = config.edges_in(run)
        isolated = replace(settings, topology="none", delay=0)
        super().__init__(
            problem,
            replace(config, settings=isolated, edges=config.edges[:0], migrants=0),
            run,
            islands,
        )
        populations = self._populations
        self._encoding = encoding_of(problem)
        self._policies = UserPolicies(problem, config, populations)
        # Any island may send to any, at any generation, and a source's latest migrants are taken.
        everyone = np.array([(source, k) for k in islands for source in range(settings.islands)])
        self._steered = MigrationState(
            rules=rules_of(config)._replace(interval=1, delay=0, synchronous=False),
            first=islands.start,
            log=new_log(everyone, islands, self._migration.log.migration_status["key"].tolist()),
            buffer=new_buffer(settings.islands, 1, config.migrants, len(populations.best[0])),
            replaced=self._migration.replaced,
            longest_turn=0,
        )
        compile_for(emigrate, populations, self._steered, 0)
        compile_for(immigrate, populations, self._steered, 0, 0)
        compile_for(_take_in, self._encoding, populations, 0, 0, 0)
        compile_for(rank_all, populations)
        compile_scoring(problem)

    def state(self) -> State:
        return super().state() | self._steered.log._asdict()

    def summary(self) -> State:
        """Leave out the flows between islands that are not neighbours, and exchanged nothing."""
        summary = super().summary()
        is_shown = summary["flows"][..., SENT] > 0
        sources, targets = self._edges[np.isin(self._edges[:, 1], self._islands)].T
        is_shown[targets - self._islands.start, sources] = True
        return summary | {"sources": np.where(is_shown, summary["sources"], -1)}

    def answer(self, request: Any) -> Any:
        if isinstance(request, Emigrate):
            return self._emigrants()
        if isinstance(request, Change):
            return self._changed(request)
        return self.step(request)

    def _emigrants(self) -> np.ndarray:
        emigrants = self._steered.buffer.rows(self._islands).emigrants[:, 0]
        for k in range(len(self._islands)):
            emigrate(self._populations, self._steered, k)
            if self._steered.rules.emigrants == GIVEN:
                emigrants[k] = self._policies.emigrants_of(self._steered, k)
        return emigrants.copy()

    def _changed(self, change: Change) -> Changed:
        clocks = self._turns.clocks
        budget = self._budget(change.clock, 0.0)
        if self._config.settings.simulate_cores:
            clocks[:] = clocks.clip(change.clock)
        rank_all(self._populations)
        for k, number in enumerate(self._islands):
            own = self._budget(clocks[k], 0.0) if self._config.has_own_clocks else budget
            if number in change.plans:
                self._replace_worst(k, change.plans[number], own.origin)
            if number in change.immigrants:
                self._admit(k, change.immigrants[number], own.origin)
        self._pacing.mark_progress_changed()
        return Changed(self._result(None), self._ranked_members() if change.shows_members else None)

    def _replace_worst(self, k: int, plans: np.ndarray, origin: int) -> None:
        populations = self._populations
        own_cost = self._config.own_cost
        problem = self._problem
        scores = own_cost.scores(problem, plans, k) if own_cost else scores_of(problem, plans)
        size = int(populations.rules["population"][k])
        slots = populations.order[k, size - len(plans) : size]
        populations.members[k, slots] = pack(self._encoding, plans, scores)
        populations.status["evaluations"][k] += len(plans)
        _take_in(self._encoding, populations, k, size - len(plans), origin)
        self._search.note_replaced(k, len(plans))

    def _admit(self, k: int, immigrants: Mapping[int, np.ndarray], origin: int) -> None:
        populations = self._populations
        counts = [len(each) for each in immigrants.values()]
        buffer = new_buffer(self._config.settings.islands, 1, max(counts), len(populations.best[0]))
        for source, rows in immigrants.items():
            buffer.emigrants[source, 0, :, SCORE] = UNSCORED
            buffer.emigrants[source, 0, : len(rows)] = rows
            buffer.sent_at[source] = populations.status["generation"][k]
        migration = self._steered._replace(buffer=buffer)
        # The topology's migrants and the function's come in the same generation.
        migration.log.seen[k] = 0
        migration.log.migration_status["collected_at"][k] = 0
        if migration.rules.replace == GIVEN:
            self._policies.make_room(migration, k, sum(counts))
        if accepted := immigrate(populations, migration, k, origin):
            self._search.admit(k, populations.workspace.offspring[:accepted])


@kernel
def _take_in(encoding: Encoding, populations: Populations, k: int, first: int, origin: int) -> None:
    """Rank an island whose members are new from rank `first` on."""
    island = population_at(populations, k)
    for position in range(first, island.rules.population):
        rehash(encoding, island.members[island.order[position]])
    unsettle(island, first)
    rank(island)
    note_best(island, island.members[island.order[0]], island.status.generation, origin)
