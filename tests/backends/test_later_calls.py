"""The private Ray that a process keeps for its next call."""

import os
import signal
import subprocess
import sys
import time

import oracle
import psutil
import pytest
from processes import actors_among, is_alive, wait_until

import islands
from islands.backends import spares
from islands.backends.base import Demand
from islands.backends.options import BackendOptions, can_be_private

pytestmark = [
    pytest.mark.skipif(not can_be_private(), reason="this Ray has no tokens"),
    pytest.mark.slow,
]

JOB = {"runs": 1, "generations": 3, "workers": 1}


def descendants():
    return list(filter(is_alive, psutil.Process().children(recursive=True)))


def best(objective):
    return islands.run("tap_5_2_1", objective=objective, **JOB).instances[0].summary.best


def actor():
    return int(best(lambda plans: [os.getpid()] * len(plans)))


def test_an_actor_serves_later_calls_until_it_dies_or_has_been_idle(monkeypatch):
    first = actor()
    on_threads = islands.run("tap_10_3_1", backend="local", **JOB)
    assert oracle.essence(islands.run("tap_10_3_1", **JOB)) == oracle.essence(on_threads)
    assert actor() == first
    os.kill(first, signal.SIGKILL)
    monkeypatch.setattr(spares, "_IDLE_SECONDS", 0.2)
    assert actor() != first
    wait_until(lambda: not descendants())


def test_a_later_call_sees_the_present_code_folder_and_environment(tmp_path, monkeypatch):
    def imported(plans):
        import late_helper

        return [late_helper.COST] * len(plans)

    def surroundings(plans):
        return [len(os.listdir()) + int(os.environ.get("EXTRA_COST", 0))] * len(plans)

    monkeypatch.syspath_prepend(tmp_path)
    for cost in (1, 22):
        (tmp_path / "late_helper.py").write_text(f"COST = {cost}")
        assert best(imported) == cost
        sys.modules.pop("late_helper", None)
    assert best(surroundings) == len(os.listdir())
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setenv("EXTRA_COST", "70")
    assert best(surroundings) == 70


def test_threads_and_forks_get_rays_of_their_own_and_none_outlives_the_process():
    code = """
import os, sys, psutil, islands
from concurrent.futures import ThreadPoolExecutor
def actor(_=None):
    job = {"runs": 1, "generations": 3, "workers": 1}
    result = islands.run("tap_5_2_1", objective=lambda plans: [os.getpid()] * len(plans), **job)
    return result.instances[0].summary.best
first = actor()
if not os.fork():
    sys.exit(actor() == first)
assert os.wait()[1] == 0
with ThreadPoolExecutor(2) as threads:
    both = set(threads.map(actor, range(2)))
assert first in both
print(*(each.pid for each in psutil.Process().children(recursive=True)))
"""
    ids = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120).split()
    assert ids
    wait_until(
        lambda: not any(is_alive(each) for each in psutil.process_iter() if str(each.pid) in ids)
    )


def test_a_ray_with_an_unanswered_call_is_not_kept(monkeypatch):
    monkeypatch.setenv("RAY_USE_TLS", "1")  # which is for clusters, and must not hinder this one
    with BackendOptions.chosen(workers=1).open("processes:Runner") as backend:
        backend.request_workers(Demand(1))
        backend.submit(*backend.workers, None, "run", time.sleep, 600)
        (stuck,) = actors_among(descendants())
    wait_until(lambda: not is_alive(stuck))
