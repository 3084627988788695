"""Calls to Ray's actors: the coordinator's, and those of one worker to another."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import cloudpickle

from islands.backends.base import Answer, Event, Peer
from islands.backends.direct_calls import DirectCalls, connect
from islands.backends.session import Pool
from islands.backends.sockets import Address

# A call takes a fraction of a second, unless it sets up a problem, or compiles.
_SILENT_SECONDS = 10.0
_SETUP_SECONDS = 45.0
_COMPILING_SECONDS = 600.0


class ActorCalls:
    """The coordinator's calls. An actor is sent a problem only when it holds another one."""

    def __init__(self, pool: Pool, report: Callable[[Event], None]) -> None:
        self._pool = pool
        self._report = report
        self._problem_in_pool: Any = None
        self._problem_of: dict[int, Any] = {}
        self._unanswered: dict[int, bytes] = {}
        self._due: dict[int, float] = {}
        self._direct: dict[int, DirectCalls] = {}
        self._out_of_reach: set[str] = set()  # the hosts that take calls only through Ray

    def add(self, worker: int, host: str, address: Address | None) -> None:
        """Connect directly to a new actor, if its host can be reached."""
        if host in self._out_of_reach:
            return
        if connection := connect(address):
            self._direct[worker] = DirectCalls(worker, connection, self._report)
            self._pool.send("serve", worker, with_problem=False)
        else:
            self._out_of_reach.add(host)

    def submit(self, worker: int, problem: Any, method: str, arguments: tuple[Any, ...]) -> None:
        # One string of bytes crosses faster than Ray's own encoding of many small arrays.
        self._unanswered[worker] = cloudpickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)
        if problem is None or self._problem_of.get(worker) is problem:
            self._send(worker, _SILENT_SECONDS, with_problem=False)
        else:
            self._problem_of[worker] = problem
            self._put_in_pool(problem)
            self._send(worker, _SETUP_SECONDS, with_problem=True)

    def repeat_to_compile(self, worker: int) -> None:
        """Make an actor's last call again, and allow it the time to compile."""
        self._send(worker, _COMPILING_SECONDS, with_problem=False)

    def finish(self, worker: int) -> None:
        """Expect no further answer to an actor's last call."""
        self._unanswered.pop(worker, None)
        self._due.pop(worker, None)

    def newly_overdue(self) -> list[int]:
        """List the actors whose answers are late, once for each call."""
        now = time.monotonic()
        overdue = [worker for worker, due in self._due.items() if due < now]
        for worker in overdue:
            del self._due[worker]
        return overdue

    def remove(self, worker: int) -> None:
        self.finish(worker)
        self._problem_of.pop(worker, None)
        if direct := self._direct.pop(worker, None):
            direct.close()

    def close(self) -> None:
        for direct in self._direct.values():
            direct.close()

    def _put_in_pool(self, problem: Any) -> None:
        if self._problem_in_pool is problem:
            return
        self._problem_in_pool = problem
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
        self._pool.send("keep_problem", pickled, [bytes(each.raw()) for each in buffers])

    def _send(self, worker: int, seconds: float, *, with_problem: bool) -> None:
        self._due[worker] = time.monotonic() + seconds
        message = self._unanswered[worker]
        if worker not in self._direct:
            self._pool.send("call", worker, message, with_problem=with_problem)
            return
        if with_problem:
            self._pool.send("serve", worker, with_problem=True)
        self._direct[worker].call(message, with_problem)


@dataclass(frozen=True)
class RayPeer(Peer):
    name: str

    def call(self, method: str, *arguments: Any) -> Answer:
        import ray

        message = pickle.dumps((method, arguments))
        try:
            call = _actor_named(self.name).call.remote(message, is_from_a_peer=True)
        except ValueError:  # Ray has forgotten the name of an actor that died
            return lambda seconds: None

        def answer(seconds: float) -> Any:
            value, _error, _printed = pickle.loads(ray.get(call, timeout=seconds))
            return value

        return answer


@cache
def _actor_named(name: str) -> Any:
    import ray

    return ray.get_actor(name)
