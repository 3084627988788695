"""Founders by mapping onto the machine stage by stage; children as Sanders and Schulz (2012) make
them, by merging only what both parents keep together and starting from the better one."""

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.model import Problem
from islands.search.layouts import layout_of
from islands.search.memetic.multilevel.coarsening import compile_coarsening
from islands.search.memetic.multilevel.cycle import Assigning, Cycle
from islands.search.memetic.multilevel.graph import Graph, graph_of, irregularity, size_of
from islands.search.memetic.multilevel.machine import on_domains, stages_of
from islands.search.memetic.multilevel.mapping import holds_few_tasks, mapped, swapped
from islands.search.memetic.multilevel.own_costs import (
    cheapest_places,
    has_own_costs,
    off_forbidden,
)
from islands.search.memetic.multilevel.pieces import cores_of, with_pieces
from islands.search.memetic.multilevel.refinement import new_refinement, sweep_for_a_while
from islands.search.memetic.multilevel.swapping import new_swapper, swap_for_a_while
from islands.search.memetic.operator import Breeding, ChildSteps, Defaults, Mating, Operator
from islands.search.memetic.ruin.layout import lay_out_tasks
from islands.search.memetic.structure import (
    is_large_graph,
    is_small_permutation,
    is_sparse_graph,
    rewards_closeness,
)
from islands.search.memetic.tuning import Tuning


class Levels(Operator):
    name = "levels"
    opens_large_problems = True
    setup_work = 4_000_000

    @staticmethod
    def suits(problem: Problem, tuning: Tuning) -> bool:
        return problem.resources > 0 and is_large_graph(problem, tuning.structure)

    @staticmethod
    def is_worth_trying(problem: Problem, tuning: Tuning) -> bool:
        is_large = problem.tasks > tuning.structure.few_tasks and rewards_closeness(problem)
        is_large = is_large and not is_small_permutation(problem, tuning.structure)
        has_traffic = len(problem.pairs) > 0
        return has_traffic and (is_large or (problem.resources > 0 and is_sparse_graph(problem)))

    @staticmethod
    def defaults(problem: Problem, tuning: Tuning) -> Defaults:
        return Defaults(
            population=5,
            spacing=0.05,
            interval=1,
            sweeps=500,
            sweep_work=(100 if _is_dealt(problem, tuning) else 20)
            * (problem.tasks + len(problem.pairs)),
            # Children are few and dear, so all islands do best to work on the best plan.
            mating=Mating(bias=2, immigrant_share=0.9, immigrant_bias=8, founders=8),
        )

    def __init__(self, problem: Problem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._graph = layout_of(problem, graph_of, tuning.multilevel)
        self._stages = layout_of(problem, stages_of, tuning.multilevel)
        self._cores = layout_of(problem, cores_of, tuning.multilevel)
        self._distances = self._stages[-1].distances
        self._packing = layout_of(problem, lay_out_tasks, tuning.ruin)
        self._swaps = holds_few_tasks(self._graph)
        self._compile()

    def child(self, breeding: Breeding) -> ChildSteps:
        parents = [each.where for each in breeding.parents]
        sweeps, rng = breeding.sweeps, breeding.rng
        is_first = sweeps <= self.sweeps_by(0)
        core = self._cores[0 if is_first else rng.integers(len(self._cores))]
        inside = core.piece_of < 0
        if is_first and not parents:
            yield self.scored(_in_order(self._graph))
        if not inside.any():
            where = np.zeros(0, np.int64)
        elif parents:
            where = yield from self._crossed(
                core.graph, [each[inside] for each in parents], sweeps, rng
            )
        else:
            where = yield from self._founder(core.graph, sweeps, rng)
        where, is_whole = yield from with_pieces(
            self._packing, core, where, parents[0] if parents else None, rng
        )
        if not is_whole:
            where = yield from self._crossed(self._graph, [where], sweeps, rng)
        return self.scored(where)

    def sweeps_by(self, children: int) -> int:
        """Longer annealing is what still helps once the population has settled."""
        if children == 0:
            return int(
                np.clip(self._graph.tuning.first_links // (len(self._graph.weight) + 1), 2, 8)
            )
        return min(super().sweeps_by(children), 32 + 8 * children)

    def _compile(self) -> None:
        graph, distances, nowhere = self._graph, self._distances, np.zeros(self.problem.tasks, int)
        compile_coarsening(graph)
        multipliers = np.zeros(graph.capacities.shape)
        refinement = new_refinement(graph, nowhere, distances.bottlenecks, multipliers, 0)
        compile_for(sweep_for_a_while, graph, refinement)
        if self._swaps:
            compile_for(swap_for_a_while, graph, new_swapper(graph, distances, nowhere, 0))

    def _chooses_swaps(self, rng: np.random.Generator) -> bool:
        """With a few more tasks on a processor, an irregular graph may do better by single
        moves."""
        if not self._swaps or _is_dealt(self.problem, self.tuning):
            return self._swaps
        return bool(rng.random() >= self._graph.tuning.unswapped_share * irregularity(self._graph))

    def _founder(self, graph: Graph, sweeps: int, rng: np.random.Generator) -> Assigning:
        stages, processors = self._stages, self.problem.processors
        nowhere = np.zeros(size_of(graph), int)
        if 2 * has_own_costs(graph).sum() > size_of(graph) and rng.random() < 0.5:
            # Where most tasks have execution costs, those may say more than the machine's shape.
            stages = [stages[-1]._replace(parent=np.zeros(processors, int))]
        if self._chooses_swaps(rng):
            effort = self._mapping_sweeps(graph, sweeps)
            return (yield from mapped(graph, stages, nowhere, effort, rng, needs_swaps=True))
        cycle = Cycle(graph, self._distances, sweeps, rng)
        fewest = max(self._graph.tuning.mapped_tasks * processors, self._graph.tuning.fewest_mapped)
        yield from cycle.coarsen(nowhere, fewest)
        has_shrunk = size_of(cycle.coarsest) <= 4 * fewest
        if has_shrunk or (len(stages) > 1 and sweeps > self.sweeps_by(0)):
            effort = self._mapping_sweeps(cycle.coarsest, sweeps) if has_shrunk else sweeps // 4
            domains = cycle.at_coarsest(nowhere)
            where = yield from mapped(
                cycle.coarsest, stages, domains, effort, rng, needs_swaps=False
            )
        else:
            where = cycle.at_coarsest(_in_order(graph))
            where = off_forbidden(cycle.coarsest, where, np.zeros(processors, int))
        return (yield from cycle.refined(where, feasibly=True))

    def _mapping_sweeps(self, graph: Graph, sweeps: int) -> int:
        if sweeps > self.sweeps_by(0):
            return 4 * sweeps
        affordable = self._graph.tuning.first_mapping_links // (
            len(graph.weight) * len(self._stages) + 1
        )
        return min(max(affordable, 2), 4 * sweeps)

    def _crossed(
        self, graph: Graph, parents: list[np.ndarray], sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        """How coarse is best differs from problem to problem, so chance decides."""
        if self._chooses_swaps(rng):
            return (yield from self._remapped(graph, parents[0], 4 * sweeps, rng))
        processors, cycle = self.problem.processors, Cycle(graph, self._distances, sweeps, rng)
        fewest = self._graph.tuning.crossed_tasks * processors
        fewest = int(fewest * max(size_of(graph) / fewest, 1) ** rng.random())
        yield from cycle.coarsen(parents[0].astype(np.int64) * processors + parents[-1], fewest)
        where = cycle.at_coarsest(parents[0])
        return (yield from cycle.refined(where, feasibly=True, is_good=True))

    def _remapped(
        self, graph: Graph, where: np.ndarray, sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        """Keep some of a plan's stages, anneal the last of those, and make the others anew."""
        kept = rng.integers(len(self._stages) + 1)
        for stage in reversed(self._stages[kept:]):
            where = stage.parent[where]
        if kept:
            last, warmth = self._stages[kept - 1], rng.uniform(self._graph.tuning.least_warmth, 1)
            heat = (
                self._graph.tuning.swap_cold
                * (self._graph.tuning.hot / self._graph.tuning.swap_cold) ** warmth
            )
            where = yield from swapped(on_domains(graph, last), last, where, 2 * sweeps, heat, rng)
        return (yield from mapped(graph, self._stages[kept:], where, sweeps, rng, needs_swaps=True))


def _is_dealt(problem: Problem, tuning: Tuning) -> bool:
    return problem.tasks <= tuning.multilevel.dealt_tasks * problem.processors


def _in_order(graph: Graph) -> np.ndarray:
    """Fill the processors with the tasks as listed: for a graph that does not shrink, or a run
    that ends before its first child."""
    if not graph.demands.shape[1]:
        nowhere, one_family = np.zeros(size_of(graph), int), np.zeros(len(graph.capacities), int)
        return cheapest_places(graph, np.flatnonzero(has_own_costs(graph)), nowhere, one_family)
    demands, capacities = graph.demands[:, 0] + 1e-9, graph.capacities[:, 0] + 1e-9
    ends = np.cumsum(capacities / capacities.sum())
    return np.searchsorted(ends[:-1], (np.cumsum(demands) - demands / 2) / demands.sum())
