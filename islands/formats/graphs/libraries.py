"""NetworkX graphs, and the other files that NetworkX and SciPy write, which they also read."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import (
    check_machine,
    graph_problem,
    matrix_problem,
    summed_edges,
)
from islands.formats.text.files import read_bytes, stem_and_suffix
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, from_array

# Each kind of file: how it begins, and the function of NetworkX that reads it.
_GRAPH_FILES = {
    "GraphML": (r"\s*<[\s\S]*<graphml\b", "read_graphml"),
    "GEXF": (r"\s*<[\s\S]*<gexf\b", "read_gexf"),
    "GML": (r"\s*(Creator .*\s*)?graph\s*\[", "read_gml"),
    "Pajek": (r"(?i)\s*(\*network.*\s*)?\*vertices +[0-9]", "read_pajek"),
    "graph6": (">>graph6<<", "read_graph6"),
    "sparse6": (">>sparse6<<", "read_sparse6"),
    "a multiline adjacency list": (r"#.*\n# GMT .*\n[\s\S]*\{", "read_multiline_adjlist"),
    "an adjacency list": (r"#.*\n# GMT .*\n", "read_adjlist"),
}
_HEAD = 2000

MATRIX_SUFFIXES = (".npz", ".hb")


def is_graph(source: object) -> bool:
    return all(hasattr(source, name) for name in ("nodes", "edges", "is_multigraph"))


def read_graph(graph: Any, machine: Machine) -> Problem:
    """`weight` is an edge's volume and a node's demand, and 1 where it is missing."""
    check_machine(machine)
    nodes, edges = (
        list(graph.nodes(data="weight", default=1)),
        list(graph.edges(data="weight", default=1)),
    )
    number = {node: n for n, (node, _) in enumerate(nodes)}
    ends = np.array([(number[first], number[second]) for first, second, _ in edges], np.int64)
    pairs, volumes = summed_edges(ends.reshape(-1, 2), _weights(edges, "edge"), machine)
    demands, names = {"weight": _weights(nodes, "node")}, list(map(str, number))
    return graph_problem(
        str(graph.name or "graph"), machine, len(nodes), pairs, volumes, demands, names
    )


def _weights(items: Sequence[tuple[Any, ...]], kind: str) -> Fixed:
    weights = [item[-1] for item in items]
    try:
        numbers = from_array(weights, "weights")
        if numbers.units.ndim == 1:
            return numbers
    except InputError:
        pass
    *owner, weight = next(
        i for i in items if not (isinstance(i[-1], Real) and math.isfinite(i[-1]))
    )
    names = " to ".join(map(quoted, owner))
    raise InputError(
        f"the {kind} {names} has the weight {quoted(weight)}, which is not a finite number"
    )


def read_networkx_file(text: str, name: str, machine: Machine) -> Problem | None:
    """Read one of the files that NetworkX writes, or return None if the text is not one."""
    for kind, (start, reader) in _GRAPH_FILES.items():
        if re.match(start, text[:_HEAD]):
            check_machine(machine)
            try:
                read = getattr(import_module("networkx"), reader)
            except ImportError:
                raise InputError(f"reading {kind} needs NetworkX: pip install networkx") from None
            graph = _read_as(kind, read, io.BytesIO(text.encode()))
            if isinstance(graph, list):
                raise InputError(f"holds {len(graph)} graphs; an instance is one")
            return replace(read_graph(graph, machine), name=name)
    return None


def read_scipy_file(path: Path, machine: Machine) -> Problem:
    """Read a sparse matrix from `save_npz` or `hb_write`. Each stored entry counts once."""
    from scipy import sparse
    from scipy.io import hb_read

    check_machine(machine)
    (name, suffix), data = stem_and_suffix(path), read_bytes(path)
    if suffix == ".npz":
        matrix = _read_as("a sparse matrix of SciPy's", sparse.load_npz, io.BytesIO(data))
    else:
        matrix = _read_as("a Harwell-Boeing matrix", hb_read, io.StringIO(data.decode("latin-1")))
    if matrix.shape != (matrix.shape[0],) * 2:
        raise InputError(f"the matrix is {'×'.join(map(str, matrix.shape))}; a graph's is square")
    entries = matrix.tocoo()
    ends = np.column_stack([entries.row, entries.col])
    return matrix_problem(name, machine, matrix.shape[0], ends, from_array(entries.data, "values"))


def _read_as(kind: str, read: Callable[[Any], Any], stream: io.IOBase) -> Any:
    try:
        return read(stream)
    except Exception as error:
        raise InputError(f"cannot be read as {kind}: {error}") from None
