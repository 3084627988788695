"""The paper's GA and the memetic search as wholes."""

import json
import shutil
import subprocess
from statistics import fmean

import numpy as np
import oracle
import pytest
from sampling import draws
from scipy import stats

import islands
from islands.archipelago.config import make_config
from islands.archipelago.pacing import Limits
from islands.archipelago.settings import make_settings
from islands.archipelago.shard import Shard, StepRequest
from islands.problem.form.rewriting import search_form
from islands.problem.inputs.generator import BUNDLED
from islands.search.costs import lay_out
from islands.search.population.encoding import SCORE, encoding_of, unpack

ALGORITHMS = ["paper", "memetic"]


def runs_of(instance, **settings):
    return islands.run(instance, backend="local", **settings).instances[0].runs


def up_to(generation, seconds):
    return StepRequest(Limits(generation, 10**9, 10**15), seconds, 0, float("inf"), ())


def shard_of(problem, **settings):
    config = make_config(problem, make_settings(settings))
    return Shard(search_form(problem, config.algorithm.grouping).problem, config, 0, range(1))


@pytest.mark.slow
def test_the_papers_experiment_reaches_the_optima():
    results = islands.run(backend="local").instances
    assert [len(result.runs) for result in results] == [20] * 20
    assert sum(result.summary.hits > 0 for result in results) >= 17
    assert fmean(result.summary.agap for result in results[10:]) < 2


def test_the_ga_gives_the_very_runs_of_release_0_1(fixtures, instances):
    for case in json.loads((fixtures / "paper_runs_v1.json").read_text()):
        source = instances / "services" if case["instance"] == "services" else case["instance"]
        (result,) = islands.run(source, runs=2, backend="local", **case["settings"]).instances
        assert result.fingerprint == case["fingerprint"]
        assert [[r.cost, r.generations, r.evaluations, r.assignment] for r in result.runs] == case[
            "runs"
        ]


@pytest.mark.slow
def test_the_ga_is_statistically_the_c_baseline(instances, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    source, program = instances.parent / "benchmarks" / "paper_ga.c", tmp_path / "paper_ga"
    subprocess.run(["cc", "-O2", "-o", program, source], check=True)
    file = instances / "tap_15_5_1.tap"
    runs = len(draws(50))
    printed = subprocess.run(
        [program, file, str(runs), "1"], capture_output=True, check=True
    ).stdout
    theirs = np.loadtxt(printed.splitlines())[:, :3]
    ours = [(run.cost, run.generations, run.evaluations) for run in runs_of(file, runs=runs)]
    assert stats.ttest_ind(ours, theirs).pvalue.min() > 0.001


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.slow
def test_every_members_score_is_its_true_cost(algorithm):
    layouts = set()
    for seed in draws(18):
        document = oracle.random_document(seed, most_tasks=40, most_processors=18, rules=seed % 2)
        document.pop("cost_limit", None)
        problem = oracle.problem_of(document)
        layouts.add(lay_out(problem).dense)
        shard = shard_of(problem, algorithm=algorithm, population=9, sweeps=8)
        shard.step(up_to(25, 60))
        for member in shard.state()["members"][0]:
            cost = oracle.cost_of(document, unpack(encoding_of(problem), member).tolist())
            assert member[SCORE] > problem.magnitude if cost is None else member[SCORE] == cost
    assert layouts == {True, False}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.slow
def test_small_problems_get_the_optimum_or_no_answer(algorithm):
    for seed in draws(15):
        document = oracle.random_document(seed, most_tasks=5, most_processors=3)
        (run,) = runs_of(oracle.problem_of(document), runs=1, algorithm=algorithm, stall=100)
        assert run.cost == oracle.optimum_of(document)
        assert run.feasible == (run.assignment is not None) == (run.cost is not None)
        assert not run.feasible or oracle.cost_of(document, run.assignment) == run.cost


def test_the_elite_are_the_best_100_distinct_of_the_last_generation():
    shard, previous = shard_of(islands.generate(12, 4)), set()
    for generation in range(400):
        shard.step(up_to(generation, 60))
        members, order = shard.state()["members"][0], shard.state()["order"][0]
        everyone, elite = (
            set(map(tuple, members.tolist())),
            set(map(tuple, members[order[:100]].tolist())),
        )
        assert previous <= everyone
        assert sorted(row[SCORE] for row in elite) == sorted(row[SCORE] for row in everyone)[:100]
        previous = elite


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_slicing_changes_nothing(algorithm):
    problem = islands.generate(20, 6)
    whole, sliced = (shard_of(problem, algorithm=algorithm) for _ in range(2))
    whole.step(up_to(40, 60))
    steps = 1
    while sliced.step(up_to(40, 0)).progress[0].generation < 40:
        steps += 1
    assert steps >= 40
    assert (sliced.state()["members"] == whole.state()["members"]).all()


@pytest.mark.parametrize("count", [1, 3])
def test_stopping_rules_hold_for_the_whole_archipelago(count):
    def only(**settings):
        return runs_of("tap_30_10_1", runs=1, islands=count, **settings)[0]

    assert only(generations=123).generations == 123
    stalled = only(stall=77)
    found = min(each["improved_at"] for each in stalled.islands if each["best"] == stalled.cost)
    assert stalled.generations == found + 77
    spent = only(evaluations=5000, interval=500)
    assert (
        spent.evaluations
        >= 5000
        > only(generations=spent.generations - 1, interval=500).evaluations
    )
    reached = only(target=-5000)
    assert reached.cost <= -5000
    assert reached.generations <= 500
    assert only(time_limit=0.05, generations=10**12, stall=10**12).seconds >= 0.05


def test_the_defaults_stop_at_5000_generations_or_2000_without_improvement():
    runs = runs_of("tap_60_10_1")
    expected = [min(5000, run.islands[0]["improved_at"] + 2000) for run in runs]
    assert [run.generations for run in runs] == expected
    assert max(expected) == 5000 > min(expected)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    "settings", [{"elite": 0}, {"population": 2}, {"mutation": 99}, {"cache": 0}]
)
@pytest.mark.filterwarnings("ignore:the setting .* has no effect")
def test_extreme_settings_work(algorithm, settings):
    (run,) = runs_of("tap_8_3_1", runs=1, algorithm=algorithm, generations=50, **settings)
    assert run.cost == islands.evaluate(islands.generate(8, 3), run.assignment).cost


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_starting_assignment_is_never_lost(algorithm):
    good = islands.solve("tap_30_10_1", stall=20)
    again = islands.solve("tap_30_10_1", algorithm=algorithm, start=good.assignment, generations=1)
    assert again.cost <= good.cost


def test_the_memetic_search_hits_every_bundled_optimum_every_time():
    for problem in map(islands.load, BUNDLED):
        # The target only spares a run the generations after it has got there.
        job = {"algorithm": "memetic", "backend": "local", "target": problem.reference.cost}
        assert islands.run(problem, **job).instances[0].summary.hits == 20


def test_of_islands_that_tie_the_first_gives_the_answer():
    job = {"runs": 1, "generations": 0, "backend": "local"}
    free = islands.from_arrays(np.zeros((30, 4)))
    (alone,) = islands.run(free, **job).instances[0].runs
    for _ in range(20):
        (spread,) = islands.run(free, islands=4, workers=4, **job).instances[0].runs
        assert spread.assignment == alone.assignment


def test_solve_does_not_depend_on_the_number_of_workers():
    one, two = (islands.solve("tap_40_8_3", stall=5, workers=workers) for workers in (1, 2))
    assert one.assignment == two.assignment


@pytest.mark.slow
def test_the_memetic_search_reaches_published_costs(data, published):
    files = [*data.glob("cordeau/*"), *data.glob("elloumi/*.dat"), *data.glob("wcsp/[ew]*")]
    assert {file.parent.name for file in files} == {"cordeau", "elloumi", "wcsp"}
    for file in files:
        target = published[file.stem]
        assert islands.solve(file, islands=2, target=target, stall=3000).cost <= target, file


@pytest.mark.slow
def test_the_ga_is_feasible_on_elloumis_files_and_matches_the_published_costs(data, published):
    results = islands.run(data / "elloumi", runs=4, backend="local").instances
    assert len(results) == len(list(data.glob("elloumi/*.dat")))
    for result in results:
        assert result.summary.feasible
        if result.name.startswith("tassc1003"):
            assert result.summary.best == result.reference.cost == published[result.name]
