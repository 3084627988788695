"""One way down through the layers of a graph, and back.

On a coarse layer one move shifts many tasks, so the large shapes settle there cheaply. Each finer
layer then starts from that plan, and only has its boundaries left to smooth.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from islands.search.memetic.multilevel.coarsening import coarsened, removable_links
from islands.search.memetic.multilevel.graph import (
    SAMPLED_LINKS,
    Layer,
    attraction_of,
    irregularity,
    link_costs,
    mean_link,
    off_forbidden,
    own_cost_rows,
    own_costs_at,
    size_of,
)
from islands.search.memetic.multilevel.machine import Distances
from islands.search.memetic.multilevel.refinement import Refinement, new_refinement, refine_boundary

# The making of an assignment. It yields wherever it may pause.
Assigning = Generator[None, None, np.ndarray]
# On an irregular graph, a cycle draws its `growth` up to this. More varies the children more.
_MOST_GROWTH = 12.0
# Merging ends when a layer keeps the first share of the tasks or, past _MANY_LINKS, the second
# share of the links: another layer would cost as much as the last, and show little more.
_MOST_TASKS_KEPT = 0.9
_MOST_LINKS_KEPT = 0.75
_MANY_LINKS = 200_000
# The temperatures at which a split from scratch begins, and a cycle ends, in the units of `hot`.
_SCRATCH_HEAT = 3.0
_FROZEN = 0.08
# A cycle starts at least this share of the way from cold to hot.
LEAST_WARMTH = 0.3
# Up to this share of the cycles is gentle: at every layer its temperatures are this factor times
# those of the finest, and merged tasks may jump. That moves a loosely attached cluster whole, where
# the usual heat would scatter it, and smooths boundaries less.
_GENTLE_SHARE = 0.5
_GENTLE_HEAT = 0.35
# On a graph with execution costs, or at least this irregular, a layer whose cost rises by the given
# share was too hot. It is annealed again, colder by the factor _CHILL, up to _CHILLS times. A
# smaller rise guards trees better, and takes the heat from graphs that need it.
IRREGULAR = 0.3
_TOO_HOT_RISE = 0.05
_CHILL = 0.25
_CHILLS = 2
# A layer with a tenth of the tasks gets 10 to this power times the sweeps. More settles the large
# shapes better, and the details worse.
_COARSE_EFFORT = 0.4
# A layer is annealed again, stiffer by this factor and with jumps, up to _RETRIES times, while a
# processor is overloaded by more than its largest task and this share of its capacity. Less
# tolerance mends an overload where whole clusters can still move, and takes more time.
_STIFFER = 5.0
_RETRIES = 3
_TOLERATED_SHARE = 0.02
# When starts are compared, overload counts up to this factor more than while they are annealed.
# Less prefers one that has given up the balance.
_START_STRICTNESS = 16.0
# The number of cut links that one task too many is worth in the end.
_WALL = 4.0
# If overload is left, it gets these sweeps, in which that multiplier grows by this factor. More
# sweeps mend it more cheaply.
_REPAIR_SWEEPS = 100
_REPAIR_STIFFENING = 1000000.0
# Where capacities are this full, a processor stays at least half full, since no move across a
# boundary could fill an emptied one again.
_TIGHT = 0.75
# The number of tasks from which scales are estimated. More are steadier, and slower.
_SAMPLED_TASKS = 300


class CoarseStart(NamedTuple):
    where: np.ndarray
    cost: float  # with a penalty for overload


class Cycle:
    def __init__(
        self, graph: Layer, distances: Distances, sweeps: int, rng: np.random.Generator
    ) -> None:
        self._tuning = graph.tuning
        self._layers = [graph]
        self._merges: list[np.ndarray] = []  # for each layer, its tasks' numbers in the next
        self._finest_unit = mean_link(graph, distances.table)
        self._distances = distances
        self._sweeps = sweeps
        self._rng = rng
        # Meshes do best with the usual settings. What other graphs need differs from one to the
        # next, so the more irregular a graph is, the more is left to chance, and to selection.
        self._irregularity = irregularity(graph)
        growth, self._coolness, gentleness = self._irregularity * rng.random(3)
        self._growth = self._tuning.growth * (_MOST_GROWTH / self._tuning.growth) ** growth
        self._is_gentle = gentleness > 1 - _GENTLE_SHARE
        self._multipliers = np.zeros(graph.capacities.shape)
        self._stiffness = self._tuning.stiffness
        self._chill = 1.0  # a factor on all temperatures, which falls whenever a layer was too hot

    @property
    def coarsest(self) -> Layer:
        return self._layers[-1]

    def coarsen(self, labels: np.ndarray, fewest: int) -> Iterator[None]:
        """Add layers down to about `fewest` tasks. Only tasks with equal labels are merged."""
        if size_of(self.coarsest) <= fewest:
            return
        # A rule that keeps two tasks near would outweigh all traffic, and merge tasks from distant
        # parts of the graph that only have to share a zone.
        attraction = attraction_of(self.coarsest, most=self.coarsest.ceiling)
        links = removable_links(self.coarsest, attraction)
        while size_of(self.coarsest) > fewest:
            fine = self.coarsest
            coarse, merged_into = coarsened(
                fine, attraction, labels, fewest, self._growth, self._rng
            )
            yield
            # In a large graph with no locality, merging removes too few links to save any work.
            before = links
            links = removable_links(coarse, attraction)
            scattered = links > max(_MOST_LINKS_KEPT * before, _MANY_LINKS)
            if scattered or size_of(coarse) > _MOST_TASKS_KEPT * size_of(fine):
                return
            self._layers.append(coarse)
            self._merges.append(merged_into)
            labels = _carried(labels, merged_into, size_of(coarse))

    def at_coarsest(self, values: np.ndarray) -> np.ndarray:
        """Carry a value for each task to the coarsest layer, where one task's stands for all."""
        for merged_into, graph in zip(self._merges, self._layers[1:], strict=True):
            values = _carried(values, merged_into, size_of(graph))
        return values

    def split_from_scratch(
        self, where: np.ndarray, families: np.ndarray, sweeps: int
    ) -> Generator[None, None, CoarseStart]:
        """Anneal the coarsest layer from scratch, each task within its family of processors."""
        graph = self.coarsest
        refinement, unit = self._refinement(graph, off_forbidden(graph, where, families))
        refinement.families[:] = families
        refinement.stiffness[:] /= 2
        cold = self._tuning.cold * unit
        hot = _SCRATCH_HEAT * unit
        yield from refine_boundary(graph, refinement, sweeps, (hot, cold), jumps=True)
        if self._irregularity > IRREGULAR:
            # Light links count too when starts are compared.
            frozen = _FROZEN * _CHILL * unit
            yield from refine_boundary(graph, refinement, sweeps // 2, (cold, frozen))
        self._multipliers[:] = 0
        overload = (refinement.free.clip(max=0) ** 2.0 @ refinement.stiffness).sum() / 2
        penalty = _START_STRICTNESS**self._irregularity * overload
        return CoarseStart(refinement.where, _cost_of(graph, refinement.where) + penalty)

    def refined(self, where: np.ndarray, *, feasibly: bool, is_good: bool = False) -> Assigning:
        """Refine an assignment of the coarsest layer into one of the finest. One that `is_good`
        already may do best at any heat."""
        coolness = self._rng.random() if is_good else self._coolness
        warmth = 1 - (1 - LEAST_WARMTH) * coolness
        hot = self._tuning.cold * (self._tuning.hot / self._tuning.cold) ** warmth
        is_irregular = self._irregularity > IRREGULAR
        for depth in reversed(range(len(self._layers))):
            graph = self._layers[depth]
            can_overheat = is_irregular or len(graph.execution) > 1 or len(graph.home) > 0
            before = _cost_of(graph, where) if can_overheat else 0
            for _ in range(_CHILLS + 1):
                refinement, unit = yield from self._annealed(depth, where, hot)
                rise = _cost_of(graph, refinement.where) - before if can_overheat else 0
                if rise <= _TOO_HOT_RISE * abs(before):
                    break
                # As on a tree, where a boundary has no length to lose, and any heat scatters it.
                self._chill *= _CHILL
            if depth:
                where = refinement.where[self._merges[depth - 1]]
        yield from self._quench(refinement, unit, feasibly=feasibly)
        return refinement.where

    def _quench(self, refinement: Refinement, unit: float, *, feasibly: bool) -> Iterator[None]:
        """Freeze the finest layer and, if `feasibly`, drive out the overload that is left."""
        finest = self._layers[0]
        mean_demands = np.maximum(finest.demands.mean(axis=0), 1e-9)
        widest_heat = self._distances.widest + refinement.schedule["heat"]
        wall = _WALL * unit * widest_heat / mean_demands**2
        stiffening = (wall / refinement.stiffness).max(initial=1) if feasibly else 1
        cold = self._tuning.cold * unit * self._chill
        frozen = _FROZEN * unit * self._chill
        yield from refine_boundary(
            finest, refinement, self._sweeps // 2 + 5, (cold, frozen), stiffening=stiffening
        )
        if feasibly:
            yield from refine_boundary(
                finest,
                refinement,
                _REPAIR_SWEEPS,
                (frozen, frozen),
                stiffening=_REPAIR_STIFFENING,
                repairing=True,
            )

    def _annealed(
        self, depth: int, where: np.ndarray, hot: float
    ) -> Generator[None, None, tuple[Refinement, float]]:
        """Anneal one layer, and return its unit of temperatures too."""
        graph = self._layers[depth]
        refinement, unit = self._refinement(graph, where)
        sweeps = int(self._sweeps * (size_of(self._layers[0]) / size_of(graph)) ** _COARSE_EFFORT)
        if self._is_gentle:
            unit = _GENTLE_HEAT * self._finest_unit
        hot = hot * unit * self._chill
        cold = self._tuning.cold * unit * self._chill
        jumps = self._is_gentle and depth > 0
        yield from refine_boundary(graph, refinement, sweeps, (hot, cold), jumps=jumps)
        for _ in range(_RETRIES):
            if not _is_far_overloaded(graph, refinement):
                break
            # Where no boundary leads off a processor, only a jump can start one.
            self._stiffness *= _STIFFER
            refinement.stiffness[:] *= _STIFFER
            hot = (hot * cold) ** 0.5
            yield from refine_boundary(graph, refinement, sweeps, (hot, cold), jumps=True)
        return refinement, unit

    def _refinement(self, graph: Layer, where: np.ndarray) -> tuple[Refinement, float]:
        """Make a layer ready for annealing. Its mean link's weight is the unit of temperatures.

        A move's temperature also grows with the distance that its boundary spans, and with the gap
        between a task's two cheapest processors. All are estimated from samples.
        """
        tasks = size_of(graph)
        processors = len(graph.capacities)
        step = len(graph.weight) // SAMPLED_LINKS + 1
        links = np.arange(0, len(graph.weight), step)
        links = links[graph.table[links] == self._distances.table]
        unit = mean_link(graph, self._distances.table)
        rows = own_cost_rows(graph, np.arange(0, tasks, tasks // _SAMPLED_TASKS + 1))
        # The barrier for breaking a rule is no measure of the costs.
        gaps = np.ptp(np.sort(rows)[:, :2], axis=1)
        gap = float(np.median(np.where(gaps <= graph.ceiling, gaps, 0)))
        heat = gap / unit + 1e-9
        sampled_costs = link_costs(graph, where, links)
        traffic = step * sampled_costs[sampled_costs <= graph.ceiling].clip(0).sum() / 2
        cost_scale = traffic + unit * (self._distances.widest + heat) * processors + gap * tasks
        seed = self._rng.bit_generator.random_raw()
        bottlenecks = self._distances.bottlenecks
        refinement = new_refinement(graph, where, bottlenecks, self._multipliers, seed)
        refinement.schedule["heat"] = heat
        totals = np.maximum(graph.demands.sum(axis=0, dtype=np.float64), 1)
        refinement.stiffness[:] = self._stiffness * cost_scale * processors / totals**2
        are_tasks_alike = np.count_nonzero(graph.row_of) + 1 < tasks // 2
        is_tight = totals.size and totals[0] > _TIGHT * graph.capacities[:, 0].sum()
        if are_tasks_alike and is_tight:
            refinement.most_free[:] = (graph.capacities[:, 0] + 1) // 2
        return refinement, unit


def _is_far_overloaded(graph: Layer, refinement: Refinement) -> bool:
    tolerance = graph.demands.max(axis=0) + _TOLERATED_SHARE * graph.capacities
    return bool((-refinement.free > tolerance).any())


def _cost_of(graph: Layer, where: np.ndarray) -> float:
    here = where.repeat(np.diff(graph.first_link))
    # Not a dot product, for which BLAS would wake threads that spin on the other islands' cores.
    traffic = (graph.weight * graph.tables[graph.table, here, where[graph.neighbour]]).sum() / 2
    return float(traffic + own_costs_at(graph, where).sum())


def _carried(values: np.ndarray, merged_into: np.ndarray, count: int) -> np.ndarray:
    coarse = np.empty(count, values.dtype)
    coarse[merged_into] = values
    return coarse
