"""A part of a problem is a problem: some of its tasks, with the others held where they are.

The links to the fixed tasks become execution costs, and the fixed tasks' demands and amounts come
off the capacities and the tallies. So any search or exact method can work on a part.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.costing import cost_units
from islands.problem.form.search_problem import Description, SearchProblem
from islands.problem.model import Groups
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.objective import is_feasible
from islands.problem.rows import TaskRows
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.rules.groups import distinct_groups
from islands.problem.rules.options import size_classes


class Part(NamedTuple):
    """A part's `tasks` and `processors` are the numbers that they have in the whole, in order."""

    problem: SearchProblem
    tasks: np.ndarray
    processors: np.ndarray

    def restricted(self, whole_plan: np.ndarray) -> np.ndarray:
        """Take the part's plan from a plan of the whole that has its tasks on its processors."""
        return np.searchsorted(self.processors, whole_plan[self.tasks])

    def completed(self, where: np.ndarray, whole_plan: np.ndarray) -> np.ndarray:
        """Put a plan of the part into a copy of a plan of the whole."""
        completed = whole_plan.copy()
        completed[self.tasks] = self.processors[where]
        return completed


def part_of(
    form: SearchProblem,
    tasks: np.ndarray,
    where: np.ndarray,
    processors: np.ndarray | None = None,
    *,
    costs_the_rest: bool = True,
) -> Part:
    """Take these tasks of a search form, on these processors, with the rest as `where` has them.

    A plan of the part costs what the whole plan does, and is feasible if and only if that is.
    Without `costs_the_rest`, which takes most of the time, the fixed tasks must be known to break
    no rule. Costs then differ from the whole's by a constant, and no limit on them is kept.
    A peak is that of these processors, and is only near the truth where links count toward it.
    """
    processors = np.arange(form.processors) if processors is None else processors
    is_open = np.zeros(form.tasks, bool)
    is_open[tasks] = True
    rest = _on_processors(of_tasks(form, tasks), processors)
    number = np.where(is_open, is_open.cumsum() - 1, -1)
    if is_open.all():
        return Part(rest, tasks, processors)
    rows = _with_fixed_neighbours(rest.rows, form, number, where, processors)
    if costs_the_rest:
        # One task carries what the fixed ones cost, and that they break a rule, if they do.
        fixed = of_tasks(form, np.flatnonzero(~is_open))
        places = where[~is_open]
        first = np.zeros(1, np.int64)
        everywhere = (1, len(processors))
        rows = rows.charging(first, Fixed(np.full(everywhere, sum(cost_units(fixed, places)))))
        is_broken = not is_feasible(fixed, places, [COST_LIMIT])
        rows = rows.forbidding(first, np.full(everywhere, is_broken))
    else:
        rest = replace(rest, cost_limit=None)
    beside = np.flatnonzero(np.isin(where, processors) & ~is_open)
    loads = sums_by(where[beside], Fixed(form.demands[beside]), form.processors).units
    room = (form.capacities - loads).clip(0)[processors]
    rows, examples = rows.split_by(*size_classes(rest.demands, room))
    for r in range(form.resources):
        rows = rows.masked(rest.demands[examples, r, None] > room[:, r])
    outside = np.where(is_open, -1, where)
    tallies = (
        own._replace(values=whole.after(outside).on(processors).values)
        for own, whole in zip(rest.tallies, form.tallies, strict=True)
    )
    peak = form.peak and form.peak.holding_the_rest(number, where)
    peak = peak and peak.on(processors)
    rest = replace(rest, capacities=room, tallies=tuple(tallies), peak=peak, **rows.fields())
    return Part(rest, tasks, processors)


def of_tasks(
    form: SearchProblem, tasks: np.ndarray, pairs: np.ndarray | None = None
) -> SearchProblem:
    """Take these tasks as if there were no others. Giving the `pairs` among them saves a search."""
    assert form.limited_pairs is None, "a part cannot hold limits that were left as they are"
    number = np.full(form.tasks, -1)
    number[tasks] = np.arange(len(tasks))
    pairs = np.flatnonzero(number[form.pairs].min(axis=1) >= 0) if pairs is None else pairs
    used, table_of = np.unique(form.table_of[pairs], return_inverse=True)
    # The first tables, and at least one, are taken as a slice, which copies nothing.
    count = max(len(used), 1)
    kept = slice(count) if used.max(initial=0) < count else used
    conflicts = None if form.conflicts is None else form.conflicts[kept]

    def inside(groups: Groups) -> Groups:
        return distinct_groups(
            [[number[task] for task in group if number[task] >= 0] for group in groups]
        )

    return replace(
        form,
        tasks=len(tasks),
        **form.rows.of(tasks).fields(),
        demands=form.demands[tasks],
        pairs=number[form.pairs[pairs]],
        weights=form.weights[pairs],
        table_of=table_of,
        tables=form.tables[kept],
        conflicts=conflicts if conflicts is not None and conflicts.any() else None,
        tallies=tuple(tally.renumbered(number) for tally in form.tallies),
        peak=form.peak and form.peak.renumbered(number),
        apart=inside(form.apart),
        together=inside(form.together),
        description=Description(),
    )


def _on_processors(form: SearchProblem, kept: np.ndarray) -> SearchProblem:
    if len(kept) == form.processors:
        return form
    cells = slice(None), kept[:, None], kept
    return replace(
        form,
        execution=form.execution[:, kept],
        forbidden=None if form.forbidden is None else form.forbidden[:, kept],
        capacities=form.capacities[kept],
        tables=form.tables[cells],
        conflicts=None if form.conflicts is None else form.conflicts[cells],
        tallies=tuple(tally.on(kept) for tally in form.tallies),
        peak=form.peak and form.peak.on(kept),
    )


def _with_fixed_neighbours(
    rows: TaskRows,
    form: SearchProblem,
    number: np.ndarray,
    where: np.ndarray,
    processors: np.ndarray,
) -> TaskRows:
    """Add what links and groups with fixed tasks cost and forbid. A fixed task's `number` is -1."""
    for end in (0, 1):
        turned = end == 1
        owners = number[form.pairs[:, end]]
        others = form.pairs[:, 1 - end]
        links = np.flatnonzero((owners >= 0) & (number[others] < 0))
        cells = form.table_of[links, None], processors, where[others[links], None]
        costs = (form.tables.mT if turned else form.tables)[cells]
        rows = rows.charging(owners[links], Fixed(form.weights[links, None] * costs))
        if form.conflicts is not None:
            rows = rows.forbidding(
                owners[links], (form.conflicts.mT if turned else form.conflicts)[cells]
            )
    barred = [
        (number[task], (processors == where[other]) == is_apart)
        for groups, is_apart in ((form.apart, True), (form.together, False))
        for group in groups
        for task in group
        if number[task] >= 0
        for other in group
        if number[other] < 0
    ]
    return rows.forbidding(*map(np.array, zip(*barred, strict=True))) if barred else rows
