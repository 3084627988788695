"""Islands across machines, on the Ray cluster at RAY_ADDRESS. Run it on the head.

Each part says which hosts it is meant for. A cost that sleeps takes time and no CPU, so that
namespaces on a few cores can stand for many. HEAD_LINK names the head's network interface.
"""

import os
import time
from statistics import mean, median

import numpy as np
import psutil
from common import run_parts, show
from named_cases import solved

import islands

HEAD_LINK = os.environ.get("HEAD_LINK", "head")
SLEEPING = {"interval": 1, "generations": 500, "stall": 500, "runs": 1, "checkpoint": 1000}


def sleeps_5_ms(plans):
    time.sleep(0.005)
    return plans @ np.sin(np.arange(plans.shape[1]))


def head_megabytes():
    counters = psutil.net_io_counters(pernic=True)[HEAD_LINK]
    return (counters.bytes_sent + counters.bytes_recv) / 1e6


def measured(instance, reference=None, **job):
    """Return the runs, and the head's MB while they went on. They must equal one machine's."""
    marks = []
    result = islands.run(instance, progress=lambda _: marks.append(head_megabytes()), **job)
    runs = result.instances[0].runs
    if not job.get("asynchronous"):
        here = job | {"backend": "local", "workers": 1} | (reference or {})
        for run, other in zip(runs, islands.run(instance, **here).instances[0].runs, strict=True):
            assert (run.assignment, run.evaluations) == (other.assignment, other.evaluations)
    return runs, marks[-1] - marks[0]


def without_sleep(plans):
    return plans @ np.sin(np.arange(plans.shape[1]))


def sleeping(**job):
    job = SLEEPING | {"objective": sleeps_5_ms} | job
    runs, megabytes = measured("tap_100_10_1", {"objective": without_sleep}, **job)
    return mean(run.seconds for run in runs), megabytes, max(len({*run.nodes}) for run in runs)


def beside_isolated(title, count, variants, **job):
    alone, usual, _ = sleeping(islands=count, topology="none", **job)
    rows = []
    for name, variant in variants.items():
        seconds, megabytes, hosts = sleeping(islands=count, **job, **variant)
        rows.append([name, hosts, alone, seconds, seconds / alone, megabytes - usual])
    show(title, ["", "hosts of a run", "isolated, s", "s", "ratio", "more MB at the head"], rows)


def sixteen_islands():
    """Four hosts of four CPUs."""
    variants = {name: {"topology": name} for name in ("ring", "torus", "complete")}
    variants |= {"ring, --async": {"asynchronous": True}, "ring, a target": {"target": -1e9}}
    beside_isolated("16 islands", 16, variants)


def other_counts():
    """Four hosts of four CPUs."""
    for count in (4, 8, 32):
        variants = {name: {"topology": name} for name in ("ring", "torus", "complete")}
        beside_isolated(f"{count} islands", count, variants)


def four_runs():
    """Four hosts of four CPUs."""
    beside_isolated("Four runs of four islands", 4, {"ring": {}}, runs=4)


def delays(rounds=3, latency=0.001):
    """Two hosts of one CPU."""
    job = {"islands": 2, "generations": 250_000, "stall": 250_000, "runs": 1}
    variants = {"isolated": {"topology": "none"}} | {
        f"--delay {d}": {"delay": d} for d in (0, 1, 8)
    }

    def seconds(**more):
        return islands.run("tap_100_10_1", **job, **more).instances[0].runs[0].seconds

    real = {name: [] for name in variants}
    for _ in range(rounds):
        for name, variant in variants.items():
            real[name].append(seconds(**variant))
    rows = []
    for name, variant in variants.items():
        predicted = seconds(backend="local", simulate_cores=True, latency=latency, **variant)
        own = median(real[name])
        rows.append([name, own, own / median(real["isolated"]), predicted, predicted / own])
    measured("tap_100_10_1", delay=8, **job)
    header = ["", "s", "over isolated", "simulated, s", "simulated / real"]
    show(f"The paper's GA on 100×10, median of {rounds}", header, rows)


def distant_hosts(generations=1_500_000):
    """Two hosts of one CPU, 20 ms apart."""
    job = {"islands": 2, "generations": generations, "stall": generations, "runs": 1}
    variants = {"one worker": {"workers": 1}, "a ring": {}, "--delay 8": {"delay": 8}}
    runs = {}
    rows = []
    for name, variant in variants.items():
        began = time.perf_counter()
        (run,) = islands.run("tap_100_10_1", **job, **variant).instances[0].runs
        whole = time.perf_counter() - began
        runs[name] = run
        ratio = run.seconds / runs["one worker"].seconds
        rows.append([name, len({*run.nodes}), run.seconds, ratio, whole])
    assert runs["a ring"].assignment == runs["one worker"].assignment
    header = ["", "hosts at the end", "s", "over one worker", "with start-up, s"]
    show("Two islands of the paper's GA on 100×10", header, rows)


def regions(seeds=3):
    """Two hosts of one CPU."""
    rows, address = [], os.environ["RAY_ADDRESS"]
    for name in ("cloud1600", "calls_10000_256_1", "10000 services on 256"):
        jobs = (
            {"time_limit": 4, "workers": 2, "address": address},
            {"time_limit": 5.6, "workers": 1},
        )
        costs = [mean(solved(name, seed=seed, **job).cost for seed in range(seeds)) for job in jobs]
        rows.append([name, *map(round, costs), f"{costs[0] / costs[1]:.4f}"])
    show(f"Mean cost of {seeds} seeds", ["", "two hosts, 4 s", "one core, 5.6 s", "ratio"], rows)


if __name__ == "__main__":
    run_parts(sixteen_islands, other_counts, four_runs, delays, distant_hosts, regions)
