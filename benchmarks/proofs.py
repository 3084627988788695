"""Proofs and bounds. Every time is wall time, from a loaded problem to the answer."""

from statistics import median

import numpy as np
import peers
from common import DATA, SCRATCH, load, run_parts, show, timed
from scipy import sparse
from structured import with_execution_costs

import islands
from islands.problem.inputs.generator import BUNDLED


def call_tree(tasks, processors):
    rng, callees = np.random.default_rng(0), np.arange(1, tasks)
    flows = sparse.coo_array(
        (rng.integers(1, 50, tasks - 1), (rng.integers(callees), callees)), shape=(tasks, tasks)
    )
    distances = rng.integers(1, 5, (processors, processors)) * (1 - np.eye(processors, dtype=int))
    execution = rng.integers(100, size=(tasks, processors))
    return islands.from_arrays(execution, flows=flows, distances=distances)


def one_to_one(size):
    execution = np.random.default_rng(0).integers(1000, size=(size, size))
    return islands.from_arrays(execution, demands=[1] * size, capacities=[1] * size)


def structured():
    rows = []
    for label, make, prove in (
        ("a call tree, 20,000×16", lambda: call_tree(20_000, 16), False),
        ("pipeline_200_8_1", lambda: load("pipeline_200_8_1"), False),
        ("delaunay_n15, 2 unlike", lambda: with_execution_costs("delaunay_n15", 2, 10), False),
        ("one to one, 100×100", lambda: one_to_one(100), False),
        ("cap131", lambda: load("cap131"), True),
        ("celar6sub0", lambda: load("celar6sub0"), True),
        ("CELAR6-SUB1", lambda: load("CELAR6-SUB1"), True),
    ):
        tries = [timed(islands.solve, make(), prove=prove, seed=seed) for seed in range(3)]
        assert all(solution.proven for _, solution in tries), label
        rows.append([label, "yes" * prove, tries[0][1].method, median(s for s, _ in tries)])
    show("Proofs, median of 3", ["", "--prove", "method", "seconds"], rows)


def services():
    rows = []
    for name in ("calls_30_6_1", "calls_60_8_1"):
        islands.save(load(name), SCRATCH / f"{name}.lp")
        ((cost, peer),) = peers.in_new_processes((peers.highs, SCRATCH / f"{name}.lp"))
        seconds, solution = timed(islands.solve, load(name), prove=True)
        assert solution.proven and solution.cost == round(cost)
        rows.append([name, peer, seconds, peer / seconds])
    show("Seconds to a proof", ["", "HiGHS alone", "islands", "ratio"], rows)


def gaps():
    rows = []
    for label, problem in (
        ("calls_200_16_1", load("calls_200_16_1")),
        ("delaunay_n15, 8 processors, costs 0 to 9", with_execution_costs("delaunay_n15", 8, 10)),
        ("the same, costs 0 to 2", with_execution_costs("delaunay_n15", 8, 3)),
        ("calls_5000_16_1", load("calls_5000_16_1")),
        ("scen06", load("scen06")),
        ("tap_100_10_1", load("tap_100_10_1")),
    ):
        found = islands.solve(problem, prove=True, time_limit=20)
        rows.append([label, found.cost, found.lower_bound, found.gap, found.method])
    show("After 20 s", ["", "cost", "bound", "gap %", "method"], rows)


def elloumi():
    files = sorted(DATA.glob("elloumi/*2005*.dat"))
    tries = [timed(islands.solve, islands.load(file), prove=True) for file in files]
    assert all(solution.proven for _, solution in tries)
    seconds = [each for each, _ in tries]
    show(
        "Elloumi's 20×5",
        ["files", "median s", "slowest s"],
        [[len(files), median(seconds), max(seconds)]],
    )


def dense():
    islands.solve(BUNDLED[-1], prove=True)  # loads the compiled code, as the peer's import does
    rows = []
    for label, names in (("15×5", BUNDLED[10:]), ("20×5", [f"tap_20_5_{n}" for n in range(1, 7)])):
        times = []
        for name in names:
            ((cost, peer),) = peers.in_new_processes((peers.toulbar2_once, name, 600, "exact"))
            seconds, ours = timed(islands.solve, load(name), prove=True, workers=1)
            assert ours.proven and ours.cost == cost, name
            times.append((peer, seconds, peer / seconds))
        medians = map(median, zip(*times, strict=True))
        rows.append([f"{label}, {len(names)} instances", *medians, min(row[2] for row in times)])
    show("One core, medians", ["", "toulbar2, s", "islands, s", "ratio", "least ratio"], rows)
    tries = [timed(islands.solve, load(f"tap_{tasks}_5_1"), prove=True) for tasks in (25, 30)]
    show("Two cores", ["", "proven", "seconds"], [[t.problem.name, t.proven, s] for s, t in tries])


if __name__ == "__main__":
    run_parts(structured, services, gaps, elloumi, dense)
