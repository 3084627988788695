"""Each exact method on its own, against brute force."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import oracle
import pytest
from breeding import finished
from sampling import draws

import islands
from islands.problem.form.rewriting import search_form
from islands.search.exact import division as dividing
from islands.search.exact import other_solvers, special_cases
from islands.search.exact.bounds import Bounds
from islands.search.exact.elimination import solve_by_elimination
from islands.search.exact.relaxation import Relaxation


def relax(bounds):
    return Relaxation(bounds).run()


def closes(method, document, start=None):
    """Whether the method gives a proof. Its bound and its assignment must be right either way."""
    form, optimum = search_form(oracle.problem_of(document)), oracle.optimum_of(document)
    bounds = Bounds(form.problem)
    if start is not None:
        bounds.offer(form.contracted(np.array(start)))
    for _ in () if bounds.closed else method(bounds):
        assert optimum is None or bounds.lower <= optimum
    assert optimum is None or bounds.lower <= optimum
    if bounds.incumbent is not None:
        assert oracle.cost_of(document, form.expanded(bounds.incumbent)) == bounds.upper
    if bounds.closed:
        assert optimum == (None if bounds.incumbent is None else bounds.upper)
    return bounds.closed


def without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}


def paid_by_distance(seed, most_tasks=6, most_processors=4):
    """Racks of two hosts."""
    document, rng = (
        oracle.constrained_document(seed, most_tasks, most_processors),
        random.Random(seed),
    )
    hosts = range(len(document["execution"][0]))
    document["execution"] = [[rng.randint(0, 20) for _ in hosts] for _ in document["execution"]]
    table = [[(k != m) + 2 * (k // 2 != m // 2) for m in hosts] for k in hosts]
    return without(document, "conflicts", "cost_limit") | {"tables": [table] * 4}


@pytest.mark.slow
def test_elimination_solves_everything_small_that_has_no_capacities():
    documents = [oracle.constrained_document(seed) for seed in draws(75)]
    assert all(closes(solve_by_elimination, without(d, "demands", "capacities")) for d in documents)
    assert 2 / 3 < np.mean([closes(solve_by_elimination, each) for each in documents]) < 1


@pytest.mark.slow
def test_a_cut_solves_two_processors_that_pay_when_apart():
    for seed in draws(30):
        document = without(paid_by_distance(seed, 9, 2), "demands", "capacities", "apart")
        assert closes(special_cases.solve_by_cut, document)
    others = [oracle.constrained_document(seed, 6, 3) for seed in draws(75)]
    assert 1 / 3 < np.mean([closes(special_cases.solve_by_cut, each) for each in others]) < 1


@pytest.mark.slow
def test_linear_assignment_solves_equal_tasks_without_traffic():
    for seed in draws(50):
        document, rng = without(oracle.random_document(seed), "conflicts"), random.Random(seed)
        tasks, processors = np.shape(document["execution"])
        document |= {
            "tables": [(3 - 3 * np.eye(processors, dtype=int)).tolist()] * 4,
            "demands": [2] * tasks,
            "capacities": [rng.randint(1, 3 if seed % 3 else 7) for _ in range(processors)],
        }
        if seed % 3 == 0:
            document["traffic"] = []
        if seed % 3 == 1 and 1 < tasks <= processors:
            document = without(document, "demands", "capacities") | {"apart": [list(range(tasks))]}
        assert closes(special_cases.solve_by_assignment, document)
    others = [oracle.constrained_document(seed) for seed in draws(75)]
    assert sum(closes(special_cases.solve_by_assignment, each) for each in others) < len(others)


@pytest.mark.slow
def test_the_relaxation_never_passes_the_optimum():
    kinds = oracle.constrained_document, paid_by_distance
    assert np.mean([closes(relax, kinds[seed % 2](seed)) for seed in draws(40)]) > 0.5


def test_the_relaxation_prices_capacities():
    execution = np.random.default_rng(0).integers(100, size=(300, 4)) + np.array([0, 50, 50, 50])
    problem = islands.from_arrays(execution, demands=[1] * 300, capacities=[80] * 4)
    optimum, bounds = islands.solve(problem), Bounds(problem)
    bounds.offer(np.array(optimum.assignment))
    finished(relax(bounds))
    assert bounds.floor < 0.85 * optimum.cost
    assert 0.999 * optimum.cost < bounds.lower <= optimum.cost


@pytest.mark.parametrize("solver", ["highs", "toulbar2"])
@pytest.mark.slow
def test_other_solvers_agree_with_brute_force(solver):
    if solver == "toulbar2" and not other_solvers.has_toulbar2():
        pytest.skip("pytoulbar2 has no wheel for this platform")

    def check(seed):
        document = (oracle.constrained_document, paid_by_distance)[seed % 2](seed)
        feasible = (
            w for w in oracle.all_assignments(document) if oracle.cost_of(document, w) is not None
        )
        start = next(feasible, None) if seed % 3 else None
        proven = closes(getattr(other_solvers, f"solve_by_{solver}"), document, start)
        # Floating point cannot tell apart the last units of such costs.
        assert proven or (solver == "highs" and np.abs(document["execution"]).max() > 10**6)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, draws(13)))


@pytest.mark.slow
def test_parts_add_up_to_the_optimum():
    divided = 0
    for seed in (seeds := draws(75)):
        document = without(
            oracle.constrained_document(seed, 8, 3), "demands", "capacities", "cost_limit"
        )
        if seed % 3 == 0:
            document["execution"] = (document["execution"] * 8)[:8]
            document["traffic"] += [[i, j, 1, 0] for i in range(8) for j in range(i // 4 * 4, i)]
        form, optimum = search_form(oracle.problem_of(document)), oracle.optimum_of(document)
        division = finished(dividing.divide(form.problem))
        solved = [Bounds(part.problem) for part in division.parts]
        for bounds in solved:
            finished(solve_by_elimination(bounds))
        divided += len(solved) > 1
        if any(bounds.incumbent is None for bounds in solved):
            assert optimum is None
            continue
        where = division.joined(form.problem.tasks, [bounds.incumbent for bounds in solved])
        assert oracle.cost_of(document, form.expanded(where)) == optimum
        assert optimum in (None, division.constant + sum(bounds.upper for bounds in solved))
    assert divided > len(seeds) / 60


def test_elimination_probes_a_large_graph_and_solves_it_only_if_narrow():
    def closed_by_elimination(name):
        bounds = Bounds(replace(problem := islands.load(name), capacities=problem.capacities * 99))
        finished(solve_by_elimination(bounds))
        return bounds.incumbent is not None

    assert closed_by_elimination("pipeline_2500_3_1")
    assert not closed_by_elimination("mesh_2500_2_1")
