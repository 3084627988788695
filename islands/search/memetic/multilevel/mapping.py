"""Mapping a graph onto the machine stage by stage: each domain's tasks are shared among its parts.

While a domain holds many tasks, a multilevel cycle does that. Once it holds few, single moves
cannot keep the balance, so the tasks are dealt out exactly, and then swapped.
"""

from collections.abc import Sequence

import numpy as np

from islands.search.memetic.multilevel.bisection import bisected
from islands.search.memetic.multilevel.cycle import Assigning, Cycle
from islands.search.memetic.multilevel.graph import Graph, mean_link, scarcest_resource, size_of
from islands.search.memetic.multilevel.machine import Stage, on_domains
from islands.search.memetic.multilevel.swapping import anneal_by_swaps, new_swapper


def mapped(
    graph: Graph,
    stages: Sequence[Stage],
    domains: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
    *,
    needs_swaps: bool,
) -> Assigning:
    """Map each task from its domain before the first of these stages to its processor."""
    is_tree = all(stage.is_tree for stage in stages)
    bisects = needs_swaps and is_tree and rng.random() < graph.tuning.bisected_share
    for stage in stages:
        layer, tasks_each = on_domains(graph, stage), size_of(graph) / len(stage.parent)
        is_last = stage is stages[-1]
        if needs_swaps and tasks_each <= graph.tuning.dealt_tasks and (is_last or not bisects):
            domains = _dealt(layer, stage.parent, domains, rng)
            # Which leaf of its branch a task takes hardly matters, and heat would melt the rest.
            effort, heat = (
                (sweeps // 10 + 1, graph.tuning.swap_cold)
                if is_tree and tasks_each <= 1
                else (sweeps, graph.tuning.dealt_heat)
            )
            domains = yield from swapped(layer, stage, domains, effort, heat, rng)
        elif bisects:
            domains = yield from bisected(layer, stage.parent, domains, rng)
        else:
            effort = min(sweeps, graph.tuning.most_mapping_sweeps)
            domains = yield from _split(layer, stage, domains, effort, needs_swaps, rng)
            if needs_swaps and tasks_each <= graph.tuning.swapped_tasks:
                domains = yield from swapped(
                    layer, stage, domains, sweeps, graph.tuning.split_heat, rng
                )
    return domains


def holds_few_tasks(graph: Graph) -> bool:
    """Tell whether processors hold few tasks, and mostly have no room for one more."""
    tasks, processors = size_of(graph), len(graph.capacities)
    if not graph.demands.shape[1] or tasks > graph.tuning.swapped_tasks * processors:
        return False
    demands, capacities = graph.demands.mean(axis=0), graph.capacities.mean(axis=0)
    return bool((capacities - demands * tasks / processors < demands).any())


def swapped(
    graph: Graph,
    stage: Stage,
    where: np.ndarray,
    sweeps: int,
    heat: float,
    rng: np.random.Generator,
) -> Assigning:
    swapper = new_swapper(graph, stage.distances, where, rng.bit_generator.random_raw())
    unit = mean_link(graph, stage.distances.table)
    yield from anneal_by_swaps(
        graph,
        swapper,
        sweeps * graph.tuning.swap_effort,
        heat * unit,
        graph.tuning.swap_cold * unit,
    )
    # Links far lighter than the mean are still melted by then.
    yield from anneal_by_swaps(
        graph,
        swapper,
        sweeps // 2 + 2,
        graph.tuning.swap_cold * unit,
        graph.tuning.swap_frozen * unit,
    )
    return swapper.where.astype(np.int64)


def _split(
    graph: Graph,
    stage: Stage,
    domains: np.ndarray,
    sweeps: int,
    feasibly: bool,
    rng: np.random.Generator,
) -> Assigning:
    cycle, parent = Cycle(graph, stage.distances, sweeps, rng), stage.parent
    yield from cycle.coarsen(
        domains, max(graph.tuning.melted_tasks * len(parent), graph.tuning.fewest_melted)
    )
    domains, counts, tries = cycle.at_coarsest(domains), np.bincount(parent), []
    first_child = (np.cumsum(counts) - counts)[domains]
    for _ in range(max(graph.tuning.starts // len(parent), 1)):
        where = np.argsort(parent, kind="stable")[first_child + rng.integers(counts[domains])]
        tries.append((yield from cycle.melted(where, parent, 3 * sweeps + 5)))
    _, best = min(tries, key=lambda each: each[0])
    return (yield from cycle.refined(best, feasibly=feasibly))


def _dealt(
    graph: Graph, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each domain's tasks, in random order, fill its parts in turn. What is too much for a domain
    flows over into the next."""
    scarcest = scarcest_resource(graph)
    parts, tasks = (
        np.argsort(parent, kind="stable"),
        np.lexsort((rng.random(len(domains)), domains)),
    )
    demands, ends = graph.demands[tasks, scarcest], graph.capacities[parts, scarcest].cumsum()
    domain_starts = np.append(0, ends)[np.searchsorted(parent[parts], domains[tasks])]
    before = demands.cumsum() - demands
    # The room that is left empty before each task, so that it starts no sooner than its domain.
    gaps = np.maximum.accumulate(domain_starts - before).clip(0, max(ends[-1] - demands.sum(), 0))
    where = np.empty(len(tasks), np.int64)
    where[tasks] = parts[np.searchsorted(ends[:-1], before + gaps + demands / 2, "right")]
    return where
