"""Dealing a plan out into regions.

Where processors are many, a region is some of them with their tasks, so that capacities cannot
collide. `joining.py` chooses which.

A task only sees its region's processors, so where islands are very many, several regions share
the free room on theirs. Where processors are few, a region is some linked tasks, with a share of
every processor's room. Where islands are few, each splits its region again, and anneals the
subregions in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.jit import compile_for, kernel
from islands.compiled.rng import below
from islands.problem.costing import has_one_total
from islands.problem.model import Problem
from islands.problem.rules.groups import all_pairs_in
from islands.problem.scoring import Scored
from islands.problem.tallies import Shape
from islands.regions.joining import (
    NO_REGION,
    Clusters,
    join_processors,
    new_clusters,
    new_stream,
)
from islands.regions.layout import RegionLayout, lay_out_regions, off_diagonal
from islands.search.layouts import layout_of

# Under a peak, the share of rounds that go to the total. More lowers it, and the peak more slowly.
_TOTAL_ROUNDS = 0.3


class PartitionShape(NamedTuple):
    """A cut asks for so many regions, each of `size` processors or, `by_tasks`, tasks.

    So many `sharers` among the regions may also use each other's processors, and share the room.
    An island splits its region into so many `subregions`.
    """

    regions: int
    size: int
    by_tasks: bool = False
    sharers: int = 1
    subregions: int = 1


class Partition(NamedTuple):
    """A deal has the regions of one round. Whatever each does within its share of the room and of
    the limits, the merged plan keeps every rule."""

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


def partition_of(
    problem: Problem, plan: Scored, shape: PartitionShape, rng: np.random.Generator
) -> Partition:
    layout, where = layout_of(problem, lay_out_regions), plan.where
    stream = new_stream(rng.bit_generator.random_raw())
    if shape.by_tasks:
        of_task, sharers = np.full(problem.tasks, NO_REGION, np.int16), shape.regions
        of_processor = np.zeros(problem.processors, np.int16)
        _grow(layout, stream, shape.regions, shape.size, np.empty(problem.tasks, np.int64), of_task)
    else:
        clusters, sharers = new_clusters(np.ones(problem.processors, bool), stream), shape.sharers
        _partition_processors(layout, where, np.zeros(0, np.int64), clusters, shape.size)
        of_processor = clusters.region_of
        if shape.regions * shape.size < problem.processors:
            # Not all are wanted. Those with many tasks are the likelier to be taken.
            drawn = of_processor[where[rng.integers(len(where), size=20 * shape.regions)]]
            taken = list(dict.fromkeys(drawn.tolist()))[: shape.regions]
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
    return Partition(
        plan, shape.regions, of_task, of_processor, sharers, shape.subregions, keeps_the_peak
    )


def _hold_one_end(pairs: np.ndarray, of_task: np.ndarray) -> None:
    """Of each pair whose tasks are in different regions, take one out of its region."""
    ends = of_task[pairs]
    of_task[pairs[(ends > ends[:, ::-1]) & (ends[:, ::-1] != NO_REGION)]] = NO_REGION


def compile_partitioning(problem: Problem) -> None:
    layout, stream = layout_of(problem, lay_out_regions), new_stream(0)
    layout_of(problem, _fragile_pairs)
    clusters, tasks = new_clusters(np.zeros(0, bool), stream), np.zeros(0, np.int64)
    compile_for(_partition_processors, layout, np.zeros(0, np.uint16), tasks, clusters, 0)
    compile_for(_grow, layout, stream, 0, 0, tasks, clusters.region_of)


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
def _partition_processors(
    layout: RegionLayout, where: np.ndarray, tasks: np.ndarray, clusters: Clusters, size: int
) -> None:
    join_processors(layout, where, tasks, clusters, size)
