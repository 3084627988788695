"""All that a job does through Ray's interface. Every call returns at once, and what comes of it
is reported as an event, so that the pool can live in another process."""

import contextlib
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from threading import Lock
from typing import Any

import numpy as np
import ray
from ray import cloudpickle
from ray._private.state import available_resources_per_node
from ray.exceptions import OutOfMemoryError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from islands.backends import actor as actor_module
from islands.backends.base import Answered, Counted, Died, Event, Refused


class ActorPool:
    def __init__(self, report: Callable[[Event], None]) -> None:
        self._report = report
        self._actors: dict[int, Any] = {}
        self._replies: dict[int, _Replies] = {}
        self._problem: Any = None  # in Ray's object store
        cloudpickle.register_pickle_by_value(actor_module)
        # Ray marks the class that it wraps, so each session gets a class of its own.
        self._actor_class: Any = ray.remote(
            type("IslandsWorker", (actor_module.IslandsWorker,), {})
        )

    def prepare(
        self,
        sources: dict[str, bytes],
        worker_class: str,
        caller: actor_module.Caller,
        options: dict[str, Any],
    ) -> None:
        """Keep what every actor starts with. `options` are the user's."""
        self._start_arguments = (ray.put(sources), worker_class, caller)
        # Ray's record of every call would make the head's memory grow for as long as the job runs.
        self._options: dict[str, Any] = {"num_cpus": 1, "enable_task_events": False} | options
        try:
            self._actor_class.options(**self._options)
        except (TypeError, ValueError) as error:
            self._report(Refused(str(error).partition(". Valid")[0]))
            self._options = {}
        self.count_places()

    def count_places(self) -> None:
        in_all = sum(self._places_in(node["Resources"]) for node in ray.nodes() if node["Alive"])
        self._report(Counted(places=in_all, free=sum(self._free_places().values())))

    def _free_places(self) -> dict[str | None, int]:
        """Count the actors that each node has room for. Ray's client knows only the total."""
        is_client = ray.util.client.ray.is_connected()
        free = {None: ray.available_resources()} if is_client else available_resources_per_node()
        return {node: self._places_in(resources) for node, resources in free.items()}

    def _places_in(self, resources: dict[str, float]) -> int:
        needs = {
            "CPU": self._options.get("num_cpus") or 1,
            "GPU": self._options.get("num_gpus"),
            "memory": self._options.get("memory"),
        }
        needs |= self._options.get("resources") or {}
        places = min(resources.get(name, 0) / need for name, need in needs.items() if need)
        return int(places + 1e-6)  # fractions of a resource may divide to just under a whole number

    def keep_problem(self, pickled: bytes, buffers: list[Any]) -> None:
        """Keep a problem's buffers as arrays, which each node holds only once."""
        arrays = [np.frombuffer(buffer, np.uint8) for buffer in buffers]
        self._problem = ray.put((pickled, arrays))

    def start(self, workers: list[int], lent: set[int], together: int) -> None:
        """Start actors. Those that are `lent` the caller's own CPUs ask Ray for none."""
        nodes = iter(self._packed(together, len(workers)))
        for worker in workers:
            if worker in lent:
                callers_node = ray.get_runtime_context().get_node_id()
                options = _preferring(callers_node) | self._options | {"num_cpus": 0}
            else:
                options = _preferring(next(nodes, None)) | self._options
            actor = self._actor_class.options(**options).remote()
            self._actors[worker] = actor
            self._replies[worker] = _Replies(worker, self._report)
            self._replies[worker].expect(actor.start.remote(*self._start_arguments))

    def _packed(self, together: int, count: int) -> list[str | None]:
        """List a node for each free place, in the order of filling: the roomiest nodes first, with
        whole runs. Ray would spread actors, and so cut runs that fit on one node."""
        if "label_selector" in self._options:
            return []
        free = self._free_places()
        for_whole_runs = []
        left_over = []
        for node in sorted(free, key=free.__getitem__, reverse=True):
            spare = free[node] % together
            for_whole_runs += [node] * (free[node] - spare)
            left_over += [node] * spare
        return (for_whole_runs + left_over)[:count]

    def call(self, worker: int, method: str, message: bytes, *, with_problem: bool) -> None:
        problem = self._problem if with_problem else None
        self._replies[worker].expect(getattr(self._actors[worker], method).remote(message, problem))

    def release(self) -> None:
        """Have the actors forget their job."""
        self._problem = None
        for actor in self._actors.values():
            actor.release.remote()

    def ping(self) -> None:
        for worker, actor in self._actors.items():
            self._replies[worker].expect(actor.ping.remote())

    def kill(self, worker: int) -> None:
        self._replies.pop(worker, None)
        with contextlib.suppress(Exception):
            ray.kill(self._actors.pop(worker))

    def close(self) -> None:
        for worker in list(self._actors):
            self.kill(worker)
        self._problem = None


class _Replies:
    """It reports what comes of an actor's calls in their order, which Ray's callbacks may lack."""

    def __init__(self, worker: int, report: Callable[[Event], None]) -> None:
        self._worker = worker
        self._report = report
        self._futures = deque[Future[Any]]()
        self._reporting = Lock()

    def expect(self, call: Any) -> None:
        future = call.future()
        self._futures.append(future)
        future.add_done_callback(self._report_those_done)

    def _report_those_done(self, _: Future[Any]) -> None:
        with self._reporting:
            while self._futures and self._futures[0].done():
                future = self._futures.popleft()
                if error := future.exception():
                    self._report(Died(self._worker, cause_of(error)))
                elif future.result() is not None:
                    self._report(Answered(self._worker, future.result()))


def _preferring(node: str | None) -> dict[str, Any]:
    """Return an actor's scheduling option. It stays in the caller's placement group only if that
    has bundles to spare: a trial of Ray Tune fills its only one."""
    group = ray.util.get_current_placement_group()
    if group and group.bundle_count > 1:
        return {}
    if not node:
        return {"scheduling_strategy": "DEFAULT"}
    strategy = NodeAffinitySchedulingStrategy(node, soft=True, _spill_on_unavailable=True)
    return {"scheduling_strategy": strategy}


def cause_of(error: BaseException) -> str:
    if isinstance(error, OutOfMemoryError) or "low on memory" in str(error):
        return "Ray ended it because its node ran out of memory; use fewer --workers or islands"
    lines = [line.strip() for line in (str(error).strip() or repr(error)).splitlines()]
    # Ray's last line may only say that the actor never ran, after one about its node.
    return next((line for line in reversed(lines) if "node" in line.lower()), lines[-1])


class CallersPool:
    """A pool in the Ray session that the caller has opened."""

    def __init__(self, report: Callable[[Event], None]) -> None:
        self._pool = ActorPool(report)

    def send(self, method: str, *arguments: Any, **keywords: Any) -> None:
        getattr(self._pool, method)(*arguments, **keywords)

    def close(self) -> None:
        self._pool.close()


def is_callers_cluster(address: str | None) -> bool:
    return address in (None, "auto") or address == ray.get_runtime_context().gcs_address


def callers_cpus() -> tuple[int, int | None]:
    """Count the CPUs of the Ray task or actor that this code runs in, if any, and those of its
    placement group. Ray's client has no such context."""
    with contextlib.suppress(Exception):
        own = math.ceil(ray.get_runtime_context().get_assigned_resources().get("CPU", 0))
        group = ray.util.get_current_placement_group()
        reserved = sum(bundle.get("CPU", 0) for bundle in group.bundle_specs) if group else 0
        return own, math.ceil(reserved) or None
    return 0, None
