"""The Ray back end: one long-lived actor for each CPU."""

import contextlib
import itertools
import logging
import math
import pickle
import secrets
import sys
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol

import cloudpickle

from islands.backends.actor import ABOUT_TO_COMPILE
from islands.backends.base import (
    Answer,
    Answered,
    Backend,
    Counted,
    Demand,
    Died,
    Disconnected,
    Event,
    Failed,
    Peer,
    Refused,
    Reply,
)
from islands.backends.direct_calls import DirectCalls, connect
from islands.backends.shipping import shipping
from islands.errors import InputError, IslandsError
from islands.host.sources import package_sources

_CHECK_SECONDS = 1.0
# How long the job waits for one more of the actors that have a place, before it starts without.
_OTHER_ACTORS_SECONDS = 5.0
# A call takes a fraction of a second, unless it sets up a problem, or compiles.
_SILENT_SECONDS = 10.0
_SETUP_SECONDS = 45.0
_COMPILING_SECONDS = 600.0
# The seconds of work that pay for an actor on a node that is there, and on one to be launched. Less
# ends a job sooner, and leaves more actors or nodes with little to do.
_WORTH_AN_ACTOR = 0.5
_WORTH_A_NEW_PLACE = 15.0
# Each actor that waits for a place costs the head some work, and more let a cluster grow faster.
_MOST_PENDING = 256
# A job's own actors also fill a cluster while they start, though not for this number of seconds.
_STARTING_SECONDS = 20.0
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
    # A Ray task that calls us holds its CPUs while it only waits, and they may be the last.
    lent_cpus: int = 0
    reserved_cpus: int | None = None  # by its placement group, to which the job keeps
    # Before 2.61, Ray uses a token only if told to, and with one it starts no actor on a cluster
    # that has none. So the token is tried first, and then Ray's default.
    open_other_pool: Callable[[Callable[[Event], None]], Pool] | None = None


@cache
def _actor(name: str) -> Any:
    import ray

    return ray.get_actor(name)


@dataclass(frozen=True)
class RayPeer(Peer):
    name: str

    def call(self, method: str, *arguments: Any) -> Answer:
        import ray

        message = pickle.dumps((method, arguments))
        try:
            call = _actor(self.name).call.remote(message, is_from_a_peer=True)
        except ValueError:  # Ray has forgotten the name of an actor that died
            return lambda seconds: None
        return lambda seconds: pickle.loads(ray.get(call, timeout=seconds))[0]


class _ActorsDie(IslandsError):
    pass


class RayBackend(Backend):
    def __init__(
        self,
        session: Session,
        workers: int | None,
        timeout: float,
        worker_class: str,
        actor_options: dict[str, Any],
        calls_directly: bool,
    ) -> None:
        super().__init__()
        self._session = session
        self._limit = workers
        self._timeout = timeout
        self._worker_class = worker_class
        self._actor_options = actor_options
        self._calls_directly = calls_directly
        self._cleanup = contextlib.ExitStack()
        self._starting: set[int] = set()
        self._lent: set[int] = set()
        self._numbers = itertools.count()
        self._name = f"islands-{secrets.token_hex(8)}"
        self._sent: dict[int, Any] = {}
        self._messages: dict[int, bytes] = {}
        self._direct: dict[int, DirectCalls] = {}
        self._problem: Any = None
        self._due: dict[int, float] = {}
        self._room: Counted | None = None  # until Ray has answered
        self._demand = Demand(0)
        self._failed_starts = 0
        self._next_check = self._had_workers_at = self._had_hope_at = 0.0
        self._out_of_reach: set[str] = set()  # the hosts that take calls only through Ray
        self._has_said: set[str] = set()
        self._pool = session.open_pool(self._events.put)

    def request_workers(self, demand: Demand, idle: Iterable[int] = ()) -> None:
        self._demand = demand
        if self._room is None:
            self._start_first_actors()
        self._add_actors()
        surplus = len(self.workers) + len(self._starting) - self._wanted()
        # Each actor that goes may let a paid node go. A private Ray's cost nothing.
        leaving = [*sorted(self._starting, reverse=True), *idle]
        for worker in leaving[: max(surplus, 0) * bool(self._session.address)]:
            self._remove(worker)

    def ship(self, functions: Collection[Callable[..., Any]]) -> None:
        self._cleanup.enter_context(shipping(functions))

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        # One string of bytes crosses faster than Ray's own encoding of many small arrays.
        message = cloudpickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)
        is_new = problem is not None and self._sent.get(worker) is not problem
        if is_new:
            self._sent[worker] = problem
            if self._problem is not problem:
                self._problem = problem
                buffers = list[pickle.PickleBuffer]()
                pickled = pickle.dumps(problem, 5, buffer_callback=buffers.append)
                self._pool.send("keep_problem", pickled, [bytes(each.raw()) for each in buffers])
        self._call(worker, message, is_new, _SETUP_SECONDS if is_new else _SILENT_SECONDS)

    def _call(self, worker: int, message: bytes, with_problem: bool, seconds: float) -> None:
        self._due[worker] = time.monotonic() + seconds
        self._messages[worker] = message
        self.busy.add(worker)
        if worker not in self._direct:
            self._pool.send("call", worker, message, with_problem)
            return
        if with_problem:
            self._pool.send("serve", worker, True)
        self._direct[worker].call(message, with_problem)

    def wait(self, seconds: float) -> list[Reply]:
        replies = super().wait(seconds)
        now = time.monotonic()
        if self.workers:
            self._had_workers_at = self._had_hope_at = now
        elif self._is_full:
            self._had_hope_at = now
            if now - self._had_workers_at > _STARTING_SECONDS:
                self._say_that_it_waits()
        elif now - self._had_hope_at > self._timeout:
            raise self._lack_of_workers()
        if now >= self._next_check:
            self._next_check = now + _CHECK_SECONDS
            self._pool.send("count_places")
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
            self._events = SimpleQueue()
            self._room = None
            self._failed_starts = 0
            self._starting.clear()
            self._pool = self._session.open_other_pool(self._events.put)
            self._start_one_actor()
        patience = _OTHER_ACTORS_SECONDS + (self._timeout if self._session.address is None else 0)
        count = 0
        deadline = math.inf
        while (
            self._starting
            and len(self.workers) < self._first_places
            and time.monotonic() < deadline
        ):
            if len(self.workers) > count:
                count = len(self.workers)
                deadline = time.monotonic() + patience
            self.wait(0.05)

    def _start_one_actor(self) -> None:
        start_with = package_sources(), self._worker_class, self._calls_directly
        self._pool.send("prepare", *start_with, self._actor_options)
        self._had_workers_at = self._had_hope_at = time.monotonic()
        while self._room is None:
            self.wait(0.05)
        self._first_places = self._room.free + self._session.lent_cpus
        if self._is_full and not self._first_places:
            self._say_that_it_waits()
        if not self._room.places and self._session.address is None:
            raise InputError(
                f"the private Ray has no room for a worker with {self._actor_options}; it has only "
                "CPUs, so use `ray start --head` and --address auto"
            )
        while not self.workers:
            self._add_actors()
            self.wait(0.05)

    def _wanted(self) -> int:
        """Count the actors to have. Those that wait for a place are what an autoscaler reacts
        to."""
        (useful, seconds, _) = self._demand
        places = self._room.places if self._room else 0
        worth: float = self._limit or places
        if self._session.address and not self._limit and seconds < math.inf:
            worth = max(
                min(seconds / _WORTH_AN_ACTOR, places),
                min(seconds / _WORTH_A_NEW_PLACE, places + _MOST_PENDING),
            )
        return min(useful, max(math.ceil(worth), 1))

    def _add_actors(self) -> None:
        lacking = self._wanted() - len(self.workers) - len(self._starting)
        if new := list(itertools.islice(self._numbers, max(lacking, 0))):
            self._lent.update(new[: self._session.lent_cpus - len(self._lent)])
            self._starting.update(new)
            names = {worker: f"{self._name}-{worker}" for worker in new}
            self._pool.send("start", names, set(self._lent), self._demand.together)

    @property
    def _is_full(self) -> bool:
        room = self._room
        return bool(self._session.address and room and room.places and not room.free)

    def _say_that_it_waits(self) -> None:
        self._say_once(
            "Waiting for a free CPU: other work fills the Ray cluster, as `ray status` shows. "
            "This job takes CPUs as they come free."
        )

    def _say_once(self, message: str) -> None:
        if message not in self._has_said:
            self._has_said.add(message)
            logger.info("%s", message)

    def _lack_of_workers(self) -> IslandsError:
        if self._room is None:
            return self._failure(f"no answer in {self._timeout:g} s")
        what = f"place for a worker with {self._actor_options}" if self._actor_options else "CPU"
        return IslandsError(
            f"the Ray cluster has offered no {what} for {self._timeout:g} s; "
            "look at `ray status`, or wait longer with --connect-timeout"
        )

    def _answered(self, worker: int, value: Any, error: str | None, printed: str) -> Reply | None:
        print(printed, end="", file=sys.stderr, flush=bool(printed))
        message = self._messages.pop(worker)
        if isinstance(value, str) and value == ABOUT_TO_COMPILE:
            if self._session.address:
                node = self.workers[worker].node
                self._say_once(f"Compiling on {node}, which `islands compile` there would spare.")
            self._call(worker, message, False, _COMPILING_SECONDS)
            return None
        self._due.pop(worker, None)
        # At once, so that its death later in the same `wait` gives no second reply.
        self.busy.discard(worker)
        return Reply(worker, value, error)

    def _reply_to(self, event: Event) -> Reply | None:
        match event:
            case Answered(worker, value) if worker in self.workers:
                return self._answered(worker, *pickle.loads(value))
            case Answered(worker, (node, host, fault, address)) if worker in self._starting:
                if fault:
                    raise IslandsError(
                        f"node {node} cannot run islands ({fault}); "
                        "install tap-islands on every node"
                    )
                self._starting.remove(worker)
                self.workers[worker] = RayPeer(node, host, f"{self._name}-{worker}")
                self._failed_starts = 0
                if host in self._out_of_reach or not (connection := connect(address)):
                    self._out_of_reach.add(host)
                else:
                    self._direct[worker] = DirectCalls(worker, connection, self._events.put)
                    self._pool.send("serve", worker, False)
            case Disconnected(worker) if worker in self.workers:
                self._pool.send("give_up", worker)
            case Died(worker, cause) if worker in self.workers and worker in self.busy:
                peer = self.workers[worker]
                self._remove(worker)
                error = f"a worker on {peer.node} died ({cause[:300]})"
                return Reply(worker, error=error, lost_on=peer.host)
            case Died(worker, cause) if worker in self._starting:
                self._remove(worker)
                self._failed_starts += 1
                if not self.workers and self._failed_starts > _FAILED_STARTS + len(self._starting):
                    advice = f"; {_AUTH_ADVICE}" * bool(self._session.address)
                    raise _ActorsDie(
                        f"Ray's workers die as they start: {cause.rstrip('.')}{advice}"
                    )
            case Counted():
                self._room = event
            case Refused(cause):
                raise InputError(f"Ray refuses the actor options {self._actor_options}: {cause}")
            case Failed(cause):
                raise self._failure(cause)
        return None

    def _remove(self, worker: int) -> None:
        self._starting.discard(worker)
        self._lent.discard(worker)
        for table in (self.workers, self._sent, self._due, self._messages):
            table.pop(worker, None)
        if direct := self._direct.pop(worker, None):
            direct.close()
        self._pool.send("kill", worker)

    def _report_silence(self, now: float) -> None:
        silent = [worker for worker, due in self._due.items() if due < now]
        for node in sorted({self.workers[worker].node for worker in silent}):
            logger.warning(
                "A worker on %s is silent; waiting until it answers or Ray gives it up.", node
            )
        for worker in silent:
            del self._due[worker]

    def _failure(self, cause: str) -> IslandsError:
        address = self._session.address
        if self._room is not None:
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
