"""How far each island may go next, so that migration and the stopping rules are kept."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from islands.archipelago.config import RunConfig
from islands.archipelago.island_group import IslandProgress
from islands.checks import NO_LIMIT


class Limits(NamedTuple):
    generations: int
    stall: int
    evaluations: int


class Pacing(ABC):
    def __init__(self, config: RunConfig, groups: list[range], until: int) -> None:
        self._config, self._groups, self._most_evaluations = config, groups, config.most_evaluations
        self.until = until  # the generation that synchronous islands are on their way to
        # Unless the groups share one buffer, migrants travel with requests and results.
        self.carries_migrants = len(groups) > 1 and config.migrants > 0

    def stops(
        self, progress: Sequence[IslandProgress], busy: set[int], limits: Limits
    ) -> dict[int, list[int]]:
        """Give each group that can work a generation for each of its islands to reach. If there is
        none, and none is busy, a limit has been reached."""
        stops = self._stops(progress, busy, limits)
        if self._config.evaluations == NO_LIMIT:
            return stops
        # Where evaluations are dear, islands go in order for as long as some are left, so that a
        # run passes its limit by one island's generation at most.
        left, moves = limits.evaluations - sum(each.evaluations for each in progress), False
        for index, until in stops.items():
            for row, k in enumerate(self._groups[index]):
                generation = progress[k].generation
                if until[row] > generation and (cost := self._dear_evaluations(k, generation)):
                    until[row], left = until[row] if left > 0 else generation, left - cost
                moves |= until[row] > generation and progress[k].best_score > self._config.target
        return stops if moves else {}

    def _dear_evaluations(self, k: int, generation: int) -> int:
        """Return the most evaluations that an island's next generation can make, if that is known
        and they are its founders' or calls of a user's function; else 0."""
        island, has_own_cost = self._config.island(k), self._config.own_cost is not None
        if generation < 0:
            return island.founders * (island.evaluates_only_offspring or has_own_cost)
        return island.offspring * (island.evaluates_only_offspring and has_own_cost)

    @abstractmethod
    def _stops(
        self, progress: Sequence[IslandProgress], busy: set[int], limits: Limits
    ) -> dict[int, list[int]]: ...


class Synchronous(Pacing):
    """Islands go up to a generation that the run is sure to reach, whatever they find."""

    def _stops(
        self, progress: Sequence[IslandProgress], busy: set[int], limits: Limits
    ) -> dict[int, list[int]]:
        if busy:
            return {}
        config = self._config
        behind = [
            island.generation
            for island in progress
            if island.generation < self.until and island.best_score > config.target
        ]
        if not behind or config.window > 1:
            further = self._sure_to_reach(progress, limits, min(behind, default=self.until))
            if not behind and further <= self.until:
                return {}
            self.until = max(self.until, further)
        return {
            index: [self._stop_for(progress[k], group) for k in group]
            for index, group in enumerate(self._groups)
        }

    def _sure_to_reach(
        self, progress: Sequence[IslandProgress], limits: Limits, generation: int
    ) -> int:
        """All islands have got to `generation`; with a window, some may have got further."""
        config, leader = self._config, min(progress)
        if leader.best_score <= config.target:
            return generation
        evaluations_left = limits.evaluations - sum(island.evaluations for island in progress)
        affordable = math.ceil(evaluations_left / self._most_evaluations)
        if config.own_cost and affordable > 1:
            affordable -= 1  # the last generation is a step of its own
        return min(
            limits.generations,
            # An island that is behind may yet beat that best, and at an earlier generation.
            min(leader.improved_at, generation + 1) + limits.stall,
            (generation // config.interval + config.window) * config.interval,
            generation + affordable,
        )

    def _stop_for(self, island: IslandProgress, group: range) -> int:
        """Groups that migrate by message get equal steps, or they would take turns at waiting."""
        if not self.carries_migrants:
            return self.until
        migrations_done = max(island.generation, 0) // self._config.interval
        return min(self.until, (migrations_done + len(group)) * self._config.interval)


class Asynchronous(Pacing):
    """Each island migrates when it gets there, with whatever its sources last sent."""

    _record: int | None = None
    _stall_from: Sequence[int] = ()

    def _stops(
        self, progress: Sequence[IslandProgress], busy: set[int], limits: Limits
    ) -> dict[int, list[int]]:
        config, best = self._config, min(progress).best_score
        generations = [island.generation for island in progress]
        evaluations_left = limits.evaluations - sum(island.evaluations for island in progress)
        if (best <= config.target or evaluations_left <= 0) and min(generations) >= 0:
            return {}
        if best != self._record:
            self._record, self._stall_from = best, [max(g, 0) for g in generations]
        affordable = max(evaluations_left // self._most_evaluations, 1)
        stops = {}
        for index in (index for index in range(len(self._groups)) if index not in busy):
            group = self._groups[index]
            until = [
                min(
                    limits.generations,
                    self._stall_from[k] + limits.stall,
                    generations[k]
                    + min(config.interval - generations[k] % config.interval, affordable),
                )
                for k in group
            ]
            if any(stop > generations[k] for k, stop in zip(group, until, strict=True)):
                stops[index] = until
        return stops
