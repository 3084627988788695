"""Recursive bisection by distances in the graph, for a machine that is a tree.

Tasks are sorted by how much nearer they are to one far-flung task, a *pivot*, than to another, and
the list is cut in two. On a regular stencil some such pair gives a perfectly straight cut, which
annealing only comes near. All domains are bisected at once.
"""

from itertools import combinations

import numpy as np

from islands.search.memetic.multilevel.cycle import Assigning
from islands.search.memetic.multilevel.graph import Layer, scarcest_resource, size_of

# More pivots find a straight cut more surely, and more slowly.
_PIVOTS = 8


def bisected(
    graph: Layer, parent: np.ndarray, domains: np.ndarray, rng: np.random.Generator
) -> Assigning:
    """Move from each task's domain to one of that domain's parts, which `parent` lists."""
    parts = np.argsort(parent, kind="stable")
    resource = scarcest_resource(graph)
    room = np.append(0, graph.capacities[parts, resource].cumsum())
    # Each task is bound for one of the parts from `low` up to `high`.
    low = np.searchsorted(parent[parts], domains, "left")
    high = np.searchsorted(parent[parts], domains, "right")
    while (high - low > 1).any():
        middle = (low + high) // 2
        first_room = room[middle] - room[low]
        is_later = yield from _best_cut(graph, low, graph.demands[:, resource], first_room, rng)
        is_later |= middle == low
        low = np.where(is_later, middle, low)
        high = np.where(is_later, high, middle)
    return parts[low]


def _best_cut(
    graph: Layer,
    domains: np.ndarray,
    demands: np.ndarray,
    room: np.ndarray,
    rng: np.random.Generator,
) -> Assigning:
    """Cut each domain in two, and mark the tasks of the second halves. `room` has, for each task,
    the capacity of its domain's first half."""
    from scipy.sparse import csgraph, csr_array

    count = size_of(graph)
    domain_count = int(domains.max()) + 1
    owners = np.repeat(np.arange(count), np.diff(graph.first_link))
    inner = domains[owners] == domains[graph.neighbour]
    first = owners[inner]
    second = graph.neighbour[inner]
    weights = graph.weight[inner]
    cells = first.astype(np.int32), second.astype(np.int32)
    links = csr_array((np.ones(len(first)), cells), shape=(count, count))
    ends = np.bincount(domains).cumsum()[np.unique(domains)] - 1

    def distances_from_largest(keys: np.ndarray) -> np.ndarray:
        sources = np.lexsort((keys, domains))[ends]
        hops = csgraph.dijkstra(links, indices=sources, unweighted=True, min_only=True)
        return np.minimum(hops, count).astype(np.int64)

    distances = []
    for _ in range(_PIVOTS):
        from_anywhere = distances_from_largest(rng.random(count))
        distances.append(distances_from_largest(from_anywhere))
        yield
    totals = np.bincount(domains, demands, domain_count)
    demand_before = (totals.cumsum() - totals)[domains]
    best = np.zeros(count, bool)
    least = np.full(domain_count, np.inf)
    for near, far in combinations(distances, 2):
        # One key sorts by domain, then by the difference of the distances, then by the first.
        order = np.argsort((domains * (2 * count + 1) + near - far) * (count + 1) + near)
        is_later = np.empty(count, bool)
        is_later[order] = demands[order].cumsum() - demand_before[order] > room[order]
        is_cut = is_later[first] != is_later[second]
        cuts = np.bincount(domains[first], np.where(is_cut, weights, 0), domain_count)
        best = np.where((cuts < least)[domains], is_later, best)
        least = np.minimum(cuts, least)
        yield
    return best
