"""Sequential tree-reweighted message passing (Kolmogorov, 2006), with a multiplier for each
resource of each processor.

A pass only shifts cost between tasks and their links, leaving every assignment's total as it was.
So the sum of the cheapest entries is a bound after every pass, whatever the messages and
multipliers.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.intrinsics import int64
from islands.compiled.jit import compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out_links, reverse_links
from islands.search.layouts import layout_of

# Work is counted in costs read. Reaching a task or a link takes as long as reading the last number.
_CELLS_A_STEP = 20_000_000
_CELLS_A_CALL = 100_000
_CELLS_A_VISIT = 100
# Where a pass stands. A hub's links may take many steps, so it can pause between two of them.
STATUS = record_type(visited="i8", links_done="i8", portion="f8")


class Messages(NamedTuple):
    pair_of: np.ndarray  # each link's row in `values`
    values: np.ndarray  # to the task of the pair that the passes will reach next
    tables: np.ndarray
    parting: np.ndarray  # what a table charges when apart, if that is all that it does; else nan
    multipliers: np.ndarray
    spans: np.ndarray  # each task may take the processors from its first column up to its second
    shares: np.ndarray  # of the bound, by task
    where: np.ndarray  # an assignment that the pass suggests
    # Room to work in.
    beliefs: np.ndarray
    outgoing: np.ndarray
    status: Any


class Passes:
    def __init__(self, problem: SearchProblem) -> None:
        costs = layout_of(problem, lay_out_links)
        self._costs = costs
        self.messages = _new_messages(problem, costs)
        degrees = np.diff(costs.first_link).astype(np.int64)
        reads_tables = np.isnan(self.messages.parting).any()
        self._link_cells = problem.processors**2 if reads_tables else problem.processors
        work = int(degrees.sum()) * self._link_cells + 4 * problem.processors * problem.tasks
        self.cells = work + _CELLS_A_CALL  # there and back
        # A task's numbers pass through a few roundings for each of its links, each of one part
        # in 2**53 of the largest that they can be.
        self._roundings = 16 * (degrees + problem.resources + 8) * 2.0**-53
        self._error = float(self._roundings @ _largest_beliefs(costs, self.messages.tables))
        self._multiplier_roundings = costs.demands @ self._roundings
        backward = False
        compile_for(_pass_for_a_while, costs, self.messages, backward, self._link_cells)

    def there_and_back(self) -> Generator[None, None, float]:
        """Make two passes, and return a bound that is lowered by all that rounding can have
        added."""
        costs = self._costs
        messages = self.messages
        for backward in (False, True):
            messages.status["visited"] = 0
            messages.status["links_done"] = 0
            while _pass_for_a_while(costs, messages, backward, self._link_cells):
                yield
        yield
        worth_of_room = float((messages.multipliers * costs.capacities).sum())
        error = self._error + self._multiplier_roundings @ messages.multipliers.max(axis=1)
        error += 1e-13 * worth_of_room
        bound = messages.shares.sum() - worth_of_room - error - 1e-15 * abs(costs.offset)
        return float(bound) + costs.offset


def _new_messages(problem: SearchProblem, costs: Costs) -> Messages:
    reverse = layout_of(problem, reverse_links)
    count = problem.processors
    links = np.arange(len(reverse))
    tables = costs.tables.astype(np.float64)
    apart = costs.tables[:, 0, -1]
    uniform = (costs.tables == apart[:, None, None] * ~np.eye(count, dtype=bool)).all(axis=(1, 2))
    return Messages(
        pair_of=(np.cumsum(links < reverse) - 1)[np.minimum(links, reverse)].astype(np.uint32),
        values=np.zeros((len(problem.pairs), count)),
        tables=tables,
        parting=np.where(uniform, apart, np.nan),
        multipliers=np.zeros(costs.capacities.shape),
        spans=np.tile([0, count], (problem.tasks, 1)),
        shares=np.zeros(problem.tasks),
        where=np.zeros(problem.tasks, np.int64),
        beliefs=np.empty(count),
        outgoing=np.empty(count),
        status=np.zeros(1, STATUS)[0],
    )


def _largest_beliefs(costs: Costs, tables: np.ndarray) -> np.ndarray:
    owners = np.repeat(np.arange(costs.tasks), np.diff(costs.first_link))
    peaks = np.abs(costs.weight) * np.abs(tables).max(axis=(1, 2))[costs.table]
    own = np.abs(costs.execution).max(axis=1)[costs.row_of]
    return 2.0 * own + 4 * np.bincount(owners, peaks, costs.tasks)


@kernel
def _pass_for_a_while(costs: Costs, messages: Messages, backward: bool, link_cells: int) -> bool:
    status = messages.status
    work = 0
    while status.visited < costs.tasks and work < _CELLS_A_STEP:
        task = costs.tasks - 1 - status.visited if backward else status.visited
        first = int64(costs.first_link[task])
        end = int64(costs.first_link[task + 1])
        if status.links_done == 0:
            _begin_task(costs, messages, task, backward)
            work += (4 + len(costs.demands)) * costs.processors + _CELLS_A_VISIT
        for link in range(first + status.links_done, end):
            if (int64(costs.neighbour[link]) < task) == backward:
                messages.shares[task] += _send(costs, messages, link, status.portion)
            status.links_done += 1
            work += link_cells + _CELLS_A_VISIT
            if work >= _CELLS_A_STEP:
                return True
        status.visited += 1
        status.links_done = 0
    return status.visited < costs.tasks


@inline
def _begin_task(costs: Costs, messages: Messages, task: int, backward: bool) -> None:
    _gather(costs, messages, task)
    if backward:
        _suggest(costs, messages, task)
    messages.shares[task] = _take_least(messages.beliefs)
    links = range(costs.first_link[task], costs.first_link[task + 1])
    ahead = 0
    for link in links:
        ahead += (int64(costs.neighbour[link]) < task) == backward
    # A hair less than an equal share, so that rounding never hands out more than there is.
    messages.status.portion = (1 - 2.0**-50) / max(ahead, len(links) - ahead, 1)


@inline
def _gather(costs: Costs, messages: Messages, task: int) -> None:
    beliefs = messages.beliefs
    own = costs.execution[costs.row_of[task]]
    for k in range(len(beliefs)):
        beliefs[k] = own[k]
    for resource in range(len(costs.demands)):
        for k in range(len(beliefs)):
            beliefs[k] += messages.multipliers[resource, k] * costs.demands[resource, task]
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        message = messages.values[messages.pair_of[link]]
        for k in range(len(beliefs)):
            beliefs[k] += message[k]
    for k in range(len(beliefs)):
        is_open = messages.spans[task, 0] <= k < messages.spans[task, 1]
        beliefs[k] = beliefs[k] if is_open else np.inf


@inline
def _suggest(costs: Costs, messages: Messages, task: int) -> None:
    """Put a task where it is cheapest, given the places of the later tasks."""
    totals = messages.outgoing
    for k in range(len(totals)):
        totals[k] = messages.beliefs[k]
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        other = int64(costs.neighbour[link])
        message = messages.values[messages.pair_of[link]]
        if other > task:
            table = messages.tables[costs.table[link]]
            there = messages.where[other]
            for k in range(len(totals)):
                totals[k] += costs.weight[link] * table[k, there] - message[k]
    cheapest = 0
    for k in range(len(totals)):
        cheapest = k if totals[k] < totals[cheapest] else cheapest
    messages.where[task] = cheapest


@inline
def _send(costs: Costs, messages: Messages, link: int, portion: float) -> float:
    """Turn a link's message round. Returns the cost that it pays whatever happens."""
    message = messages.values[messages.pair_of[link]]
    outgoing = messages.outgoing
    weight = float(costs.weight[link])
    table = messages.tables[costs.table[link]]
    for k in range(len(message)):
        outgoing[k] = portion * messages.beliefs[k] - message[k]
    parting = weight * messages.parting[costs.table[link]]
    if parting >= 0:
        least = _take_least(outgoing)
        for k in range(len(message)):
            message[k] = min(outgoing[k], parting)
        return least
    for k in range(len(message)):
        message[k] = np.inf
    for here in range(len(message)):
        row = table[here]
        base = outgoing[here]
        for k in range(len(message)):
            message[k] = min(message[k], base + weight * row[k])
    return _take_least(message)


@inline
def _take_least(values: np.ndarray) -> float:
    """Subtract the least value from all, and return it."""
    least = values[0]
    for k in range(len(values)):
        least = min(least, values[k])
    for k in range(len(values)):
        values[k] -= least
    return least
