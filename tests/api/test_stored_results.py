"""The next day, and in a notebook."""

import shutil
from functools import partial

import oracle
import pandas as pd
import pytest

import islands

QUICK = {"backend": "local", "generations": 5}
STUDY = {"instances": ["tap_10_3_1"], "runs": 2, "budget": {"generations": 5}}


def contents(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


@pytest.mark.parametrize(
    "job",
    [
        partial(islands.run, "tap_10_3_1", runs=2, objective=lambda plans: plans[:, 0], **QUICK),
        partial(islands.solve, "tap_10_3_1", algorithm="paper", **QUICK),
        partial(islands.study, STUDY, backend="local"),
    ],
)
def test_results_are_what_the_job_returned_even_in_a_read_only_folder(job, tmp_path):
    returned = job(out=tmp_path)
    before = contents(tmp_path)
    for mode in (0o555, 0o755):
        tmp_path.chmod(mode)
        stored = islands.results(str(tmp_path))
        assert type(stored) is type(returned)
        assert stored.to_dict(details=True) == returned.to_dict(details=True)
    assert contents(tmp_path) == before
    with pytest.raises(islands.InputError, match=r"holds a job's results.*islands\.results"):
        islands.load(tmp_path)


def test_results_of_a_running_and_of_a_killed_job(tmp_path):
    out = tmp_path / "out"
    killed = tmp_path / "killed"
    seen = []

    def look(progress):
        if progress.done and not seen:
            seen.append(islands.results(out))
            shutil.copytree(out, killed, ignore=shutil.ignore_patterns(".owner"))

    timed = STUDY | {"budget": {"seconds": 0.1}, "runs": 8}
    whole = islands.study(timed, backend="local", workers=1, out=out, progress=look)
    runs = seen[0].instances[0].runs
    assert not seen[0].complete and runs and runs == whole.instances[0].runs[: len(runs)]
    before = contents(killed)
    assert "results.sqlite-wal" in before
    assert islands.results(killed).instances[0].runs == runs
    assert contents(killed) == before
    with pytest.raises(islands.InputError, match=r"islands\.results"):
        islands.load(killed)


def kth(k, costs, count, rng):
    return range(k, k + count)


def closure(k):
    return lambda costs, count, rng: kth(k, costs, count, rng)


@pytest.mark.parametrize(
    ("make", "name"), [(closure, "<lambda>"), (lambda k: partial(kth, k), "kth")]
)
def test_functions_of_one_name_get_names_that_differ_and_stay(make, name, tmp_path):
    def with_functions(count, runs):
        settings = {"islands": 2, "interval": 1, "replace": make(9)}
        grid = {"emigrants": [make(k) for k in range(count)], "migrants": [1, 2]}
        return STUDY | {"runs": runs, "settings": settings, "grid": grid}

    islands.study(with_functions(1, runs=1), backend="local", out=tmp_path)
    islands.study(with_functions(2, runs=1), backend="local", out=tmp_path, extend=True)
    functions = {"replace": make(9), "emigrants": [make(0), make(1)]}
    resumed = islands.resume(tmp_path, runs=2, backend="local", **functions)
    assert [each.configuration for each in resumed.instances] == [
        f"emigrants={each} migrants={count}" for each in (name, f"{name}#2") for count in (1, 2)
    ]
    assert {row["emigrants"] for row in resumed.rows()} == {name, f"{name}#2"}
    fresh = islands.study(with_functions(2, runs=2), backend="local")
    assert oracle.essence(resumed) == oracle.essence(fresh)


def test_a_study_takes_frames_as_an_instance():
    frames = {"execution": pd.DataFrame({"task": ["a", "b"], "p": [1, 5], "q": [4, 2]})}
    result = islands.study(STUDY | {"instances": [frames]}, backend="local")
    assert result.instances[0].summary.best == 3
