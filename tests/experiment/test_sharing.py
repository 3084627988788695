"""Configurations that cannot differ are run once. Each is checked against a run of its own."""

import shutil

import oracle
import pytest

import islands
from islands.api.reports import status

pytestmark = pytest.mark.filterwarnings("ignore:the setting .* has no effect")
STUDY = {
    "instances": ["tap_15_5_1"],
    "runs": 2,
    "budget": {"evaluations": 1500},
    "settings": {"population": 20, "interval": 5},
    "grid": {"islands": [1, 2], "topology": ["none", "ring"]},
}


def study(changes=(), **options):
    return islands.study(STUDY | dict(changes), backend="local", **options)


def pair(shared, change, instance="tap_15_5_1"):
    both = [{"name": "first"}, {"name": "second"} | change]
    settings = STUDY["settings"] | shared
    return {"instances": [instance], "grid": {}, "settings": settings, "configuration": both}


def seeds(result):
    return [each.settings["seed"] for each in result.instances]


def last(costs, count, rng):
    return range(len(costs) - count, len(costs))


def watch(run, rng):
    run.note(at=run.generation)


ISOLATED = {"islands": 3, "topology": "none"}


@pytest.mark.parametrize(
    ("shared", "change"),
    [
        ({}, {}),
        ({}, {"topology": "random", "interval": 2, "migrants": 5, "delay": 2, "async": True}),
        ({}, {"emigrants": last, "replace": "random", "cooperation": "auto", "sweeps": 3}),
        ({"target": 700}, {"interval": 50}),
        ({"steer": watch}, {"topology": "none"}),
        (ISOLATED, {"interval": 7, "migrants": 3, "delay": 1, "emigrants": last}),
        (ISOLATED | {"improve": "descent", "population": 3}, {"interval": 1}),
        ({"islands": 2}, {"topology": "star", "latency": 1}),
        ({"islands": 3, "topology": "complete"}, {"topology": "random"}),
        (ISOLATED | {"algorithm": "memetic", "population": 4}, {"interval": 1, "mutation": 2}),
    ],
)
def test_shared_runs_are_those_that_the_configuration_would_make(shared, change):
    both = pair(shared, change)
    if "algorithm" in shared:
        both["budget"] = {"generations": 6}
    result = study(both)
    first, second = result.instances
    assert first.runs == second.runs  # even in their seconds
    alone = study(both | {"configuration": both["configuration"][1:]})
    assert oracle.essence(result)[1:] == oracle.essence(alone)


@pytest.mark.parametrize(
    ("shared", "change"),
    [
        ({}, {"mutation": 1}),
        ({}, {"seed": 1}),
        ({"steer": watch}, {"interval": 7}),
        ({"steer": watch}, {"replace": "random"}),
        ({"steer": watch}, {"steer": lambda run, rng: None}),
        ({"cooperation": "regions"}, {"interval": 7}),
        ({}, {"cooperation": "regions"}),
        (ISOLATED | {"target": 0}, {"interval": 7}),
        ({"islands": 2}, {"interval": 7}),
        ({"islands": 3}, {"topology": "biring"}),
        ({"islands": 2, "simulate_cores": True}, {"latency": 1}),
    ],
)
def test_a_setting_that_acts_keeps_configurations_apart(shared, change):
    result = study(pair(shared, change, "pipeline_60_4_1") | {"runs": 1})
    assert seeds(result) == [0, 1]
    assert result.instances[0].runs != result.instances[1].runs


def test_other_configurations_keep_their_seeds():
    assert seeds(study()) == [0, 0, 2, 3]
    scaling = {"grid": {"topology": ["ring", "none"]}, "scaling": {"islands": [2]}}
    assert seeds(study(scaling)) == [0, 0, 0, 1]


def test_shared_runs_are_made_once():
    plans = []

    def cost(batch):
        plans.append(len(batch))
        return batch.sum(axis=1)

    counts = []
    for topologies in (["none"], ["none", "ring", "star"]):
        plans.clear()
        study({"objective": cost, "grid": {"topology": topologies}})
        counts.append(sum(plans))
    assert counts[0] == counts[1] > 0


def test_a_study_of_workers_shares_its_wall_times():
    result = study({"grid": {"topology": ["none", "ring"]}, "scaling": {"workers": [1, 2]}})
    walls = [each.wall_seconds for each in result.instances]
    assert result.complete and walls[:2] == walls[2:] and walls[0] != walls[1]


def test_an_interrupted_study_goes_on_sharing(tmp_path):
    seen = []

    def interrupt(progress):
        seen.append(progress.done)
        if progress.done:
            raise KeyboardInterrupt

    timed = {"budget": {"seconds": 0.05}, "runs": 8, "grid": {"topology": ["none", "ring"]}}
    with pytest.raises(islands.Interrupted):
        study(timed, out=tmp_path, workers=1, progress=interrupt)
    assert 0 < status(tmp_path).runs_done == seen[-1] < 16
    stored = islands.results(tmp_path).instances
    assert stored[0].runs == stored[1].runs
    study(timed, out=tmp_path, resume=True, progress=lambda progress: seen.append(progress.done))
    first, second = islands.results(tmp_path).instances
    assert first.runs == second.runs and stored[0].runs[0] in first.runs
    assert seen[-1] == 16 and status(tmp_path).state == "finished"


@pytest.mark.parametrize("seed", [{}, {"seed": 4}])
def test_an_extension_takes_the_runs_that_the_folder_has(seed, tmp_path, recwarn):
    def with_topologies(*names):
        settings = STUDY["settings"] | seed | {"steer": watch}
        return {"settings": settings, "grid": {"topology": list(names)}}

    small = study(with_topologies("none", "star"), out=tmp_path)
    larger = with_topologies("ring", "star", "none") | {"runs": 3}
    extended = study(larger, out=tmp_path, extend=True)
    assert oracle.essence(extended) == oracle.essence(study(larger))
    for each in islands.results(tmp_path).instances:
        assert each.runs[:2] == small.instances[0].runs
    assert not [each for each in recwarn if "runs of" in str(each.message)]


def test_a_seed_that_is_changed_to_anothers_is_refused(tmp_path):
    study(pair({}, {"mutation": 1}), out=tmp_path)
    for how in ("extend", "resume"):
        with pytest.raises(islands.InputError, match="seed was 1, and is 0"):
            study(pair({}, {"mutation": 1, "seed": 0}), out=tmp_path, **{how: True})


def test_a_store_with_equal_configurations_run_apart_resumes_and_extends(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "store_v5_equal_configurations", tmp_path / "out")
    stored = islands.results(folder)
    assert seeds(stored) == [0, 1, 2, 3]
    assert oracle.essence(study(out=folder, resume=True)) == oracle.essence(stored)
    longer = islands.resume(folder, runs=3, backend="local")
    assert [each.runs[:2] for each in longer.instances] == [each.runs for each in stored.instances]
    assert longer.instances[0].runs[2] != longer.instances[1].runs[2]
    extended = study({"runs": 4}, out=folder, extend=True)
    assert seeds(extended) == [0, 1, 2, 3]
    assert [each.runs[:3] for each in extended.instances] == [
        each.runs for each in longer.instances
    ]
