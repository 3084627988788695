"""Every feature with its defaults, at two sizes, beside a plain baseline; the worst ratios first.

Reading and writing stand beside pandas. A search stands beside reading its tables and making one
generation without the feature, so a high ratio is overhead, or a search that goes on for long.
"""

import itertools
import subprocess
import sys
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import ordinary
import pandas as pd
from common import ISLANDS, SCRATCH, run_parts, show, timed
from inputs import flows_of
from scipy import sparse

import islands

SIZES = (100, 3000)
INFEASIBLE = 3  # as a brief run of the GA may be
ONE_GENERATION = {"generations": 1}
FOLDERS = (SCRATCH / f"out{number}" for number in itertools.count())


class Feature(NamedTuple):
    name: str
    command: str
    instance: str
    options: dict


def write_inputs(folder, tasks):
    """Write each kind of problem as tables, and a plan for one of them."""
    for kind in ("costs", "prices", "traffic"):
        islands.save(ordinary.problem(kind, tasks, seed=3)[0], folder / kind)
    islands.save(islands.load(folder / "traffic"), folder / "traffic.json")
    even = {"objective": "peak:cpu,memory", "csv": folder / "plan.csv"}
    islands.solve(folder / "traffic", **even, **ONE_GENERATION)


def searches(folder):
    current = {"current": folder / "plan.csv"}
    brief = current | ONE_GENERATION
    return [
        Feature("solve", "solve", "costs", {}),
        Feature("prices", "solve", "prices", {}),
        Feature("makespan", "solve", "costs", {"objective": "makespan"}),
        Feature("peak", "solve", "prices", {"objective": "peak:cpu"}),
        Feature("threshold", "solve", "costs", {"objective": "peak:cpu", "enough": 0.9}),
        Feature("margin", "solve", "costs", {"objective": "peak:cpu", "enough": "+3%"}),
        Feature("few moves", "solve", "traffic", current | {"max_moves": 5}),
        Feature("gap", "solve", "costs", {"gap": 1}),
        Feature("JSON instance", "solve", "traffic.json", ONE_GENERATION),
        Feature("current plan", "solve", "traffic", brief),
        Feature("move cost", "solve", "traffic", brief | {"move_cost": "memory"}),
        Feature("waves", "solve", "traffic", brief | {"wave_limit": 1}),
        Feature("page", "solve", "traffic", brief | {"page": folder / "plan.html", "force": True}),
        Feature("stored", "solve", "traffic", ONE_GENERATION | {"out": FOLDERS}),
        Feature("paper's GA", "run", "traffic", {"runs": 2, "backend": "local"} | ONE_GENERATION),
    ]


def in_python(feature, folder):
    options = fresh(feature.options)
    return getattr(islands, feature.command)(folder / feature.instance, **options).table()


def by_command(feature, folder):
    flags = []
    for name, value in fresh(feature.options).items():
        flag = "--" + name.replace("_", "-")
        flags.append(flag if value is True else f"{flag}={value}")
    command(feature.command, folder / feature.instance, *flags)


def command(*arguments):
    done = subprocess.run([*ISLANDS, *map(str, arguments)], capture_output=True, check=False)
    assert done.returncode in (0, INFEASIBLE), done.stderr


def fresh(options):
    return {name: next(value) if value is FOLDERS else value for name, value in options.items()}


def frames_of(folder):
    return {file.name: pd.read_csv(file) for file in folder.glob("*.csv")}


def write_frames(frames, folder):
    folder.mkdir()
    for name, frame in frames.items():
        frame.to_csv(folder / name)


def pandas_process(folder):
    program = f"import pandas; [*map(pandas.read_csv, {[*map(str, folder.glob('*.csv'))]})]"
    subprocess.run([sys.executable, "-c", program], check=True)


@cache
def one_generation(call, instance, folder):
    return partial(call, Feature("", "solve", instance, ONE_GENERATION), folder)


@cache
def seconds_of(call):
    return timed(call)[0]


def comparisons(folder):
    """Yield a feature's name, its interface, and calls of it and of its baseline."""
    for feature in searches(folder):
        instance = feature.instance.removesuffix(".json")
        for interface, call in (("Python", in_python), ("command", by_command)):
            baseline = one_generation(call, instance, folder)
            yield feature.name, interface, partial(call, feature, folder), baseline
    tables = folder / "traffic"
    problem = islands.load(tables)
    frames = frames_of(tables)
    read = partial(frames_of, tables)
    plan = folder / "plan.csv"
    yield "load", "Python", partial(islands.load, tables), read
    yield "evaluate", "Python", partial(islands.evaluate, tables, plan), read
    yield (
        "save",
        "Python",
        lambda: islands.save(problem, next(FOLDERS)),
        lambda: write_frames(frames, next(FOLDERS)),
    )
    read = partial(pandas_process, tables)
    yield "evaluate", "command", partial(command, "evaluate", tables, plan), read
    yield "convert", "command", lambda: command("convert", tables, next(FOLDERS)), read
    stored = next(FOLDERS)
    islands.run(tables, runs=5, backend="local", generations=20, out=stored)
    for name in ("status", "resume"):
        yield name, "command", partial(command, name, stored), read
    yield "report", "command", partial(command, "report", stored, "--force"), read


def features():
    rows = []
    for tasks in (30, *SIZES):
        folder = SCRATCH / str(tasks)
        folder.mkdir()
        write_inputs(folder, tasks)
        for name, interface, call, baseline in comparisons(folder):
            if tasks in SIZES:
                seconds = [seconds_of(call), seconds_of(baseline)]
                rows.append([name, interface, tasks, *seconds, seconds[0] / seconds[1]])
            elif interface == "Python":
                call()  # to load its code
    rows.sort(key=lambda row: -row[-1])
    show(
        "Features beside a baseline", ["", "interface", "tasks", "s", "baseline, s", "ratio"], rows
    )


def least_seconds(call):
    return min(timed(call)[0] for _ in range(3))


def with_traffic(tasks, objective=None, scale=1):
    rng = np.random.default_rng(0)
    hosts = min(tasks // 10, 300)
    callers = np.repeat(np.arange(tasks), 2)
    callees = (callers + 1 + rng.geometric(0.05, 2 * tasks) % (tasks - 1)) % tasks
    return islands.from_arrays(
        rng.integers(10, 60, (tasks, hosts)) * scale,
        flows=flows_of(np.c_[callers, callees], tasks, rng.integers(1, 20, 2 * tasks) * scale),
        distances=1 - np.eye(hosts, dtype=int),
        objective=objective,
    )


def pairs_of_calls():
    """Yield a name, a call, and the same call in its plainest form."""
    moves = 12_000
    problem = islands.from_arrays(demands=np.ones(moves), capacities=np.r_[0, [moves] * 19])
    drain = partial(islands.solve, problem, current=np.zeros(moves, int))
    yield "a wave limit of 1", partial(drain, wave_limit=1), drain
    plans = np.random.default_rng(0).integers(30, size=(3000, 300))
    whole = partial(with_traffic(300).costs_of, plans)
    yield "costs_of, makespan", partial(with_traffic(300, "makespan").costs_of, plans), whole
    yield "costs_of, floats", partial(with_traffic(300, scale=np.pi).costs_of, plans), whole
    build = partial(islands.from_arrays, flows=sparse.eye_array(30_000, k=1), machine="flat:3000")
    lumps = np.rint(np.random.default_rng(0).pareto(1.5, 30_000) + 1)
    yield "lumpy weights", partial(build, demands=lumps), partial(build, demands=np.ones(30_000))
    descend = partial(islands.run, improve="descent", runs=1, generations=3, backend="local")
    makespan = with_traffic(300, "makespan")
    yield "descent, makespan", partial(descend, makespan), partial(descend, with_traffic(300))


def variations():
    rows = []
    for name, call, plain in pairs_of_calls():
        seconds = [least_seconds(each) for each in (call, plain)]
        rows.append([name, *seconds, seconds[0] / seconds[1]])
    rows.sort(key=lambda row: -row[-1])
    show("Variations beside their plainest form", ["", "s", "plain, s", "ratio"], rows)


def time_limits():
    islands.solve(with_traffic(6000, "makespan"), time_limit=0.5)
    rows = []
    for limit in (0.01, 1, 3):
        seconds, solution = timed(islands.solve, with_traffic(30_000, "makespan"), time_limit=limit)
        rows.append([limit, seconds, solution.cost])
    show("A makespan with traffic on 30,000×300", ["limit, s", "s", "makespan"], rows)


if __name__ == "__main__":
    run_parts(features, variations, time_limits)
