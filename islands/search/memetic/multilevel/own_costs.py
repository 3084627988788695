"""What a layer's tasks cost apart from their links: a row of execution costs, and homes."""

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline
from islands.search.memetic.multilevel.graph import Graph

_CELLS_AT_ONCE = 2**20


def has_own_costs(graph: Graph) -> np.ndarray:
    return (graph.row_of > 0) | (np.diff(graph.first_home) > 0)


def own_costs_at(graph: Graph, where: np.ndarray) -> np.ndarray:
    """Return what each task costs on its processor, apart from its links."""
    owners = np.repeat(np.arange(len(where)), np.diff(graph.first_home))
    paid = np.bincount(owners, graph.leaving * (graph.home != where[owners]), len(where))
    return graph.execution[graph.row_of, where] + paid


def own_cost_rows(graph: Graph, tasks: np.ndarray) -> np.ndarray:
    """Return what each of these tasks would cost on each processor, apart from its links."""
    counts = np.diff(graph.first_home)[tasks].astype(np.int64)
    owners = np.repeat(np.arange(len(tasks)), counts)
    homes = (graph.first_home[tasks] - (counts.cumsum() - counts))[owners] + np.arange(len(owners))
    totals = np.bincount(owners, graph.leaving[homes], len(tasks))
    rows = np.zeros((len(tasks), len(graph.capacities))) + totals[:, None]
    np.subtract.at(rows, (owners, graph.home[homes]), graph.leaving[homes])
    return rows + graph.execution[graph.row_of[tasks]]


def cheapest_places(
    graph: Graph, tasks: np.ndarray, where: np.ndarray, families: np.ndarray
) -> np.ndarray:
    """Put each of these tasks on its cheapest processor of the same family, in a copy."""
    moved = where.copy()
    for some in np.array_split(tasks, len(tasks) * len(families) // _CELLS_AT_ONCE + 1):
        is_related = families[where[some], None] == families
        moved[some] = np.where(is_related, own_cost_rows(graph, some), np.inf).argmin(axis=1)
    return moved


def off_forbidden(graph: Graph, where: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Move tasks off forbidden processors, which random moves would take long to do."""
    barred = np.flatnonzero(own_costs_at(graph, where) > graph.ceiling)
    return cheapest_places(graph, barred, where, families)


@inline
def home_count(graph: Graph, task: int) -> int:
    return int64(graph.first_home[unsigned(task + 1)]) - int64(graph.first_home[unsigned(task)])


@inline
def own_cost(graph: Graph, task: int, k: int) -> float:
    at = unsigned(task)
    cost = np.float64(graph.execution[graph.row_of[at], unsigned(k)])
    for n in range(graph.first_home[at], graph.first_home[at + unsigned(1)]):
        cost += graph.leaving[n] * (graph.home[n] != k)
    return cost
