"""What a user's own crossover and cost function take, beside the built-in GA and DEAP."""

import random
import time
from array import array
from operator import attrgetter
from statistics import median

import numpy as np
from common import run_parts, show, timed

import islands

INSTANCE, EVALUATIONS = "tap_100_10_1", 100_000
UNLIMITED = {"generations": 10**9, "stall": 10**9}


def two_point(mother, father, rng):
    first, last = rng.integers(0, len(mother)), rng.integers(0, len(mother))
    for gene in range(min(first, last), max(first, last) + 1):
        mother[gene], father[gene] = father[gene], mother[gene]


def ours(problem, seed, **options):
    job = {"runs": 1, "backend": "local", "seed": seed, "evaluations": EVALUATIONS, **UNLIMITED}
    (run,) = islands.run(problem, **job, **options).instances[0].runs
    return run.seconds, run.cost, run.generations


def by_deap(problem, seed):
    """The same GA from DEAP's operators, with a cache, and our compiled objective in batches."""
    from deap import tools

    class Individual(array):
        fitness = 0.0

    def scored(individuals):
        if misses := {key: each for each in individuals if (key := each.tobytes()) not in cache}:
            plans = np.frombuffer(b"".join(misses), np.int8).reshape(len(misses), -1)
            cache.update(zip(misses, (-problem.costs_of(plans)).tolist(), strict=True))
        for each in individuals:
            each.fitness = cache[each.tobytes()]
        return individuals

    random.seed(seed)
    (tasks, processors), cache, generations, began = problem.shape, {}, 0, time.perf_counter()
    genomes = [random.choices(range(processors), k=tasks) for _ in range(150)]
    population = scored([Individual("b", genes) for genes in genomes])
    while len(cache) < EVALUATIONS:
        children = [Individual("b", each) for each in tools.selTournament(population, 50, 5)]
        for mother, father in zip(children[::2], children[1::2], strict=True):
            if random.random() < 0.85:
                tools.cxTwoPoint(mother, father)
        for child in children:
            tools.mutUniformInt(child, 0, processors - 1, 1 / tasks)
        distinct = {each.tobytes(): each for each in population}.values()
        population = sorted(distinct, key=attrgetter("fitness"))[-100:] + scored(children)
        generations += 1
    return time.perf_counter() - began, -max(cache.values()), generations


def own_crossover():
    problem = islands.load(INSTANCE)
    contestants = {
        "the paper's one-point": lambda seed: ours(problem, seed),
        "built-in two-point": lambda seed: ours(problem, seed, cross="two-point"),
        "a user's two-point": lambda seed: ours(problem, seed, cross=two_point),
        "DEAP's two-point": lambda seed: by_deap(problem, seed),
    }
    rounds = np.array([[each(seed) for each in contestants.values()] for seed in range(7)])
    rows = [
        [name, median(own[:, 0]), median(own[:, 0] / rounds[:, 0, 0]), *map(round, own.mean(0)[1:])]
        for name, own in zip(contestants, rounds.swapaxes(0, 1), strict=True)
    ]
    header = ["crossover", "seconds", "ratio", "mean cost", "generations"]
    show(f"{EVALUATIONS:,} evaluations on {INSTANCE}", header, rows)


def ten_milliseconds_a_plan(plans):
    deadline = time.thread_time() + 0.01 * len(plans)
    while time.thread_time() < deadline:
        pass
    return np.sin(plans).sum(axis=1)


def own_cost():
    import ray

    ray.init(include_dashboard=False, log_to_driver=False)  # so that Ray's start is not timed
    rows = []
    for name, shape in (("2 runs", {"runs": 2}), ("1 run of 2 islands", {"runs": 1, "islands": 2})):
        job = {"objective": ten_milliseconds_a_plan, "generations": 25, **shape}
        one, two = (timed(islands.run, "tap_30_10_1", workers=n, **job)[0] for n in (1, 2))
        rows.append([name, one, two, one / two])
    show("A cost of 10 ms a plan, on Ray; wall seconds", ["", "1 worker", "2", "speed-up"], rows)


def later_calls(calls=11):
    job = {"runs": 4, "generations": 200}
    rows = []
    for backend in ("local", "ray"):
        first, *later = (
            timed(islands.run, "tap_10_3_1", backend=backend, **job)[0] for _ in range(calls)
        )
        rows.append([backend, first, median(later)])
    show("Small calls in one process; wall seconds", ["back end", "first", "later, median"], rows)


def idle_steer(seeds=31):
    job = {"islands": 8, "runs": 1, "stall": 5000, "backend": "local", "workers": 1}

    def seconds(**more):
        return islands.run("tap_100_10_1", **job, **more).instances[0].runs[0].seconds

    ratios = [seconds(seed=n, steer=lambda run, rng: None) / seconds(seed=n) for n in range(seeds)]
    show(
        "A steer that does nothing, eight islands",
        ["time over none, median"],
        [[np.median(ratios)]],
    )


if __name__ == "__main__":
    run_parts(own_crossover, later_calls, own_cost, idle_steer)
