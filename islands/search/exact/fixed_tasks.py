"""A problem without the tasks that have no choice, and the processors that the others cannot use.

Fixed tasks use up capacity, and their links become execution costs of their neighbours. That may
leave a neighbour no choice in turn. Every exact method's limits then count only what is open.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.costing import cost_units
from islands.problem.fixed_point import Fixed, sums_by
from islands.problem.model import Problem
from islands.problem.objective import is_feasible
from islands.problem.rules.cost_limit import COST_LIMIT

# Each round fixes the tasks that the last left no choice. A long chain of them is rare, and every
# round reads the whole problem.
_MOST_ROUNDS = 10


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
        is_fixed = (~problem.forbidden).sum(axis=1) == 1
        is_fixed[0] &= not is_fixed.all()  # a problem needs a task
        if not is_fixed.any():
            break
        fixed[tasks] = problem.forbidden.argmin(axis=1)
        problem, tasks = _without(problem, is_fixed, fixed[tasks]), tasks[~is_fixed]
    if problem.forbidden is not None:
        usable = np.flatnonzero(~problem.forbidden.all(axis=0))
        if 0 < len(usable) < problem.processors:
            problem, processors = _on_processors(problem, usable), usable
    return OpenChoices(problem, tasks, processors, fixed)


def _without(problem: Problem, is_fixed: np.ndarray, where: np.ndarray) -> Problem:
    assert problem.forbidden is not None
    execution, forbidden = problem.execution_rows.copy(), problem.forbidden.copy()
    for end, turned in ((0, False), (1, True)):
        owners, others = problem.pairs[:, end], problem.pairs[:, 1 - end]
        links = np.flatnonzero(~is_fixed[owners] & is_fixed[others])
        columns = problem.table_of[links], slice(None), where[others[links]]
        costs = (problem.tables.mT if turned else problem.tables)[columns]
        np.add.at(execution, owners[links], problem.weights[links, None] * costs)
        if problem.conflicts is not None:
            conflicts = (problem.conflicts.mT if turned else problem.conflicts)[columns]
            np.logical_or.at(forbidden, owners[links], conflicts)
    settled, places = _of_tasks(problem, is_fixed), where[is_fixed]
    rest = _of_tasks(replace(problem, execution=execution, forbidden=forbidden), ~is_fixed)
    assert rest.forbidden is not None
    # One task carries what the fixed ones cost, and that they break a rule, if they do.
    rest.execution[0] += sum(cost_units(settled, places))
    rest.forbidden[0] |= not is_feasible(settled, places, ignoring=[COST_LIMIT])
    loads = sums_by(places, Fixed(settled.demands), problem.processors).units
    room = (problem.capacities - loads).clip(0)
    for r in range(problem.resources):
        rest.forbidden[...] |= rest.demands[:, r, None] > room[:, r]
    prices, max_moves = problem.prices.copy(), problem.max_moves
    prices[places if len(prices) else []] = 0
    if settled.homes is not None and max_moves is not None:
        max_moves -= int(np.count_nonzero(places[settled.homes[:, 0]] != settled.homes[:, 1]))
    return replace(
        rest,
        capacities=room,
        prices=prices,
        max_moves=max_moves,
        forbidden=rest.forbidden if rest.forbidden.any() else None,
    )


def _of_tasks(problem: Problem, kept: np.ndarray) -> Problem:
    assert problem.forbidden is not None
    links = kept[problem.pairs].all(axis=1)
    return replace(
        problem,
        tasks=int(kept.sum()),
        execution=problem.execution_rows[kept],
        forbidden=problem.forbidden[kept],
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
