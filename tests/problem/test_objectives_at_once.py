"""Objectives, demands by processor, limits on groups and on the size of moves, with every rule."""

import json
import math
import random
from fractions import Fraction

import highspy
import numpy as np
import oracle
import pytest
from sampling import draws
from tight_documents import DRAWS, drawn, exact

import islands


def drawn_with_more(seed, draw):
    """The new limits are those that the cheapest plan but one, or any, just meets."""
    document, rng = drawn(seed, draw) | {"format": 4}, random.Random(-seed)
    if rng.random() < 0.7:
        document.pop("cost_limit", None)
    plans = list(oracle.all_assignments(document))
    legal = [plan for plan in plans if oracle.cost_of(exact(document), plan) is not None]
    plan, tasks, processors = (
        rng.choice(legal or plans),
        range(len(plans[0])),
        document["processors"],
    )

    def plain(number):
        return number if isinstance(number, int) else float(number)

    def amounts():
        return [draw(rng), rng.randint(0, 3)]

    document["resources"] = ["cpu", "memory"]
    document["demands"] = [
        [amounts() for _ in processors] if rng.random() < 0.2 else amounts() for _ in tasks
    ]
    needs = exact(document)
    document["capacities"] = [
        [
            plain(sum(oracle.demand(needs, i, k)[r] for i in tasks if plan[i] == k) + spare)
            for r, spare in enumerate(rng.choices([0, 9, 20], k=2))
        ]
        for k in range(len(processors))
    ]
    if objective := rng.choice([None, "makespan", "makespan", "peak:cpu", "peak:memory"]):
        document["objective"] = objective
    if "peak" in str(objective) and rng.random() < 0.3:
        del document["capacities"]
    if objective == "makespan" and rng.random() < 0.2:
        document["execution"][0] = [-each for each in document["execution"][0]]
    if len(tasks) > 2 and rng.random() < 0.5:
        group = {"tasks": rng.sample(tasks, rng.randint(3, len(tasks))), "limit": rng.randint(2, 3)}
        levels = document.setdefault("apart", {})
        levels.setdefault(rng.choice(["processor", "zone"]), []).append(group)
    if rng.random() < 0.4:
        current = document.setdefault("current", [rng.randrange(len(processors)) for _ in tasks])
        moves = [(i, was) for i, was in enumerate(current) if was not in (None, plan[i])]
        document["max_moved"] = {"cpu": plain(sum(oracle.demand(needs, *m)[0] for m in moves))}
    return document


def ranked(document, slack=1e-12):
    """Each feasible plan's value, total and moves. A limit that is nearest to a sum holds it."""
    plain, widened = exact(document), 1 + Fraction(slack)
    lenient = plain | {"max_moved": {k: v * widened for k, v in plain.get("max_moved", {}).items()}}
    lenient["capacities"] = [
        [each * widened for each in row] for row in plain.get("capacities", [])
    ]
    found = {}
    for plan in oracle.all_assignments(plain):
        if (total := oracle.cost_of(lenient, plan)) is not None:
            value = max(oracle.loads_of(plain, plan)) if "objective" in plain else total
            homes = zip(plain.get("current", []), plan, strict=False)
            found[plan] = value, total, sum(home not in (None, k) for home, k in homes)
    return found


def problems(kind, seeds, folder):
    for seed in seeds:
        document = drawn_with_more(seed, DRAWS[kind])
        if kind not in ("whole", "cents") or any(link[2] > 1e9 for link in document["traffic"]):
            document.pop("cost_limit", None)  # which a long total may fall on either side of
        (file := folder / "a.json").write_text(json.dumps(document))
        yield seed, islands.load(file), ranked(document), document


def is_plain(problem):
    return problem.exact and problem.magnitude < 1e9


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.slow
def test_costs_and_proofs_agree_with_brute_force(kind, tmp_path):
    seeds, open_answers = draws(4), 0
    for seed, problem, ranks, document in problems(kind, seeds, tmp_path):
        plans = list(oracle.all_assignments(document))
        values = [float(ranks[plan][0]) if plan in ranks else math.inf for plan in plans]
        assert problem.costs_of(plans).tolist() == pytest.approx(values, rel=1e-12), seed
        solution = islands.solve(problem, prove=True, stall=2, islands=1, allow_stops=True)
        open_answers += not solution.proven
        assert solution.feasible == bool(ranks), seed
        if ranks:
            best, own = min(ranks.values()), ranks[tuple(solution.assignment)]
            assert solution.cost == pytest.approx(float(own[0]), rel=1e-12), seed
            assert solution.lower_bound <= best[0] + 1e-13 * abs(best[0]), seed
            assert not solution.proven or own[0] <= best[0] + 1e-6 * abs(best[0]), seed
            assert own == best or kind not in ("whole", "cents") or not is_plain(problem), seed
    assert open_answers <= 0.07 * len(seeds)


@pytest.mark.parametrize("kind", DRAWS)
def test_costs_of_agrees_with_evaluate_to_the_last_digit(kind, tmp_path):
    for seed, problem, ranks, _ in problems(kind, draws(5), tmp_path):
        plans = list(ranks)[:20]
        if plans:
            costs = [float(islands.evaluate(problem, plan).cost) for plan in plans]
            assert problem.costs_of(plans).tolist() == costs, seed


def test_costs_of_loses_no_term_beside_huge_ones():
    terms = [1e40, math.pi * 1e20, math.e, -1e40, -math.pi * 1e20]
    assert islands.from_arrays(np.c_[terms]).costs_of([[0] * 5]).tolist() == [math.e]


@pytest.mark.parametrize("least", [0, -9])
def test_descent_under_a_makespan_leaves_no_single_move_that_gains(least):
    rng = np.random.default_rng(1)
    execution = rng.integers(least, 30, (20, 5))
    flows = np.triu(rng.integers(least, 9, (20, 20)) * (rng.random((20, 20)) < 0.2), 1)
    problem = islands.from_arrays(execution, flows=flows, distances=1 - np.eye(5))

    def rank(plan):
        own = execution[np.arange(20), plan]
        cut = flows * (plan[:, None] != plan)
        times = np.bincount(plan, own + cut.sum(axis=0) + cut.sum(axis=1), minlength=5)
        return times.max(), own.sum() + cut.sum()

    job = {"improve": "descent", "generations": 0, "population": 2, "runs": 5, "workers": 1}
    for run in islands.run(problem, objective="makespan", **job).instances[0].runs:
        neighbours = np.tile(run.assignment, (100, 1))
        neighbours[np.arange(100), np.arange(100) // 5] = np.arange(100) % 5
        assert min(map(rank, neighbours)) == rank(np.array(run.assignment))


def shuffle(problem, population, costs, rng):
    trials = rng.integers(problem.processors, size=population.shape)
    return np.where((problem.costs_of(trials) <= costs)[:, None], trials, population)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "paper", "generations": 50},
        {"improve": "descent", "select": "roulette", "generations": 3},
        {"algorithm": shuffle, "generations": 40},
        {"algorithm": "memetic", "generations": 6},
        {"algorithm": "memetic", "generations": 8, "cooperation": "regions", "islands": 2},
    ],
    ids=["paper", "descent", "own", "memetic", "regions"],
)
@pytest.mark.filterwarnings("ignore:.*has no useful regions")
@pytest.mark.slow
def test_each_search_finds_the_best(options, tmp_path):
    for seed, problem, ranks, _ in problems("whole", draws(6, 100), tmp_path):
        if is_plain(problem):
            (run,) = islands.run(problem, runs=1, backend="local", **options).instances[0].runs
            assert run.cost == (float(min(ranks.values())[0]) if ranks else None), seed


@pytest.mark.slow
def test_highs_proves_the_same(tmp_path):
    for seed, problem, ranks, _ in problems("whole", draws(3, 200), tmp_path):
        options = {"algorithm": "paper", "generations": 0, "population": 2, "islands": 1}
        solution = islands.solve(problem, method="highs", allow_stops=True, **options)
        if is_plain(problem):
            assert solution.proven, seed
            assert ranks.get(tuple(solution.assignment or ())) == min(
                ranks.values(), default=None
            ), seed
        elif ranks:
            best = min(ranks.values())[0]
            assert solution.lower_bound <= best + 1e-13 * abs(best), seed


@pytest.mark.filterwarnings("ignore:.*current plan")
def test_files_hold_it_all(tmp_path):
    seeds = draws(15, 300)
    for seed, problem, ranks, _ in problems("cents", seeds, tmp_path):
        islands.save(problem, tmp_path / "b.json", overwrite=True)
        assert islands.load(tmp_path / "b.json").fingerprint == problem.fingerprint, seed
        if is_plain(problem):
            islands.save(problem, tmp_path / "b.lp", overwrite=True)
            highs = highspy.Highs()
            highs.setOptionValue("output_flag", False)
            highs.readModel(str(tmp_path / "b.lp"))
            highs.run()
            assert (highs.getModelStatus() == highspy.HighsModelStatus.kOptimal) == bool(ranks), (
                seed
            )
            best = float(min(ranks.values())[0]) if ranks else None
            assert not ranks or highs.getObjectiveValue() == pytest.approx(best, 1e-4, 1e-6), seed
