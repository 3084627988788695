"""Reading large tables, beside pandas parsing the same files, and large graphs."""

import subprocess
import sys

import numpy as np
from common import SCRATCH, run_parts, show

READERS = {
    "islands": ("from islands import load", "load(folder)"),
    "pandas": ("from pandas import read_csv", "[read_csv(file) for file in folder.iterdir()]"),
}
BANNER = "%%MatrixMarket matrix coordinate real general"
MEASURE = """
import pathlib, re, sys, time
{}
folder, began = pathlib.Path(sys.argv[1]), time.perf_counter()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.perf_counter() - began, int(peak) / 1000)
"""


def write_tables(folder, tasks, number_format):
    rng = np.random.default_rng(0)
    folder.mkdir()
    with (folder / "execution.csv").open("w") as file:
        print("task", *(f"host{k}" for k in range(64)), sep=",", file=file)
        row_format = ",".join(["svc%d"] + [number_format] * 64)
        np.savetxt(file, np.c_[:tasks, 2000 * rng.random((tasks, 64))], row_format)
    links = np.c_[rng.integers(tasks, size=(10 * tasks, 2)), 1 + 20 * rng.random(10 * tasks)]
    header = {"header": "from,to,volume", "comments": ""}
    np.savetxt(folder / "traffic.csv", links, f"svc%d,svc%d,{number_format}", **header)


def tables():
    rows = []
    for tasks, number_format in (
        (10_000, "%d"),
        (100_000, "%d"),
        (100_000, "%.2f"),
        (100_000, "%.17g"),
    ):
        folder = SCRATCH / str(len(rows))
        write_tables(folder, tasks, number_format)
        rows.append([f"{tasks:,}", number_format])
        for code in READERS.values():
            printed = subprocess.check_output([sys.executable, "-c", MEASURE.format(*code), folder])
            rows[-1] += map(float, printed.split())
    header = ["tasks", "numbers", "islands, s", "MB", "pandas, s", "MB"]
    show("64 processors, ten links a task", header, rows)


def graphs():
    rng, rows = np.random.default_rng(0), []
    edges = np.c_[rng.integers(1, 200_001, size=(10**6, 2)), rng.integers(1, 100, 10**6)]
    for name, columns, row_format, header in (
        ("numbers.txt", 2, "%d\t%d", "# an edge list"),
        ("names.edges", 3, "svc-%d svc-%d %d", ""),
        ("attributes.edgelist", 3, "%d %d {'weight': %d}", ""),
        ("names.csv", 3, "svc-%d,svc-%d,%d", "source,target,weight"),
        ("values.mtx", 3, "%d %d %d.5", f"{BANNER}\n200000 200000 {len(edges)}"),
    ):
        np.savetxt(SCRATCH / name, edges[:, :columns], row_format, header=header, comments="")
        code = MEASURE.format("from islands import load", "load(folder, machine='flat:8')")
        printed = subprocess.check_output([sys.executable, "-c", code, SCRATCH / name])
        rows.append([name, *map(float, printed.split())])
    show("A million edges between 200,000 nodes", ["file", "s", "MB"], rows)


if __name__ == "__main__":
    run_parts(tables, graphs)
