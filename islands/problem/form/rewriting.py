"""From the user's problem to its search form: costs into whole units, then each rule in turn."""

import numpy as np

from islands.problem.costing import given_costs
from islands.problem.form.merging import merged
from islands.problem.form.search_form import Grouping, SearchForm
from islands.problem.form.search_problem import Description, SearchProblem
from islands.problem.memo import memoized
from islands.problem.model import Groups, Problem
from islands.problem.numbers.rounding import Rounded, around, as_built, size_of_costs
from islands.problem.rules.catalogue import RULES
from islands.problem.rules.groups import merged_index
from islands.problem.rules.objectives import MAKESPAN, objective_value

# The share of a plan's costs that rounding may hide from a heuristic. Less takes more tables.
_SEARCH_PRECISION = 1e-4


def search_form(problem: Problem, grouping: Grouping = "compact") -> SearchForm:
    return _search_form(problem, grouping)


@memoized
def _search_form(problem: Problem, grouping: Grouping) -> SearchForm:
    return form_of(problem, in_whole_units(problem), grouping)


def with_merged_tasks(problem: SearchProblem, groups: Groups) -> SearchForm:
    """Make each of these groups one task, in a search form that has no groups of its own."""
    task_of = merged_index(problem.tasks, groups)
    return SearchForm(merged(problem, task_of), task_of, 1, "compact")


@memoized
def in_whole_units(problem: Problem) -> Rounded:
    plan = problem.solving.known_plan
    if plan is None:
        return as_built(problem)
    doubt = _SEARCH_PRECISION * size_of_costs(problem, plan)
    cost = sum(given_costs(problem, plan))
    if problem.objective == MAKESPAN:  # whose best plan may have a far higher total
        cost += abs(objective_value(problem, plan))
    return around(problem, plan[None], cost, doubt)


def form_of(problem: Problem, rounded: Rounded, grouping: Grouping = "compact") -> SearchForm:
    description = Description(*(getattr(problem, name) for name in Description._fields))
    start = SearchProblem(
        **rounded.problem.base_fields(),
        apart=problem.apart,
        together=problem.together,
        description=description,
    )
    form = SearchForm(start, np.arange(problem.tasks), 1, grouping)
    for rule in RULES:
        is_in = rule.is_in(problem) or rule.is_in(form.problem)  # An earlier rule may become it.
        if is_in and not (grouping == "kept" and rule.is_grouping):
            form = rule.rewritten(form, problem)
    return form
