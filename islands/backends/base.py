"""What the coordinator needs of a back end."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from islands.errors import AlgorithmError


class Reply(NamedTuple):
    worker: int
    value: Any = None
    error: str | None = None
    lost_on: str | None = None  # the node, if the worker died


class Backend(ABC):
    """Workers that each run one call at a time. A worker that dies replies with an error and
    leaves `workers`; others may join at any `wait`."""

    def __init__(self) -> None:
        self.workers: dict[int, str] = {}  # the node of each
        self.busy: set[int] = set()  # those that owe a reply
        self._events: SimpleQueue[Any] = SimpleQueue()

    @abstractmethod
    def request_workers(self, useful: int, idle: Iterable[int] = ()) -> None:
        """Say how many workers could be kept busy, and which may go if that is fewer than there
        are. The first call waits until some are ready."""

    @abstractmethod
    def submit(self, worker: int, problem: Any, method: str, *arguments: Any) -> None:
        """Call a worker's method. First, its attribute `problem` is set, unless that is None."""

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
        replies = [reply for event in events if (reply := self._reply_to(event))]
        self.busy.difference_update(reply.worker for reply in replies)
        for reply in replies:
            if isinstance(reply.value, AlgorithmError):
                raise reply.value
        return replies

    def _reply_to(self, event: Any) -> Reply | None:
        return event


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


class Counted(NamedTuple):
    cpus: int


class Answered(NamedTuple):
    worker: int
    value: Any


class Died(NamedTuple):
    worker: int
    cause: str


class Disconnected(NamedTuple):
    """A worker's direct connection has closed, as it does when the worker dies."""

    worker: int


class Failed(NamedTuple):
    """The pool is gone, or never opened."""

    cause: str


Event = Counted | Answered | Died | Disconnected | Failed
