"""Master and workers (Cantú-Paz, 2000): a job's evaluators cost the plans of all its islands.

One thread hands them rows as they come free. A death or a timeout loses only the call that was
being made, whose rows are then tried one at a time.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Thread
from typing import NamedTuple

from islands.backends.base import Backend, Demand, Reply
from islands.errors import AlgorithmError, IslandsError
from islands.search.own_cost import OwnCost
from islands.search.plan_queue import Costed, Order, PlanQueue

_TICK_SECONDS = 0.05
# Quick plans go in batches of about this long. More saves messages, and evens out the work less.
_BATCH_SECONDS = 0.02
# With more rows than this waiting for each evaluator, each gets its next call before it is free.
# Fewer hide more messages, and hold more plans up behind a slow one.
_ROWS_TO_CALL_AHEAD = 2
# Beside plans that take longer, messages do not count, and a call ahead only makes a child staler.
_SECONDS_TO_CALL_AHEAD = 0.2
_DEATHS_OF_A_BAD_PLAN = 2


class Call(NamedTuple):
    order: Order
    rows: list[int]
    is_retry: bool


@dataclass
class Desk:
    """What one evaluator has been given."""

    host: str
    is_ready: bool = False  # once it has answered a call that has no plans
    calls: deque[Call] = field(default_factory=deque)
    began: float = 0.0  # its first call

    @property
    def takes_a_call_ahead(self) -> bool:
        """A retry stays alone, so that a death is known to be its own."""
        return len(self.calls) == 1 and not self.calls[0].is_retry


class Evaluators:
    def __init__(self, backend: Backend, count: int, own_costs: list[OwnCost]) -> None:
        self.queue = PlanQueue(backend.wake)
        self._backend = backend
        self._demand = Demand(count)
        self._own_costs = [each._replace(is_shared=True) for each in own_costs]
        self._desks: dict[int, Desk] = {}
        # For each cost: the plans that have come back, and the seconds that they took.
        self._plans = [0] * len(own_costs)
        self._seconds = [0.0] * len(own_costs)
        self._error: BaseException | None = None

    @contextlib.contextmanager
    def serving(self) -> Iterator[int]:
        """Serve the queue, and yield the number of evaluators at first. Afterwards, no island waits
        for it, and no evaluator is at work."""
        thread = Thread(target=self._serve, daemon=True)
        try:
            self._hire()
            while any(not desk.is_ready for desk in self._desks.values()):
                self._take_replies()
            count = max(len(self._desks), 1)
            thread.start()
            yield count
        except AlgorithmError as error:
            raise self._error or error from None
        finally:
            self.queue.is_closed = True
            self._backend.wake()
            if thread.is_alive():
                thread.join()
            for worker in list(self._backend.busy):
                self._backend.end_worker(worker)

    def _serve(self) -> None:
        counted_at = time.monotonic()
        next_tick = 0.0
        try:
            while not self.queue.is_closed:
                self._hand_out()
                self._take_replies()
                now = time.monotonic()
                self.queue.offered_seconds += (now - counted_at) * len(self._desks)
                counted_at = now
                if now >= next_tick:
                    next_tick = now + _TICK_SECONDS
                    self._end_overdue(now)
                    self._hire()
        except BaseException as error:  # the job's own thread raises it
            self._error = error
            self.queue.is_closed = True

    def _hire(self) -> None:
        self._backend.request_workers(self._demand)
        workers = self._backend.workers
        for worker in self._desks.keys() - workers.keys():
            self._send_again(self._desks.pop(worker))
        for worker in workers.keys() - self._desks.keys():
            self._desks[worker] = Desk(workers[worker].host)
            self._backend.submit(worker, None, "learn", self._own_costs)

    def _hand_out(self) -> None:
        orders = self.queue.open_orders()
        present = self._backend.workers
        ready = {
            worker: desk
            for worker, desk in self._desks.items()
            if desk.is_ready and worker in present
        }
        for worker, desk in ready.items():
            if not desk.calls and not self._call(worker, orders):
                return
        for worker, desk in ready.items():
            if desk.takes_a_call_ahead and self._should_call_ahead(orders):
                self._call(worker, orders)

    def _should_call_ahead(self, orders: list[Order]) -> bool:
        """A call ahead hides its messages, but may be held up by a slow plan. That matters only if
        an island waits for it while other evaluators run out of work."""
        if any(order.suspects for order in orders):
            return False
        if not any(order.is_awaited for order in orders):
            return sum(self._seconds) < _SECONDS_TO_CALL_AHEAD * sum(self._plans)
        return sum(len(order.unsent) for order in orders) > _ROWS_TO_CALL_AHEAD * len(self._desks)

    def _call(self, worker: int, orders: list[Order]) -> bool:
        """Give an evaluator the oldest rows, and tell whether there were any."""
        order = next(filter(_may_send, orders), None)
        if order is None:
            return False
        if order.suspects:
            call = Call(order, [order.suspects.popleft()], is_retry=True)
        else:
            rows = [order.unsent.popleft() for _ in range(self._batch_size(order))]
            call = Call(order, rows, is_retry=False)
            if not order.unsent:  # so that an asynchronous island breeds
                order.inbox.put(Costed(order, [], [], []))
        desk = self._desks[worker]
        if not desk.calls:
            desk.began = time.monotonic()
        desk.calls.append(call)
        order.calls += 1
        number = self._number_of(order)
        self._backend.submit(worker, None, "cost_plans", number, order.plans[call.rows])
        return True

    def _number_of(self, order: Order) -> int:
        return next(
            number
            for number, each in enumerate(self._own_costs)
            if each.function is order.own_cost.function and each.skips == order.own_cost.skips
        )

    def _batch_size(self, order: Order) -> int:
        own_cost = order.own_cost
        share = math.ceil(len(order.plans) / min(own_cost.evaluators, len(self._desks)))
        share = min(share, len(order.unsent))
        if own_cost.evaluators == 1 and own_cost.timeout == math.inf:
            return share
        number = self._number_of(order)
        if not self._seconds[number]:
            return 1
        # A batch has only the timeout of one plan.
        seconds = min(_BATCH_SECONDS, own_cost.timeout / 4)
        self.queue.batch_size = max(int(seconds * self._plans[number] / self._seconds[number]), 1)
        return min(self.queue.batch_size, share)

    def _take_replies(self) -> None:
        for reply in self._backend.wait(_TICK_SECONDS):
            desk = self._desks[reply.worker]
            if reply.lost_on:
                self._note_death(reply)
            elif reply.error:
                raise IslandsError(f"an evaluator failed with {reply.error}")
            elif desk.calls:
                self._deliver(desk, reply)
            else:
                desk.is_ready = True

    def _deliver(self, desk: Desk, reply: Reply) -> None:
        order, rows, _ = desk.calls.popleft()
        desk.began = time.monotonic()
        order.calls -= 1
        outcomes, seconds = reply.value
        number = self._number_of(order)
        self._plans[number] += len(rows)
        self._seconds[number] += seconds
        self.queue.busy_seconds += seconds
        order.inbox.put(Costed(order, rows, *outcomes))

    def _note_death(self, reply: Reply) -> None:
        desk = self._desks.pop(reply.worker)
        if desk.calls:
            order, rows, _ = desk.calls.popleft()
            order.calls -= 1
            if len(rows) == 1:
                order.deaths.update(rows)
            if order.deaths[rows[0]] < _DEATHS_OF_A_BAD_PLAN:
                order.suspects.extend(rows)
            else:
                _fail(order, rows[0], "killed its worker twice")
        self._send_again(desk)
        # Idle evaluators die unnoticed with their host, and no plan must be blamed for that.
        for worker, other in self._desks.items():
            is_idle = other.is_ready and not other.calls and worker in self._backend.workers
            if is_idle and other.host == desk.host:
                other.is_ready = False
                self._backend.submit(worker, None, "show_life")

    def _end_overdue(self, now: float) -> None:
        for worker, desk in list(self._desks.items()):
            if not desk.calls or now - desk.began <= desk.calls[0].order.own_cost.timeout:
                continue
            self._backend.end_worker(worker)
            del self._desks[worker]
            self.queue.busy_seconds += now - desk.began
            order, rows, _ = desk.calls.popleft()
            order.calls -= 1
            if len(rows) > 1:
                order.suspects.extend(rows)
            else:
                _fail(order, rows[0], f"took more than {order.own_cost.timeout:g} s")
            self._send_again(desk)

    def _send_again(self, desk: Desk) -> None:
        """Put back the calls that a lost evaluator had not begun."""
        for order, rows, _ in desk.calls:
            order.calls -= 1
            order.unsent.extendleft(rows)


def _may_send(order: Order) -> bool:
    """Unless evaluators are asked for, an island has one at a time, so that runs are comparable."""
    has_rows = bool(order.unsent or order.suspects)
    return has_rows and (order.own_cost.evaluators > 1 or not order.calls)


def _fail(order: Order, row: int, what: str) -> None:
    if not order.is_withdrawn:
        cause = order.own_cost.skipped(order.plans[row], f"{order.own_cost.title} {what}")
        order.inbox.put(Costed(order, [row], [math.inf], [cause]))
