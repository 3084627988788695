"""The local back end. Compiled code releases the GIL, so threads use all cores."""

import contextlib
import itertools
import socket
import time
from collections.abc import Iterable
from functools import partial
from operator import methodcaller
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

from islands.backends.base import Backend, Demand, Peer, Reply, outcome_of
from islands.host.limits import usable_cpus

# A call ends within its slice, unless it is setting up; that one is left to finish alone.
_CLOSING_SECONDS = 0.35


class _Order(NamedTuple):
    call: methodcaller
    problem: Any


class ThreadBackend(Backend):
    def __init__(self, workers: int | None, worker_class: str) -> None:
        super().__init__()
        self._limit = workers or usable_cpus()
        self._worker_class = worker_class
        self._numbers = itertools.count()
        self._inboxes: dict[int, SimpleQueue[_Order | None]] = {}
        self._threads: dict[int, Thread] = {}

    def request_workers(self, demand: Demand, idle: Iterable[int] = ()) -> None:
        node = socket.gethostname()
        while len(self.workers) < min(demand.workers, self._limit):
            worker = next(self._numbers)
            inbox = SimpleQueue[_Order | None]()
            held = resolve_name(self._worker_class)(node)
            thread = Thread(target=self._serve, args=(worker, inbox, held), daemon=True)
            thread.start()
            self._inboxes[worker] = inbox
            self._threads[worker] = thread
            self.workers[worker] = Peer(node=node, host=node)

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        self._owed[worker] += 1
        self._inboxes[worker].put(_Order(methodcaller(method, *arguments), problem))

    def end_worker(self, worker: int) -> None:
        """Abandon the thread, since Python cannot end it. It begins no further call."""
        inbox = self._inboxes.pop(worker)
        with contextlib.suppress(Empty):
            while True:
                inbox.get_nowait()
        inbox.put(None)
        del self._threads[worker]
        del self.workers[worker]
        self._owed.pop(worker, None)

    def close(self) -> None:
        threads = list(self._threads.values())
        for worker in list(self.workers):
            self.end_worker(worker)
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self, worker: int, inbox: SimpleQueue[_Order | None], held: Any) -> None:
        while order := inbox.get():
            held.problem = order.problem
            self._events.put(Reply(worker, *outcome_of(partial(order.call, held))))
