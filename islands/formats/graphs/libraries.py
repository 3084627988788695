"""NetworkX graphs, and the other files that NetworkX and SciPy write, which they also read."""

import contextlib
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from numbers import Number, Real
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import (
    check_machine,
    doubt_attribute,
    graph_problem,
    matrix_problem,
    summed_edges,
    unit_volumes,
)
from islands.formats.text.files import read_bytes, read_text, stem_and_suffix
from islands.formats.text.titles import ignores_volumes
from islands.problem.doubts import is_ignored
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
_XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")

MATRIX_SUFFIXES = (".npz", ".hb")


def is_graph(source: object) -> bool:
    return all(hasattr(source, name) for name in ("nodes", "edges", "is_multigraph"))


def read_graph(graph: Any, machine: Machine) -> Problem:
    """`weight` is an edge's volume and a node's demand, and 1 where it is missing."""
    check_machine(machine)
    _doubt_attributes(graph.nodes(data=True), "node", "demand")
    _doubt_attributes(graph.edges(data=True), "edge", "volume")
    nodes = list(graph.nodes(data="weight", default=1))
    edges = list(graph.edges(data="weight", default=1))
    number = {node: n for n, (node, _) in enumerate(nodes)}
    ends = np.array([(number[first], number[second]) for first, second, _ in edges], np.int64)
    is_weighted = not is_ignored("weight", "the attribute 'weight'")
    has_volumes = is_weighted and not ignores_volumes()
    volumes = _weights(edges, "edge") if has_volumes else unit_volumes(len(edges))
    pairs, volumes = summed_edges(ends.reshape(-1, 2), volumes, machine)
    return graph_problem(
        str(graph.name or "graph"),
        machine,
        len(nodes),
        pairs,
        volumes,
        demands={"weight": _weights(nodes, "node")} if is_weighted else None,
        task_names=list(map(str, number)),
    )


def _doubt_attributes(items: Iterable[tuple[Any, ...]], kind: str, meaning: str) -> None:
    seen = {"weight"}
    for item in items:
        for name, value in item[-1].items():
            if name not in seen and isinstance(value, Number | np.bool_):
                seen.add(name)
                owner = " to ".join(map(quoted, item[:-1]))
                doubt_attribute(f"the {kind} {owner}", str(name), meaning)


def _weights(items: Sequence[tuple[Any, ...]], kind: str) -> Fixed:
    weights = [item[-1] for item in items]
    with contextlib.suppress(InputError):
        numbers = from_array(weights, "weights")
        if numbers.units.ndim == 1:
            return numbers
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
            # The text is decoded already, whatever it declares. GML must be ASCII.
            text = _XML_DECLARATION.sub("", text)
            data = text.encode("ascii" if kind == "GML" else "utf-8", "xmlcharrefreplace")
            graph = _read_as(kind, read, io.BytesIO(data))
            if isinstance(graph, list):
                raise InputError(f"holds {len(graph)} graphs; an instance is one")
            return replace(read_graph(graph, machine), name=name)
    return None


def read_scipy_file(path: Path, encoding: str | None, machine: Machine) -> Problem:
    """Read a sparse matrix from `save_npz` or `hb_write`. Each stored entry counts once."""
    from scipy import sparse
    from scipy.io import hb_read

    check_machine(machine)
    name, suffix = stem_and_suffix(path)
    if suffix == ".npz":
        data = io.BytesIO(read_bytes(path))
        matrix = _read_as("a sparse matrix of SciPy's", sparse.load_npz, data)
    else:
        text = io.StringIO(read_text(path, encoding))
        matrix = _read_as("a Harwell-Boeing matrix", hb_read, text)
    if matrix.shape != (matrix.shape[0], matrix.shape[0]):
        raise InputError(f"the matrix is {'×'.join(map(str, matrix.shape))}; a graph's is square")
    entries = matrix.tocoo()
    ends = np.column_stack([entries.row, entries.col])
    values = from_array(entries.data, "values")
    return matrix_problem(
        name, machine, matrix.shape[0], ends, values, lambda n: f"the entry {ends[n].tolist()}"
    )


def _read_as(kind: str, read: Callable[[Any], Any], stream: io.IOBase) -> Any:
    try:
        return read(stream)
    except Exception as error:
        raise InputError(f"cannot be read as {kind}: {error}") from None
