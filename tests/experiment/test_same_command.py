"""--resume: one command starts a job, goes on with it, and prints its answer again."""

import oracle
import pytest

import islands

RUN = "run", "tap_10_3_1", "tap_11_3_1", "--runs", 3, "--backend", "local"


def test_an_interrupted_job_goes_on_and_a_finished_one_is_printed_again(tmp_path, monkeypatch):
    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    monkeypatch.setattr("islands.runner.coordinator._TICK_SECONDS", 0)
    job = {"runs": 20, "islands": 2, "delay": 1, "backend": "local", "workers": 1}
    with pytest.raises(islands.Interrupted) as interruption:
        islands.run("tap_10_3_1", out=tmp_path, resume=True, progress=interrupt, **job)
    assert not interruption.value.result.complete
    first, again = (islands.run("tap_10_3_1", out=tmp_path, resume=True, **job) for _ in range(2))
    assert oracle.essence(first) == oracle.essence(islands.run("tap_10_3_1", **job))
    assert again.table() == first.table()


@pytest.mark.parametrize(
    ("command", "difference"),
    [
        ([*RUN, "--seed", 4], "seed was 0, and is 4"),
        ([*RUN, "--prove"], "prove was False, and is True"),
        ([*RUN, "--objective", "makespan"], "objective of 'tap_10_3_1'"),
        ([*RUN[:4], 5, *RUN[5:]], "runs was 3, and is 5"),
        ([*RUN[:2], "tap_12_3_1", *RUN[3:]], "an instance was 'tap_11_3_1', and is 'tap_12_3_1'"),
        (["solve", "tap_10_3_1"], "the command was 'run', and is 'solve'"),
    ],
)
def test_another_job_is_refused_with_the_difference(command, difference, cli, tmp_path):
    first = cli(*RUN, "--out", tmp_path, "--resume")
    refused = cli(*command, "--out", tmp_path, "--resume")
    assert refused.status == 2
    assert difference in refused.err
    assert cli(*RUN, "--out", tmp_path, "--resume").out == first.out


def test_solve_resumes_on_other_cores_and_writes_its_file_again(cli, tmp_path):
    job = "solve", "calls_40_6_1", "--time-limit", 0.1, "--out", tmp_path / "out", "--resume"
    first, again = (cli(*job, "--csv", tmp_path / "a.csv", "--workers", n) for n in (1, 3))
    assert (again.status, again.out) == (0, first.out)


def test_a_study_and_a_job_with_a_function_resume(tmp_path):
    def total(plans):
        return plans.sum(axis=1)

    study = {"instances": ["tap_10_3_1"], "runs": 2, "budget": {"offspring": 999}}
    where = {"resume": True, "backend": "local"}
    first, again = (islands.study(study, out=tmp_path / "study", **where) for _ in range(2))
    assert again.table() == first.table()
    job = where | {"objective": total, "runs": 1, "generations": 5, "out": tmp_path / "own"}
    first, again = (islands.run("tap_10_3_1", evaluators=n, **job) for n in (1, 2))
    assert oracle.essence(again) == oracle.essence(first)


def test_it_needs_a_folder(cli):
    assert "give the folder" in cli(*RUN, "--resume").err
