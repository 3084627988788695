"""The linearisation, in the LP format that MIP solvers read."""

from collections.abc import Iterable

import numpy as np

from islands.problem.fixed_point import to_text
from islands.problem.model import Problem, check_size


def write_lp(problem: Problem) -> str:
    """x_i_k is 1 if task i is on processor k, and y_p_k_l is 1 if pair p is on k and l.

    The rows and columns of each pair's y sum to its tasks' x: the usual tight linearisation.
    """
    processors = range(problem.processors)
    check_size(problem.tasks, problem.processors, 10 * len(problem.pairs))
    x = [[f"x_{i + 1}_{k + 1}" for k in processors] for i in range(problem.tasks)]
    costs = [
        _sum(row, names, problem.decimals) for row, names in zip(problem.execution, x, strict=True)
    ]
    rules = [f"{' + '.join(names)} = 1" for names in x]
    for p, ((i, j), table) in enumerate(zip(problem.pairs, problem.table_of, strict=True), 1):
        y = np.array([[f"y_{p}_{k + 1}_{m + 1}" for m in processors] for k in processors])
        prices = problem.weights[p - 1] * problem.tables[table]
        costs += [_sum(prices[k], y[k], problem.decimals) for k in processors]
        rules += [f"{' + '.join(y[k])} - {x[i][k]} = 0" for k in processors]
        rules += [f"{' + '.join(y[:, k])} - {x[j][k]} = 0" for k in processors]
        if problem.conflicts is not None:
            rules += [f"{name} = 0" for name in y[problem.conflicts[table]]]
    if problem.forbidden is not None:
        rules += [f"{x[i][k]} = 0" for i, k in np.argwhere(problem.forbidden)]
    if problem.demands is not None and problem.capacities is not None:
        for names, capacity in zip(zip(*x, strict=True), problem.capacities, strict=True):
            load = _sum(problem.demands, names, problem.load_decimals)
            rules.append(f"{load} <= {to_text(capacity, problem.load_decimals)}")
    objective = "\n ".join(costs)
    if problem.cost_limit is not None:
        rules.append(f"{objective} <= {to_text(problem.cost_limit - 1, problem.decimals)}")
    lines = [
        *(f"\\ task {i}: {name!a}" for i, name in enumerate(problem.task_names or (), 1)),
        *(f"\\ processor {k}: {name!a}" for k, name in enumerate(problem.processor_names or (), 1)),
        "Minimize",
        f" cost: {objective}",
        "Subject To",
        *(f" r{number}: {rule}" for number, rule in enumerate(rules, 1)),
        "Binary",
        *(" " + " ".join(names) for names in x),
        "End",
    ]
    return "\n".join(lines) + "\n"


def _sum(coefficients: np.ndarray, names: Iterable[str], decimals: int) -> str:
    terms = zip(coefficients.tolist(), names, strict=True)
    return " ".join(
        f"{'-' if c < 0 else '+'} {to_text(abs(c), decimals)} {name}" for c, name in terms
    )
