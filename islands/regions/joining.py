"""Choosing which processors share a region.

Processors that have reason to exchange tasks should often share one. Such pairs are drawn at random
and joined, as in Kruskal's algorithm, while the result is no larger than a region.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, prefetch
from islands.compiled.jit import inline, subroutine
from islands.compiled.rng import below, pair_after, scaled
from islands.regions.layout import RegionLayout

NO_REGION = -1
# Pairs that are joined, and the most draws that are made to find them, for each cluster. More
# make regions with fewer links between them, and keep all islands waiting for longer.
_PAIRS, _DRAWS = 3, 40
# A drawn task's numbers are fetched from memory so many draws before its turn.
_AHEAD = 4
# With `rng` alone, Numba would warn that every other record with that field is a subtype of it.
_STREAM = record_type(rng="u8", dealing="?")


class Clusters(NamedTuple):
    """Processors that have been joined so far, as a forest."""

    processors: np.ndarray  # that are to be partition
    parent: np.ndarray
    size: np.ndarray  # 0 for any other processor
    region_of: np.ndarray
    stream: Any


def new_stream(seed: int) -> Any:
    return np.array([(seed, True)], _STREAM)[0]


def new_clusters(is_included: np.ndarray, stream: Any) -> Clusters:
    parent, region_of = np.arange(len(is_included)), np.full(len(is_included), NO_REGION, np.int16)
    return Clusters(parent[is_included], parent, is_included.astype(np.int64), region_of, stream)


@subroutine
def join_processors(
    layout: RegionLayout,
    where: np.ndarray,
    tasks: np.ndarray,
    clusters: Clusters,
    size: int,
) -> None:
    """Fill in `clusters.region_of`, by the wishes of these tasks or, if there are none, of all."""
    parent, processors, costs = clusters.parent, clusters.processors, layout.costs
    count, pairs, origin = len(processors), 0, ~clusters.stream.rng
    roots = _join_branches(layout, clusters, size // 2)
    draws = _DRAWS * roots if len(costs.neighbour) else _PAIRS * roots
    for draw in range(draws if size < count else 0):
        later = _drawn_task(origin, draw + 2 * _AHEAD, tasks, len(where))
        prefetch(costs.first_link, later)
        prefetch(costs.row_of, later)
        _prefetch_wishes(layout, _drawn_task(origin, draw + _AHEAD, tasks, len(where)))
        task = _drawn_task(origin, draw, tasks, len(where))
        here, there = int64(where[task]), _wanted(layout, where, clusters.stream, task)
        if here != there and clusters.size[there]:
            _join(clusters, here, there, size)
            pairs += 1
            if pairs == _PAIRS * roots:
                break
    for n in range(count):
        k, other = processors[n], below(clusters.stream, n + 1)
        parent[k], processors[n] = _root(parent, k), processors[other]
        processors[other] = k
    # The clusters stand in a row, the full ones first and else in that random order, and the row
    # is cut into regions. A root's size becomes minus the position at which its cluster ends.
    end = 0
    for least in (size, 1):
        for root in processors:
            if parent[root] == root and clusters.size[root] >= least:
                end += clusters.size[root]
                clusters.size[root] = -end
    for k in processors:
        clusters.size[parent[k]] += 1
        clusters.region_of[k] = -clusters.size[parent[k]] // size


@inline
def _join_branches(layout: RegionLayout, clusters: Clusters, most: int) -> int:
    """Begin afresh with small branches whole, and count the clusters. Linked tasks gather on a
    branch, and regions that shared it would each follow where the other's tasks used to be."""
    roots = 0
    for k in clusters.processors:
        clusters.parent[k], clusters.size[k] = k, 1
    for k in clusters.processors:
        if layout.branch_sizes[k] <= most and clusters.size[layout.branch_of[k]]:
            _join(clusters, layout.branch_of[k], k, most)
        roots += clusters.parent[k] == k
    return roots


@inline
def _drawn_task(origin: Any, draw: int, tasks: np.ndarray, all_tasks: int) -> int:
    """Give the task of any draw, so that it can be known ahead."""
    chance = pair_after(origin, draw)[0]
    return tasks[scaled(chance, len(tasks))] if len(tasks) else scaled(chance, all_tasks)


@inline
def _prefetch_wishes(layout: RegionLayout, task: int) -> None:
    costs, first = layout.costs, int64(layout.costs.first_link[task])
    prefetch(costs.neighbour, first)
    prefetch(costs.weight, first)
    prefetch(layout.favourites, int64(costs.row_of[task]) * layout.favourites.shape[1])


@inline
def _wanted(layout: RegionLayout, where: np.ndarray, stream: Any, task: int) -> int:
    """Draw a processor that a task might go to: its cheapest, or rather a heavy link's."""
    costs, row = layout.costs, layout.costs.row_of[task]
    first = int64(costs.first_link[task])
    links = int64(costs.first_link[task + 1]) - first
    cheapest = int64(layout.favourites[row, 0]) if row else int64(where[task])
    if not links or (cheapest != where[task] and below(stream, 2)):
        return cheapest
    link, other = first + below(stream, links), first + below(stream, links)
    return int64(
        where[costs.neighbour[link if costs.weight[link] >= costs.weight[other] else other]]
    )


@inline
def _root(parent: np.ndarray, k: int) -> int:
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k


@inline
def _join(clusters: Clusters, first: int, second: int, most: int) -> None:
    first, second = _root(clusters.parent, first), _root(clusters.parent, second)
    if first != second and clusters.size[first] + clusters.size[second] <= most:
        clusters.parent[second] = first
        clusters.size[first] += clusters.size[second]
