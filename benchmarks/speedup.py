"""What more cores give. A speed-up is how much longer one core needs for the same cost.

`parallel.py` runs these parts too. Two problems are solved at a time, one on each core.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from statistics import geometric_mean
from threading import local
from types import SimpleNamespace

import numpy as np
from common import HERE, load, run_parts, show
from named_cases import FAMILIES, Checkout, solved

import islands
from islands.report.comparison import mann_whitney
from islands.report.drawing import on_a_page
from islands.report.figures import speedup as speedup_plot

CLUSTERS = ("cloud1600", "calls_10000_256_1", "affinity, 200 moves")
GRAPHS = (
    "mesh_100000_256_1", "delaunay_n15 on flat:64", "hep-th on flat:64", "10000 services on 256",
)  # fmt: skip
LARGE = ("calls_50000_512_1", "50000 priced pods", "mesh_100000_256_1")
SECONDS = 3
# What a message takes on each back end of one machine, with the waking of its receiver.
LATENCIES = {"local": 0.0002, "ray": 0.001}
_pool, _own = ThreadPoolExecutor(2), local()


@cache
def cost(name, seconds, cores=1, folder=HERE.parent, **options):
    """Begin a search on simulated cores, and return its future cost."""

    def solve():
        checkout = vars(_own).get(folder) or vars(_own).setdefault(folder, Checkout(folder))
        simulation = {"simulate_cores": True} if cores > 1 else {}
        checkout.begin(name, time_limit=seconds, islands=cores, workers=1, **simulation, **options)
        return checkout.cost()

    return _pool.submit(solve)


def speedup(reached, factors, costs):
    """Interpolate between one core's costs. Beyond them, only a bound is known."""
    costs = np.minimum.accumulate(costs)
    if not costs[-1] <= reached <= costs[0]:
        return (factors[-1], ">") if reached < costs[-1] else (factors[0], "<")
    return float(np.exp(np.interp(-reached, -costs, np.log(factors)))), ""


def table(title, names, cores, factors, seeds=1, **options):
    def begun(name, seed):
        alone = [cost(name, SECONDS * factor, seed=seed) for factor in factors]
        return [cost(name, SECONDS, cores, seed=seed, **options), *alone]

    futures = {name: [begun(name, seed) for seed in range(seeds)] for name in names}
    rows, found = [], []
    for name in names:
        reached, *costs = np.mean([[each.result() for each in row] for row in futures[name]], 0)
        factor, mark = speedup(reached, factors, costs)
        rows.append([name, *map(round, [*costs, reached]), f"{mark}{factor:.1f}"])
        found.append(factor)
    rows.append(["geometric mean", *[""] * (len(factors) + 1), f"{geometric_mean(found):.1f}"])
    header = [f"one core, {SECONDS * factor:g} s" for factor in factors]
    show(title, ["", *header, f"{cores} cores, {SECONDS} s", "speed-up"], rows)


def eight_cores_on_clusters(seeds=3):
    table("Clusters on eight simulated cores", CLUSTERS, 8, (1, 4, 8), seeds)
    if earlier := os.environ.get("ISLANDS_EARLIER"):
        costs = {
            name: [cost(name, 8 * SECONDS, folder=earlier, seed=seed) for seed in range(seeds)]
            for name in CLUSTERS
        }
        rows = [[name, round(np.mean([each.result() for each in costs[name]]))] for name in costs]
        show("The earlier checkout", ["", f"one core, {8 * SECONDS} s"], rows)


def eight_cores_on_graphs():
    table("Graphs on eight simulated cores", GRAPHS, 8, (1, 4, 8), seeds=3)


def curve(seconds=24, seeds=6, counts=(2, 4, 8, 16)):
    """Draw the README's picture. Each count of cores has the same CPU time as one core."""
    name, limits = "calls_10000_256_1", seconds * np.array([1 / 6, 1 / 2, 1, 2])
    jobs = [(limit, 1, {"simulate_cores": True}) for limit in limits.tolist()]
    jobs += [(seconds / count, count, {"latency": LATENCIES["local"]}) for count in counts]
    futures = [
        [cost(name, s, n, seed=seed, **more) for seed in range(seeds)] for s, n, more in jobs
    ]
    costs, rng = (
        np.array([[each.result() for each in row] for row in futures]),
        np.random.default_rng(0),
    )

    def speedups(sample):
        alone, reached = np.split(sample.mean(axis=1), [len(limits)])
        return [
            speedup(each, limits / seconds, alone)[0] * n
            for each, n in zip(reached, counts, strict=True)
        ]

    resampled = [speedups(np.array([rng.choice(row, seeds) for row in costs])) for _ in range(2000)]
    (low, high), found = np.percentile(resampled, [2.5, 97.5], axis=0), speedups(costs)
    rows = [[n, s, round(row.mean())] for (s, n, _), row in zip(jobs, costs, strict=True)]
    show(f"{name}, mean of {seeds} seeds", ["simulated cores", "s", "cost"], rows)
    figures = [(1, 1.0, 1.0, 1.0), *zip(counts, found, low, high, strict=True)]
    show("Speed-up, with its 95 % bootstrap interval", ["cores", "speed-up", "from", "to"], figures)
    keys = "islands", "speedup", "speedup_low", "speedup_high"
    points = [
        SimpleNamespace(
            instance=name, configuration="", speedup_sign="", **dict(zip(keys, each, strict=True))
        )
        for each in figures
    ]
    (HERE.parent / "docs" / "speedup.svg").write_text(
        on_a_page([speedup_plot(points, [""])], 1, 5), "utf-8"
    )


def sixty_four_cores():
    table("Sixty-four simulated cores, at a latency of 1 ms", LARGE, 64, (4, 16), latency=0.001)


def two_real_cores():
    rows, factors, seeds = [], (1, 2, 4), range(5)
    for name in (*CLUSTERS[:2], GRAPHS[0]):
        futures = [
            [
                *(cost(name, SECONDS, 2, seed=seed, latency=each) for each in LATENCIES.values()),
                *(cost(name, SECONDS * factor, seed=seed) for factor in factors),
            ]
            for seed in seeds
        ]
        means = np.mean([[each.result() for each in row] for row in futures], 0)
        simulated, costs = np.split(means, [len(LATENCIES)])
        for backend, predicted in zip(LATENCIES, simulated, strict=True):
            job = {"time_limit": SECONDS, "workers": 2, "backend": backend}
            real = np.mean([solved(name, **job, seed=seed).cost for seed in seeds])
            cells = [(each, *speedup(each, factors, costs)) for each in (real, predicted)]
            figures = (f"{round(each)}: {mark}{factor:.2f}" for each, factor, mark in cells)
            rows.append([name, backend, *figures, " ".join(str(round(each)) for each in costs)])
    header = ["", "back end", "real", "simulated", "one core, 1, 2 and 4 times as long"]
    show(f"Two cores for {SECONDS} s; cost and speed-up", header, rows)


def cooperation(cores=4, seconds=1, seeds=3):
    alone, rows = {"cooperation": "migration", "topology": "none"}, []
    futures = {
        name: [
            [cost(name, seconds, cores, seed=seed, **each) for each in (alone, {})]
            for seed in range(seeds)
        ]
        for name in FAMILIES
    }
    for name, pairs in futures.items():
        isolated, usual = np.array([[each.result() for each in pair] for pair in pairs]).T
        spread = np.ptp(isolated) / abs(isolated.mean())
        change = (usual.mean() - isolated.mean()) / abs(isolated.mean())
        rows.append([name, round(isolated.mean()), round(usual.mean()), 100 * change, 100 * spread])
    header = ["", "isolated", "default", "change, %", "range of the isolated, %"]
    show(f"{cores} simulated cores for {seconds} s, mean of {seeds} seeds", header, rows)


def ga_by_regions():
    problem, rows = load("pipeline_2000_8_1"), []
    optimum = islands.solve(problem).cost
    for generations in (2000, 10_000):
        job = {"islands": 8, "generations": generations, "stall": generations, "runs": 4}
        costs = [
            [
                run.cost
                for run in islands.run(problem, cooperation=each, backend="local", **job)
                .instances[0]
                .runs
            ]
            for each in ("migration", "regions")
        ]
        gaps = [100 * (np.mean(each) / optimum - 1) for each in costs]
        rows.append([generations, *gaps, mann_whitney(*costs[::-1]).a12])
    header = ["generations", "ring", "regions", "A12"]
    show("The paper's GA on 2,000 stages, 8 islands: percent over the optimum", header, rows)


PARTS = (
    curve,
    eight_cores_on_clusters,
    eight_cores_on_graphs,
    sixty_four_cores,
    two_real_cores,
    cooperation,
    ga_by_regions,
)

if __name__ == "__main__":
    run_parts(*PARTS)
