"""Makespan, generalized assignment and peak load beside peers at equal time, and ordering moves.

Rebalancer needs Python 3.12: set REBALANCER_PYTHON to one in which it is installed.
"""

import heapq
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from common import DATA, HERE, references, run_parts, show, timed
from scipy import optimize, sparse

import islands
from islands.api.revision import replanned
from islands.problem.waves import waves_of

SECONDS = 5


def braun_times(tasks, machines, is_consistent, seed):
    """Times with high heterogeneity of both tasks and machines (Braun and others, 2001)."""
    rng = np.random.default_rng(seed)
    times = (rng.uniform(1, 3000, (tasks, 1)) * rng.uniform(1, 1000, (tasks, machines))).round(2)
    return np.sort(times, axis=1) if is_consistent else times


def assignment_rows(amounts):
    """Return the rows that give each task one machine, and those that add up each machine's
    load."""
    tasks, machines = amounts.shape
    cells = np.arange(amounts.size)
    once = sparse.csr_array((np.ones(amounts.size), (cells // machines, cells)))
    return once, sparse.csr_array(
        (amounts.ravel(), (cells % machines, cells)), (machines, tasks * machines)
    )


def makespan_program(times):
    once, loads = assignment_rows(times)
    rows = sparse.block_array([[once, None], [loads, -np.ones((times.shape[1], 1))]]).tocsr()
    ones, zeros = np.ones(len(times)), np.zeros(times.shape[1])
    return (
        np.append(np.zeros(times.size), 1),
        rows,
        np.append(ones, zeros - np.inf),
        np.append(ones, zeros),
    )


def linear_bound(times):
    scale, tasks = times.min(axis=1).mean(), len(times)
    costs, rows, _, high = makespan_program(times / scale)
    limits = rows[tasks:], high[tasks:], rows[:tasks], high[:tasks]
    return optimize.linprog(costs, *limits, method="highs-ipm").fun * scale


def by_min_min(times):
    """Place the task that can end soonest, again and again (Ibarra and Kim, 1977)."""
    loads, left, plan = np.zeros(times.shape[1]), np.arange(len(times)), np.zeros(len(times), int)
    while len(left):
        i, k = divmod((times[left] + loads).argmin(), len(loads))
        plan[left[i]], loads[k] = k, loads[k] + times[left[i], k]
        left = np.delete(left, i)
    return plan, loads.max()


def by_highs(allowed, costs, rows, low, high, start=None):
    """Give HiGHS the time twice at once, since its search uses one core: with two seeds, and
    once from `start`."""
    shape = allowed.shape

    def attempt(seed):
        highs, count, cells = highspy.Highs(), len(costs), np.arange(np.prod(shape), dtype=np.int32)
        options = {"output_flag": False, "time_limit": float(SECONDS), "mip_rel_gap": 0.0}
        for name, value in (options | {"random_seed": seed, "threads": 1}).items():
            highs.setOptionValue(name, value)
        upper = np.append(allowed, np.full(count - len(cells), np.inf))
        highs.addCols(count, costs, np.zeros(count), upper, 0, cells[:0], cells[:0], costs[:0])
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        highs.changeColsIntegrality(len(cells), cells, np.ones(len(cells), np.uint8))
        if seed and start is not None:
            highs.setSolution(count, np.arange(count, dtype=np.int32), start)
        highs.run()
        values = np.array(highs.getSolution().col_value)[: len(cells)]
        return values.reshape(shape).argmax(axis=1)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(attempt, range(2)))


def least_of(problem, plans):
    return problem.costs_of(np.array(plans)).min()


def unlike_machines():
    rows = []
    for shape, seeds in (((512, 16), (1, 2)), ((2048, 64), (1,))):
        for is_consistent, seed in itertools.product((True, False), seeds):
            times = braun_times(*shape, is_consistent, seed)
            program = makespan_program(times)  # HiGHS finds worse plans with the times scaled.
            bound, problem = linear_bound(times), islands.from_arrays(times, objective="makespan")
            plan, end = by_min_min(times)
            start = np.append(np.eye(shape[1])[plan], end)
            theirs = least_of(problem, by_highs(times <= end, *program, start))
            ours = islands.solve(problem, time_limit=SECONDS)
            found = ours.cost, theirs, ours.lower_bound
            name = f"{shape[0]}×{shape[1]}, {'' if is_consistent else 'in'}consistent, seed {seed}"
            rows.append([name, *(100 * (each / bound - 1) for each in found)])
    show(
        f"Makespan, {SECONDS} s: percent over the linear bound",
        ["", "ours", "HiGHS", "our bound"],
        rows,
    )


def like_machines():
    rows = []
    for tasks, machines in ((50, 16), (500, 150), (20_000, 4000)):
        times, loads = np.random.default_rng(tasks).integers(100, 1000, tasks), [0.0] * machines
        for time in sorted(times, reverse=True):
            heapq.heapreplace(loads, loads[0] + time)
        problem = islands.from_arrays(
            demands=times, machine=f"flat:{machines}", objective="peak:demand"
        )
        ours = islands.solve(problem, time_limit=SECONDS)
        rows.append(
            [f"{tasks:,}×{machines:,}", *map(round, (ours.cost, max(loads), ours.lower_bound))]
        )
    show(f"Like machines, {SECONDS} s", ["", "ours", "longest first", "our bound"], rows)


def generalized_assignment():
    rows = []
    for file in sorted((DATA / "gap").iterdir()):
        machines, tasks, *numbers = map(int, file.read_text().split())
        costs, demands = (
            np.array(numbers[:-machines], float).reshape(2, machines, tasks).transpose(0, 2, 1)
        )
        matrix, ones = sparse.vstack(assignment_rows(demands)).tocsr(), np.ones(tasks)
        limits = np.append(ones, np.full(machines, -np.inf)), np.append(ones, numbers[-machines:])
        problem = islands.load(file)
        theirs = least_of(problem, by_highs(costs >= 0, costs.ravel(), matrix, *limits))
        found = islands.solve(problem, time_limit=SECONDS).cost, theirs
        rows.append([file.name, *(100 * (each / references()[file.name] - 1) for each in found)])
    rows.append(["mean", *np.array([row[1:] for row in rows]).mean(axis=0).tolist()])
    show(f"GAP, {SECONDS} s: percent over the best known", ["", "ours", "HiGHS"], rows)


def shards():
    rows, python = [], os.environ.get("REBALANCER_PYTHON", sys.executable)
    for name, most in itertools.product(("shards50", "shards500"), (None, 25)):
        folder, theirs = DATA / "clusters" / name, []
        problem = islands.load(folder, objective="peak:cpu")
        moves = {"current": f"{folder}-current.csv", "max_moves": most}
        for settings in itertools.product("24", ("single", "singleFast", "singleGreedy")):
            command = [python, HERE / "rebalancer_peer.py", folder, "3", str(most or 0), *settings]
            hosts = json.loads(
                subprocess.check_output(command, stderr=subprocess.DEVNULL).splitlines()[-1]
            )
            plan = [problem.processor_labels.index(hosts[task]) for task in problem.task_labels]
            answer = islands.evaluate(problem, plan, **moves)
            theirs += [answer.cost] * answer.feasible
        ours = islands.solve(problem, time_limit=3, **moves)
        peaks = (
            f"{each:.4f}" for each in (ours.cost, min(theirs, default=np.inf), ours.lower_bound)
        )
        rows.append([name, most or "-", *peaks, len(ours.moved)])
    show(
        "Peak share of CPU, 3 s",
        ["", "limit", "ours", "Rebalancer", "our bound", "our moves"],
        rows,
    )


def waves():
    """Order the moves from one random plan to another, with capacities that both just fit."""
    rows, rng = [], np.random.default_rng(0)
    for spare in (0, 0.05):
        demands, (before, after) = (
            rng.integers(1, 100, (10_000, 2)),
            rng.integers(1000, size=(2, 10_000)),
        )
        loads = np.zeros((2, 1000, 2), int)
        for own, plan in zip(loads, (before, after), strict=True):
            np.add.at(own, plan, demands)
        groups = np.arange(10_000).reshape(-1, 2)
        groups = groups[
            (np.ptp(before[groups] // 50, axis=1) * np.ptp(after[groups] // 50, axis=1)) > 0
        ]
        problem = islands.from_arrays(
            demands=demands,
            capacities=(loads.max(axis=0) * (1 + spare)).round(),
            domains={"rack": np.arange(1000) // 50},
            apart={"rack": groups},
        )
        seconds, found = timed(waves_of, replanned(problem, before, None), after)
        rows.append(
            [f"{spare:.0%}", len(found), int(found.max()), int((found == 0).sum()), seconds]
        )
    show("Ordering moves", ["spare room", "moves", "waves", "without a wave", "seconds"], rows)


if __name__ == "__main__":
    run_parts(unlike_machines, like_machines, generalized_assignment, shards, waves)
