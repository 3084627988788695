"""Mixing two plans: by chains for any tables, and by cuts for distances."""

import itertools

import numpy as np
from breeding import child_of, finished

import islands
from islands.search.memetic.expansion import Expansion
from islands.search.memetic.fusion import Fusion
from islands.search.memetic.tuning import Tuning

# Two pairs with heavy links. Each parent has one pair right, and no single task gains by moving.
PAIRS = islands.from_arrays([[0, 4], [0, 4], [4, 0], [4, 0]], flows=50 * np.diag([1, 0, 1], k=1))


def test_a_chain_takes_the_better_pair_from_each_parent():
    steps = Fusion(PAIRS, Tuning()).fused(
        np.zeros(4, int), np.ones(4, int), np.random.default_rng(0)
    )
    assert finished(steps).tolist() == [0, 0, 1, 1]
    assert child_of(Fusion(PAIRS, Tuning()), [0] * 4, [1] * 4).score == 0


def test_chains_mix_for_no_more_than_either_parent_and_mostly_for_the_least():
    best = 0
    for seed in range(60):
        problem = islands.generate(8, 3, seed)
        rng = np.random.default_rng(seed)
        first, second = rng.integers(3, size=(2, 8))
        fused = finished(Fusion(problem, Tuning()).fused(first, second, rng))
        assert ((fused == first) | (fused == second)).all()
        mixes = np.where(list(itertools.product([False, True], repeat=8)), second, first)
        costs = problem.costs_of(mixes)
        cost = islands.evaluate(problem, fused).cost
        assert cost <= min(costs[0], costs[-1])
        best += cost == costs.min()
    assert best >= 55


def test_expansion_takes_the_better_pair_from_each_parent():
    assert child_of(Expansion(PAIRS, Tuning()), [0] * 4, [1] * 4).where.tolist() == [0, 0, 1, 1]


def test_no_expansion_improves_a_founder_of_expansion():
    rng = np.random.default_rng(0)
    problem = islands.from_arrays(rng.integers(20, size=(9, 3)), flows=rng.integers(3, size=(9, 9)))
    child = child_of(Expansion(problem, Tuning()))
    sets = list(itertools.product([False, True], repeat=9))
    assert all(
        problem.costs_of(np.where(sets, k, child.where)).min() == child.score for k in range(3)
    )
