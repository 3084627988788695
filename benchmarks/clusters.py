"""`solve` on full clusters: any plan, few moves, and the cheapest machines."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from common import DATA, load, run_parts, show, timed
from inputs import as_current, drained, flows_of
from scipy import optimize, sparse

import islands

STOPS = {"allow_stops": True}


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
    problems = [replace(drained(n, 0, 1, 0.97)[0], name="pods, 97% full") for n in (30, 300)]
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
                islands.solve(problem, current=as_current(hosts), time_limit=3, **options)
                for options in (STOPS, STOPS | {"move_cost": 1}, {})
            ]
            moves = [len(plan.moved) if plan.feasible else "no plan" for plan in plans]
            rows.append([count, gone, best, bound, *moves])
    header = [
        "hosts",
        "drained",
        "HiGHS",
        "lower bound",
        "with stops",
        "and a move cost",
        "default",
    ]
    show("Moves to drain hosts, 95 % full, 3 s", header, rows)


def cheapest_by_highs(problem, seconds):
    """Tasks of one size are counted together, which spares the solver their symmetry."""
    sizes, counts = np.unique(problem.demands, axis=0, return_counts=True)
    hosts = problem.processors
    room = sparse.block_diag(list(problem.capacities[:, :, None]))
    loads = sparse.hstack([sparse.kron(sparse.eye(hosts), sizes.T), -room])
    totals = sparse.hstack(
        [
            sparse.kron(np.ones((1, hosts)), sparse.eye(len(sizes))),
            sparse.coo_array((len(sizes), hosts)),
        ]
    )
    found = optimize.milp(
        np.r_[np.zeros(hosts * len(sizes)), problem.processor_charges],
        integrality=1,
        bounds=optimize.Bounds(0, np.r_[np.tile(counts, hosts), np.ones(hosts)]),
        constraints=[
            optimize.LinearConstraint(loads, ub=0),
            optimize.LinearConstraint(totals, counts, counts),
        ],
        options={"time_limit": seconds},
    )
    return "none" if found.x is None else round(found.fun)


def cheapest_by_cp_sat(problem, seconds):
    """The same model, in a process of its own, since OR-Tools brings another HiGHS."""
    arrays = problem.demands, problem.capacities, problem.processor_charges
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cp_sat, *arrays, seconds).result()


def _cp_sat(demands, capacities, prices, seconds):
    from ortools.sat.python import cp_model

    (sizes, counts), model = np.unique(demands, axis=0, return_counts=True), cp_model.CpModel()
    total, used, held = cp_model.LinearExpr.weighted_sum, [], []
    for room in capacities:
        most = np.minimum((room // sizes.clip(1) + (sizes == 0) * len(demands)).min(axis=1), counts)
        used.append(model.new_bool_var(""))
        held.append([model.new_int_var(0, each, "") if each else 0 for each in most.tolist()])
        for amounts, capacity in zip(sizes.T.tolist(), room.tolist(), strict=True):
            model.add(total(held[-1], amounts) <= capacity * used[-1])
    for on_hosts, count in zip(zip(*held, strict=True), counts.tolist(), strict=True):
        model.add(cp_model.LinearExpr.sum(on_hosts) == count)
    model.minimize(total(used, prices.tolist()))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 8
    is_found = solver.solve(model) in (cp_model.FEASIBLE, cp_model.OPTIMAL)
    return round(solver.objective_value) if is_found else "none"


def prices():
    rows = []
    for name in ("cloud100", "cloud400", "cloud1600"):
        problem = load(name)
        needs = -problem.capacities.T, -problem.demands.sum(axis=0)
        cover = optimize.linprog(problem.processor_charges, *needs, bounds=(0, 1)).fun
        peers = cheapest_by_highs(problem, 10), cheapest_by_cp_sat(problem, 10)
        ours = islands.solve(problem, time_limit=10).cost
        rows.append([name, round(cover), *peers, ours, 100 * (ours / cover - 1)])
    header = ["", "fractional cover", "HiGHS", "CP-SAT", "islands", "over the cover, %"]
    show("The cheapest machines, 10 s each", header, rows)


def best_single_moves(problem, where, count):
    """On a flat machine: the move that fits and gains most, so many times."""
    flows = flows_of(problem.pairs, problem.tasks, problem.given_terms.weights.floats()).tocsr()
    flows, tasks, where = flows + flows.T, np.arange(problem.tasks), where.copy()
    for _ in range(count):
        hosts = np.eye(problem.processors, dtype=np.int64)[where]
        pull, free = flows @ hosts, problem.capacities - hosts.T @ problem.demands
        gains = (pull - pull[tasks, where, None]) * (problem.demands[:, None] <= free).all(axis=2)
        task, host = np.unravel_index(gains.argmax(), gains.shape)
        where[task] = host if gains[task, host] > 0 else where[task]
    return where


def few_moves():
    problem, file = load("affinity"), DATA / "clusters" / "affinity-current.csv"
    rows = []
    for limit in (20, 200, 1000):
        job = {"current": file, "max_moves": limit, "time_limit": 10}
        ours = islands.solve(problem, **job, **STOPS)
        peer = islands.evaluate(problem, best_single_moves(problem, ours.problem.current, limit))
        costs = ours.current["cost"], peer.cost, ours.cost, islands.solve(problem, **job).cost
        rows.append([limit, *map(round, costs), len(ours.moved)])
    header = ["most moves", "current", "best single moves", "with stops", "default", "its moves"]
    show("Improving `affinity`, 10 s", header, rows)


if __name__ == "__main__":
    run_parts(packing, draining, prices, few_moves)
