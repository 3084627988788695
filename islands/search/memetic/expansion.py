"""Expansion moves (Boykov, Veksler and Zabih, 2001) and fusion, both by minimum cuts.

An expansion offers every task one and the same processor, and a cut finds the set of tasks that do
best to take it. Fusion offers each task its processor in another plan instead.
"""

from itertools import islice

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.cuts import compile_cuts, cut_between
from islands.search.memetic.multilevel.operator import Multilevel
from islands.search.memetic.operator import Breeding, Candidate, ChildSteps, Defaults, best_of
from islands.search.memetic.structure import is_large_graph
from islands.search.memetic.tuning import Tuning

# Rounds over all processors: for a founder, a child of parents, and a plan begun on one processor.
# Each gains less than the last, and costs the same.
_FOUNDER_ROUNDS = 4
_CHILD_ROUNDS = 1
_FRESH_ROUNDS = 2
# Of the children that also fuse with such a fresh plan: new ideas, at twice the cost.
_FRESH_SHARE = 0.5
# A full child's multilevel sweeps. One with fewer ends after _EARLY_STEPS × sweeps² cuts and
# pauses, since one cut can take a second. More shows sooner what cuts gain.
_SWEEPS = 30
_EARLY_STEPS = 0.25


class Expansion(Multilevel):
    """Multilevel search proposes a plan, and cuts keep the parts of it that are better."""

    name = "expansion"

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        return not problem.resources and is_large_graph(problem)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        work = (problem.tasks + len(problem.pairs)) * (20 + problem.processors)
        return Defaults(population=3, spacing=0.05, interval=1, sweeps=_SWEEPS, sweep_work=work)

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        compile_cuts(problem)

    def child(self, breeding: Breeding) -> ChildSteps:
        proposal = yield from super().child(breeding)
        yield proposal
        steps = self._improved_by_cuts(proposal, breeding)
        if breeding.sweeps >= _SWEEPS:
            return (yield from steps)
        best = best_of(proposal, *breeding.parents)
        for candidate in islice(steps, int(_EARLY_STEPS * breeding.sweeps**2)):
            if candidate:
                best = best_of(candidate, best)
            yield candidate
        return best

    def _improved_by_cuts(self, proposal: Candidate, breeding: Breeding) -> ChildSteps:
        others = list(breeding.parents)
        is_first = breeding.sweeps <= self.sweeps_by(0)
        if not is_first and (not others or breeding.rng.random() < _FRESH_SHARE):
            fresh = yield from self._fresh_plan(breeding.rng)
            others.append(fresh)
        child, *others = sorted([proposal, *others], key=lambda each: each.score)
        for other in others:
            child = yield from self._fused(child, other.where)
        rounds = _CHILD_ROUNDS if breeding.parents else _FOUNDER_ROUNDS
        return (yield from self._expanded(child, rounds, breeding.rng))

    def _fresh_plan(self, rng: np.random.Generator) -> ChildSteps:
        """Begin with all tasks on one cheap processor, which is nearly right where traffic
        outweighs execution."""
        rows = self.problem.execution
        counts = np.bincount(self.problem.row_of)
        cheapest_first = np.argsort(counts[: len(rows)] @ rows, kind="stable")
        processor = cheapest_first[int(len(cheapest_first) * rng.random() ** 2)]
        start = self.scored(np.full(self.problem.tasks, processor))
        return self._expanded(start, _FRESH_ROUNDS, rng)

    def _expanded(self, child: Candidate, rounds: int, rng: np.random.Generator) -> ChildSteps:
        for _ in range(rounds):
            before = child.score
            for k in rng.permutation(self.problem.processors):
                child = yield from self._fused(child, np.full(self.problem.tasks, k))
            if child.score == before:
                break
        return child

    def _fused(self, child: Candidate, other: np.ndarray) -> ChildSteps:
        where = yield from cut_between(self.problem, child.where, other)
        fused = child if np.array_equal(where, child.where) else self.scored(where)
        # A cut knows nothing of capacities, so it may score worse.
        child = best_of(fused, child)
        yield child
        return child
