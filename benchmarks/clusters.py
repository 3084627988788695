"""`solve` on full clusters: finding any plan, and draining hosts with few moves."""

from dataclasses import replace

import numpy as np
from common import DATA, load, run_parts, show, timed
from inputs import as_current, drained, flows_of
from scipy import optimize, sparse

import islands

CASES = ("pods30", "pods100", "pinned-packing.json", "forbidden-packing.json")


def with_rules(hosts, fill, seed):
    """A packing with traffic, forbidden placements and replicas, which the packed plan keeps."""
    rng = np.random.default_rng(seed)
    problem, plan = drained(hosts, 0, seed, fill)
    pods = problem.tasks
    forbidden = rng.random((pods, hosts)) < 0.3
    forbidden[np.arange(pods), plan] = False
    triples = rng.permutation(pods).reshape(-1, 3)
    return islands.from_arrays(
        flows=flows_of(rng.integers(pods, size=(3 * pods, 2)), pods),
        demands=problem.demands,
        capacities=problem.capacities,
        forbidden=forbidden,
        apart=[group.tolist() for group in triples if len(set(plan[group])) == 3],
        name=f"{pods} pods with rules, {fill:.0%} full",
    )


def packing():
    folder = DATA.parent / "cases" / "search"
    problems = [replace(islands.load(folder / name), name=name) for name in CASES]
    problems += [load("gpu_pods"), load("cloud1600")]
    problems += [with_rules(hosts, fill, 1) for hosts in (30, 300) for fill in (0.9, 0.97)]
    rows = []
    for problem in problems:
        islands.solve(problem, time_limit=0.01)  # compiles what it needs
        # A target that every plan meets ends the search at its first.
        found = [
            timed(islands.solve, problem, time_limit=1, target=10**12, seed=s) for s in range(5)
        ]
        feasible = sum(solution.feasible for _, solution in found)
        size = f"{problem.tasks}×{problem.processors}"
        rows.append([problem.name, size, feasible, max(seconds for seconds, _ in found)])
    show("A first plan, five seeds", ["", "size", "feasible", "slowest, s"], rows)


def fewest_moves(problem, hosts, seconds):
    """HiGHS's best and its bound, counting the pods of each size that join and leave each host."""
    sizes, kind_of = np.unique(problem.demands, axis=0, return_inverse=True)
    count, kinds = problem.processors, len(sizes)
    held = np.zeros((count, kinds))
    np.add.at(held, (hosts[hosts >= 0], kind_of[hosts >= 0]), 1)
    homeless = np.bincount(kind_of[hosts < 0], minlength=kinds)
    loads = sparse.kron(sparse.eye(count), sizes.T)
    totals = sparse.kron(np.ones((1, count)), sparse.eye(kinds))
    free = (problem.capacities - held @ sizes).ravel()
    found = optimize.milp(
        np.repeat([1, 0], held.size),
        integrality=np.ones(2 * held.size),
        bounds=optimize.Bounds(0, np.r_[np.full(held.size, np.inf), held.ravel()]),
        constraints=[
            optimize.LinearConstraint(sparse.hstack([loads, -loads]), ub=free),
            optimize.LinearConstraint(sparse.hstack([totals, -totals]), homeless, homeless),
        ],
        options={"time_limit": seconds},
    )
    bound = max(np.ceil((found.mip_dual_bound or 0) - 1e-6), homeless.sum())
    return "none" if found.x is None else round(found.fun), int(bound)


def pattern_bound(problem, hosts):
    """A bound on the moves by column generation (Gilmore and Gomory, 1961): each host takes a
    mixture of patterns, which are the numbers of pods of each size that it could hold."""
    sizes, kind_of = np.unique(problem.demands, axis=0, return_inverse=True)
    steps = np.gcd.reduce(sizes)
    sizes, room = sizes // steps, problem.capacities[0] // steps
    held = np.zeros((problem.processors, len(sizes)), int)
    np.add.at(held, (hosts[hosts >= 0], kind_of[hosts >= 0]), 1)
    needed, owners, patterns, bound = np.bincount(kind_of), list(range(len(held))), list(held), 0
    while True:
        moves = (patterns - held[owners]).clip(0).sum(axis=1)
        choices = sparse.eye(len(held), format="csc")[:, owners]
        master = optimize.linprog(
            # A pod that no pattern holds has a high price, so that there is always a solution.
            np.r_[moves, np.full(len(sizes), 10)],
            A_ub=-np.hstack([np.transpose(patterns), np.eye(len(sizes))]),
            b_ub=-needed,
            A_eq=sparse.hstack([choices, sparse.csc_array(held.shape)]),
            b_eq=np.ones(len(held)),
        )
        worth = -master.ineqlin.marginals
        best = best_patterns(sizes, room, held, worth)
        costs = (best - held).clip(0).sum(axis=1) - best @ worth
        bound = max(bound, int(np.ceil(costs.sum() + needed @ worth - 1e-6)))
        if bound >= master.fun - 1e-6:
            return bound
        better = np.flatnonzero(costs < master.eqlin.marginals - 1e-9)
        owners, patterns = [*owners, *better], [*patterns, *best[better]]


def best_patterns(sizes, room, held, worth):
    """For each host, by a knapsack over both resources. A pod that it does not hold costs a
    move."""
    newcomers = [
        (kind, 2**power, 2**power * (worth[kind] - 1))
        for kind in np.flatnonzero(worth > 1)
        for power in range(int((room // sizes[kind]).min()).bit_length())
    ]
    shared, patterns = knapsack_tables([np.zeros(room + 1)], sizes, newcomers), np.zeros_like(held)
    for counts, pattern in zip(held, patterns, strict=True):
        own = [(kind, 1, worth[kind]) for kind in np.repeat(np.arange(len(sizes)), counts)]
        tables, left = knapsack_tables(shared, sizes, own), room
        for number, (kind, count, _) in reversed(list(enumerate(newcomers + own))):
            if tables[number + 1][tuple(left)] > tables[number][tuple(left)]:
                pattern[kind] += count
                left = left - count * sizes[kind]
    return patterns


def knapsack_tables(earlier, sizes, offers):
    """After each offer of some pods for a value, the most that each amount of room can earn."""
    tables = list(earlier)
    for kind, count, value in offers:
        (cpu, memory), table = count * sizes[kind], tables[-1].copy()
        table[cpu:, memory:] = np.maximum(table[cpu:, memory:], table[:-cpu, :-memory] + value)
        tables.append(table)
    return tables


def draining():
    rows = []
    for count in (40, 100, 300):
        for gone in (1, 2):
            problem, hosts = drained(count, gone, seed=count + gone)
            best, bound = fewest_moves(problem, hosts, 3)
            bound = max(bound, pattern_bound(problem, hosts))
            plans = [
                islands.solve(problem, current=as_current(hosts), move_cost=cost, time_limit=3)
                for cost in (None, 1)
            ]
            moves = [np.count_nonzero(hosts != plan.assignment) for plan in plans]
            rows.append([count, gone, best, bound, *moves, max(moves) / bound])
    header = ["hosts", "drained", "HiGHS", "lower bound", "islands", "with a move cost", "ratio"]
    show("Moves to drain hosts, 95 % full, 3 s", header, rows)


if __name__ == "__main__":
    run_parts(packing, draining)
