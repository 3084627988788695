"""Rebalancing a storage cluster: to a level, in waves, and on hosts that are nearly full."""

import itertools
import math
from collections import Counter
from functools import partial

import numpy as np
from common import DATA, load, run_parts, show, timed

import islands

CLUSTERS = DATA / "clusters"


def brokers(copies):
    """Return the problem, its sizes in GiB and its current plan, repeated side by side."""
    problem = load("brokers")
    current = islands.solve(
        problem, current=CLUSTERS / "brokers-current.csv", max_moves=0
    ).assignment
    sizes, hosts = problem.demands[:, 0] // 2**30, problem.processors
    order = np.random.default_rng(0).permutation(copies * hosts)
    current = order[np.concatenate([np.add(current, n * hosts) for n in range(copies)])]
    groups = np.concatenate(
        [np.add(problem.apart_in[0][1], n * problem.tasks) for n in range(copies)]
    )
    racks = np.tile(problem.domains[0][1], copies)[np.argsort(order)]
    arrays = {"demands": np.tile(sizes, copies) * 2**30, "capacities": np.full(len(order), 2**43)}
    larger = islands.from_arrays(
        **arrays, resource_names=["disk"], domains={"rack": racks}, apart={"rack": groups.tolist()}
    )
    return larger, np.tile(sizes, copies), current


def levels(level=0.319):
    rows = []
    for copies, allow_stops in itertools.product((1, 5), (True, False)):
        problem, sizes, current = brokers(copies)
        job = {"objective": "peak:disk", "move_cost": "disk", "current": current, "wave_limit": 2}
        job["allow_stops"] = allow_stops
        seconds, solution = timed(islands.solve, problem, enough=level, time_limit=3, **job)
        excesses = (np.bincount(current, sizes) - math.floor(level * 8192)).clip(0)
        fewest = sum(
            np.searchsorted(np.sort(sizes[current == k])[::-1].cumsum(), excess) + 1
            for k, excess in enumerate(excesses)
            if excess
        )
        ends = Counter(move[end] for move in solution.moved for end in ("from", "to"))
        waves = max(move["wave"] for move in solution.moved), math.ceil(max(ends.values()) / 2)
        moved = round(solution.total / 2**30), round(excesses.sum()), len(solution.moved), fewest
        rows.append(
            [problem.tasks, allow_stops, solution.cost, *moved, *waves, solution.proven, seconds]
        )
    header = [
        "replicas",
        "stops",
        "peak",
        "GiB",
        "excess",
        "moves",
        "fewest",
        "waves",
        "bound",
        "proven",
        "wall, s",
    ]
    show(f"brokers, with --enough {level} and --wave-limit 2", header, rows)


def full_hosts(seconds=5):
    rows, job = [], {"current": CLUSTERS / "full_hosts-current.csv", "time_limit": seconds}
    for name in ("r1", "r2", "r5", "r9"):
        solve = partial(islands.solve, load("full_hosts"), objective=f"peak:{name}", **job)
        free = solve(allow_stops=True)
        peaks = [free.current["cost"], solve(max_moves=100, allow_stops=True).cost, free.cost]
        peaks += [solve(max_moves=100).cost, solve().cost, free.lower_bound]
        rows.append([name, *(f"{peak:.4f}" for peak in peaks)])
    with_stops = ["100 moves, with stops", "no limit, with stops"]
    header = ["peak of", "now", *with_stops, "100 moves", "no limit", "bound"]
    show(f"full_hosts, {seconds} s", header, rows)


if __name__ == "__main__":
    run_parts(levels, full_hosts)
