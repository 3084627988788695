"""The annealer's moves, one at a time."""

import numpy as np
import pytest

import islands
from islands.compiled.jit import kernel
from islands.search.costs import lay_out, lay_out_links
from islands.search.memetic.annealing import new_annealer, run_sweeps
from islands.search.memetic.moves import STAYED, try_ejection, try_shift, try_swap

SHIFT, SWAP, EJECTION = range(3)


@kernel
def attempt(costs, annealer, kind, task, other, threshold):
    if kind == SHIFT:
        return try_shift(costs, annealer, task, threshold, other)
    if kind == SWAP:
        return try_swap(costs, annealer, task, other, threshold)
    return try_ejection(costs, annealer, task, threshold, other)


def annealer_at(costs, where, penalty=0.0):
    annealer = new_annealer(costs, np.array(where), np.full(costs.capacities.shape, penalty))
    run_sweeps(costs, annealer, 0, 0)
    return annealer


@pytest.mark.parametrize("layout", [lay_out, lay_out_links])
@pytest.mark.slow
def test_a_move_is_taken_at_its_price_and_changes_the_cost_by_that(layout):
    rng = np.random.default_rng(0)
    taken = np.zeros(3, int)
    execution, flows, distances = (rng.integers(30, size=s) for s in ((7, 3), (7, 7), (3, 3)))
    problem = islands.from_arrays(execution, flows=flows, distances=distances)
    costs = layout(problem)
    annealer = annealer_at(costs, rng.integers(3, size=7))
    where = annealer.placement.where
    totals = annealer.placement.totals
    for _ in range(3000):
        kind = rng.integers(2 if costs.dense else 3)
        task = rng.integers(7)
        threshold = rng.random() * 900
        other = rng.integers(7 if kind == SWAP else 2**32)
        before = where.copy()
        swapped = before.copy()
        swapped[[task, other % 7]] = before[[other % 7, task]]
        outcome = attempt(costs, annealer, kind, task, other, threshold)
        old, new, if_swapped = problem.costs_of([before, where, swapped])
        assert totals["cost"] == new <= old + threshold
        if kind == SWAP and (swapped != before).any():
            assert (outcome != STAYED) == (if_swapped <= old + threshold)
        taken[kind] += outcome != STAYED
    assert taken[: 2 if costs.dense else 3].min() > 20


def test_only_a_swap_helps_where_both_processors_are_full():
    problem = islands.from_arrays([[5, 0], [0, 5]], demands=[1, 1], capacities=[1, 1])
    costs = lay_out_links(problem)
    annealer = annealer_at(costs, [0, 1], penalty=100.0)
    assert attempt(costs, annealer, SHIFT, 0, 0, 0.0) == STAYED
    attempt(costs, annealer, SWAP, 0, 1, 0.0)
    assert annealer.placement.where.tolist() == [1, 0]


def test_only_an_ejection_moves_a_pair_with_a_heavy_link():
    problem = islands.from_arrays([[5, 0], [0, 1]], flows=[[0, 100], [0, 0]])
    costs = lay_out_links(problem)
    annealer = annealer_at(costs, [0, 0])
    assert attempt(costs, annealer, SHIFT, 0, 0, 0.0) == STAYED
    attempt(costs, annealer, EJECTION, 0, 0, 0.0)
    assert (annealer.placement.where.tolist(), annealer.placement.totals["cost"]) == ([1, 1], 1)


@pytest.mark.parametrize("row", range(3))
def test_each_of_several_starts_is_annealed(row):
    """Heavy links hold all tasks on one processor, but one stray task finds its way back."""
    problem = islands.from_arrays([[1, 0]] * 6, flows=100 * (1 - np.eye(6)))
    starts = np.zeros((3, 6), int)
    starts[row, 1:] = 1
    costs = lay_out(problem)
    annealer = annealer_at(costs, starts)
    annealer.schedule["sweeps"] = 2
    assert not run_sweeps(costs, annealer, 10**6, -1)
    assert annealer.best.tolist() == [1] * 6
