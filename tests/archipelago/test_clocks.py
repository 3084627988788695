"""Simulated cores, and times that do not depend on how islands share the workers.

No test here depends on the machine's speed: the algorithms say how long their generations take.
"""

import threading
import time

import numpy as np
import oracle
import pytest

import islands

STEP = 0.01


class Ticks(threading.local):
    nanoseconds = 0


@pytest.fixture
def counting(monkeypatch):
    """An algorithm whose generation takes a member's STEP / 10, and moves one task to processor
    0."""
    ticks = Ticks()
    for name in ("thread_time_ns", "perf_counter_ns"):
        monkeypatch.setattr(time, name, lambda: ticks.nanoseconds)

    def evolve(problem, population, costs, rng):
        ticks.nanoseconds += round(STEP * 1e8 * len(population))
        population[:] = population[costs.argmin()]
        population[:, population[0].argmax()] = 0
        return population

    return evolve


def run_of(**options):
    problem = islands.from_arrays(np.tile([0, 1], (400, 1)))
    job = {"runs": 1, "backend": "local", "population": 10, "simulate_cores": True} | options
    return islands.run(problem, **job).instances[0].runs[0]


@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_each_island_gets_the_whole_time_limit(counting, count, asynchronous):
    job = {"islands": count, "interval": 4, "asynchronous": asynchronous}
    run = run_of(algorithm=counting, time_limit=29.5 * STEP, **job)
    assert [island["generations"] for island in run.islands] == [30] * count
    assert run.seconds == pytest.approx(30 * STEP, 0.01)


def test_synchronous_islands_wait_for_the_slowest_and_for_each_message(counting):
    job = {"algorithm": counting, "islands": 2, "interval": 5, "generations": 20}
    assert run_of(**job, latency=1).seconds == pytest.approx(3 + 20 * STEP, 0.001)
    unequal = run_of(**job, per_island=[{}, {"population": 30}])
    assert unequal.seconds == pytest.approx(60 * STEP, 0.01)


def test_a_limit_is_kept_whatever_the_latency_and_isolated_islands_pay_none(counting):
    job = {"algorithm": counting, "islands": 2, "interval": 2, "latency": 1}
    assert run_of(**job, time_limit=4.5 * STEP).seconds == pytest.approx(4.5 * STEP)
    isolated = run_of(**job, topology="none", target=-1, generations=20)
    assert isolated.seconds == pytest.approx(20 * STEP, 0.01)


def test_a_coarse_clock_of_cpu_time_does_not_make_short_runs_free(counting, monkeypatch):
    monkeypatch.setattr(time, "thread_time_ns", lambda: time.perf_counter_ns() >> 24 << 24)
    run = run_of(algorithm=counting, islands=2, generations=1)
    assert run.seconds == pytest.approx(STEP, 0.01)


@pytest.mark.parametrize("edge", [(0, 1), (1, 0)])
@pytest.mark.parametrize(("latency", "first"), [(0.5 * STEP, 4), (5 * STEP, 8), (1, None)])
def test_an_island_sees_only_what_has_arrived_whatever_its_number(counting, edge, latency, first):
    job = {"islands": 2, "interval": 2, "generations": 20, "asynchronous": True}
    run = run_of(algorithm=counting, topology=[edge], latency=latency, **job)
    assert min((arrival["generation"] for arrival in run.migrations), default=None) == first


@pytest.mark.parametrize("algorithm", ["paper", "memetic"])
@pytest.mark.parametrize("limits", [{}, {"evaluations": 10**9}, {"topology": "torus", "stall": 9}])
@pytest.mark.slow
def test_simulation_changes_no_synchronous_run(algorithm, limits):
    job = {"algorithm": algorithm, "islands": 6, "interval": 3, "generations": 20} | limits
    plain, simulated = (
        islands.run("tap_20_5_1", runs=2, backend="local", **job, **more)
        for more in ({}, {"simulate_cores": True, "latency": 2})
    )
    assert oracle.essence(plain) == oracle.essence(simulated)
    assert all(run.seconds >= 4 for run in simulated.instances[0].runs)
    assert ("simulated" in simulated.table(), "simulated" in plain.table()) == (True, False)


def test_solve_labels_its_seconds(cli):
    job = "solve", "tap_20_5_1", "--islands", 3, "--generations", 3
    assert "on simulated cores" in cli(*job, "--simulate-cores").out
    assert cli(*job, "--simulate-cores", "--json").json["simulated"] is True
    assert "no effect without simulate_cores" in cli(*job, "--latency", 1).err
    assert cli(*job, "--simulate-cores", "--latency", -1).status == 2


def spinning(problem, population, costs, rng):
    """The same with real clocks, which compiled code reads: a generation takes STEP / 2 of CPU."""
    end = time.thread_time() + STEP / 2
    population[:] = population[costs.argmin()]
    population[:, population[0].argmax()] = 0
    while time.thread_time() < end:
        pass
    return population


@pytest.mark.parametrize("workers", [1, 2, 4])
def test_a_studys_times_are_those_of_one_core_shared_evenly(workers, monkeypatch):
    # A worker's waits for the CPU are spread evenly over a slice, which must be short beside a run.
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda _: STEP / 2)
    description = {
        "instances": [islands.from_arrays(np.tile([0, 1], (40, 1)))],
        "runs": 1,
        "budget": {"offspring": 1240},
        "settings": {"algorithm": spinning, "islands": 4, "population": 10, "topology": "none"},
    }
    study = islands.study(description, backend="local", workers=workers)
    (run,) = study.instances[0].runs
    first = min(island["improved_at"] for island in run.islands)
    assert run.seconds == pytest.approx(4 * run.generations * STEP / 2, 0.3)
    assert study.comparisons[0].median_seconds_to_target == pytest.approx(
        run.seconds * first / run.generations, 0.4
    )
    assert (study.to_dict()["clock"], "one core" in study.table()) == ("one core", True)


@pytest.mark.slow
def test_a_scaling_study_of_islands_gives_the_time_to_one_islands_cost(tmp_path):
    # At equal offspring, the runs do not depend on the machine's speed.
    (file := tmp_path / "study.toml").write_text(
        'instances = ["pipeline_300_6_1"]\nruns = 5\nbudget.offspring = 500\n'
        'scaling.islands = [4]\ngrid.improve = ["none", "descent"]\n'
        "settings = {population = 100, elite = 98}"
    )
    study = islands.study(file, backend="local", out=tmp_path / "out")
    assert "not equal work" in study.table()
    one, _, other_one, four = study.scaling
    costs = [sorted(run.cost for run in each.runs) for each in study.instances]
    assert (one.islands, one.target, one.speedup, four.islands) == (1, costs[0][3], 1, 4)
    assert {row.target for row in study.scaling} == {one.target}
    assert four.successes == sum(cost <= one.target for cost in costs[3]) == 5
    assert four.seconds_low <= four.seconds == pytest.approx(other_one.seconds / four.speedup)
    assert "simulated" in study.table()
    assert islands.write_report(tmp_path / "out").scaling == study.scaling
    assert "islands, on simulated cores" in (tmp_path / "out" / "report.html").read_text()
