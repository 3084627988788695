"""The other files that NetworkX and SciPy write. Each is read by the library that writes it."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from islands.errors import InputError
from islands.formats.graphs.building import check_machine, matrix_problem
from islands.formats.graphs.networkx_graph import read_graph
from islands.formats.text.files import read_bytes, stem_and_suffix
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import from_array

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
