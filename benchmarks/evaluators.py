"""A slow and uneven cost, on the Ray cluster at RAY_ADDRESS or else on a private one.

The cost sleeps, so a few cores can stand for many. A cluster needs eight CPUs, and `many` takes
ISLANDS_EVALUATORS of them. With ISLANDS_EARLIER naming a checkout, `to_one_cost` also runs there.
"""

import json
import multiprocessing
import os
import random
import subprocess
import sys
import time
import zlib
from pathlib import Path
from statistics import mean, median

import numpy as np
from common import HERE, run_parts, show

import islands

WEIGHTS = np.random.default_rng(7).random((20, 5))
# The least cost is near 3.3, and a random plan's near 12.
TARGET = 3.5
MANY = int(os.environ.get("ISLANDS_EVALUATORS", "32"))


def cost_of(plan):
    return WEIGHTS[np.arange(20), plan].sum() + np.bincount(plan, minlength=5).std()


def seconds_for(plan):
    """From 2 to 200 ms, with a median of 15, and always the same for one plan."""
    rng = np.random.default_rng(zlib.crc32(np.asarray(plan, np.int64).tobytes()))
    return min(max(0.015 * np.exp(1.1 * rng.standard_normal()), 0.002), 0.2)


def at_once(plans):
    return [cost_of(plan) for plan in plans]


def timed_cost(plan):
    began = time.perf_counter()
    time.sleep(seconds_for(plan))
    return cost_of(plan), time.perf_counter() - began


def uneven(plans):
    return [timed_cost(plan)[0] for plan in plans]


def runs_of(**job):
    return islands.run("tap_20_5_1", **{"objective": uneven, "runs": 1} | job).instances[0].runs


def row_for(name, evaluators, **job):
    runs = runs_of(evaluators=evaluators, **job)
    is_same = "-"
    if not job.get("asynchronous"):
        alone = runs_of(objective=at_once, backend="local", **job)
        is_same = [(run.assignment, run.evaluations) for run in runs] == [
            (run.assignment, run.evaluations) for run in alone
        ]
    plans = sum(run.evaluations for run in runs)
    seconds = max(run.seconds for run in runs)
    return [name, evaluators, mean(run.busy for run in runs), plans, seconds, is_same]


def deap_row(evaluators, generations):
    """DEAP's simple GA, which costs more plans in a generation, since it has no elite or cache."""
    from deap import algorithms, base, creator, tools

    creator.create("Fitness", base.Fitness, weights=(-1.0,))
    creator.create("Plan", list, fitness=creator.Fitness)
    random.seed(0)
    population = [creator.Plan(random.choices(range(5), k=20)) for _ in range(150)]
    times = []
    with multiprocessing.get_context("fork").Pool(evaluators) as pool:

        def mapped(function, plans):
            answers = pool.map(function, [list(plan) for plan in plans], chunksize=1)
            times.extend(seconds for _, seconds in answers)
            return [(cost,) for cost, _ in answers]

        toolbox = base.Toolbox()
        toolbox.register("map", mapped)
        toolbox.register("evaluate", timed_cost)
        toolbox.register("mate", tools.cxOnePoint)
        toolbox.register("mutate", tools.mutUniformInt, low=0, up=4, indpb=0.05)
        toolbox.register("select", tools.selTournament, tournsize=3)
        began = time.perf_counter()
        algorithms.eaSimple(population, toolbox, 0.85, 0.4, generations, verbose=False)
        seconds = time.perf_counter() - began
    busy = sum(times) / (evaluators * seconds)
    return ["DEAP with a pool", evaluators, busy, len(times), seconds, "-"]


def show_busy(title, rows):
    show(title, ["", "evaluators", "busy", "plans", "s", "same as one evaluator"], rows)


def eight():
    rows = [
        row_for("by generations", 8, generations=40),
        row_for("--async", 8, generations=40, asynchronous=True),
        row_for("four runs", 8, generations=20, runs=4),
        deap_row(8, generations=10),
    ]
    show_busy("Eight evaluators", rows)


def many():
    rows = [
        row_for("by generations", MANY, generations=40),
        row_for("--async", MANY, generations=80, asynchronous=True),
    ]
    show_busy(f"{MANY} evaluators", rows)


def print_seconds_to_target(seeds):
    """One job for each seed, so that its run has all the evaluators."""
    job = {"target": TARGET, "evaluators": 8, "workers": 8, "asynchronous": True}
    print(json.dumps([runs_of(seed=seed, **job)[0].seconds for seed in range(seeds)]))


def to_one_cost(seeds=20):
    checkouts = {"now": HERE.parent}
    if "ISLANDS_EARLIER" in os.environ:
        checkouts["earlier"] = Path(os.environ["ISLANDS_EARLIER"])
    seconds = {}
    for name, checkout in checkouts.items():
        program = f"import evaluators; evaluators.print_seconds_to_target({seeds})"
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        command = [sys.executable, "-c", program]
        seconds[name] = json.loads(subprocess.check_output(command, cwd=HERE, env=environment))
    rows = [
        [name, mean(each), median(each), mean(each) / mean(seconds["now"])]
        for name, each in seconds.items()
    ]
    title = f"Eight evaluators with --async, to a cost of {TARGET}, over {seeds} seeds"
    show(title, ["", "mean, s", "median, s", "over now"], rows)


if __name__ == "__main__":
    run_parts(eight, many, to_one_cost)
