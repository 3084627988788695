"""Mapping a graph onto the machine stage by stage: each domain's tasks are shared among its parts.

While a domain holds many tasks, a multilevel cycle does that. Once it holds few, single moves
cannot keep the balance, so the tasks are divided evenly, and then swapped.

A machine that is a tree also gets recursive bisection by distances in the graph. Tasks are sorted
by how much nearer they are to one far-flung task than to another, and the list is cut in two. On a
regular stencil some such pair gives a perfectly straight cut, which annealing only comes near. All
domains are bisected at once.
"""

from collections.abc import Generator, Sequence
from itertools import combinations

import numpy as np

from islands.search.memetic.multilevel.cycle import Assigning, Cycle
from islands.search.memetic.multilevel.graph import Graph, mean_link, scarcest_resource, size_of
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
# On a tree, this share of the children bisect by distances from _PIVOTS tasks, which is perfect on
# a stencil and poor on most else. More pivots find a straight cut more surely, and more slowly.
_BISECTED_SHARE = 0.5
_PIVOTS = 8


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
    bisects = needs_swaps and is_tree and rng.random() < _BISECTED_SHARE
    for stage in stages:
        layer = on_domains(graph, stage)
        tasks_each = size_of(graph) / len(stage.parent)
        is_last = stage is stages[-1]
        if needs_swaps and tasks_each <= ONLY_SWAPPED_TASKS and (is_last or not bisects):
            domains = _divided_evenly(layer, stage.parent, domains, rng)
            # Which leaf of its branch a task takes hardly matters, and heat would scatter the rest.
            effort, heat = (
                (sweeps // 10 + 1, SWAP_COLD)
                if is_tree and tasks_each <= 1
                else (sweeps, _RANDOM_START_HEAT)
            )
            domains = yield from swapped(layer, stage, domains, effort, heat, rng)
        elif bisects:
            domains = yield from bisected(layer, stage.parent, domains, rng)
        else:
            effort = min(sweeps, _MOST_MAPPING_SWEEPS)
            domains = yield from _split(layer, stage, domains, effort, needs_swaps, rng)
            if needs_swaps and tasks_each <= _SWAPPED_TASKS:
                domains = yield from swapped(layer, stage, domains, sweeps, _SPLIT_HEAT, rng)
    return domains


def holds_few_tasks(graph: Graph) -> bool:
    """Tell whether processors hold few tasks, and mostly have no room for one more."""
    tasks = size_of(graph)
    processors = len(graph.capacities)
    if not graph.demands.shape[1] or tasks > _SWAPPED_TASKS * processors:
        return False
    demands = graph.demands.mean(axis=0)
    capacities = graph.capacities.mean(axis=0)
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
        sweeps * _SWAP_EFFORT,
        heat * unit,
        SWAP_COLD * unit,
    )
    # Links far lighter than the mean have not settled by then.
    yield from anneal_by_swaps(
        graph,
        swapper,
        sweeps // 2 + 2,
        SWAP_COLD * unit,
        _SWAP_FROZEN * unit,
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
    cycle = Cycle(graph, stage.distances, sweeps, rng)
    parent = stage.parent
    yield from cycle.coarsen(domains, max(_COARSEST_TASKS * len(parent), _FEWEST_COARSEST))
    domains = cycle.at_coarsest(domains)
    counts = np.bincount(parent)
    tries = []
    first_child = (np.cumsum(counts) - counts)[domains]
    for _ in range(max(graph.tuning.starts // len(parent), 1)):
        where = np.argsort(parent, kind="stable")[first_child + rng.integers(counts[domains])]
        tries.append((yield from cycle.split_from_scratch(where, parent, 3 * sweeps + 5)))
    _, best = min(tries, key=lambda each: each[0])
    return (yield from cycle.refined(best, feasibly=feasibly))


def _divided_evenly(
    graph: Graph, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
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
    gaps = np.maximum.accumulate(domain_starts - before).clip(0, max(ends[-1] - demands.sum(), 0))
    where = np.empty(len(tasks), np.int64)
    where[tasks] = parts[np.searchsorted(ends[:-1], before + gaps + demands / 2, "right")]
    return where


def bisected(
    graph: Graph, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
) -> Generator[None, None, np.ndarray]:
    """Move from each task's domain to one of that domain's parts, which `parent` lists."""
    parts = np.argsort(parent, kind="stable")
    resource = scarcest_resource(graph)
    room = np.append(0, graph.capacities[parts, resource].cumsum())
    # Each task is bound for one of the parts from `low` up to `high`.
    low, high = (np.searchsorted(parent[parts], domains, side) for side in ("left", "right"))
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_later = yield from _best_cut(
            graph, low, graph.demands[:, resource], room[middle] - room[low], rng
        )
        is_later |= middle == low
        low = np.where(is_later, middle, low)
        high = np.where(is_later, high, middle)
    return parts[low]


def _best_cut(
    graph: Graph,
    groups: np.ndarray,
    demands: np.ndarray,
    room: np.ndarray,
    rng: np.random.Generator,
) -> Generator[None, None, np.ndarray]:
    from scipy.sparse import csgraph, csr_array

    count = size_of(graph)
    width = int(groups.max()) + 1
    owners = np.repeat(np.arange(count), np.diff(graph.first_link))
    inner = groups[owners] == groups[graph.neighbour]
    first = owners[inner]
    second = graph.neighbour[inner]
    weights = graph.weight[inner]
    links = csr_array(
        (np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), (count, count)
    )
    ends = np.bincount(groups).cumsum()[np.unique(groups)] - 1

    def distances_from_largest(keys: np.ndarray) -> np.ndarray:
        sources = np.lexsort((keys, groups))[ends]
        hops = csgraph.dijkstra(links, indices=sources, unweighted=True, min_only=True)
        return np.minimum(hops, count).astype(np.int64)

    distances = []
    for _ in range(_PIVOTS):
        distances.append(distances_from_largest(distances_from_largest(rng.random(count))))
        yield
    totals = np.bincount(groups, demands, width)
    earlier_groups = (totals.cumsum() - totals)[groups]
    best = np.zeros(count, bool)
    least = np.full(width, np.inf)
    for near, far in combinations(distances, 2):
        order = np.argsort((groups * (2 * count + 1) + near - far) * (count + 1) + near)
        is_later = np.empty(count, bool)
        is_later[order] = demands[order].cumsum() - earlier_groups[order] > room[order]
        cuts = np.bincount(groups[first], weights * (is_later[first] != is_later[second]), width)
        best = np.where((cuts < least)[groups], is_later, best)
        least = np.minimum(cuts, least)
        yield
    return best
