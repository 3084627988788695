"""`solve` on sparse and structured problems, beside the specialists."""

import json
import re
from statistics import geometric_mean, mean

import graph_peers
import numpy as np
from common import DATA, load, peak_memory, run_parts, show, timed
from inputs import heavy_pairs, separate_pieces, stencil
from scipy import sparse

import islands
from islands.report.comparison import mann_whitney

GRAPHS = ("4elt", "delaunay_n15")
MACHINES = ("flat:8", "flat:64", "mesh:8x8", "torus:4x4x4", "tree:4x4x4:1,10,100")
STENCILS = (
    ((16, 16), "tree:16x16:1,10"),
    ((32, 32), "tree:16x64:1,10"),
    ((32, 32), "mesh:32x32"),
    ((8, 8, 8), "torus:8x8x8"),
    ((10, 10, 10), "mesh:25x40"),
    ((12, 12, 12), "tree:48x36:1,10"),
    ((64, 64), "torus:64x64"),
    ((16, 16, 16), "tree:64x64:1,10"),
)


def cell(evaluation):
    """A peer's plan counts even if it passes a capacity, which a star marks."""
    return f"{evaluation.cost}{'*' * (not evaluation.feasible)}"


def mapping_row(problem, machine, seconds):
    """Each peer is started again with another seed until the time is up."""
    peers = [
        best_of(seconds, problem, machine)[0]
        for best_of in (graph_peers.best_of_scotch, graph_peers.best_of_mt_kahypar)
    ]
    ours = islands.solve(problem, time_limit=seconds).cost
    return [problem.name, machine, *map(cell, peers), ours, ours / min(e.cost for e in peers)]


MAPPING = ["graph", "machine", "Scotch", "Mt-KaHyPar", "islands", "ratio"]


def with_mean(rows):
    blanks = [""] * (len(rows[0]) - 2)
    return [*rows, ["geometric mean", *blanks, geometric_mean(row[-1] for row in rows)]]


def graphs():
    rows = [mapping_row(load(g, machine=m), m, 5) for g in GRAPHS for m in MACHINES]
    show("Meshes on machines, 3 % imbalance, 5 s each", MAPPING, with_mean(rows))


def irregular_graphs():
    rows = []
    for name in ("polblogs", "hep-th", "PGPgiantcompo", None):
        for machine in ("flat:2", "flat:8", "flat:64", "tree:4x4:1,10"):
            problem = load(name, machine=machine) if name else separate_pieces(machine)
            peer, _ = graph_peers.best_of_mt_kahypar(5, problem, machine)
            ours = islands.solve(problem, time_limit=5).cost
            ratio = 1.0 if ours == peer.cost else ours / max(peer.cost, 1e-9)
            rows.append([problem.name, machine, cell(peer), ours, ratio])
    header = ["graph", "machine", "Mt-KaHyPar", "islands", "ratio"]
    # The small grids can cost nothing, so they are left out of the mean.
    show("Irregular graphs, 3 % imbalance, 5 s each", header, with_mean(rows[:-4]) + rows[-4:])


def stencils():
    rows = []
    for shape, machine in STENCILS:
        problem = stencil(shape, machine, seed=1)
        peer, _ = graph_peers.best_of_scotch(5, problem, machine, imbalance=0)
        ours = islands.solve(problem, time_limit=5).cost
        rows.append([problem.name, machine, cell(peer), ours, ours / peer.cost])
    header = ["stencil", "machine", "Scotch", "islands", "ratio"]
    show("Shuffled stencils, one rank a core, 5 s each", header, with_mean(rows))


def large_mesh():
    name = "mesh_250000_36_1"
    row = mapping_row(load(name), "mesh:6x6", 10)
    printed, peaks = peak_memory("solve", name, "--time-limit", 10, "--json")
    extra = [peaks["all"], f"{json.loads(printed)['seconds']:.2f}"]
    show("A large mesh, 10 s each", [*MAPPING, "peak MB", "search s"], [row + extra])


def with_execution_costs(graph, processors, spread):
    links = load(graph, machine="flat:2")
    flows = sparse.coo_array((links.weights, links.pairs.T), shape=(links.tasks,) * 2)
    execution = np.random.default_rng(0).integers(spread, size=(links.tasks, processors))
    return islands.from_arrays(execution, flows=flows)


def expansion():
    rows = []
    for graph in GRAPHS:
        for processors, spread in ((8, 3), (8, 10), (32, 20)):
            problem = with_execution_costs(graph, processors, spread)
            seconds, plan = timed(graph_peers.alpha_expansion, problem)
            peer, ours = islands.evaluate(problem, plan), islands.solve(problem, time_limit=10)
            over = f"{100 * (ours.cost / peer.cost - 1):+.2f} %"
            rows.append([graph, processors, f"0 to {spread - 1}", peer.cost, seconds, over])
    header = ["graph", "processors", "execution costs", "alpha-expansion", "s", "islands, 10 s"]
    show("No capacities, 1 for each cut link", header, rows)


def tables():
    rows = []
    for problem, seconds, published in (
        (load("scen06"), 20, 3389),
        (load("cap131"), 1, 7934385),
        (heavy_pairs(False), 1, None),
        (heavy_pairs(True), 1, None),
        (load("calls_30_6_1"), 5, None),
        (load("calls_60_8_1"), 5, None),
    ):
        optimum = published or islands.solve(problem, prove=True).cost
        # Naming the algorithm leaves out the exact reductions; the target only ends the search.
        job = {"algorithm": "memetic", "time_limit": seconds, "target": optimum}
        found = [islands.solve(problem, seed=seed, **job) for seed in range(10)]
        gaps = np.array([100 * (each.cost / optimum - 1) for each in found])
        slowest = max(each.seconds for each in found)
        rows.append(
            [problem.name, seconds, (gaps == 0).sum(), (gaps <= 0.5).sum(), gaps.max(), slowest]
        )
    show("Ten seeds", ["", "limit, s", "optimal", "within 0.5 %", "worst %", "slowest s"], rows)


def qaplib():
    rows = []
    for file in sorted(DATA.glob("qaplib/*.dat")):
        problem = islands.load(file)
        best = problem.reference.cost
        found = [islands.solve(problem, time_limit=5, target=best, seed=s) for s in range(3)]
        rows.append([problem.name, best, mean(100 * (each.cost / best - 1) for each in found)])
    regular = [gap for name, _, gap in rows if not re.fullmatch(r"tai\d+a|dre\d+", name)]
    rows.append(["mean, without tai*a and dre", "", mean(regular)])
    show("QAPLIB, 5 s, mean of three seeds", ["", "best known", "gap %"], rows)


def migration(seconds=3):
    rows = []
    for problem, machine in (
        ("scen06", None),
        ("4elt", "flat:64"),
        ("delaunay_n15", "flat:64"),
        ("4elt", "mesh:8x8"),
    ):
        job = {"algorithm": "memetic", "islands": 8, "runs": 12, "time_limit": seconds}
        results = [
            islands.run(load(problem, machine=machine), backend="local", **job, **own).instances[0]
            for own in ({"topology": "none", "seed": 1}, {"seed": 2})
        ]
        costs = [[run.cost for run in result.runs] for result in results]
        test = mann_whitney(*costs[::-1])
        means = (f"{mean(each):.0f}" for each in costs)
        rows.append([problem, machine or "", *means, *test])
    header = ["", "machine", "isolated", "migrating", "A12", "p"]
    show(f"8 islands on one core for {seconds} s, mean of 12 runs", header, rows)


if __name__ == "__main__":
    run_parts(graphs, irregular_graphs, stencils, large_mesh, expansion, tables, qaplib, migration)
