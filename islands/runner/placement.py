"""Which workers a run gets: those of one host if it fits, or else so that few edges cross."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from islands.archipelago.state import island_ranges
from islands.backends.base import Backend
from islands.errors import warn
from islands.experiment.job import Job

# After the first number of faults in links between workers, each run keeps to one host, and after
# the second to one worker. The first fault may be a passing one.
_FAULTS_TO_ONE_HOST = 2
_FAULTS_TO_ONE_WORKER = 3


class Placement:
    """What it learns against spreading holds for the rest of the job, so no run moves to and
    fro."""

    def __init__(self, job: Job, backend: Backend, widest: Sequence[int]) -> None:
        self._job = job
        self._backend = backend
        self._widest = widest
        self._link_faults = 0
        self._gathered: set[int] = set()  # the cases whose runs keep to one host

    def workers_for(self, case: int, number: int, idle: list[int], runs: int) -> list[int]:
        """Choose a run's share of the idle workers, for which this number of runs is waiting."""
        workers = self._chosen(case, idle, runs)
        if len(workers) == 1:
            return workers
        config = self._job.cases[case].config
        host_of = self._host_of(workers)
        islands = config.settings.islands
        return in_order_of_shards(workers, host_of, islands, config.edges_in(number))

    def should_move(self, case: int, workers: list[int], idle: list[int]) -> bool:
        """Tell whether a run is better off with other workers, among its own and the idle ones."""
        if case in self._gathered and self._hosts(workers) > 1:
            return True
        if not idle:
            return False
        return self._merit(self._chosen(case, workers + idle, runs=1)) > self._merit(workers)

    def note_busy(self, case: int, workers: list[int], busy: float) -> None:
        """Gather a case's runs if one host has more of a run's workers than the run keeps busy."""
        own = self._job.cases[case]
        # A scaling study measures what it is given. Regions and steering also work between steps.
        if own.workers or own.config.regions.methods or own.config.settings.steer:
            return
        counts = Counter(self._host_of(workers).values())
        if len(counts) <= 1 or busy >= max(counts.values()):
            return
        if not self._gathered:
            delay = max(8, 4 * own.config.settings.delay)
            warn(
                f"the islands of {own.problem.name} mostly wait for other hosts, so each run keeps "
                f"to one; with a larger --delay, such as {delay}, they would wait less"
            )
        self._gathered.add(case)

    def note_link_fault(self) -> str:
        """Count a fault, and say what follows from it."""
        self._link_faults += 1
        if self._link_faults < _FAULTS_TO_ONE_HOST:
            return "trying again"
        place = "worker" if self._link_faults >= _FAULTS_TO_ONE_WORKER else "host"
        return f"from now on, each run keeps to one {place}"

    def _chosen(self, case: int, idle: list[int], runs: int) -> list[int]:
        width = min(self._widest[case], len(idle) // runs)
        if width <= 1 or self._link_faults >= _FAULTS_TO_ONE_WORKER:
            return idle[:1]
        islands = self._job.cases[case].config.settings.islands
        width = useful_width(width, islands, others_wait=runs > 1)
        may_span = self._link_faults < _FAULTS_TO_ONE_HOST and case not in self._gathered
        return nearby_workers(self._host_of(idle), width, may_span)

    def _merit(self, workers: list[int]) -> tuple[int, int]:
        """More workers are better for a run and, among equally many, fewer hosts."""
        return len(workers), -self._hosts(workers)

    def _hosts(self, workers: list[int]) -> int:
        return len(set(self._host_of(workers).values()))

    def _host_of(self, workers: list[int]) -> dict[int, str]:
        """A worker that has just died is left out."""
        peers = self._backend.workers
        return {each: peers[each].host for each in workers if each in peers}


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
