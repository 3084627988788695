"""Prices, zones, limits on distance and the limit on moves, against the plain objective."""

import random

import highspy
import numpy as np
import oracle
import pytest
from round_trip import is_kept
from sampling import FACTOR, draws
from scipy import optimize, sparse

import islands
from islands.problem.form.rewriting import search_form
from islands.problem.rules.catalogue import why_infeasible


def with_odd_numbers(document, seed):
    """Floats that no scale holds, so that every cost is rounded."""
    rng = random.Random(seed)
    return document | {
        "execution": [
            [repr(each + rng.random() / 3) for each in row] for row in document["execution"]
        ]
    }


def cases(seeds):
    for seed in seeds:
        document = oracle.cluster_document(seed)
        yield seed, document, oracle.problem_of(document), oracle.optimum_of(document)


@pytest.mark.slow
def test_every_plan_is_costed_and_checked_as_by_the_plain_objective():
    for seed, document, problem, optimum in cases(draws(50)):
        plans = list(oracle.all_assignments(document))
        costs = [oracle.cost_of(document, plan) for plan in plans]
        assert problem.costs_of(plans).tolist() == [np.inf if c is None else c for c in costs], seed
        for plan, cost in list(zip(plans, costs, strict=True))[:: len(plans) // 15 + 1]:
            answer = islands.evaluate(problem, plan)
            assert (answer.cost if answer.feasible else None) == cost, seed
            assert answer.cost == answer.execution + answer.communication + answer.prices
        assert why_infeasible(problem) is None or optimum is None, seed


@pytest.mark.slow
def test_a_proof_agrees_with_brute_force():
    for seed, _, problem, optimum in cases(draws(70)):
        solution = islands.solve(problem, prove=True, allow_stops=True)
        assert (solution.proven, solution.cost) == (True, optimum), seed


def test_a_proof_on_rounded_numbers_agrees_with_brute_force():
    for seed in draws(30):
        document = with_odd_numbers(oracle.cluster_document(seed), seed)
        plain = document | {"execution": [list(map(float, row)) for row in document["execution"]]}
        solution = islands.solve(oracle.problem_of(document), prove=True, allow_stops=True)
        optimum = oracle.optimum_of(plain)
        assert solution.proven, seed
        if optimum is None:
            assert not solution.feasible, seed
            continue
        noise = max(1e-9, 1e-15 * abs(optimum))  # of the plain objective's floats
        assert abs(solution.cost - oracle.cost_of(plain, solution.assignment)) <= noise, seed
        assert solution.lower_bound - noise <= optimum <= solution.cost + noise, seed
        # The first sixty are proven more finely than the millionth that the manual promises.
        size = abs(solution.execution) + abs(solution.communication) + abs(solution.prices)
        most = 1e-4 if seed < 60 else max(1e-4, 1e-6 * size)
        assert solution.cost - optimum <= solution.tolerance + noise < most, seed


@pytest.mark.parametrize(
    "method",
    ["assignment", "cut", "elimination", "enumeration", "relaxation", "dolls", "highs", "toulbar2"],
)
@pytest.mark.slow
def test_no_method_overstates_its_bound(method):
    if method == "toulbar2":
        pytest.importorskip("pytoulbar2")
    proofs = 0
    for seed, _, problem, optimum in cases(draws(5 if method in ("highs", "toulbar2") else 25)):
        # So poor a search leaves the work to the method.
        solution = islands.solve(
            problem, method=method, algorithm="paper", population=3, generations=0, allow_stops=True
        )
        proofs += solution.proven
        assert not solution.proven or solution.cost == optimum, seed
        assert optimum is None or solution.lower_bound <= optimum, seed
        # The others need a structure, or give only a bound. HiGHS's floats resolve nine digits.
        if method == "enumeration" or (method == "highs" and problem.magnitude < 1e9):
            assert solution.proven, seed
    assert proofs


def random_restarts(problem, population, costs, rng):
    return rng.integers(problem.processors, size=population.shape)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "memetic", "generations": 8},
        {"algorithm": "paper", "generations": 150},
        {"algorithm": random_restarts, "generations": 25, "population": 200},
    ],
)
@pytest.mark.slow
def test_a_search_scores_truly_and_finds_the_optimum(options):
    for seed in draws(15):
        document = oracle.cluster_document(seed, 5, 3)
        result = islands.run(oracle.problem_of(document), runs=1, backend="local", **options)
        (run,) = result.instances[0].runs
        assert run.cost == oracle.optimum_of(document), seed
        assert run.cost is None or run.cost == oracle.cost_of(document, run.assignment), seed


def test_the_linear_program_has_the_same_optimum(tmp_path):
    for seed, document, problem, optimum in cases(range(80)):
        if problem.magnitude > 10**6:
            continue
        islands.save(problem, tmp_path / "a.lp", overwrite=True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        assert highs.readModel(str(tmp_path / "a.lp")) != highspy.HighsStatus.kError, document
        highs.run()
        is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        assert (round(highs.getObjectiveValue()) if is_solved else None) == optimum, seed


@pytest.mark.parametrize("ending", [".json", ".xlsx", "", ".wcsp", ".tap"])
@pytest.mark.slow
def test_a_format_keeps_them_or_refuses(ending, tmp_path):
    kept = 0
    for seed in (seeds := draws(20)):
        document = oracle.cluster_document(seed, 4, 3)
        document["tables"] = [np.abs(document["tables"][0]).tolist()]
        for key in ("traffic", "max_distances"):
            document[key] = [[*each[:3], 0] for each in document[key]]
        document.pop("conflicts", None)
        kept += is_kept(document, tmp_path / f"{seed}{ending}", drop_names=True)
    assert kept / len(seeds) >= {".json": 1, ".xlsx": 0.3, "": 0.3}.get(ending, 0)


@pytest.mark.slow
def test_a_store_keeps_them(tmp_path):
    for seed, document, problem, optimum in cases(draws(5)):
        islands.solve(problem, prove=True, out=tmp_path / str(seed))
        again = islands.write_report(tmp_path / str(seed))
        plans = [*oracle.all_assignments(document)]
        assert (again.cost, again.problem.fingerprint) == (optimum, problem.fingerprint)
        assert again.problem.costs_of(plans).tolist() == problem.costs_of(plans).tolist()


def test_the_bound_is_at_least_the_cheapest_fractional_cover():
    rng = np.random.default_rng(0)
    demands = rng.integers(1, 9, (300, 2))
    capacities = rng.integers(10, 60, (100, 2))
    prices = capacities.sum(axis=1) + rng.integers(20, size=100)
    cover = optimize.linprog(prices, -capacities.T, -demands.sum(axis=0), bounds=(0, 1)).fun
    problem = islands.from_arrays(demands=demands, capacities=capacities, prices=prices)
    solution = islands.solve(problem, gap=4, islands=2)
    assert cover <= solution.lower_bound <= solution.cost <= 1.04 * solution.lower_bound


ZONES = {"execution": np.zeros((4, 6)), "domains": {"zone": list("aabbcc")}}


@pytest.mark.parametrize(
    ("arrays", "options", "reason"),
    [
        ({"apart": {"zone": [range(4)]}}, {}, "4 replicas, but 3 zones"),
        ({"apart": {"zone": [[0, 1]]}, "pinned": {0: 0, 1: 1}}, {}, "may only use 1 zone: a"),
        ({"apart": {"zone": [[0, 1]]}, "together": [[0, 1]]}, {}, "both together and apart"),
        ({"together": {"zone": [[0, 1]]}, "pinned": {0: 0, 1: 2}}, {}, "none is open to them all"),
        (
            {"together": {"zone": [range(3)]}, "demands": [1] * 4, "capacities": [1] * 6},
            {},
            "none has room",
        ),
        (
            {"max_distances": sparse.coo_array(([0], ([0], [1])), (4, 4)), "pinned": {0: 0, 1: 2}},
            {},
            "at most 0 apart",
        ),
        ({"pinned": {0: 1, 1: 1}}, {"current": [0] * 4, "max_moves": 1}, "2 must move: 1 and 2"),
        (
            {"demands": [1] * 4, "capacities": [1] * 6},
            {"current": [0] * 4, "max_moves": 2},
            "at least 3",
        ),
    ],
)
def test_a_plain_impossibility_is_explained(arrays, options, reason):
    solution = islands.solve(islands.from_arrays(**ZONES, **arrays), **options)
    assert (solution.proven, solution.feasible) == (True, False)
    assert reason in solution.reason


@pytest.mark.parametrize("kind", ["apart", "together"])
def test_a_key_that_may_be_a_level_is_one_and_any_other_names_a_group(kind):
    same = islands.from_arrays(**ZONES, **{kind: {"zone": [[0, 1]], "processor": [[2, 3]]}})
    for named in (
        {"processor": {"db": [2, 3]}},
        {"processor": [2, 3]},
        {7: [2, 3]},
        {"db": [2, 3]},
    ):
        problem = islands.from_arrays(**ZONES, **{kind: {"zone": [0, 1]} | named})
        assert problem.fingerprint == same.fingerprint
    with pytest.raises(islands.InputError, match="did you mean 'zone'"):
        islands.from_arrays(**ZONES, **{kind: {"zones": [0, 1]}})


def test_one_group_by_zone_needs_no_list_around_it():
    zones = {"domains": {"zone": ["a", "a", "b"]}, "apart": {"zone": [0, 1]}}
    assert islands.solve(islands.from_arrays([[1, 9, 9], [9, 1, 9]], **zones)).cost == 10


def test_a_limit_counts_an_infinite_distance_as_too_far_even_without_traffic():
    limits = sparse.coo_array(([5], ([0], [1])), (2, 2))
    problem = islands.from_arrays(
        [[0, 7], [9, 0]], distances=[[0, np.inf], [np.inf, 0]], max_distances=limits
    )
    assert islands.solve(problem).cost == 7


def test_a_task_whose_processor_is_gone_does_not_count_against_the_limit():
    problem = islands.from_arrays(
        [[5, 1], [5, 1]], task_names=["a", "b"], processor_names=["x", "y"]
    )
    with pytest.warns(islands.InputWarning, match="gone"):
        solution = islands.solve(problem, current={"a": "old", "b": "x"}, max_moves=0)
    assert (solution.assignment, solution.cost) == ([1, 0], 6)
    assert (solution.current["cost"], solution.current["feasible"]) == (5, False)


def test_large_groups_are_each_given_a_zone_that_holds_them():
    groups = np.random.default_rng(0).permutation(600).reshape(6, 100).tolist()
    problem = islands.from_arrays(
        np.tile(np.arange(60), (600, 1)),
        demands=np.ones(600, int),
        capacities=np.full(60, 11),
        domains={"zone": np.arange(60) // 10},
        together={"zone": groups},
    )
    assert islands.solve(problem, generations=2, islands=2).feasible


@pytest.mark.parametrize(
    "options",
    [
        {"generations": 12},
        {"prove": True},
        {"algorithm": random_restarts, "generations": 25, "population": 300},
    ],
)
@pytest.mark.slow
def test_limits_on_distance_that_get_no_table_each_are_kept(options, monkeypatch):
    monkeypatch.setattr("islands.problem.rules.distance_limits._MOST_CELLS", 0)
    left = binding = 0
    for seed in draws(90):
        document = oracle.cluster_document(seed, 5, 3)
        rng = random.Random(seed)
        tasks = len(document["execution"])
        entries = np.abs(document["tables"][0]).ravel().tolist()
        unlimited = oracle.optimum_of(document | {"max_distances": []})
        document["max_distances"] = [
            [rng.randrange(tasks), rng.randrange(tasks), rng.choice(entries), 0] for _ in range(4)
        ]
        problem = oracle.problem_of(document)
        optimum = oracle.optimum_of(document)
        if search_form(problem).problem.limited_pairs is None:
            continue
        solution = islands.solve(problem, islands=1, allow_stops=True, **options)
        assert solution.cost == optimum, seed
        assert optimum is None or (solution.lower_bound or optimum) <= optimum, seed
        left = left + 1
        binding = binding + (optimum not in (None, unlimited))
    assert left > 10 * FACTOR and binding >= max(FACTOR // 2, 1)


def test_many_limits_on_distance_take_one_table():
    chain = sparse.coo_array(np.eye(300, k=1, dtype=int))
    limits = sparse.coo_array((np.arange(299) % 40 + 1, chain.coords), chain.shape)
    problem = islands.from_arrays(flows=chain, max_distances=limits, machine="mesh:30x30")
    assert len(search_form(problem).problem.tables) == 2
    solution = islands.solve(problem, generations=1, islands=1)
    places = np.array(np.divmod(solution.assignment, 30))
    assert (np.abs(np.diff(places)).sum(axis=0) <= limits.data).all()


def test_tasks_that_no_two_processors_are_near_enough_for_are_merged():
    limits = sparse.coo_array(([0.5, 0.5, 1], ([0, 1, 2], [1, 2, 3])), (4, 4))
    costs = [[0, 5, 9], [9, 0, 5], [5, 9, 1], [0, 9, 9]]
    problem = islands.from_arrays(costs, distances=1 - np.eye(3), max_distances=limits)
    assert search_form(problem).problem.tasks == 2
    run = islands.run(problem, runs=1, generations=5, backend="local").instances[0].runs[0]
    assert (run.cost, len(run.assignment)) == (14, 4)
