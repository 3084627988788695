"""Calls to an actor on the caller's own Linux machine, over a Unix socket.

A call through Ray's driver takes some milliseconds, as long as a whole round over regions. Ray
still starts these actors, gives them their problems, and says why one has died.
"""

import contextlib
import os
import secrets
import socket
import struct
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

from islands.backends.base import Answered, Disconnected, Event

_KEY_BYTES = 32
# How long a stranger who connects and sends no key can keep the real caller waiting.
_KEY_SECONDS = 5.0
_CREDENTIALS = struct.Struct("iII")  # the process, user and group at the other end


class Address(NamedTuple):
    """The name of a socket that has no file, and so leaves nothing behind, and the key to it."""

    name: str
    key: bytes


class Listener:
    """The actor's end. It answers the first caller that has the key."""

    def __init__(self, answer: Callable[[bytes], bytes]) -> None:
        self._answer, self._connection = answer, None
        self._waiting: bytes | None = None
        # None where there can be no such socket.
        self.address: Address | None = None
        address = Address(f"\0islands-{secrets.token_hex(16)}", secrets.token_bytes(_KEY_BYTES))
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                self._server = socket.create_server(address.name, family=socket.AF_UNIX)
                self.address = address

    def serve(self) -> None:
        """Answer calls until the caller goes, or a call needs a large object that Ray has yet to
        bring. The next `serve` begins with that call."""
        connection = self._connection = self._connection or self._accepted()
        with contextlib.suppress(EOFError, OSError):
            message, self._waiting = self._waiting, None
            while not self._waiting:
                if message is not None:
                    connection.send_bytes(self._answer(message))
                message, needs_object = connection.recv()
                self._waiting = message if needs_object else None
            return
        connection.close()

    def _accepted(self) -> Any:
        assert self.address is not None
        with self._server:
            connection = _accept(self._server, self.address.key)
        # A process that a user's function forks would keep it open after this actor has died.
        os.register_at_fork(after_in_child=connection.close)
        # So that this thread, once woken, leaves the core to the caller, who has others to call.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        return connection


def _accept(server: socket.socket, key: bytes) -> Connection:
    while True:
        with contextlib.suppress(OSError), server.accept()[0] as caller:
            caller.settimeout(_KEY_SECONDS)
            if secrets.compare_digest(caller.recv(_KEY_BYTES), key):
                caller.setblocking(True)
                return Connection(caller.detach())


def connect(address: Address | None) -> Connection | None:
    """Connect to an actor, unless it is on another machine or belongs to another user."""
    if address is None or sys.platform != "linux":
        return None
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as actor:
        actor.settimeout(_KEY_SECONDS)
        actor.connect(address.name)
        peer = actor.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(peer)[1] == os.geteuid():
            actor.sendall(address.key)
            actor.setblocking(True)
            return Connection(actor.detach())
    return None


class DirectCalls:
    """A thread makes the calls, so that a silent actor holds nobody up, and Ctrl-C never cuts a
    message in two."""

    def __init__(
        self, worker: int, connection: Connection, report: Callable[[Event], None]
    ) -> None:
        self._worker, self._connection, self._report = worker, connection, report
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
