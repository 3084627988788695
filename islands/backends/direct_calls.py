"""Calls from the coordinator to an actor, over a connection of their own.

A call through Ray's driver takes some milliseconds, as long as a whole round over regions. Ray
still starts these actors, gives them their problems, and says why one has died.
"""

import contextlib
import os
import socket
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread
from typing import Any

from islands.backends.base import Answered, Disconnected, Event
from islands.backends.sockets import Address, Server, connected

# A node that does not answer in this number of seconds is called through Ray. More waits longer at
# a firewall.
_CONNECT_SECONDS = 2.0


class Listener:
    """The actor's end. It answers the first caller that has the key, and then stops listening."""

    def __init__(self, node: str, answer: Callable[[bytes], bytes]) -> None:
        self._answer = answer
        self._connection = None
        self._waiting: bytes | None = None
        self._callers = SimpleQueue[Connection]()
        self.address: Address | None = None  # where there can be no such connection
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                self._server = Server(node, lambda caller: self._callers.put(_connection(caller)))
                self.address = self._server.address

    def serve(self) -> None:
        """Answer calls until the caller goes, or a call needs a large object that Ray has yet to
        bring. The next `serve` begins with that call."""
        connection = self._connection = self._connection or self._accepted()
        with contextlib.suppress(EOFError, OSError):
            message = self._waiting
            self._waiting = None
            while not self._waiting:
                if message is not None:
                    connection.send_bytes(self._answer(message))
                message, needs_object = connection.recv()
                self._waiting = message if needs_object else None
            return
        connection.close()

    def _accepted(self) -> Any:
        connection = self._callers.get()
        self._server.stop_listening()
        # A process that a user's function forks would keep it open after this actor has died.
        os.register_at_fork(after_in_child=connection.close)
        # So that this thread, once woken, leaves the core to the caller, who has others to call.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        return connection


def connect(address: Address | None) -> Connection | None:
    """Connect to an actor, unless that cannot be done from here."""
    with contextlib.suppress(OSError):
        return _connection(connected(address, _CONNECT_SECONDS)) if address else None
    return None


def _connection(other: socket.socket) -> Connection:
    other.settimeout(None)
    return Connection(other.detach())


class DirectCalls:
    """A thread makes the calls, so that a silent actor holds nobody up, and Ctrl-C never cuts a
    message in two."""

    def __init__(
        self, worker: int, connection: Connection, report: Callable[[Event], None]
    ) -> None:
        self._worker = worker
        self._connection = connection
        self._report = report
        self._calls = SimpleQueue[Any]()
        Thread(target=self._make_calls, daemon=True).start()

    def call(self, *arguments: Any) -> None:
        self._calls.put(arguments)

    def close(self) -> None:
        self._calls.put(None)

    def _make_calls(self) -> None:
        with self._connection as connection:
            try:
                while arguments := self._calls.get():
                    connection.send(arguments)
                    self._report(Answered(self._worker, connection.recv_bytes()))
            except (EOFError, OSError):
                self._report(Disconnected(self._worker))
