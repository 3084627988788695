"""An island's part in a round of annealing: it splits its region, and anneals each subregion.

They take turns on one plan, so each sees the others' moves, and needs no share of the room. A
region that is not split is its own subregion.
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import clock_ns
from islands.compiled.jit import inline, kernel
from islands.search.regions.annealing import Region, anneal_listed
from islands.search.regions.joining import Clusters, join_processors
from islands.search.regions.layout import RegionLayout


class Schedule(NamedTuple):
    subregions: int
    splits: int
    # For all turns together.
    work: int
    until: int  # on the clock


@kernel
def anneal_region(
    layout: RegionLayout,
    region: Region,
    plan: np.ndarray,
    tasks: np.ndarray,
    clusters: Clusters,
    schedule: Schedule,
) -> None:
    """Anneal these tasks of a plan among the clusters' processors. The region's `free` and `totals`
    must be set."""
    status, began, count = region.round, clock_ns(), schedule.splits * schedule.subregions
    status.work = status.sweeps = status.sweeping_ns = 0
    status.climbing, status.mean_rise = 0.0, np.inf
    size = (len(clusters.processors) + schedule.subregions - 1) // schedule.subregions
    for turn in range(count if len(tasks) else 0):
        if turn % schedule.subregions == 0:
            join_processors(layout, plan, tasks, clusters, size)
        _list(region, plan, tasks, clusters.region_of, turn % schedule.subregions)
        until = began + (schedule.until - began) // count * (turn + 1)
        anneal_listed(layout, region, plan, schedule.work // count * (turn + 1), until)


@inline
def _list(
    region: Region, plan: np.ndarray, tasks: np.ndarray, region_of: np.ndarray, subregion: int
) -> None:
    processors = count = 0
    for k in range(len(region_of)):
        region.is_inside[k] = region_of[k] == subregion
        region.processors[processors], region.rings.counts[k] = k, 0
        processors += region.is_inside[k]
    for task in tasks:
        is_listed = region.is_inside[plan[task]]
        region.number_of[task], region.tasks[count].number = count if is_listed else -1, task
        count += is_listed
    region.round.processors, region.round.tasks = processors, count
