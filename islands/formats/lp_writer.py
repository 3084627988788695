"""A problem as a linear model in CPLEX's .lp format, which most solvers read."""

import math
import textwrap
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from islands.problem.form.rewriting import search_form
from islands.problem.linear_model import LinearModel
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, to_text
from islands.problem.rules.objectives import MAKESPAN, OBJECTIVE
from islands.problem.sizes import check_size

# CPLEX reads lines of up to 560 characters, and some solvers fewer.
_WIDTH = 255


def write_lp(problem: Problem) -> str:
    """Name the variables x_i_k, y_p_k_l and so on, with tasks, pairs and processors from 1."""
    check_size(problem.tasks, problem.processors, 10 * len(problem.pairs))
    limit = problem.given_limit
    has_peak = OBJECTIVE.is_in(problem)
    model = LinearModel(problem, needs_total=not has_peak or limit is not None)
    costs = model.arrays()["costs"]
    if has_peak:
        _minimise_peak(model, problem)
    arrays = model.arrays()
    names = _variable_names(model)
    total = _sum(names, np.arange(len(costs)), costs, problem.given_terms.execution.decimals)
    constraints = _constraints(arrays, names)
    if limit:
        constraints.append(f"{total} <= {_largest_below(limit)}")

    peak_name = names[-1]
    lines = _legend("task", problem.task_names) + _legend("processor", problem.processor_names)
    lines += ["Minimize", _wrapped(f"cost: {peak_name if has_peak else total}"), "Subject To"]
    lines += [_wrapped(f"r{number}: {each}") for number, each in enumerate(constraints, 1)]
    if problem.objective == MAKESPAN:
        lines += ["Bounds", f" {peak_name} free"]
    lines += ["Binary", _wrapped(" ".join(names[: arrays["binaries"]])), "End"]
    return "\n".join(lines) + "\n"


def _minimise_peak(model: LinearModel, problem: Problem) -> None:
    """Add a last variable that bounds every load, and make it the objective."""
    peak = search_form(problem, "kept").problem.peak
    if not peak:
        return
    is_limited = peak.divisors < np.inf
    rows = model.add_loads(peak, np.where(is_limited, 0, peak.largest_loads()))
    room = np.where(is_limited, peak.divisors, 0) * float(1 / peak.unit / Fraction(peak.steps))
    model.minimise_only(rows, -room, np.inf)


def _variable_names(model: LinearModel) -> list[str]:
    names = []
    for letter, labels, numbers in model.variables:
        for first, *others in np.ndindex(numbers.shape):
            subscripts = [str(index + 1) for index in (labels[first], *others)]
            names.append("_".join([letter, *subscripts]))
    return names


def _constraints(arrays: dict[str, Any], names: list[str]) -> list[str]:
    constraints = []
    spans = pairwise([*arrays["starts"].tolist(), len(arrays["columns"])])
    limits = (arrays[name].tolist() for name in ("low", "high", "decimals"))
    for (first, end), low, high, decimals in zip(spans, *limits, strict=True):
        terms = _sum(
            names, arrays["columns"][first:end], arrays["values"][first:end], int(decimals)
        )
        relation = "=" if low == high else "<="
        constraints.append(f"{terms} {relation} {to_text(high, int(decimals))}")
    return constraints


def _sum(names: list[str], columns: np.ndarray, values: np.ndarray, decimals: int) -> str:
    terms = []
    for column, value in zip(columns.tolist(), values.tolist(), strict=True):
        sign = "+" if value >= 0 else "-"
        terms.append(f"{sign} {to_text(abs(value), decimals)} {names[column]}")
    return " ".join(terms) or f"0 {names[0]}"


def _largest_below(limit: Fixed) -> str:
    """A cost must stay below its limit, and the format has no strict inequality."""
    if limit.exact:
        return to_text(limit.units.item() - 1, limit.decimals)
    return to_text(math.nextafter(limit.units[0], -math.inf), limit.decimals)


def _legend(kind: str, names: Sequence[str] | None) -> list[str]:
    return [f"\\ {kind} {n}: {name!a}"[:_WIDTH] for n, name in enumerate(names or (), 1)]


def _wrapped(line: str) -> str:
    if len(line) < _WIDTH:
        return f" {line}"
    lines = textwrap.wrap(line, _WIDTH - 1, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f" {each}" for each in lines)
