"""Reading and writing large files, beside plain parsers and writers of the same files."""

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from common import SCRATCH, run_parts, show

import islands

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


def named(kind, numbers):
    return [f"{kind}-{n}" for n in numbers]


def matrix_table(costs):
    table = pd.DataFrame(costs, columns=named("host", range(costs.shape[1])))
    table.insert(0, "task", named("svc", range(len(costs))))
    return table


def traffic_table(rng, tasks, volumes):
    ends = rng.integers(tasks, size=(2, len(volumes)))
    ends[1] = (ends[0] + 1 + ends[1] % (tasks - 1)) % tasks
    return pd.DataFrame(
        {"from": named("svc", ends[0]), "to": named("svc", ends[1]), "volume": volumes}
    )


def amount_tables(rng, tasks, processors, suffixes):
    def amounts(kind, names, low, high):
        columns = {
            title: [f"{n}{suffix}" for n in rng.integers(low, high, len(names))]
            for title, suffix in zip(("cpu", "memory"), suffixes, strict=True)
        }
        return pd.DataFrame({kind: names, **columns})

    return {
        "demands": amounts("task", named("svc", range(tasks)), 1, 500),
        "capacities": amounts("processor", named("host", range(processors)), 10**5, 10**6),
    }


def shapes():
    """Yield a name, and the tables of a problem."""
    rng = np.random.default_rng(0)
    yield "dense, whole", {"execution": matrix_table(rng.integers(1000, size=(8000, 250)))}
    yield "dense, cents", {"execution": matrix_table((99 * rng.random((30_000, 32))).round(2))}
    yield "dense, floats", {"execution": matrix_table(rng.random((4000, 100)))}
    for name, volumes in (
        ("links, whole", rng.integers(1, 100, 300_000)),
        ("links, floats", rng.random(200_000)),
    ):
        execution = matrix_table(rng.integers(100, size=(20_000, 8)))
        yield name, {"execution": execution, "traffic": traffic_table(rng, 20_000, volumes)}
    yield "units", amount_tables(rng, 100_000, 200, ("m", "Gi"))
    traffic = traffic_table(rng, 15_000, rng.integers(1, 100, 60_000))
    yield "no execution", {"traffic": traffic, **amount_tables(rng, 15_000, 1000, ("", ""))}


def document_of(tables):
    rows = {title: table.iloc[:, 1:].to_numpy().tolist() for title, table in tables.items()}
    if "traffic" in tables:
        rows["traffic"] = tables["traffic"].to_numpy().tolist()
    if "execution" in tables:
        return {"tasks": tables["execution"].task.tolist(), **rows}
    names = {"tasks": tables["demands"].task, "processors": tables["capacities"].processor}
    return {key: column.tolist() for key, column in names.items()} | rows


def networks():
    """Yield a name, and the text of a .wcsp file."""
    rng = np.random.default_rng(0)
    for name, tasks, values, pairs, is_shared in (
        ("large tables", 200, 30, 1000, False),
        ("small tables", 5000, 4, 30_000, False),
        ("a shared table", 5000, 16, 100_000, True),
    ):
        lines = [f"random {tasks} {values} {tasks + pairs} {10**9}", f"{values} " * tasks]
        for task in range(tasks):
            lines.append(f"1 {task} 0 {values}")
            lines += [f"{k} {cost}" for k, cost in enumerate(rng.integers(100, size=values))]
        cells = [f"{k} {m} " for k in range(values) for m in range(values)]
        for pair in range(pairs):
            scope = f"{pair % tasks} {(pair + 1 + pair // tasks) % tasks}"
            if is_shared and pair:
                lines.append(f"2 {scope} 0 -1")
                continue
            lines.append(f"{-2 if is_shared else 2} {scope} 0 {len(cells)}")
            lines += map("{}{}".format, cells, rng.integers(100, size=len(cells)).tolist())
        yield name, "\n".join(lines)


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def read_frames(folder):
    return {file.name: pd.read_csv(file) for file in folder.iterdir()}


def write_frames(frames, folder):
    folder.mkdir(exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(folder / name, index=False)


def parse_json(file):
    return json.loads(file.read_text())


def write_json(document, file):
    file.write_text(json.dumps(document))


def parse_numbers(file):
    return np.fromstring(file.read_text().partition(" ")[2], np.int64, sep=" ")


def comparisons():
    """Yield a path, a shape, our way and the plain way. Each must be run before the next."""
    for number, (shape, tables) in enumerate(shapes()):
        folder = SCRATCH / f"given{number}"
        write_frames({f"{title}.csv": table for title, table in tables.items()}, folder)
        problem = islands.load(folder)
        yield "load CSV", shape, partial(islands.load, folder), partial(read_frames, folder)
        file = folder.with_suffix(".json")
        write_json(document_of(tables), file)
        yield "load JSON", shape, partial(islands.load, file), partial(parse_json, file)
        saved = SCRATCH / f"saved{number}"
        for path, target, parse, write in (
            ("save CSV", saved, read_frames, write_frames),
            ("save JSON", saved.with_suffix(".json"), parse_json, write_json),
        ):
            ours = partial(islands.save, problem, target, overwrite=True)
            ours()
            yield path, shape, ours, partial(write, parse(target), target)
    file = SCRATCH / "network.wcsp"
    for shape, text in networks():
        file.write_text(text)
        yield "load .wcsp", shape, partial(islands.load, file), partial(parse_numbers, file)


def ratios():
    rows = []
    for path, shape, ours, plain in comparisons():
        times = [seconds(ours), seconds(plain)]
        rows.append([path, shape, *times, times[0] / times[1]])
    header = ["path", "shape", "islands, s", "plain, s", "ratio"]
    show("Beside pandas, json and NumPy", header, sorted(rows))


if __name__ == "__main__":
    run_parts(tables, graphs, ratios)
