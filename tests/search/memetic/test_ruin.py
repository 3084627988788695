"""Ruin and recreate: its first plan, its repair and its bookkeeping."""

import numpy as np
import oracle
import pytest
from breeding import child_of, finished

import islands
from islands.problem.form.rewriting import search_form
from islands.search.memetic.ruin.operator import Ruin
from islands.search.memetic.tuning import Tuning


def first_plan(problem, start=None):
    start = None if start is None else np.array(start)
    return finished(Ruin(problem, Tuning()).first_plan(start, 8, np.random.default_rng(0)))


def test_the_cost_kept_step_by_step_is_the_plans_cost():
    for seed in range(60):
        document = oracle.constrained_document(seed)
        problem = search_form(oracle.problem_of(document)).problem
        operator = Ruin(problem, Tuning())
        child = child_of(operator, seed=seed)
        assert child.score == operator.scored(child.where).score
        assert (child.score <= problem.magnitude) == (oracle.optimum_of(document) is not None)


def test_a_packing_that_defeats_largest_first_is_found():
    # Largest first leaves a 2 out; {5, 3, 2} and {4, 4, 2} is the only way.
    problem = islands.from_arrays(demands=[5, 4, 4, 3, 2, 2], capacities=[10, 10])
    assert islands.evaluate(problem, first_plan(problem).where).feasible


def test_a_repair_moves_only_what_breaks_a_rule():
    problem = islands.from_arrays(demands=[3, 3, 1, 2, 2], capacities=[6, 6, 6])
    start = [0, 0, 0, 1, 2]
    assert np.flatnonzero(first_plan(problem, start).where != start).tolist() == [2]


@pytest.mark.parametrize("forbids", [False, True])
def test_the_first_plan_keeps_pieces_whole(forbids):
    rng = np.random.default_rng(0)
    chains = rng.permutation(400).reshape(20, 20)
    flows, forbidden = np.zeros((400, 400), int), rng.random((400, 5)) < 0.5 * forbids
    flows[chains[:, :-1], chains[:, 1:]] = 1
    forbidden[chains, np.arange(20)[:, None] % 5] = False
    problem = islands.from_arrays(
        flows=flows, demands=[1] * 400, capacities=[80] * 5, forbidden=forbidden
    )
    assert first_plan(search_form(problem).problem).score == 0
