"""The Ray back end: one long-lived actor for each CPU."""

import contextlib
import itertools
import pickle
import time
from collections.abc import Callable, Iterable
from typing import Any

import ray
from ray import cloudpickle

from islands.backends import host
from islands.backends.base import Backend, Reply
from islands.backends.ray_session import RaySession
from islands.backends.user_code import modules_beside
from islands.errors import IslandsError
from islands.sources import package_sources

_CPU_COUNT_SECONDS = 1.0
# After the first actor is ready, how long the job waits for the others before it starts.
_OTHER_ACTORS_SECONDS = 3.0
_FAILED_STARTS = 5


class ActorBackend(Backend):
    def __init__(
        self, session: RaySession, workers: int | None, timeout: float, preload: str
    ) -> None:
        super().__init__()
        self._session, self._limit, self._timeout, self._preload = (
            session,
            workers,
            timeout,
            preload,
        )
        self._cleanup = contextlib.ExitStack()
        self._actors: dict[int, Any] = {}
        self._numbers = itertools.count()
        self._sent: dict[int, Any] = {}
        self._stored: tuple[Any, Any] = (None, None)
        self._host: Any = None
        self._sources: Any = None
        self._useful = self._cpus = self._failed_starts = 0
        self._next_cpu_count = self._had_workers_at = 0.0

    def request_workers(self, useful: int) -> None:
        self._useful = useful
        if self._host is None:
            self._start_first_actors()
        self._add_actors()

    def ship(self, functions: Iterable[Callable[..., Any]]) -> None:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in modules_beside(functions):
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                self._cleanup.callback(cloudpickle.unregister_pickle_by_value, module)

    def submit(
        self, worker: int, shared: Any, function: Callable[..., Any], *arguments: Any
    ) -> None:
        # One string of bytes crosses faster than Ray's own encoding of many small arrays.
        message = [cloudpickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)]
        if shared is not None and self._sent.get(worker) is not shared:
            if self._stored[0] is not shared:
                self._stored = shared, ray.put(shared)
            self._sent[worker] = shared
            message.append(self._stored[1])
        self._watch(worker, self._actors[worker].call.remote(*message))

    def wait(self, seconds: float) -> list[Reply]:
        replies = super().wait(seconds)
        if self.workers:
            self._had_workers_at = time.monotonic()
        elif time.monotonic() - self._had_workers_at > self._timeout:
            raise IslandsError(
                f"the Ray cluster has offered no CPU for {self._timeout:g} s; "
                "look at `ray status`, or wait longer with --connect-timeout"
            )
        return replies

    def close(self) -> None:
        if not self._session.private:
            for actor in self._actors.values():
                with contextlib.suppress(Exception):
                    ray.kill(actor)
        self._actors.clear()
        self._stored = self._host = self._sources = None, None
        self._cleanup.close()
        self._session.close()

    def _start_first_actors(self) -> None:
        self._session.wait_until_open()
        cloudpickle.register_pickle_by_value(host)
        # Ray marks the class that it wraps, so each session gets a class of its own.
        self._host = ray.remote(num_cpus=1)(type("IslandsWorker", (host.Host,), {}))
        self._sources = ray.put(package_sources())
        self._had_workers_at = time.monotonic()
        while not self.workers:
            self._add_actors()
            self.wait(0.1)
        deadline = time.monotonic() + _OTHER_ACTORS_SECONDS + self._session.private * self._timeout
        while (
            len(self.workers) < min(len(self._actors), self._cpus) and time.monotonic() < deadline
        ):
            self.wait(0.1)

    def _add_actors(self) -> None:
        if time.monotonic() >= self._next_cpu_count:
            self._cpus = int(ray.cluster_resources().get("CPU", 0))
            self._next_cpu_count = time.monotonic() + _CPU_COUNT_SECONDS
        # Actors that wait for a CPU are what an autoscaler reacts to, and start when a node joins.
        spare = max(self._cpus // 2, 1) if self._session.may_grow else 0
        while len(self._actors) < min(self._useful, self._limit or max(self._cpus + spare, 1)):
            worker = next(self._numbers)
            self._actors[worker] = self._host.remote()
            self._watch(worker, self._actors[worker].start.remote(self._sources, self._preload))

    def _watch(self, worker: int, call: Any) -> None:
        call.future().add_done_callback(lambda future: self._events.put((worker, future)))

    def _reply_to(self, event: Any) -> Reply | None:
        worker, future = event
        if error := future.exception():
            return self._remove(worker, str(error).strip().splitlines()[-1].strip())
        if worker in self.workers:
            return Reply(worker, *pickle.loads(future.result()))
        node, fault = future.result()
        if fault:
            raise IslandsError(
                f"node {node} cannot run islands ({fault}); install tap-islands on every node"
            )
        self.workers[worker] = node
        self._failed_starts = 0
        return None

    def _remove(self, worker: int, cause: str) -> Reply | None:
        ray.kill(self._actors.pop(worker))
        self._sent.pop(worker, None)
        if worker in self.workers:
            node = self.workers.pop(worker)
            return Reply(worker, error=f"a worker on {node} died ({cause[:200]})", lost_on=node)
        self._failed_starts += 1
        if not self.workers and self._failed_starts > _FAILED_STARTS + len(self._actors):
            raise IslandsError(f"Ray's workers die as they start: {cause}")
        return None
