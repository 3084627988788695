"""From the user's problem to its search form: costs into whole units, then each rule in turn."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from islands.problem.costing import given_costs
from islands.problem.form.search_form import Grouping, SearchForm
from islands.problem.model import Groups, Problem
from islands.problem.numbers.rounding import Rounded, around, as_built, size_of_costs
from islands.problem.rules.catalogue import RULES
from islands.problem.rules.objectives import MAKESPAN, objective_value

# The share of a plan's costs that rounding may hide from a heuristic. Less takes more tables.
_SEARCH_PRECISION = 1e-4

# No value may be its own key, or the cache would keep that alive.
_roundings: WeakKeyDictionary[Problem, Rounded] = WeakKeyDictionary()
_forms: WeakKeyDictionary[Problem, dict[Grouping, SearchForm]] = WeakKeyDictionary()


def search_form(problem: Problem, grouping: Grouping = "compact") -> SearchForm:
    forms = _forms.setdefault(problem, {})
    if grouping not in forms:
        forms[grouping] = form_of(problem, in_whole_units(problem), grouping)
    return forms[grouping]


def with_merged_tasks(problem: Problem, groups: Groups) -> SearchForm:
    """Make each of these groups of a search form's tasks one task."""
    return search_form(replace(problem, together=groups))


def in_whole_units(problem: Problem) -> Rounded:
    if problem not in _roundings:
        if (plan := problem.known_plan) is None:
            _roundings[problem] = as_built(problem)
        else:
            doubt = _SEARCH_PRECISION * size_of_costs(problem, plan)
            cost = sum(given_costs(problem, plan))
            if problem.objective == MAKESPAN:  # whose best plan may have a far higher total
                cost += abs(objective_value(problem, plan))
            _roundings[problem] = around(problem, plan[None], cost, doubt)
    return _roundings[problem]


def form_of(problem: Problem, rounded: Rounded, grouping: Grouping = "compact") -> SearchForm:
    form = SearchForm(
        replace(rounded.problem, known_plan=None), np.arange(problem.tasks), 1, grouping
    )
    for rule in RULES:
        is_in = rule.is_in(problem) or rule.is_in(form.problem)  # An earlier rule may become it.
        if is_in and not (grouping == "kept" and rule.is_grouping):
            form = rule.rewritten(form, problem)
    return form
