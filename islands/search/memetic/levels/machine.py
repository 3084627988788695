"""The machine's own levels: domains of nearby processors, split until each is one processor.

Mapping onto a few domains first settles the dear cuts before the cheap ones, and keeps a mesh from
being folded (Pellegrini's dual recursive bipartitioning, 1994).
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.problem.model import Problem
from islands.search.layouts import layout_of
from islands.search.memetic.levels.graph import (
    Graph,
    attraction_of,
    execution_over_traffic,
    graph_of,
    typed,
)
from islands.search.memetic.levels.tuning import TUNING
from islands.search.memetic.ruin.layout import nearest_processors

# A few rows of distances tell a tree from a mesh.
_ROWS_COMPARED = 16


class Distances(NamedTuple):
    """The table that most links use."""

    table: int
    bottlenecks: np.ndarray
    widest: float  # of them
    nearby: np.ndarray  # for each processor, the nearest others


class Stage(NamedTuple):
    processors: np.ndarray  # in the order of their domains
    first: np.ndarray  # each domain's first position in `processors`
    parent: np.ndarray  # its domain in the stage before
    tables: np.ndarray  # between domains
    distances: Distances
    is_tree: bool  # whether a domain's parts are all alike
    slack: float  # the share of the spare capacity that it may use


def stages_of(problem: Problem) -> list[Stage]:
    """The last stage's domains are the processors, in their own order. Where execution costs
    decide where a task belongs, that stage is the only one."""
    graph, count = layout_of(problem, graph_of), problem.processors
    uses = np.bincount(graph.table, minlength=len(graph.tables)) * (attraction_of(graph) > 0)
    main = int(uses.argmax())

    def stage(domains: list[np.ndarray], parent: np.ndarray, slack: float) -> Stage:
        order, first = np.concatenate(domains), np.cumsum([0, *map(len, domains[:-1])])
        tables = graph.tables if len(domains) == count else _between(graph.tables, order, first)
        between = _symmetric(tables[main])
        nearby = frozen(nearest_processors(between, TUNING.nearby), np.uint16)
        bottlenecks = frozen(_bottlenecks(between), np.float32)
        distances = Distances(main, bottlenecks, float(bottlenecks.max()), nearby)
        return Stage(
            processors=order,
            first=first,
            parent=parent,
            tables=tables,
            distances=distances,
            is_tree=np.allclose(between[:_ROWS_COMPARED], bottlenecks[:_ROWS_COMPARED]),
            slack=slack,
        )

    distances, splits = _symmetric(graph.tables[main]), []
    is_staged = execution_over_traffic(problem) <= TUNING.staged_spread
    domains, parent = [np.arange(count)], np.zeros(count, int)
    while len(domains) < count and is_staged:
        branches = [_split(distances[np.ix_(domain, domain)]) for domain in domains]
        parent = np.repeat(np.arange(len(domains)), [len(parts) for parts in branches])
        domains = [
            domain[part] for domain, parts in zip(domains, branches, strict=True) for part in parts
        ]
        splits.append((domains, parent))
    slacks = np.linspace(TUNING.first_slack, 1, len(splits))
    last = stage(list(np.arange(count)[:, None]), parent[np.argsort(np.concatenate(domains))], 1)
    return [
        *(stage(*split, slack) for split, slack in zip(splits[:-1], slacks, strict=False)),
        last,
    ]


def on_domains(graph: Graph, stage: Stage) -> Graph:
    """The same tasks, with a stage's domains for processors."""
    order, first = stage.processors, stage.first
    if len(first) == len(order):
        return graph
    room = np.add.reduceat(graph.capacities[order], first)
    used = np.minimum(graph.demands.sum(axis=0) / np.maximum(room.sum(axis=0), 1), 1)
    capacities = np.ceil(room * (used + stage.slack * (1 - used)))
    execution = np.minimum.reduceat(graph.execution[:, order], first, 1)
    domain_of = np.repeat(np.arange(len(first)), np.diff(first, append=len(order)))[order.argsort()]
    changes = {"execution": execution, "home": domain_of[graph.home], "capacities": capacities}
    return typed(graph._replace(tables=stage.tables, **changes))


def _symmetric(table: np.ndarray) -> np.ndarray:
    return np.abs(table + table.T) / 2


def _between(tables: np.ndarray, order: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The mean cost between two domains, less that within them."""
    sizes = np.diff(first, append=len(order))
    blocks = np.add.reduceat(np.add.reduceat(tables[:, order][:, :, order], first, 1), first, 2)
    means = blocks / sizes / sizes[:, None]
    within = means.diagonal(0, 1, 2) / 2
    # Tasks that repel each other can still part inside a domain.
    return (means - within[:, :, None] - within[:, None, :]).clip(0)


def _bottlenecks(distances: np.ndarray) -> np.ndarray:
    """For two processors, the longest step that a route between them cannot avoid: 1 everywhere on
    a mesh, the distance itself on a tree. It is the scale of what their boundary costs."""
    if len(distances) == 1:
        return np.zeros((1, 1))
    from scipy.cluster.hierarchy import cophenet, single
    from scipy.spatial.distance import squareform

    # That is the height at which single linkage joins them.
    return squareform(cophenet(single(squareform(distances, checks=False))))


def _split(distances: np.ndarray) -> list[np.ndarray]:
    """A domain's parts: its branches if it is a tree, and else two halves."""
    count = len(distances)
    if count == 1:
        return [np.arange(1)]
    near = (distances < distances.max()) | np.eye(count, dtype=bool)
    branch = near.argmax(axis=1)
    if (near == (branch[:, None] == branch)).all() and branch.any():
        branches = np.unique(branch)
        bundles = np.array_split(branches, _bundle_count(len(branches)))
        return [np.flatnonzero(np.isin(branch, bundle)) for bundle in bundles]
    # A central processor and one of its neighbours face each other across a straight cut.
    centre = distances.sum(axis=1).argmin()
    rivals = [
        *np.argsort(distances[centre], kind="stable")[1 : 1 + TUNING.cut_directions],
        distances[centre].argmax(),
    ]
    halves = [_nearer_half(distances[centre] - distances[rival]) for rival in rivals]
    half = max(halves, key=lambda half: _separation(distances, half))
    return [np.flatnonzero(half), np.flatnonzero(~half)]


def _bundle_count(branches: int) -> int:
    """Bundles of equal size, if there are any, since those can have equal shapes."""
    if branches <= 2 * TUNING.branches:
        return branches
    return next((n for n in range(TUNING.branches, 1, -1) if branches % n == 0), TUNING.branches)


def _nearer_half(preference: np.ndarray) -> np.ndarray:
    half = preference < 0
    if not len(half) <= 3 * half.sum() <= 2 * len(half):
        half = np.argsort(np.argsort(preference, kind="stable")) < len(half) // 2
    return half


def _separation(distances: np.ndarray, half: np.ndarray) -> float:
    contrast = np.where(half, 1 / half.sum(), -1 / (~half).sum())
    return float(-contrast @ distances @ contrast * half.sum() * (~half).sum())
