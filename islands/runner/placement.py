"""Which workers a run gets: those of one host if it fits, or else so that few edges cross."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from islands.archipelago.state import island_ranges


def useful_width(width: int, islands: int, others_wait: bool) -> int:
    """Leave out the workers that would not shorten a run, whose largest shard sets the pace."""
    width = min(width, islands)
    return math.ceil(islands / math.ceil(islands / width)) if others_wait else width


def nearby_workers(idle: Mapping[int, str], width: int, may_span: bool) -> list[int]:
    """Choose up to `width` workers, host by host. `idle` has the host of each. The smallest host
    that has enough is taken, which keeps larger ones for wider runs."""
    of_host = defaultdict(list)
    chosen = list[int]()
    for worker, host in idle.items():
        of_host[host].append(worker)
    hosts = sorted(of_host.values(), key=len)
    while hosts and len(chosen) < width and (may_span or not chosen):
        wanted = width - len(chosen)
        fits = next((n for n, workers in enumerate(hosts) if len(workers) >= wanted), -1)
        chosen += hosts.pop(fits)[:wanted]
    return chosen


def in_order_of_shards(
    workers: Sequence[int], host_of: Mapping[int, str], islands: int, edges: np.ndarray
) -> list[int]:
    """Order workers that are listed host by host, so that few edges join shards on two hosts."""
    count = len(workers)
    hosts = np.unique([host_of[worker] for worker in workers], return_inverse=True)[1]
    if not hosts.any():
        return list(workers)
    shard_of = np.repeat(range(count), [len(each) for each in island_ranges(islands, count)])
    pairs = shard_of[edges]
    # Consecutive islands are neighbours in most topologies, but not in all.
    orders = np.arange(count), _grown_hosts(pairs, hosts)
    best = min(orders, key=lambda order: _crossings(pairs, hosts[order]))
    return [workers[place] for place in best]


def _crossings(pairs: np.ndarray, host_of_shard: np.ndarray) -> int:
    sources, targets = host_of_shard[pairs].T
    return int((sources != targets).sum())


def _grown_hosts(pairs: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Fill one host after another, each time with the shard that has most edges into it, and
    return the place of each shard among `hosts`."""
    links = np.zeros((len(hosts), len(hosts)))
    np.add.at(links, tuple(np.concatenate([pairs, pairs[:, ::-1]]).T), 1)
    place_of = np.full(len(hosts), -1)
    attraction = np.zeros(len(hosts))
    for place in range(len(hosts)):
        if hosts[place] != hosts[place - 1]:
            # Edges to full hosts now only break ties, so that no small piece is left between them.
            attraction /= 2 * len(pairs) + 1
        shard = np.where(place_of < 0, attraction, -1).argmax()
        place_of[shard] = place
        attraction += links[shard]
    return place_of
