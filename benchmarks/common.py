"""What the benchmarks share."""

import csv
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

import psutil

import islands
from islands.report.table import Table

HERE = Path(__file__).parent
DATA = Path(os.environ.get("ISLANDS_DATA", HERE.parents[1] / "shared" / "data"))
ISLANDS = [sys.executable, "-m", "islands"]
_scratch = tempfile.TemporaryDirectory()
SCRATCH = Path(_scratch.name)


def show(title, header, rows):
    cells = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    print(Table(header, cells, title=title).render("markdown"), end="\n\n", flush=True)


def run_parts(*parts):
    """Run the functions named on the command line, or all."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()


@cache
def references():
    with (DATA / "references.csv").open() as file:
        return {row["instance"]: int(row["cost"]) for row in csv.DictReader(file)}


def load(name, **options):
    files = [*DATA.glob(f"*/{name}.*"), *DATA.glob(f"*/{name}")]
    files = [file for file in files if file.suffix not in (".sol", ".sln")]
    return islands.load(files[0] if files else name, **options)


@cache
def c_program():
    program = SCRATCH / "paper_ga"
    subprocess.run(["cc", "-O3", "-march=native", "-o", program, HERE / "paper_ga.c"], check=True)
    return program


@cache
def tap_file(name):
    islands.save(islands.load(name), SCRATCH / f"{name}.tap")
    return SCRATCH / f"{name}.tap"


def c_runs(name, runs, seed):
    """Rows of cost, generations, evaluations and seconds."""
    printed = subprocess.check_output([c_program(), tap_file(name), str(runs), str(seed)])
    return [tuple(map(float, line.split())) for line in printed.splitlines()]


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def command(*arguments, **options):
    return subprocess.run(
        [*ISLANDS, *map(str, arguments)], capture_output=True, text=True, check=True, **options
    )


def peak_memory(*arguments):
    """Run a command. Returns its output, and peak resident MB: of the coordinator, of its largest
    actor, and of all its processes together."""
    process = psutil.Popen([*ISLANDS, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    peaks, done = {"coordinator": 0, "actor": 0, "all": 0}, threading.Event()

    def sample():
        while not done.wait(0.05):
            try:
                sizes = {
                    each: each.memory_info().rss / 1e6
                    for each in [process, *process.children(True)]
                }
                actors = [
                    size
                    for each, size in sizes.items()
                    if "IslandsWorker" in " ".join(each.cmdline())
                ]
            except psutil.Error:
                continue
            for name, size in zip(
                peaks, (sizes[process], max(actors, default=0), sum(sizes.values())), strict=True
            ):
                peaks[name] = max(peaks[name], round(size))

    threading.Thread(target=sample, daemon=True).start()
    printed, _ = process.communicate()
    done.set()
    assert process.returncode == 0
    return printed, peaks
