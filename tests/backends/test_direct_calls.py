"""Calls over a Unix socket. Those to real actors, and their deaths, are in the tests of Ray."""

import socket
import sys
from queue import SimpleQueue
from threading import Thread

import pytest

from islands.backends.base import Answered, Disconnected
from islands.backends.direct_calls import DirectCalls, Listener, connect

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="its sockets are Linux's")


def listen(answer):
    listener = Listener(answer)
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
    stranger, refusals = calls_to(address._replace(key=bytes(len(address.key))))
    stranger.call(b"stranger", False)
    assert refusals.get(timeout=20) == Disconnected(7)
    with socket.socket(socket.AF_UNIX) as passer_by:
        passer_by.connect(address.name)
    calls, events = calls_to(address)
    calls.call(b"owner", False)
    assert events.get(timeout=20) == Answered(7, b"done")
    assert heard == [b"owner"]
    calls.close()


def test_an_actor_on_another_machine_or_of_another_user_gets_no_connection(monkeypatch):
    address = listen(bytes)
    assert connect(address._replace(name=address.name + "elsewhere")) is None
    monkeypatch.setattr("os.geteuid", lambda: 54_321)
    assert connect(address) is None
