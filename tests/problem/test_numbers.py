"""Floats of any size, and arrays as people have them."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from sampling import draws

import islands

A = islands.from_arrays
PRICED = {"flows": [[0, 7e11], [0, 0]], "distances": [[0, 9e-11], [9e-11, 0]]}


def proven_cost(problem):
    solution = islands.solve(problem, prove=True, stall=2)
    assert solution.proven
    return solution.cost


@pytest.mark.parametrize(
    ("execution", "more", "cost"),
    [
        ([[1, 5]] * 6, {"demands": [2 / 3] * 6, "capacities": [2, 2]}, 18),
        ([[1, 5]] * 6, {"demands": [2 / 3] * 6, "capacities": [2, 2], "decimals": 6}, 18),
        ([[1, 5]] * 6, {"demands": [1 / 6] * 6, "capacities": [1, 1], "decimals": 6}, 6),
        ([[1, 5]] * 6, {"demands": [2 / 3] * 6, "capacities": [4 - 1e-7, np.inf]}, 10),
        ([[1 / 3, 5]] * 4, {"demands": [0.254] * 4, "capacities": [1, 1]}, 6),
        ([[1 / 3, 5], [5, 1 / 3]], PRICED, 16 / 3),
        (np.ma.array([[0, 5], [2, 3]], mask=[[1, 0], [0, 0]]), {}, 7),
        ([[np.inf, 5], [2, 3]], {"pinned": [(1, 1)]}, 8),
        ([[0, 5], [4, 0]], {"flows": [[0, 1], [0, 0]], "distances": [[0, np.inf], [1, 0]]}, 4),
        ([[1e300, 2, 1], [1e300, 1, 3]], {}, 2),
        ([[3e-200, 1e-200]], {}, 1e-200),
        ([["1E+00", "2"]], {}, 1),
    ],
)
def test_the_right_value(execution, more, cost):
    assert proven_cost(A(execution, **more)) == pytest.approx(cost, 1e-14, 0)


def test_rounding_on_request_drops_no_link():
    with pytest.raises(islands.InputError, match="distances into 0, such as 9e-11"):
        A([[1 / 3, 5], [5, 1 / 3]], **PRICED, decimals=6)


def test_tiny_prices_and_huge_volumes_stay_exact():
    solution = islands.solve(A([[1, 500], [500, 1]], **PRICED), prove=True)
    assert (solution.cost, solution.tolerance) == (65, 0)


@pytest.mark.slow
def test_any_floats_are_proven_within_the_stated_tolerance(tmp_path):
    for seed in draws(15):
        rng = np.random.default_rng(seed)
        scale, split = 10.0 ** rng.integers(-25, 25, 2)
        e = rng.normal(size=(4, 3)) * scale
        d = rng.random((3, 3)) * split
        f = rng.random((4, 4)) * scale / split
        problem = A(e, flows=f, distances=d, apart=[[0, 1]] if seed % 2 else [])
        costs = {
            x: sum(Fraction(e[i, x[i]]) for i in range(4))
            + sum(Fraction(f[i, j]) * Fraction(d[x[i], x[j]]) for i, j in np.ndindex(4, 4))
            for x in itertools.product(range(3), repeat=4)
            if x[0] != x[1] or not seed % 2
        }
        solution = islands.solve(problem, prove=True, stall=2)
        assert solution.cost == pytest.approx(float(costs[tuple(solution.assignment)]), 1e-13, 0)
        assert solution.lower_bound <= min(costs.values())
        assert 0 < solution.tolerance < 1e-5 * scale
        islands.save(problem, tmp_path / f"{seed}.json")
        again = islands.evaluate(tmp_path / f"{seed}.json", solution.assignment)
        assert again.cost == pytest.approx(solution.cost, 1e-13, 0)


def test_a_stored_job_keeps_the_original_numbers(tmp_path):
    solution = islands.solve(A([[1 / 3, 1]], demands=[1 / 7], capacities=[1, 1]), out=tmp_path)
    again = islands.write_report(tmp_path)
    assert (again.cost, again.loads) == (solution.cost, solution.loads) == (1 / 3, (1 / 7, 0))


def test_pandas_labels_name_and_align_everything():
    execution = pd.DataFrame([[1, 5], [2, 9]], ["web", "db"], ["small", "big"])
    problem = A(
        execution,
        demands=pd.DataFrame({"ram": [8, 1], "cpu": [1, 1]}, ["db", "web"]),
        capacities=pd.DataFrame({"cpu": [4, 4], "ram": [9, 2]}, ["big", "small"]),
        flows=pd.DataFrame([[0, 0], [3, 0]], ["db", "web"], ["db", "web"]),
        distances=pd.DataFrame([[0, 7], [1, 0]], ["big", "small"], ["big", "small"]),
    )
    assert (problem.task_names, problem.resource_names) == (("web", "db"), ("ram", "cpu"))
    assert proven_cost(problem) == 1 + 9 + 3
    series = {
        "demands": pd.Series({"db": 8, "web": 1}),
        "capacities": pd.Series({"big": 9, "small": 2}),
    }
    assert proven_cost(A(execution, **series)) == 10
    with pytest.raises(islands.InputError, match="demands has the unknown task 'dv'"):
        A(execution, **series | {"demands": pd.Series({"dv": 8, "web": 1})})


def test_evaluate_takes_a_name():
    assert islands.evaluate("tap_10_3_1", [0] * 10) == islands.evaluate(
        islands.generate(10, 3), [0] * 10
    )
