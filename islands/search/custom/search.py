"""Calls a user's function for each generation, and checks what it returns."""

import contextlib
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from islands.search.population.arrays import Populations
from islands.search.population.settings import IslandSettings
from islands.search.population.stepwise import StepwiseSearch

_warmed_up: WeakSet[Evolve] = WeakSet()
_warming_up = Lock()


class _CountingObjective:
    """This stands in for a problem's objective, and counts the plans that it costs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.count = problem, 0

    def __call__(self, _: Problem, assignments: Any) -> np.ndarray:
        costs = self._problem.costs_of(assignments)
        self.count += len(costs)
        return costs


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
        self._name = getattr(evolve, "__qualname__", "the algorithm")
        self._objective = _CountingObjective(problem)
        self._users_problem = replace(problem, objective=self._objective)
        self.state = {}
        compile_scoring(problem)

    def warm_up(self) -> None:
        """Call the function once in each process, in case it compiles or imports something."""
        with _warming_up:
            if self._evolve in _warmed_up:
                return
            rng = np.random.default_rng(0)
            members = self._random_members(self.populations.rules["population"][0], rng)
            self._evolved(members, scores_of(self._problem, members), rng)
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
        self.replace_members(k, slice(len(members)), members, scores_of(self._problem, members))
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
        try:
            answer = self._evolve(
                self._users_problem, members, costs_from_scores(self._problem, scores), rng
            )
        except (Exception, SystemExit) as error:
            # The first frame is this one, and the second the user's function, if it was entered.
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            place = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in frames)
            raise AlgorithmError(
                f"{self._name}{place} raised {type(error).__name__}: {error}"
            ) from None
        try:
            return checked_assignments(self._problem, answer, "its population", count)
        except InputError as error:
            raise AlgorithmError(f"{self._name} returned a wrong result: {error}") from None
