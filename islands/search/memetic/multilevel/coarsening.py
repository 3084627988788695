"""Merging tasks along heavy links, into a smaller graph of the same kind.

Tasks first join clusters, and then each cluster becomes one task. A plan of the smaller graph costs
what it does when every task follows its cluster.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64
from islands.compiled.jit import compile_for, inline, kernel
from islands.compiled.rng import draw_pair, fraction
from islands.search.memetic.multilevel.graph import Layer, home_count, own_cost, size_of, typed

# Links to one neighbour are merged separately for this many classes of table: a power of two.
_TABLE_CLASSES = 4
_STATUS = record_type(rng="u8", clusters="i8", links="i8", rows="i8", homes="i8")
# Two tasks are not merged if that adds this multiple of their tie to their execution costs. More
# reaches smaller graphs, whose plans are further from the best.
_WORTH_MERGING = 4.0
# Tasks with at most this number of links also merge for sharing a full neighbour, as around a hub.
# More would merge the tasks of a mesh that do not touch.
_LEAF_LINKS = 2


class Clustering(NamedTuple):
    of_task: np.ndarray
    task_sizes: np.ndarray
    sizes: np.ndarray
    # Each cluster's tasks, as a linked list.
    first_task: np.ndarray
    next_task: np.ndarray
    ties: np.ndarray  # what the current task would pay for being cut from each neighbour's cluster
    waiting: np.ndarray  # for each hub, the last of its leaves that could not join it
    status: Any


def removable_links(graph: Layer, attraction: np.ndarray) -> int:
    """Count the links that merging could remove, unlike those between tasks that are kept apart."""
    if attraction.min(initial=0) >= 0:
        return len(graph.table)
    return int(np.count_nonzero((attraction >= 0)[graph.table]))


def coarsened(
    graph: Layer,
    attraction: np.ndarray,
    labels: np.ndarray,
    fewest: int,
    growth: float,
    rng: np.random.Generator,
) -> tuple[Layer, np.ndarray]:
    """Return the next layer, and each task's number there. Only tasks with equal labels are merged,
    into at most `growth` times the mean size."""
    count = size_of(graph)
    # A task's size is mostly its share of the demands, and a little for being a task at all.
    totals = np.maximum(graph.demands.sum(axis=0), 1)
    sizes = np.full(count, 1 / count)
    for demands, total in zip(graph.demands.T, totals, strict=True):
        sizes += demands * (10 / total)
    largest = sizes.sum() * min(growth / count, 2 / fewest)
    clusters = _new_clustering(sizes, rng.bit_generator.random_raw())
    _cluster(graph, attraction, labels.astype(np.int64, copy=False), largest, clusters)
    return _contracted(graph, clusters), clusters.of_task


def compile_coarsening(graph: Layer) -> None:
    clusters = _new_clustering(np.zeros(0), seed=0)
    compile_for(_cluster, graph, np.zeros(0), np.zeros(0, np.int64), 0.0, clusters)
    places = np.zeros(0, np.int32)
    compile_for(_contract, graph, clusters, _blank(graph, 0), places[None], places)


def _new_clustering(task_sizes: np.ndarray, seed: int) -> Clustering:
    count = len(task_sizes)
    status = np.zeros(1, _STATUS)[0]
    status["rng"] = seed
    return Clustering(
        of_task=np.full(count, -1, np.int32),
        task_sizes=task_sizes,
        sizes=np.zeros(count),
        first_task=np.full(count, -1, np.int32),
        next_task=np.full(count, -1, np.int32),
        ties=np.zeros(count),
        waiting=np.full(count + 1, -1, np.int32),
        status=status,
    )


def _blank(graph: Layer, merged: int) -> Layer:
    """Allocate a graph of `merged` tasks, with room for all the links and homes of this one."""
    rows = min(int(np.count_nonzero(graph.row_of)), merged)
    return graph._replace(
        first_link=np.zeros(merged + 1, np.uint32),
        neighbour=np.empty_like(graph.neighbour),
        weight=np.empty_like(graph.weight),
        table=np.empty_like(graph.table),
        row_of=np.zeros(merged, np.uint32),
        execution=np.zeros((1 + rows, len(graph.capacities)), np.float32),
        first_home=np.zeros(merged + 1, np.uint32),
        home=np.empty_like(graph.home),
        leaving=np.empty_like(graph.leaving),
        demands=np.zeros((merged, graph.demands.shape[1]), np.int64),
    )


def _contracted(graph: Layer, clusters: Clustering) -> Layer:
    status = clusters.status
    merged = int(status["clusters"])
    coarse = _blank(graph, merged)
    link_to = np.full((min(len(graph.tables), _TABLE_CLASSES), merged), -1, np.int32)
    home_at = np.full(len(graph.capacities), -1, np.int32)
    _contract(graph, clusters, coarse, link_to, home_at)
    trimmed = coarse._replace(
        neighbour=coarse.neighbour[: status["links"]].copy(),
        weight=coarse.weight[: status["links"]].copy(),
        table=coarse.table[: status["links"]].copy(),
        execution=coarse.execution[: status["rows"] + 1],
        home=coarse.home[: status["homes"]],
        leaving=coarse.leaving[: status["homes"]],
    )
    return typed(trimmed)


@kernel
def _cluster(
    graph: Layer, attraction: np.ndarray, labels: np.ndarray, largest: float, clusters: Clustering
) -> None:
    """Each task joins the neighbour, or the neighbour's cluster, to which it is tied most for its
    size. Leaves that find no room there join each other, and so do tasks with no links."""
    for task in range(len(labels)):
        if clusters.of_task[task] >= 0:
            continue
        links = range(graph.first_link[task], graph.first_link[task + 1])
        for link in links:
            leader = _leader(clusters, int64(graph.neighbour[link]))
            clusters.ties[leader] += graph.weight[link] * attraction[graph.table[link]]
        partner = -1
        strongest = 0.0
        room = largest - clusters.task_sizes[task]
        for link in links:
            other = _leader(clusters, int64(graph.neighbour[link]))
            size = _size(clusters, other)
            noise = 1 + fraction(draw_pair(clusters.status)[0])
            strength = noise * clusters.ties[other] / (size * size)
            clusters.ties[other] = 0.0
            if strength > strongest and size <= room and labels[other] == labels[task]:
                partner = other
                strongest = strength
        if partner < 0 and len(links) <= _LEAF_LINKS:
            other = _replace_waiting_leaf(graph, clusters, task)
            if other >= 0 and labels[other] == labels[task] and _size(clusters, other) <= room:
                partner = other
        tie = strongest * _size(clusters, max(partner, 0)) ** 2
        if partner < 0 or _regret(graph, task, partner) > _WORTH_MERGING * tie:
            partner = task
        _merge(clusters, task, partner)


@inline
def _replace_waiting_leaf(graph: Layer, clusters: Clustering, task: int) -> int:
    """Let a leaf wait at its first neighbour's cluster, and return the one that did, or -1."""
    hub = len(clusters.of_task)  # for the tasks with no links
    if graph.first_link[task] < graph.first_link[task + 1]:
        hub = _leader(clusters, int64(graph.neighbour[graph.first_link[task]]))
    other = int64(clusters.waiting[hub])
    clusters.waiting[hub] = task
    return other


@inline
def _leader(clusters: Clustering, task: int) -> int:
    cluster = clusters.of_task[task]
    return task if cluster < 0 else int64(clusters.first_task[cluster])


@inline
def _size(clusters: Clustering, task: int) -> float:
    cluster = clusters.of_task[task]
    return clusters.task_sizes[task] if cluster < 0 else clusters.sizes[cluster]


@inline
def _regret(graph: Layer, task: int, other: int) -> float:
    """Return what sharing a processor adds to two tasks' least costs, apart from their links."""
    homes = home_count(graph, task)
    other_homes = home_count(graph, other)
    if not (homes or graph.row_of[task]) or not (other_homes or graph.row_of[other]):
        return 0.0
    has_rows = graph.row_of[task] > 0 or graph.row_of[other] > 0
    shared = first_alone = second_alone = np.inf
    # Without rows, only a home can be the cheapest place.
    for n in range(len(graph.capacities) if has_rows else homes + other_homes):
        if has_rows:
            k = n
        elif n < homes:
            k = int64(graph.home[int64(graph.first_home[task]) + n])
        else:
            k = int64(graph.home[int64(graph.first_home[other]) + n - homes])
        first = own_cost(graph, task, k)
        second = own_cost(graph, other, k)
        shared = min(shared, first + second)
        first_alone = min(first_alone, first)
        second_alone = min(second_alone, second)
    return shared - first_alone - second_alone


@inline
def _merge(clusters: Clustering, task: int, partner: int) -> None:
    """Put a task in its partner's cluster. One that is its own partner starts a cluster."""
    if clusters.of_task[partner] < 0:
        _join(clusters, partner, clusters.status.clusters)
        clusters.status.clusters += 1
    if partner != task:
        _join(clusters, task, int64(clusters.of_task[partner]))


@inline
def _join(clusters: Clustering, task: int, cluster: int) -> None:
    clusters.of_task[task] = cluster
    clusters.sizes[cluster] += clusters.task_sizes[task]
    clusters.next_task[task] = clusters.first_task[cluster]
    clusters.first_task[cluster] = task


@kernel
def _contract(
    graph: Layer, clusters: Clustering, coarse: Layer, link_to: np.ndarray, home_at: np.ndarray
) -> None:
    """Execution costs, demands and parallel links add up. `link_to` has the last link made to each
    cluster, which is the current cluster's own if it lies past that cluster's start. `home_at` has
    the same for the homes on each processor."""
    status = clusters.status
    count = 0
    for cluster in range(status.clusters):
        task = int64(clusters.first_task[cluster])
        start = count
        while task >= 0:
            for resource in range(graph.demands.shape[1]):
                coarse.demands[cluster, resource] += graph.demands[task, resource]
            _add_own_costs(graph, coarse, status, home_at, task, cluster)
            for link in range(graph.first_link[task], graph.first_link[task + 1]):
                other = clusters.of_task[graph.neighbour[link]]
                table = graph.table[link]
                if other == cluster:
                    continue
                table_class = table & (_TABLE_CLASSES - 1)
                at = link_to[table_class, other]
                if at < start or coarse.table[at] != table:
                    at = count
                    link_to[table_class, other] = at
                    coarse.neighbour[at] = other
                    coarse.table[at] = table
                    coarse.weight[at] = 0
                    count += 1
                coarse.weight[at] += graph.weight[link]
            task = int64(clusters.next_task[task])
        coarse.first_link[cluster + 1] = count
        coarse.first_home[cluster + 1] = status.homes
    status.links = count


@inline
def _add_own_costs(
    graph: Layer, coarse: Layer, status: Any, home_at: np.ndarray, task: int, cluster: int
) -> None:
    if graph.row_of[task]:
        if coarse.row_of[cluster] == 0:
            status.rows += 1
            coarse.row_of[cluster] = status.rows
        total = coarse.execution[status.rows]
        row = graph.execution[graph.row_of[task]]
        for k in range(len(row)):
            total[k] += row[k]
    for n in range(graph.first_home[task], graph.first_home[task + 1]):
        k = graph.home[n]
        if home_at[k] < int64(coarse.first_home[cluster]):
            home_at[k] = status.homes
            coarse.home[status.homes] = k
            coarse.leaving[status.homes] = 0
            status.homes += 1
        coarse.leaving[home_at[k]] += graph.leaving[n]
