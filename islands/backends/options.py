"""Where a job runs. None of it changes a result."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

from islands.backends.base import Backend, usable_cpus
from islands.backends.private_ray import PrivateNode
from islands.backends.threads import ThreadBackend
from islands.checks import check_choice, checked
from islands.errors import InputError


@dataclass(frozen=True)
class BackendOptions:
    backend: str
    address: str | None
    workers: int | None
    connect_timeout: float

    @classmethod
    def chosen(
        cls,
        backend: str | None = None,
        address: str | None = None,
        workers: int | None = None,
        connect_timeout: float = 60,
        *,
        usual: str = "ray",
    ) -> "BackendOptions":
        backend = backend or ("ray" if address else usual)
        check_choice("backend", backend, ("ray", "local"))
        if address and backend == "local":
            raise InputError("an address needs the ray back end, not local")
        address = address or os.environ.get("RAY_ADDRESS")
        return cls(
            backend,
            address if address and address != "local" and backend == "ray" else None,
            None if workers is None else checked("workers", workers),
            checked("connect_timeout", connect_timeout),
        )

    def with_workers(self, workers: int) -> "BackendOptions":
        return replace(self, workers=workers)

    @contextlib.contextmanager
    def open(self, preload: str) -> Iterator[Backend]:
        """`preload` names the module that a worker must import before it counts as ready."""
        with contextlib.ExitStack() as stack:
            backend = (
                ThreadBackend(self.workers)
                if self.backend == "local"
                else self._on_ray(preload, stack)
            )
            stack.callback(backend.close)
            yield backend

    def _on_ray(self, preload: str, stack: contextlib.ExitStack) -> Backend:
        node = None
        if self.address is None and not (
            "ray" in sys.modules and sys.modules["ray"].is_initialized()
        ):
            node = PrivateNode(self.workers or usable_cpus())
            stack.callback(node.close)
        # In a notebook, importing Ray would print advice on widgets.
        logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)
        from islands.backends.actors import ActorBackend, RaySession

        session = RaySession(self.address, node, self.connect_timeout)
        return ActorBackend(session, self.workers, self.connect_timeout, preload)
