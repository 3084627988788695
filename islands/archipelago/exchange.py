"""How the shards of a spread run get each other's emigrants and progress, without the coordinator.

Each host has one block of shared memory, with a row for every island of the run. A shard writes its
own rows there. It also sends them to each other host that has an island to receive them. Progress
is for all hosts, so a host's first shard sends that of its neighbours with its own, in one message.
"""

import mmap
import sys
import time
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from islands.archipelago.barrier import fence
from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import MigrantBuffer
from islands.archipelago.state import IslandProgress
from islands.backends.links import Link
from islands.backends.shared_memory import Write, mapped, write_in_order
from islands.backends.sockets import Address

# A waiting shard sleeps for this share of its last turn or of its wait so far, within these
# seconds. Less notices news sooner, and takes more time from workers that share its core.
_SLEEP_SHARE = 1 / 8
_SHORTEST_SLEEP = 5e-5
_LONGEST_SLEEP = 2e-3
# The least seconds between an asynchronous shard's messages, for each of its links. Less keeps
# other hosts' news fresher, and spends more on sending it.
_MESSAGE_SECONDS = 0.002
# A shard may read the progress of two steps ago while another has finished the next.
_STEPS_KEPT = 4

Entry = tuple[int, int, bytes]  # an island, the entry's stamp, and its data


class Host(NamedTuple):
    islands: list[int]
    path: str  # of its shared memory
    address: Address | None  # for other hosts, if the run has any


class Feed:
    """A ring of each island's latest entries, whose stamps rise by `stride`, and its last stamp."""

    def __init__(self, offset: int, shape: tuple[int, ...], stride: int) -> None:
        self._offset = offset
        self._shape = shape
        self._stride = stride
        self._entry_bytes = 8 * int(np.prod(shape[2:]))
        self.end = offset + shape[0] * (8 + shape[1] * self._entry_bytes)

    def lay_over(self, memory: mmap.mmap) -> None:
        words = memoryview(memory)[self._offset : self.end].cast("q")
        # No array, since these are polled, and NumPy takes long over one number.
        self.stamps = words[: self._shape[0]]
        self.ring = np.frombuffer(words[self._shape[0] :], np.int64).reshape(self._shape)

    def writes(self, entries: Iterable[Entry]) -> list[Write]:
        """List the writes that add entries. The stamp is 0 meanwhile, so that readers can tell."""
        islands, slots = self._shape[:2]
        writes = []
        for k, stamp, data in entries:
            slot = k * slots + stamp // self._stride % slots
            at = self._offset + 8 * k
            writes += [
                (at, bytes(8)),
                (self._offset + 8 * islands + slot * self._entry_bytes, data),
                (at, stamp.to_bytes(8, sys.byteorder)),
            ]
        return writes

    def news(self, seen: dict[int, int]) -> list[Entry]:
        """Read the entries that follow each island's stamp in `seen`, and move those stamps on."""
        entries = []
        stride = self._stride
        slots = self._shape[1]
        for k, before in seen.items():
            last = self.stamps[k]
            if last > before:
                fence()
                stamps = range(max(before, last - slots * stride) + stride, last + 1, stride)
                read = [
                    (k, each, self.ring[k, each // stride % slots].tobytes()) for each in stamps
                ]
                fence()
                if self.stamps[k] == last:
                    entries += read
                    seen[k] = last
        return entries


def feeds_for(config: RunConfig, buffer: MigrantBuffer) -> tuple[Feed, Feed]:
    """Lay out the emigrants and the progress. Asynchronous islands only want the latest."""
    islands, slots, *entry = buffer.emigrants.shape
    steps = _STEPS_KEPT
    if config.is_asynchronous:
        slots = steps = 1
    emigrants = Feed(0, (islands, slots, *entry), config.interval)
    return emigrants, Feed(emigrants.end, (islands, steps, len(IslandProgress._fields)), 1)


class Route(NamedTuple):
    """A link to another host, with the stamps of what has been sent there, by island."""

    link: Link
    emigrants: dict[int, int]
    progress: dict[int, int]


class Exchange:
    def __init__(
        self,
        config: RunConfig,
        edges: np.ndarray,
        islands: range,
        hosts: Sequence[Host],
        buffer: MigrantBuffer,
    ) -> None:
        self._config = config
        self._islands = islands
        home = next(host for host in hosts if islands.start in host.islands)
        self._memory = mapped(home.path)
        self._emigrants, self._progress = feeds_for(config, buffer)
        self._emigrants.lay_over(self._memory)
        self._progress.lay_over(self._memory)
        leaves, arrives = np.isin(edges, islands).T
        self._sources = {k: edges[edges[:, 1] == k, 0].tolist() for k in islands}
        reported = home.islands if home.islands[0] == islands.start else []
        self._routes = []
        for host in hosts:
            wanted = edges[leaves & np.isin(edges[:, 1], host.islands), 0].tolist()
            if host is not home and host.address and (wanted or reported):
                self._routes.append(
                    Route(Link(host.address), dict.fromkeys(wanted, 0), dict.fromkeys(reported, 0))
                )
        self.sends_to_other_hosts = any(route.emigrants for route in self._routes)
        self._step = 0
        self._awaited_step = 0
        self._next_message = 0.0
        self._emigrants_seen = dict.fromkeys(edges[arrives & ~leaves, 0].tolist(), 0)
        self._progress_seen = dict.fromkeys(range(config.settings.islands), 0)
        # A synchronous island reads shared memory itself. An asynchronous one could be overtaken
        # there while it reads, and so keeps its own buffer.
        self.buffer = buffer
        if not config.is_asynchronous:
            self.buffer = MigrantBuffer(
                self._emigrants.ring, np.frombuffer(self._emigrants.stamps, np.int64)
            )
            self.buffer.rows(islands).overwrite_with(buffer.rows(islands))

    def post_progress(self, own: Sequence[IslandProgress]) -> None:
        """Publish where the shard's islands stand at the end of a step."""
        self._step += 1
        rows = zip(self._islands, own, strict=True)
        entries = [(k, self._step, array("q", row).tobytes()) for k, row in rows]
        write_in_order(self._memory, self._progress.writes(entries), fence)

    def progress_of_all(self, steps_ago: int) -> list[IslandProgress] | None:
        """Return where all islands stood after a step, or None if some have yet to say."""
        step = max(self._step - steps_ago, 1)
        self._awaited_step = step
        if min(self._progress.stamps) < step:
            return None
        fence()
        return list(map(IslandProgress._make, self._progress.ring[:, step % _STEPS_KEPT].tolist()))

    def new_progress(self) -> list[tuple[int, IslandProgress]]:
        news = self._progress.news(self._progress_seen)
        return [(k, IslandProgress._make(memoryview(data).cast("q"))) for k, _, data in news]

    def pass_on(self, is_pausing: bool = False) -> None:
        """Send what is new and, for asynchronous islands, fetch what has come."""
        if self._config.is_asynchronous:
            self._copy_emigrants()
            now = time.monotonic()
            if now < self._next_message and not is_pausing:
                return
            self._next_message = now + _MESSAGE_SECONDS * len(self._routes)
        reports = self._config.is_asynchronous or self._has_a_report()
        for link, emigrants, progress in self._routes:
            writes = self._emigrants.writes(self._emigrants.news(emigrants))
            if reports:
                writes += self._progress.writes(self._progress.news(progress))
            if writes:
                link.send(writes)
            if is_pausing:
                link.check()

    def _has_a_report(self) -> bool:
        """Tell whether this shard reports for its host, all of which has finished another step."""
        sent = self._routes[0].progress if self._routes else {}
        stamps = self._progress.stamps
        return bool(sent) and min(stamps[k] for k in sent) > min(sent.values())

    def close(self) -> None:
        for route in self._routes:
            route.link.close()

    def _copy_emigrants(self) -> None:
        """Publish the own buffer's emigrants whose delay is over, and fetch the sources'."""
        emigrants, sent_at = self.buffer
        config = self._config
        for k in self._islands:
            stamp = int(sent_at[k])
            if stamp > self._emigrants.stamps[k]:
                slot = (stamp // config.interval - config.settings.delay) % emigrants.shape[1]
                entry = k, stamp, emigrants[k, slot].tobytes()
                write_in_order(self._memory, self._emigrants.writes([entry]), fence)
        for k, stamp, data in self._emigrants.news(self._emigrants_seen):
            emigrants[k] = np.frombuffer(data, np.int64).reshape(emigrants.shape[2:])
            sent_at[k] = stamp

    def wait(self, blocked: Mapping[int, int], deadline: int, last_turn: int) -> None:
        """Wait until one of the `blocked` islands has the immigrants for its generation or, if
        there are none, for the progress that was last asked for. Times are in nanoseconds."""
        settings = self._config.settings
        interval = self._config.interval
        began = time.perf_counter_ns()
        # Each need is some islands, and the stamp that all of them must reach.
        needs: list[tuple[Sequence[int], int]]
        if blocked:
            stamps = self._emigrants.stamps
            needs = [
                (self._sources[k], (generation // interval - settings.delay) * interval)
                for k, generation in blocked.items()
            ]
        else:
            stamps = self._progress.stamps
            needs = [(range(settings.islands), self._awaited_step)]
        while not any(all(stamps[k] >= due for k in islands) for islands, due in needs):
            now = time.perf_counter_ns()
            if now >= deadline:
                return
            seconds = _SLEEP_SHARE * max(now - began, last_turn) * 1e-9
            time.sleep(min(max(seconds, _SHORTEST_SLEEP), _LONGEST_SLEEP))
            if self._has_a_report():
                self.pass_on()
