"""Searches that Python drives, and the history of one with a user's own costs."""

import time
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from islands.compiled.jit import compile_for, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import Budget, Search
from islands.search.own_cost import costs_from
from islands.search.population.arrays import Populations, population_at
from islands.search.population.encoding import SCORE, Encoding, encoding_of, pack, unpack
from islands.search.population.genome import rehash
from islands.search.population.ranking import rank, unsettle
from islands.search.population.tracking import end_generation, note_best


class StepwiseSearch(Search):
    """A generation is a Python generator, which yields wherever it may pause.

    It changes `state` and the members only after its last yield, and draws only from the generator
    that it is given. So a checkpoint can leave a generation in progress out: it is made again.
    """

    def __init__(self, problem: SearchProblem, populations: Populations) -> None:
        self.encoding = encoding_of(problem)
        self.populations = populations
        self._status = populations.status
        self._paused: dict[int, Iterator[None]] = {}
        self._streams = [np.random.Generator(np.random.Philox(0)) for _ in self._status]
        self._fresh_state: Any = self._streams[0].bit_generator.state
        self._origin = 0
        self.target = 0
        compile_for(_close_generation, self.encoding, populations, 0, 0)

    @abstractmethod
    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        """Make island k's next generation, or its first."""

    def advance(self, k: int, until: int, budget: Budget) -> None:
        status = self._status[k]
        self._origin = budget.origin
        self.target = budget.target
        while status["generation"] < until and status["best_score"] > budget.target:
            steps = self._paused.pop(k, None)
            if steps is None:
                steps = self.generation(k, self._seeded(k))
            for _ in steps:
                if status["best_score"] <= budget.target and status["generation"] >= 0:
                    break
                if time.perf_counter_ns() >= budget.deadline:
                    self._paused[k] = steps
                    return
            _close_generation(self.encoding, self.populations, k, budget.origin)
            if time.perf_counter_ns() >= budget.deadline:
                return

    def _seeded(self, k: int) -> np.random.Generator:
        """Return random numbers that depend only on the island's seed and its generation."""
        rng = self._streams[k]
        state = self._fresh_state
        state["state"]["key"][:] = int(self._status["rng"][k]), self.generation_of(k) + 1
        rng.bit_generator.state = state
        return rng

    def generation_of(self, k: int) -> int:
        return int(self._status["generation"][k])

    def members(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each member's processors and its score, in the order of their rows."""
        rows = self.populations.members[k, : self.populations.rules["population"][k]]
        return unpack(self.encoding, rows), rows[:, SCORE]

    def replace_members(
        self, k: int, rows: int | slice, where: np.ndarray, scores: np.ndarray | int
    ) -> None:
        self.populations.members[k, rows] = pack(self.encoding, where, scores)

    def count_evaluations(self, k: int, count: int) -> None:
        self._status["evaluations"][k] += count

    def note_candidate(self, k: int, where: np.ndarray, score: int) -> None:
        """Keep an assignment met on the way, if it is the island's best. Allowed between yields."""
        status = self._status[k]
        if score < status["best_score"]:
            self.populations.best[k] = pack(self.encoding, where, score)
            status["best_score"] = score
            status["improved_at"] = status["generation"] + 1
            status["seconds_to_best"] = (time.perf_counter_ns() - self._origin) * 1e-9


@kernel
def _close_generation(encoding: Encoding, populations: Populations, k: int, origin: int) -> None:
    population = population_at(populations, k)
    for slot in range(population.rules.population):
        rehash(encoding, population.members[slot])
    unsettle(population, 0)
    rank(population)
    fittest = population.members[population.order[0]]
    note_best(population, fittest, population.status.generation + 1, origin)
    end_generation(encoding, population, origin)


class WithCostsInHistory(Search):
    """Wraps a search under a user's own cost. Its scores are the bits of floats and cannot be
    averaged, so each new sample of the history is rewritten with the costs themselves."""

    def __init__(self, search: Search, populations: Populations) -> None:
        self._search = search
        self._populations = populations
        self.state = search.state

    def warm_up(self) -> None:
        self._search.warm_up()

    def note_replaced(self, k: int, count: int) -> None:
        self._search.note_replaced(k, count)

    def advance(self, k: int, until: int, budget: Budget) -> None:
        status = self._populations.status[k]
        while status["generation"] < until and status["best_score"] > budget.target:
            samples = int(status["samples"])
            self._search.advance(k, int(status["generation"]) + 1, budget)
            if status["samples"] > samples:
                self._rewrite(k, samples)
            if time.perf_counter_ns() >= budget.deadline:
                return

    def _rewrite(self, k: int, number: int) -> None:
        populations = self._populations
        sample = populations.history[k, number]
        costs = costs_from(populations.members[k, : populations.rules["population"][k], SCORE])
        (best,) = costs_from(populations.best[k, SCORE])
        feasible = costs[costs < np.inf]
        sample["best"] = best if best < np.inf else np.nan
        sample["mean"] = feasible.mean() if len(feasible) else np.nan
