"""Calls a user's function for each generation, and checks what it returns."""

import contextlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import blake2b
from threading import Lock
from typing import Any
from weakref import WeakSet

import numpy as np

from islands.errors import AlgorithmError, InputError
from islands.problem.model import Problem
from islands.problem.objective import checked_assignments
from islands.problem.rules.groups import merged_index
from islands.problem.scoring import compile_scoring, costs_from_scores, scores_of
from islands.search.custom.settings import Evolve
from islands.search.own_cost import OwnCost, costs_from
from islands.search.population.arrays import Populations
from islands.search.population.settings import IslandSettings
from islands.search.population.stepwise import StepwiseSearch
from islands.search.user_functions import blaming_function, name_of

_warmed_up: WeakSet[Evolve] = WeakSet()
_warming_up = Lock()


# With the user's own cost, so many of the latest plans are not costed again. More spare more calls,
# and take more memory.
_CACHED_PLANS = 5000


class _Objective:
    """This stands in for a problem's objective, and counts the plans that it costs."""

    def __init__(self, problem: Problem, own_cost: OwnCost | None) -> None:
        self._problem, self.own_cost, self.count = problem, own_cost, 0
        self._cache: OrderedDict[bytes, int] = OrderedDict()

    def __call__(self, _: Problem, assignments: Any) -> np.ndarray:
        if self.own_cost:
            costs = self.costs(
                self.scores(checked_assignments(self._problem, assignments, "assignments"))
            )
        else:
            costs = self._problem.costs_of(assignments)
        self.count += len(costs)
        return costs

    def costs(self, scores: np.ndarray) -> np.ndarray:
        return costs_from(scores) if self.own_cost else costs_from_scores(self._problem, scores)

    def scores(self, plans: np.ndarray) -> np.ndarray:
        if not self.own_cost:
            return scores_of(self._problem, plans)
        keys, cache = [blake2b(plan).digest() for plan in plans.astype(np.uint16, "C")], self._cache
        if misses := {key: row for row, key in enumerate(keys) if key not in cache}:
            found = self.own_cost.scores(self._problem, plans[list(misses.values())])
            cache.update(zip(misses, found.tolist(), strict=True))
        scores = np.array([cache[key] for key in keys], np.int64)
        for key in keys:
            cache.move_to_end(key)
        while len(cache) > _CACHED_PLANS:
            cache.popitem(last=False)
        return scores


class CustomSearch(StepwiseSearch):
    def __init__(
        self,
        problem: Problem,
        kinds: Sequence[IslandSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(problem, populations)
        evolve: Evolve = kinds[0].own["evolve"]
        self._evolve, self._problem, self._start = evolve, problem, start
        self._objective = _Objective(problem, kinds[0].own["objective"])
        self._users_problem = replace(problem, cost_function=self._objective)
        self.state = {}
        compile_scoring(problem)

    def warm_up(self) -> None:
        """Call the function once in each process, in case it compiles or imports something."""
        with _warming_up:
            if self._evolve in _warmed_up:
                return
            rng = np.random.default_rng(0)
            members = self._random_members(self.populations.rules["population"][0], rng)
            # The user's own cost may be dear, so the problem's stands in for it.
            own_cost, self._objective.own_cost = self._objective.own_cost, None
            self._evolved(members, self._objective.scores(members), rng)
            self._objective.own_cost = own_cost
            with contextlib.suppress(TypeError):  # not every callable can be referred to weakly
                _warmed_up.add(self._evolve)

    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        members, scores = self.members(k)
        self._objective.count = 0
        if self.generation_of(k) < 0:
            members = self._random_members(len(members), rng)
            if k == 0 and self._start is not None:
                members[0] = self._start
        else:
            members = self._evolved(members.astype(np.int64), scores, rng)
        self.replace_members(k, slice(len(members)), members, self._objective.scores(members))
        self.count_evaluations(k, len(members) + self._objective.count)
        return iter(())

    def _random_members(self, count: int, rng: np.random.Generator) -> np.ndarray:
        problem = self._problem
        task_of = merged_index(problem.tasks, problem.together)
        leaders = np.unique(task_of, return_index=True)[1][task_of]
        if problem.forbidden is None:
            return rng.integers(problem.processors, size=(count, problem.tasks))[:, leaders]
        allowed_first = np.argsort(problem.forbidden, axis=1, kind="stable")
        allowed = np.maximum((~problem.forbidden).sum(axis=1), 1)[problem.row_of]
        choices = rng.integers(allowed, size=(count, problem.tasks))
        return allowed_first[problem.row_of, choices][:, leaders]

    def _evolved(
        self, members: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        count = len(members)
        with blaming_function(self._evolve):
            answer = self._evolve(self._users_problem, members, self._objective.costs(scores), rng)
        try:
            return checked_assignments(self._problem, answer, "its population", count)
        except InputError as error:
            raise AlgorithmError(
                f"{name_of(self._evolve)} returned a wrong result: {error}"
            ) from None
