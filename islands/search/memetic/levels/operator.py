"""Founders by mapping onto the machine stage by stage; children as Sanders and Schulz (2012) make
them, by merging only what both parents keep together and starting from the better one."""

import numpy as np

from islands.problem.model import Problem
from islands.search.layouts import layout_of
from islands.search.memetic.levels.coarsening import coarsened
from islands.search.memetic.levels.cycle import Assigning, Cycle
from islands.search.memetic.levels.graph import Graph, graph_of, size_of
from islands.search.memetic.levels.machine import Stage, on_domains, stages_of
from islands.search.memetic.levels.refinement import anneal, new_refinement
from islands.search.memetic.operator import Breeding, Operator, Steps

# Tasks for each processor: where mapping starts, at its coarsest, and at a child's coarsest.
_MAPPED, _MELTED, _CROSSED = 15, 10, 8
_FEWEST_MAPPED, _FEWEST_MELTED = 500, 60
_MOST_MAPPING_SWEEPS = 100
# The first plan gets fewer sweeps if they would visit more links than this.
_FIRST_LINKS = 6_000_000
# A stage tries this many starts, divided by its domains: the first ones cannot undo a twist.
_STARTS = 16


class Levels(Operator):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._graph, self._stages = layout_of(problem, graph_of), layout_of(problem, stages_of)
        nowhere, count = np.zeros(problem.tasks, int), problem.processors
        self.scored(nowhere)
        coarsened(self._graph, nowhere, 1, np.random.default_rng(0))
        idle = new_refinement(
            self._graph, nowhere, np.zeros((count, count)), np.zeros(problem.capacities.shape), 0
        )
        list(anneal(self._graph, idle, 0, (1, 1)))

    def child(self, breeding: Breeding) -> Steps:
        (parents, sweeps, _, _, rng), processors = breeding, self.problem.processors
        cycle = Cycle(self._graph, self._stages[-1].distances, sweeps, rng)
        if not parents:
            yield self.scored(self._in_order())
            fewest = max(_MAPPED * processors, _FEWEST_MAPPED)
            yield from cycle.coarsen(np.zeros(self.problem.tasks, int), fewest)
            if size_of(cycle.coarsest) > 4 * fewest and len(self._stages) == 1:
                where = cycle.at_coarsest(self._in_order())
            else:
                where = yield from self._mapped(cycle.coarsest, sweeps, rng)
            return self.scored((yield from cycle.refined(where, feasibly=True)))
        # How coarse and how hot is best differs from problem to problem, so it is left to chance.
        fewest = _CROSSED * processors
        fewest = int(fewest * max(self.problem.tasks / fewest, 1) ** rng.random())
        yield from cycle.coarsen(parents[0].where * processors + parents[-1].where, fewest)
        where, warmth = cycle.at_coarsest(parents[0].where), rng.uniform(0.3, 1)
        return self.scored((yield from cycle.refined(where, feasibly=True, warmth=warmth)))

    def sweeps_by(self, generation: int) -> int:
        """Longer annealing is what still helps once the population has settled."""
        if generation == 0:
            return int(np.clip(_FIRST_LINKS // (len(self._graph.weight) + 1), 2, 8))
        return min(super().sweeps_by(generation), 32 + 8 * generation)

    def _in_order(self) -> np.ndarray:
        """A plan for when there is no time at all: fill the processors with the tasks as listed."""
        graph = self._graph
        if not self.problem.resources:
            return graph.execution.argmin(axis=1)[graph.row_of]
        demands, capacities = graph.demands[:, 0] + 1e-9, graph.capacities[:, 0] + 1e-9
        ends = np.cumsum(capacities / capacities.sum())
        return np.searchsorted(ends[:-1], (np.cumsum(demands) - demands / 2) / demands.sum())

    def _mapped(self, graph: Graph, sweeps: int, rng: np.random.Generator) -> Assigning:
        small = size_of(graph) <= 4 * max(_MAPPED * self.problem.processors, _FEWEST_MAPPED)
        sweeps = min(4 * sweeps, _MOST_MAPPING_SWEEPS) if small else sweeps // 4
        where = np.zeros(size_of(graph), int)
        for stage in self._stages:
            where = yield from _split(on_domains(graph, stage), stage, where, sweeps, rng)
        return where


def _split(
    graph: Graph, stage: Stage, domains: np.ndarray, sweeps: int, rng: np.random.Generator
) -> Assigning:
    """From an assignment to the domains of the stage before, to one to this stage's."""
    cycle, parent = Cycle(graph, stage.distances, sweeps, rng), stage.parent
    yield from cycle.coarsen(domains, max(_MELTED * len(parent), _FEWEST_MELTED))
    domains, counts, tries = cycle.at_coarsest(domains), np.bincount(parent), []
    first_child = (np.cumsum(counts) - counts)[domains]
    for _ in range(max(_STARTS // len(parent), 1)):
        where = np.argsort(parent, kind="stable")[first_child + rng.integers(counts[domains])]
        tries.append((yield from cycle.melted(where, parent[:, None] != parent, 3 * sweeps + 5)))
    return (yield from cycle.refined(min(tries, key=lambda each: each[0])[1], feasibly=False))
