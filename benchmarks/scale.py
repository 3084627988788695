"""Time and memory on large problems, and how soon a first answer comes.

With ISLANDS_EARLIER naming a checkout of an earlier release, that takes turns with this one.
"""

import json
import os
import signal
import subprocess
import time
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from common import HERE, ISLANDS, SCRATCH, run_parts, show

CHECKOUTS = {"now": HERE.parent}
if "ISLANDS_EARLIER" in os.environ:
    CHECKOUTS["earlier"] = Path(os.environ["ISLANDS_EARLIER"])
PATIENCE = 40


def write_rows(file, header, rows):
    file.write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))


def grid(height, width, side, *, current=None, pins=0, **groups):
    """The arguments for a grid of tasks, as tables, on a square mesh of processors."""
    folder = SCRATCH / f"grid{len(list(SCRATCH.iterdir()))}"
    folder.mkdir()
    tasks = np.arange(height * width).reshape(height, width)
    ends = (
        np.append(tasks[:, :-1], tasks[:-1]).tolist(),
        np.append(tasks[:, 1:], tasks[1:]).tolist(),
    )
    write_rows(
        folder / "traffic.csv",
        "from,to,volume",
        ((f"t{i}", f"t{j}", 1) for i, j in zip(*ends, strict=True)),
    )
    for rule, members in groups.items():
        write_rows(folder / f"{rule}.csv", "group,task", (("g", f"t{i}") for i in members))
    # A fair plan, which the search can better: bands, each cut into blocks of equal size.
    rows, columns = np.divmod(tasks.ravel(), width)
    order = np.lexsort((rows, columns, rows * side // height))
    homes = np.argsort(order) * side**2 // tasks.size + 1
    if pins:
        pinned = range(0, tasks.size, tasks.size // pins)
        write_rows(folder / "pinned.csv", "task,processor", ((f"t{i}", homes[i]) for i in pinned))
    arguments = [folder, "--machine", f"mesh:{side}x{side}"]
    if current is None:
        return arguments
    plan = folder.with_suffix(".csv")
    write_rows(plan, "task,processor", ((f"t{i}", k) for i, k in enumerate(homes)))
    return [*arguments, "--current", plan, *current]


def hub(leaves, side):
    """A star, with unlike processors and no capacities."""
    from scipy.sparse import coo_array

    import islands

    rng, count = np.random.default_rng(0), side**2
    flows = coo_array(
        (rng.integers(1, 9, leaves), (np.zeros(leaves, int), np.arange(1, leaves + 1))),
        (leaves + 1, leaves + 1),
    )
    places = np.column_stack(np.divmod(np.arange(count), side))
    distances = np.abs(places[:, None] - places).sum(axis=2)
    costs = rng.integers(100, size=(leaves + 1, count))
    folder = SCRATCH / f"hub{leaves}"
    islands.save(islands.from_arrays(costs, flows=flows, distances=distances), folder)
    return [folder]


def launched(label, arguments, code="warm"):
    variables = {
        "PYTHONPATH": str(CHECKOUTS[label]),
        "ISLANDS_CACHE_DIR": str(SCRATCH / f"{code}-{label}"),
        "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
    }
    with (SCRATCH / "answer").open("w") as answer:
        return psutil.Popen(
            [*ISLANDS, "solve", *map(str, arguments), "--json"],
            cwd=SCRATCH,
            env=os.environ | variables,
            stdout=answer,
            stderr=subprocess.DEVNULL,
        )


def measured(label, arguments, code="warm", interrupt_at=None):
    """Wall seconds, peak MB, and the answer: None if it gave none within our patience."""
    began, process, peak = time.perf_counter(), launched(label, arguments, code), 0
    while process.poll() is None:
        seconds = time.perf_counter() - began
        peak = max(peak, process.memory_info().rss)
        if seconds > PATIENCE or peak > psutil.virtual_memory().total / 2:
            process.kill()
        if interrupt_at and seconds > interrupt_at:
            process.send_signal(signal.SIGINT)
            interrupt_at = None
        time.sleep(0.01)
    seconds, text = time.perf_counter() - began, (SCRATCH / "answer").read_text()
    return seconds, round(peak / 1e6), json.loads(text) if text else None


@cache
def warm_up():
    """Small problems of each kind, so that no release compiles while it is timed."""
    hubs = hub(300, 4)
    for arguments in (grid(30, 30, 30), grid(60, 60, 3), [*hubs, "--method", "relaxation"]):
        for label in CHECKOUTS:
            measured(label, [*arguments, "--time-limit", 1])


def problems():
    moves = "--move-cost", 1
    return {
        "200,000 tasks on 900 processors": lambda: grid(400, 500, 30),
        "with a current plan and a move cost": lambda: grid(400, 500, 30, current=moves),
        "with one pair together": lambda: grid(400, 500, 30, together=(0, 777)),
        "with one pair apart": lambda: grid(400, 500, 30, apart=(0, 1)),
        "with 20,000 pins": lambda: grid(400, 500, 30, pins=20_000),
        "800 of 900 tasks apart, on 900": lambda: grid(30, 30, 30, apart=range(800)),
        "8,000 tasks on 900, 800 apart": lambda: grid(80, 100, 30, apart=range(800)),
        "40,000 tasks on 3,600": lambda: grid(200, 200, 60),
        "40,000 on 4,096, with a current plan": lambda: grid(200, 200, 64, current=()),
        "3,000 of 4,096 tasks apart, on 4,096": lambda: grid(64, 64, 64, apart=range(3000)),
        "1,000,000 tasks on 900, with a move cost": lambda: grid(1000, 1000, 30, current=moves),
        "a hub with 3,000 leaves on 1,024, `--prove`": lambda: [*hub(3000, 32), "--prove"],
    }


def large():
    warm_up()
    rows = []
    for title, make in problems().items():
        arguments = [*make(), "--time-limit", 2]
        for label in CHECKOUTS:
            seconds, peak, answer = measured(label, arguments)
            found = [answer["seconds"], answer["cost"]] if answer else ["", "no answer"]
            rows.append([title, label, seconds, peak, *found])
    show("With a limit of 2 s", ["", "", "wall, s", "MB", "search, s", "cost"], rows)


def interrupts():
    warm_up()
    rows = []
    for title, make in problems().items():
        arguments, moments = [*make(), "--time-limit", 30], (1, 2, 3, 5)
        ends = [measured("now", arguments, interrupt_at=moment) for moment in moments]
        plans = [m for m, end in zip(moments, ends, strict=True) if end[2] and end[2]["feasible"]]
        wait = max(end[0] - moment for moment, end in zip(moments, ends, strict=True))
        rows.append([title, wait, min(plans, default="none")])
    show("Ctrl-C after 1, 2, 3 and 5 s", ["", "longest wait, s", "a plan from, s"], rows)


def start():
    rows = []
    for title, arguments in (("a graph", grid(100, 100, 4)), ("services", ["calls_200_16_1"])):
        arguments = [*arguments, "--time-limit", 0.1]
        for kind, caches in (("first", range(3)), ("later", [0] * 9)):
            rounds = [
                [measured(label, arguments, f"{title}{n}")[0] for label in CHECKOUTS]
                for n in caches
            ]
            ratio = median(each[0] / each[-1] for each in rounds)
            rows.append([f"{title}, {kind}", *map(median, zip(*rounds, strict=True)), ratio])
    show("Wall seconds with a limit of 0.1 s, medians", ["", *CHECKOUTS, "ratio"], rows)


if __name__ == "__main__":
    run_parts(large, interrupts, start)
