import os
import threading
import time
import zlib

import numpy as np
import oracle
import psutil
import pytest

import islands

JOB = {"runs": 1, "generations": 15, "backend": "local"}


def wavy(plans):
    return (plans * np.arange(plans.shape[1]) % 7).sum(axis=1)


def shuffled(problem, population, costs, rng):
    return rng.permuted(population, axis=0)


@pytest.mark.parametrize(
    "more", [{}, {"islands": 2, "interval": 3}, {"algorithm": shuffled}, {"evaluations": 333}]
)
def test_evaluators_share_the_rows_and_change_no_result(more):
    calls = []

    def noting(plans):
        calls.append((threading.get_ident(), len(plans)))
        return wavy(plans)

    job = JOB | more | {"objective": noting, "workers": 8}
    (alone,) = islands.run("calls_40_6_1", **job).instances[0].runs
    whole = calls[:]
    calls[:] = []
    (shared,) = islands.run("calls_40_6_1", evaluators=3, **job).instances[0].runs
    assert (shared.cost, shared.assignment) == (alone.cost, alone.assignment)
    assert sum(rows for _, rows in calls) == sum(rows for _, rows in whole)
    assert len({thread for thread, _ in calls}) == 3
    assert 0 < shared.busy <= 1


def failing(fault, one_in=150):
    def cost(plans):
        keys = [zlib.crc32(plan.tobytes()) for plan in plans]
        return [fault() if key % one_in == 0 else key % 1000 for key in keys]

    return cost


def is_bad(plan, one_in=150):
    return failing(lambda: -1, one_in)(np.array([plan])) == [-1]


def only_run(**job):
    (run,) = islands.run("tap_20_6_1", **JOB | job).instances[0].runs
    return run


def check_skipped(fault, cause, **job):
    expected = only_run(
        objective=failing(lambda: np.inf), **job | {"backend": "local", "evaluation_timeout": None}
    )
    run = only_run(objective=failing(fault), on_failure="skip", **job)
    assert (run.assignment, run.evaluations) == (expected.assignment, expected.evaluations)
    assert [each["mean"] for each in run.history] == [each["mean"] for each in expected.history]
    assert run.failures >= len(run.failed_plans) > 0
    assert all(is_bad(each["plan"]) and cause in each["cause"] for each in run.failed_plans)


def check_shown(fault, cause, **job):
    with pytest.raises(islands.InputError, match=cause) as error:
        only_run(objective=failing(fault), **job)
    shown = str(error.value).partition("for the plan [")[2].partition("]")[0]
    assert is_bad([int(each) for each in shown.split(",")])


@pytest.mark.parametrize("more", [{}, {"evaluators": 3}, {"islands": 2, "evaluators": 2}])
@pytest.mark.parametrize(
    ("fault", "cause"), [(lambda: np.nan, "NaN"), (lambda: 1 / 0, "ZeroDivisionError")]
)
def test_a_plan_that_fails_is_skipped_or_shown(fault, cause, more):
    check_skipped(fault, cause, **more)
    check_shown(fault, cause, **more)


def test_a_plan_that_kills_its_worker_is_skipped_or_shown():
    job = {"backend": "ray", "generations": 1}
    check_skipped(lambda: os._exit(139), "killed its worker twice", evaluators=3, **job)
    check_shown(lambda: os._exit(139), "killed its worker twice", **job)


def test_a_plan_that_hangs_is_skipped_or_shown_and_its_process_ends(tmp_path):
    def hang():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(1000)

    job = {"backend": "ray", "generations": 1, "evaluation_timeout": 0.4}
    check_skipped(hang, "took more than 0.4 s", **job)
    check_shown(hang, "took more than 0.4 s", **job)
    hung = [int(each.name) for each in tmp_path.iterdir()]
    left = [each for each in psutil.process_iter() if each.pid in hung]
    assert hung
    assert not psutil.wait_procs(left, timeout=10)[1]


def test_threads_refuse_a_timeout():
    with pytest.raises(islands.InputError, match="evaluation_timeout needs the ray back end"):
        only_run(objective=wavy, evaluation_timeout=1)


def test_a_job_that_stopped_goes_on_by_skipping_and_counts_its_failed_plans(tmp_path):
    cost = failing(lambda: np.nan, one_in=400)
    job = JOB | {"generations": 40, "objective": cost}
    with pytest.raises(islands.InputError, match="NaN"):
        islands.run("tap_20_6_1", out=tmp_path / "job", checkpoint=0.01, **job)
    resumed = islands.resume(tmp_path / "job", objective=cost, on_failure="skip", backend="local")
    whole = islands.run("tap_20_6_1", on_failure="skip", **job)
    assert oracle.essence(resumed) == oracle.essence(whole)
    (run,) = resumed.instances[0].runs
    assert run.failed_plans == whole.instances[0].runs[0].failed_plans
    assert f"{run.failures} plans failed" in str(resumed)


@pytest.mark.parametrize("more", [{}, {"islands": 2, "interval": 3}, {"checkpoint": 0.01}])
def test_an_asynchronous_island_waits_for_no_plan(more):
    seen = []
    released = threading.Event()
    turn = threading.Lock()

    def slow_once(plans):
        with turn:
            seen.extend(plan.tobytes() for plan in plans)
            is_slow = len(seen) - len(plans) < 400 <= len(seen)
        if is_slow:
            released.wait(60)
        return wavy(plans)

    job = {"objective": slow_once, "evaluators": 3, "asynchronous": True, "generations": 40}
    run = only_run(**job, **more)
    released.set()
    assert run.generations == 40
    assert run.cost == wavy(np.array([run.assignment]))[0] < run.history[0]["best"]
    assert 400 < run.evaluations < len(seen)
    if not more:  # only the answer is costed twice
        assert len(set(seen)) == len(seen) - 1


def test_a_simulated_clock_counts_the_wait_for_evaluators():
    def slow(plans):
        time.sleep(0.002 * len(plans))
        return wavy(plans)

    run = only_run(objective=slow, evaluators=2, simulate_cores=True, generations=0)
    assert run.seconds > 0.002 * run.evaluations / 4


def test_fewer_evaluators_than_were_asked_for_are_pointed_out():
    with pytest.warns(islands.InputWarning, match="2 of its 5 evaluators"):
        only_run(objective=wavy, evaluators=5, workers=2)


def test_a_function_that_raises_is_blamed_as_without_evaluators():
    def broken(plans):
        return 1 / 0

    with pytest.raises(islands.InputError, match=r"broken .*raised ZeroDivisionError"):
        islands.run("tap_20_6_1", objective=broken, evaluators=2, workers=2, **JOB)


def test_evaluators_without_a_function_are_pointed_out():
    with pytest.warns(islands.InputWarning, match="evaluators has no effect"):
        islands.run("tap_5_2_1", evaluators=2, **JOB)


def test_text_in_place_of_one_cost_fails_only_that_plan():
    check_skipped(lambda: "ERROR", "non-numeric ['ERROR']")


def test_a_plan_that_failed_by_chance_does_not_keep_a_job_from_going_on(tmp_path):
    job = {"backend": "local", "objective": failing(lambda: 1 / 0, one_in=20)}
    first = only_run(on_failure="skip", out=tmp_path, **job)
    assert first.failures
    with pytest.raises(islands.InputError, match="has changed"):
        changed = failing(lambda: 1 / 0, one_in=1)
        islands.resume(tmp_path, runs=2, **job | {"objective": changed})
    mended = failing(lambda: 5000, one_in=20)
    rows = islands.resume(tmp_path, runs=2, **job | {"objective": mended}).rows()
    assert [row["failures"] for row in rows] == [first.failures, 0]


def test_a_study_of_evaluators_has_one_seed_one_clock_and_one_note(tmp_path):
    def sleepy(plans):
        time.sleep(0.001 * len(plans))
        return failing(lambda: np.nan, one_in=20)(plans)

    settings = {"population": 20, "elite": 10, "on_failure": "skip"}
    study = {"instances": ["tap_20_6_1"], "objective": sleepy, "runs": 2, "settings": settings}
    study |= {"budget": {"evaluations": 60}, "grid": {"evaluators": [1, 2]}}
    result = islands.study(study, backend="local", out=tmp_path)
    one, two = (each.runs for each in result.instances)
    assert [run.assignment for run in one] == [run.assignment for run in two]
    assert all(run.seconds >= 0.001 * 50 for run in one) and two[0].busy
    text = " ".join(result.table().split())
    assert text.count("skipped") == 1
    assert f"{sum(run.failures for run in one + two)} plans failed" in text
    assert "no difference can be significant" in text
    with pytest.raises(islands.InputError, match="differ in evaluators"):
        islands.resume(tmp_path, objective=sleepy, runs=3, evaluators=4, backend="local")
