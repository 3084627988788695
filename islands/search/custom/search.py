"""Calls a user's function for each generation, and checks what it returns."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np

from islands.compiled.jit import compile_for, kernel
from islands.errors import AlgorithmError, InputError
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import Group, Problem
from islands.problem.objective import checked_assignments
from islands.problem.rules.groups import merged_index
from islands.problem.scoring import compile_scoring, costs_from_scores, scores_of
from islands.search.custom.settings import CustomSettings, Evolve
from islands.search.own_cost import costs_from
from islands.search.population.arrays import Populations
from islands.search.population.cache import (
    Cache,
    cache_at,
    cache_state,
    find_entry,
    is_cached,
    make_room,
    new_caches,
    recall,
    remember,
)
from islands.search.population.encoding import HASH, SCORE, UNSCORED, Encoding, pack
from islands.search.population.genome import rehash
from islands.search.population.stepwise import StepwiseSearch
from islands.search.user_functions import blaming_function, lock_of, name_of

_warmed_up: WeakSet[Evolve] = WeakSet()


class CustomSearch(StepwiseSearch):
    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[CustomSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(problem, populations)
        self._evolve = kinds[0].evolve
        self._problem = problem
        self._start = start
        self._own_cost = kinds[0].own_cost
        self._caches = new_caches(kinds, populations)
        self.state = cache_state(self._caches)
        # What the user's function costs through this problem counts for the island at work.
        self._users_problem = _as_users_problem(problem, self._costs_of)
        self._island = 0
        compile_for(_look_up, self.encoding, self._caches, 0, populations.best)
        compile_for(_remember, self._caches, 0, populations.best)
        compile_scoring(problem)

    def warm_up(self) -> None:
        """Call the function once in each process, in case it compiles or imports something."""
        with lock_of(self._evolve):
            if self._evolve in _warmed_up:
                return
            rng = np.random.default_rng(0)
            members = self._random_members(self.populations.rules["population"][0], rng)
            # The user's own cost may be expensive, so the problem's stands in for it.
            problem = replace(self._users_problem, cost_function=self._uncounted_costs_of)
            self._evolved(problem, members, problem.costs_of(members), rng)
            with contextlib.suppress(TypeError):  # not every callable can be referred to weakly
                _warmed_up.add(self._evolve)

    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        members, scores = self.members(k)
        if self.generation_of(k) < 0:
            members = self._random_members(len(members), rng)
            if k == 0 and self._start is not None:
                members[0] = self._start
            given = self.populations.rules["given"][k]
            members[:given] = self.members(k)[0][:given]
        else:
            problem = self._users_problem
            self._island = k
            members = self._evolved(problem, members.astype(np.int64), self._costs(scores), rng)
        self.replace_members(k, slice(len(members)), members, self._scores(k, members))
        return iter(())

    def _costs_of(self, _: Problem, assignments: Any) -> np.ndarray:
        plans = checked_assignments(self._problem, assignments, "assignments")
        return self._costs(self._scores(self._island, plans))

    def _uncounted_costs_of(self, _: Problem, assignments: Any) -> np.ndarray:
        plans = checked_assignments(self._problem, assignments, "assignments")
        return costs_from_scores(self._problem, scores_of(self._problem, plans))

    def _costs(self, scores: np.ndarray) -> np.ndarray:
        return costs_from(scores) if self._own_cost else costs_from_scores(self._problem, scores)

    def _scores(self, k: int, plans: np.ndarray) -> np.ndarray:
        """Score plans. As in the paper's GA, each that island k's cache lacks is an evaluation."""
        individuals = pack(self.encoding, plans)
        _look_up(self.encoding, self._caches, k, individuals)
        misses = np.flatnonzero(individuals[:, SCORE] == UNSCORED)
        if len(misses):
            _, first, twin = np.unique(
                individuals[misses, HASH], return_index=True, return_inverse=True
            )
            distinct = plans[misses[first]]
            if self._own_cost:
                scores = self._own_cost.scores(self._problem, distinct, k)
            else:
                scores = scores_of(self._problem, distinct)
            individuals[misses, SCORE] = scores[twin]
            self.count_evaluations(k, len(first))
        _remember(self._caches, k, individuals)
        return individuals[:, SCORE]

    def _random_members(self, count: int, rng: np.random.Generator) -> np.ndarray:
        problem = self._problem
        task_of = merged_index(problem.tasks, problem.together)
        # Tasks that must be together all take the processor of the first of them.
        _, first_tasks = np.unique(task_of, return_index=True)
        leaders = first_tasks[task_of]
        if problem.forbidden is None:
            return rng.integers(problem.processors, size=(count, problem.tasks))[:, leaders]
        allowed_first = np.argsort(problem.forbidden, axis=1, kind="stable")
        allowed = np.maximum((~problem.forbidden).sum(axis=1), 1)[problem.row_of]
        choices = rng.integers(allowed, size=(count, problem.tasks))
        return allowed_first[problem.row_of, choices][:, leaders]

    def _evolved(
        self, problem: Problem, members: np.ndarray, costs: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        count = len(members)
        with blaming_function(self._evolve):
            answer = self._evolve(problem, members, costs, rng)
        try:
            return checked_assignments(self._problem, answer, "its population", count)
        except InputError as error:
            raise AlgorithmError(
                f"{name_of(self._evolve)} returned a wrong result: {error}"
            ) from None


def _as_users_problem(
    form: SearchProblem, cost_function: Callable[[Problem, Any], np.ndarray]
) -> Problem:
    description = form.description
    if len(description.resource_names or ()) != form.resources:
        description = description._replace(resource_names=None)
    groups = [Group("apart", tasks) for tasks in form.apart]
    groups += [Group("together", tasks) for tasks in form.together]
    return Problem(
        **form.base_fields(),
        **description._asdict(),
        groups=tuple(groups),
        cost_function=cost_function,
    )


@kernel
def _look_up(encoding: Encoding, caches: Cache, k: int, individuals: np.ndarray) -> None:
    """Give each individual its hash, and its score if that is in island k's cache."""
    cache = cache_at(caches, k)
    for row in range(len(individuals)):
        rehash(encoding, individuals[row])
        entry = find_entry(cache, individuals[row, HASH])
        if is_cached(cache, entry):
            individuals[row, SCORE] = cache.entries[entry].score


@kernel
def _remember(caches: Cache, k: int, individuals: np.ndarray) -> None:
    cache = cache_at(caches, k)
    for row in range(len(individuals)):
        make_room(cache, 1)
        entry = find_entry(cache, individuals[row, HASH])
        if is_cached(cache, entry):
            recall(cache, entry)
        else:
            remember(cache, entry, individuals[row, HASH], individuals[row, SCORE])
