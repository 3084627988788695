"""Mapping a graph onto the machine stage by stage: each domain's tasks are shared among its parts.

While a domain holds many tasks, a multilevel cycle does that. Once it holds few, single moves
cannot keep the balance, so the tasks are divided evenly, and then swapped.
"""

from collections.abc import Sequence

import numpy as np

from islands.search.memetic.multilevel.bisection import bisected
from islands.search.memetic.multilevel.cycle import Assigning, Cycle
from islands.search.memetic.multilevel.graph import Layer, mean_link, scarcest_resource, size_of
from islands.search.memetic.multilevel.machine import Stage, on_domains
from islands.search.memetic.multilevel.swapping import anneal_by_swaps, new_swapper

# The tasks for each domain, and in all, that a split starts from. More balance better, and anneal
# more slowly.
_COARSEST_TASKS = 10
_FEWEST_COARSEST = 60
# More sweeps map better, and leave fewer for the finer layers.
_MOST_MAPPING_SWEEPS = 100
# Swapping is used up to the first number of tasks for each domain, and alone up to the second.
# Among more, a swap with a random task rarely helps.
_SWAPPED_TASKS = 32
ONLY_SWAPPED_TASKS = 4
# Its first temperatures, from a random start and after a multilevel split, and its last. Hotter
# mends more twists, and may undo what earlier stages have settled.
_RANDOM_START_HEAT = 1.2
_SPLIT_HEAT = 0.8
SWAP_COLD = 0.25
# A short quench ends at this one. Colder settles lighter links, and heavier ones less well.
_SWAP_FROZEN = 0.01
# Its sweeps for each one of single moves, since far fewer swaps succeed.
_SWAP_EFFORT = 3
# On a tree, this share of the children bisect by distances, which is perfect on a stencil and poor
# on most else.
_BISECTED_SHARE = 0.5


def map_stages(
    graph: Layer,
    stages: Sequence[Stage],
    domains: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
    *,
    needs_swaps: bool,
) -> Assigning:
    """Map each task from its domain before the first of these stages to its processor."""
    is_tree = all(stage.is_tree for stage in stages)
    bisects = needs_swaps and is_tree and rng.random() < _BISECTED_SHARE
    for stage in stages:
        layer = on_domains(graph, stage)
        tasks_each = size_of(graph) / len(stage.parent)
        is_last = stage is stages[-1]
        if needs_swaps and tasks_each <= ONLY_SWAPPED_TASKS and (is_last or not bisects):
            domains = _divided_evenly(layer, stage.parent, domains, rng)
            if is_tree and tasks_each <= 1:
                # Which leaf a task takes hardly matters, and heat would scatter the rest.
                effort = sweeps // 10 + 1
                domains = yield from swapped(layer, stage, domains, effort, SWAP_COLD, rng)
            else:
                domains = yield from swapped(layer, stage, domains, sweeps, _RANDOM_START_HEAT, rng)
        elif bisects:
            domains = yield from bisected(layer, stage.parent, domains, rng)
        else:
            effort = min(sweeps, _MOST_MAPPING_SWEEPS)
            domains = yield from _split(layer, stage, domains, effort, rng, feasibly=needs_swaps)
            if needs_swaps and tasks_each <= _SWAPPED_TASKS:
                domains = yield from swapped(layer, stage, domains, sweeps, _SPLIT_HEAT, rng)
    return domains


def holds_few_tasks(graph: Layer) -> bool:
    """Tell whether processors hold few tasks, and mostly have no room for one more."""
    tasks = size_of(graph)
    processors = len(graph.capacities)
    if not graph.demands.shape[1] or tasks > _SWAPPED_TASKS * processors:
        return False
    demands = graph.demands.mean(axis=0)
    capacities = graph.capacities.mean(axis=0)
    return bool((capacities - demands * tasks / processors < demands).any())


def swapped(
    graph: Layer,
    stage: Stage,
    where: np.ndarray,
    sweeps: int,
    heat: float,
    rng: np.random.Generator,
) -> Assigning:
    swapper = new_swapper(graph, stage.distances, where, rng.bit_generator.random_raw())
    unit = mean_link(graph, stage.distances.table)
    cold = SWAP_COLD * unit
    yield from anneal_by_swaps(graph, swapper, sweeps * _SWAP_EFFORT, heat * unit, cold)
    # Links far lighter than the mean have not settled by then.
    yield from anneal_by_swaps(graph, swapper, sweeps // 2 + 2, cold, _SWAP_FROZEN * unit)
    return swapper.where.astype(np.int64)


def _split(
    graph: Layer,
    stage: Stage,
    domains: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
    *,
    feasibly: bool,
) -> Assigning:
    """Share each domain's tasks among its parts, by a cycle from the best of several starts."""
    cycle = Cycle(graph, stage.distances, sweeps, rng)
    parent = stage.parent
    yield from cycle.coarsen(domains, max(_COARSEST_TASKS * len(parent), _FEWEST_COARSEST))
    domains = cycle.at_coarsest(domains)
    parts = np.argsort(parent, kind="stable")
    counts = np.bincount(parent)
    first_part = (np.cumsum(counts) - counts)[domains]
    starts = []
    for _ in range(max(graph.tuning.starts // len(parent), 1)):
        where = parts[first_part + rng.integers(counts[domains])]
        starts.append((yield from cycle.split_from_scratch(where, parent, 3 * sweeps + 5)))
    best = min(starts, key=lambda start: start.cost).where
    return (yield from cycle.refined(best, feasibly=feasibly))


def _divided_evenly(
    graph: Layer, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each domain's tasks, in random order, fill its parts in turn. What is too much for a domain
    flows over into the next."""
    scarcest = scarcest_resource(graph)
    parts = np.argsort(parent, kind="stable")
    tasks = np.lexsort((rng.random(len(domains)), domains))
    demands = graph.demands[tasks, scarcest]
    ends = graph.capacities[parts, scarcest].cumsum()
    domain_starts = np.append(0, ends)[np.searchsorted(parent[parts], domains[tasks])]
    before = demands.cumsum() - demands
    # The room that is left empty before each task, so that it starts no sooner than its domain.
    spare = max(ends[-1] - demands.sum(), 0)
    gaps = np.maximum.accumulate(domain_starts - before).clip(0, spare)
    where = np.empty(len(tasks), np.int64)
    where[tasks] = parts[np.searchsorted(ends[:-1], before + gaps + demands / 2, "right")]
    return where
