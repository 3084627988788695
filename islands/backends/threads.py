"""The local back end. Compiled code releases the GIL, so threads use all cores."""

import socket
import time
from collections.abc import Callable, Iterable
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any

from islands.backends.base import Backend, Reply, WorkerMemory, outcome_of
from islands.limits import usable_cpus


class ThreadBackend(Backend):
    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self._limit = workers or usable_cpus()
        self._inboxes: list[SimpleQueue[Any]] = []
        self._threads: list[Thread] = []

    def request_workers(self, useful: int, idle: Iterable[int] = ()) -> None:
        for worker in range(len(self._threads), min(useful, self._limit)):
            self._inboxes.append(SimpleQueue())
            self._threads.append(Thread(target=self._serve, args=(worker,), daemon=True))
            self._threads[worker].start()
            self.workers[worker] = socket.gethostname()

    def submit(
        self, worker: int, shared: Any, function: Callable[..., Any], *arguments: Any
    ) -> None:
        self.busy.add(worker)
        self._inboxes[worker].put((shared, function, arguments))

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)
        # A call ends within its slice, unless it is setting up; that one is left to finish alone.
        deadline = time.monotonic() + 0.35
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self, worker: int) -> None:
        memory = WorkerMemory()
        while call := self._inboxes[worker].get():
            memory.shared, function, arguments = call
            self._events.put(Reply(worker, *outcome_of(partial(function, memory, *arguments))))
