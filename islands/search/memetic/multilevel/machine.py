"""The machine in stages: domains of nearby processors, split until each is one processor.

Mapping onto a few domains first settles the expensive cuts before the cheap ones, and keeps a mesh
from being folded (Pellegrini's dual recursive bipartitioning, 1994).
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import unsigned
from islands.compiled.jit import inline
from islands.problem.form.merging import summed
from islands.problem.form.search_problem import SearchProblem
from islands.problem.traffic import is_symmetric
from islands.search.layouts import layout_of
from islands.search.memetic.multilevel.graph import (
    Layer,
    attraction_of,
    execution_over_traffic,
    graph_of,
    typed,
)
from islands.search.memetic.ruin.layout import nearest_processors
from islands.search.memetic.tuning import MultilevelTuning

Domains = list[np.ndarray]  # the processors of each

# A few rows of distances tell a tree from a mesh.
_ROWS_COMPARED = 16
# Directions tried for a straight cut. More find it on more machines, and cost set-up time.
_CUT_DIRECTIONS = 8
# The share of the spare capacity that the first split may use; later ones get more. More cuts the
# expensive links better, and leaves the cheap ones less choice.
_FIRST_SLACK = 0.6
# The machine is split by stages unless the tasks' execution costs differ by more than this share of
# what their links cost. Past that, they say where a task belongs, and domains blur it.
_STAGED_SPREAD = 0.5
# Processors beside a neighbour's that a task tries. More reach further, and succeed less often.
_NEARBY = 6


class Distances(NamedTuple):
    """These distances are those of the table that most links use."""

    table: int
    bottlenecks: np.ndarray  # see `_bottlenecks`
    widest: float  # the largest bottleneck
    nearby: np.ndarray  # for each processor, the nearest others


class Stage(NamedTuple):
    processors: np.ndarray  # in the order of their domains
    first: np.ndarray  # each domain's first position in `processors`
    parent: np.ndarray  # its domain in the stage before
    tables: np.ndarray  # between domains
    distances: Distances
    is_tree: bool  # whether a domain's parts are all alike
    slack: float  # the share of the spare capacity that it may use


def stages_of(problem: SearchProblem, tuning: MultilevelTuning) -> list[Stage]:
    """The last stage's domains are the processors, in their own order. Where execution costs
    decide where a task belongs, that stage is the only one."""
    graph = layout_of(problem, graph_of, tuning)
    count = problem.processors
    uses = np.bincount(graph.table, minlength=len(graph.tables))
    main = int(np.where(attraction_of(graph) > 0, uses, 0).argmax())
    distances = _symmetric(graph.tables[main])

    def stage(domains: Domains, parent: np.ndarray, tables: np.ndarray, slack: float) -> Stage:
        between = distances if tables is graph.tables else _symmetric(tables[main])
        nearby = frozen(nearest_processors(between, _NEARBY), np.uint16)
        bottlenecks = frozen(_bottlenecks(between), np.float32)
        return Stage(
            processors=np.concatenate(domains),
            first=np.cumsum([0, *map(len, domains[:-1])]),
            parent=parent,
            tables=tables,
            distances=Distances(main, bottlenecks, float(bottlenecks.max()), nearby),
            is_tree=_is_tree(between, bottlenecks),
            slack=slack,
        )

    splits = []
    is_staged = execution_over_traffic(problem, tuning) <= _STAGED_SPREAD
    domains = [np.arange(count)]
    parent = np.zeros(count, int)
    while len(domains) < count and is_staged:
        parts_of = [_split(distances, domain, tuning) for domain in domains]
        parent = np.repeat(np.arange(len(domains)), [len(parts) for parts in parts_of])
        domains = [part for parts in parts_of for part in parts]
        splits.append((domains, parent))
    parent = parent[np.argsort(np.concatenate(domains))]
    stages = [stage(list(np.arange(count)[:, None]), parent, graph.tables, slack=1)]
    sums = graph.tables
    slacks = np.linspace(_FIRST_SLACK, 1, len(splits))
    # From the last stage back, since a stage's sums are those of the next, added up.
    for n in reversed(range(len(splits) - 1)):
        domains, parent = splits[n]
        sums = np.array([_block_sums(table, stages[0].parent) for table in sums])
        tables = _between(sums, np.array([len(domain) for domain in domains]))
        stages.insert(0, stage(domains, parent, tables, slacks[n]))
    return stages


def on_domains(graph: Layer, stage: Stage) -> Layer:
    """Return the same tasks, with a stage's domains for processors."""
    order = stage.processors
    first = stage.first
    if len(first) == len(order):
        return graph
    room = np.add.reduceat(graph.capacities[order], first)
    used = np.minimum(graph.demands.sum(axis=0) / np.maximum(room.sum(axis=0), 1), 1)
    sizes = np.diff(first, append=len(order))
    domain_of = np.repeat(np.arange(len(first)), sizes)[order.argsort()]
    coarse = graph._replace(
        tables=stage.tables,
        execution=np.minimum.reduceat(graph.execution[:, order], first, axis=1),
        home=domain_of[graph.home],
        capacities=np.ceil(room * (used + stage.slack * (1 - used))),
    )
    return typed(coarse)


def _symmetric(table: np.ndarray) -> np.ndarray:
    is_plain = is_symmetric(table) and table.min() >= 0
    return table if is_plain else np.abs(table + table.T) / 2


def _block_sums(table: np.ndarray, domain_of: np.ndarray) -> np.ndarray:
    return summed(summed(table, domain_of).T, domain_of).T


def _between(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the mean costs between domains, less the mean of those within the two."""
    means = np.divide(sums, np.outer(sizes, sizes), order="C")
    within = means.diagonal(axis1=1, axis2=2) / 2
    means -= within[:, :, None] + within[:, None, :]
    # Tasks that repel each other can still part inside a domain.
    return means.clip(0, out=means)


def _bottlenecks(distances: np.ndarray) -> np.ndarray:
    """Find for two processors the longest step that a route between them cannot avoid: 1 everywhere
    on a mesh, the distance itself on a tree. It is the scale of what their boundary costs. If it is
    the same for all, the table has that one entry."""
    # In the order in which Prim's algorithm takes them, it is the longest step between the two.
    count = len(distances)
    order = np.zeros(count, int)
    steps = np.zeros(count, np.float32)
    nearest = np.full(count, np.inf)
    taken = np.zeros(count)  # infinite for those already in the tree
    for n in range(1, count):
        taken[order[n - 1]] = np.inf
        nearest = np.minimum(nearest, distances[order[n - 1]]) + taken
        order[n] = nearest.argmin()
        steps[n] = nearest[order[n]]
    if (steps[1:] == steps[-1]).all():
        return steps[None, -1:]
    longest = np.zeros((count, count), np.float32)
    for n, k in enumerate(order):
        longest[k, order[n + 1 :]] = np.maximum.accumulate(steps[n + 1 :])
        longest[k, order[:n][::-1]] = np.maximum.accumulate(steps[n:0:-1])
    return longest


@inline
def bottleneck(table: np.ndarray, here: int, there: int) -> float:
    return table[unsigned(here), unsigned(there)] if len(table) > 1 else table[0, 0]


def _is_tree(distances: np.ndarray, bottlenecks: np.ndarray) -> bool:
    agrees = np.isclose(distances[:_ROWS_COMPARED], bottlenecks[:_ROWS_COMPARED])
    return bool((agrees | np.eye(*agrees.shape, dtype=np.bool_)).all())


def _split(distances: np.ndarray, domain: np.ndarray, tuning: MultilevelTuning) -> Domains:
    """Split a domain into its branches if it is a tree, and otherwise into two halves."""
    count = len(domain)
    if count <= 2:
        return list(domain[:, None])
    if count < len(distances):
        distances = distances[np.ix_(domain, domain)]
    near = (distances < distances.max()) | np.eye(count, dtype=bool)
    branch = near.argmax(axis=1)
    if (near == (branch[:, None] == branch)).all() and branch.any():
        branches = np.unique(branch)
        bundles = np.array_split(branches, _bundle_count(len(branches), tuning.branches))
        return [domain[np.isin(branch, bundle)] for bundle in bundles]
    # A central processor and one of its neighbours face each other across a straight cut.
    centre = distances.sum(axis=1).argmin()
    rivals = [
        *np.argsort(distances[centre], kind="stable")[1 : 1 + _CUT_DIRECTIONS],
        distances[centre].argmax(),
    ]
    halves = np.array([_nearer_half(distances[centre] - distances[rival]) for rival in rivals])
    half = halves[_separations(distances, halves).argmax()]
    return [domain[half], domain[~half]]


def _bundle_count(branches: int, usual: int) -> int:
    """Many branches are split in several stages, into equal bundles if that is possible."""
    if branches <= 2 * usual:
        return branches
    return next((n for n in range(usual, 1, -1) if branches % n == 0), usual)


def _nearer_half(preference: np.ndarray) -> np.ndarray:
    """Mark those of negative preference or, if that is very uneven, the lower half."""
    half = preference < 0
    if not len(half) <= 3 * half.sum() <= 2 * len(half):
        half = np.argsort(np.argsort(preference, kind="stable")) < len(half) // 2
    return half


def _separations(distances: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """Measure for each way of halving how far apart the halves are, beside their own widths."""
    sizes = halves.sum(axis=1, keepdims=True)
    others = len(distances) - sizes
    contrasts = np.where(halves, 1 / sizes, -1 / others)
    return -(contrasts @ distances * contrasts * sizes * others).sum(axis=1)
