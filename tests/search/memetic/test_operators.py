"""Each of the memetic search's operators, forced on its own."""

import itertools

import numpy as np
import oracle
import pytest
from breeding import child_of
from processes import records
from sampling import draws

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.problem.form.rewriting import search_form
from islands.search.cuts import cut_between
from islands.search.memetic.multilevel.operator import Multilevel
from islands.search.memetic.tuning import Tuning


def only_run(problem, **settings):
    job = {"algorithm": "memetic", "runs": 1, "backend": "local"} | settings
    (run,) = islands.run(problem, **job).instances[0].runs
    return run


@pytest.mark.parametrize("operator", ["fusion", "expansion", "levels", "ruin"])
@pytest.mark.slow
def test_an_operator_takes_every_constraint(operator):
    hits = 0
    seeds = draws(10)
    for seed in seeds:
        document = oracle.constrained_document(seed)
        run = only_run(
            oracle.problem_of(document), operator=operator, generations=10, sweeps=10, population=4
        )
        assert run.cost is None or run.cost == oracle.cost_of(document, run.assignment)
        hits += run.cost == oracle.optimum_of(document)
    assert hits >= 0.9 * len(seeds)


def test_tabu_search_finds_the_best_permutation():
    for seed in range(24):
        rng = np.random.default_rng(seed)
        tasks = 5 + seed % 2
        execution, flows, distances = (
            rng.integers(-9, 30, shape) for shape in ((tasks, 6), (tasks, tasks), (6, 6))
        )
        if seed % 3 == 0:
            flows = flows + flows.T
        if seed % 4 == 0:
            distances = distances + distances.T
        problem = islands.from_arrays(
            execution,
            flows=flows,
            distances=distances,
            demands=[2] * tasks,
            capacities=[3] * 6,
            pinned={0: seed % 6},
        )
        orders = (p for p in itertools.permutations(range(6), tasks) if p[0] == seed % 6)
        best = min(
            execution[range(tasks), p].sum() + (flows * distances[np.ix_(p, p)]).sum()
            for p in orders
        )
        assert only_run(problem, operator="tabu", generations=8, population=3).cost == best
    with pytest.raises(islands.InputError, match="operator is tabu, but"):
        only_run("tap_5_3_1", operator="tabu")


def test_a_cut_is_the_best_mix_under_a_metric_and_never_worse_otherwise():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        flows = rng.integers(9, size=(9, 9)) * (rng.random((9, 9)) < 0.3)
        distances = None if seed % 3 else rng.integers(9, size=(3, 3))
        problem = islands.from_arrays(
            rng.integers(25, size=(9, 3)), flows=flows, distances=distances
        )
        where = rng.integers(3, size=9)
        other = np.full(9, seed % 3)
        steps = cut_between(problem, where, other)
        with pytest.raises(StopIteration) as end:
            next(steps)
        mixes = np.where(list(itertools.product([False, True], repeat=9)), other, where)
        costs = problem.costs_of(mixes)
        found = islands.evaluate(problem, end.value.value).cost
        assert found == costs.min() if distances is None else found <= costs[0]


def test_levels_map_a_grid_as_well_as_straight_cuts_do():
    problem = islands.load("mesh_3600_9_1")
    rows, columns = np.divmod(np.arange(3600), 60)
    by_hand = islands.evaluate(problem, rows // 20 * 3 + columns // 20)
    assert by_hand.feasible
    assert only_run(problem, generations=8).cost <= 1.02 * by_hand.cost


def test_levels_keep_several_resources_and_groups():
    problem = search_form(islands.load("calls_1500_24_1")).problem
    assert child_of(Multilevel(problem, Tuning()), sweeps=8).score <= problem.magnitude


@pytest.mark.parametrize(
    ("name", "operators"),
    [
        ("tap_30_5_1", ("annealing",)),
        ("mesh_900_4_1", ("levels",)),
        ("pipeline_300_8_1", ("expansion",)),
        ("calls_200_16_1", ("annealing", "levels")),
    ],
)
def test_the_structure_suggests_the_operators(name, operators):
    own = make_config(islands.load(name), make_settings({"algorithm": "memetic"})).kinds[0]
    names = [each.name for each in own.operators]
    assert tuple(itertools.compress(names, own.suggested)) == operators
    assert "ruin" in names


@pytest.mark.parametrize("name", ["mesh_900_8_1", "pipeline_300_8_1", "calls_200_16_1"])
@pytest.mark.slow
def test_a_run_is_the_same_on_any_workers_and_across_a_resume(name, tmp_path, monkeypatch):
    job = {"algorithm": "memetic", "runs": 1, "islands": 3, "generations": 7, "backend": "local"}
    job["interval"] = 1
    alone = islands.run(name, workers=1, **job)
    assert any(flow["accepted"] for flow in alone.instances[0].runs[0].flows)
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda count: 0.003)
    monkeypatch.setattr("islands.runner.coordinator._TICK_SECONDS", 0.001)
    monkeypatch.setattr("islands.runner.run._CHECKPOINT_RATE", 1e12)

    def interrupt(progress):
        if records(tmp_path, "checkpoint"):
            raise KeyboardInterrupt

    with pytest.raises(islands.Interrupted):
        islands.run(name, workers=3, checkpoint=0.01, out=tmp_path, progress=interrupt, **job)
    resumed = islands.resume(tmp_path, backend="local", workers=2)
    assert oracle.essence(resumed) == oracle.essence(alone)


def test_heavily_linked_tasks_move_as_one():
    rng = np.random.default_rng(0)
    execution = rng.integers(100, size=(60, 8))
    flows = np.zeros((60, 60), int)
    flows[range(0, 60, 2), range(1, 60, 2)] = 10**6
    best = execution.reshape(30, 2, 8).sum(axis=1).min(axis=1).sum()
    assert only_run(islands.from_arrays(execution, flows=flows), generations=20).cost == best


def test_even_no_time_at_all_gives_a_feasible_plan():
    assert islands.solve("mesh_10000_16_1", time_limit=0.0001).feasible
