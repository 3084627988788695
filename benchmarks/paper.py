"""The paper's GA beside paper_ga.c: speed, agreement, and the cost of starting."""

import os
from statistics import median

import numpy as np
from common import SCRATCH, c_runs, command, peak_memory, run_parts, show, tap_file, timed

import islands
from islands.problem.inputs.generator import BUNDLED


def our_runs(name, runs, seed):
    (result,) = islands.run(name, runs=runs, seed=seed, backend="local", workers=1).instances
    return [(run.cost, run.generations, run.evaluations, run.seconds) for run in result.runs]


def speed():
    rows = []
    for name, runs in (("tap_10_3_1", 30), ("tap_15_5_1", 30), ("tap_100_10_1", 2)):
        # The two take turns, so that a noisy machine slows both.
        rounds = np.array(
            [
                [np.sum(each(name, runs, seed), axis=0) for each in (c_runs, our_runs)]
                for seed in range(7)
            ]
        )
        rates = rounds[:, :, 1] / rounds[:, :, 3]
        rows.append(
            [
                name,
                *(f"{rate:,.0f}" for rate in np.median(rates, axis=0)),
                median(rates[:, 1] / rates[:, 0]),
            ]
        )
    show("Generations a second, one core", ["instance", "C", "islands", "ratio"], rows)


def agreement():
    rows = []
    for size, names in (("10×3", BUNDLED[:10]), ("15×5", BUNDLED[10:])):
        optima = np.array([islands.load(name).reference.cost for name in names])[:, None]
        for label, runs_of in (("C", c_runs), ("islands", our_runs)):
            runs = np.array([runs_of(name, 100, seed) for seed, name in enumerate(names)])
            runs[:, :, 0] = 100 * (runs[:, :, 0] - optima) / -optima
            errors = np.sqrt(runs.var(axis=1, ddof=1).mean(axis=0) / 1000)
            means = zip(runs.mean(axis=(0, 1)), errors, (3, 0, 0), strict=False)
            rows.append(
                [f"{size}, {label}", *(f"{mean:.{p}f} ± {error:.{p}f}" for mean, error, p in means)]
            )
    show("Means of 1,000 runs, with standard errors", ["", "agap %", "gen", "eval"], rows)


def table_1():
    rows = []
    for select in ("tournament", "reduced-elite"):
        results = islands.run(select=select, backend="local").instances
        for size, own in (("10×3", results[:10]), ("15×5", results[10:])):
            agap, *counts = (
                np.mean([getattr(each.summary, name) for each in own])
                for name in ("agap", "gen", "eval", "cache")
            )
            rows.append([f"{size}, {select}", agap, *map(round, counts)])
    show("Two readings of the paper, 200 runs each", ["", "agap %", "gen", "eval", "cache %"], rows)


def whole_job():
    for name in BUNDLED:
        tap_file(name)
    cold, first = timed(
        command, "run", env=os.environ | {"ISLANDS_CACHE_DIR": str(SCRATCH / "cold")}
    )
    assert "Compiling" in first.stderr
    command("run", "--backend", "local")
    jobs = {
        "paper_ga.c, the same 400 runs, one core": lambda: [
            c_runs(name, 20, 0) for name in BUNDLED
        ],
        "islands run": lambda: command("run"),
        "islands run --backend local": lambda: command("run", "--backend", "local"),
        "islands --help": lambda: command("--help"),
    }
    seconds = np.median([[timed(job)[0] for job in jobs.values()] for _ in range(5)], axis=0)
    rows = [
        *zip(jobs, seconds.tolist(), strict=True),
        ("the first islands run, which compiles", cold),
    ]
    show("Wall time, median of 5", ["", "seconds"], rows)
    show("Peak memory of islands run", ["process", "MB"], peak_memory("run")[1].items())


if __name__ == "__main__":
    run_parts(speed, agreement, table_1, whole_job)
