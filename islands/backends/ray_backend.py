"""The Ray back end: one long-lived actor for each CPU. This module starts them, follows what
becomes of them, and lets them go."""

import contextlib
import itertools
import logging
import math
import os
import pickle
import socket
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from queue import SimpleQueue
from typing import Any

from islands.backends import spares
from islands.backends.actor import ABOUT_TO_COMPILE
from islands.backends.actor_calls import ActorCalls
from islands.backends.base import (
    Answered,
    Backend,
    Counted,
    Demand,
    Died,
    Event,
    Failed,
    Peer,
    Refused,
    Reply,
)
from islands.backends.scaling import actors_wanted
from islands.backends.session import AUTH_ADVICE, OpenPool, Session
from islands.backends.shipping import shipping
from islands.errors import InputError, IslandsError
from islands.host.limits import usable_cpus
from islands.host.sources import import_path, package_sources

_CHECK_SECONDS = 1.0
_POLL_SECONDS = 0.05
# How long the job waits for one more of the actors that have a place, before it starts without.
_OTHER_ACTORS_SECONDS = 5.0
# How long it then waits for one whose place seemed taken: an earlier job's actors may have been
# ending. More delays every job on a busy cluster.
_FREED_PLACE_SECONDS = 1.0
# A job's own actors also fill a cluster while they start, though not for this number of seconds.
_STARTING_SECONDS = 20.0
_FAILED_STARTS = 5
_WAITING = (
    "Waiting for a free CPU: other work fills the Ray cluster, as `ray status` shows. "
    "This job takes CPUs as they come free."
)

logger = logging.getLogger("islands")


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
    ) -> None:
        super().__init__()
        self._session = session
        self._limit = workers
        self._timeout = timeout
        self._worker_class = worker_class
        self._actor_options = actor_options
        self._cleanup = contextlib.ExitStack()
        self._lent: set[int] = set()  # the actors that run on the caller's own CPUs
        self._numbers: Iterator[int] = itertools.count()
        self._demand = Demand(0)
        self._next_check = 0.0
        self._had_workers_at = 0.0
        self._timeout_starts_at = 0.0
        self._has_said: set[str] = set()
        self._silent_nodes: set[str] = set()
        self._room: Counted | None = None  # until Ray has answered
        self._starting: set[int] = set()
        self._failed_starts = 0
        self._has_started = False
        self._has_ended_an_actor = False
        self._purpose = (
            session.address,
            workers or usable_cpus(),
            worker_class,
            repr(actor_options),
            spares.surroundings(),
        )
        if spare := spares.take(self._purpose):
            self._adopt(spare)
        else:
            self._open(session.open_pool)

    def request_workers(self, demand: Demand, idle: Iterable[int] = ()) -> None:
        self._demand = demand
        if not self._has_started:
            self._start_first_actors()
            self._has_started = True
        self._add_actors()
        surplus = len(self.workers) + len(self._starting) - self._wanted()
        # Each actor that goes may let a paid node go. A private Ray's cost nothing.
        if surplus > 0 and not self._session.is_private:
            dispensable = [*sorted(self._starting, reverse=True), *idle]
            for worker in dispensable[:surplus]:
                self.end_worker(worker)

    def ship(self, functions: Collection[Callable[..., Any]]) -> None:
        self._cleanup.enter_context(shipping(functions))

    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        self._calls.submit(worker, problem, method, arguments)
        self._owed[worker] += 1

    def end_worker(self, worker: int) -> None:
        self._has_ended_an_actor = True
        self._starting.discard(worker)
        self._lent.discard(worker)
        self.workers.pop(worker, None)
        self._owed.pop(worker, None)
        self._calls.remove(worker)
        self._pool.send("kill", worker)

    def wait(self, seconds: float) -> list[Reply]:
        replies = super().wait(seconds)
        now = time.monotonic()
        if self.workers:
            self._had_workers_at = now
            self._timeout_starts_at = now
        elif self._is_full:
            self._timeout_starts_at = now
            if now - self._had_workers_at > _STARTING_SECONDS:
                self._say_once(_WAITING)
        elif now - self._timeout_starts_at > self._timeout:
            raise self._lack_of_workers()
        if now >= self._next_check:
            self._next_check = now + _CHECK_SECONDS
            self._pool.send("count_places")
            self._warn_of_silence()
        return replies

    def close(self) -> None:
        self._cleanup.close()
        # After any trouble the whole node goes, with whatever a user's function has started there.
        had_trouble = self._owed or self._has_ended_an_actor or sys.exception()
        if had_trouble or not (self._session.is_private and self._room and self.workers):
            self._pool.close()
            return
        for worker in list(self._starting):
            self.end_worker(worker)
        spares.keep(
            spares.Spare(
                self._purpose, self._pool, self._events, self._room, self.workers, self._numbers
            )
        )

    def _adopt(self, spare: spares.Spare) -> None:
        self._pool = spare.pool
        self._calls = ActorCalls(spare.pool)
        self._events = spare.events
        self._room = spare.room
        self._numbers = spare.unused_numbers
        self.workers = spare.workers

    def _open(self, open_pool: OpenPool) -> None:
        self._events = SimpleQueue()
        self._room = None
        self._starting.clear()
        self._failed_starts = 0
        self._pool = open_pool(self._events.put)
        self._calls = ActorCalls(self._pool)

    def _start_first_actors(self) -> None:
        if self.workers:  # from the last call
            self._add_actors()
            self._wait_for_actors(self._wanted(), _OTHER_ACTORS_SECONDS)
            return
        try:
            free_places = self._start_one_actor()
        except _ActorsDie:
            if self._session.open_other_pool is None:
                raise
            self._pool.close()
            self._open(self._session.open_other_pool)
            free_places = self._start_one_actor()
        self._wait_for_actors(free_places, _OTHER_ACTORS_SECONDS)
        self._wait_for_actors(self._places, _FREED_PLACE_SECONDS)

    def _start_one_actor(self) -> int:
        """Wait until an actor is ready. Return the number of places that were free before."""
        self._pool.send(
            "prepare",
            sources=package_sources(),
            worker_class=self._worker_class,
            caller=(socket.gethostname(), os.getcwd(), import_path()),
            options=self._actor_options,
        )
        self._had_workers_at = time.monotonic()
        self._timeout_starts_at = self._had_workers_at
        while self._room is None:
            self.wait(_POLL_SECONDS)
        free_places = self._room.free + self._session.lent_cpus
        if self._is_full and not free_places:
            self._say_once(_WAITING)
        if self._session.is_private and not self._room.places:
            raise InputError(
                f"the private Ray has no room for a worker with {self._actor_options}; it has only "
                "CPUs, so use `ray start --head` and --address auto"
            )
        while not self.workers:
            self._add_actors()
            self.wait(_POLL_SECONDS)
        return free_places

    def _wait_for_actors(self, count: int, patience: float) -> None:
        """Wait until so many actors are ready, or no more seem to come."""
        if self._session.is_private:
            patience += self._timeout
        ready = 0
        deadline = math.inf
        while self._starting and len(self.workers) < count and time.monotonic() < deadline:
            if len(self.workers) > ready:
                ready = len(self.workers)
                deadline = time.monotonic() + patience
            self.wait(_POLL_SECONDS)

    @property
    def _places(self) -> int:
        return self._room.places if self._room else 0

    def _wanted(self) -> int:
        may_grow = not self._session.is_private
        return actors_wanted(self._demand, self._places, self._limit, may_grow=may_grow)

    def _add_actors(self) -> None:
        lacking = self._wanted() - len(self.workers) - len(self._starting)
        if lacking <= 0:
            return
        new = list(itertools.islice(self._numbers, lacking))
        unused_lent_cpus = self._session.lent_cpus - len(self._lent)
        self._lent.update(new[:unused_lent_cpus])
        self._starting.update(new)
        self._pool.send("start", new, lent=set(self._lent), together=self._demand.together)

    @property
    def _is_full(self) -> bool:
        """Tell whether a cluster has places for our actors, all of which are taken."""
        if self._session.is_private or self._room is None:
            return False
        return self._room.places > 0 and self._room.free == 0

    def _reply_to(self, event: Event) -> Reply | None:
        match event:
            case Answered(worker, value) if worker in self.workers:
                return self._on_answer(worker, value)
            case Answered(worker, value) if worker in self._starting:
                self._on_start(worker, value)
            case Died(worker, cause) if worker in self._owed:
                return self._on_death(worker, cause)
            case Died(worker, cause) if worker in self._starting:
                self._on_failed_start(worker, cause)
            case Counted():
                self._room = event
            case Refused(cause):
                raise InputError(f"Ray refuses the actor options {self._actor_options}: {cause}")
            case Failed(cause) if self._room is None:
                raise self._session.failure_to_open(cause)
            case Failed(cause):
                raise self._session.loss(cause)
        return None

    def _on_answer(self, worker: int, answer: bytes) -> Reply | None:
        value, error, printed = pickle.loads(answer)
        if printed:
            print(printed, end="", file=sys.stderr, flush=True)
        if isinstance(value, str) and value == ABOUT_TO_COMPILE:
            if not self._session.is_private:
                node = self.workers[worker].node
                self._say_once(f"Compiling on {node}, which `islands compile` there would spare.")
            self._calls.repeat_to_compile(worker)
            return None
        self._calls.finish(worker)
        self._note_reply(worker)
        return Reply(worker, value, error)

    def _on_start(self, worker: int, started: dict[str, Any]) -> None:
        node = started["node"]
        host = started["host"]
        if fault := started.get("fault"):
            raise IslandsError(
                f"node {node} cannot run islands ({fault}); install tap-islands on every node"
            )
        self._starting.remove(worker)
        self._failed_starts = 0
        self.workers[worker] = Peer(node, host)

    def _on_death(self, worker: int, cause: str) -> Reply:
        peer = self.workers[worker]
        self.end_worker(worker)
        error = f"a worker on {peer.node} died ({cause[:300]})"
        return Reply(worker, error=error, lost_on=peer.host)

    def _on_failed_start(self, worker: int, cause: str) -> None:
        self.end_worker(worker)
        self._failed_starts += 1
        if not self.workers and self._failed_starts > _FAILED_STARTS + len(self._starting):
            message = f"Ray's workers die as they start: {cause.rstrip('.')}"
            if not self._session.is_private:
                message += f"; {AUTH_ADVICE}"
            raise _ActorsDie(message)

    def _say_once(self, message: str) -> None:
        if message not in self._has_said:
            self._has_said.add(message)
            logger.info("%s", message)

    def _warn_of_silence(self) -> None:
        nodes = {self.workers[worker].node for worker in self._calls.newly_overdue()}
        # Once for each node, since a user's function may take long at every call.
        for node in sorted(nodes - self._silent_nodes):
            self._silent_nodes.add(node)
            logger.warning(
                "A worker on %s is silent; waiting until it answers or Ray gives it up.", node
            )

    def _lack_of_workers(self) -> IslandsError:
        if self._room is None:
            return self._session.failure_to_open(f"no answer in {self._timeout:g} s")
        what = f"place for a worker with {self._actor_options}" if self._actor_options else "CPU"
        return IslandsError(
            f"the Ray cluster has offered no {what} for {self._timeout:g} s; "
            "look at `ray status`, or wait longer with --connect-timeout"
        )
