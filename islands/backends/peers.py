"""Calls from one Ray actor to another, which pass neither the coordinator nor the head."""

import pickle
import secrets
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache
from typing import Any

from islands.backends import shared_memory
from islands.backends.base import Answer, Peer
from islands.backends.shared_memory import LinkError, Write

# After this number of seconds without an answer, a link counts as cut. Less gives up on a network
# that is only busy.
_SILENT_SECONDS = 20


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


def relay_for(path: str) -> str:
    """Have this worker's relay write to a file's memory from now on, and return its name."""
    import ray

    name, relay = _own_relay()
    try:
        ray.get(relay.attach.options(max_task_retries=2).remote(path))
    except ray.exceptions.RayError as error:
        raise LinkError(f"a relay did not start: {str(error).splitlines()[-1]}") from None
    return name


@cache
def _own_relay() -> tuple[str, Any]:
    """Start a relay on this node. It takes no CPU from Ray, and ends with this worker."""
    import ray
    from ray import cloudpickle
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    cloudpickle.register_pickle_by_value(shared_memory)
    name, node = f"islands-relay-{secrets.token_hex(8)}", ray.get_runtime_context().get_node_id()
    relay_class: Any = ray.remote(type("IslandsRelay", (shared_memory.IslandsRelay,), {}))
    return name, relay_class.options(
        name=name,
        num_cpus=0,
        max_restarts=-1,
        enable_task_events=False,
        scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False),
    ).remote()


class Link:
    """One worker's way to the shared memory of another host. Its writes arrive in order."""

    def __init__(self, sender: int, node: str, path: str, relay: str) -> None:
        self._sender, self._node, self._path = sender, node, path
        self._write, self._sent = _actor(relay).write, 0
        self._unanswered: deque[tuple[Future[None], float]] = deque()

    def send(self, writes: list[Write]) -> None:
        call = self._write.remote(self._path, self._sender, self._sent, writes)
        self._unanswered.append((call.future(), time.monotonic()))
        self._sent += 1

    def has_delivered_all(self) -> bool:
        """Tell whether all that was sent has arrived, and raise LinkError if some never will."""
        while self._unanswered:
            call, sent_at = self._unanswered[0]
            if not call.done() and time.monotonic() - sent_at < _SILENT_SECONDS:
                return False
            if not call.done() or call.exception():
                raise LinkError(f"migrants do not get through to {self._node}")
            self._unanswered.popleft()
        return True
