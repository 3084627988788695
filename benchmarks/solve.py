"""How good `solve` is, and how soon, beside its own annealer restarted from scratch."""

import json
import warnings
from statistics import median

import numpy as np
from common import DATA, SCRATCH, load, peak_memory, references, run_parts, show, timed
from scipy import sparse

import islands

SEARCH = {"algorithm": "memetic"}  # named, so that no exact reduction answers first
RESTARTS = SEARCH | {"crossover": 0, "topology": "none"}
SEEDS = 10


def bundled():
    results = islands.run(algorithm="memetic", backend="local").instances
    show(
        "Memetic runs on the bundled twenty",
        ["hits", "runs"],
        [[sum(r.summary.hits for r in results), 400]],
    )


def attempts(name, seconds, **settings):
    """The reference is passed as a target, which only ends the search early."""
    problem, target = load(name), references()[name]
    solutions = [
        islands.solve(problem, time_limit=seconds, target=target, seed=seed, **settings)
        for seed in range(SEEDS)
    ]
    gaps = [np.inf if s.cost is None else 100 * (s.cost - target) / abs(target) for s in solutions]
    return [
        (s.seconds_to_best if gap <= 0 else np.inf, gap)
        for s, gap in zip(solutions, gaps, strict=True)
    ]


def quality():
    groups = {
        "30×10, 2 instances": (["tap_30_10_1", "tap_30_10_2"], 1),
        "50×10, 2 instances": (["tap_50_10_1", "tap_50_10_2"], 1),
        "100×10, 2 instances": (["tap_100_10_1", "tap_100_10_2"], 5),
        "200×20": (["tap_200_20_1"], 20),
        "Elloumi, all 49": ([file.stem for file in DATA.glob("elloumi/*.dat")], 1),
        "Cordeau, all 11": ([file.stem for file in DATA.glob("cordeau/*")], 10),
        "example, warehouse": (["example", "warehouse"], 1),
        "celar6sub0": (["celar6sub0"], 10),
    }
    rows = []
    for label, (names, seconds) in groups.items():
        rows.append([label, seconds])
        for settings in (SEARCH, RESTARTS):
            times, gaps = np.array(
                [each for name in names for each in attempts(name, seconds, **settings)]
            ).T
            missed = f" (worst {gaps.max():.2f} %)" * bool(gaps.max() > 0)
            rows[-1] += [
                f"{(gaps <= 0).sum()}/{len(gaps)}{missed}",
                f"{median(times):.2g} / {times.max():.2g}",
            ]
    header = [
        "instances",
        "limit, s",
        "solve: reached",
        "median / worst s",
        "restarts: reached",
        "median / worst s",
    ]
    show(f"Reaching the reference, {SEEDS} seeds each", header, rows)


def sparse_problem(tasks, capacities):
    """Ten pairs for each task, on 64 processors in an 8×8 mesh."""
    rng = np.random.default_rng(tasks)
    flows = sparse.triu(sparse.random_array((tasks, tasks), density=20 / tasks, rng=rng), 1)
    flows.data = rng.integers(1, 20, flows.nnz)
    mesh = np.array(divmod(np.arange(64), 8)).T
    demands = rng.integers(1, 10, tasks)
    limits = (
        {"demands": demands, "capacities": np.full(64, demands.sum() * 11 // 640)}
        if capacities
        else {}
    )
    distances = np.abs(mesh[:, None] - mesh).sum(axis=2)
    return islands.from_arrays(
        rng.integers(0, 2000, (tasks, 64)), flows=flows, distances=distances, **limits
    )


def large():
    rows = []
    for tasks, capacities in ((10_000, True), (100_000, False), (100_000, True)):
        problem, folder = sparse_problem(tasks, capacities), SCRATCH / f"sparse{tasks}{capacities}"
        islands.save(problem, folder)
        wall, (printed, peaks) = timed(peak_memory, "solve", folder, "--time-limit", 10, "--json")
        label = f"{tasks:,} tasks, {len(problem.pairs):,} pairs" + ", capacities" * capacities
        rows.append(
            [
                label,
                peaks["all"],
                f"{json.loads(printed)['seconds']:.2f}",
                wall,
            ]
        )
    show(
        "Sparse, 64 processors, from CSV, --time-limit 10",
        ["", "peak MB", "search s", "wall s"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("error", islands.InputWarning)
    run_parts(bundled, quality, large)
