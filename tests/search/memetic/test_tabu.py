"""Tabu search's table of prices, and its crossover."""

import itertools

import numpy as np
import pytest
from breeding import child_of

import islands
from islands.search.memetic.tabu import Tabu, _take_swaps
from islands.search.memetic.tuning import Tuning


def permutation_problem(seed, size=7):
    rng = np.random.default_rng(seed)
    execution, flows, distances = rng.integers(-9, 30, (3, size, size))
    if seed % 3 == 0:
        flows = flows + flows.T
    if seed % 3 == 1:
        distances = distances + distances.T
    return islands.from_arrays(
        execution, flows=flows, distances=distances, demands=[1] * size, capacities=[1] * size
    )


@pytest.mark.parametrize("seed", range(3))
def test_every_swap_keeps_its_true_price_as_the_walk_goes_on(seed):
    problem = permutation_problem(seed)
    tabu = Tabu(problem, Tuning())
    state = tabu._new_state(np.arange(7), 30, seed)
    start = islands.evaluate(problem, range(7)).cost
    while _take_swaps(tabu._matrices, state, 1):
        cost = islands.evaluate(problem, state.where).cost
        assert start + state.status["cost"] == cost
        for i, j in itertools.combinations(range(7), 2):
            swapped = state.where.copy()
            swapped[[i, j]] = swapped[[j, i]]
            assert state.changes[i, j] == islands.evaluate(problem, swapped).cost - cost
    assert state.status["iteration"] == 30


def test_a_child_is_a_permutation_with_a_part_of_each_parent():
    line = np.abs(np.arange(20)[:, None] - np.arange(20))
    ones = [1] * 20
    tabu = Tabu(
        islands.from_arrays(flows=np.eye(20, k=1), distances=line, demands=ones, capacities=ones),
        Tuning(),
    )
    mother = np.arange(20)
    father = mother.reshape(10, 2)[:, ::-1].ravel()
    for seed in range(10):
        child = child_of(tabu, mother, father, sweeps=0, seed=seed).where
        assert sorted(child) == list(range(20))
        assert min((child == mother).sum(), (child == father).sum()) >= 4
    assert 0 < (child_of(tabu, mother, mother, sweeps=0).where != mother).sum() <= 5
