"""Plain searches, bounded by generations, on kinds of problem that no one operator suits."""

import itertools
import time

import inputs
import numpy as np
import planted
import pytest
from scipy import sparse

import islands

# As a target, it ends a search at its first feasible plan.
ANY_COST = 10**12


def solved(problem, generations=12, **options):
    return islands.solve(problem, islands=2, generations=generations, **options)


@pytest.mark.parametrize("seed", range(1000, 1024))
@pytest.mark.slow
def test_a_drawn_problem_does_no_worse_than_its_planted_and_greedy_plans(seed):
    drawn = planted.draw(seed, most_tasks=300, most_processors=40)
    plans = [plan for plan in (drawn.planted, planted.greedy(drawn)) if plan is not None]
    baseline = min(map(drawn.cost_of, plans))
    solution = solved(drawn.problem, target=baseline, **drawn.replanning)
    assert solution.feasible
    assert drawn.cost_of(np.array(solution.assignment)) <= baseline


@pytest.mark.parametrize("seed", [47114, 47181])
@pytest.mark.slow
def test_a_drawn_cluster_with_tight_rules_does_no_worse_than_its_planted_plan(seed):
    drawn = planted.draw(seed, of_clusters=True)
    baseline = drawn.cost_of(drawn.planted)
    solution = solved(drawn.problem, generations=30, target=baseline, **drawn.replanning)
    assert drawn.cost_of(np.array(solution.assignment)) <= baseline


def test_a_full_cluster_is_packed():
    problem, _ = inputs.drained(30, 0, fill=0.99)
    assert solved(problem).feasible


@pytest.mark.parametrize("move_cost", [None, 1])
def test_draining_a_host_moves_little_more_than_its_pods(move_cost):
    problem, hosts = inputs.drained(20, 1, fill=0.85)
    with pytest.warns(islands.InputWarning, match="gone"):
        solution = solved(problem, current=inputs.as_current(hosts), move_cost=move_cost)
    assert solution.feasible
    assert np.count_nonzero(hosts != solution.assignment) <= 1.25 * np.count_nonzero(hosts < 0)


@pytest.mark.parametrize(
    ("shape", "machine", "by_hand"),
    [
        ((20, 20), "mesh:20x20", 760),  # every link on a wire
        ((16, 16), "tree:16x16:1,10", 384 + 96 * 10),  # blocks of 4×4
        ((8, 8, 8), "tree:64x8:1,10", 768 + 576 * 10),  # blocks of 2×2×2
    ],
)
@pytest.mark.slow
def test_a_shuffled_stencil_is_mapped_nearly_as_by_hand(shape, machine, by_hand):
    most = 1.1 * by_hand
    assert solved(inputs.stencil(shape, machine), generations=20, target=most).cost <= most


def test_small_pieces_fill_the_room_that_a_large_one_leaves():
    # A 10×20 grid must be cut once, across its 10 rows. A hundred pairs need no cut at all.
    pairs = np.r_[inputs.grid_pairs((10, 20)), np.arange(200, 400).reshape(-1, 2)]
    flows = inputs.flows_of(np.random.default_rng(0).permutation(400)[pairs], 400)
    assert solved(islands.from_arrays(flows=flows, machine="flat:4", imbalance=0)).cost == 10


@pytest.mark.parametrize("resources", [0, 1])
def test_a_chain_whose_placements_are_mostly_forbidden_is_cut_little(resources):
    rng = np.random.default_rng(0)
    tasks = 4000
    processors = 8
    chain = rng.permutation(tasks)
    stretches = np.arange(tasks) * processors // tasks
    forbidden = rng.random((tasks, processors)) < 0.7
    forbidden[chain, stretches] = False
    room = {"demands": np.ones(tasks, int), "capacities": np.full(processors, 510)}
    flows = inputs.flows_of(np.column_stack([chain[1:], chain[:-1]]), tasks)
    problem = islands.from_arrays(
        flows=flows,
        forbidden=forbidden,
        distances=1 - np.eye(processors),
        **room if resources else {},
    )
    assert solved(problem, generations=4, algorithm="memetic").cost == processors - 1


def test_a_tree_is_cut_at_few_links():
    rng = np.random.default_rng(0)
    tasks = 6000
    later = np.arange(1, tasks)
    pairs = np.column_stack([later, (later - rng.geometric(0.05, tasks - 1)).clip(0)])
    flows = inputs.flows_of(rng.permutation(tasks)[pairs], tasks)
    # Blocks of consecutive tasks would cut about twenty links at each of the five boundaries.
    assert solved(islands.from_arrays(flows=flows, machine="flat:6")).cost <= 12


@pytest.mark.slow
def test_tasks_that_each_fit_only_a_few_processors_are_all_placed():
    rng = np.random.default_rng(0)
    demands = rng.integers(1, 100, (500, 3))
    loads = np.zeros((460, 3), int)
    np.add.at(loads, np.arange(500) % 460, demands)
    execution = rng.integers(100, size=(500, 460))
    problem = islands.from_arrays(execution, demands=demands, capacities=loads.clip(78))
    assert solved(problem, target=ANY_COST).feasible


@pytest.mark.slow
@pytest.mark.parametrize("seed", [777028, 777037])
def test_a_large_tight_problem_with_tied_tasks_gets_a_plan(seed):
    drawn = planted.draw(seed, of_clusters=True)
    job = {"operator": "ruin", "generations": 0, "islands": 1, "allow_stops": True}
    solution = islands.solve(drawn.problem, **drawn.replanning, **job)
    assert drawn.cost_of(np.array(solution.assignment)) == solution.cost


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "ratio"), [(46028, 1), (90128, 3)])
def test_rules_between_distant_tasks_do_not_hide_a_mesh(seed, ratio):
    drawn = planted.draw(seed, of_clusters=True)
    solution = islands.solve(drawn.problem, operator="levels", generations=1, islands=1)
    assert solution.cost <= ratio * drawn.cost_of(drawn.planted)


def test_penalties_that_lie_far_apart_are_no_worse_than_first_fit_by_penalty():
    rng = np.random.default_rng(1)
    demands = rng.integers(1, 40, (600, 2))
    penalties = rng.choice([1, 1, 10**4, 10**8], 600)
    room = np.full((80, 2), 100)
    first_fit = 0
    for task in np.argsort(-penalties, kind="stable"):
        places = np.flatnonzero((demands[task] <= room).all(axis=1))[:1]
        room[places] -= demands[task]
        if not len(places):
            first_fit += penalties[task]
    problem = islands.from_arrays(
        np.column_stack([np.zeros((600, 80), int), penalties]),
        demands=demands,
        capacities=[[100, 100]] * 80 + [demands.sum(axis=0)],
    )
    assert 0 < islands.solve(problem, generations=3, islands=1).cost <= first_fit


def test_tabu_search_keeps_a_rule_by_zone():
    rng = np.random.default_rng(2)
    flows = np.triu(rng.integers(9, size=(7, 7)), 1)
    distances = rng.integers(9, size=(7, 7))
    zones = np.arange(7) % 3
    problem = islands.from_arrays(
        flows=flows,
        distances=distances,
        demands=[1] * 7,
        capacities=[1] * 7,
        domains={"zone": zones},
        apart={"zone": [[0, 1, 2]]},
        together={"zone": [[3, 4]]},
    )
    optimum = min(
        (flows * distances[np.ix_(plan, plan)]).sum()
        for plan in map(list, itertools.permutations(range(7)))
        if len({*zones[plan[:3]]}) == 3 and zones[plan[3]] == zones[plan[4]]
    )
    assert islands.solve(problem, operator="tabu", generations=30, islands=1).cost == optimum


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_small_full_cluster_under_many_rules_gets_a_plan(seed, cases):
    solution = solved(cases / "many-rules.json", generations=8, target=ANY_COST, seed=seed)
    assert islands.evaluate(cases / "many-rules.json", solution.assignment).feasible


def test_a_time_limit_can_end_the_mending_of_a_first_plan(monkeypatch):
    def endless(*_):
        for _ in range(3000):
            time.sleep(0.01)
            yield
        raise AssertionError("the time limit did not end the run")

    monkeypatch.setattr("islands.search.memetic.ruin.operator.mended", endless)
    # Each task must be beside all the others, which no four processors of a ring are.
    limits = sparse.coo_array(np.triu(np.ones((4, 4)), 1))
    problem = islands.from_arrays(
        demands=[1] * 4,
        capacities=[1] * 8,
        distances=[[min(abs(a - b), 8 - abs(a - b)) for a in range(8)] for b in range(8)],
        max_distances=limits,
    )
    assert not islands.solve(problem, operator="ruin", time_limit=0.1, workers=1).feasible
