"""`solve` where a plain greedy plan fails: far-apart penalties, and limits on distance."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import load, run_parts, show
from inputs import flows_of

import islands


def penalties():
    """Pods that find no room on 900 nodes go to one more node, at 1, 1e4 or 1e8 each."""
    pods, rows = load("gpu_pods"), []
    demands, capacities = pods.demands, pods.capacities[:900]
    for seed in range(3):
        penalty = np.random.default_rng(seed).choice(
            [1, 10**4, 10**8], pods.tasks, p=[0.5, 0.3, 0.2]
        )
        room, first_fit = capacities.copy(), 0
        for task in np.argsort(-penalty, kind="stable"):
            places = np.flatnonzero((demands[task] <= room).all(axis=1))[:1]
            room[places] -= demands[task]
            first_fit += penalty[task] * (not len(places))
        problem = islands.from_arrays(
            np.column_stack([np.zeros((pods.tasks, len(capacities)), int), penalty]),
            demands=demands,
            capacities=np.vstack([capacities, demands.sum(axis=0)]),
        )
        rows.append([seed, first_fit, islands.solve(problem, time_limit=3).cost])
    show("Penalties that lie far apart, 3 s", ["draw", "first fit by penalty", "islands"], rows)


def with_limits(slacks, tasks=50_000, hosts=2000):
    """A shuffled grid of tasks on a mesh of hosts that are 97 % full, with replicas in three zones.
    A third of the links have a limit, up to `slacks` above their length in a planted plan."""
    rng, order = np.random.default_rng(0), np.arange(tasks)
    planted, number = order * hosts // tasks, rng.permutation(tasks)
    places = np.column_stack(np.divmod(np.arange(hosts), 50))
    distances = np.abs(places[:, None] - places).sum(axis=2)
    pairs = np.concatenate([np.column_stack([order[:-step], order[step:]]) for step in (1, 200)])
    limited = pairs[rng.random(len(pairs)) < 1 / 3]
    limits = distances[tuple(planted[limited].T)] + 1 + rng.integers(slacks, size=len(limited))
    demands = rng.integers(1, 10, (tasks, 2))
    loads = np.column_stack([np.bincount(planted, each) for each in demands[number].T])
    replicas = number[order[: tasks // 5 : 10, None] + np.arange(3) * (2 * tasks // 5)]
    problem = islands.from_arrays(
        flows=flows_of(number[pairs], tasks, rng.integers(1, 9, len(pairs))),
        distances=distances,
        demands=demands,
        capacities=np.maximum(loads, loads.mean(axis=0) / 0.97).astype(int),
        domains={"zone": np.arange(hosts) * 3 // hosts},
        apart={"zone": replicas.tolist()},
        max_distances=flows_of(number[limited], tasks, limits),
    )
    return problem, len(np.unique(limits))


def solved_with_limits(slacks, seconds):
    problem, count = with_limits(slacks)
    solution = islands.solve(problem, time_limit=seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
    return [count, seconds, solution.seconds, solution.feasible, peak]


def many_limits():
    """Each in a process of its own, whose peak is then that problem's."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = list(pool.map(solved_with_limits, (1, 1, 40, 40), (1, 3, 1, 3)))
    header = ["distinct limits", "time limit", "seconds", "feasible", "peak MB"]
    show("50,000 tasks on 2,000 hosts, with limits on distance", header, rows)


if __name__ == "__main__":
    run_parts(penalties, many_limits)
