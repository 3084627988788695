"""Beside an earlier release: ISLANDS_EARLIER names a checkout of it, as from `git worktree add`."""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import mean, median

from common import DATA, HERE, SCRATCH, command, references, run_parts, show
from named_cases import FAMILIES, Checkout

CHECKOUTS = {"earlier": Path(os.environ["ISLANDS_EARLIER"]), "now": HERE.parent}
HEADER = ["", *CHECKOUTS, "now / earlier"]


def environment_of(label, cache="warm"):
    return os.environ | {
        "PYTHONPATH": str(CHECKOUTS[label]),
        "ISLANDS_CACHE_DIR": str(SCRATCH / f"{cache}-{label}"),
    }


def document_from(label, *arguments, cache="warm"):
    done = command(*arguments, "--json", cwd=CHECKOUTS[label], env=environment_of(label, cache))
    return json.loads(done.stdout)


def in_turns(title, measure, rounds):
    figures = [[measure(label, round_) for label in CHECKOUTS] for round_ in range(rounds)]
    ratio = median(now / earlier for earlier, now in figures)
    return [title, *map(median, zip(*figures, strict=True)), ratio]


def genetic_algorithm():
    def seconds(name, *options):
        def measure(label, seed):
            job = "run", name, "--seed", seed, "--backend", "local", "--workers", 1, *options
            return sum(r["seconds"] for r in document_from(label, *job)["instances"][0]["runs"])

        return in_turns(" ".join(map(str, [name, *options])), measure, 7)

    rows = [
        seconds("tap_15_5_1", "--runs", 60),
        seconds("tap_100_10_1", "--runs", 10),
        seconds("tap_15_5_1", "--runs", 8, "--islands", 8, "--interval", 50),
        seconds("instances/services", "--runs", 60),
    ]
    show("Seconds of the same runs, median of 7", HEADER, rows)


def same_runs():
    def runs_from(label, *job):
        document = document_from(label, "run", *job, "--backend", "local")
        keys = "cost", "generations", "evaluations", "assignment"
        return [
            [run[key] for key in keys] for each in document["instances"] for run in each["runs"]
        ]

    jobs = [
        ("--runs", 5),
        ("tap_50_10_1", "--runs", 3, "--islands", 4, "--interval", 50, "--tournament", 3.3),
        ("instances/shop", "calls_40_6_1", "--runs", 5),
    ]
    rows = [
        [" ".join(map(str, job)), runs_from("earlier", *job) == runs_from("now", *job)]
        for job in jobs
    ]
    show("The GA gives the same runs", ["", "same"], rows)


def solve():
    def figure(key, *job):
        def measure(label, seed):
            return document_from(label, "solve", *job, "--seed", seed)[key]

        return in_turns(f"{key}: {' '.join(map(str, job))}", measure, 5)

    rows = [
        figure("seconds", "tap_26_5_1", "--prove"),
        figure("seconds", "mesh_10000_16_1"),
        figure("cost", "mesh_10000_16_1", "--time-limit", 1),
    ]
    show("A dense proof and a mesh, median of 5", HEADER, rows)


def families(workers=1, seconds=2, seeds=2):
    """On one core each, the two checkouts work at the same time; on two, they take turns."""
    checkouts, rows = [Checkout(folder) for folder in CHECKOUTS.values()], []
    for name in FAMILIES:
        costs = []
        for seed in range(seeds):
            for batch in [checkouts] if workers == 1 else [checkouts[:1], checkouts[1:]]:
                for checkout in batch:
                    checkout.begin(name, time_limit=seconds, workers=workers, seed=seed)
                costs += [checkout.cost() for checkout in batch]
        earlier, now = mean(costs[::2]), mean(costs[1::2])
        rows.append([name, round(earlier), round(now), f"{now / earlier:.4f}"])
    show(f"Mean cost of {seeds} seeds, {seconds} s on {workers} core(s)", HEADER, rows)


def families_on_two_cores():
    families(workers=2)


COORDINATOR_SECONDS = """
import sys, time, islands
marks = []
islands.run("tap_10_3_1", runs=40_000, generations=20, out=sys.argv[1], details=False,
            progress=lambda _: marks.append(time.process_time()))
print(marks[-1] - marks[0])
"""


def coordinator():
    def measure(label, round_):
        code = [sys.executable, "-c", COORDINATOR_SECONDS, SCRATCH / f"{label}{round_}"]
        printed = subprocess.check_output(code, cwd=CHECKOUTS[label], env=environment_of(label))
        return 1e6 * float(printed) / 40_000

    show(
        "The coordinator's CPU, with two actors", HEADER, [in_turns("µs a stored run", measure, 1)]
    )


def dense_problems():
    """Each seed's runs stop at the reference; the figure is their total time."""
    files = {file.stem: file for file in DATA.glob("*/*") if file.suffix in (".dat", ".txt")}

    def seconds(title, *names):
        def measure(label, round_):
            total = 0
            for name in names:
                job = "run", files.get(name, name), "--algorithm", "memetic", "--islands", 2
                limits = "--target", references()[name], "--time-limit", 20, "--seed", round_
                document = document_from(label, *job, *limits, "--runs", 12, "--backend", "local")
                total += sum(run["seconds_to_best"] for run in document["instances"][0]["runs"])
            return total

        return in_turns(title, measure, 1)

    rows = [
        seconds("50×10 and 100×10", "tap_50_10_1", "tap_50_10_2", "tap_100_10_1", "tap_100_10_2"),
        seconds("Elloumi", *(name for name in sorted(files) if name.startswith("tassc2005"))),
        seconds("Cordeau", *(file.stem for file in sorted(DATA.glob("cordeau/*")))),
    ]
    show("Seconds to the reference, 12 runs on each instance", HEADER, rows)


if __name__ == "__main__":
    run_parts(
        genetic_algorithm,
        same_runs,
        solve,
        families,
        families_on_two_cores,
        coordinator,
        dense_problems,
    )
