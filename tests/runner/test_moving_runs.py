"""A run moves to other workers at a checkpoint that is asked for, and its result stays the same."""

import dataclasses
import time

import pytest

import islands
from islands.archipelago import controller
from islands.backends import links
from islands.backends.threads import ThreadBackend
from islands.runner.worker import Worker

JOB = {"runs": 1, "interval": 2, "backend": "local", "checkpoint": 1000}


@pytest.fixture
def opened(monkeypatch):
    """The number of islands of each shard that is opened."""
    sizes = []
    open_shard = Worker.open_shard

    def noting(self, config, number, own, *others):
        sizes.append(len(own))
        return open_shard(self, config, number, own, *others)

    monkeypatch.setattr(Worker, "open_shard", noting)
    return sizes


def outcome(**job):
    (run,) = islands.run("tap_30_10_1", **JOB, **job).instances[0].runs
    return run.assignment, run.evaluations


def test_a_run_that_mostly_waits_is_gathered_once(monkeypatch, opened):
    request_workers = ThreadBackend.request_workers
    writes_in = links._writes_in

    def on_two_hosts(self, *arguments):
        request_workers(self, *arguments)
        for worker, peer in self.workers.items():
            self.workers[worker] = dataclasses.replace(peer, node="127.0.0.1", host=str(worker))

    def far_away(*arguments):
        for write in writes_in(*arguments):
            time.sleep(0.002)
            yield write

    monkeypatch.setattr(ThreadBackend, "request_workers", on_two_hosts)
    monkeypatch.setattr(links, "_writes_in", far_away)
    monkeypatch.setattr(controller, "_MEASURING_SECONDS", 0.1)
    job = {"islands": 2, "generations": 2000, "stall": 2000}
    with pytest.warns(islands.InputWarning, match="--delay") as said:
        spread = outcome(workers=2, **job)
    assert opened == [1, 1, 2]
    assert sum("--delay" in str(each.message) for each in said) == 1
    assert spread == outcome(workers=1, **job)


@pytest.mark.parametrize("at_first", [1, 2])
def test_a_run_is_widened_without_waiting_for_a_checkpoint(monkeypatch, opened, at_first):
    request_workers = ThreadBackend.request_workers

    def late(self, demand, *others):
        count = demand.workers if opened else at_first
        request_workers(self, demand._replace(workers=count), *others)

    monkeypatch.setattr(ThreadBackend, "request_workers", late)
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda workers: 0.01)
    job = {"islands": 4, "generations": 10_000, "stall": 10_000}
    widened = outcome(workers=4, **job)
    assert opened == [4 // at_first] * at_first + [1] * 4
    assert widened == outcome(workers=1, **job)
