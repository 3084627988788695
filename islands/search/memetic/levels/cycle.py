"""One way down through the levels of a graph, and back."""

from collections.abc import Generator, Iterator

import numpy as np

from islands.search.memetic.levels.coarsening import coarsened
from islands.search.memetic.levels.graph import Graph, link_costs, size_of
from islands.search.memetic.levels.machine import Distances
from islands.search.memetic.levels.refinement import Refinement, anneal, new_refinement

# Temperatures, in units of what cutting a level's mean link costs.
_MELTED, _HOT, _COLD, _FROZEN = 3.0, 2.0, 0.4, 0.08
# A level with a tenth of the tasks gets 10 to this power times the sweeps.
_COARSE_EFFORT = 0.4
# Doubling a processor's load would cost this many times its share of the costs at stake.
_STIFFNESS = 4.0
# In the end, one task too many costs as much as cutting this many links.
_WALL = 4.0
_REPAIR_SWEEPS, _REPAIR_STIFFENING = 100, 1e6
# Where capacities are this full, a processor keeps at least half of its own.
_TIGHT = 0.75
_MANY_LINKS = 200_000
_SAMPLED_LINKS, _SAMPLED_TASKS = 2000, 300

Assigning = Generator[None, None, np.ndarray]


class Cycle:
    def __init__(
        self, graph: Graph, distances: Distances, sweeps: int, rng: np.random.Generator
    ) -> None:
        self._graphs, self._merges = [graph], list[np.ndarray]()
        self._distances, self._sweeps, self._rng = distances, sweeps, rng
        self._prices = np.zeros(graph.capacities.shape)

    @property
    def coarsest(self) -> Graph:
        return self._graphs[-1]

    def coarsen(self, labels: np.ndarray, fewest: int) -> Iterator[None]:
        """Only tasks with equal labels are merged."""
        while size_of(self.coarsest) > fewest:
            coarse, merged_into = coarsened(self.coarsest, labels, fewest, self._rng)
            yield
            # In a large graph with no locality, merging removes too few links to save any work.
            links = len(coarse.weight)
            scattered = links > max(0.75 * len(self.coarsest.weight), _MANY_LINKS)
            if scattered or size_of(coarse) > 0.9 * size_of(self.coarsest):
                return
            self._graphs.append(coarse)
            self._merges.append(merged_into)
            labels = _carried(labels, merged_into, size_of(coarse))

    def at_coarsest(self, values: np.ndarray) -> np.ndarray:
        for merged_into, graph in zip(self._merges, self._graphs[1:], strict=True):
            values = _carried(values, merged_into, size_of(graph))
        return values

    def melted(
        self, where: np.ndarray, barred: np.ndarray, sweeps: int
    ) -> Generator[None, None, tuple[float, np.ndarray]]:
        """Anneal the coarsest level from scratch, without the moves that `barred` marks. Returns
        the cost, with a penalty for overload, and the assignment."""
        graph = self.coarsest
        refinement, unit = self._refinement(graph, where)
        refinement.heat[barred] = -1
        refinement.stiffness[:] /= 2
        yield from anneal(graph, refinement, sweeps, (_MELTED * unit, _COLD * unit), jumps=True)
        self._prices[:] = 0
        overload = (refinement.excess.clip(0) ** 2.0 @ refinement.stiffness).sum() / 2
        return _cost_of(graph, refinement.where) + overload, refinement.where

    def refined(self, where: np.ndarray, *, feasibly: bool, warmth: float = 1.0) -> Assigning:
        """From an assignment of the coarsest level to one of the finest."""
        finest = self._graphs[0]
        for level, graph in reversed(list(enumerate(self._graphs))):
            refinement, unit = self._refinement(graph, where)
            sweeps = int(self._sweeps * (size_of(finest) / size_of(graph)) ** _COARSE_EFFORT)
            hot = _COLD * (_HOT / _COLD) ** warmth
            yield from anneal(graph, refinement, sweeps, (hot * unit, _COLD * unit))
            where = refinement.where[self._merges[level - 1]] if level else refinement.where
        mean_demands = np.maximum(finest.demands.mean(axis=0), 1e-9)
        wall = _WALL * unit * max(refinement.heat.max(), 1e-9) / mean_demands**2
        stiffening = (wall / refinement.stiffness).max(initial=1) if feasibly else 1
        cold, frozen = _COLD * unit, _FROZEN * unit
        yield from anneal(
            finest, refinement, sweeps // 2 + 5, (cold, frozen), stiffening=stiffening
        )
        if feasibly:
            yield from anneal(
                finest,
                refinement,
                _REPAIR_SWEEPS,
                (frozen, frozen),
                stiffening=_REPAIR_STIFFENING,
                repairing=True,
            )
        return refinement.where

    def _refinement(self, graph: Graph, where: np.ndarray) -> tuple[Refinement, float]:
        """And the unit of its temperatures. Scales are estimated from samples of the graph."""
        tasks, processors = size_of(graph), len(graph.capacities)
        step = len(graph.weight) // _SAMPLED_LINKS + 1
        links = np.arange(0, len(graph.weight), step)
        links = links[graph.table[links] == self._distances.table]
        weights = np.abs(graph.weight[links], dtype=np.float64)
        unit = float(weights.mean()) if weights.any() else 1.0
        rows = graph.execution[graph.row_of[:: tasks // _SAMPLED_TASKS + 1]]
        gap = float(np.median(np.ptp(np.sort(rows)[:, :2], axis=1)))
        heat = np.maximum(self._distances.bottlenecks + gap / unit, 1e-9)
        paid = step * link_costs(graph, where, links).clip(0).sum() / 2
        at_stake = paid + unit * heat.max() * processors + gap * tasks
        np.fill_diagonal(heat, -1)
        refinement = new_refinement(
            graph, where, heat, self._prices, self._rng.bit_generator.random_raw()
        )
        totals = np.maximum(graph.demands.sum(axis=0, dtype=np.float64), 1)
        refinement.stiffness[:] = _STIFFNESS * at_stake * processors / totals**2
        alike = len(graph.execution) < tasks // 2
        if alike and totals.size and totals[0] > _TIGHT * graph.capacities[:, 0].sum():
            refinement.least_excess[:] = -graph.capacities[:, 0] // 2
        return refinement, unit


def _cost_of(graph: Graph, where: np.ndarray) -> float:
    traffic = link_costs(graph, where, np.arange(len(graph.weight))).sum() / 2
    return float(traffic + graph.execution[graph.row_of, where].sum(dtype=np.float64))


def _carried(values: np.ndarray, merged_into: np.ndarray, count: int) -> np.ndarray:
    coarse = np.empty(count, values.dtype)
    coarse[merged_into] = values
    return coarse
