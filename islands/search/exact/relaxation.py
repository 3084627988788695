"""A lower bound for any size: the linear relaxation, by sequential tree-reweighted message passing
(Kolmogorov, 2006), with a price for each resource of each processor.

A pass only shifts cost between tasks and their links, leaving every assignment's total as it was.
So the sum of the cheapest entries is a bound after every pass, whatever the messages and prices.
"""

import itertools
import math
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline, kernel
from islands.problem.model import Problem
from islands.search.costs import Costs, lay_out_links, reverse_links
from islands.search.exact.bounds import Bounds, Steps

_MOST_MESSAGE_CELLS = 130_000_000
_CELLS_A_STEP = 20_000_000
# Passes end once so many in a row have together closed less than this share of the gap.
_WINDOW, _LEAST_PROGRESS = 20, 0.002
# Prices move by a subgradient step, which shrinks whenever so many have not raised the bound.
_PATIENCE, _SHRINK, _FIRST_STEP, _LAST_STEP, _MOMENTUM = 15, 0.6, 0.3, 0.001, 0.7


class Messages(NamedTuple):
    pair_of: np.ndarray  # each link's row in `values`
    values: np.ndarray  # to the task of the pair that the passes will reach next
    tables: np.ndarray
    parting: np.ndarray  # what a table charges when apart, if that is all that it does; else nan
    prices: np.ndarray
    shares: np.ndarray  # of the bound, by task
    where: np.ndarray  # an assignment that the pass suggests
    # Room to work in.
    beliefs: np.ndarray
    outgoing: np.ndarray


def relax(bounds: Bounds) -> Steps:
    problem = bounds.problem
    if len(problem.pairs) * problem.processors > _MOST_MESSAGE_CELLS:
        return
    passes = _Passes(bounds)
    recent = deque([-math.inf], _WINDOW)
    while not bounds.closed:
        recent.append((yield from passes.there_and_back()))
        if recent[-1] - recent[0] <= _LEAST_PROGRESS * min(
            bounds.upper - recent[-1], abs(recent[-1]) + 1
        ):
            break
    if problem.resources:
        yield from _price_capacities(bounds, passes, recent[-1])


def _price_capacities(bounds: Bounds, passes: "_Passes", bound: float) -> Steps:
    problem, prices = bounds.problem, passes.messages.prices
    scales = np.maximum(problem.demands.sum(axis=0, dtype=np.float64), 1)[:, None]
    direction, step, best, failures = np.zeros(prices.shape), _FIRST_STEP, bound, 0
    while step > _LAST_STEP and not bounds.closed:
        where = passes.messages.where
        loads = [np.bincount(where, each, problem.processors) for each in problem.demands.T]
        excess = (loads - problem.capacities.T) / scales
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * excess
        excess[(prices == 0) & (excess < 0)] = 0
        if not excess.any():
            return
        prices += step * (bounds.upper - best) / (excess**2).sum() * direction / scales
        prices.clip(0, out=prices)
        bound = yield from passes.there_and_back()
        failures = 0 if bound > best + 1e-4 * (bounds.upper - best) else failures + 1
        best = max(best, bound)
        if failures == _PATIENCE:
            step, failures = step * _SHRINK, 0


class _Passes:
    def __init__(self, bounds: Bounds) -> None:
        problem = bounds.problem
        self._bounds, self._costs = bounds, lay_out_links(problem)
        self.messages = _new_messages(problem, self._costs)
        degrees = np.diff(self._costs.first_link).astype(np.int64)
        link_cells = problem.processors ** (1 + np.isnan(self.messages.parting).any())
        work = np.cumsum(degrees * link_cells + 4 * problem.processors) // _CELLS_A_STEP
        self._steps = [0, *(np.flatnonzero(np.diff(work)) + 1).tolist(), problem.tasks]
        # A task's numbers pass through a few roundings for each of its links, each of one part
        # in 2**53 of the largest that they can be.
        self._roundings = 16 * (degrees + problem.resources + 8) * 2.0**-53
        self._error = float(self._roundings @ _largest_beliefs(self._costs, self.messages.tables))
        self._count = 0

    def there_and_back(self) -> Generator[None, None, float]:
        costs, messages, tasks = self._costs, self.messages, self._costs.tasks
        for backward in (False, True):
            for first, end in itertools.pairwise(self._steps):
                span = (tasks - end, tasks - first) if backward else (first, end)
                _pass_over(costs, messages, *span, backward)
                yield
        rent = float((messages.prices * costs.capacities).sum())
        dearest = messages.prices.max(axis=1) @ costs.demands
        error = self._error + self._roundings @ dearest + 1e-13 * rent
        bound = float(messages.shares.sum()) - rent - float(error)
        self._bounds.raise_lower(math.ceil(bound) + costs.offset, "relaxation")
        self._count += 1
        if self._count % 10 == 1:
            self._bounds.offer(messages.where)
        return bound + costs.offset


def _new_messages(problem: Problem, costs: Costs) -> Messages:
    reverse, count = reverse_links(problem), problem.processors
    links = np.arange(len(reverse))
    tables, apart = costs.tables.astype(np.float64), costs.tables[:, 0, -1]
    uniform = (costs.tables == apart[:, None, None] * ~np.eye(count, dtype=bool)).all(axis=(1, 2))
    return Messages(
        pair_of=(np.cumsum(links < reverse) - 1)[np.minimum(links, reverse)].astype(np.uint32),
        values=np.zeros((len(problem.pairs), count)),
        tables=tables,
        parting=np.where(uniform, apart, np.nan),
        prices=np.zeros(costs.capacities.shape),
        shares=np.zeros(problem.tasks),
        where=np.zeros(problem.tasks, np.int64),
        beliefs=np.empty(count),
        outgoing=np.empty(count),
    )


def _largest_beliefs(costs: Costs, tables: np.ndarray) -> np.ndarray:
    owners = np.repeat(np.arange(costs.tasks), np.diff(costs.first_link))
    peaks = np.abs(costs.weight) * np.abs(tables).max(axis=(1, 2))[costs.table]
    own = np.abs(costs.execution).max(axis=1)[costs.row_of]
    return 2.0 * own + 4 * np.bincount(owners, peaks, costs.tasks)


@kernel
def _pass_over(costs: Costs, messages: Messages, first: int, end: int, backward: bool) -> None:
    beliefs = messages.beliefs
    for position in range(first, end):
        task = first + end - 1 - position if backward else position
        links = range(costs.first_link[task], costs.first_link[task + 1])
        _gather(costs, messages, task)
        if backward:
            _suggest(costs, messages, task)
        share, ahead = _take_least(beliefs), 0
        for link in links:
            ahead += (int64(costs.neighbour[link]) < task) == backward
        # A hair less than an equal share, so that rounding never hands out more than there is.
        portion = (1 - 2.0**-50) / max(ahead, len(links) - ahead, 1)
        for link in links:
            if (int64(costs.neighbour[link]) < task) == backward:
                share += _send(costs, messages, link, portion)
        messages.shares[task] = share


@inline
def _gather(costs: Costs, messages: Messages, task: int) -> None:
    beliefs, own = messages.beliefs, costs.execution[costs.row_of[task]]
    for k in range(len(beliefs)):
        beliefs[k] = own[k]
    for resource in range(len(costs.demands)):
        for k in range(len(beliefs)):
            beliefs[k] += messages.prices[resource, k] * costs.demands[resource, task]
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        message = messages.values[messages.pair_of[link]]
        for k in range(len(beliefs)):
            beliefs[k] += message[k]


@inline
def _suggest(costs: Costs, messages: Messages, task: int) -> None:
    """The cheapest processor, given those of the later tasks."""
    totals = messages.outgoing
    for k in range(len(totals)):
        totals[k] = messages.beliefs[k]
    for link in range(costs.first_link[task], costs.first_link[task + 1]):
        other, message = int64(costs.neighbour[link]), messages.values[messages.pair_of[link]]
        if other > task:
            table, there = messages.tables[costs.table[link]], messages.where[other]
            for k in range(len(totals)):
                totals[k] += costs.weight[link] * table[k, there] - message[k]
    cheapest = 0
    for k in range(len(totals)):
        cheapest = k if totals[k] < totals[cheapest] else cheapest
    messages.where[task] = cheapest


@inline
def _send(costs: Costs, messages: Messages, link: int, portion: float) -> float:
    """Turn a link's message round. Returns the cost that it pays whatever happens."""
    message, outgoing = messages.values[messages.pair_of[link]], messages.outgoing
    weight, table = float(costs.weight[link]), messages.tables[costs.table[link]]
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
        row, base = table[here], outgoing[here]
        for k in range(len(message)):
            message[k] = min(message[k], base + weight * row[k])
    return _take_least(message)


@inline
def _take_least(values: np.ndarray) -> float:
    least = values[0]
    for k in range(len(values)):
        least = min(least, values[k])
    for k in range(len(values)):
        values[k] -= least
    return least
