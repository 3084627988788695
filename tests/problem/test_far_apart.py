"""Numbers many orders of magnitude apart, against exact fractions."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import oracle
import pytest
from sampling import draws
from scipy import sparse

import islands

A = islands.from_arrays


def far_apart_document(seed):
    """Ordinary floats with outliers in some arrays, or every number at a scale of its own."""
    rng = np.random.default_rng(seed)
    tasks, processors = rng.integers(2, 6), rng.integers(2, 4)
    negative = 0.2 * (seed % 5 == 0)

    def numbers(*shape):
        scale = 10.0 ** rng.integers(-12, 10) if seed % 2 else 1
        values = rng.random(shape) * scale if seed % 7 else rng.integers(1, 99, shape) * scale
        values = values * np.where(rng.random(shape) < negative, -1.0, 1.0)
        if seed % 3 == 0:
            return values / scale * 10.0 ** rng.integers(-12, 31, shape)
        huge = rng.random(shape) < rng.choice([0, 0.2, 0.5])
        return np.where(huge, 10.0 ** rng.integers(8, 31, shape if seed % 4 else None), values)

    pairs = [p for p in itertools.permutations(range(tasks), 2) if rng.random() < 0.4]
    document = {
        "execution": numbers(tasks, processors).tolist(),
        "tables": (numbers(1, processors, processors) * (1 - np.eye(processors))).tolist(),
        "traffic": [
            [*p, abs(v), 0] for p, v in zip(pairs, numbers(len(pairs)).tolist(), strict=True)
        ],
        "apart": [[0, 1]] * (rng.random() < 0.3),
        "pinned": [[int(tasks) - 1, 0]] * (rng.random() < 0.2),
    }
    if rng.random() < 0.6:
        demands = rng.random(tasks) * rng.choice([1, 1e10, 10.0 ** rng.integers(-12, 30)], tasks)
        loads = np.bincount(rng.integers(processors, size=tasks), demands, processors)
        spare = rng.choice([0.9, 1 + 1e-12, 1.5, 3], processors, p=[0.1, 0.3, 0.3, 0.3])
        document |= {"demands": demands.tolist(), "capacities": (loads * spare).tolist()}
    if rng.random() < 0.1:
        document["cost_limit"] = float(np.median(document["execution"]) * tasks)
    return document


def converted(item, kind):
    if isinstance(item, dict):
        return {key: converted(value, kind) for key, value in item.items()}
    if isinstance(item, list):
        return [converted(each, kind) for each in item]
    return kind(repr(item)) if isinstance(item, float) else item


def size_of(document, where):
    terms = [document["execution"][i][k] for i, k in enumerate(where)]
    terms += [v * document["tables"][0][where[i]][where[j]] for i, j, v, _ in document["traffic"]]
    return sum(map(abs, terms))


def check_claims(seed, **options):
    """Returns the solution, and whether its cost is the optimum."""
    floats = far_apart_document(seed)
    exact = converted(floats, Fraction)
    # A load may pass its capacity by a billionth, so a plan may be better than the optimum.
    lenient = exact | {
        "capacities": [c * Fraction("1.000000002") for c in exact.get("capacities", [])]
    }
    optimum = oracle.optimum_of(exact)
    solution = islands.solve(oracle.problem_of(converted(floats, Decimal)), **options)
    if solution.lower_bound is not None and optimum is not None:
        # Where the data is exact, the bound is the float nearest to a decimal.
        assert solution.lower_bound <= optimum + abs(optimum) / 10**15 * (
            solution.tolerance == 0
        ), seed
    if not solution.feasible:
        # A long total that is within noise of its limit may fall on either side of it.
        is_at_the_limit = optimum == pytest.approx(
            floats.get("cost_limit", np.inf), rel=1e-15, abs=0
        )
        assert optimum is None or not solution.proven or is_at_the_limit, seed
        return solution, optimum is None
    cost, size = oracle.cost_of(lenient, solution.assignment), size_of(exact, solution.assignment)
    assert abs(Fraction(solution.cost) - cost) <= size / 10**14, seed
    is_optimal = optimum is None or cost - optimum <= size / 10**6
    assert not solution.proven or (is_optimal and solution.tolerance <= 1.001e-6 * size), seed
    return solution, is_optimal


@pytest.mark.slow
def test_no_claim_is_false_and_nearly_everything_is_proven():
    outcomes = [check_claims(seed, prove=True, stall=2) for seed in draws(50)]
    assert sum(solution.proven for solution, _ in outcomes) >= 0.98 * len(outcomes)
    assert 0.05 < np.mean([not solution.feasible for solution, _ in outcomes]) < 0.35


@pytest.mark.parametrize("method", ["assignment", "cut", "elimination", "relaxation", "dolls"])
@pytest.mark.slow
def test_no_method_makes_a_false_claim(method):
    assert sum(check_claims(seed, method=method, stall=2)[0].proven for seed in draws(10, 300)) > 0


@pytest.mark.slow
def test_the_heuristic_keeps_the_digits_too():
    outcomes = [check_claims(seed, algorithm="memetic", stall=5) for seed in draws(30, 400)]
    assert sum(is_optimal for _, is_optimal in outcomes) >= 58 * len(outcomes) // 60


@pytest.mark.parametrize(
    ("name", "cost"), [("no-link", 28.414431747), ("no-link-whole", 5), ("mostly-pinned", 23232)]
)
def test_proofs_that_once_went_wrong(name, cost, cases):
    solution = islands.solve(*cases.glob(f"{name}.json*"), prove=True)
    assert solution.proven
    assert solution.cost == pytest.approx(cost, 1e-10)
    assert solution.tolerance <= 1e-6 * cost


@pytest.mark.parametrize("large", [(1e9, 1e18), (1e18, 1e9)])
def test_the_smaller_of_two_huge_costs_is_taken(large):
    problem = A([[1 / 3, large[0]], [2 / 7, large[1]]], demands=[1, 1], capacities=[1, 1])
    solution = islands.solve(problem, prove=True)
    assert (solution.proven, solution.cost) == (True, pytest.approx(1e9))


@pytest.mark.parametrize("tiny", [1 / 3000, 1e-30 / 3])
def test_a_tiny_capacity_holds_what_fits_and_no_more(tiny):
    sizes = {"demands": [tiny, 5e6], "capacities": [tiny, 5e6]}
    solution = islands.solve(A([[1, 1], [1, 1]], **sizes, apart=[[0, 1]]), prove=True)
    assert (solution.proven, solution.cost) == (True, 2)
    problem = A([[0, 1]] * 4, demands=[tiny] * 3 + [5e6], capacities=[2 * tiny, 6e6])
    assert islands.solve(problem, prove=True).cost == 2
    assert problem.costs_of([[0, 0, 1, 1], [0, 0, 0, 1]]).tolist() == [2, np.inf]


def test_the_largest_float_can_stand_for_never():
    never = np.finfo(float).max
    distances = [[0, 0.5, never], [0.5, 0, 1 / 3], [never, 1 / 3, 0]]
    problem = A([[1, 2, never], [never, 9, 1]], flows=[[0, 3], [0, 0]], distances=distances)
    solution = islands.solve(problem, prove=True)
    assert (solution.proven, solution.cost) == (True, 4)


@pytest.mark.parametrize("algorithm", ["paper", "memetic"])
@pytest.mark.slow
def test_runs_are_as_good_with_a_huge_number_for_no_link_as_with_a_modest_one(algorithm):
    rng = np.random.default_rng(0)
    execution, distances = rng.random((25, 5)) * 9, rng.random((5, 5)) * (1 - np.eye(5))
    flows = sparse.coo_array((rng.random(40) * 5 + 0.1, rng.integers(25, size=(2, 40))), (25, 25))

    def best(no_link):
        distances[0, 4] = distances[4, 0] = no_link
        problem = A(execution, flows=flows, distances=distances)
        job = {"algorithm": algorithm, "runs": 5, "stall": 200, "backend": "local"}
        return islands.run(problem, **job).instances[0].summary.best

    assert best(1e20) <= 1.02 * best(1e3)


def test_a_plan_that_costs_nothing_is_proven_with_no_tolerance():
    solution = islands.solve(A([[1e30, 1 / 3, 0], [0, 1e30, 1 / 7]]), algorithm="memetic")
    assert (solution.cost, solution.proven, solution.tolerance) == (0, True, 0)
