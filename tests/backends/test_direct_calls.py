"""Calls over a connection of their own. Those to real actors, and their deaths, are in the tests of
Ray."""

import socket
import sys
from queue import SimpleQueue
from threading import Thread

import pytest

from islands.backends.base import Answered, Disconnected
from islands.backends.direct_calls import DirectCalls, Listener, connect

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="its sockets are Linux's")


def listen(answer):
    listener = Listener("127.0.0.1", answer)
    Thread(target=listener.serve, daemon=True).start()
    return listener.address


def calls_to(address):
    events = SimpleQueue()
    return DirectCalls(7, connect(address), events.put), events


def test_a_large_call_is_answered_and_a_failure_is_reported():
    def reverse(message):
        if not message:
            raise OSError
        return message[::-1]

    calls, events = calls_to(listen(reverse))
    calls.call(b"ab" * 10**6, False)
    assert events.get(timeout=20) == Answered(7, b"ba" * 10**6)
    calls.call(b"", False)
    assert events.get(timeout=20) == Disconnected(7)


def test_a_caller_without_the_key_is_not_heard_and_blocks_nobody():
    heard = []
    address = listen(lambda message: heard.append(message) or b"done")
    assert connect(address._replace(callers_key=bytes(32))) is None
    socket.create_connection(address[:2]).close()
    calls, events = calls_to(address)
    calls.call(b"owner", False)
    assert events.get(timeout=20) == Answered(7, b"done")
    assert heard == [b"owner"]
    calls.close()


def test_a_server_that_is_gone_or_is_not_the_actor_gets_no_connection():
    assert connect(listen(bytes)._replace(servers_key=bytes(32))) is None
    calls, events = calls_to(address := listen(bytes))
    calls.call(b"first", False)
    assert events.get(timeout=20) == Answered(7, b"first")
    assert connect(address) is None
