"""Links by which a worker writes to the shared memory of another host."""

import contextlib
import mmap
import socket
import struct
from collections.abc import Iterator
from multiprocessing.connection import wait
from typing import BinaryIO

from islands.backends.shared_memory import Fence, LinkError, Write, write_in_order
from islands.backends.sockets import Address, Server, connected, end

# After this number of seconds without an answer, a link counts as cut. Less gives up on a network
# that is only busy.
_SILENT_SECONDS = 20
_HEADER = struct.Struct("<QQ")  # a write's offset and length, which its bytes follow


class Receiver:
    """A host's end of its links. A thread for each applies the writes as they come."""

    def __init__(self, node: str, memory: mmap.mmap, fence: Fence) -> None:
        self._memory = memory
        self._fence = fence
        self._connections: list[socket.socket] = []
        try:
            self.server = Server(node, self._receive)
        except OSError as error:
            raise LinkError(str(error)) from None

    def close(self) -> None:
        self.server.stop_listening()
        for each in self._connections:
            end(each)

    def _receive(self, connection: socket.socket) -> None:
        self._connections.append(connection)
        # Under TLS, reading from a connection that `close` has ended raises ValueError.
        with contextlib.suppress(ValueError), connection.makefile("rb") as file:
            write_in_order(self._memory, _writes_in(file, len(self._memory)), self._fence)


def _writes_in(file: BinaryIO, size: int) -> Iterator[Write]:
    """Read writes, up to one that is cut short or does not lie within `size` bytes."""
    while len(header := file.read(_HEADER.size)) == _HEADER.size:
        offset, length = _HEADER.unpack(header)
        if offset + length > size:
            return
        data = file.read(length)
        if len(data) < length:
            return
        yield offset, data


class Link:
    """The sending end. Its writes arrive in order, or it raises LinkError."""

    def __init__(self, address: Address) -> None:
        self._address = address
        try:
            self._socket = connected(address, _SILENT_SECONDS)
        except OSError as error:
            raise self._failure(error) from None
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            self._socket.setsockopt(socket.IPPROTO_TCP, option, 1000 * _SILENT_SECONDS)

    def send(self, writes: list[Write]) -> None:
        message = b"".join(_HEADER.pack(offset, len(data)) + data for offset, data in writes)
        try:
            self._socket.sendall(message)
        except OSError as error:
            raise self._failure(error) from None

    def check(self) -> None:
        """Raise LinkError if what was sent will never arrive."""
        # The receiver sends nothing, so the socket is readable only once it has failed.
        if wait([self._socket], timeout=0):
            raise self._failure(ConnectionError("the connection is broken"))

    def close(self) -> None:
        self._socket.close()

    def _failure(self, error: OSError) -> LinkError:
        place = f"{self._address.node}, port {self._address.port}"
        return LinkError(f"a worker cannot reach {place} ({error.strerror or error})")
