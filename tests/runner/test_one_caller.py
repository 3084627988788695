"""On threads, a user's function has one caller at a time, unless evaluators are asked for."""

import itertools
import threading
import time

import numpy as np
import pytest

import islands

JOB = {"backend": "local", "workers": 4, "generations": 6}


class Watched:
    """A function that counts its callers, and lets go of Python's lock while it has one."""

    def __init__(self, function, seconds=0.001):
        self.function = function
        self.seconds = seconds
        self.inside = []
        self.most = 0
        self.threads = set()

    def __call__(self, *arguments):
        self.inside.append(None)
        self.threads.add(threading.get_ident())
        time.sleep(self.seconds)
        self.most = max(self.most, len(self.inside))
        self.inside.pop()
        return self.function(*arguments)


def total(plans):
    return plans.sum(axis=1)


def keep(problem, population, costs, rng):
    return population


@pytest.mark.filterwarnings("ignore:.*runs as Python")
@pytest.mark.parametrize("shape", [{"runs": 4, "islands": 2}, {"runs": 1, "islands": 4}])
@pytest.mark.parametrize(
    ("setting", "function"),
    [
        ("objective", total),
        ("algorithm", keep),
        ("select", lambda costs, chosen, rng: chosen.fill(0)),
        ("emigrants", lambda costs, count, rng: range(count)),
    ],
)
def test_no_two_calls_overlap(setting, function, shape):
    watched = Watched(function)
    islands.run("tap_15_5_1", interval=1, **{setting: watched}, **shape, **JOB)
    assert watched.most == 1


def test_a_model_with_state_gives_the_optimum():
    loads = np.zeros(3)

    def busiest(plan):
        loads[:] = np.bincount(plan, np.arange(1, 11), 3)
        time.sleep(0)
        return loads.max()

    job = JOB | {"generations": 50, "islands": 4}
    solution = islands.solve("tap_10_3_1", objective=lambda plans: [*map(busiest, plans)], **job)
    assert solution.cost == busiest(solution.assignment) == 19  # a third of 55, rounded up


@pytest.mark.parametrize(("setting", "function"), [("objective", total), ("algorithm", keep)])
def test_no_timed_run_waits_for_another(setting, function):
    watched = Watched(function)
    islands.run("tap_15_5_1", runs=4, time_limit=60, **{setting: watched}, **JOB)
    assert len(watched.threads) == 1


@pytest.mark.parametrize("runs", [1, 2])
def test_evaluators_allow_calls_at_once(runs):
    both = threading.Barrier(2, timeout=30)
    calls = itertools.count()

    def meeting(plans):
        if next(calls) < 2:
            both.wait()
        return total(plans)

    job = {"backend": "local", "workers": 2, "generations": 0, "runs": runs}
    assert islands.run("tap_15_5_1", objective=meeting, evaluators=2, **job).complete


def test_a_cost_may_run_a_job_of_its_own():
    def outer(plans):
        return total(plans) + islands.solve("tap_5_2_1", objective=total, generations=0).cost

    assert islands.solve("tap_5_2_1", objective=outer, generations=0).cost == 0
