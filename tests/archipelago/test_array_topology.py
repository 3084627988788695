"""A NumPy array as a topology: rows of edges, or an adjacency matrix."""

import numpy as np
import pytest

from islands.archipelago.topology import own_edges
from islands.errors import InputError

CHAIN = [(0, 1), (1, 2)]
MATRIX = np.eye(3, k=1, dtype=int)


@pytest.mark.parametrize(
    ("array", "count", "edges"),
    [
        (np.array(CHAIN), 3, CHAIN),
        (np.array(CHAIN, float), 4, CHAIN),
        (MATRIX, 3, CHAIN),
        (MATRIX + np.eye(3), 3, CHAIN),
        (MATRIX.tolist(), 3, CHAIN),
        (np.zeros((0, 2)), 3, []),
        (np.array([[0, 1], [1, 0]]), 2, [(0, 1), (1, 0)]),
        (np.array([[1, 0], [0, 1]]), 3, [(1, 0), (0, 1)]),
        ([[1, 0], [0, 1]], 2, [(1, 0), (0, 1)]),
        (np.eye(2, k=1, dtype=bool), 2, [(0, 1)]),
    ],
)
def test_an_array_gives_its_edges(array, count, edges):
    assert own_edges(array, count) == edges
    assert own_edges(lambda _: array, count) == edges


@pytest.mark.parametrize(
    ("array", "count", "message"),
    [
        (np.eye(2), 2, "could be two edges or an adjacency matrix"),
        (MATRIX, 4, "3 rows, but islands is 4"),
        (np.array([[0, 1, 5], [1, 2, 5], [2, 0, 5]]), 3, "square matrix of 0 and 1"),
        (np.full((3, 3), np.nan), 3, "square matrix of 0 and 1"),
        (np.array([[0, 1, 2], [1, 2, 0]]), 3, r"shape \(2, 3\)"),
        (np.array([0, 1]), 3, r"shape \(2,\)"),
        (np.array("ring"), 3, r"shape \(\)"),
        (np.array([[0, 1.5]]), 3, "edge 1 of the topology"),
    ],
)
def test_any_other_array_gets_advice(array, count, message):
    with pytest.raises(InputError, match=message):
        own_edges(array, count)
