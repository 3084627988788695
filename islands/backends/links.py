"""Links by which a worker writes to the shared memory of another host.

They are plain TCP, since a call between Ray actors takes ten times the CPU, and reaches no actor
that is at work. A host listens only while a run opens, for callers with a key that came through
Ray.
"""

import contextlib
import marshal
import mmap
import secrets
import socket
from multiprocessing.connection import wait
from threading import Thread
from typing import NamedTuple

from islands.backends.shared_memory import LinkError, Write, write_in_order

# After this number of seconds without an answer, a link counts as cut. Less gives up on a network
# that is only busy.
_SILENT_SECONDS = 20
# The top of the range that Ray gives its workers, and that a cluster's firewall so leaves open.
_PORTS = range(19999, 19000, -1)
_KEY_BYTES = 32


class Address(NamedTuple):
    node: str
    port: int
    key: bytes


class Receiver:
    """A host's end of its links. A thread for each applies the writes as they come."""

    def __init__(self, node: str, memory: mmap.mmap) -> None:
        self._memory, self._server = memory, _listening_on(node)
        self._connections: list[socket.socket] = []
        self.address = Address(node, self._server.getsockname()[1], secrets.token_bytes(_KEY_BYTES))
        Thread(target=self._accept, daemon=True).start()

    def stop_listening(self) -> None:
        _end(self._server)

    def close(self) -> None:
        for each in (self._server, *self._connections):
            _end(each)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._connections.append(connection := self._server.accept()[0])
                Thread(target=self._receive, args=[connection], daemon=True).start()

    def _receive(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError, EOFError), connection, connection.makefile("rb") as file:
            if secrets.compare_digest(file.read(_KEY_BYTES), self.address.key):
                connection.sendall(b"!")
                while True:
                    write_in_order(self._memory, marshal.load(file))


def _listening_on(node: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in node else socket.AF_INET
    for port in _PORTS:
        with contextlib.suppress(OSError):
            return socket.create_server((node, port), family=family, backlog=socket.SOMAXCONN)
    raise LinkError(f"cannot listen on {node}, on any port from {_PORTS[-1]} to {_PORTS[0]}")


def _end(each: socket.socket) -> None:
    with each, contextlib.suppress(OSError):
        each.shutdown(socket.SHUT_RDWR)  # which also wakes a thread that waits on it


class Link:
    """The sending end. Its writes arrive in order, or it raises LinkError."""

    def __init__(self, address: Address) -> None:
        self._address = address
        try:
            self._socket = socket.create_connection(address[:2], _SILENT_SECONDS)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if option := getattr(socket, "TCP_USER_TIMEOUT", None):
                self._socket.setsockopt(socket.IPPROTO_TCP, option, 1000 * _SILENT_SECONDS)
            self._socket.sendall(address.key)
            self._read_a_byte()
        except OSError as error:
            raise self._failure(error) from None

    def send(self, writes: list[Write]) -> None:
        try:
            self._socket.sendall(marshal.dumps(writes))
        except OSError as error:
            raise self._failure(error) from None

    def check(self) -> None:
        """Raise LinkError if what was sent will never arrive. Only then is there anything to
        read."""
        try:
            if wait([self._socket], 0):
                self._read_a_byte()
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        self._socket.close()

    def _read_a_byte(self) -> None:
        if not self._socket.recv(1):
            raise ConnectionError("it closed the connection")

    def _failure(self, error: OSError) -> LinkError:
        node, port, _ = self._address
        return LinkError(f"a worker cannot reach {node}, port {port} ({error.strerror or error})")
