"""The Ray back end: one long-lived actor for each CPU."""

import contextlib
import itertools
import logging
import pickle
import site
import sys
import sysconfig
import time
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from queue import SimpleQueue
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import cloudpickle

from islands.backends.base import (
    Answered,
    Backend,
    Counted,
    Died,
    Disconnected,
    Event,
    Failed,
    Reply,
)
from islands.backends.direct_calls import DirectCalls, connect
from islands.errors import InputError, IslandsError
from islands.sources import package_sources

_CHECK_SECONDS = 1.0
# After the first actor is ready, how long the job waits for the others before it starts.
_OTHER_ACTORS_SECONDS = 3.0
# A call takes a fraction of a second, unless it is a worker's first and has to compile.
_SILENT_SECONDS, _COMPILING_SECONDS = 10.0, 45.0
_FAILED_STARTS = 5
_AUTH_ADVICE = (
    "RAY_AUTH_MODE must be the cluster's: `token`, with its token in RAY_AUTH_TOKEN or "
    "~/.ray/auth_token, or `disabled`"
)

logger = logging.getLogger("islands")


class Pool(Protocol):
    def send(self, method: str, *arguments: Any) -> None:
        """Call a method of `ActorPool`."""

    def close(self) -> None: ...


class Session(NamedTuple):
    open_pool: Callable[[Callable[[Event], None]], Pool]
    address: str | None  # None for a private Ray
    # A Ray task that calls us holds a CPU while it only waits, and may hold the last one.
    lends_a_cpu: bool = False
    # Before 2.61, Ray uses a token only if told to, and with one it starts no actor on a cluster
    # that has none. So the token is tried first, and then Ray's default.
    open_other_pool: Callable[[Callable[[Event], None]], Pool] | None = None


class _ActorsDie(IslandsError):
    pass


class RayBackend(Backend):
    def __init__(
        self, session: Session, workers: int | None, timeout: float, worker_class: str
    ) -> None:
        super().__init__()
        self._session, self._limit, self._timeout = session, workers, timeout
        self._worker_class, self._cleanup = worker_class, contextlib.ExitStack()
        self._starting: set[int] = set()
        self._numbers = itertools.count()
        self._lent_to: int | None = None
        self._sent: dict[int, Any] = {}
        self._direct: dict[int, DirectCalls] = {}
        self._problem: Any = None
        self._due: dict[int, float] = {}
        self._cpus: int | None = None  # until Ray has answered
        self._useful = self._failed_starts = 0
        self._next_check = self._had_workers_at = 0.0
        self._pool = session.open_pool(self._events.put)

    def request_workers(self, useful: int, idle: Iterable[int] = ()) -> None:
        self._useful = useful
        if self._cpus is None:
            self._start_first_actors()
        self._add_actors()
        surplus = len(self.workers) + len(self._starting) - useful
        # Each actor that goes may let a paid node go. A private Ray's cost nothing.
        for worker in [*self._starting, *idle][: max(surplus, 0) * bool(self._session.address)]:
            self._remove(worker)

    def ship(self, functions: Collection[Callable[..., Any]]) -> None:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in modules_beside(functions):
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                self._cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        for function in functions:
            try:
                cloudpickle.dumps(function)
            except Exception as error:
                name = getattr(function, "__name__", type(function).__name__)
                raise InputError(
                    f"{name} cannot be sent to Ray's workers ({error}); open such an object inside "
                    "the function, or use --backend local"
                ) from None

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        # One string of bytes crosses faster than Ray's own encoding of many small arrays.
        message = cloudpickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)
        is_new = problem is not None and self._sent.get(worker) is not problem
        if is_new:
            self._sent[worker] = problem
            if self._problem is not problem:
                self._problem, buffers = problem, list[pickle.PickleBuffer]()
                pickled = pickle.dumps(problem, 5, buffer_callback=buffers.append)
                self._pool.send("keep_problem", pickled, [bytes(each.raw()) for each in buffers])
        self._due[worker] = time.monotonic() + (_COMPILING_SECONDS if is_new else _SILENT_SECONDS)
        self.busy.add(worker)
        if worker not in self._direct:
            self._pool.send("call", worker, message, is_new)
            return
        if is_new:
            self._pool.send("serve", worker, True)
        self._direct[worker].call(message, is_new)

    def wait(self, seconds: float) -> list[Reply]:
        replies, now = super().wait(seconds), time.monotonic()
        if self.workers:
            self._had_workers_at = now
        elif now - self._had_workers_at > self._timeout:
            if self._cpus is None:
                raise self._failure(f"no answer in {self._timeout:g} s")
            raise IslandsError(
                f"the Ray cluster has offered no CPU for {self._timeout:g} s; "
                "look at `ray status`, or wait longer with --connect-timeout"
            )
        if now >= self._next_check:
            self._next_check = now + _CHECK_SECONDS
            self._pool.send("count_cpus")
            self._report_silence(now)
        return replies

    def close(self) -> None:
        self._cleanup.close()
        self._pool.close()
        for direct in self._direct.values():
            direct.close()

    def _start_first_actors(self) -> None:
        try:
            self._start_one_actor()
        except _ActorsDie:
            if self._session.open_other_pool is None:
                raise
            self._pool.close()
            self._events, self._cpus, self._failed_starts = SimpleQueue(), None, 0
            self._starting.clear()
            self._pool = self._session.open_other_pool(self._events.put)
            self._start_one_actor()
        patience = _OTHER_ACTORS_SECONDS + (self._timeout if self._session.address is None else 0)
        deadline = time.monotonic() + patience * (not self._session.lends_a_cpu)
        while (
            self._starting and len(self.workers) < (self._cpus or 0) and time.monotonic() < deadline
        ):
            self.wait(0.1)

    def _start_one_actor(self) -> None:
        self._pool.send("keep_sources", package_sources())
        self._had_workers_at = time.monotonic()
        while not self.workers:
            self._add_actors()
            self.wait(0.05)

    def _add_actors(self) -> None:
        if self._cpus is None:
            return
        # Actors that wait for a CPU are what an autoscaler reacts to, and start when a node joins.
        spare = max(self._cpus // 2, 1) if self._session.address else 0
        wanted = min(self._useful, self._limit or max(self._cpus + spare, 1))
        while len(self.workers) + len(self._starting) < wanted:
            worker = next(self._numbers)
            if self._session.lends_a_cpu and self._lent_to not in {*self.workers, *self._starting}:
                self._lent_to = worker
            self._starting.add(worker)
            self._pool.send("start", worker, int(worker != self._lent_to), self._worker_class)

    def _reply_to(self, event: Event) -> Reply | None:
        match event:
            case Answered(worker, value) if worker in self.workers:
                self._due.pop(worker, None)
                # At once, so that its death later in the same `wait` gives no second reply.
                self.busy.discard(worker)
                return Reply(worker, *pickle.loads(value))
            case Answered(worker, (node, fault, address)) if worker in self._starting:
                if fault:
                    raise IslandsError(
                        f"node {node} cannot run islands ({fault}); "
                        "install tap-islands on every node"
                    )
                self._starting.remove(worker)
                self.workers[worker], self._failed_starts = node, 0
                if connection := connect(address):
                    self._direct[worker] = DirectCalls(worker, connection, self._events.put)
                    self._pool.send("serve", worker, False)
            case Disconnected(worker) if worker in self.workers:
                self._pool.send("give_up", worker)
            case Died(worker, cause) if worker in self.workers and worker in self.busy:
                node = self.workers[worker]
                self._remove(worker)
                return Reply(worker, error=f"a worker on {node} died ({cause[:200]})", lost_on=node)
            case Died(worker, cause) if worker in self._starting:
                self._remove(worker)
                self._failed_starts += 1
                if not self.workers and self._failed_starts > _FAILED_STARTS + len(self._starting):
                    advice = f"; {_AUTH_ADVICE}" * bool(self._session.address)
                    raise _ActorsDie(
                        f"Ray's workers die as they start: {cause.rstrip('.')}{advice}"
                    )
            case Counted(cpus):
                self._cpus = cpus
            case Failed(cause):
                raise self._failure(cause)
        return None

    def _remove(self, worker: int) -> None:
        self._starting.discard(worker)
        for table in (self.workers, self._sent, self._due):
            table.pop(worker, None)
        if direct := self._direct.pop(worker, None):
            direct.close()
        self._pool.send("kill", worker)

    def _report_silence(self, now: float) -> None:
        silent = [worker for worker, due in self._due.items() if due < now]
        for node in sorted({self.workers[worker] for worker in silent}):
            logger.warning(
                "A worker on %s is silent; waiting until it answers or Ray gives it up.", node
            )
        for worker in silent:
            del self._due[worker]

    def _failure(self, cause: str) -> IslandsError:
        address = self._session.address
        if self._cpus is not None:
            lost = f"the Ray cluster at {address}" if address else "the private Ray"
            return IslandsError(
                f"lost {lost} ({cause}); with --out, `islands resume` goes on from what was stored"
            )
        if address is None:
            return IslandsError(f"could not start Ray: {cause}; --backend local needs no Ray")
        return IslandsError(
            f"could not join the Ray cluster at {address}: {cause}; run this on one of its nodes, "
            f"with the same Ray and Python; {_AUTH_ADVICE}"
        )


def modules_beside(functions: Iterable[Callable[..., Any]]) -> list[ModuleType]:
    """Return the imported source modules that are not installed, and lie where a function's own
    does."""
    installed = [
        *sysconfig.get_paths().values(),
        *site.getsitepackages(),
        site.getusersitepackages(),
    ]
    installed.remove(sysconfig.get_path("data"))
    folders = {
        name: _import_root(name, Path(file))
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(tuple(installed))
        and name.partition(".")[0] != "islands"
    }
    # A function from a notebook has no file, and may use any module of the user's.
    owners = [getattr(each, "func", each).__module__ for each in functions]
    wanted = {folders.get(name) for name in owners}
    if "__main__" in owners and "__main__" not in folders:
        wanted = {*folders.values()}
    return [sys.modules[n] for n, folder in folders.items() if folder in wanted and n != "__main__"]


def _import_root(name: str, file: Path) -> Path:
    for _ in range(1 + name.count(".") + (file.name == "__init__.py")):
        file = file.parent
    return file
