"""The linearisation, in the LP format that MIP solvers read."""

import math
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, times, to_text
from islands.problem.rules.catalogue import rules_in
from islands.problem.rules.rule import LinearRow
from islands.problem.sizes import check_size

# CPLEX reads lines of up to 560 characters, and some solvers fewer.
_WIDTH = 255


def write_lp(problem: Problem) -> str:
    """x_i_k is 1 if task i is on processor k, and y_p_k_l is 1 if pair p is on k and l. With
    prices, u_k is 1 if processor k is in use.

    The rows and columns of each pair's y sum to its tasks' x: the usual tight linearisation.
    """
    processors = range(problem.processors)
    check_size(problem.tasks, problem.processors, 10 * len(problem.pairs))
    execution, weights, tables, prices = problem.given_terms
    x = np.array([[f"x_{i + 1}_{k + 1}" for k in processors] for i in range(problem.tasks)])
    costs = [_sum(execution.holding(problem.by_task(execution.units)), x.flat)]
    rules = [f"{' + '.join(names)} = 1" for names in x]
    for p, ((i, j), table) in enumerate(zip(problem.pairs, problem.table_of, strict=True)):
        y = np.array([[f"y_{p + 1}_{k + 1}_{m + 1}" for m in processors] for k in processors])
        paid = times(weights.holding(weights.units[[p]]), tables.holding(tables.units[table]))
        costs.append(_sum(paid, y.flat))
        rules += [f"{' + '.join(y[k])} - {x[i][k]} = 0" for k in processors]
        rules += [f"{' + '.join(y[:, k])} - {x[j][k]} = 0" for k in processors]
        if problem.conflicts is not None:
            rules += [f"{name} = 0" for name in y[problem.conflicts[table]]]
    rules += _rows_of_rules(problem, x)
    used = [f"u_{k + 1}" for k in range(len(prices.units))]
    if used:
        costs.append(_sum(prices, used))
        rules += [
            f"{name} - {u} <= 0" for u, names in zip(used, x.T, strict=True) for name in names
        ]
    objective = " ".join(costs)
    if limit := problem.given_limit:
        highest = (
            limit.units.item() - 1 if limit.exact else math.nextafter(limit.units[0], -math.inf)
        )
        rules.append(f"{objective} <= {to_text(highest, limit.decimals)}")
    lines = [
        *(f"\\ task {i}: {name!a}"[:_WIDTH] for i, name in enumerate(problem.task_names or (), 1)),
        *(
            f"\\ processor {k}: {name!a}"[:_WIDTH]
            for k, name in enumerate(problem.processor_names or (), 1)
        ),
        "Minimize",
        _wrapped(f"cost: {objective}"),
        "Subject To",
        *(_wrapped(f"r{number}: {rule}") for number, rule in enumerate(rules, 1)),
        "Binary",
        *(_wrapped(" ".join(names)) for names in [*x, *[used] * bool(used)]),
        "End",
    ]
    return "\n".join(lines) + "\n"


def _rows_of_rules(problem: Problem, x: np.ndarray) -> Iterator[str]:
    for rows in (rows for rule in rules_in(problem) for rows in rule.linear_rows(problem)):
        if isinstance(rows, LinearRow):
            names, coefficients = rows.terms(x)
            yield f"{_sum(Fixed(coefficients), names)} {rows.relation} {rows.limit}"
            continue
        for names, limit in zip(x[rows.tasks].T, rows.limits.units.tolist(), strict=True):
            if limit != np.inf:
                total = _sum(rows.coefficients, names)
                yield f"{total} {rows.relation} {to_text(limit, rows.limits.decimals)}"


def _sum(coefficients: Fixed, names: Iterable[str]) -> str:
    terms = zip(coefficients.units.ravel().tolist(), names, strict=True)
    return " ".join(
        f"{'-' if c < 0 else '+'} {to_text(abs(c), coefficients.decimals)} {name}"
        for c, name in terms
    )


def _wrapped(line: str) -> str:
    if len(line) < _WIDTH:
        return f" {line}"
    lines = textwrap.wrap(line, _WIDTH - 1, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f" {each}" for each in lines)
