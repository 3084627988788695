"""A task's demand of a resource may depend on its processor, as in generalized assignment.

Only such a task has a row of demands, and `Problem.demands` has the least of it. So what is proven
from that array holds here too. For the searches, the resource becomes a tally.
"""

from dataclasses import replace

import numpy as np

from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.loads import coarse_resources, whole_limits
from islands.problem.rules.limits import LIMITS, LimitRule
from islands.problem.rules.resources import (
    Demands,
    demands_of,
    varying_resources,
    written_capacities,
)
from islands.problem.tallies import NOWHERE, Shape, Tally


class _VaryingDemands(LimitRule):
    """The rule of capacities words the violations."""

    title = "demands that depend on the processor"
    fields = ("varying", "varying_demands")

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and problem.varying is not None

    def tallies(self, problem: Problem) -> list[Tally]:
        tallies = []
        for r in varying_resources(problem):
            demands = demands_of(problem, r)
            capacities = written_capacities(problem, r)
            for least, rows, limits in whole_limits(demands.least, demands.rows, capacities):
                tallies.append(demand_tally(demands, least, rows)._replace(values=limits))
        return tallies

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        form = super().rewritten(form, given)
        if coarse_resources(given):  # whose columns are no longer the user's
            return form
        kept = np.setdiff1d(np.arange(given.resources), varying_resources(given))
        problem = form.problem
        others = replace(
            problem,
            demands=problem.demands[:, kept],
            capacities=problem.capacities[:, kept],
            load_decimals=tuple(problem.load_decimals[r] for r in kept),
        )
        return form._replace(problem=others)


VARYING_DEMANDS = _VaryingDemands()


def demand_tally(demands: Demands, least: np.ndarray, rows: np.ndarray) -> Tally:
    """Make the tally of some demands, given in whole units, with limits of 0."""
    tasks = np.arange(len(least))
    processors = np.arange(rows.shape[1])
    exempt = np.full(len(tasks), NOWHERE)
    limits = np.zeros_like(processors)
    tally = Tally(LIMITS.name, Shape.LIMIT, processors, limits, tasks, least, exempt)
    if not len(rows):
        return tally
    row_of = np.full(len(tasks), NOWHERE)
    row_of[demands.tasks] = np.arange(len(rows))
    return tally._replace(row_of=row_of, extras=rows - least[demands.tasks, None])
