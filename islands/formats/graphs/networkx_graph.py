"""NetworkX graphs, known by their methods, so that NetworkX is not needed."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import check_machine, graph_problem, summed_edges
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, from_array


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
