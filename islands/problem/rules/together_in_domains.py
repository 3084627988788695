"""The tasks of a group share one zone or the like, on any of its processors.

For the searches, one task of each group forms a pair with each of the others, whose table forbids
parting.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.problem.form.merging import summed
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.rules.conflicts import with_conflicts
from islands.problem.rules.domains import Level, with_levels
from islands.problem.rules.groups import members_of, merged_index, pairs_with_the_first, places_used
from islands.problem.rules.options import Options, listed
from islands.problem.rules.rule import LinearRow, Rule, row_over


class _TogetherInDomains(Rule[Problem]):
    title = "groups of tasks that must share a zone or the like"
    fields = ("groups", "domains")

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and bool(problem.together_in)

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        for level, groups in with_levels(problem, problem.together_in):
            pairs = pairs_with_the_first(groups)
            places = level.domain_of[where]
            for i, j in pairs[places[pairs[:, 0]] != places[pairs[:, 1]]].tolist():
                tasks = problem.task_labels
                domains = level.labels
                yield (
                    f"tasks {tasks[i]} and {tasks[j]} must share a {level.name}, "
                    f"and are in {domains[places[i]]} and {domains[places[j]]}"
                )

    def linear_rows(self, problem: Problem) -> Iterator[LinearRow]:
        for level, groups in with_levels(problem, problem.together_in):
            pairs = pairs_with_the_first(groups).tolist()
            for mask in level.masks:
                yield from (row_over(pair, [mask, mask], "=", 0, signs=(1, -1)) for pair in pairs)

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        for level, groups in with_levels(problem, problem.together_in):
            component_of = merged_index(problem.tasks, (*groups, *problem.together))
            possible = _common_domains(level, options.allowed, options.kind_of_task, component_of)
            component_of_unit = np.empty(options.units, np.int64)
            component_of_unit[options.unit_of] = component_of
            needs = summed(options.demands, component_of_unit)
            fits = (needs[:, None] <= summed(problem.capacities, level.domain_of)).all(axis=2)
            for component in np.flatnonzero(~(possible & fits).any(axis=1)).tolist():
                who = listed(problem.task_labels, np.flatnonzero(component_of == component))
                cause = (
                    "has room for them all" if possible[component].any() else "is open to them all"
                )
                yield f"{who} must share a {level.name}, and none {cause}"

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = form.problem
        for level, groups in with_levels(given, given.together_in):
            component_of = merged_index(problem.tasks, groups)
            if problem.forbidden is not None:
                # Else the first task to be placed might choose a domain that another cannot use.
                possible = _common_domains(level, ~problem.forbidden, problem.row_of, component_of)
                is_grouped = np.bincount(component_of)[component_of] > 1
                tasks = np.flatnonzero(is_grouped & ~possible[component_of].all(axis=1))
                barred = ~possible[component_of[tasks]][:, level.domain_of]
                problem = replace(problem, **problem.rows.forbidding(tasks, barred).fields())
            leaders = np.unique(component_of, return_index=True)[1][component_of]
            pairs = np.column_stack([leaders, np.arange(problem.tasks)])
            problem = with_conflicts(problem, pairs, ~level.sharing[None])
        return form._replace(problem=problem)

    def barriers(self, problem: Problem) -> int:
        """Each task may part from its group, and be barred from a domain as well."""
        return 2 * sum(len(group) for _, groups in problem.together_in for group in groups)

    def faults(self, problem: Problem, assignments: np.ndarray) -> np.ndarray | int:
        return sum(
            places_used(members_of(groups), level.domain_of[assignments]) - len(groups)
            for level, groups in with_levels(problem, problem.together_in)
        )


TOGETHER_IN_DOMAINS = _TogetherInDomains()


def _common_domains(
    level: Level, allowed: np.ndarray, row_of: np.ndarray, component_of: np.ndarray
) -> np.ndarray:
    """Tell for each component and domain whether all of its tasks are allowed there."""
    return ~summed(~level.reached(allowed)[row_of], component_of)
