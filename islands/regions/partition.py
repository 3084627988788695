"""Partitioning a plan into regions.

Where processors are many, a region is some of them with their tasks, so that capacities cannot
collide. Two processors should share a region if a task on one would gain on the other. So tasks are
drawn at random, and each joins its processor's cluster with that of a processor that it wants, as
in Kruskal's algorithm, unless the result would be larger than a region.

A task only sees its region's processors, so where islands are very many, several regions share the
free room on theirs. Where processors are few, a region is some linked tasks, with a share of every
processor's room.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, prefetch
from islands.compiled.jit import compile_for, inline, kernel, subroutine
from islands.compiled.rng import below, pair_after, scaled
from islands.problem.costing import has_one_total
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.groups import all_pairs_in
from islands.problem.scoring import Scored
from islands.problem.tallies import Shape, Tally
from islands.regions.layout import RegionLayout, lay_out_regions, off_diagonal
from islands.search.layouts import layout_of

# Under a peak, the share of rounds that go to the total. More lowers it, and the peak more slowly.
_TOTAL_ROUNDS = 0.3
NO_REGION = -1
# Pairs that are joined, and the most draws that are made to find them, for each cluster. More
# make regions with fewer links between them, and keep all islands waiting for longer.
_PAIRS = 3
_DRAWS = 40
# A drawn task's numbers are fetched from memory this number of draws before its turn.
_AHEAD = 4
# With `rng` alone, Numba would warn that every other record with that field is a subtype of it.
_STREAM = record_type(rng="u8", partitioning="?")


class ProcessorClusters(NamedTuple):
    """Processors that have been joined so far, as a forest."""

    processors: np.ndarray  # that are to be partitioned
    parent: np.ndarray
    size: np.ndarray  # 0 for any other processor
    region_of: np.ndarray
    stream: Any


class PartitionShape(NamedTuple):
    """What a partition is to be like."""

    regions: int
    size: int  # of a region, in processors or, if `by_tasks`, in tasks
    by_tasks: bool = False
    sharers: int = 1  # the number of regions that use each other's processors, and share the room
    subregions: int = 1  # that an island splits its region into


class Partition(NamedTuple):
    """The regions of one round. Whatever each does within its share of the room and of the limits,
    the merged plan keeps every rule."""

    plan: Scored
    regions: int
    of_task: np.ndarray  # NO_REGION for a task that must stay
    of_processor: np.ndarray  # the number of its region, divided by `sharers`
    sharers: int
    subregions: int
    # Under a peak: whether regions lower the total at the plan's height, or their own peaks.
    keeps_the_peak: bool = False

    def has(self, region: int) -> np.ndarray:
        """Mask a region's processors."""
        return np.asarray(self.of_processor == region // self.sharers)

    def free(self, region: int) -> np.ndarray:
        """Give the room that a region may fill on each of its processors."""
        return self._share(self.plan.free, region)

    def reserved(self, problem: SearchProblem, region: int) -> np.ndarray:
        """Give, for each bin of the tallies, the slack that belongs to the other regions."""
        reserved = [self.plan.totals[:0]]
        first = 0
        for tally in problem.tallies:
            end = first + len(tally.values)
            slack = tally.values - self.plan.totals[first:end]
            own = self._own_slack(tally, slack, region) if tally.shape is Shape.LIMIT else slack
            reserved.append(slack - own)
            first = end
        return np.concatenate(reserved)

    def _own_slack(self, tally: Tally, slack: np.ndarray, region: int) -> np.ndarray:
        """A bin's slack goes to the sets of processors that add to it, in equal parts."""
        keys = (tally.bin_of * self.regions + self.of_processor)[self.of_processor >= 0]
        bins, sets = np.divmod(np.unique(keys), self.regions)
        width = tally.bins_in_a_set
        parts = np.bincount(bins, minlength=width)
        rank = np.bincount(bins[sets < region // self.sharers], minlength=width)
        return self._share((slack.reshape(-1, width) + rank) // parts.clip(1), region).ravel()

    def _share(self, amounts: np.ndarray, region: int) -> np.ndarray:
        return (amounts + region % self.sharers) // self.sharers


def partition_of(
    problem: SearchProblem, plan: Scored, shape: PartitionShape, rng: np.random.Generator
) -> Partition:
    layout = layout_of(problem, lay_out_regions)
    where = plan.where
    stream = new_stream(rng.bit_generator.random_raw())
    if shape.by_tasks:
        of_task = np.full(problem.tasks, NO_REGION, np.int16)
        sharers = shape.regions
        of_processor = np.zeros(problem.processors, np.int16)
        _grow(layout, stream, shape.regions, shape.size, np.empty(problem.tasks, np.int64), of_task)
    else:
        clusters = new_processor_clusters(np.ones(problem.processors, bool), stream)
        sharers = shape.sharers
        _partition_processors(layout, where, np.zeros(0, np.int64), clusters, shape.size)
        of_processor = clusters.region_of
        if shape.regions * shape.size < problem.processors:
            of_processor = _some_regions(of_processor, where, shape.regions, rng)
        of_task = of_processor.take(where)
        if sharers > 1:
            of_processor //= sharers
            pairs = layout_of(problem, _conflicting_pairs)
            ends = of_processor[where[pairs]]
            _hold_one_end(pairs[ends[:, 0] == ends[:, 1]], of_task)
    _hold_one_end(layout_of(problem, _fragile_pairs), of_task)
    keeps_the_peak = bool(
        problem.peak and not layout_of(problem, has_one_total) and rng.random() < _TOTAL_ROUNDS
    )
    return Partition(
        plan, shape.regions, of_task, of_processor, sharers, shape.subregions, keeps_the_peak
    )


def _some_regions(
    of_processor: np.ndarray, where: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Keep up to `count` regions, and number them anew. Those with many tasks are the likelier."""
    drawn = of_processor[where[rng.integers(len(where), size=20 * count)]]
    kept = list(dict.fromkeys(drawn.tolist()))[:count]
    number = np.full(len(of_processor), NO_REGION, np.int16)
    number[kept] = np.arange(len(kept))
    return number[of_processor]


def _hold_one_end(pairs: np.ndarray, of_task: np.ndarray) -> None:
    """Of each pair whose tasks are in different regions, take one out of its region."""
    ends = of_task[pairs]
    of_task[pairs[(ends > ends[:, ::-1]) & (ends[:, ::-1] != NO_REGION)]] = NO_REGION


def compile_partitioning(problem: SearchProblem) -> None:
    layout = layout_of(problem, lay_out_regions)
    stream = new_stream(0)
    layout_of(problem, _fragile_pairs)
    clusters = new_processor_clusters(np.zeros(0, bool), stream)
    tasks = np.zeros(0, np.int64)
    compile_for(_partition_processors, layout, np.zeros(0, np.uint16), tasks, clusters, 0)
    compile_for(_grow, layout, stream, 0, 0, tasks, clusters.region_of)


def _fragile_pairs(problem: SearchProblem) -> np.ndarray:
    """List the pairs that could break a rule if both moved, even among different processors."""
    pairs = [problem.pairs[:0]]
    if problem.apart:
        pairs.append(all_pairs_in(problem.apart, problem.processors + 1))
    if problem.conflicts is not None:
        is_fragile = np.asarray(off_diagonal(problem.conflicts).any(axis=(1, 2)))
        pairs.append(problem.pairs[is_fragile[problem.table_of]])
    return np.concatenate(pairs)


def _conflicting_pairs(problem: SearchProblem) -> np.ndarray:
    """List the linked pairs that have any forbidden placement."""
    if problem.conflicts is None:
        return problem.pairs[:0]
    has_conflicts = np.asarray(problem.conflicts.any(axis=(1, 2)))
    return problem.pairs[has_conflicts[problem.table_of]]


@kernel
def _grow(
    layout: RegionLayout,
    stream: Any,
    regions: int,
    size: int,
    queue: np.ndarray,
    of_task: np.ndarray,
) -> None:
    """Grow each region breadth first. Of a link between two, one end stays, so that gains add."""
    costs = layout.costs
    count = 0
    for region in range(regions):
        head = count
        end = min(count + size, len(queue))
        seed = below(stream, len(queue))
        while count < end:
            if head == count:
                while of_task[seed] != NO_REGION:
                    seed = (seed + 1) % len(queue)
                queue[count] = seed
                of_task[seed] = region
                count += 1
            for link in range(costs.first_link[queue[head]], costs.first_link[queue[head] + 1]):
                other = costs.neighbour[link]
                if of_task[other] == NO_REGION and count < end:
                    queue[count] = other
                    of_task[other] = region
                    count += 1
            head += 1
    for position in range(count - 1, -1, -1):
        task = queue[position]
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            other_region = of_task[costs.neighbour[link]]
            if other_region != NO_REGION and other_region != of_task[task]:
                of_task[task] = NO_REGION
                break


@kernel
def _partition_processors(
    layout: RegionLayout,
    where: np.ndarray,
    tasks: np.ndarray,
    clusters: ProcessorClusters,
    size: int,
) -> None:
    """Python cannot call a subroutine, so it calls this."""
    join_processors(layout, where, tasks, clusters, size)


def new_stream(seed: int) -> Any:
    return np.array([(seed, True)], _STREAM)[0]


def new_processor_clusters(is_included: np.ndarray, stream: Any) -> ProcessorClusters:
    parent = np.arange(len(is_included))
    region_of = np.full(len(is_included), NO_REGION, np.int16)
    return ProcessorClusters(
        parent[is_included], parent, is_included.astype(np.int64), region_of, stream
    )


@subroutine
def join_processors(
    layout: RegionLayout,
    where: np.ndarray,
    tasks: np.ndarray,
    clusters: ProcessorClusters,
    size: int,
) -> None:
    """Fill in `clusters.region_of`, by the wishes of these tasks or, if there are none, of all."""
    costs = layout.costs
    pairs = 0
    origin = ~clusters.stream.rng
    roots = _join_branches(layout, clusters, size // 2)
    draws = _DRAWS * roots if len(costs.neighbour) else _PAIRS * roots
    for draw in range(draws if size < len(clusters.processors) else 0):
        later = _drawn_task(origin, draw + 2 * _AHEAD, tasks, len(where))
        prefetch(costs.first_link, later)
        prefetch(costs.row_of, later)
        _prefetch_wishes(layout, _drawn_task(origin, draw + _AHEAD, tasks, len(where)))
        task = _drawn_task(origin, draw, tasks, len(where))
        here = int64(where[task])
        there = _wanted(layout, where, clusters.stream, task)
        if here != there and clusters.size[there]:
            _join(clusters, here, there, size)
            pairs += 1
            if pairs == _PAIRS * roots:
                break
    _cut_into_regions(clusters, size)


@inline
def _cut_into_regions(clusters: ProcessorClusters, size: int) -> None:
    """Put the clusters in a row, the full ones first and otherwise at random, and cut that row."""
    parent = clusters.parent
    processors = clusters.processors
    # Point each processor straight at its root, and shuffle them.
    for n in range(len(processors)):
        k = processors[n]
        parent[k] = _root(parent, k)
        other = below(clusters.stream, n + 1)
        processors[n] = processors[other]
        processors[other] = k
    # A root's size becomes minus the position at which its cluster ends.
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
def _join_branches(layout: RegionLayout, clusters: ProcessorClusters, most: int) -> int:
    """Begin afresh with small branches whole, and count the clusters. Linked tasks gather on a
    branch, and regions that shared it would each follow where the other's tasks used to be."""
    roots = 0
    for k in clusters.processors:
        clusters.parent[k] = k
        clusters.size[k] = 1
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
    costs = layout.costs
    first = int64(costs.first_link[task])
    prefetch(costs.neighbour, first)
    prefetch(costs.weight, first)
    prefetch(layout.favourites, int64(costs.row_of[task]) * layout.favourites.shape[1])


@inline
def _wanted(layout: RegionLayout, where: np.ndarray, stream: Any, task: int) -> int:
    """Draw a processor that a task might go to: its cheapest, or that of a neighbour, for which
    heavy links are the likelier."""
    costs = layout.costs
    row = costs.row_of[task]
    first = int64(costs.first_link[task])
    links = int64(costs.first_link[task + 1]) - first
    cheapest = int64(layout.favourites[row, 0]) if row else int64(where[task])
    if not links or (cheapest != where[task] and below(stream, 2)):
        return cheapest
    link = first + below(stream, links)
    other = first + below(stream, links)
    heavier = link if costs.weight[link] >= costs.weight[other] else other
    return int64(where[costs.neighbour[heavier]])


@inline
def _root(parent: np.ndarray, k: int) -> int:
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k


@inline
def _join(clusters: ProcessorClusters, first: int, second: int, most: int) -> None:
    first = _root(clusters.parent, first)
    second = _root(clusters.parent, second)
    if first != second and clusters.size[first] + clusters.size[second] <= most:
        clusters.parent[second] = first
        clusters.size[first] += clusters.size[second]
