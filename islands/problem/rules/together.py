"""The tasks of a group share one processor.

For the searches they are merged into one task, whose costs and demands are the sums of theirs.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.form.merging import merged
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.groups import members_of, merged_index, pairs_with_the_first, places_used
from islands.problem.rules.rule import LinearRows, Rule


class _Together(Rule[AnyProblem]):
    title = "groups of tasks that must be together"
    fields = ("groups",)
    is_grouping = True

    def is_in(self, problem: AnyProblem) -> bool:
        return bool(problem.together)

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        pairs = pairs_with_the_first(problem.together)
        for i, j in pairs[where[pairs[:, 0]] != where[pairs[:, 1]]].tolist():
            tasks = problem.task_labels
            processors = problem.processor_labels
            yield (
                f"tasks {tasks[i]} and {tasks[j]} must be together, "
                f"and are on {processors[where[i]]} and {processors[where[j]]}"
            )

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRows]:
        difference = Fixed(np.array([1, -1]))
        zeros = Fixed(np.zeros(problem.processors, np.int64))
        for first, *others in problem.together:
            for other in others:
                yield LinearRows(np.array([first, other]), difference, "=", zeros)

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        task_of = merged_index(form.problem.tasks, form.problem.together)
        return form._replace(problem=merged(form.problem, task_of), task_of=task_of[form.task_of])

    def faults(self, problem: AnyProblem, assignments: np.ndarray) -> np.ndarray | int:
        return places_used(members_of(problem.together), assignments) - len(problem.together)


TOGETHER = _Together()
