"""Variable elimination: a task is replaced by a table of its least cost for each placement of its
neighbours. On a tree this is Bokhari's recursion (1981)."""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from itertools import chain

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import allowed_rows, with_barriers
from islands.search.exact.bounds import Bounds, Steps, allowed_counts

_LARGEST_TABLE = 4_000_000
_MOST_CELLS = 100_000_000
# Under capacities the result is often only a bound, and worth less effort.
_MOST_CELLS_FOR_A_BOUND = 5_000_000
_PROBED_TASKS = 1000
_MOST_NEIGHBOURS = 30  # NumPy limits an array's dimensions
# Between pauses, where a table counts this number of cells more for the Python around it. More
# spends less time on pausing, and stops later.
_TASKS_A_STEP = 256
_PAIRS_A_STEP = 16_384
_CELLS_A_STEP = 1_000_000
_CELLS_A_TABLE = 2000

# The tasks to eliminate, in order, each with the neighbours that it has by then.
Order = dict[int, set[int]]
# Of each task, to those eliminated later: the neighbour, the weight and the table.
Links = dict[int, list[tuple[int, int, np.ndarray]]]


def solve_by_elimination(bounds: Bounds, most_cells: int = _MOST_CELLS) -> Steps:
    """Solve a problem by elimination, if every table stays small."""
    problem = bounds.problem
    sizes = allowed_counts(problem)
    pairs = problem.pairs
    budget = _MOST_CELLS_FOR_A_BOUND
    if not problem.resources:
        budget = most_cells + 2 * len(pairs) * problem.processors**2
    if _least_cells(sizes, pairs) > budget:
        return
    # Failing on a piece of a large graph is much quicker than failing on all of it.
    probes = [_piece(problem)] if problem.tasks > 2 * _PROBED_TASKS else []
    for graph in (*probes, (sizes, pairs)):
        order = yield from elimination_order(*graph, _LARGEST_TABLE, budget)
        if len(order) < len(graph[0]):
            return
    elimination = Elimination(problem, order, allowed_rows(problem))
    yield from elimination.run()
    where = elimination.completed(np.zeros(problem.tasks, np.int64))
    bounds.offer_unlimited_optimum(where, "elimination")


def _least_cells(sizes: np.ndarray, pairs: np.ndarray) -> float:
    """The first table spans all its task's neighbours. And every pair widens the table of whichever
    task goes first, which is cheapest if all tables are equally wide."""
    logs = np.log(sizes)
    tasks = len(sizes)
    keys = np.sort(np.minimum(*pairs.T) * tasks + np.maximum(*pairs.T))
    first, second = np.divmod(keys[np.diff(keys, prepend=-1) > 0], tasks)
    widths = (
        logs + np.bincount(first, logs[second], tasks) + np.bincount(second, logs[first], tasks)
    )
    mean_width = (logs.sum() + np.minimum(logs[first], logs[second]).sum()) / tasks
    return math.exp(min(max(widths.min(), mean_width + math.log(tasks)), 100))


def _piece(problem: SearchProblem) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse import coo_array, csgraph

    pairs = problem.pairs
    tasks = problem.tasks
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(tasks, tasks))
    busiest = np.bincount(pairs.ravel(), minlength=1).argmax()
    near = csgraph.breadth_first_order(graph, busiest, directed=False, return_predecessors=False)
    near = near[:_PROBED_TASKS]
    number = np.full(tasks, -1)
    number[near] = np.arange(len(near))
    return allowed_counts(problem)[near], number[pairs][number[pairs].min(axis=1) >= 0]


def _in_steps(pairs: np.ndarray) -> Iterator[list[list[int]]]:
    return (pairs[n : n + _PAIRS_A_STEP].tolist() for n in range(0, len(pairs), _PAIRS_A_STEP))


def elimination_order(
    sizes: np.ndarray, pairs: np.ndarray, largest_table: float, budget: float
) -> Generator[None, None, Order]:
    """Order tasks by their tables, smallest first, for as long as those stay within both limits."""
    graph = _Graph(sizes)
    for some in _in_steps(pairs):
        for first, second in some:
            graph.link(first, second)
            graph.link(second, first)
        yield
    order = Order()
    waiting = sorted(zip(graph.widths, range(len(sizes)), strict=True))
    while waiting:
        width, task = heapq.heappop(waiting)
        if task in order or width != graph.widths[task]:
            continue
        cells = math.exp(min(width, 100))
        budget -= cells
        neighbours = graph.neighbours[task]
        if cells > 1.001 * largest_table or budget < 0 or len(neighbours) > _MOST_NEIGHBOURS:
            break
        order[task] = neighbours
        graph.eliminate(task)
        for other in neighbours:
            heapq.heappush(waiting, (graph.widths[other], other))
        if len(order) % _TASKS_A_STEP == 0:
            yield
    return order


class _Graph:
    """A task's width is the logarithm of the size of the table that eliminating it would read."""

    def __init__(self, sizes: np.ndarray) -> None:
        # Even a task with one choice widens a table, since it takes an axis.
        self._logs: list[float] = np.log(np.maximum(sizes, 1.5)).tolist()
        self.widths = self._logs.copy()
        self.neighbours = defaultdict[int, set[int]](set)

    def link(self, task: int, other: int) -> None:
        if other != task and other not in self.neighbours[task]:
            self.neighbours[task].add(other)
            self.widths[task] += self._logs[other]

    def eliminate(self, task: int) -> None:
        """Take a task out, and link its neighbours to each other."""
        neighbours = self.neighbours[task]
        for other in neighbours:
            self.neighbours[other].remove(task)
            self.widths[other] -= self._logs[task]
            for third in neighbours:
                self.link(other, third)


class Elimination:
    """Tables have an axis for each of their tasks, in the order of elimination. A broken rule
    costs `costs.barrier`."""

    def __init__(
        self, problem: SearchProblem, order: Order, allowed: np.ndarray | None = None
    ) -> None:
        """With `allowed`, a mask for each row, an axis spans only a task's allowed processors."""
        self._problem = problem
        self._order = order
        self._values = None
        if allowed is not None and not allowed.all():
            values = [np.flatnonzero(mask) for mask in allowed]
            self._values = [values[row] for row in problem.row_of.tolist()]
        self._position = np.arange(problem.tasks) + len(order)
        self._position[list(order)] = np.arange(len(order))
        self._choices: list[tuple[int, list[int], np.ndarray]] = []
        self.constant = 0
        # The tables that are left, under their first task.
        self.tables: defaultdict[int, list[tuple[list[int], np.ndarray]]] = defaultdict(list)

    def run(self) -> Steps:
        position = self._position.tolist()
        row_of = self._problem.row_of.tolist()
        execution = with_barriers(self._problem)[0]
        cells = 0
        pairs_of = yield from self._pairs_by_first_task()
        for task, neighbours in self._order.items():
            scope = sorted(neighbours, key=position.__getitem__)
            total = self._restricted(execution[row_of[task] % len(execution)], task)
            total = total.reshape(-1, *[1] * len(scope))
            for tasks, table in chain(self._pair_tables(task, pairs_of), self.tables.pop(task, ())):
                lengths = dict(zip(tasks, table.shape, strict=True))
                total = total + table.reshape([lengths.get(each, 1) for each in (task, *scope)])
                cells += total.size + _CELLS_A_TABLE
                if cells > _CELLS_A_STEP:
                    cells = 0
                    yield
            self._choices.append((task, scope, total.argmin(axis=0).astype(np.uint16)))
            if scope:
                self.tables[scope[0]].append((scope, total.min(axis=0)))
            else:
                self.constant += int(total.min())
            if len(self._choices) % _TASKS_A_STEP == 0:
                yield

    def completed(self, where: np.ndarray) -> np.ndarray:
        """Place all other tasks at their best, given the processors of the tasks that are left."""
        chosen = where.tolist()
        for task, scope, best in reversed(self._choices):
            chosen[task] = int(best[tuple(chosen[other] for other in scope)])
        if self._values:
            chosen = [values[n] for values, n in zip(self._values, chosen, strict=True)]
        return np.array(chosen, np.int64)

    def _pairs_by_first_task(self) -> Generator[None, None, Links]:
        problem = self._problem
        pairs_of = defaultdict(list)
        tables = with_barriers(problem)[1]
        ends = self._position[problem.pairs]
        rows = np.column_stack(
            [problem.pairs, ends[:, 0] < ends[:, 1], problem.weights, problem.table_of]
        )
        for some in _in_steps(rows[ends.min(axis=1) < len(self._order)]):
            for i, j, in_order, weight, table in some:
                if in_order:
                    pairs_of[i].append((j, weight, tables[table]))
                else:
                    pairs_of[j].append((i, weight, tables[table].T))
            yield
        return pairs_of

    def _pair_tables(self, task: int, pairs_of: Links) -> Iterator[tuple[list[int], np.ndarray]]:
        for other, weight, table in pairs_of.pop(task, ()):
            yield [task, other], weight * self._restricted(table, task, other)

    def _restricted(self, table: np.ndarray, *tasks: int) -> np.ndarray:
        return table[np.ix_(*(self._values[task] for task in tasks))] if self._values else table
