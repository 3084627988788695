"""What the coordinator needs of a back end."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from islands.errors import AlgorithmError


@dataclass(frozen=True)
class Peer:
    """Where a worker is."""

    node: str  # the name that results show
    host: str  # the same for workers that can share memory


class Demand(NamedTuple):
    workers: int  # that could be kept busy
    seconds: float = math.inf  # that one worker would take for the work that is left, if known
    together: int = 1  # the workers of one run, which are best on one host


class Reply(NamedTuple):
    worker: int
    value: Any = None
    error: str | None = None
    lost_on: str | None = None  # the host, if the worker died


class Backend(ABC):
    """Workers that each run their calls one at a time, and reply in order. A worker that dies
    gives one reply with an error, drops its other calls and leaves `workers`; others may join at
    any `wait`. Any one thread at a time may use a back end."""

    def __init__(self) -> None:
        self.workers: dict[int, Peer] = {}
        self._owed = Counter[int]()  # replies, by worker
        self._events: SimpleQueue[Any] = SimpleQueue()

    @property
    def busy(self) -> set[int]:
        """The workers that owe a reply."""
        return set(self._owed)

    @abstractmethod
    def request_workers(self, demand: Demand, idle: Iterable[int] = ()) -> None:
        """Say what work there is, and which workers may go if there are too many for it. The first
        call waits until some are ready."""

    @abstractmethod
    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        """Call a worker's method. First, its attribute `problem` is set, unless that is None."""

    @abstractmethod
    def end_worker(self, worker: int) -> None:
        """End a worker at once. No reply follows, and `request_workers` may replace it."""

    def ship(self, functions: Collection[Callable[..., Any]]) -> None:  # noqa: B027
        """Make sure that workers get the code of a user's functions, which calls will name."""

    @abstractmethod
    def close(self) -> None: ...

    def wait(self, seconds: float) -> list[Reply]:
        """Return the replies that have come, waiting at most this long for the first."""
        events = []
        with contextlib.suppress(Empty):
            events.append(self._events.get(timeout=seconds))
            while not self._events.empty():
                events.append(self._events.get())
        events = [event for event in events if event is not None]
        replies = [reply for reply in map(self._reply_to, events) if reply is not None]
        for reply in replies:
            if isinstance(reply.value, AlgorithmError):
                raise reply.value
        return replies

    def wake(self) -> None:
        """End a `wait` early. Any thread may call this."""
        self._events.put(None)

    def _reply_to(self, event: Any) -> Reply | None:
        """Handle an event, and return the reply that it amounts to, if any."""
        if event.worker not in self.workers:
            return None
        self._note_reply(event.worker)
        return event

    def _note_reply(self, worker: int) -> None:
        self._owed[worker] -= 1
        if self._owed[worker] <= 0:
            del self._owed[worker]


def outcome_of(call: Callable[[], Any]) -> tuple[Any, str | None]:
    """Return a reply's value and error."""
    try:
        return call(), None
    except AlgorithmError as error:
        return error, None
    except (Exception, SystemExit) as error:
        return None, describe(error)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


# The events that a pool of Ray's actors reports.


class Counted(NamedTuple):
    """The number of workers that the cluster has room for: in all, and now."""

    places: int
    free: int


class Answered(NamedTuple):
    worker: int
    value: Any


class Died(NamedTuple):
    worker: int
    cause: str


class Failed(NamedTuple):
    """The pool is gone, or never opened."""

    cause: str


class Refused(NamedTuple):
    """Ray does not accept the user's options for actors."""

    cause: str


Event = Counted | Answered | Died | Failed | Refused
