"""Expansion moves (Boykov, Veksler and Zabih, 2001) and fusion, both by minimum cuts."""

import numpy as np

from islands.problem.model import Problem
from islands.search.cuts import cut_between
from islands.search.memetic.levels.operator import Levels
from islands.search.memetic.operator import Breeding, Candidate, Steps

_MOST_CYCLES = 4


class Expansion(Levels):
    """Levels give plans that are better in places, and cuts keep those places."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        nowhere = np.zeros(problem.tasks, int)
        list(cut_between(problem, nowhere, nowhere))

    def child(self, breeding: Breeding) -> Steps:
        proposal = yield from super().child(breeding)
        yield proposal
        others = list(breeding.parents)
        if breeding.sweeps > self.sweeps_by(0) and (not others or breeding.rng.random() < 0.5):
            # Where traffic outweighs execution, one cheap processor takes nearly everything.
            ranking = np.argsort(self.problem.execution.sum(axis=0), kind="stable")
            chosen = ranking[int(len(ranking) * breeding.rng.random() ** 2)]
            scratch = self.scored(np.full(self.problem.tasks, chosen))
            others.append((yield from self._expanded(scratch, 2, breeding.rng)))
        child, *others = sorted([proposal, *others], key=lambda each: each.score)
        for other in others:
            child = yield from self._fused(child, other.where)
        return (
            yield from self._expanded(child, 1 if breeding.parents else _MOST_CYCLES, breeding.rng)
        )

    def _expanded(self, child: Candidate, cycles: int, rng: np.random.Generator) -> Steps:
        for _ in range(cycles):
            before = child.score
            for k in rng.permutation(self.problem.processors):
                child = yield from self._fused(child, np.full(self.problem.tasks, k))
            if child.score == before:
                break
        return child

    def _fused(self, child: Candidate, other: np.ndarray) -> Steps:
        where = yield from cut_between(self.problem, child.where, other)
        fused = child if np.array_equal(where, child.where) else self.scored(where)
        # A cut knows nothing of capacities.
        child = fused if fused.score <= child.score else child
        yield child
        return child
