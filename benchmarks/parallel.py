"""What migration, spreading, checkpoints and the coordinator cost."""

import json
import time
from statistics import median
from unittest import mock

import numpy as np
from common import SCRATCH, peak_memory, run_parts, show, timed

import islands
from islands.experiment.coordination.coordinator import slice_for

FIXED_LENGTH = {"generations": 5000, "stall": 5000}


def search_seconds(instance, **settings):
    return sum(
        run.seconds for run in islands.run(instance, **FIXED_LENGTH | settings).instances[0].runs
    )


def migration():
    def spent(**settings):
        """Seconds and evaluations."""
        job = FIXED_LENGTH | {"runs": 1, "backend": "local", "workers": 1} | settings
        (run,) = islands.run("tap_15_5_1", **job).instances[0].runs
        return np.array([run.seconds, run.evaluations])

    rows = []
    for count in (2, 4, 8):
        ratios = [
            spent(islands=count, seed=seed, interval=50)
            / spent(islands=count, seed=seed, topology="none")
            for seed in range(101)
        ]
        rows.append([count, *(f"{100 * (each - 1):+.1f} %" for each in np.median(ratios, axis=0))])
    title = "A ring that migrates every 50 generations on 15×5, over no migration; median of 101"
    show(title, ["islands", "time", "evaluations"], rows)


def spreading():
    def seconds_each_way(job):
        seconds = [search_seconds("tap_100_10_1", **job, workers=n) for n in (1, 2)]
        # With no memory in common, as if the actors were on two machines.
        with mock.patch(
            "islands.experiment.coordination.activities.new_name", lambda: "no/such/folder"
        ):
            return [*seconds, search_seconds("tap_100_10_1", **job, workers=2)]

    rows = []
    for generations, interval in ((5000, 500), (50_000, 500), (5000, 50)):
        job = {
            "runs": 1,
            "islands": 8,
            "interval": interval,
            "generations": generations,
            "stall": generations,
        }
        rounds = np.array([seconds_each_way(job | {"seed": seed}) for seed in range(9)])
        speedups = np.median(rounds[:, :1] / rounds[:, 1:], axis=0)
        rows.append([f"{generations:,}", interval, median(rounds[:, 0]), *speedups])
    header = ["generations", "interval", "one actor, s", "speed-up on two", "two, by messages"]
    show("One run of 8 islands on 100×10", header, rows)


def many_islands():
    printed, peaks = peak_memory(
        "run", "tap_100_10_1", "--islands", 1000, "--runs", 1, "--generations", 600, "--json"
    )
    seconds = json.loads(printed)["instances"][0]["runs"][0]["seconds"]
    show(
        "1,000 islands on 100×10 for 600 generations, peak MB",
        [*peaks, "seconds"],
        [[*peaks.values(), seconds]],
    )


def throughput():
    file = SCRATCH / "scaling.toml"
    file.write_text("""
instances = ["tap_100_10_1"]
runs = 120
budget.offspring = 250150
scaling.workers = [1, 2]
""")
    speedups = sorted(islands.study(file).scaling[1].speedup for _ in range(5))
    show(
        "Two actors over one, 120 runs on 100×10",
        ["median of 5", "least", "most"],
        [[speedups[2], speedups[0], speedups[4]]],
    )


def job_seconds(instance, **options):
    """From the first report of progress to the last, so without start-up; also the CPU time of
    this process, the coordinator."""
    marks = []
    islands.run(
        instance,
        details=False,
        progress=lambda _: marks.append((time.perf_counter(), time.process_time())),
        **options,
    )
    return [last - first for first, last in zip(marks[0], marks[-1], strict=True)]


def checkpoints():
    job = {"runs": 2, "islands": 8, "generations": 100_000, "stall": 100_000}
    ratios = [
        job_seconds("tap_100_10_1", **job, checkpoint=1, out=SCRATCH / f"checkpoints{round_}")[0]
        / job_seconds("tap_100_10_1", **job, checkpoint=10**6)[0]
        for round_ in range(15)
    ]
    show(
        "A stored checkpoint every second, over none",
        ["median of 15"],
        [[f"{100 * (median(ratios) - 1):+.1f} %"]],
    )


def many_runs():
    rows = []
    for runs in (10_000, 100_000):
        options = ["--runs", runs, "--generations", 20, "--out", SCRATCH / f"runs{runs}"]
        seconds, (_, peaks) = timed(peak_memory, "run", "tap_10_3_1", *options)
        steady, _ = job_seconds(
            "tap_10_3_1", runs=runs, generations=20, out=SCRATCH / f"again{runs}"
        )
        rows.append([f"{runs:,}", 1e3 * seconds / runs, 1e3 * steady / runs, peaks["coordinator"]])
    show("Short runs, stored", ["runs", "ms a run", "without start-up", "coordinator MB"], rows)


def messages():
    """The coordinator's CPU time for each message, and for each result that it stores."""
    from islands.experiment.coordination import coordinator

    sent = []
    coordinator.slice_for = lambda workers: sent.append(1) or 0.002
    _, cpu = job_seconds("tap_15_5_1", runs=2, generations=10**9, stall=10**9, time_limit=5)
    coordinator.slice_for = slice_for
    per_message = cpu / len(sent)
    per_run = (
        job_seconds("tap_10_3_1", runs=50_000, generations=20, out=SCRATCH / "results")[1] / 50_000
    )
    load = [f"{100 * workers * per_message / slice_for(workers):.0f} %" for workers in (100, 1000)]
    header = ["ms a message", "ms a result", "messages of 100 workers", "of 1,000"]
    show("The coordinator's core", header, [[1e3 * per_message, 1e3 * per_run, *load]])


if __name__ == "__main__":
    run_parts(migration, spreading, many_islands, throughput, checkpoints, many_runs, messages)
