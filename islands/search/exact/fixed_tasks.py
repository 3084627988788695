"""A problem without the tasks that have no choice, and the processors that the others cannot use.

Fixed tasks use up capacity, and their links become execution costs of their neighbours. That may
leave a neighbour no choice in turn. Every exact method's limits then count only what is open.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.costing import cost_units
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.objective import is_feasible
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.rules.options import size_classes

# Each round fixes the tasks that the last left no choice. A long chain of them is rare, and every
# round reads the whole problem.
_MOST_ROUNDS = 10
# Each link to a fixed task makes a row of costs. More such costs take more memory, on problems that
# are mostly too large to prove.
_MOST_NEW_COSTS = 5_000_000


class OpenChoices(NamedTuple):
    """A plan of `problem` costs what it does together with the fixed tasks."""

    problem: Problem
    # The numbers that its tasks and processors had.
    tasks: np.ndarray
    processors: np.ndarray
    fixed: np.ndarray  # a processor for every task; those of open tasks mean nothing

    def restricted(self, where: np.ndarray) -> np.ndarray:
        """Of a feasible plan."""
        return np.searchsorted(self.processors, where[self.tasks])

    def completed(self, where: np.ndarray) -> np.ndarray:
        whole = self.fixed.copy()
        whole[self.tasks] = self.processors[where]
        return whole


def open_choices(problem: Problem) -> OpenChoices:
    tasks, fixed = np.arange(problem.tasks), np.zeros(problem.tasks, np.int64)
    processors = np.arange(problem.processors)
    for _ in range(_MOST_ROUNDS):
        if problem.forbidden is None:
            break
        is_fixed = ((~problem.forbidden).sum(axis=1) == 1)[problem.row_of]
        is_fixed[0] &= not is_fixed.all()  # a problem needs a task
        if not is_fixed.any() or not _is_affordable(problem, is_fixed):
            break
        fixed[tasks] = problem.forbidden.argmin(axis=1)[problem.row_of]
        problem, tasks = _without(problem, is_fixed, fixed[tasks]), tasks[~is_fixed]
    if problem.forbidden is not None:
        usable = np.flatnonzero(~problem.forbidden.all(axis=0))
        if 0 < len(usable) < problem.processors:
            problem, processors = _on_processors(problem, usable), usable
    return OpenChoices(problem, tasks, processors, fixed)


def _is_affordable(problem: Problem, is_fixed: np.ndarray) -> bool:
    """A problem that has a row for each task already has paid for as many."""
    links = int(np.count_nonzero(is_fixed[problem.pairs].sum(axis=1) == 1))
    is_dense = len(problem.execution) == problem.tasks
    return is_dense or links * problem.processors <= _MOST_NEW_COSTS


def _without(problem: Problem, is_fixed: np.ndarray, where: np.ndarray) -> Problem:
    settled, places = _of_tasks(problem, is_fixed), where[is_fixed]
    rest, number = _of_tasks(problem, ~is_fixed), (~is_fixed).cumsum() - 1
    rows = rest.rows
    for end, turned in ((0, False), (1, True)):
        owners, others = problem.pairs[:, end], problem.pairs[:, 1 - end]
        links = np.flatnonzero(~is_fixed[owners] & is_fixed[others])
        columns = problem.table_of[links], slice(None), where[others[links]]
        costs = (problem.tables.mT if turned else problem.tables)[columns]
        rows = rows.charging(number[owners[links]], Fixed(problem.weights[links, None] * costs))
        if problem.conflicts is not None:
            conflicts = (problem.conflicts.mT if turned else problem.conflicts)[columns]
            rows = rows.forbidding(number[owners[links]], conflicts)
    # One task carries what the fixed ones cost, and that they break a rule, if they do.
    first, everywhere = np.zeros(1, np.int64), (1, problem.processors)
    rows = rows.charging(first, Fixed(np.full(everywhere, sum(cost_units(settled, places)))))
    is_broken = not is_feasible(settled, places, ignoring=[COST_LIMIT])
    rows = rows.forbidding(first, np.full(everywhere, is_broken))
    loads = sums_by(places, Fixed(settled.demands), problem.processors).units
    room = (problem.capacities - loads).clip(0)
    rows, tasks = rows.split_by(*size_classes(rest.demands, room))
    for r in range(problem.resources):
        rows = rows.masked(rest.demands[tasks, r, None] > room[:, r])
    prices, max_moves = problem.prices.copy(), problem.max_moves
    prices[places if len(prices) else []] = 0
    if settled.homes is not None and max_moves is not None:
        max_moves -= int(np.count_nonzero(places[settled.homes[:, 0]] != settled.homes[:, 1]))
    return replace(
        rest,
        capacities=room,
        prices=prices,
        max_moves=max_moves,
        **rows.fields(),
    )


def _of_tasks(problem: Problem, kept: np.ndarray) -> Problem:
    links = kept[problem.pairs].all(axis=1)
    return replace(
        problem,
        tasks=int(kept.sum()),
        **problem.rows.of(np.flatnonzero(kept)).fields(),
        demands=problem.demands[kept],
        pairs=(kept.cumsum() - 1)[problem.pairs[links]],
        weights=problem.weights[links],
        table_of=problem.table_of[links],
        homes=_renumbered(problem.homes, 0, kept),
        task_names=None,
    )


def _on_processors(problem: Problem, kept: np.ndarray) -> Problem:
    assert problem.forbidden is not None
    cells, max_moves = (slice(None), kept[:, None], kept), problem.max_moves
    homes = _renumbered(problem.homes, 1, np.isin(np.arange(problem.processors), kept))
    if homes is not None and problem.homes is not None and max_moves is not None:
        max_moves -= len(problem.homes) - len(homes)
    return replace(
        problem,
        execution=problem.execution[:, kept],
        forbidden=problem.forbidden[:, kept],
        capacities=problem.capacities[kept],
        tables=problem.tables[cells],
        conflicts=None if problem.conflicts is None else problem.conflicts[cells],
        prices=problem.prices[kept] if len(problem.prices) else problem.prices,
        homes=homes,
        max_moves=max_moves,
        processor_names=None,
    )


def _renumbered(homes: np.ndarray | None, column: int, kept: np.ndarray) -> np.ndarray | None:
    """The rows whose task, or whose processor, is kept."""
    if homes is None:
        return None
    homes = homes[kept[homes[:, column]]]
    homes[:, column] = (kept.cumsum() - 1)[homes[:, column]]
    return homes
