"""Between two plans, each task can stay as in the first or switch to the second."""

from typing import NamedTuple

import numpy as np

from islands.compiled.jit import compile_for, kernel
from islands.search.costs import Costs
from islands.search.placement import execution_cost


class Switches(NamedTuple):
    """Switching a set of tasks costs their `changes`, plus `couplings` once for each pair in it."""

    changes: np.ndarray  # by task
    couplings: np.ndarray  # by link


def switches_between(costs: Costs, where: np.ndarray, other: np.ndarray) -> Switches:
    switches = Switches(np.zeros(costs.tasks, np.int64), np.zeros(len(costs.neighbour), np.int64))
    _fill(costs, where.astype(np.uint16), other.astype(np.uint16), switches)
    return switches


def compile_switches(costs: Costs) -> Switches:
    """Compile the kernel, and return empty switches to compile its users for."""
    nowhere, switches = np.zeros(0, np.uint16), Switches(*np.zeros((2, 0), np.int64))
    compile_for(_fill, costs, nowhere, nowhere, switches)
    return switches


@kernel
def _fill(costs: Costs, where: np.ndarray, other: np.ndarray, switches: Switches) -> None:
    for task in range(costs.tasks):
        here, there = where[task], other[task]
        if here == there:
            continue
        change = execution_cost(costs, task, there) - execution_cost(costs, task, here)
        for link in range(costs.first_link[task], costs.first_link[task + 1]):
            table, weight = costs.tables[costs.table[link]], costs.weight[link]
            stays, goes = where[costs.neighbour[link]], other[costs.neighbour[link]]
            alone = table[there, stays] - table[here, stays]
            change += weight * alone
            switches.couplings[link] = weight * (table[there, goes] - table[here, goes] - alone)
        switches.changes[task] = change
