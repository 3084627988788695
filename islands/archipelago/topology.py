"""Who sends migrants to whom: directed edges between islands counted from 0."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError, quoted, suggestion
from islands.formats.graphs.libraries import is_graph
from islands.formats.tables.grids import Column, find_list
from islands.formats.tables.rows import Row, Rows
from islands.formats.tables.sheets import Sheet, read_csv
from islands.formats.text.files import blaming

MAX_EDGES = 5_000_000
RANDOM_DEGREE = 2

EdgeSet = set[tuple[int, int]]
_COLUMNS = Column(("source", "from")), Column(("target", "to"))
_ARROW = re.compile(r"([0-9]+) *(?:->|[-:> ]) *([0-9]+)")
_ISLAND = re.compile(r"0*([1-9][0-9]{0,8})(?:[.,]0*)?")


def _ring(count: int) -> EdgeSet:
    return {(k, (k + 1) % count) for k in range(count)}


def _both_ways(edges: EdgeSet) -> EdgeSet:
    return edges | {(target, source) for source, target in edges}


def _torus(count: int) -> EdgeSet:
    """Return the squarest grid that the count allows, which for a prime is a bidirectional ring."""
    rows = max(r for r in range(1, math.isqrt(count) + 1) if count % r == 0)
    width = count // rows
    right = {(k, k - k % width + (k + 1) % width) for k in range(count)}
    return _both_ways(right | {(k, (k + width) % count) for k in range(count)})


def _hypercube(count: int) -> EdgeSet:
    if count.bit_count() != 1:
        above = 1 << count.bit_length()
        raise InputError(
            f"a hypercube needs a power of two of islands, not {count}; try {above // 2} or {above}"
        )
    return {(k, k ^ (1 << axis)) for k in range(count) for axis in range(count.bit_length() - 1)}


def _complete(count: int) -> EdgeSet:
    if count**2 > MAX_EDGES:
        raise InputError(f"a complete topology of {count:,} islands has over {MAX_EDGES:,} edges")
    return {(source, target) for source in range(count) for target in range(count)}


def _random(count: int, seed: np.random.SeedSequence) -> EdgeSet:
    # Raw words, since NumPy may change what its distributions draw from one release to the next.
    draws = iter(seed.generate_state(RANDOM_DEGREE * count).tolist())
    edges = set()
    for source in range(count):
        taken = [source]
        for _ in range(min(RANDOM_DEGREE, count - 1)):
            target = next(draws) % (count - len(taken))
            for skipped in sorted(taken):
                if target >= skipped:
                    target += 1
            taken.append(target)
            edges.add((source, target))
    return edges


_FIXED: dict[str, Callable[[int], EdgeSet]] = {
    "none": lambda count: set(),
    "ring": _ring,
    "biring": lambda count: _both_ways(_ring(count)),
    "torus": _torus,
    "hypercube": _hypercube,
    "star": lambda count: _both_ways({(0, k) for k in range(count)}),
    "complete": _complete,
}
NAMES = (*_FIXED, "random")


def edges_of(topology: Any, count: int, seed: int, run: int) -> np.ndarray:
    """List a run's edges as rows of (source, target), sorted by target. Only `random` depends on
    the seed and the run."""
    if not isinstance(topology, str):
        return _as_rows(own_edges(topology, count))
    if topology == "random":
        return _as_rows(_random(count, np.random.SeedSequence(seed, spawn_key=(run,))))
    if topology not in _FIXED:
        raise InputError(f"unknown topology {quoted(topology)}{suggestion(topology, NAMES)}")
    return _fixed_rows(topology, count)


@lru_cache(maxsize=1)  # every instance of a job asks for the same
def _fixed_rows(topology: str, count: int) -> np.ndarray:
    return _as_rows(_FIXED[topology](count))


def _as_rows(edges: Iterable[tuple[int, int]]) -> np.ndarray:
    rows = np.array(list(edges), dtype=np.int64).reshape(-1, 2)
    rows = rows[rows[:, 0] != rows[:, 1]]
    return rows[np.lexsort(rows.T)]


def own_edges(topology: Any, count: int) -> list[tuple[int, int]]:
    """Check a user's edges, graph or matrix, or what a user's function gives for this count."""
    given = topology(count) if callable(topology) else topology
    if is_graph(given):
        given = _edges_of_graph(given, count)
    elif isinstance(given, np.ndarray) or _is_matrix(given):
        given = _edges_of_array(np.asarray(given), count)
    try:
        edges = [(source, target) for source, target in given]
    except (TypeError, ValueError):
        raise InputError(
            f"topology is {quoted(given)}; it must be a name or a list of (source, target) pairs"
        ) from None
    seen = set()
    for number, edge in enumerate(edges, 1):
        if not all(_is_island(end, count) for end in edge):
            raise InputError(f"edge {number} of the topology leaves the {count} islands")
        if edge[0] == edge[1] or edge in seen:
            cause = "is given twice" if edge in seen else "joins an island to itself"
            raise InputError(f"edge {number} of the topology {cause}")
        seen.add(edge)
    return [(int(source), int(target)) for source, target in edges]


def _is_island(end: Any, count: int) -> bool:
    """A whole float counts, since `np.loadtxt` gives such."""
    is_whole = isinstance(end, Integral) or (isinstance(end, float) and end.is_integer())
    return is_whole and 0 <= int(end) < count


def islands_in(topology: Any) -> int | None:
    """Return the number of islands of a graph or an adjacency matrix. Edges do not tell it."""
    return len(topology) if is_graph(topology) or _is_matrix(topology) else None


def _is_matrix(topology: Any) -> bool:
    """Tell whether a topology is a square table of 0 and 1. Two pairs in a list are edges."""
    if isinstance(topology, np.ndarray):
        is_square = topology.ndim == 2 and len(topology) == topology.shape[1] > 0
    else:
        is_square = (
            isinstance(topology, list)
            and len(topology) > 2
            and all(isinstance(row, list) and len(row) == len(topology) for row in topology)
        )
    return is_square and all(
        isinstance(cell, Real) and cell in (0, 1)
        for row in np.asarray(topology, dtype=object)
        for cell in row
    )


def _edges_of_array(array: np.ndarray, count: int) -> list[Any]:
    """Read rows of (source, target), or a matrix with a 1 where the row sends to the column."""
    if array.size == 0:
        return []
    if _is_matrix(array):
        return _edges_of_matrix(array, count)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iufO":
        raise InputError(
            f"the topology is an array of shape {array.shape} and type {array.dtype}; it must have "
            "a row (source, target) for each edge, or be a square matrix of 0 and 1, such as "
            "weights != 0"
        )
    return list(array.tolist())


def _edges_of_matrix(matrix: np.ndarray, count: int) -> list[Any]:
    edges = [edge for edge in np.argwhere(matrix).tolist() if edge[0] != edge[1]]
    may_be_edges = len(matrix) == 2 and matrix.dtype != bool
    # Either reading of [[0, 1], [1, 0]] gives the same, and only edges fit more than two islands.
    if may_be_edges and (count > 2 or edges == matrix.tolist()):
        return matrix.astype(int).tolist()
    if may_be_edges:
        raise InputError(
            f"the topology {matrix.tolist()} could be two edges or an adjacency matrix; give edges "
            "as a list of pairs, and a matrix as matrix != 0"
        )
    if len(matrix) != count:
        raise InputError(f"the topology has {len(matrix):,} rows, but islands is {count:,}")
    return edges


def _edges_of_graph(graph: Any, count: int) -> list[tuple[int, int]]:
    """Nodes are islands by their numbers if they count from 0, and else in the graph's order."""
    if len(graph) != count:
        raise InputError(f"the topology has {len(graph):,} nodes, but islands is {count:,}")
    nodes = range(count) if set(graph) == set(range(count)) else graph
    island_of = {node: k for k, node in enumerate(nodes)}
    edges = {(island_of[a], island_of[b]) for a, b in graph.edges() if a != b}
    return sorted(edges if graph.is_directed() else _both_ways(edges))


def read_topology(text: str) -> str | list[tuple[int, int]]:
    """Read edges and count them from 0, or return the text itself if it names a topology."""
    if os.path.isfile(text) and not text.isalpha():
        with blaming(text):
            sheet = read_csv(Path(text), None)
    elif text[:1].isdigit() and not Path(text).suffix[1:].isalpha():
        pairs = [Row(n, [pair]) for n, pair in enumerate(re.split("[,;]", text.strip(",; ")), 1)]
        sheet = Sheet("--topology", "pair", Rows(pairs), point_is_usual=True)
    else:
        return text
    split = sheet._replace(rows=Rows(list(_arrows_split(sheet))), comments=())
    table, columns = find_list(split, _COLUMNS) if split.rows else (None, [])
    if not table:
        raise InputError(f"{sheet.place}: holds no edge; for no migration, use --topology none")
    sources, targets = (
        [_island(table.at(row), cell) for row, cell in enumerate(table.texts(column))]
        for column in columns
    )
    return list(zip(sources, targets, strict=True))


def _arrows_split(sheet: Sheet) -> Iterator[Row]:
    """Give each pair that is written as 1-2 a row of two cells."""
    for row in sheet.rows:
        line = ",".join(row.cells)
        if not _ARROW.sub("", line).strip(", "):
            yield from (Row(row.number, list(pair)) for pair in _ARROW.findall(line))
        elif len(row.cells) == 1 and line[0].isdigit():
            raise InputError(f"{sheet.at(row)}: {quoted(line)} is not a pair such as 1-2")
        else:
            yield row


def _island(place: str, text: str) -> int:
    if number := _ISLAND.fullmatch(text):
        return int(number[1]) - 1
    raise InputError(
        f"{place}: {quoted(text)} is not an island; they are counted from 1 here, as in 1-2,2-3,3-1"
    )
