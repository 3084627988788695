"""Problems by name, and a process that solves them under any checkout of the package."""

import json
import os
import subprocess
import sys
from functools import cache

import numpy as np
from common import DATA, HERE, load
from inputs import POD_SIZES, flows_of, stencil

import islands

FAMILIES = (
    "cloud400", "cloud1600", "affinity", "affinity, 200 moves", "calls_10000_256_1",
    "4elt on flat:8", "4elt on mesh:8x8", "delaunay_n15 on flat:64",
    "delaunay_n15 on tree:4x4x4:1,10,100", "hep-th on flat:64", "polblogs on flat:8",
    "PGPgiantcompo on tree:4x4:1,10", "10000 services on 256", "mesh_100000_256_1",
    "affinity, 1000 moves", "32x32 on mesh:32x32", "16x16x16 on tree:64x64:1,10",
    "sko100a", "tap_200_20_1",
)  # fmt: skip


def priced_pods(tasks, seed=0):
    """Pods of 25 sizes, and twice the hosts that they need, each of its own shape and price."""
    rng = np.random.default_rng(seed)
    demands = POD_SIZES[rng.integers(len(POD_SIZES), size=tasks)] * rng.uniform(0.8, 1, (tasks, 2))
    capacities = rng.integers(2, 9, (tasks // 14, 2)) * (8000, 16384)
    prices = (capacities / (8000, 16384)).sum(axis=1) * rng.uniform(80, 120, len(capacities))
    return islands.from_arrays(
        demands=demands.astype(int), capacities=capacities, prices=prices.astype(int)
    )


def services(tasks, hosts, seed=0):
    """Services that call a few others, the popular ones most, on hosts that are 90 % full."""
    rng = np.random.default_rng(seed)
    callers = np.repeat(np.arange(1, tasks), 3)
    called = (callers - 1 - callers * rng.random(len(callers)) ** 6).clip(0).astype(int)
    pairs = rng.permutation(tasks)[np.unique(np.column_stack([callers, called]), axis=0)]
    demands = POD_SIZES[rng.integers(len(POD_SIZES), size=tasks)]
    return islands.from_arrays(
        flows=flows_of(pairs, tasks, rng.geometric(0.05, len(pairs))),
        demands=demands,
        capacities=np.tile((demands.sum(axis=0) / (0.9 * hosts)).astype(int), (hosts, 1)),
    )


@cache
def case(name):
    """Return a problem and the arguments of `solve`. A name is NAME, or NAME on MACHINE."""
    match name.split():
        case [graph, "on", machine] if graph[0].isdigit() and "x" in graph:
            return stencil(tuple(map(int, graph.split("x"))), machine, seed=1), {}
        case [graph, "on", machine]:
            return load(graph, machine=machine), {}
        case ["affinity,", limit, "moves"]:
            current = DATA / "clusters" / "affinity-current.csv"
            return load("affinity"), {"current": current, "max_moves": int(limit)}
        case [tasks, "priced", "pods"]:
            return priced_pods(int(tasks)), {}
        case [tasks, "services", "on", hosts]:
            return services(int(tasks), int(hosts)), {}
    return load(name), {}


def solved(name, **options):
    problem, arguments = case(name)
    return islands.solve(problem, **arguments, **options)


class Checkout:
    """Another process, which solves named cases with the package in some folder."""

    def __init__(self, folder):
        self._process = subprocess.Popen(
            [sys.executable, HERE / "named_cases.py"],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def begin(self, name, **options):
        print(json.dumps([name, options]), file=self._process.stdin, flush=True)

    def cost(self):
        return json.loads(self._process.stdout.readline())


if __name__ == "__main__":
    for line in sys.stdin:
        name, options = json.loads(line)
        print(json.dumps(solved(name, **options).cost), flush=True)
