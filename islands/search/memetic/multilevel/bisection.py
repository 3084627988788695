"""Recursive bisection by distances in the graph, for machines that are trees.

Tasks are sorted by how much nearer they are to one far-flung task than to another, and the list is
cut in two. On a regular stencil some such pair gives a perfectly straight cut, which annealing only
comes near. All domains are bisected at once.
"""

from collections.abc import Generator
from itertools import combinations

import numpy as np

from islands.search.memetic.multilevel.graph import Graph, scarcest_resource, size_of


def bisected(
    graph: Graph, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
) -> Generator[None, None, np.ndarray]:
    """Move from each task's domain to one of that domain's parts, which `parent` lists."""
    parts, resource = np.argsort(parent, kind="stable"), scarcest_resource(graph)
    room = np.append(0, graph.capacities[parts, resource].cumsum())
    # Each task is bound for one of the parts from `low` up to `high`.
    low, high = (np.searchsorted(parent[parts], domains, side) for side in ("left", "right"))
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_later = yield from _best_cut(
            graph, low, graph.demands[:, resource], room[middle] - room[low], rng
        )
        is_later |= middle == low
        low, high = np.where(is_later, middle, low), np.where(is_later, high, middle)
    return parts[low]


def _best_cut(
    graph: Graph,
    groups: np.ndarray,
    demands: np.ndarray,
    room: np.ndarray,
    rng: np.random.Generator,
) -> Generator[None, None, np.ndarray]:
    from scipy.sparse import csgraph, csr_array

    count, width = size_of(graph), int(groups.max()) + 1
    owners = np.repeat(np.arange(count), np.diff(graph.first_link))
    inner = groups[owners] == groups[graph.neighbour]
    first, second, weights = owners[inner], graph.neighbour[inner], graph.weight[inner]
    links = csr_array(
        (np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), (count, count)
    )
    ends = np.bincount(groups).cumsum()[np.unique(groups)] - 1

    def distances_from_largest(keys: np.ndarray) -> np.ndarray:
        sources = np.lexsort((keys, groups))[ends]
        hops = csgraph.dijkstra(links, indices=sources, unweighted=True, min_only=True)
        return np.minimum(hops, count).astype(np.int64)

    distances = []
    for _ in range(graph.tuning.pivots):
        distances.append(distances_from_largest(distances_from_largest(rng.random(count))))
        yield
    totals = np.bincount(groups, demands, width)
    earlier_groups = (totals.cumsum() - totals)[groups]
    best, least = np.zeros(count, bool), np.full(width, np.inf)
    for near, far in combinations(distances, 2):
        order = np.argsort((groups * (2 * count + 1) + near - far) * (count + 1) + near)
        is_later = np.empty(count, bool)
        is_later[order] = demands[order].cumsum() - earlier_groups[order] > room[order]
        cuts = np.bincount(groups[first], weights * (is_later[first] != is_later[second]), width)
        best, least = np.where((cuts < least)[groups], is_later, best), np.minimum(cuts, least)
        yield
    return best
