"""The tasks of a group share one processor.

For the searches they are merged into one task, whose costs and demands are the sums of theirs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.problem.fixed_point import Fixed, sums_by
from islands.problem.model import Problem
from islands.problem.rules.groups import members_of, places_used
from islands.problem.rules.rule import LinearRows, Rule
from islands.problem.search_form import SearchForm, merged_index
from islands.problem.traffic import Traffic, without_loops


class _Together(Rule):
    title = "groups of tasks that must be together"
    fields = ("together",)
    is_grouping = True

    def is_in(self, problem: Problem) -> bool:
        return bool(problem.together)

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        members = members_of(problem.together)
        pairs = np.column_stack([members.tasks[members.first], members.tasks])
        for i, j in pairs[where[pairs[:, 0]] != where[pairs[:, 1]]].tolist():
            tasks, processors = problem.task_labels, problem.processor_labels
            yield (
                f"tasks {tasks[i]} and {tasks[j]} must be together, "
                f"and are on {processors[where[i]]} and {processors[where[j]]}"
            )

    def linear_rows(self, problem: Problem) -> Iterator[LinearRows]:
        difference, zeros = Fixed(np.array([1, -1])), Fixed(np.zeros(problem.processors, np.int64))
        for first, *others in problem.together:
            for other in others:
                yield LinearRows(np.array([first, other]), difference, "=", zeros)

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = form.problem
        task_of = merged_index(problem.tasks, problem.together)
        tasks = int(task_of.max()) + 1
        weights, tables = Fixed(problem.weights), Fixed(problem.tables)
        execution, forbidden, traffic = without_loops(
            sums_by(task_of, Fixed(problem.execution_rows), tasks),
            Traffic(task_of[problem.pairs], weights, problem.table_of, tables, problem.conflicts),
            tasks,
        )
        if problem.forbidden is not None:
            forbidden = (
                np.zeros((tasks, problem.processors), bool) if forbidden is None else forbidden
            )
            np.logical_or.at(forbidden, task_of, problem.forbidden)
        merged = replace(
            problem,
            tasks=tasks,
            together=(),
            task_names=None,
            execution=execution.units,
            pairs=traffic.pairs,
            weights=traffic.weights.units,
            table_of=traffic.table_of,
            demands=sums_by(task_of, Fixed(problem.demands), tasks).units,
            forbidden=forbidden if forbidden is not None and forbidden.any() else None,
        )
        return form._replace(problem=merged, task_of=task_of[form.task_of])

    def faults(self, problem: Problem, assignments: np.ndarray) -> np.ndarray | int:
        return places_used(members_of(problem.together), assignments) - len(problem.together)


TOGETHER = _Together()
