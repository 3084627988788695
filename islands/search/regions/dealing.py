"""Dealing a plan out into regions.

Where processors are many, a region is some of them with their tasks, so that capacities cannot
collide. Processors that have reason to exchange tasks should often share a region. Such pairs are
drawn at random and joined, as in Kruskal's algorithm, while the result is no larger than a region.

A task only sees its region's processors, so where islands are very many, several regions share
the free room on theirs. Where processors are few, a region is some linked tasks, with a share of
every processor's room.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64
from islands.compiled.jit import compile_for, inline, kernel
from islands.compiled.rng import below
from islands.problem.costing import has_one_total
from islands.problem.model import Problem
from islands.problem.rules.groups import all_pairs_in
from islands.problem.scoring import Scored
from islands.problem.tallies import Shape
from islands.search.layouts import layout_of
from islands.search.regions.layout import RegionLayout, lay_out_regions, off_diagonal

NO_REGION = -1
# Pairs that are joined, and the most draws that are made to find them, for each processor. More
# make regions with fewer links between them, and keep all islands waiting for longer.
_PAIRS, _DRAWS = 3, 40
# Under a peak, the share of rounds that go to the total. More lowers it, and the peak more slowly.
_TOTAL_ROUNDS = 0.3
# With `rng` alone, Numba would warn that every other record with that field is a subtype of it.
_STREAM = record_type(rng="u8", dealing="?")


class Cut(NamedTuple):
    """A cut asks for so many regions, each of `size` processors or, `by_tasks`, tasks.

    So many `sharers` among the regions may also use each other's processors, and share the room.
    """

    regions: int
    size: int
    by_tasks: bool = False
    sharers: int = 1


class Deal(NamedTuple):
    """A deal has the regions of one round. Whatever each does within its share of the room and of
    the limits, the merged plan keeps every rule."""

    plan: Scored
    regions: int
    of_task: np.ndarray  # NO_REGION for a task that must stay
    of_processor: np.ndarray  # the number of its region, divided by `sharers`
    sharers: int
    # Under a peak: whether regions lower the total at the plan's height, or their own peaks.
    keeps_the_peak: bool = False

    def has(self, region: int) -> np.ndarray:
        """Mask a region's processors."""
        return np.asarray(self.of_processor == region // self.sharers)

    def free(self, region: int) -> np.ndarray:
        """Give the room that a region may fill on each of its processors."""
        return self._share(self.plan.free, region)

    def reserved(self, problem: Problem, region: int) -> np.ndarray:
        """Give, for each bin of the tallies, the slack that belongs to the other regions."""
        reserved, first = [self.plan.totals[:0]], 0
        for tally in problem.tallies:
            slack = tally.values - self.plan.totals[first : (first := first + len(tally.values))]
            own = slack
            if tally.shape is Shape.LIMIT:
                # A bin's slack goes to the sets of processors that add to it, in equal parts.
                keys = (tally.bin_of * self.regions + self.of_processor)[self.of_processor >= 0]
                bins, sets = np.divmod(np.unique(keys), self.regions)
                width = tally.bins_in_a_set
                parts = np.bincount(bins, minlength=width)
                rank = np.bincount(bins[sets < region // self.sharers], minlength=width)
                own = self._share(
                    (slack.reshape(-1, width) + rank) // parts.clip(1), region
                ).ravel()
            reserved.append(slack - own)
        return np.concatenate(reserved)

    def _share(self, amounts: np.ndarray, region: int) -> np.ndarray:
        return (amounts + region % self.sharers) // self.sharers


class _Clusters(NamedTuple):
    parent: np.ndarray
    size: np.ndarray
    stream: Any


def deal(problem: Problem, plan: Scored, cut: Cut, rng: np.random.Generator) -> Deal:
    layout, where = layout_of(problem, lay_out_regions), plan.where
    stream = np.array([(rng.bit_generator.random_raw(), True)], _STREAM)[0]
    if cut.by_tasks:
        of_task, sharers = np.full(problem.tasks, NO_REGION, np.int16), cut.regions
        of_processor = np.zeros(problem.processors, np.int16)
        _grow(layout, stream, cut.regions, cut.size, np.empty(problem.tasks, np.int64), of_task)
    else:
        of_processor, sharers = np.empty(problem.processors, np.int16), cut.sharers
        clusters = _new_clusters(problem, stream)
        if sharers > 1:
            _join_branches(clusters, layout_of(problem, _branches), cut.size // 2)
        _join_processors(layout, where, clusters, cut.size, of_processor)
        if cut.regions * cut.size < problem.processors:
            # Not all are wanted. Those with many tasks are the likelier to be taken.
            drawn = of_processor[where[rng.integers(len(where), size=20 * cut.regions)]]
            taken = list(dict.fromkeys(drawn.tolist()))[: cut.regions]
            number = np.full(problem.processors, NO_REGION, np.int16)
            number[taken] = np.arange(len(taken))
            of_processor = number[of_processor]
        of_task = of_processor.take(where)
        if sharers > 1:
            of_processor //= sharers
            pairs = layout_of(problem, _conflicting_pairs)
            _hold_one_end(pairs[np.equal(*of_processor[where[pairs]].T)], of_task)
    _hold_one_end(layout_of(problem, _fragile_pairs), of_task)
    keeps_the_peak = bool(
        problem.peak and not layout_of(problem, has_one_total) and rng.random() < _TOTAL_ROUNDS
    )
    return Deal(plan, cut.regions, of_task, of_processor, sharers, keeps_the_peak)


def _hold_one_end(pairs: np.ndarray, of_task: np.ndarray) -> None:
    """Of each pair whose tasks are in different regions, take one out of its region."""
    ends = of_task[pairs]
    of_task[pairs[(ends > ends[:, ::-1]) & (ends[:, ::-1] != NO_REGION)]] = NO_REGION


def compile_dealing(problem: Problem) -> None:
    layout, stream = layout_of(problem, lay_out_regions), np.zeros(1, _STREAM)[0]
    clusters, regions = _new_clusters(problem, stream), np.zeros(0, np.int16)
    layout_of(problem, _fragile_pairs)
    layout_of(problem, _branches)
    compile_for(_join_processors, layout, np.zeros(0, np.uint16), clusters, 0, regions)
    compile_for(_grow, layout, stream, 0, 0, clusters.parent, regions)


def _fragile_pairs(problem: Problem) -> np.ndarray:
    """List the pairs that could break a rule if both moved, even among different processors."""
    pairs = [problem.pairs[:0]]
    if problem.apart:
        pairs.append(all_pairs_in(problem.apart, problem.processors + 1))
    if problem.conflicts is not None:
        is_fragile = np.asarray(off_diagonal(problem.conflicts).any(axis=(1, 2)))
        pairs.append(problem.pairs[is_fragile[problem.table_of]])
    return np.concatenate(pairs)


def _conflicting_pairs(problem: Problem) -> np.ndarray:
    """List the linked pairs that have any forbidden placement."""
    if problem.conflicts is None:
        return problem.pairs[:0]
    return np.asarray(
        problem.pairs[np.asarray(problem.conflicts.any(axis=(1, 2)))[problem.table_of]]
    )


def _new_clusters(problem: Problem, stream: Any) -> _Clusters:
    return _Clusters(np.arange(problem.processors), np.ones(problem.processors, np.int64), stream)


def _branches(problem: Problem) -> np.ndarray:
    """Give each processor the first one of its lowest branch, such as its rack, on a machine that
    is a tree. On any other, each processor stands alone."""
    costs, alone = layout_of(problem, lay_out_regions).costs, np.arange(problem.processors)
    if not len(costs.table) or problem.processors < 2:
        return alone
    table = costs.tables[np.bincount(costs.table).argmax()]
    first = (table <= off_diagonal(table[None]).min()).argmax(axis=1)
    return first if (first[first] == first).all() else alone


def _join_branches(clusters: _Clusters, branches: np.ndarray, most: int) -> None:
    """Keep small branches whole. Linked tasks gather on one, and regions that shared it would each
    follow where the other's tasks used to be."""
    sizes = np.bincount(branches, minlength=len(branches))
    is_small = sizes[branches] <= most
    clusters.parent[is_small], clusters.size[is_small] = branches[is_small], sizes[is_small]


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
    costs, count = layout.costs, 0
    for region in range(regions):
        head, end, seed = count, min(count + size, len(queue)), below(stream, len(queue))
        while count < end:
            if head == count:
                while of_task[seed] != NO_REGION:
                    seed = (seed + 1) % len(queue)
                queue[count], of_task[seed] = seed, region
                count += 1
            for link in range(costs.first_link[queue[head]], costs.first_link[queue[head] + 1]):
                other = costs.neighbour[link]
                if of_task[other] == NO_REGION and count < end:
                    queue[count], of_task[other] = other, region
                    count += 1
            head += 1
    for position in range(count - 1, -1, -1):
        task = queue[position]
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            if NO_REGION < of_task[costs.neighbour[link]] != of_task[task]:
                of_task[task] = NO_REGION
                break


@kernel
def _join_processors(
    layout: RegionLayout, where: np.ndarray, clusters: _Clusters, size: int, region_of: np.ndarray
) -> None:
    parent, count, pairs = clusters.parent, len(region_of), 0
    for _ in range(_DRAWS * count if len(layout.costs.neighbour) else _PAIRS * count):
        task = below(clusters.stream, len(where))
        here, there = int64(where[task]), _wanted(layout, where, clusters.stream, task)
        pairs += here != there
        _join(clusters, here, there, size)
        if pairs == _PAIRS * count:
            break
    for k in range(count):
        other = below(clusters.stream, k + 1)
        parent[k], region_of[k] = _root(parent, k), region_of[other]
        region_of[other] = k
    # The clusters stand in a row, the full ones first and else in that random order, and the row
    # is cut into regions. A root's size becomes minus the position at which its cluster ends.
    end = 0
    for least in (size, 1):
        for root in region_of:
            if parent[root] == root and clusters.size[root] >= least:
                end += clusters.size[root]
                clusters.size[root] = -end
    for k in range(count):
        clusters.size[parent[k]] += 1
        region_of[k] = -clusters.size[parent[k]] // size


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
def _join(clusters: _Clusters, first: int, second: int, most: int) -> None:
    first, second = _root(clusters.parent, first), _root(clusters.parent, second)
    if first != second and clusters.size[first] + clusters.size[second] <= most:
        clusters.parent[second] = first
        clusters.size[first] += clusters.size[second]
