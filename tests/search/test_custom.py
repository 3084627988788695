"""A user's own function as the algorithm."""

import contextlib
import signal
import sqlite3
import time
import zlib

import numpy as np
import oracle
import pytest
from processes import Command

import islands

SOURCE = """
import numpy as np
from own_helper import mutated

def evolve(problem, population, costs, rng):
    trials = mutated(problem, population, rng)
    return np.where((problem.costs_of(trials) <= costs)[:, None], trials, population)
"""
HELPER = """
def mutated(problem, population, rng):
    trials, count = population.copy(), len(population)
    trials[range(count), rng.integers(problem.tasks, size=count)] = rng.integers(
        problem.processors, size=count
    )
    return trials
"""
JOB = {"runs": 1, "islands": 3, "interval": 20, "generations": 1500, "stall": 1500}
FLAGS = [text for name, value in JOB.items() for text in (f"--{name}", value)]


@pytest.fixture
def code(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "own_search.py").write_text(SOURCE)
    (tmp_path / "code" / "own_helper.py").write_text(HELPER)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "code"


def test_costs_of_is_the_plain_objective():
    for seed in range(150):
        document = oracle.random_document(seed, most_tasks=4, most_processors=3, decimals=seed % 2)
        rows = list(oracle.all_assignments(document))
        costs = [oracle.cost_of(document, row) for row in rows]
        expected = [np.inf if cost is None else float(cost) for cost in costs]
        assert oracle.problem_of(document).costs_of(rows).tolist() == pytest.approx(expected, 1e-14)


@pytest.mark.slow
def test_it_gives_the_same_on_threads_on_ray_and_across_a_kill(code, cli):
    name = "code/own_search.py:evolve"  # where Ray's workers would not find it
    on_threads = islands.run("tap_15_5_1", algorithm=name, backend="local", workers=1, **JOB)
    assert on_threads.instances[0].summary.agap < 10
    assert all(flow["accepted"] for flow in on_threads.instances[0].runs[0].flows)
    first = Command(
        "run",
        "tap_15_5_1",
        *FLAGS,
        "--algorithm",
        name,
        "--checkpoint",
        0.01,
        "--out",
        "out",
        "--backend",
        "local",
    )
    first.wait_for_records(code.parent / "out", "checkpoint")
    first.process.kill()
    assert first.finish() == -signal.SIGKILL
    refused = cli("resume", "out")
    assert (refused.status, "pass it again: --algorithm" in refused.err) == (2, True)
    resumed = Command("resume", "out", "--algorithm", name, "--json", "--history").document()
    assert oracle.essence(resumed) == oracle.essence(on_threads)
    assert cli("report", "out").status == 0


def test_it_competes_in_a_study(code):
    (code / "study.toml").write_text(
        'instances = ["tap_10_3_1"]\nruns = 2\nbudget.seconds = 0.02\n'
        'grid.algorithm = ["paper", "own_search:evolve"]'
    )
    paper, own = islands.study(code / "study.toml", backend="local").instances
    assert (paper.settings["algorithm"], own.settings["algorithm"]) == (
        "paper",
        {"function": "evolve"},
    )
    assert own.summary.feasible == 2


@pytest.mark.parametrize(
    ("evolve", "message"),
    [
        (
            lambda problem, rows, costs, rng: rows[1:],
            r"has shape \(49, 10\); its shape must be \(50, 10\)",
        ),
        (lambda problem, rows, costs, rng: None, "its population is None"),
        (
            lambda problem, rows, costs, rng: rows * 0 + 3,
            r"\[0, 0\] is 3; processors count from 0 to 2",
        ),
        (lambda problem, rows, costs, rng: rows / 2, "holds float64 values"),
        (
            lambda problem, rows, costs, rng: 1 / 0,
            r"test_custom.py, line \d+\) raised ZeroDivisionError",
        ),
        ("missing_module:evolve", "cannot load the algorithm.*No module named"),
    ],
)
def test_a_fault_in_it_is_one_clear_error(evolve, message, caplog):
    with pytest.raises(islands.InputError, match=message):
        islands.run("tap_10_3_1", algorithm=evolve, backend="local")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_code_that_a_store_names_is_never_imported(code, cli, monkeypatch):
    (code / "trap.py").write_text("open('sprung', 'w')")
    monkeypatch.syspath_prepend(code)
    islands.run("tap_5_2_1", runs=1, backend="local", out="out")
    with contextlib.closing(sqlite3.connect("out/results.sqlite")) as database, database:
        (body,) = database.execute("SELECT body FROM records WHERE kind = 'job'").fetchone()
        body = body.replace(b'"paper"', b'"trap:evolve"')
        checksum = zlib.crc32(body, zlib.crc32(repr(("job", 0, 0, 0)).encode()))
        database.execute(
            "UPDATE records SET body = ?, checksum = ? WHERE kind = 'job'", [body, checksum]
        )
    assert all("unknown algorithm" in cli(command, "out").err for command in ("resume", "report"))
    assert not (code.parent / "sprung").exists()


@pytest.mark.parametrize("limit", [{"generations": 5}, {"evaluations": 400}])
def test_each_new_plan_that_it_costs_is_one_evaluation_as_in_the_ga(limit):
    seen, counts = set(), []

    def costing_thrice(problem, population, costs, rng):
        trials = rng.integers(problem.processors, size=population.shape)
        problem.costs_of(np.tile(trials, (3, 1)))
        if counts:  # the first call is a trial
            seen.update(map(bytes, (*population, *trials)))
        counts.append(len(seen))
        return trials

    job = {"algorithm": costing_thrice, "population": 10, "runs": 1, "backend": "local"}
    (run,) = islands.run("tap_6_3_1", **job, **limit).instances[0].runs
    assert run.evaluations == len(seen)
    assert run.generations == limit.get("generations", np.searchsorted(counts, 400))


def test_its_first_call_is_off_the_clock():
    calls = []

    def slow_at_first(problem, population, costs, rng):
        time.sleep(0 if calls else 0.5)
        calls.append(1)
        return population

    job = {"algorithm": slow_at_first, "runs": 2, "generations": 3, "backend": "local"}
    runs = islands.run("tap_10_3_1", time_limit=0.5, **job).instances[0].runs
    assert ([run.generations for run in runs], len(calls)) == ([3, 3], 7)


MODULE = """
STEP = 1
def shifted(population, count):
    return (population + STEP) % count
def evolve(problem, population, costs, rng):
    return shifted(population, problem.processors)
"""


@pytest.mark.parametrize(
    ("old", "new", "is_changed"),
    [("def evolve", "# a remark\ndef evolve", False), ("= 1", "= 2", True), (" + ", " - ", True)],
)
def test_resume_refuses_a_change_to_its_code(old, new, is_changed, tmp_path):
    def function_of(source):
        exec(source, names := {"__name__": "notebook"})
        return names["evolve"]

    job = {"runs": 1, "generations": 2, "backend": "local", "out": tmp_path}
    islands.run("tap_10_3_1", algorithm=function_of(MODULE), **job)
    again = {"runs": 2, "algorithm": function_of(MODULE.replace(old, new)), "backend": "local"}
    if is_changed:
        with pytest.raises(islands.InputError, match="'evolve' has changed"):
            islands.resume(tmp_path, **again)
    else:
        assert islands.resume(tmp_path, **again).complete
