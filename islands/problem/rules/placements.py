"""A task may be forbidden on some processors. A pinned task is forbidden on all but one.

The searches take it as it is, and charge a forbidden placement more than any feasible plan costs.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.rules.options import Options
from islands.problem.rules.rule import Rule


class _Placements(Rule[AnyProblem]):
    title = "pinned or forbidden placements"
    fields = ("forbidden",)

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.forbidden is not None

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        for i in np.flatnonzero(problem.at(_mask(problem), where)).tolist():
            tasks = problem.task_labels
            processors = problem.processor_labels
            yield f"task {tasks[i]} may not run on processor {processors[where[i]]}"

    def reasons(self, options: Options) -> Iterator[str]:
        for unit in np.flatnonzero((options.permitted.sum(axis=1) == 0)[options.kind_of]).tolist():
            who, several = options.subject(unit)
            lack = "have no processor in common" if several else "may not run anywhere"
            yield f"{who} {lack} (see what is pinned, forbidden or drained)"

    def barriers(self, problem: Problem) -> int:
        return int(problem.by_task(_mask(problem).any(axis=1)).sum())


PLACEMENTS = _Placements()


def _mask(problem: AnyProblem) -> np.ndarray:
    assert problem.forbidden is not None
    return problem.forbidden
