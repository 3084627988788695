"""The paper's least-recently-used cache of scores. A plan that is not in it is an evaluation.

Each entry of a hash table holds the time of its last use, and `uses` has a bit set for each such
time. Evicting clears the earliest bit and moves the horizon to it: entries up to the horizon count
as gone. Unlike a linked list, this reads one place in memory for each genome, which can be
prefetched. That matters when many islands share one CPU's cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import count_ones, prefetch, trailing_zeros, unsigned
from islands.compiled.jit import inline, macro, subroutine
from islands.search.algorithm import State
from islands.search.population.arrays import Populations
from islands.search.population.settings import IslandSettings

CACHE_ENTRY = record_type(hash="i8", score="i8", used="i8")
# `cached` counts the live entries. `occupied` also counts the evicted ones still in the table.
CACHE_STATUS = record_type(cached="i8", occupied="i8", time="i8", horizon="i8")


class Cache(NamedTuple):
    """One island's cache or, with one more leading axis on each field, a shard's."""

    size: Any
    status: Any
    entries: np.ndarray
    uses: np.ndarray  # row 0 has the bits; row 1 is scratch space for `_compact`


def new_caches(kinds: Sequence[IslandSettings], populations: Populations) -> Cache:
    """Make a shard's caches, padded to the run's largest."""
    count, members, _ = populations.members.shape
    sizes = np.array([each.cache for each in kinds], np.int64)
    entries = members + int(sizes.max())
    return Cache(
        size=sizes[populations.kind],
        status=np.zeros(count, CACHE_STATUS),
        entries=np.zeros((count, 1 << (2 * entries).bit_length()), CACHE_ENTRY),
        uses=np.zeros((count, 2, entries // 4 + 1), np.int64),
    )


def cache_state(caches: Cache) -> State:
    return {"cache": caches.entries, "cache_status": caches.status, "uses": caches.uses}


@macro
def cache_at(caches: Cache, k: int) -> Cache:
    return Cache(caches.size[k], caches.status[k], caches.entries[k], caches.uses[k])


@inline
def make_room(cache: Cache, look_ups: int) -> None:
    status = cache.status
    out_of_time = status.time + look_ups >= 64 * cache.uses.shape[1]
    is_crowded = 5 * (status.occupied + look_ups) > 3 * len(cache.entries)
    if out_of_time or is_crowded:
        _compact(cache)


@inline
def prefetch_entry(cache: Cache, key: int) -> None:
    prefetch(cache.entries, key & (len(cache.entries) - 1))


@inline
def find_entry(cache: Cache, key: int) -> int:
    """Return the index of a hash's entry, or of the empty one where it would go."""
    last = len(cache.entries) - 1
    at = key & last
    while (cache.entries[unsigned(at)].hash != key) & (cache.entries[unsigned(at)].used != 0):
        at = (at + 1) & last
    return unsigned(at)


@inline
def is_cached(cache: Cache, at: int) -> bool:
    return cache.entries[at].used > cache.status.horizon


@inline
def recall(cache: Cache, at: int) -> int:
    _flip_use_bit(cache, cache.entries[at].used)
    _mark_used(cache, at)
    return cache.entries[at].score


@inline
def remember(cache: Cache, at: int, key: int, score: int) -> None:
    status = cache.status
    entry = cache.entries[at]
    status.occupied += entry.used == 0
    entry.hash = key
    entry.score = score
    _mark_used(cache, at)
    if status.cached < cache.size:
        status.cached += 1
    else:
        _evict_oldest(cache)


@inline
def _evict_oldest(cache: Cache) -> None:
    status = cache.status
    word = status.horizon >> 6
    while cache.uses[0, unsigned(word)] == 0:
        word += 1
    status.horizon = 64 * word + trailing_zeros(cache.uses[0, unsigned(word)])
    _flip_use_bit(cache, status.horizon)


@inline
def _mark_used(cache: Cache, at: int) -> None:
    cache.status.time += 1
    cache.entries[at].used = cache.status.time
    _flip_use_bit(cache, cache.status.time)


@inline
def _flip_use_bit(cache: Cache, time: int) -> None:
    cache.uses[0, unsigned(time >> 6)] ^= 1 << (time & 63)


@subroutine
def _compact(cache: Cache) -> None:
    """Drop the entries that are gone, and number the times of the rest from 1."""
    status = cache.status
    entries = cache.entries
    bits = cache.uses[0]
    uses_before = cache.uses[1]
    count = 0
    for word in range(len(bits)):
        uses_before[word] = count
        count += count_ones(bits[word])
    # Starting at a gap, each entry can only move back toward where it belongs.
    gap = 0
    while entries[gap].used:
        gap += 1
    for step in range(len(entries)):
        entry = entries[unsigned((gap + step) & (len(entries) - 1))]
        key = entry.hash
        score = entry.score
        used = entry.used
        entry.used = 0
        if used > status.horizon:
            moved = entries[find_entry(cache, key)]
            word = unsigned(used >> 6)
            moved.hash = key
            moved.score = score
            uses_in_word = count_ones(bits[word] << (63 - (used & 63)))  # up to this one
            moved.used = uses_before[word] + uses_in_word
    for word in range(len(bits)):
        bits[word] = 0
    for time in range(1, count + 1):
        _flip_use_bit(cache, time)
    status.time = count
    status.occupied = count
    status.horizon = 0
