"""The multilevel operator, which users call `levels`.

A founder is mapped onto the machine stage by stage. A child is made as Sanders and Schulz (2012)
do, by merging only what both parents keep together and starting from the better one.
"""

from functools import cached_property

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.capacities import CAPACITIES
from islands.problem.rules.catalogue import unsupported
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.tallies import NOWHERE
from islands.search.layouts import layout_of
from islands.search.memetic.multilevel.coarsening import compile_coarsening
from islands.search.memetic.multilevel.cores import cores_of, with_pieces
from islands.search.memetic.multilevel.cycle import LEAST_WARMTH, Assigning, Cycle
from islands.search.memetic.multilevel.graph import (
    Layer,
    cheapest_places,
    graph_of,
    has_own_costs,
    irregularity,
    mean_link,
    off_forbidden,
    size_of,
    with_homes,
)
from islands.search.memetic.multilevel.machine import on_domains, stages_of
from islands.search.memetic.multilevel.mapping import (
    ONLY_SWAPPED_TASKS,
    SWAP_COLD,
    holds_few_tasks,
    map_stages,
    swapped,
)
from islands.search.memetic.multilevel.refinement import new_refinement, sweep_for_a_while
from islands.search.memetic.multilevel.soft_rules import with_soft_rules
from islands.search.memetic.multilevel.swapping import new_swapper, swap_for_a_while
from islands.search.memetic.operator import Breeding, ChildSteps, Defaults, Mating, Operator
from islands.search.memetic.ruin.layout import WORK_A_STEP, lay_out_tasks
from islands.search.memetic.structure import (
    FEW_TASKS,
    is_large_graph,
    is_small_permutation,
    is_sparse_graph,
    rewards_closeness,
)
from islands.search.memetic.tuning import Tuning

# Tasks for each processor, and in all, where mapping starts; and for each processor on a child's
# coarsest layer. More balance better, and anneal more slowly.
_MAPPED_TASKS = 15
_FEWEST_MAPPED = 500
_CROSSED_TASKS = 8
# Up to this share of the children do without swaps, the more the less regular the graph. They
# balance less exactly, and cut a tree better.
_UNSWAPPED_SHARE = 0.8
# This share of the children may break the rules between tasks, for a penalty. They find the shapes
# that those rules hide, and leave more to be mended.
_SOFT_SHARE = 0.5
# Under a limit on moves, a child's first penalty for a move is drawn between this share of a cut
# link's cost and all of it, and rises by the factor in each of its tries. A lower one makes more
# use of the limit, and passes it more often.
_LEAST_MOVE_PENALTY = 0.03
_PENALTY_RISE = 4.0
_PENALTY_TRIES = 3
# The first plan gets fewer sweeps if they would visit more links than this: soon against good. The
# second limit is for mapping it, over all the machine's stages.
_FIRST_LINKS = 6_000_000
_FIRST_MAPPING_LINKS = 10_000_000


class Multilevel(Operator):
    name = "levels"
    opens_large_problems = True
    setup_work = 4_000_000

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        return problem.resources > 0 and is_large_graph(problem)

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        if not len(problem.pairs):
            return False
        is_large = problem.tasks > FEW_TASKS and not is_small_permutation(problem)
        if is_large and rewards_closeness(problem):
            return True
        return problem.resources > 0 and is_sparse_graph(problem)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        # Children are few and expensive, so all islands do best to work on the best plan. But no
        # child mends a plan that lies twisted on a mesh of processors, which needs more founders.
        is_tree = layout_of(problem, stages_of, tuning.multilevel)[-1].is_tree
        mating = Mating(
            bias=2, immigrant_share=0.9 if is_tree else 0.5, immigrant_bias=8, founders=8
        )
        visits = 100 if _is_only_swapped(problem) else 20
        return Defaults(
            population=5,
            spacing=0.05,
            interval=1,
            sweeps=500,
            sweep_work=visits * (problem.tasks + len(problem.pairs)),
            mating=mating,
        )

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._graph = layout_of(problem, graph_of, tuning.multilevel)
        self._stages = layout_of(problem, stages_of, tuning.multilevel)
        self._cores = layout_of(problem, cores_of, tuning.multilevel)
        self._distances = self._stages[-1].distances
        self._packing = layout_of(problem, lay_out_tasks, tuning.ruin)
        self._holds_few_tasks = holds_few_tasks(self._graph)
        if unsupported(problem, [CAPACITIES]):
            # Rules add work that sweeps do not count, and give the other operators more to gain.
            self.pause_work = WORK_A_STEP
        self._compile()

    def child(self, breeding: Breeding) -> ChildSteps:
        parents = [each.where for each in breeding.parents]
        sweeps = breeding.sweeps
        rng = breeding.rng
        is_first = self._is_first(sweeps)
        may_soften = self.problem.conflicts is not None and (parents or not is_first)
        if may_soften and rng.random() < _SOFT_SHARE and self._soft:
            where = (yield from self._soft.child(breeding)).where
            cycle = Cycle(self._graph, self._distances, sweeps // 2, rng)
            where = yield from cycle.refined(where, feasibly=True, is_good=True)
        elif MOVE_LIMIT.is_in(self.problem):
            where = yield from self._within_move_limit(parents, sweeps, rng)
        else:
            if is_first and not parents:
                yield self.scored(_in_order(self._graph))
            where = yield from self._core_then_pieces(parents, sweeps, rng)
        return self.scored(where)

    def _core_then_pieces(
        self, parents: list[np.ndarray], sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        core = self._cores[0 if self._is_first(sweeps) else rng.integers(len(self._cores))]
        inside = core.piece_of < 0
        if not inside.any():
            where = np.zeros(0, np.int64)
        elif parents:
            core_parents = [each[inside] for each in parents]
            where = yield from self._crossed(core.graph, core_parents, sweeps, rng)
        else:
            where = yield from self._founder(core.graph, sweeps, rng)
        earlier = parents[0] if parents else None
        where, all_fit = yield from with_pieces(self._packing, core, where, earlier, rng)
        if not all_fit:
            where = yield from self._crossed(self._graph, [where], sweeps, rng)
        return where

    def sweeps_by(self, children: int) -> int:
        """Longer annealing is what still helps once the population has settled."""
        if children == 0:
            return int(np.clip(_FIRST_LINKS // (len(self._graph.weight) + 1), 2, 8))
        return min(super().sweeps_by(children), 32 + 8 * children)

    def _is_first(self, sweeps: int) -> bool:
        return sweeps <= self.sweeps_by(0)

    @cached_property
    def _soft(self) -> "Multilevel | None":
        """The same operator with soft rules, made when first needed so that a run starts sooner."""
        soft = layout_of(self.problem, with_soft_rules)
        return None if soft is None else Multilevel(soft, self.tuning)

    def _compile(self) -> None:
        graph = self._graph
        distances = self._distances
        nowhere = np.zeros(self.problem.tasks, int)
        compile_coarsening(graph)
        multipliers = np.zeros(graph.capacities.shape)
        refinement = new_refinement(graph, nowhere, distances.bottlenecks, multipliers, 0)
        compile_for(sweep_for_a_while, graph, refinement)
        if self._holds_few_tasks:
            compile_for(swap_for_a_while, graph, new_swapper(graph, distances, nowhere, 0))

    def _chooses_swaps(self, rng: np.random.Generator) -> bool:
        """With a few more tasks on each processor, an irregular graph may do better without."""
        if not self._holds_few_tasks or _is_only_swapped(self.problem):
            return self._holds_few_tasks
        return bool(rng.random() >= _UNSWAPPED_SHARE * irregularity(self._graph))

    def _founder(self, graph: Layer, sweeps: int, rng: np.random.Generator) -> Assigning:
        stages = self._stages
        processors = self.problem.processors
        nowhere = np.zeros(size_of(graph), int)
        if 2 * has_own_costs(graph).sum() > size_of(graph) and rng.random() < 0.5:
            # Where most tasks have execution costs, those may say more than the machine's shape.
            stages = [stages[-1]._replace(parent=np.zeros(processors, int))]
        if self._chooses_swaps(rng):
            effort = self._mapping_sweeps(graph, sweeps)
            return (yield from map_stages(graph, stages, nowhere, effort, rng, needs_swaps=True))
        cycle = Cycle(graph, self._distances, sweeps, rng)
        fewest = max(_MAPPED_TASKS * processors, _FEWEST_MAPPED)
        yield from cycle.coarsen(nowhere, fewest)
        has_shrunk = size_of(cycle.coarsest) <= 4 * fewest
        if has_shrunk or (len(stages) > 1 and not self._is_first(sweeps)):
            effort = self._mapping_sweeps(cycle.coarsest, sweeps) if has_shrunk else sweeps // 4
            domains = cycle.at_coarsest(nowhere)
            where = yield from map_stages(
                cycle.coarsest, stages, domains, effort, rng, needs_swaps=False
            )
        else:
            where = cycle.at_coarsest(_in_order(graph))
            where = off_forbidden(cycle.coarsest, where, np.zeros(processors, int))
        return (yield from cycle.refined(where, feasibly=True))

    def _mapping_sweeps(self, graph: Layer, sweeps: int) -> int:
        if not self._is_first(sweeps):
            return 4 * sweeps
        affordable = _FIRST_MAPPING_LINKS // (len(graph.weight) * len(self._stages) + 1)
        return min(max(affordable, 2), 4 * sweeps)

    def _crossed(
        self, graph: Layer, parents: list[np.ndarray], sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        """Refine the first parent, merging only tasks that share a processor in both."""
        if self._chooses_swaps(rng):
            return (yield from self._remapped(graph, parents[0], 4 * sweeps, rng))
        processors = self.problem.processors
        cycle = Cycle(graph, self._distances, sweeps, rng)
        # How coarse is best differs from problem to problem, so chance decides.
        fewest = _CROSSED_TASKS * processors
        fewest = int(fewest * max(size_of(graph) / fewest, 1) ** rng.random())
        labels = parents[0].astype(np.int64) * processors + parents[-1]
        yield from cycle.coarsen(labels, fewest)
        where = cycle.at_coarsest(parents[0])
        return (yield from cycle.refined(where, feasibly=True, is_good=True))

    def _within_move_limit(
        self, parents: list[np.ndarray], sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        """Raise a penalty for each move until few enough tasks move. The first child is a founder,
        since a current plan's stray tasks would keep a crossing from merging much."""
        (tally,) = MOVE_LIMIT.tallies_in(self.problem)
        # In a part, a task's current processor may lie outside.
        may_stay = tally.exempt != NOWHERE
        tasks = tally.tasks[may_stay]
        homes = tally.exempt[may_stay]
        cut_link = mean_link(self._graph, self._distances.table) * self._distances.widest
        penalty = cut_link * _LEAST_MOVE_PENALTY ** rng.random()
        for _ in range(_PENALTY_TRIES):
            graph = with_homes(self._graph, tasks, homes, penalty * tally.amounts[may_stay])
            if parents and not self._is_first(sweeps):
                where = yield from self._crossed(graph, parents, sweeps, rng)
            else:
                where = yield from self._founder(graph, sweeps, rng)
            if tally.totals(where)[0] <= tally.values[0]:
                break
            penalty *= _PENALTY_RISE
        return where

    def _remapped(
        self, graph: Layer, where: np.ndarray, sweeps: int, rng: np.random.Generator
    ) -> Assigning:
        """Keep some of a plan's stages, anneal the last of those, and make the others anew."""
        kept = rng.integers(len(self._stages) + 1)
        for stage in reversed(self._stages[kept:]):
            where = stage.parent[where]
        if kept:
            last = self._stages[kept - 1]
            warmth = rng.uniform(LEAST_WARMTH, 1)
            heat = SWAP_COLD * (self._graph.tuning.hot / SWAP_COLD) ** warmth
            where = yield from swapped(on_domains(graph, last), last, where, 2 * sweeps, heat, rng)
        return (
            yield from map_stages(graph, self._stages[kept:], where, sweeps, rng, needs_swaps=True)
        )


def _is_only_swapped(problem: SearchProblem) -> bool:
    return problem.tasks <= ONLY_SWAPPED_TASKS * problem.processors


def _in_order(graph: Layer) -> np.ndarray:
    """Fill the processors with the tasks as listed: for a graph that does not shrink, or a run
    that ends before its first child."""
    if not graph.demands.shape[1]:
        nowhere = np.zeros(size_of(graph), int)
        one_family = np.zeros(len(graph.capacities), int)
        return cheapest_places(graph, np.flatnonzero(has_own_costs(graph)), nowhere, one_family)
    demands = graph.demands[:, 0] + 1e-9
    capacities = graph.capacities[:, 0] + 1e-9
    ends = np.cumsum(capacities / capacities.sum())
    return np.searchsorted(ends[:-1], (np.cumsum(demands) - demands / 2) / demands.sum())
