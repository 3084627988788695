"""The linear model, in the LP format that MIP solvers read."""

import math
import textwrap
from fractions import Fraction
from itertools import pairwise

import numpy as np

from islands.problem.form.rewriting import search_form
from islands.problem.linear_model import LinearModel
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import to_text
from islands.problem.rules.objectives import MAKESPAN, OBJECTIVE
from islands.problem.sizes import check_size

# CPLEX reads lines of up to 560 characters, and some solvers fewer.
_WIDTH = 255


def write_lp(problem: Problem) -> str:
    """Name the variables x_i_k, y_p_k_l and so on, with tasks, pairs and processors from 1."""
    check_size(problem.tasks, problem.processors, 10 * len(problem.pairs))
    limit, has_peak = problem.given_limit, OBJECTIVE.is_in(problem)
    model = LinearModel(problem, needs_total=not has_peak or limit is not None)
    costs, decimals = model.arrays()["costs"], problem.given_terms.execution.decimals
    if has_peak and (peak := search_form(problem, "kept").problem.peak):
        is_limited = peak.divisors < np.inf
        rows = model.add_loads(peak, np.where(is_limited, 0, peak.largest_loads()))
        room = np.where(is_limited, peak.divisors, 0) * float(1 / peak.unit / Fraction(peak.steps))
        model.minimise_only(rows, -room, np.inf)
    arrays = model.arrays()
    names = [
        "_".join([letter, *(str(n + 1) for n in (labels[first], *places))])
        for letter, labels, numbers in model.variables
        for first, *places in np.ndindex(numbers.shape)
    ]

    def total(columns: np.ndarray, values: np.ndarray, decimals: int) -> str:
        terms = zip(columns.tolist(), values.tolist(), strict=True)
        text = " ".join(f"{'-+'[c >= 0]} {to_text(abs(c), decimals)} {names[n]}" for n, c in terms)
        return text or f"0 {names[0]}"

    whole, rules = total(np.arange(len(costs)), costs, decimals), []
    spans = pairwise([*arrays["starts"].tolist(), len(arrays["columns"])])
    limits = (arrays[name].tolist() for name in ("low", "high", "decimals"))
    for (first, end), low, high, places in zip(spans, *limits, strict=True):
        terms = total(arrays["columns"][first:end], arrays["values"][first:end], int(places))
        rules.append(f"{terms} {'=' if low == high else '<='} {to_text(high, int(places))}")
    if limit:
        highest = (
            limit.units.item() - 1 if limit.exact else math.nextafter(limit.units[0], -math.inf)
        )
        rules.append(f"{whole} <= {to_text(highest, limit.decimals)}")
    lines = [
        *(f"\\ task {i}: {name!a}"[:_WIDTH] for i, name in enumerate(problem.task_names or (), 1)),
        *(
            f"\\ processor {k}: {name!a}"[:_WIDTH]
            for k, name in enumerate(problem.processor_names or (), 1)
        ),
        "Minimize",
        _wrapped(f"cost: {names[-1] if has_peak else whole}"),
        "Subject To",
        *(_wrapped(f"r{number}: {rule}") for number, rule in enumerate(rules, 1)),
        *["Bounds", f" {names[-1]} free"] * (problem.objective == MAKESPAN),
        "Binary",
        _wrapped(" ".join(names[: arrays["binaries"]])),
        "End",
    ]
    return "\n".join(lines) + "\n"


def _wrapped(line: str) -> str:
    if len(line) < _WIDTH:
        return f" {line}"
    lines = textwrap.wrap(line, _WIDTH - 1, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f" {each}" for each in lines)
