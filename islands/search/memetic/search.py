"""The memetic search's population. A generation makes one child."""

from collections.abc import Iterator, Sequence

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.jit import compile_for
from islands.problem.model import Problem
from islands.search.algorithm import IslandSettings
from islands.search.costs import lay_out, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.annealing import Heat, anneal, new_annealer, run_sweeps
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE
from islands.search.population.stepwise import StepwiseSearch

FIRST_SWEEPS = 8
# The share of the way from hot to cold at which a child of two parents starts.
CHILD_START = 0.25
# A population starts afresh once this many children per member have failed in a row.
PATIENCE = 3

STATUS = record_type(hot="f8", cold="f8", founders="i8", rejections="i8")


class MemeticSearch(StepwiseSearch):
    def __init__(
        self,
        problem: Problem,
        kinds: Sequence[IslandSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(problem, populations)
        self._costs = layout_of(problem, lay_out if problem.conflicts is None else lay_out_links)
        self._settings, self._start = [kinds[kind] for kind in populations.kind], start
        count = len(self._settings)
        penalties = np.zeros((count, *self._costs.capacities.shape))
        self.state = {"status": np.zeros(count, STATUS), "penalties": penalties}
        sample = new_annealer(self._costs, np.zeros(0), penalties[0])
        compile_for(run_sweeps, self._costs, sample, 0, 0)

    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        costs, settings, status = self._costs, self._settings[k], self.state["status"][k]
        heat = Heat(status["hot"], status["cold"], self.state["penalties"][k].copy())
        members, scores = self.members(k)
        generation, start = self.generation_of(k), 0.0
        if generation < 0 and k == 0 and self._start is not None:
            where, start = self._start, CHILD_START
        elif status["founders"] < len(members) or rng.random() >= settings.own["crossover"]:
            where = rng.integers(costs.processors, size=costs.tasks, dtype=np.int32)
        else:
            parents = members[rng.choice(len(members), 2, replace=False)]
            where = np.where(rng.random(costs.tasks) < 0.5, parents[0], parents[1])
            start = CHILD_START
        sweeps = min(settings.own["sweeps"], FIRST_SWEEPS << min(generation + 1, 30))
        steps = anneal(costs, where, heat, rng, sweeps, start, self.target)
        try:
            while True:
                if candidate := next(steps):
                    self.note_candidate(k, *candidate)
                yield
        except StopIteration as end:
            child = end.value
        status["hot"], status["cold"] = heat.hot, heat.cold
        self.state["penalties"][k] = heat.penalties
        self.count_evaluations(k, 1)
        if status["founders"] < len(members):
            self.replace_members(k, slice(int(status["founders"]), None), *child)
            status["founders"] += 1
            return
        gaps = (members != child.where).sum(axis=1)
        near = gaps.min() <= settings.own["spacing"] * costs.tasks
        rival = int(gaps.argmin() if near else scores.argmax())
        status["rejections"] += 1
        if child.score < self.populations.members[k, rival, SCORE]:
            self.replace_members(k, rival, *child)
            status["rejections"] = 0
        if status["rejections"] >= PATIENCE * len(members):
            status["founders"] = status["rejections"] = 0
