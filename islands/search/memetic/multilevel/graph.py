"""One layer of a problem: its tasks, merged or not, and the processors that they may take.

Costs are floats here, since they only steer the search; a child is scored exactly afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.tuning import MultilevelTuning

_CELLS_AT_ONCE = 2**20
# The number of links from which scales are estimated. More are steadier, and slower.
SAMPLED_LINKS = 2000
# Links visited between pauses. More spends less time in Python, and stops later.
LINKS_A_STEP = 3_000_000


class Layer(NamedTuple):
    """A graph like `Costs`, but whose tables' diagonals are zero, so links inside a task vanish.

    Beside its row of execution costs, a task may have *homes*: processors that it pays to leave.
    Move costs and pins are held so, since a merged task would otherwise need a row of its own.
    """

    first_link: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray
    table: np.ndarray
    tables: np.ndarray
    row_of: np.ndarray
    execution: np.ndarray  # row 0 is for the tasks that have no execution costs
    # Task i's homes are `first_home[i]` up to `first_home[i + 1]`.
    first_home: np.ndarray
    home: np.ndarray
    leaving: np.ndarray  # what a task pays if it is not on that home
    demands: np.ndarray  # by task and resource
    capacities: np.ndarray
    ceiling: float  # a cost above it stands for a broken rule
    tuning: MultilevelTuning


_TYPES = {
    "weight": np.float32,
    "execution": np.float32,
    "leaving": np.float32,
    "tables": np.float64,
    "demands": np.int64,
    "capacities": np.int64,
}


def typed(graph: Layer) -> Layer:
    """Freeze a graph's arrays, in the types for which the kernels are compiled."""
    arrays: dict[str, Any] = {
        name: frozen(value, _TYPES.get(name, np.uint32))
        for name, value in graph._asdict().items()
        if isinstance(value, np.ndarray)
    }
    return graph._replace(**arrays, ceiling=float(graph.ceiling))


def size_of(graph: Layer) -> int:
    return len(graph.row_of)


def irregularity(graph: Layer) -> float:
    """Measure from 0, if all tasks have equally many links, to 1, as in a graph with hubs."""
    links = np.diff(graph.first_link)
    return float(min(links.std() / (links.mean() or 1), 1))


def scarcest_resource(graph: Layer) -> int:
    used_shares = graph.demands.sum(axis=0) / np.maximum(graph.capacities.sum(axis=0), 1)
    return int(used_shares.argmax())


def link_costs(graph: Layer, where: np.ndarray, links: np.ndarray) -> np.ndarray:
    owners = np.searchsorted(graph.first_link, links.astype(np.uint32), "right") - 1
    cells = graph.table[links], where[owners], where[graph.neighbour[links]]
    return graph.weight[links] * graph.tables[cells]


@inline
def move_change(graph: Layer, where: np.ndarray, task: int, there: int) -> float:
    """Return what moving one task adds to the cost."""
    at = unsigned(task)
    old = where[at]
    new = unsigned(there)
    own = graph.execution[graph.row_of[at]]
    change = np.float64(own[new] - own[old])
    if len(graph.home):
        for n in range(graph.first_home[at], graph.first_home[at + unsigned(1)]):
            change += graph.leaving[n] * (int64(graph.home[n] == old) - int64(graph.home[n] == new))
    for link in range(graph.first_link[at], graph.first_link[at + unsigned(1)]):
        other = where[graph.neighbour[link]]
        table = graph.table[link]
        change += graph.weight[link] * (
            graph.tables[table, new, other] - graph.tables[table, old, other]
        )
    return change


def graph_of(problem: SearchProblem, tuning: MultilevelTuning) -> Layer:
    """Make the finest layer. Costs that are the same in every plan are dropped."""
    costs = layout_of(problem, lay_out_links)
    tables, rows, row_of = _without_diagonals(costs)
    rows = np.subtract(rows, rows.min(axis=1, keepdims=True), out=np.empty(rows.shape, np.float32))
    spreads = _spreads(rows, costs.ceiling)[row_of].sum()
    if spreads and spreads < _mean_cut(costs.weight, tables, costs.table):
        # Execution costs this small only break ties, and would make every task try every processor.
        rows[rows <= costs.ceiling] = 0
    # A row that is the same everywhere but on one cheaper processor becomes a home.
    highest = rows.max(axis=1)
    has_home = (rows < highest[:, None]).sum(axis=1) == 1
    home_rows = row_of[has_home[row_of]]
    is_kept = ~has_home & (highest > 0)
    is_kept[0] = True
    graph = Layer(
        first_link=costs.first_link,
        neighbour=costs.neighbour,
        weight=costs.weight,
        table=costs.table,
        tables=tables,
        row_of=np.where(is_kept, is_kept.cumsum() - 1, 0)[row_of],
        execution=rows[is_kept],
        first_home=np.append(0, has_home[row_of].cumsum()),
        home=rows.argmin(axis=1)[home_rows],
        leaving=highest[home_rows],
        demands=problem.demands,
        capacities=problem.capacities,
        ceiling=costs.ceiling,
        tuning=tuning,
    )
    return typed(graph)


def _without_diagonals(costs: Costs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move half of a table's diagonal to the execution costs at each end of its links. Returns the
    tables, the rows of execution costs, and each task's row."""
    diagonals = costs.tables.diagonal(axis1=1, axis2=2)
    halves = diagonals / 2
    tables = costs.tables - halves[:, :, None]
    tables -= halves[:, None, :]
    is_uneven = np.asarray(np.ptp(diagonals, axis=1) > 0)
    links = np.flatnonzero(is_uneven[costs.table])
    if not links.size:
        return tables, costs.execution, costs.row_of
    owners = np.searchsorted(costs.first_link, links, "right") - 1
    tasks = np.unique(owners)
    row_of = costs.row_of.copy()
    rows = np.vstack([costs.execution, costs.execution[row_of[tasks]]]).astype(float)
    row_of[tasks] = len(costs.execution) + np.arange(len(tasks))
    np.add.at(rows, row_of[owners], costs.weight[links, None] * halves[costs.table[links]])
    return tables, rows, row_of


def execution_over_traffic(problem: SearchProblem, tuning: MultilevelTuning) -> float:
    """Divide what all tasks' choices of processor can cost by what cutting all links does."""
    graph = layout_of(problem, graph_of, tuning)
    spreads = _spreads(graph.execution, problem.magnitude)[graph.row_of].sum()
    spreads += graph.leaving[graph.leaving <= problem.magnitude].sum(dtype=np.float64)
    if not spreads:
        return 0.0
    traffic = len(problem.pairs) * _mean_cut(graph.weight, graph.tables, graph.table)
    return float(spreads / (traffic + 1e-30))


def mean_link(graph: Layer, table: int) -> float:
    """Estimate the mean weight of one table's links, which is the unit of temperatures."""
    step = len(graph.weight) // SAMPLED_LINKS + 1
    weights = np.abs(graph.weight[::step][graph.table[::step] == table], dtype=np.float64)
    return float(weights.mean()) if weights.any() else 1.0


def _spreads(rows: np.ndarray, ceiling: int) -> np.ndarray:
    """Return the highest allowed cost in each row, whose least is zero."""
    return rows.max(axis=1, where=rows <= ceiling, initial=0).astype(np.float64)


def _mean_cut(weights: np.ndarray, tables: np.ndarray, table_of: np.ndarray) -> float:
    """Return the mean of what a link costs when it is cut over the shortest distance."""
    shortest = tables.min(axis=(1, 2), where=tables > 0, initial=np.inf)
    costs = np.abs(weights) * np.where(shortest < np.inf, shortest, 0)[table_of]
    return float(costs.sum()) / max(len(costs), 1)


def attraction_of(graph: Layer, most: float = np.inf) -> np.ndarray:
    """Return for each table what a link of weight 1 pays on average for being cut. Entries above
    `most` count as zero."""
    count = graph.tables.shape[1]
    return graph.tables.sum(axis=(1, 2), where=graph.tables <= most) / max(count * (count - 1), 1)


def _home_owners(graph: Layer) -> np.ndarray:
    return np.repeat(np.arange(size_of(graph)), np.diff(graph.first_home))


def with_homes(graph: Layer, tasks: np.ndarray, homes: np.ndarray, leaving: np.ndarray) -> Layer:
    """Give each of these tasks one more home, and its cost of leaving."""
    owners = np.append(_home_owners(graph), tasks)
    order = np.argsort(owners, kind="stable")
    homed = graph._replace(
        first_home=np.append(0, np.bincount(owners, minlength=size_of(graph)).cumsum()),
        home=np.append(graph.home, homes)[order],
        leaving=np.append(graph.leaving, leaving)[order],
    )
    return typed(homed)


def has_own_costs(graph: Layer) -> np.ndarray:
    return (graph.row_of > 0) | (np.diff(graph.first_home) > 0)


def own_costs_at(graph: Layer, where: np.ndarray) -> np.ndarray:
    """Return what each task costs on its processor, apart from its links."""
    owners = _home_owners(graph)
    is_away = graph.home != where[owners]
    paid = np.bincount(owners, np.where(is_away, graph.leaving, 0), len(where))
    return graph.execution[graph.row_of, where] + paid


def own_cost_rows(graph: Layer, tasks: np.ndarray) -> np.ndarray:
    """Return what each of these tasks would cost on each processor, apart from its links."""
    counts = np.diff(graph.first_home)[tasks].astype(np.int64)
    owners = np.repeat(np.arange(len(tasks)), counts)
    starts = counts.cumsum() - counts
    homes = (graph.first_home[tasks] - starts)[owners] + np.arange(len(owners))
    totals = np.bincount(owners, graph.leaving[homes], len(tasks))
    rows = np.zeros((len(tasks), len(graph.capacities))) + totals[:, None]
    np.subtract.at(rows, (owners, graph.home[homes]), graph.leaving[homes])
    return rows + graph.execution[graph.row_of[tasks]]


def cheapest_places(
    graph: Layer, tasks: np.ndarray, where: np.ndarray, families: np.ndarray
) -> np.ndarray:
    """Put each of these tasks on its cheapest processor of the same family, in a copy."""
    moved = where.copy()
    for some in np.array_split(tasks, len(tasks) * len(families) // _CELLS_AT_ONCE + 1):
        is_related = families[where[some], None] == families
        moved[some] = np.where(is_related, own_cost_rows(graph, some), np.inf).argmin(axis=1)
    return moved


def off_forbidden(graph: Layer, where: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Move tasks off forbidden processors, which random moves would take long to do."""
    barred = np.flatnonzero(own_costs_at(graph, where) > graph.ceiling)
    return cheapest_places(graph, barred, where, families)


@inline
def home_count(graph: Layer, task: int) -> int:
    return int64(graph.first_home[unsigned(task + 1)]) - int64(graph.first_home[unsigned(task)])


@inline
def own_cost(graph: Layer, task: int, k: int) -> float:
    at = unsigned(task)
    cost = np.float64(graph.execution[graph.row_of[at], unsigned(k)])
    for n in range(graph.first_home[at], graph.first_home[at + unsigned(1)]):
        if graph.home[n] != k:
            cost += graph.leaving[n]
    return cost
