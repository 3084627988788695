"""How far a shard's islands may go next, so that migration and the stopping rules are kept.

Every shard works this out for itself, from the progress of all the run's islands.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from islands.archipelago.config import RunConfig
from islands.archipelago.exchange import Exchange
from islands.archipelago.state import IslandProgress
from islands.options.checks import NO_LIMIT


class Limits(NamedTuple):
    generations: int
    stall: int
    evaluations: int


class Pacing(ABC):
    def __init__(self, config: RunConfig, islands: range) -> None:
        self._config = config
        self._islands = islands
        self._most_evaluations = config.most_evaluations
        self.until = 0  # the generation that synchronous islands are on their way to
        self.record: int | None = None  # the best score that asynchronous islands know of
        self.exchange: Exchange | None = None  # unless the shard has all the islands

    def merge_progress(self, progress: Sequence[IslandProgress]) -> None:  # noqa: B027
        """Call this before a step, with what the controller knows of all islands."""

    def mark_progress_changed(self) -> None:  # noqa: B027
        """Call this on every shard after changing islands between steps, so that each posts its
        progress again."""

    @abstractmethod
    def stops(self, own: list[IslandProgress], limits: Limits) -> list[int] | None:
        """Return the generation for each of the shard's islands to reach, or None at a limit. While
        the shard must wait for others, these are the generations that it has reached."""

    def _within_evaluations(
        self, stops: list[int], islands: range, progress: Sequence[IslandProgress], limits: Limits
    ) -> list[int] | None:
        """Hold back the islands for which no expensive evaluations are left, so that a run passes
        its limit by one island's generation at most. Return None if no own island can move."""
        if self._config.evaluations < NO_LIMIT:
            left = limits.evaluations - sum(each.evaluations for each in progress)
            for row, k in enumerate(islands):
                generation = progress[k].generation
                if stops[row] <= generation:
                    continue
                needed = self._expensive_evaluations(k, generation)
                if needed and left <= 0 and not self._has_been_passed(k, progress):
                    stops[row] = generation
                left -= needed
        return stops if self._can_move(progress[islands.start : islands.stop], stops) else None

    def _has_been_passed(self, k: int, progress: Sequence[IslandProgress]) -> bool:
        """Tell whether a later island has got its evaluations first, as a checkpoint may show."""
        generation = progress[k].generation
        return not self._config.is_asynchronous and any(
            progress[later].generation > generation
            and self._expensive_evaluations(later, generation)
            for later in range(k + 1, len(progress))
        )

    def _can_move(self, progress: Sequence[IslandProgress], stops: list[int]) -> bool:
        return any(
            island.generation < stop and island.best_score > self._config.target
            for island, stop in zip(progress, stops, strict=True)
        )

    def _expensive_evaluations(self, k: int, generation: int) -> int:
        """Return the most evaluations that an island's next generation can make, if that is known
        and they are its founders' or calls of a user's function; else 0."""
        island = self._config.island(k)
        has_own_cost = self._config.own_cost is not None
        if generation < 0:
            return island.founders if island.evaluates_only_offspring or has_own_cost else 0
        return island.offspring if island.evaluates_only_offspring and has_own_cost else 0


class Synchronous(Pacing):
    """Islands go in steps, each to a generation that the run is sure to reach, whatever they find.

    All shards choose a step from the same progress, and so agree. Where the window allows, that is
    the progress before the last step, so that no shard waits for the others to finish it.
    """

    def __init__(self, config: RunConfig, islands: range) -> None:
        super().__init__(config, islands)
        self._stops = [-1] * len(islands)
        self._has_posted = False

    def mark_progress_changed(self) -> None:
        self._has_posted = False

    def stops(self, own: list[IslandProgress], limits: Limits) -> list[int] | None:
        exchange = self.exchange
        while not self._can_move(own, self._stops):
            if exchange and not self._has_posted:
                exchange.post_progress(own)
                self._has_posted = True
            may_run_ahead = exchange and self._config.window > 1
            for steps_ago in (1, 0) if may_run_ahead else (0,):
                progress = exchange.progress_of_all(steps_ago) if exchange else own
                if progress is None:
                    return self._stops
                if stops := self._next_step(progress, limits, is_current=steps_ago == 0):
                    self._stops = stops[self._islands.start : self._islands.stop]
                    self._has_posted = False
                    break
            else:
                return None
        return self._stops

    def _next_step(
        self, progress: Sequence[IslandProgress], limits: Limits, is_current: bool
    ) -> list[int] | None:
        config = self._config
        behind = [
            island.generation
            for island in progress
            if island.generation < self.until and island.best_score > config.target
        ]
        if not behind or config.window > 1:
            further = self._sure_to_reach(progress, limits, min(behind, default=self.until))
            if self.exchange:  # two steps must fit in the window
                migration = self.until // config.interval + max(config.window // 2, 1)
                further = min(further, migration * config.interval)
            if further <= self.until and not (behind and is_current):
                return None
            self.until = max(self.until, further)
        return self._within_evaluations(
            [self.until] * len(progress), range(len(progress)), progress, limits
        )

    def _sure_to_reach(
        self, progress: Sequence[IslandProgress], limits: Limits, generation: int
    ) -> int:
        """All islands have got to `generation`; with a window, some may have got further."""
        config = self._config
        leader = min(progress)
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


class Asynchronous(Pacing):
    """Each island migrates when it gets there, with whatever its sources last sent."""

    _progress: list[IslandProgress]
    _stall_from: Sequence[int] = ()

    def merge_progress(self, progress: Sequence[IslandProgress]) -> None:
        if self.record is None:
            self._progress = list(progress)
        self._update(enumerate(progress))

    def _update(self, news: Iterable[tuple[int, IslandProgress]]) -> None:
        for k, island in news:
            known = self._progress[k]
            if (island.generation, -island.best_score) > (known.generation, -known.best_score):
                self._progress[k] = island

    def stops(self, own: list[IslandProgress], limits: Limits) -> list[int] | None:
        config = self._config
        progress = self._progress
        islands = self._islands
        if self.exchange:
            self.exchange.post_progress(own)
            self._update(self.exchange.new_progress())
        progress[islands.start : islands.stop] = own
        generations = [island.generation for island in own]
        best = min(progress).best_score
        if best != self.record:
            self.record = best
            self._stall_from = [max(each, 0) for each in generations]
        evaluations_left = limits.evaluations - sum(island.evaluations for island in progress)
        if (best <= config.target or evaluations_left <= 0) and min(generations) >= 0:
            return None
        affordable = max(evaluations_left // self._most_evaluations, 1)
        stops = [
            min(
                limits.generations,
                stall_from + limits.stall,
                generation + min(config.interval - generation % config.interval, affordable),
            )
            for generation, stall_from in zip(generations, self._stall_from, strict=True)
        ]
        return self._within_evaluations(stops, islands, progress, limits)
