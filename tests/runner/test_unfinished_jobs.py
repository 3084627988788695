"""A job that fails, hangs or is stopped ends, and gives each run's best so far."""

import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from processes import Command, is_alive, records, wait_until

import islands
from islands.cli.main import exit_status
from islands.errors import AlgorithmError, Interrupted
from islands.runner import hangs
from islands.search import user_functions

NAME = "tap_20_5_1"
WEIGHTS = np.random.default_rng(1).random((20, 5))
LOCAL = {"backend": "local", "workers": 2}


def cost(plans):
    return WEIGHTS[np.arange(20), plans].sum(axis=1)


def nan_when_good(plans):
    return np.where(cost(plans) < 5.5, np.nan, cost(plans))


@pytest.fixture
def hang(monkeypatch):
    """A function that returns only when the test is over."""
    monkeypatch.setattr(hangs, "GRACE_SECONDS", 0.3)
    over = threading.Event()
    yield over.wait
    over.set()


def test_a_failed_job_has_the_best_plan_that_was_costed_and_can_be_resumed(tmp_path):
    seen = []
    fails_at = [5]

    def objective(plans):
        if len(seen) == fails_at[0]:
            raise ValueError("no licence")
        seen.append(cost(plans).min())
        return cost(plans)

    job = {"objective": objective, "runs": 1, "generations": 20, **LOCAL}
    with pytest.raises(AlgorithmError, match="no licence") as caught:
        islands.run(NAME, out=tmp_path, **job)
    result = caught.value.result
    (best,) = result.unfinished
    assert best["cost"] == min(seen) == pytest.approx(cost(np.array([best["assignment"]]))[0])
    assert not result.complete and not result.instances[0].runs
    assert "Unfinished runs" in result.table()
    assert islands.results(tmp_path).unfinished == [best]
    fails_at[0] = -1
    resumed = islands.run(NAME, out=tmp_path, resume=True, **job)
    assert resumed.complete and not resumed.unfinished and not records(tmp_path, "best")
    assert resumed.rows()[0]["assignment"] == islands.run(NAME, **job).rows()[0]["assignment"]


@pytest.mark.parametrize("command", ["run", "solve"])
def test_the_command_line_prints_the_best_so_far_and_fails(command, capsys):
    objective = f"{__name__}:nan_when_good"
    arguments = [command, NAME, "--objective", objective, "--backend", "local", "--json"]
    assert exit_status(arguments) == 2
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    best = document["unfinished"][0] if command == "run" else document
    assert document["complete"] is False and "NaN" in printed.err
    assert best["cost"] == pytest.approx(cost(np.array([best["assignment"]]))[0])


def test_a_solve_that_failed_keeps_its_best_plan(tmp_path):
    with pytest.raises(AlgorithmError) as caught:
        islands.solve(NAME, objective=nan_when_good, out=tmp_path, **LOCAL)
    stored = islands.results(tmp_path)
    assert stored.assignment == caught.value.result.assignment and not stored.complete
    assert stored.cost == pytest.approx(cost(np.array([stored.assignment]))[0])


@pytest.mark.slow
def test_a_stopped_command_ends_the_programs_that_its_cost_started(tmp_path):
    program = "import subprocess\ndef cost(plans):\n    subprocess.run(['sleep', '100'])\n"
    (tmp_path / "outside.py").write_text(program)
    command = Command("solve", NAME, "--objective", "outside:cost", cwd=tmp_path)

    def sleepers():
        with contextlib.suppress(psutil.NoSuchProcess):
            return [each for each in command.descendants() if each.name() == "sleep"]

    wait_until(sleepers)
    (child,) = sleepers()
    command.process.terminate()
    assert command.finish() == 130
    assert not is_alive(child)


def test_ctrl_c_gives_the_best_so_far():
    def interrupt(progress):
        if progress.nearness:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        islands.run(
            NAME, runs=1, islands=2, stall=10**9, generations=10**9, progress=interrupt, **LOCAL
        )
    (best,) = caught.value.result.unfinished
    assert best["cost"] == islands.evaluate(islands.load(NAME), best["assignment"]).cost


def test_another_thread_cancels_a_solve_through_its_progress():
    has_a_plan = threading.Event()
    is_cancelled = threading.Event()

    def progress(now):
        if now.cost is not None:
            has_a_plan.set()
        if is_cancelled.is_set():
            raise KeyboardInterrupt

    with ThreadPoolExecutor() as pool:
        call = pool.submit(islands.solve, "calls_100_12_1", prove=True, progress=progress, **LOCAL)
        has_a_plan.wait(timeout=120)
        is_cancelled.set()
        interruption = call.exception()
    assert isinstance(interruption, Interrupted)
    best = interruption.result
    assert not best.complete
    assert best.cost == islands.evaluate("calls_100_12_1", best.assignment).cost


def test_a_time_limit_ends_a_solve_whose_cost_hangs(hang):
    calls = []

    def objective(plans):
        calls.append(time.sleep(0.002))
        if len(calls) > 8:
            hang()
        return cost(plans)

    with pytest.raises(AlgorithmError, match="objective had not returned") as caught:
        islands.solve(NAME, objective=objective, time_limit=1, **LOCAL)
    best = caught.value.result
    assert not best.complete and "Unfinished" in best.table()
    assert best.cost == pytest.approx(cost(np.array([best.assignment]))[0])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_time_limit_ends_a_run_whose_steering_hangs(hang, workers):
    job = {"runs": 1, "islands": 2, "interval": 2, "time_limit": 0.5, "backend": "local"}
    with pytest.raises(AlgorithmError, match="had not returned") as caught:
        islands.run(NAME, steer=lambda run, rng: hang(), workers=workers, **job)
    assert len(caught.value.result.unfinished) == 1


@pytest.mark.filterwarnings("ignore:.*runs as Python")
@pytest.mark.parametrize("setting", ["mutate", "algorithm"])
def test_a_time_limit_ends_a_job_whose_function_hangs_in_its_first_call(hang, monkeypatch, setting):
    monkeypatch.setattr(user_functions, "FIRST_CALL_SECONDS", 0.2)
    functions = {
        "mutate": lambda genes, processors, rng: hang(),
        "algorithm": lambda problem, members, costs, rng: hang(),
    }
    with pytest.raises(AlgorithmError, match="had not returned"):
        islands.run(NAME, runs=1, time_limit=0.1, **{setting: functions[setting]}, **LOCAL)


def test_a_call_as_slow_as_earlier_ones_may_outlast_the_limit(monkeypatch):
    monkeypatch.setattr(hangs, "GRACE_SECONDS", 0.0)

    def slow(plans):
        time.sleep(0.3)
        return cost(plans)

    assert islands.run(NAME, objective=slow, runs=1, time_limit=0.7, **LOCAL).complete


def test_on_ray_a_hang_costs_one_run_and_leaves_no_process(monkeypatch, tmp_path):
    monkeypatch.setattr(hangs, "GRACE_SECONDS", 2.0)
    mark = tmp_path / "process"
    weights = WEIGHTS

    def objective(plans):
        if not mark.exists():
            mark.write_text(str(psutil.Process().pid))
            time.sleep(1e6)
        return weights[np.arange(20), plans].sum(axis=1)

    with pytest.warns(islands.InputWarning, match="had not returned"):
        result = islands.run(NAME, objective=objective, runs=2, time_limit=0.1, workers=1)
    assert [failure["run"] for failure in result.failures] == [0]
    assert [run.number for run in result.instances[0].runs] == [1]
    assert not psutil.pid_exists(int(mark.read_text()))
