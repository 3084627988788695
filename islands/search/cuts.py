"""The best binary choice by a minimum cut, with Boykov and Kolmogorov's algorithm (2004).

SciPy's maximum flow has 32-bit capacities and cannot pause.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out_links, reverse_links
from islands.search.layouts import layout_of
from islands.search.placement import execution_cost

# A node's tree. Negating one tree gives the other.
FREE = 0
SOURCE = 1
SINK = -1
# The parent of a node that has none.
ROOT = -1
ORPHAN = -2
_LINKS_A_STEP = 2_000_000
# The queue of active nodes is a ring, with `waiting` of them from `front` on.
STATUS = record_type(front="i8", waiting="i8", orphans="i8", time="i8", work="i8")
# `parent` is the link toward the root, and `depth` was the distance to it at the time `checked`.
NODE = record_type(supply="i8", parent="i4", depth="i4", checked="i4", tree="i1", queued="?")


class Switches(NamedTuple):
    """Switching a set of tasks costs their `changes`, plus `couplings` once for each pair in it."""

    changes: np.ndarray  # by task
    couplings: np.ndarray  # by link


def switches_between(costs: Costs, where: np.ndarray, other: np.ndarray) -> Switches:
    switches = Switches(np.zeros(costs.tasks, np.int64), np.zeros(len(costs.neighbour), np.int64))
    _fill_switches(costs, where.astype(np.uint16), other.astype(np.uint16), switches)
    return switches


def compile_switches(costs: Costs) -> Switches:
    """Compile the kernel, and return empty switches to compile its users for."""
    nowhere = np.zeros(0, np.uint16)
    switches = Switches(np.zeros(0, np.int64), np.zeros(0, np.int64))
    compile_for(_fill_switches, costs, nowhere, nowhere, switches)
    return switches


@kernel
def _fill_switches(costs: Costs, where: np.ndarray, other: np.ndarray, switches: Switches) -> None:
    for task in range(costs.tasks):
        here = where[task]
        there = other[task]
        if here == there:
            continue
        change = execution_cost(costs, task, there) - execution_cost(costs, task, here)
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            table = costs.tables[costs.table[link]]
            weight = costs.weight[link]
            stays = where[costs.neighbour[link]]
            goes = other[costs.neighbour[link]]
            alone = table[there, stays] - table[here, stays]
            change += weight * alone
            switches.couplings[link] = weight * (table[there, goes] - table[here, goes] - alone)
        switches.changes[task] = change


class Network(NamedTuple):
    first_link: np.ndarray
    neighbour: np.ndarray
    reverse: np.ndarray
    residual: np.ndarray
    nodes: np.ndarray
    queue: np.ndarray
    orphans: np.ndarray
    status: Any


def cut_between(
    problem: SearchProblem, where: np.ndarray, other: np.ndarray
) -> Generator[None, None, np.ndarray]:
    """Return a mix of two assignments that costs no more than the first, capacities aside. It is
    the best mix if no coupling is positive; positive ones are overestimated. Yields to pause."""
    changes, couplings = switches_between(layout_of(problem, lay_out_links), where, other)
    network = _new_network(problem, couplings)
    while _augment_for_a_while(network, changes):
        yield
    return np.where(network.nodes["tree"] == SOURCE, other, where)


def compile_cuts(problem: SearchProblem) -> None:
    changes, couplings = compile_switches(layout_of(problem, lay_out_links))
    compile_for(_augment_for_a_while, _new_network(problem, couplings), changes)


def _new_network(problem: SearchProblem, couplings: np.ndarray) -> Network:
    costs = layout_of(problem, lay_out_links)
    return Network(
        costs.first_link,
        costs.neighbour,
        layout_of(problem, reverse_links),
        residual=couplings,
        nodes=np.zeros(costs.tasks, NODE),
        queue=np.empty(costs.tasks, np.uint32),
        orphans=np.empty(costs.tasks, np.uint32),
        status=np.zeros(1, STATUS)[0],
    )


@kernel
def _augment_for_a_while(network: Network, changes: np.ndarray) -> bool:
    """Push flow for a bounded amount of work, and tell whether more is left."""
    status = network.status
    nodes = network.nodes
    if status.time == 0:
        _plant_trees(network, changes)
    status.work = 0
    while status.waiting and status.work < _LINKS_A_STEP:
        task = int64(network.queue[status.front])
        bridge = _grow(network, task) if nodes[task].tree != FREE else -1
        if bridge < 0:
            nodes[task].queued = False
            status.front = status.front + 1 if status.front + 1 < len(nodes) else 0
            status.waiting -= 1
            continue
        status.time += 1
        _push_along(network, bridge)
        while status.orphans:
            status.orphans -= 1
            _adopt(network, int64(network.orphans[status.orphans]))
    return status.waiting > 0


@inline
def _plant_trees(network: Network, changes: np.ndarray) -> None:
    """Everything is doubled, so that each end of a link takes half of its coupling."""
    network.status.time = 1
    for task in range(len(changes)):
        node = network.nodes[task]
        node.supply = -2 * changes[task]
        for link in range(network.first_link[task], network.first_link[task + 1]):
            node.supply -= network.residual[link]
            network.residual[link] = max(-network.residual[link], 0)
        if node.supply:
            node.tree = SOURCE if node.supply > 0 else SINK
            node.parent = ROOT
        # One tree's growth finds every path; the other's would only find them sooner.
        if node.supply > 0:
            _enqueue(network, task)


@inline
def _enqueue(network: Network, task: int) -> None:
    status = network.status
    size = len(network.nodes)
    if not network.nodes[task].queued:
        back = status.front + status.waiting
        network.queue[unsigned(back - size if back >= size else back)] = task
        network.nodes[task].queued = True
        status.waiting += 1


@inline
def _outward(network: Network, tree: int, link: int) -> int:
    """Return the direction of a link that carries flow as this tree grows along it."""
    return int64(link) if tree == SOURCE else int64(network.reverse[link])


@inline
def _grow(network: Network, task: int) -> int:
    """Take in free neighbours. Returns a link from the source's tree to the sink's, or -1."""
    node = network.nodes[task]
    for link in range(network.first_link[task], network.first_link[task + 1]):
        network.status.work += 1
        outward = _outward(network, node.tree, link)
        if network.residual[unsigned(outward)] > 0:
            other = network.nodes[network.neighbour[link]]
            if other.tree == FREE:
                other.tree = node.tree
                other.parent = network.reverse[link]
                other.depth = node.depth + 1
                other.checked = node.checked
                _enqueue(network, int64(network.neighbour[link]))
            elif other.tree != node.tree:
                return outward
    return -1


@inline
def _push_along(network: Network, bridge: int) -> None:
    """Push the most flow that fits from root to root, and orphan the nodes that this cuts off."""
    nodes = network.nodes
    residual = network.residual
    reverse = network.reverse
    ends = int64(network.neighbour[reverse[bridge]]), int64(network.neighbour[bridge])
    flow = residual[bridge]
    for task in ends:
        tree = nodes[task].tree
        while nodes[task].parent != ROOT:
            network.status.work += 2
            flow = min(flow, residual[_outward(network, -tree, nodes[task].parent)])
            task = int64(network.neighbour[nodes[task].parent])
        flow = min(flow, abs(nodes[task].supply))
    residual[bridge] -= flow
    residual[reverse[bridge]] += flow
    for task in ends:
        tree = nodes[task].tree
        while nodes[task].parent != ROOT:
            used = _outward(network, -tree, nodes[task].parent)
            child = task
            task = int64(network.neighbour[nodes[task].parent])
            residual[used] -= flow
            residual[reverse[used]] += flow
            if residual[used] == 0:
                _orphan(network, child)
        nodes[task].supply -= tree * flow
        if nodes[task].supply == 0:
            _orphan(network, task)


@inline
def _orphan(network: Network, task: int) -> None:
    network.nodes[task].parent = ORPHAN
    network.orphans[network.status.orphans] = task
    network.status.orphans += 1


@inline
def _adopt(network: Network, task: int) -> None:
    """Find an orphan the parent nearest to a root, or set it free."""
    node = network.nodes[task]
    nodes = network.nodes
    links = range(network.first_link[task], network.first_link[task + 1])
    for link in links:
        network.status.work += 1
        other = int64(network.neighbour[link])
        if nodes[other].tree == node.tree and network.residual[_outward(network, -node.tree, link)]:
            depth = _depth_of(network, other)
            if depth >= 0 and (node.parent == ORPHAN or depth < node.depth - 1):
                node.depth = depth + 1
                # Stored below ORPHAN for now, so that its descendants still see an orphan.
                node.parent = ORPHAN - 1 - int64(link)
    if node.parent != ORPHAN:
        node.parent = ORPHAN - 1 - node.parent
        node.checked = network.status.time
        return
    for link in links:
        other = int64(network.neighbour[link])
        # The source's tree must look again at a node that has become free, whichever it left.
        if nodes[other].tree == SOURCE and network.residual[network.reverse[link]]:
            _enqueue(network, other)
        if nodes[other].tree == node.tree and nodes[other].parent == network.reverse[link]:
            _orphan(network, other)
    node.tree = FREE


@inline
def _depth_of(network: Network, task: int) -> int:
    """Return the distance to its root, or -1 if it hangs from an orphan."""
    nodes = network.nodes
    time = network.status.time
    depth = 0
    at = task
    while nodes[at].checked != time and nodes[at].parent != ROOT:
        if nodes[at].parent <= ORPHAN:
            return -1
        network.status.work += 1
        depth = depth + 1
        at = int64(network.neighbour[nodes[at].parent])
    if nodes[at].parent != ROOT:
        depth = depth + nodes[at].depth
    # Note the depths along the path, to shorten later walks.
    for remaining in range(depth, 0, -1):
        if nodes[task].checked == time:
            break
        nodes[task].checked = time
        nodes[task].depth = remaining
        task = int64(network.neighbour[nodes[task].parent])
    return depth
