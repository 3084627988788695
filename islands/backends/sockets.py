"""TCP connections between the processes of one job, which know each other by keys sent through Ray.

A call through Ray takes ten times the CPU of a message here, and reaches no actor that is at work.
Where Ray uses TLS, so do these, with its certificates.
"""

import contextlib
import os
import secrets
import socket
import ssl
from collections.abc import Callable
from threading import Thread
from typing import NamedTuple

# The top of the range that Ray gives its workers, and that a cluster's firewall so leaves open.
_PORTS = range(19999, 19000, -1)
_KEY_BYTES = 32
# How long a stranger who connects and sends no key holds a thread.
_KEY_SECONDS = 20.0


class Address(NamedTuple):
    node: str
    port: int
    callers_key: bytes
    servers_key: bytes


class Server:
    """A server hands each caller that has the key to a function, in a thread of its own."""

    def __init__(self, node: str, serve: Callable[[socket.socket], None]) -> None:
        self._socket = _listening_on(node)
        self._serve = serve
        self.address = Address(
            node,
            port=self._socket.getsockname()[1],
            callers_key=secrets.token_bytes(_KEY_BYTES),
            servers_key=secrets.token_bytes(_KEY_BYTES),
        )
        Thread(target=self._accept, daemon=True).start()

    def stop_listening(self) -> None:
        end(self._socket)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                caller, _ = self._socket.accept()
                Thread(target=self._greet, args=[caller], daemon=True).start()

    def _greet(self, caller: socket.socket) -> None:
        caller.settimeout(_KEY_SECONDS)
        with contextlib.suppress(OSError), caller, _secured(caller, is_server=True) as secured:
            _expect(secured, self.address.callers_key)
            secured.sendall(self.address.servers_key)
            secured.settimeout(None)
            self._serve(secured)


def connected(address: Address, seconds: float) -> socket.socket:
    """Connect, with this limit on every wait, or raise OSError."""
    with contextlib.ExitStack() as on_error:
        server = socket.create_connection((address.node, address.port), seconds)
        on_error.enter_context(server)
        server = on_error.enter_context(_secured(server, is_server=False))
        server.sendall(address.callers_key)
        _expect(server, address.servers_key)
        on_error.pop_all()
    return server


def end(connection: socket.socket) -> None:
    with connection, contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)  # which also wakes a thread that waits on it


def _secured(connection: socket.socket, *, is_server: bool) -> socket.socket:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
        return connection
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
    # The keys tell who the other end is. Ray accepts ways of naming a host that OpenSSL does not.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_cert_chain(os.environ["RAY_TLS_SERVER_CERT"], os.environ["RAY_TLS_SERVER_KEY"])
    context.load_verify_locations(os.environ["RAY_TLS_CA_CERT"])
    return context.wrap_socket(connection, server_side=is_server)


def _expect(other: socket.socket, key: bytes) -> None:
    received = b""
    while len(received) < len(key) and (piece := other.recv(len(key) - len(received))):
        received += piece
    if not secrets.compare_digest(received, key):
        raise ConnectionError("the other end is not this job's")


def _listening_on(node: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in node else socket.AF_INET
    for port in _PORTS:
        with contextlib.suppress(OSError):
            return socket.create_server((node, port), family=family, backlog=socket.SOMAXCONN)
    raise OSError(f"cannot listen on {node}, on any port from {_PORTS[-1]} to {_PORTS[0]}")
