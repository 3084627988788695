"""What more cores give, and what migration, spreading, checkpoints and the coordinator cost."""

import contextlib
import json
import pickle
import time
from statistics import median

import cloudpickle
import numpy as np
import speedup
from common import SCRATCH, peak_memory, run_parts, show, timed

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.backends.base import Backend, Peer, Reply
from islands.experiment.job import Case, Job, JobResults
from islands.experiment.recorder import Recorder
from islands.experiment.runs import packed
from islands.experiment.storage.store import Store
from islands.runner.coordinator import Coordinator
from islands.runner.worker import BatchReport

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


def simulated_clock():
    def seconds(**settings):
        job = {"runs": 1, "backend": "local", "workers": 1} | settings
        return min(search_seconds("tap_50_10_1", **job) for _ in range(3))

    four, rows = {"islands": 4, "simulate_cores": True}, []
    kinds = {"ring": {}, "async": {"asynchronous": True}, "with a target": {"target": -(10**9)}}
    for name, more in kinds.items():
        ratios = [
            median(seconds(seed=n, interval=i, **four, **more) / seconds(seed=n) for n in range(15))
            for i in (1, 10, 500)
        ]
        limited = median(seconds(seed=n, time_limit=0.01, **four, **more) for n in range(15))
        rows.append([name, *ratios, 1000 * limited])
    header = ["", "interval 1", "10", "500", "a limit of 10 ms"]
    show(
        "Four simulated cores over one core on 50×10; medians of 15 seeds, each the best of 3",
        header,
        rows,
    )


def spreading():
    def seconds_each_way(job):
        return [search_seconds("tap_100_10_1", **job, workers=n) for n in (1, 2)]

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
    header = ["generations", "interval", "one actor, s", "speed-up on two"]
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


class SimulatedWorkers(Backend):
    """They answer at once, with as many runs of 10 ms as fit in the slice. Calls and replies are
    pickled, as on their way to Ray's driver, whose own work is on another core."""

    def __init__(self, count, samples):
        super().__init__()
        self.workers, self._samples, self.messages = (
            dict.fromkeys(range(count), Peer("a", "a")),
            samples,
            0,
        )

    def request_workers(self, demand, idle=()):
        pass

    def submit(self, worker, problem, method, *arguments):
        cloudpickle.dumps((method, arguments))
        numbers, count = arguments[1], int(arguments[3].slice_seconds / 0.01)
        batch = self._samples[min(count, len(numbers))]._replace(numbers=list(numbers[:count]))
        self._events.put(
            (
                worker,
                pickle.dumps(BatchReport(batch, 0.01 * count, [], numbers[count:], None, None)),
            )
        )
        self.messages += 1

    def end_worker(self, worker):
        del self.workers[worker]

    def close(self):
        pass

    def _reply_to(self, event):
        return Reply(event[0], pickle.loads(event[1]))


def simulation():
    """The real coordinator and store, with real runs as the payload."""
    runs, workers = 1_000_000, 1000
    real = islands.run("tap_15_5_1", runs=200, backend="local").instances[0].runs
    backend = SimulatedWorkers(workers, [packed(real[:count]) for count in range(201)])
    problem = islands.load("tap_15_5_1")
    job = Job("run", [Case(problem, make_config(problem, make_settings({})))], runs)
    with contextlib.closing(Store.create(SCRATCH / "simulation", job)) as store:
        recorder = Recorder(JobResults.empty(job), store, details=False)
        seconds, _ = timed(Coordinator(job, recorder, backend, 5).complete, [0])
    row = [1e6 * seconds / runs, f"{backend.messages:,}", f"{0.01 * runs / seconds:,.0f}"]
    header = ["µs a run", "messages", "workers served, at 10 ms a run"]
    show(f"A simulation of {workers:,} workers and {runs:,} stored runs", header, [row])


if __name__ == "__main__":
    run_parts(
        *speedup.PARTS,
        migration,
        simulated_clock,
        spreading,
        many_islands,
        throughput,
        checkpoints,
        many_runs,
        simulation,
    )
