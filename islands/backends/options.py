"""Where a job runs. None of it changes a result."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from typing import Any, Unpack

from islands.backends.base import Backend
from islands.backends.driver_process import DriverProcess, has_unused_token
from islands.backends.ray_backend import RayBackend, Session
from islands.backends.threads import ThreadBackend
from islands.errors import InputError, quoted
from islands.host.limits import usable_cpus, usable_memory
from islands.options.declaration import completed
from islands.options.job import RunningOptions

# Before this, Ray has no tokens.
_FIRST_PRIVATE_RAY = (2, 52)
_ACTOR_BYTES = 120 * 2**20
_THREADS_A_CPU = 64
# The rest is for the coordinator, and for copies that a run makes as it ends.
_MEMORY_SHARE = 0.75
_OWN_OPTIONS = {
    "name", "namespace", "get_if_exists", "lifetime", "max_restarts", "max_task_retries",
    "max_concurrency", "concurrency_groups",
}  # fmt: skip

logger = logging.getLogger("islands")


@dataclass(frozen=True)
class BackendOptions:
    backend: str
    address: str | None
    workers: int | None
    connect_timeout: float
    actor_options: dict[str, Any]

    @classmethod
    def chosen(cls, usual: str = "ray", **given: Unpack[RunningOptions]) -> "BackendOptions":
        """`usual` is the back end, unless the options name one or need Ray."""
        options = completed(RunningOptions, given)
        address = options["address"]
        actor_options = options["actor_options"] or {}
        needs_ray = bool(address or actor_options)
        backend = options["backend"] or ("ray" if needs_ray else usual)
        if needs_ray and backend == "local":
            what = "an address needs" if address else "actor options need"
            raise InputError(f"{what} the ray back end, not local")
        _check_actor_options(actor_options)
        if not address and not _has_session():
            address = os.environ.get("RAY_ADDRESS")
        if not address or address == "local" or backend != "ray":
            address = None
        return cls(
            backend=backend,
            address=address,
            workers=options["workers"],
            connect_timeout=options["connect_timeout"],
            actor_options=dict(actor_options),
        )

    @property
    def is_on_this_machine(self) -> bool:
        return self.backend != "ray" or not (self.address or _has_session())

    def with_workers(self, workers: int) -> "BackendOptions":
        return replace(self, workers=workers)

    def for_evaluators(self, count: int) -> "BackendOptions":
        """Make room for evaluators, even on fewer cores, since a cost may wait more than work."""
        count = min(count, self.workers or count)
        if self.backend != "ray":
            count = min(count, _THREADS_A_CPU * usable_cpus())
        elif self.is_on_this_machine:
            count = min(count, int(_MEMORY_SHARE * usable_memory() / _ACTOR_BYTES))
        return self.with_workers(max(count, 1))

    def within_memory(self, run_bytes: int, runs: int, name: str) -> "BackendOptions":
        """Limit the workers to what this machine has room for, if it does the work. `run_bytes` is
        for the largest run, which is one of `name`."""
        if not self.is_on_this_machine:
            return self
        memory = usable_memory()
        cpus = usable_cpus()
        worker_bytes = _ACTOR_BYTES if self.backend == "ray" else 0
        most = max(min(_THREADS_A_CPU * cpus, memory // (worker_bytes or 1)), 1)
        if (self.workers or 0) > most:
            raise InputError(
                f"workers is {self.workers}; with {cpus} CPUs and {memory / 2**30:.1f} GiB here, "
                f"it must be at most {most}"
            )
        if run_bytes > _MEMORY_SHARE * memory:
            raise InputError(
                f"a run of {name} would need about {run_bytes / 2**30:,.1f} GiB, too much of the "
                f"{memory / 2**30:,.1f} here; use fewer islands, or a smaller population or cache"
            )
        wanted = self.workers or cpus
        workers = wanted
        while workers > 1 and (
            min(workers, runs) * run_bytes + workers * worker_bytes > _MEMORY_SHARE * memory
        ):
            workers -= 1
        if workers == wanted:
            return self
        logger.info("There is memory for %d of %d workers.", workers, wanted)
        return self.with_workers(workers)

    @contextlib.contextmanager
    def open(self, worker_class: str) -> Iterator[Backend]:
        """Each thread or actor holds one object of `worker_class`, which is module:class."""
        backend: Backend
        session = self._session() if self.backend == "ray" else None
        if session:
            backend = RayBackend(
                session,
                self.workers or session.reserved_cpus,
                self.connect_timeout,
                worker_class,
                self.actor_options,
            )
        else:
            backend = ThreadBackend(self.workers, worker_class)
        with contextlib.closing(backend):
            yield backend

    def _session(self) -> Session | None:
        if _has_session():
            from islands.backends import actor_pool

            if actor_pool.is_callers_cluster(self.address):
                return Session(actor_pool.CallersPool, "auto", *actor_pool.callers_cpus())
        if self.address is None and not can_be_private():
            logger.info("This Ray is too old to keep strangers out, so threads do the work.")
            return None
        cpus = self.workers or usable_cpus()
        driver = partial(DriverProcess, address=self.address, cpus=cpus)
        if self.address and has_unused_token():
            return Session(partial(driver, token=True), self.address, open_other_pool=driver)
        return Session(driver, self.address)


def _check_actor_options(options: Mapping[str, Any]) -> None:
    if not isinstance(options, Mapping):
        raise InputError(f"actor_options is {quoted(options)}; it must be a dictionary")
    for name in options:
        if name in _OWN_OPTIONS:
            raise InputError(f"the actor option {name} is not yours to set: workers depend on it")


def can_be_private() -> bool:
    return tuple(map(int, metadata.version("ray").split(".")[:2])) >= _FIRST_PRIVATE_RAY


def _has_session() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
