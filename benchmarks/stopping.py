"""How long plain `solve` takes without a time limit, and what it proves.

`beside_earlier` needs ISLANDS_EARLIER, which names a checkout of an earlier release.
"""

import json
import os
import subprocess
import sys
from statistics import geometric_mean

import highspy
import ordinary
from common import HERE, SCRATCH, load, run_parts, show, timed

import islands

SEED = int(os.environ.get("ISLANDS_SEED", "11"))
SIZES = (60, 400, 1500)


def print_answers(kind):
    """Print each size's seconds, cost, total and bound, after a call that loads the kernels."""
    problem, options = ordinary.problem(kind, SIZES[1], SEED)
    islands.solve(problem, generations=1, **options)
    rows = []
    for tasks in SIZES:
        problem, options = ordinary.problem(kind, tasks, SEED)
        seconds, solution = timed(islands.solve, problem, **options)
        rows.append([seconds, solution.cost, solution.total, solution.lower_bound, solution.proven])
    print(json.dumps(rows))


def answers_of(checkout, kind):
    command = [sys.executable, "-c", f"import stopping; stopping.print_answers({kind!r})"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, cwd=HERE, env=environment))


def beside_earlier():
    rows = []
    for kind in ordinary.KINDS:
        earlier = answers_of(os.environ["ISLANDS_EARLIER"], kind)
        now = answers_of(HERE.parent, kind)
        pairs = list(zip(now, earlier, strict=True))
        ratios = [geometric_mean(new[n] / old[n] for new, old in pairs) for n in range(3)]
        seconds = ["; ".join(f"{row[0]:.2f}" for row in each) for each in (earlier, now)]
        bounds = sum(row[3] is not None for row in now)
        rows.append([kind, *seconds, *ratios, bounds, sum(row[4] for row in now)])
    means = [geometric_mean(row[n] for row in rows) for n in (3, 4, 5)]
    rows.append(["all", "", "", *means, *(sum(row[n] for row in rows) for n in (6, 7))])
    for row in rows:
        row[4:6] = [f"{ratio:.4f}" for ratio in row[4:6]]
    header = ["", "earlier, s", "now, s", "time", "cost", "total", "with a bound", "proven"]
    show(f"Plain solve on {SIZES} tasks, now over earlier", header, rows)


def seconds_of_highs(problem, limit=5.0):
    """Time HiGHS with its defaults on our linear model; None if it has no proof."""
    file = SCRATCH / "model.lp"
    islands.save(problem, file, overwrite=True)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "time_limit": limit, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(name, value)
    highs.readModel(str(file))
    seconds, _ = timed(highs.run)
    return seconds if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def beside_highs():
    sizes = {"costs": (70, 250, 500, 900), "prices": (70, 140, 200), "makespan": (50, 80)}
    problems = {
        f"{kind} {tasks}": ordinary.problem(kind, tasks, SEED)[0]
        for kind, counts in sizes.items()
        for tasks in counts
    }
    problems |= {name: load(name) for name in ("c05100", "e10100", "c20200")}
    rows = []
    for name, problem in problems.items():
        if theirs := seconds_of_highs(problem):
            islands.solve(problem, generations=1)
            ours, solution = timed(islands.solve, problem)
            rows.append([name, theirs, ours, ours / (3 * theirs + 0.5), solution.proven])
    header = ["", "HiGHS, s", "solve, s", "over three times that and 0.5 s", "proven"]
    show("Problems without traffic that HiGHS proves in 5 s", header, rows)


if __name__ == "__main__":
    run_parts(beside_earlier, beside_highs)
