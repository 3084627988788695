"""Looks for problems on which plain `solve` does worse than an obvious method.

    python benchmarks/robustness.py FIRST_SEED DRAWS SECONDS [clusters]

The baselines are the planted plan, a greedy one, and each operator forced for half the time. With
`clusters`, the problems also have prices, zones, and limits on distances and moves.
"""

import sys

import numpy as np
from common import show
from planted import draw, greedy

import islands
from islands.search.memetic.catalogue import OPERATORS


def solved_cost(drawn, **options):
    solution = islands.solve(drawn.problem, allow_stops=True, **drawn.replanning, **options)
    cost = drawn.cost_of(np.array(solution.assignment)) if solution.feasible else np.inf
    return cost, solution.proven


def baselines(drawn, operators, **limits):
    costs = {"planted": drawn.cost_of(drawn.planted)}
    if (plan := greedy(drawn)) is not None:
        costs["greedy"] = drawn.cost_of(plan)
    for name in operators:
        try:
            costs[name], _ = solved_cost(drawn, operator=name, **limits)
        except islands.InputError as error:
            if not str(error).startswith("operator is"):
                raise
    return costs


def main(first_seed, draws, seconds, of_clusters):
    ratios = []
    for seed in range(first_seed, first_seed + draws):
        drawn = draw(seed, of_clusters=of_clusters)
        ours, is_proven = solved_cost(drawn, time_limit=seconds)
        operators = [] if is_proven else [operator.name for operator in OPERATORS]
        costs = baselines(drawn, operators, time_limit=seconds / 2)
        best = min(costs, key=costs.get)
        ratios.append(1 if ours == costs[best] else ours / max(costs[best], 1e-9))
        if ratios[-1] > 1:
            losing = f"{ours} against {costs[best]} of {best}, ratio {ratios[-1]:.3f}"
            print(f"seed {seed}: {losing}: {drawn.description}", flush=True)
    ratios = np.array(ratios)
    counts = [np.isfinite(ratios).sum(), *((ratios <= most).sum() for most in (1.05, 1.01, 1))]
    header = ["draws", "feasible", "within 5 %", "within 1 %", "no worse", "worst ratio"]
    show(f"Seeds from {first_seed}, {seconds:g} s each", header, [[draws, *counts, ratios.max()]])


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4:] == ["clusters"])
