"""The local back end. Compiled code releases the GIL, so threads use all cores."""

import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from pkgutil import resolve_name
from queue import SimpleQueue
from threading import Thread
from typing import Any

from islands.backends.base import Answer, Backend, Demand, Peer, Reply, outcome_of
from islands.host.limits import usable_cpus


@dataclass(frozen=True)
class ThreadPeer(Peer):
    # Each order has a problem or None, a call, and what takes its value and its error.
    inbox: SimpleQueue[Any]

    def call(self, method: str, *arguments: Any) -> Answer:
        outcomes = SimpleQueue[Any]()
        self.inbox.put((None, methodcaller(method, *arguments), outcomes.put))
        return lambda seconds: outcomes.get(timeout=seconds)[0]


class ThreadBackend(Backend):
    def __init__(self, workers: int | None, worker_class: str) -> None:
        super().__init__()
        self._limit = workers or usable_cpus()
        self._worker_class = worker_class
        self._inboxes: list[SimpleQueue[Any]] = []
        self._threads: list[Thread] = []

    def request_workers(self, demand: Demand, idle: Iterable[int] = ()) -> None:
        node = socket.gethostname()
        for worker in range(len(self._threads), min(demand.workers, self._limit)):
            self._inboxes.append(inbox := SimpleQueue[Any]())
            self.workers[worker] = ThreadPeer(node, node, inbox)
            held = resolve_name(self._worker_class)(node)
            self._threads.append(Thread(target=_serve, args=(inbox, held), daemon=True))
            self._threads[worker].start()

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        def reply(outcome: tuple[Any, str | None]) -> None:
            self._events.put(Reply(worker, *outcome))

        self.busy.add(worker)
        self._inboxes[worker].put((problem, methodcaller(method, *arguments), reply))

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)
        # A call ends within its slice, unless it is setting up; that one is left to finish alone.
        deadline = time.monotonic() + 0.35
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))


def _serve(inbox: SimpleQueue[Any], held: Any) -> None:
    while order := inbox.get():
        held.problem, call, reply = order
        reply(outcome_of(partial(call, held)))
