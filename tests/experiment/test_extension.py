"""Living with a study: as a dictionary, extended, and asked for its status."""

import shutil

import oracle
import pytest

import islands
from islands.api.reports import status
from islands.experiment.functions import imported

STUDY = {
    "instances": ["tap_10_3_1", "tap_15_5_1"],
    "runs": 2,
    "budget": {"evaluations": 600},
    "configuration": [{"name": "paper"}, {"name": "uniform", "cross": "uniform"}],
}
SWAP = {"name": "swap", "mutate": "swap"}


def study(changes=(), **options):
    return islands.study(STUDY | dict(changes), backend="local", **options)


def seconds_of(result):
    return {
        (r.name, r.configuration, n.number): n.seconds for r in result.instances for n in r.runs
    }


def test_a_budget_of_evaluations_ends_each_run_within_a_generation():
    for result in study().instances:
        for run in result.runs:
            counts = [row["evaluations"] for row in run.history]
            assert 600 <= run.evaluations < 650 and counts[-1] <= run.evaluations
            assert counts == sorted(counts) and counts[0] <= 150


def test_a_run_that_cannot_spend_its_evaluations_ends():
    tiny = islands.from_arrays([[1, 2], [2, 1]])
    assert {r.runs[0].evaluations for r in study({"instances": [tiny]}).instances} == {4}


def test_only_like_things_are_counted_against_each_other():
    def keep(problem, population, costs, rng):
        return population

    both = study({"runs": 1, "configuration": [{}], "grid": {"algorithm": ["paper", keep]}})
    assert [rank.name for rank in both.ranking.configurations][1] == "algorithm=keep"
    with pytest.raises(islands.InputError, match=r"not equal work.*budget seconds"):
        study({"grid": {"algorithm": ["paper", "memetic"]}})


def test_an_extended_study_is_a_fresh_one_that_kept_its_runs(tmp_path):
    small = study(out=tmp_path, extend=True)
    larger = {
        "instances": ["tap_15_5_2", *STUDY["instances"]],
        "runs": 3,
        "configuration": [*STUDY["configuration"], SWAP],
    }
    extended, fresh = study(larger, out=tmp_path, extend=True), study(larger)
    assert oracle.essence(extended) == oracle.essence(fresh)
    assert extended.ranking == fresh.ranking
    assert seconds_of(small).items() < seconds_of(extended).items()
    assert seconds_of(islands.write_report(tmp_path, page=False)) == seconds_of(extended)
    assert len(status(tmp_path).starts) == 2


def test_a_configuration_whose_seed_has_moved_runs_again(tmp_path):
    study(out=tmp_path)
    paper, uniform = STUDY["configuration"]
    changes = {"configuration": [paper, SWAP, uniform]}
    with pytest.warns(islands.InputWarning, match="runs of 'uniform' are made again"):
        extended = study(changes, out=tmp_path, extend=True)
    assert oracle.essence(extended) == oracle.essence(study(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settings": {"mutation": 1}}, r"'paper' has changed \(mutation was 0.4, and is 1"),
        ({"seed": 1}, r"'paper' has changed \(seed"),
        ({"configuration": [{"name": "paper"}]}, "'uniform' is gone"),
        ({"instances": ["tap_10_3_1"]}, "'tap_15_5_1' is gone"),
        ({"budget": {"evaluations": 700}}, "budget has changed from 600 evaluations"),
        ({"runs": 1}, "already has 2"),
    ],
)
def test_a_change_is_refused_by_name_and_nothing_is_lost(changes, message, tmp_path):
    before = study(out=tmp_path)
    with pytest.raises(islands.InputError, match=message):
        study(changes, out=tmp_path, extend=True)
    assert seconds_of(islands.write_report(tmp_path, page=False)) == seconds_of(before)


def test_changed_code_is_a_changed_configuration(tmp_path):
    study({"settings": {"objective": lambda plans: plans[:, 0]}}, out=tmp_path)
    with pytest.raises(islands.InputError, match=r"<lambda>' has changed .* under 'paper'"):
        study({"settings": {"objective": lambda plans: plans[:, 1]}}, out=tmp_path, extend=True)


def test_two_functions_of_one_name_resume_and_do_not_mix(cases, cli, tmp_path, recwarn):
    folder = cases / "same-name"
    names = [f"{folder / each}.py:mutate" for each in ("gentle", "rough")]
    gentle, rough = (imported("mutate", name) for name in names)
    grid = {"configuration": [{}], "grid": {"mutate": [gentle, rough]}}
    study(grid, out=tmp_path / "a")
    assert (
        "'gentle:mutate', 'rough:mutate'" in cli("resume", tmp_path / "a", "--mutate", names[0]).err
    )
    resumed = islands.resume(tmp_path / "a", runs=3, mutate=names[::-1], backend="local")
    assert oracle.essence(resumed) == oracle.essence(study(grid | {"runs": 3}))
    assert not recwarn

    def pair(first, second):
        return {"configuration": [{"name": "a", "mutate": first}, {"name": "b", "mutate": second}]}

    study(pair(gentle, rough), out=tmp_path / "b")
    with pytest.raises(islands.InputError, match=r"'a' has changed .*'gentle:mutate' is now"):
        study(pair(rough, rough), out=tmp_path / "b", extend=True)


def test_a_store_that_knows_functions_only_by_name_resumes(cases, fixtures, tmp_path, recwarn):
    folder = shutil.copytree(fixtures / "store_v4_same_name", tmp_path / "out")
    names = [f"{cases / 'same-name' / each}.py:mutate" for each in ("rough", "gentle")]
    resumed = islands.resume(folder, runs=4, mutate=names, backend="local")
    islands.study(cases / "same-name" / "study.toml", backend="local", out=tmp_path / "new")
    fresh = islands.resume(tmp_path / "new", runs=4, mutate=names, backend="local")
    assert oracle.essence(resumed) == oracle.essence(fresh)
    assert not [each for each in recwarn if "has changed" in str(each.message)]


def test_status_tells_a_running_job_from_a_stopped_and_a_finished_one(tmp_path, cli):
    states = []

    def interrupt(progress):
        states.append(status(tmp_path).state)
        raise KeyboardInterrupt

    job = {"out": tmp_path, "backend": "local", "runs": 3, "time_limit": 0.3, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        islands.run("tap_30_10_1", progress=interrupt, generations=10**9, stall=10**9, **job)
    assert [*states, cli("status", tmp_path, "--json").json["state"]] == ["running", "stopped"]
    islands.resume(tmp_path, backend="local")
    text = cli("status", tmp_path).out
    assert "finished: 3 of 3 runs" in text and text.count(" CPUs") == 2 and "numba" in text


def test_status_reads_a_store_of_an_earlier_release(fixtures, cli):
    assert "stopped: 1 of 2 runs" in cli("status", fixtures / "store_v1_paper").out
