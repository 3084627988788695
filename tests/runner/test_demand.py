import pytest

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.backends.base import Counted
from islands.backends.ray_backend import RayBackend, Session
from islands.experiment.job import Case, Job
from islands.runner.demand import WorkLeft


def actors_for(runs, cpus, measured=None, **settings):
    problem = islands.load("tap_10_3_1")
    left = WorkLeft(
        Job("run", [Case(problem, make_config(problem, make_settings(settings)))], runs)
    )
    left.runs[0] = runs
    if measured:
        left.note_run(0, measured)
    backend = RayBackend(Session(lambda report: None, "a cluster"), None, 1, "", {})
    backend._room = Counted(cpus, cpus)
    backend._demand = left.demand()
    return backend._wanted()


def test_a_tiny_job_asks_for_one_actor_and_a_long_one_for_more_than_there_are():
    assert actors_for(20, cpus=16) == 1
    assert actors_for(20, cpus=16, algorithm="memetic") == 16
    assert actors_for(200, cpus=1, measured=3) == 40
    assert actors_for(5, cpus=1, measured=3000, islands=2) == 10


@pytest.mark.parametrize(
    ("option", "cause"),
    [("num_cpus", "write it as in"), ("resources={a:1}", "JSON"), ("name=x", "not yours to set")],
)
def test_a_wrong_actor_option_is_named(option, cause, cli):
    outcome = cli("run", "--actor-option", option)
    assert outcome.status == 2
    assert cause in outcome.err
