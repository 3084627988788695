import pytest

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings

PROBLEM = islands.load("tap_50_10_1")
JOB = {"runs": 1, "islands": 4, "backend": "local", "workers": 1}


def cost(plans):
    return PROBLEM.costs_of(plans)


def migrations_in(run):
    """Count them for the mean island, since asynchronous ones may get unequally far."""
    arrivals = {(row["target"], row["generation"]) for row in run.migrations}
    return len(arrivals) / max(len({target for target, _ in arrivals}), 1)


@pytest.mark.parametrize(
    "limit",
    [
        {"generations": 500},
        {"generations": 37},
        {"evaluations": 20_000},
        {"evaluations": 4_000_000, "improve": "descent"},
        {"evaluations": 20_000, "topology": "complete", "migrants": 1, "asynchronous": True},
    ],
)
def test_a_short_run_migrates_about_ten_times(limit):
    (run,) = islands.run(PROBLEM, **JOB | limit).instances[0].runs
    assert 5 <= migrations_in(run) <= 20


def test_a_short_stall_leaves_room_for_ten_migrations():
    (run,) = islands.run(PROBLEM, **JOB, stall=30).instances[0].runs
    assert migrations_in(run) >= 9


@pytest.mark.parametrize(
    ("settings", "interval"),
    [
        ({}, 500),
        ({"generations": 501}, 500),
        ({"stall": 500}, 500),
        ({"evaluations": 1_000_000}, 500),
        ({"time_limit": 0.1}, 500),
        ({"generations": 50, "interval": 500}, 500),
        ({"generations": 50, "islands": 1}, 500),
        ({"generations": 50, "topology": "none"}, 500),
        ({"generations": 50, "topology": "none", "steer": print}, 5),
        ({"generations": 0}, 1),
        ({"objective": cost}, 10),
        ({"objective": cost, "time_limit": 60}, 10),
        ({"objective": cost, "generations": 8}, 1),
    ],
)
def test_only_a_default_that_would_be_missed_is_shortened(settings, interval):
    config = make_config(PROBLEM, make_settings({"islands": 4} | settings))
    assert config.settings.interval == interval


def test_the_topologies_of_a_short_study_differ():
    description = {
        "instances": [PROBLEM],
        "runs": 1,
        "budget": {"offspring": 20_000},
        "settings": {"islands": 4, "seed": 1},
        "grid": {"topology": ["none", "ring", "complete"]},
    }
    study = islands.study(description, backend="local", workers=1)
    assert len({tuple(result.runs[0].assignment) for result in study.instances}) == 3
    assert "migrant" not in study.table()


def test_a_stored_job_keeps_its_interval(tmp_path):
    job = JOB | {"generations": 40}
    islands.run(PROBLEM, **job, interval=500, out=tmp_path)
    with pytest.raises(islands.InputError, match="interval was 500, and is 4"):
        islands.run(PROBLEM, **job, out=tmp_path, resume=True)
    runs = islands.resume(tmp_path, runs=2, backend="local", workers=1).instances[0].runs
    assert [run.migrations for run in runs] == [[], []]
