"""All that a job does through Ray's interface. Every call returns at once, and what comes of it
is reported as an event, so that the pool can live in another process."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import ray
from ray import cloudpickle
from ray.exceptions import OutOfMemoryError

from islands.backends import actor as actor_module
from islands.backends.base import Answered, Counted, Died, Event


class ActorPool:
    def __init__(self, report: Callable[[Event], None]) -> None:
        self._report = report
        self._actors: dict[int, Any] = {}
        self._objects: dict[str, Any] = {}
        cloudpickle.register_pickle_by_value(actor_module)
        # Ray marks the class that it wraps, so each session gets a class of its own.
        self._actor_class: Any = ray.remote(
            type("IslandsWorker", (actor_module.IslandsWorker,), {})
        )

    def count_cpus(self) -> None:
        self._report(Counted(int(ray.cluster_resources().get("CPU", 0))))

    def keep_sources(self, sources: dict[str, bytes]) -> None:
        self._objects["sources"] = ray.put(sources)

    def keep_problem(self, pickled: bytes, buffers: list[Any]) -> None:
        """Keep a problem's buffers as arrays, which each node holds only once."""
        self._objects["problem"] = ray.put((pickled, [np.frombuffer(b, np.uint8) for b in buffers]))

    def start(self, worker: int, cpus: int, worker_class: str) -> None:
        # Ray's record of every call would make the head's memory grow for as long as the job runs.
        actor = self._actor_class.options(num_cpus=cpus, enable_task_events=False).remote()
        self._actors[worker] = actor
        self._watch(worker, actor.start.remote(self._objects["sources"], worker_class))

    def call(self, worker: int, message: bytes, with_problem: bool) -> None:
        problem = self._objects["problem"] if with_problem else None
        self._watch(worker, self._actors[worker].call.remote(message, problem))

    def serve(self, worker: int, with_problem: bool) -> None:
        problem = self._objects["problem"] if with_problem else None
        self._watch(worker, self._actors[worker].serve.remote(problem), is_a_reply=False)

    def give_up(self, worker: int) -> None:
        """Report an actor's death, with Ray's account of it. One that is still alive ends first."""
        self._watch(worker, self._actors[worker].end.remote(), is_a_reply=False)

    def kill(self, worker: int) -> None:
        with contextlib.suppress(Exception):
            ray.kill(self._actors.pop(worker))

    def close(self) -> None:
        for worker in list(self._actors):
            self.kill(worker)
        self._objects.clear()

    def _watch(self, worker: int, call: Any, *, is_a_reply: bool = True) -> None:
        def on_done(future: Any) -> None:
            if error := future.exception():
                self._report(Died(worker, cause_of(error)))
            elif is_a_reply:
                self._report(Answered(worker, future.result()))

        call.future().add_done_callback(on_done)


def cause_of(error: BaseException) -> str:
    if isinstance(error, OutOfMemoryError) or "low on memory" in str(error):
        return "Ray ended it because its node ran out of memory; use fewer --workers or islands"
    return (str(error).strip() or repr(error)).splitlines()[-1].strip()


class CallersPool:
    """A pool in the Ray session that the caller has opened."""

    def __init__(self, report: Callable[[Event], None]) -> None:
        self._pool = ActorPool(report)

    def send(self, method: str, *arguments: Any) -> None:
        getattr(self._pool, method)(*arguments)

    def close(self) -> None:
        self._pool.close()


def is_callers_cluster(address: str | None) -> bool:
    return address in (None, "auto") or address == ray.get_runtime_context().gcs_address


def is_inside_a_task() -> bool:
    """Tell whether this code runs inside a Ray task or actor. Ray's client has no such context."""
    with contextlib.suppress(Exception):
        return bool(ray.get_runtime_context().get_assigned_resources().get("CPU"))
    return False
