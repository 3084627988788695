"""The plans that a job's islands have handed to its evaluators, and the costs that come back."""

import contextlib
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from threading import Lock, local
from typing import Any, NamedTuple

import numpy as np

from islands.errors import AlgorithmError

_POLL_SECONDS = 0.1


class _Waiting(local):
    nanoseconds = 0


# How long the present thread has waited for a user's cost, which a run's clock counts as its work.
waiting = _Waiting()


@contextlib.contextmanager
def counted_as_work() -> Iterator[None]:
    began = time.perf_counter_ns() - time.thread_time_ns()
    try:
        yield
    finally:
        waiting.nanoseconds += time.perf_counter_ns() - time.thread_time_ns() - began


class Costed(NamedTuple):
    """Some rows of an order. A cause is None unless its plan has failed."""

    order: "Order"
    rows: list[int]
    costs: list[float]
    causes: list[str | None]


@dataclass(eq=False)
class Order:
    """Plans in the user's terms, to be costed by an `OwnCost`."""

    own_cost: Any
    plans: np.ndarray
    inbox: SimpleQueue[Costed]
    is_awaited: bool = True  # whether its island stands still meanwhile
    unsent: deque[int] = field(default_factory=deque)
    # Rows whose call was lost. Each goes alone, to tell a bad plan from a bad machine.
    suspects: deque[int] = field(default_factory=deque)
    deaths: Counter[int] = field(default_factory=Counter)
    calls: int = 0  # that are out
    is_withdrawn: bool = False


class PlanQueue:
    """Islands' threads put orders in, and one other thread takes their rows out."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._lock = Lock()
        self._orders: list[Order] = []
        self.is_closed = False
        self.batch_size = 1  # the rows that are worth a call, as last reckoned
        # Summed over the evaluators: the time in the user's cost, and all their time.
        self.busy_seconds = 0.0
        self.offered_seconds = 0.0

    def usage(self) -> np.ndarray:
        return np.array([self.busy_seconds, self.offered_seconds])

    def put(self, order: Order) -> None:
        order.unsent.extend(range(len(order.plans)))
        with self._lock:
            self._orders.append(order)
        self._wake()

    def open_orders(self) -> list[Order]:
        """List the orders that have rows to send or to come back, oldest first."""
        with self._lock:
            self._orders = [
                order
                for order in self._orders
                if (order.unsent or order.suspects or order.calls) and not order.is_withdrawn
            ]
            return list(self._orders)

    def withdraw(self, own_cost: Any) -> None:
        """Drop the orders of a shard that has ended."""
        with self._lock:
            for order in self._orders:
                order.is_withdrawn |= order.own_cost is own_cost

    def next_in(self, inbox: SimpleQueue[Costed]) -> Costed | None:
        """Wait a moment for costs."""
        if self.is_closed:
            raise AlgorithmError("the job's evaluators have stopped")
        try:
            with counted_as_work():
                return inbox.get(timeout=_POLL_SECONDS)
        except Empty:
            return None
