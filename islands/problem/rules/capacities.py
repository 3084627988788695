"""Each task demands some of each resource, and no processor may hold more than its capacity.

The searches take it as it is, in the whole units of `problem/numbers/loads.py`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import (
    Fixed,
    sums_by,
)
from islands.problem.numbers.loads import (
    LOAD_TOLERANCE,
    banded_loads,
    coarse_resources,
    passes,
)
from islands.problem.rules.capacity_reasons import capacity_reasons
from islands.problem.rules.options import Options
from islands.problem.rules.resources import (
    amount_text,
    resource_loads,
    total_text,
    varying_resources,
    written_capacities,
)
from islands.problem.rules.rule import LinearRows, Rule


class _Capacities(Rule[AnyProblem]):
    title = "demands and capacities"
    fields = (
        "demands",
        "capacities",
        "load_decimals",
        "resource_names",
        "load_suffixes",
        "unlimited",
        "balanced_names",
        "widened_imbalance",
    )

    def is_in(self, problem: AnyProblem) -> bool:
        return problem.resources > 0

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        if isinstance(problem, SearchProblem):
            held = sums_by(where, Fixed(problem.demands), problem.processors).units
            if (held > problem.capacities).any():
                yield "a processor is over its capacity"
            return
        loads = resource_loads(problem, where)
        limits = [problem.given_amounts(r)[1] for r in range(problem.resources)]
        over = [
            load.units > (limit.units if limit.exact else limit.units * (1 + LOAD_TOLERANCE))
            for load, limit in zip(loads, limits, strict=True)
        ]
        for r in varying_resources(problem):
            limits[r] = written_capacities(problem, r)
            over[r] = passes(loads[r], limits[r])
        for k, r in np.argwhere(np.transpose(over)).tolist():
            name = problem.processor_labels[k]
            load = total_text(problem, r, loads[r], [k])
            room = amount_text(problem, r, limits[r], [k])
            yield f"processor {name} holds {load}, over its capacity of {room}"

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRows]:
        for demands, capacities in map(problem.given_amounts, range(problem.resources)):
            yield LinearRows(np.arange(problem.tasks), demands, "<=", capacities)

    def reasons(self, options: Options) -> Iterator[str]:
        return capacity_reasons(options)

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        if not coarse_resources(given):
            return form
        demands, capacities = banded_loads(given)
        banded = replace(
            form.problem,
            demands=demands,
            capacities=capacities,
            load_decimals=(0,) * demands.shape[1],
        )
        return form._replace(problem=banded)


CAPACITIES = _Capacities()
