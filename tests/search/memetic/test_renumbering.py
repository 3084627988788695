"""Renumbering interchangeable processors."""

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
