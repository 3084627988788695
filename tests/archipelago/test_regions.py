"""Islands that improve regions of one plan."""

import contextlib

import numpy as np
import oracle
import planted
import pytest
from sampling import FACTOR, draws

import islands
from islands.api.revision import load_revised
from islands.archipelago.config import make_config, why_no_regions
from islands.archipelago.settings import make_settings
from islands.problem.form.rewriting import search_form
from islands.problem.scoring import counted, scored
from islands.regions.methods import METHODS, Effort
from islands.regions.partition import NO_REGION, PartitionShape, partition_of

REGIONS = {"cooperation": "regions", "backend": "local", "runs": 1}


def climb(problem, population, costs, rng):
    trials = population.copy()
    trials[:, rng.integers(problem.tasks)] = rng.integers(problem.processors, size=len(trials))
    return np.where((problem.costs_of(trials) <= costs)[:, None], trials, population)


def drawn_problems(seeds):
    """Sparse problems under every rule, each with a feasible plan."""
    for seed in seeds:
        drawn = planted.draw(seed, most_tasks=400, most_processors=40, of_clusters=seed % 3 > 0)
        problem = load_revised(drawn.problem, None, drawn.replanning)
        if not why_no_regions(search_form(problem).problem, make_settings({})):
            yield seed, drawn, problem


def outcome_of(steps):
    try:
        next(steps)
        while True:
            steps.send(False)
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize(("by_tasks", "sharers"), [(False, 1), (False, 2), (True, 1)])
@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("annealing", "memetic"),
        ("operator", "memetic"),
        ("algorithm", "paper"),
        ("algorithm", climb),
    ],
)
@pytest.mark.slow
def test_whatever_the_regions_do_together_keeps_every_rule(name, algorithm, by_tasks, sharers):
    """Nothing checks the merged plan here, as it is checked in a run."""
    moved = 0
    for seed, drawn, problem in drawn_problems(draws(4 if name == "operator" else 10)):
        plan = make_config(problem, make_settings({"algorithm": algorithm, "population": 10}))
        form = search_form(problem, plan.algorithm.grouping)
        rng = np.random.default_rng(seed)
        method = METHODS[name](form.problem, plan.algorithm, plan.kinds[0])
        method.prepare()
        where = form.contracted(drawn.planted).astype(np.uint16)
        subregions = 1 if by_tasks or sharers > 1 else 1 + seed % 2
        shape = PartitionShape(
            4, -(-form.problem.shape[not by_tasks] // 4), by_tasks, sharers, subregions
        )
        effort = Effort(12 if name == "algorithm" else 0.002, 60, 1e18, splits=subregions)
        for _ in range(3):
            partition = partition_of(form.problem, scored(form.problem, where), shape, rng)
            before = drawn.cost_of(form.expanded(where))
            gains = 0
            where = where.copy()
            for region in range(4):
                outcome = outcome_of(method.improve(partition, region, effort, rng))
                assert (partition.of_task[outcome.tasks] == region).all()
                assert partition.has(region)[outcome.where].all()
                where[outcome.tasks] = outcome.where
                gains = gains + outcome.gain
            after = drawn.cost_of(form.expanded(where))
            moved = moved + (where != partition.plan.where).sum()
            assert after < np.inf, seed
            if by_tasks and not method.anneals and not problem.tallies:
                assert before - after == gains, seed
    assert moved > 100 / 3 * FACTOR


def test_cold_annealing_of_one_region_never_raises_the_cost():
    falls = 0
    for seed, drawn, problem in drawn_problems(range(60)):
        form = search_form(problem)
        rng = np.random.default_rng(seed)
        plan = make_config(problem, make_settings({"algorithm": "memetic"}))
        method = METHODS["annealing"](form.problem, plan.algorithm, plan.kinds[0])
        method.prepare()
        where = form.contracted(drawn.planted).astype(np.uint16)
        for temperature in (1e18, 0, 0, 0, 0):
            shape = PartitionShape(2, -(-form.problem.shape[seed % 2] // 2), by_tasks=not seed % 2)
            partition = partition_of(form.problem, scored(form.problem, where), shape, rng)
            before = drawn.cost_of(form.expanded(where))
            outcome = outcome_of(method.improve(partition, 0, Effort(0, 60, temperature), rng))
            where[outcome.tasks] = outcome.where
            assert temperature or drawn.cost_of(form.expanded(where)) <= before, seed
            falls += drawn.cost_of(form.expanded(where)) < before
    assert falls > 80


def annealed(problem, where, shape, effort, rounds=1):
    """The plan after some rounds on the first region."""
    plan = make_config(problem, make_settings({"algorithm": "memetic"}))
    form = search_form(problem).problem
    rng = np.random.default_rng(0)
    method = METHODS["annealing"](form, plan.algorithm, plan.kinds[0])
    method.prepare()
    where = np.array(where, np.uint16)
    for _ in range(rounds):
        partition = partition_of(form, scored(form, where), shape, rng)
        outcome = outcome_of(method.improve(partition, 0, effort, rng))
        where[outcome.tasks] = outcome.where
    return where


def test_a_region_that_is_split_more_often_lets_more_tasks_reach_their_processors():
    wanted = np.random.default_rng(1).integers(32, size=400)
    problem = islands.from_arrays((np.arange(32) != wanted[:, None]).astype(int))
    start = np.arange(400) % 32
    shape = PartitionShape(1, 32, subregions=4)
    once, often = (
        (annealed(problem, start, shape, Effort(5, 60, splits=splits)) == wanted).mean()
        for splits in (1, 30)
    )
    assert 0.2 < once < 0.5 and often > 0.95


def test_a_task_finds_a_cheap_host_in_its_neighbours_rack():
    """Each free task's best host is not among its forty cheapest, nor is it a neighbour's."""
    rng = np.random.default_rng(2)
    hosts = 256
    anchors = 4 * rng.integers(16, 64, size=50)
    execution = np.full((100, hosts), 1000)
    execution[:50, :40] = 0
    execution[np.arange(50), anchors + 1] = 10
    execution[np.arange(50, 100), anchors] = -10_000
    flows = 100 * np.eye(100, k=50, dtype=int)
    racks = np.arange(hosts) // 4
    distances = 1 - np.eye(hosts, dtype=int) + 2 * (racks[:, None] != racks)
    problem = islands.from_arrays(execution, flows=flows, distances=distances)
    where = annealed(
        problem, [*[0] * 50, *anchors], PartitionShape(1, hosts), Effort(0, 60), rounds=40
    )
    assert (where[:50] == anchors + 1).mean() > 0.8


def test_tasks_that_keep_apart_in_all_zones_change_places():
    execution = np.random.default_rng(3).integers(100, size=(60, 2))
    pairs = np.arange(60).reshape(-1, 2)
    problem = islands.from_arrays(execution, apart=pairs.tolist())
    where = annealed(problem, np.arange(60) % 2, PartitionShape(1, 2), Effort(0, 60), rounds=5)
    best = sum(min(a[0] + b[1], a[1] + b[0]) for a, b in execution[pairs])
    assert islands.evaluate(problem, where).cost == best


def test_regions_follow_the_cut_links():
    problem = search_form(islands.load("mesh_6400_64_1")).problem
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(np.arange(6400), 80)
    where = rng.permutation(64)[rows // 10 * 8 + columns // 10].astype(np.uint16)
    partition = partition_of(problem, scored(problem, where), PartitionShape(8, 8), rng)
    assert np.bincount(partition.of_processor).tolist() == [8] * 8
    assert NO_REGION not in partition.of_task
    cut_links = problem.pairs[np.ptp(where[problem.pairs], axis=1) > 0]
    # At random, a ninth of them would lie within a region.
    assert (np.ptp(partition.of_task[cut_links], axis=1) == 0).mean() > 0.35


def test_regions_that_share_processors_keep_racks_whole():
    problem = search_form(islands.load("calls_640_64_1")).problem
    rng = np.random.default_rng(0)
    plan = scored(problem, rng.integers(64, size=640).astype(np.uint16))
    partition = partition_of(problem, plan, PartitionShape(8, 8, sharers=2), rng)
    is_open = partition.of_task != NO_REGION
    pairs = set(zip(plan.where[is_open] // 4, partition.of_task[is_open], strict=True))
    assert len(pairs) == 16
    assert np.bincount([region for _, region in pairs]).tolist() == [2] * 8


def test_counting_a_plan_gives_the_room_and_bins_that_scoring_does():
    with_bins = 0
    for _, drawn, problem in drawn_problems(range(12)):
        form = search_form(problem)
        where = form.contracted(drawn.planted).astype(np.uint16)
        quick = counted(form.problem, where, 0)
        whole = scored(form.problem, where)
        assert np.array_equal(quick.free, whole.free)
        assert np.array_equal(quick.totals, whole.totals)
        with_bins += whole.totals.any()
    assert with_bins


@pytest.mark.parametrize("costed_rounds", [1, 10_000])
def test_a_cooling_ends_with_its_plan_costed(costed_rounds):
    job = REGIONS | {"algorithm": "memetic", "generations": 40, "sweeps": 30, "islands": 2}
    tuning = {"regions": {"costed_rounds": costed_rounds}}
    (run,) = islands.run("calls_200_24_1", **job, tuning=tuning).instances[0].runs
    first = min(each["best"] for each in run.history if each["generation"] == 0)
    assert run.cost == islands.evaluate("calls_200_24_1", run.assignment).cost < first


JOBS = {
    "memetic": ("calls_200_24_1", {"algorithm": "memetic", "generations": 8, "sweeps": 30}),
    "few processors": ("mesh_900_4_1", {"algorithm": "memetic", "generations": 8, "sweeps": 30}),
    "auto": (
        "calls_1000_16_1",
        {"algorithm": "memetic", "generations": 30, "sweeps": 8, "cooperation": "auto"},
    ),
    "paper": ("pipeline_300_6_1", {"generations": 600, "interval": 30}),
    "own": ("pipeline_90_4_1", {"algorithm": climb, "generations": 100, "interval": 10}),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_a_run_is_the_same_on_any_workers_and_across_a_resume(job, tmp_path, monkeypatch):
    name, settings = JOBS[job]
    options = REGIONS | settings | {"islands": 3}
    alone = islands.run(name, workers=1, **options)
    (run,) = alone.instances[0].runs
    assert run.generations == settings["generations"]
    assert (
        run.cost
        == islands.evaluate(name, run.assignment).cost
        == min(s["best"] for s in run.history)
    )
    assert oracle.essence(islands.run(name, workers=2, **options)) == oracle.essence(alone)
    (same,) = islands.run(name, **options, simulate_cores=True, latency=0.001).instances[0].runs
    assert (same.assignment, same.evaluations) == (run.assignment, run.evaluations)

    from islands.experiment import recorder
    from islands.runner import coordinator

    add = recorder.Recorder.add_checkpoint
    stops = []

    def add_and_stop(self, case, number, checkpoint):
        add(self, case, number, checkpoint)
        if checkpoint.state["shared.status"]["rounds"] > max(stops, default=0) and len(stops) < 4:
            stops.append(checkpoint.state["shared.status"]["rounds"][0])
            raise KeyboardInterrupt

    monkeypatch.setattr(recorder.Recorder, "add_checkpoint", add_and_stop)
    monkeypatch.setattr(coordinator, "slice_for", lambda workers: 0.002)
    monkeypatch.setattr("islands.runner.run.checkpoint_period", lambda *_: 0.003)
    with pytest.raises(islands.Interrupted):
        islands.run(name, workers=2, out=tmp_path, **options)
    resumed = None
    while resumed is None:
        with contextlib.suppress(islands.Interrupted):
            again = {"algorithm": climb, "workers": 1 + len(stops) % 2}
            resumed = islands.resume(tmp_path, backend="local", **again)
    assert resumed.instances[0].runs[0].assignment == run.assignment


@pytest.mark.slow
def test_the_ga_does_better_by_regions_than_on_a_ring_at_equal_offspring():
    job = {"islands": 8, "generations": 3000, "stall": 3000, "runs": 1, "backend": "local"}
    ring, regions = (
        islands.run("pipeline_1000_8_3", cooperation=each, **job).instances[0].runs[0]
        for each in ("migration", "regions")
    )
    assert regions.offspring == ring.offspring >= regions.evaluations
    assert regions.cost < ring.cost


def test_a_region_that_is_narrow_enough_is_solved_exactly():
    optimum = islands.solve("pipeline_600_4_1").cost
    job = {"algorithm": "memetic", "operator": "annealing", "sweeps": 2, "islands": 2}
    costs = [
        islands.run("pipeline_600_4_1", **REGIONS | job | {"cooperation": each}, generations=25)
        .instances[0]
        .summary.best
        for each in ("regions", "migration")
    ]
    assert optimum == costs[0] < costs[1]


@pytest.mark.parametrize(
    ("name", "why"),
    [("tap_20_5_1", "pairs of its tasks are linked"), ("pipeline_3_4_1", "too small")],
)
def test_a_problem_without_regions_says_so_and_migrates(name, why):
    job = {"islands": 2, "generations": 60, "interval": 10}
    with pytest.warns(islands.InputWarning, match=f"{name} has no useful regions.*{why}"):
        asked = islands.run(name, **REGIONS, **job)
    assert oracle.essence(asked) == oracle.essence(
        islands.run(name, runs=1, backend="local", **job)
    )


@pytest.mark.parametrize("algorithm", ["memetic", "paper"])
@pytest.mark.parametrize("rule", ["target", "stall", "evaluations", "time_limit"])
def test_each_stopping_rule_ends_a_run(algorithm, rule):
    problem = islands.load("pipeline_120_4_1")
    values = {"stall": 12, "evaluations": 30, "time_limit": 0.1}
    limit = values.get(rule) or 1.3 * islands.solve(problem).cost
    endless = {"generations": 10**9, "stall": 10**9, "islands": 2, "interval": 10}
    job = REGIONS | endless | {"algorithm": algorithm, rule: limit}
    (run,) = islands.run(problem, **job).instances[0].runs
    assert run.generations < 10**6
    assert run.cost == islands.evaluate(problem, run.assignment).cost
    assert {"target": run.cost <= limit, "time_limit": run.seconds >= limit}.get(rule, True)
