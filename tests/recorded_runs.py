"""Compares seeded runs with their record, to show that a change leaves every search as it was.

    python tests/recorded_runs.py [WORD...]    # only the jobs with one of these words
    python tests/recorded_runs.py --record     # after a change that is meant to differ

It is no part of the suite, since another CPU or release of a solver may give other runs.
"""

import json
import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import islands
from islands.options.job import METHODS

RECORD = Path(__file__).with_suffix(".json")
OPERATORS = "annealing", "tabu", "fusion", "expansion", "levels", "ruin", "chains", "auto"


def cluster(tasks, hosts, *features, **more):
    rng = np.random.default_rng(tasks)
    callers = np.repeat(np.arange(tasks), 2)
    callees = (callers + 1 + rng.geometric(0.2, 2 * tasks) % (tasks - 1)) % tasks
    zone = np.arange(hosts) % 3
    demands = rng.integers(1, 9, (tasks, 2))
    room = np.ceil(demands.sum(0) / hosts / 0.8 * rng.uniform(0.9, 1.1, (hosts, 1)))
    volumes = rng.integers(1, 20, 2 * tasks)
    limits = sparse.coo_array(([1, 1], ([3, 6], [4, 8])), shape=(tasks, tasks))
    arguments = {
        "costs": {"execution": rng.integers(10, 60, (tasks, hosts))},
        "floats": {"execution": rng.uniform(10, 60, (tasks, hosts))},
        "traffic": {
            "flows": sparse.coo_array((volumes, (callers, callees)), shape=(tasks, tasks)),
            "distances": np.where(zone[:, None] == zone, 1, 3) - np.eye(hosts, dtype=int),
        },
        "room": {"demands": demands, "capacities": room, "resource_names": ["cpu", "disk"]},
        "varying": {"demands": rng.integers(1, 9, (tasks, hosts, 2)), "capacities": room},
        "prices": {"prices": rng.integers(50, 99, hosts)},
        "rules": {
            "domains": {"zone": [f"z{z}" for z in zone]},
            "apart": {
                "zone": [[0, 1, 2], {"tasks": [5, 6, 7, 8], "limit": 2}],
                "processor": [[3, 4]],
            },
            "together": {"zone": [[0, 5]], "processor": [[10, 11]]},
            "pinned": {7: 1},
            "max_distances": limits,
        },
    }
    for feature in features:
        more |= arguments[feature]
    return islands.from_arrays(**more)


def grid(side, machine):
    tasks = np.arange(side * side).reshape(side, side)
    ends = np.append(tasks[:, :-1], tasks[:-1]), np.append(tasks[:, 1:], tasks[1:])
    flows = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(tasks.size, tasks.size))
    return islands.from_arrays(flows=flows, machine=machine)


PROBLEMS = {
    "dense": lambda: islands.load("tap_30_5_1"),
    "pipeline": lambda: islands.load("pipeline_100_6_1"),
    "calls": lambda: islands.load("calls_120_12_1"),
    "mesh": lambda: grid(30, "mesh:3x3"),
    "tree": lambda: grid(24, "tree:2x4:1,10"),
    "packing": lambda: cluster(90, 8, "costs", "room"),
    "varying": lambda: cluster(60, 6, "costs", "varying"),
    "ruled": lambda: cluster(90, 9, "costs", "traffic", "room", "prices", "rules"),
    "makespan": lambda: cluster(60, 6, "floats", "traffic", objective="makespan"),
    "peak": lambda: cluster(80, 8, "traffic", "room", objective="peak:cpu,disk"),
}
SMALL = {
    "dense": lambda: islands.load("tap_14_4_1"),
    "two": lambda: cluster(20, 2, "costs", "traffic"),
    "pipeline": lambda: islands.load("pipeline_40_4_1"),
    "packing": lambda: cluster(14, 4, "floats", "room"),
    "ruled": lambda: cluster(12, 4, "costs", "traffic", "room", "prices", "rules"),
    "peak": lambda: cluster(9, 3, "room", objective="peak:cpu,disk"),
    "slots": lambda: islands.from_arrays(
        np.random.default_rng(0).integers(99, size=(12, 12)), demands=[1] * 12, capacities=[1] * 12
    ),
}


def run(make, **settings):
    job = islands.run(make(), runs=1, backend="local", **settings)
    (only,) = job.instances[0].runs
    history = [[row["best"], row["mean"], row["diversity"]] for row in only.history]
    return [only.cost, only.evaluations, digest([only.assignment, history, only.flows])]


def solve(make, **settings):
    answer = islands.solve(make(), islands=2, **settings)
    plan = digest([answer.assignment, answer.moved])
    return [answer.cost, answer.lower_bound, answer.proven, answer.method, plan]


def revise(make, **settings):
    current = islands.solve(make(), islands=1, generations=0, algorithm="memetic").assignment
    current[:30] = current[:30][::-1]
    return solve(make, current=current, generations=6, interval=2, **settings)


def digest(value):
    return zlib.crc32(json.dumps(value).encode())


def jobs():
    memetic = {"algorithm": "memetic", "generations": 6, "population": 4}
    for name, make in PROBLEMS.items():
        for operator in OPERATORS:
            yield f"memetic {operator} {name}", partial(run, make, operator=operator, **memetic)
        yield f"paper ring {name}", partial(run, make, islands=3, interval=9, generations=40)
        others = {"select": "rank", "cross": "uniform", "mutate": "swap", "improve": "descent"}
        yield f"paper others {name}", partial(run, make, generations=3, **others)
        regions = {"cooperation": "regions", "islands": 3, "interval": 100}
        yield f"regions paper {name}", partial(run, make, generations=250, **regions)
        if name not in ("makespan", "varying"):  # slow
            yield (
                f"regions memetic {name}",
                partial(run, make, **regions | memetic | {"interval": 2}),
            )
    for name in ("mesh", "packing", "ruled", "peak"):
        yield f"revision cost {name}", partial(revise, PROBLEMS[name], move_cost=2)
        yield f"revision limit {name}", partial(revise, PROBLEMS[name], max_moves=25, wave_limit=2)
    yield "revision size peak", partial(revise, PROBLEMS["peak"], move_cost="disk", enough=0.95)
    for name, make in SMALL.items():
        for method in METHODS:
            if (method, name) not in [("highs", "dense"), ("enumeration", "pipeline")]:  # slow
                yield f"exact {method} {name}", partial(solve, make, method=method, prove=True)


def main(words):
    warnings.simplefilter("ignore", islands.InputWarning)
    is_recording = words == ["--record"]
    record = {} if is_recording else json.loads(RECORD.read_text())
    compared = differing = 0
    for name, job in jobs():
        if words and not is_recording and not {*words} & {*name.split()}:
            continue
        try:
            outcome = job()
        except islands.InputError:
            outcome = "refused"
        compared += 1
        if record.setdefault(name, outcome) != outcome:
            differing += 1
            print(f"{name}: was {record[name]}, and is {outcome}", flush=True)
    if is_recording:
        lines = (f"{json.dumps(name)}: {json.dumps(record[name])}" for name in record)
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"{differing} of {compared} runs differ")
    return int(differing > 0 or compared == 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
