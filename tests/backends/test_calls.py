"""What the back ends promise about a worker's calls."""

import os
import time

import pytest
from processes import replies_of, wait_until

from islands.backends.base import Demand
from islands.backends.options import BackendOptions
from islands.errors import AboutToCompile


def opened(name):
    return BackendOptions.chosen(backend=name, workers=1).open("processes:Runner")


def only_worker(backend):
    backend.request_workers(Demand(1))
    wait_until(lambda: not backend.wait(0.05) and backend.workers)
    (worker,) = backend.workers
    return worker


@pytest.mark.parametrize("name", ["local", pytest.param("ray", marks=pytest.mark.slow)])
def test_calls_queue_and_an_ended_worker_is_silent_and_replaced(name):
    with opened(name) as backend:
        first = only_worker(backend)
        for number in range(30):
            backend.submit(first, None, "run", abs, -number)
        assert [reply.value for reply in replies_of(backend, 30)] == list(range(30))
        assert not backend.busy
        backend.submit(first, None, "run", abs, 1)
        backend.submit(first, None, "run", time.sleep, 600)
        backend.end_worker(first)
        assert not backend.busy
        second = only_worker(backend)
        assert second != first
        backend.submit(second, None, "run", abs, -2)
        assert [reply[:2] for reply in replies_of(backend, 1)] == [(second, 2)]


@pytest.mark.slow
def test_compiling_keeps_the_order_and_a_death_gives_one_reply(tmp_path):
    def compiles_once():
        if not (tmp_path / "said").exists():
            (tmp_path / "said").touch()
            raise AboutToCompile
        return "compiled"

    with opened("ray") as backend:
        worker = only_worker(backend)
        backend.submit(worker, None, "run", compiles_once)
        backend.submit(worker, None, "run", os.mkdir, tmp_path / "only once")
        assert [reply[1:3] for reply in replies_of(backend, 2)] == [
            ("compiled", None),
            (None, None),
        ]
        backend.submit(worker, None, "run", os._exit, 1)
        backend.submit(worker, None, "run", abs, 1)
        (death,) = replies_of(backend, 1)
        assert "died" in death.error
        assert not backend.wait(0.2)
        assert not backend.busy
