"""Renumbering interchangeable processors."""

import itertools

import numpy as np
import pytest

import islands
from islands.search.memetic.renumbering import renumbered

CURRENT = np.array([0, 0, 1, 1, 2, 2, 3, 3])


@pytest.mark.parametrize(
    ("machine", "numbers", "expected"),
    [
        ("flat:4", [2, 3, 1, 0], [0, 1, 2, 3]),
        ("tree:2x2:1,10", [1, 0, 3, 2], [0, 1, 2, 3]),
        ("mesh:1x4", [1, 0, 2, 3], [1, 0, 2, 3]),
    ],
)
def test_parts_return_to_their_processors_where_traffic_stays_the_same(machine, numbers, expected):
    moves = (CURRENT[:, None] != np.arange(4)).astype(int)
    problem = islands.from_arrays(moves, flows=np.eye(8, k=1), machine=machine)
    plan = renumbered(problem, np.array(numbers)[CURRENT])
    assert plan.tolist() == np.array(expected)[CURRENT].tolist()


def test_no_part_goes_where_it_does_not_fit():
    problem = islands.from_arrays([[0, 1], [1, 0]], demands=[2, 1], capacities=[1, 2])
    assert renumbered(problem, np.array([1, 0])).tolist() == [1, 0]


@pytest.mark.parametrize("machine", ["flat:6", "tree:3x2:1,10", "mesh:2x3", "torus:6"])
def test_a_plan_that_is_numbered_by_any_symmetry_gets_the_fewest_moves(machine):
    rng = np.random.default_rng(0)
    current = np.arange(120) % 6
    moves = (current[:, None] != np.arange(6)).astype(int)
    problem = islands.from_arrays(moves, flows=np.eye(120, k=1), machine=machine)
    table = problem.tables[0]
    numberings = map(np.array, itertools.permutations(range(6)))
    symmetries = [each for each in numberings if (table[np.ix_(each, each)] == table).all()]
    for symmetry in rng.permutation(symmetries)[:12]:
        plan = symmetry[current]
        plan[:48] = rng.permutation(plan[:48])
        best = min((each[plan] for each in symmetries), key=lambda other: sum(other != current))
        assert renumbered(problem, plan).tolist() == best.tolist()
