"""The calls to Ray's actors that await an answer."""

import pickle
import time
from collections import defaultdict, deque
from typing import Any, NamedTuple

from islands.backends.pickling import pickled
from islands.backends.session import Pool

# A call takes a fraction of a second, unless it sets up a problem, or compiles.
_SILENT_SECONDS = 10.0
_SETUP_SECONDS = 45.0
_COMPILING_SECONDS = 600.0


class _Call(NamedTuple):
    message: bytes
    problem: Any


class ActorCalls:
    """An actor is sent a problem only when it holds another one."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._problem_in_pool: Any = None
        self._problem_of: dict[int, Any] = {}
        self._unanswered = defaultdict[int, deque[_Call]](deque)
        self._due: dict[int, float] = {}  # for each actor's oldest call

    def submit(self, worker: int, problem: Any, method: str, arguments: tuple[Any, ...]) -> None:
        # One string of bytes crosses faster than Ray's own encoding of many small arrays.
        call = _Call(pickled((method, arguments)), problem)
        if not self._unanswered[worker]:
            seconds = _SETUP_SECONDS if self._lacks(worker, problem) else _SILENT_SECONDS
            self._due[worker] = time.monotonic() + seconds
        self._unanswered[worker].append(call)
        self._send(worker, "call", call)

    def repeat_to_compile(self, worker: int) -> None:
        """Make an actor's unanswered calls again, and allow it the time to compile."""
        self._due[worker] = time.monotonic() + _COMPILING_SECONDS
        first, *dropped = self._unanswered[worker]
        if dropped:
            self._problem_of.pop(worker, None)  # which one of them may have brought
        self._send(worker, "repeat", first)
        for call in dropped:
            self._send(worker, "call", call)

    def finish(self, worker: int) -> None:
        """Note the answer to an actor's oldest call."""
        self._unanswered[worker].popleft()
        self._due.pop(worker, None)
        if self._unanswered[worker]:
            self._due[worker] = time.monotonic() + _SETUP_SECONDS

    def newly_overdue(self) -> list[int]:
        """List the actors whose answers are late, once for each call."""
        now = time.monotonic()
        overdue = [worker for worker, due in self._due.items() if due < now]
        for worker in overdue:
            del self._due[worker]
        return overdue

    def remove(self, worker: int) -> None:
        self._unanswered.pop(worker, None)
        self._due.pop(worker, None)
        self._problem_of.pop(worker, None)

    def _lacks(self, worker: int, problem: Any) -> bool:
        return problem is not None and self._problem_of.get(worker) is not problem

    def _put_in_pool(self, problem: Any) -> None:
        if self._problem_in_pool is problem:
            return
        self._problem_in_pool = problem
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
        self._pool.send("keep_problem", header, [bytes(each.raw()) for each in buffers])

    def _send(self, worker: int, method: str, call: _Call) -> None:
        with_problem = self._lacks(worker, call.problem)
        if with_problem:
            self._problem_of[worker] = call.problem
            self._put_in_pool(call.problem)
        self._pool.send("call", worker, method, call.message, with_problem=with_problem)
