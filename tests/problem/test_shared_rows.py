"""Problems whose tasks share rows of costs, and groups that become resources."""

import random

import numpy as np
import oracle
import pytest
from sampling import draws
from scipy.sparse import coo_array, csgraph

import islands
from islands.api.revision import replanned
from islands.problem.form import merging
from islands.problem.form.rewriting import search_form
from islands.problem.rules import apart


def without_execution(seed, most_tasks=6, most_processors=3):
    """The document for the plain objective, with zeros, and the problem that has no such table."""
    document = oracle.cluster_document(seed, most_tasks, most_processors)
    rng = random.Random(seed)
    tasks, processors = np.shape(document["execution"])
    document["execution"] = [[0] * processors] * tasks
    document.pop("cost_limit", None)
    barred = rng.randrange(processors)
    pinned = {task for task, _ in document["pinned"]}
    document["forbidden"] = [
        [i, barred]
        for i in range(tasks)
        if i not in pinned and processors > 1 and rng.random() < 0.3
    ]
    names = {"tasks": [*"abcdefgh"[:tasks]], "processors": [*"wxyz"[:processors]]}
    given = {key: value for key, value in document.items() if key != "execution"}
    return document, oracle.problem_of(given | names)


def with_move_cost(document, problem, seed):
    """Twice, so that the first cost must be taken off again."""
    rng = random.Random(seed)
    tasks, processors = problem.shape
    current = document.get("current") or [rng.randrange(processors) for _ in range(tasks)]
    charges = [[0 if home in (None, k) else 3 for k in range(processors)] for home in current]
    homes = np.array([-1 if home is None else home for home in current])
    revised = replanned(replanned(problem, homes[::-1].copy(), 7), homes, 3)
    return document | {"execution": charges}, revised


@pytest.mark.slow
def test_costs_and_proofs_agree_with_the_plain_objective():
    shared = 0
    seeds = draws(40)
    for seed in seeds:
        document, problem = without_execution(seed)
        if seed % 2:
            document, problem = with_move_cost(document, problem, seed)
        plans = list(oracle.all_assignments(document))
        costs = [oracle.cost_of(document, plan) for plan in plans]
        assert problem.costs_of(plans).tolist() == [np.inf if c is None else c for c in costs], seed
        solution = islands.solve(problem, prove=True, allow_stops=True)
        assert (solution.proven, solution.cost) == (True, oracle.optimum_of(document)), seed
        shared += 0 < problem.row_of.max() < problem.tasks - 1
    assert shared > 0.375 * len(seeds)


def test_the_searches_and_the_files_have_the_same_costs(tmp_path):
    for seed in draws(10):
        document, problem = with_move_cost(*without_execution(seed), seed)
        for algorithm in ("paper", "memetic"):
            found = islands.solve(
                problem, algorithm=algorithm, generations=40, islands=1, allow_stops=True
            )
            assert found.cost == oracle.optimum_of(document), seed
            assert found.cost is None or found.cost == oracle.cost_of(document, found.assignment)
        islands.save(problem, tmp_path / f"{seed}.json")
        again = islands.load(tmp_path / f"{seed}.json")
        plans = list(oracle.all_assignments(document))
        assert (again.costs_of(plans) == problem.costs_of(plans)).all(), seed


def chain(tasks, machine, **rules):
    links = coo_array(
        (np.ones(tasks - 1, int), (range(tasks - 1), range(1, tasks))), (tasks, tasks)
    )
    return islands.from_arrays(flows=links, machine=machine, **rules)


@pytest.mark.parametrize("move_cost", [None, 0.5, 1 / 3])
def test_a_current_plan_pins_and_merged_pairs_take_few_rows(move_cost):
    pins = {n: n // 100 for n in range(0, 5000, 7)}
    pairs = np.arange(2000).reshape(-1, 2)
    problem = chain(5000, "flat:50", pinned=pins, together=pairs.tolist(), apart=[[0, 4999]])
    problem = replanned(problem, np.arange(5000) // 100, move_cost)
    assert len(search_form(problem).problem.execution) <= 4 * 50


def test_too_many_rows_are_refused_before_they_are_made():
    tasks = np.arange(60_000)
    problem = chain(len(tasks), "flat:4000", pinned=dict(zip(tasks, tasks % 3999, strict=True)))
    with pytest.raises(islands.InputError, match="the limit is 200,000,000"):
        islands.solve(problem, current=tasks % 4000, move_cost=1)


@pytest.mark.slow
def test_a_group_as_a_resource_agrees_with_brute_force(monkeypatch):
    monkeypatch.setattr(apart, "_is_large", lambda group, problem: True)
    grown = 0
    seeds = draws(40)
    for seed in seeds:
        document = oracle.cluster_document(seed) if seed % 2 else oracle.constrained_document(seed)
        problem = oracle.problem_of(document)
        solution = islands.solve(problem, prove=True, allow_stops=True)
        assert (solution.proven, solution.cost) == (True, oracle.optimum_of(document)), seed
        grown += search_form(problem).problem.resources > problem.resources
    assert grown > len(seeds) / 4


def test_a_large_group_makes_no_pairs_except_for_the_ga():
    problem = chain(300, "flat:200", imbalance=np.inf, apart=[range(0, 300, 2)])
    assert len(search_form(problem).problem.pairs) == 299
    assert len(search_form(problem, "pairs").problem.pairs) == 299 + 150 * 149 // 2
    solution = islands.solve(problem, generations=10, islands=1)
    assert len({*solution.assignment[::2]}) == 150
    assert solution.cost <= 155  # 149 links must be cut


@pytest.mark.parametrize("seed", range(5))
def test_components_are_scipys(seed):
    pairs = np.random.default_rng(seed).integers(2000, size=(400 * seed, 2))
    graph = coo_array((np.ones(len(pairs)), pairs.T), (2000, 2000))
    expected = csgraph.connected_components(graph, directed=False)[1]
    assert (merging.components(2000, pairs) == expected).all()
