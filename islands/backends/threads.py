"""The local back end. Compiled code releases the GIL, so threads use all cores."""

import socket
import time
from collections.abc import Iterable
from functools import partial
from operator import methodcaller
from pkgutil import resolve_name
from queue import SimpleQueue
from threading import Thread
from typing import Any

from islands.backends.base import Backend, Reply, outcome_of
from islands.limits import usable_cpus


class ThreadBackend(Backend):
    def __init__(self, workers: int | None, worker_class: str) -> None:
        super().__init__()
        self._limit, self._worker_class = workers or usable_cpus(), worker_class
        self._inboxes: list[SimpleQueue[Any]] = []
        self._threads: list[Thread] = []

    def request_workers(self, useful: int, idle: Iterable[int] = ()) -> None:
        for worker in range(len(self._threads), min(useful, self._limit)):
            self._inboxes.append(SimpleQueue())
            self.workers[worker] = socket.gethostname()
            held = resolve_name(self._worker_class)(self.workers[worker])
            self._threads.append(Thread(target=self._serve, args=(worker, held), daemon=True))
            self._threads[worker].start()

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        self.busy.add(worker)
        self._inboxes[worker].put((problem, methodcaller(method, *arguments)))

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)
        # A call ends within its slice, unless it is setting up; that one is left to finish alone.
        deadline = time.monotonic() + 0.35
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self, worker: int, held: Any) -> None:
        while order := self._inboxes[worker].get():
            held.problem, call = order
            self._events.put(Reply(worker, *outcome_of(partial(call, held))))
