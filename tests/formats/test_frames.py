"""Frames and Parquet files give the problem that the same tables give as CSV."""

import io

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pyarrow import parquet

import islands

TEXTS = {
    "execution": "task,a,b,c\nweb,1,2.5,inf\ndb,0.1,4,2\nlog,3,1,1",
    "traffic": "from,to,volume,max_distance\nweb,db,3,7\ndb,log,2,",
    "distances": "from,a,b,c\na,,5,7\nb,,,9\nc,,,",
    "demands": "task,cpu,memory\nweb,500m,17179869184\ndb,2,1073741824\nlog,1,0",
    "capacities": "processor,cpu,memory,zone\na,4,3e10,east\nb,2,inf,west\nc,2,2e10,east",
    "pinned": "task,processor\nlog,b",
    "forbidden": "task,processor",
    "apart": "group,task,level,limit\ng,web,zone,\ng,db,zone,\nh,web,,2\nh,db,,2\nh,log,,2",
}
NUMBERED = {
    "demands": "task,processor,cpu\n0,,1\n1,,2\n2,,1\n2,12345678901,3",
    "capacities": "processor,cpu\n7,4\n12345678901,4",
    "traffic": "from,to,bytes\n0,1,2\n1,2,1\n2,0,1\n2,1,1",
}


def frames_of(texts):
    return {title: pd.read_csv(io.StringIO(text)) for title, text in texts.items()}


def from_csv(texts, folder, **options):
    for title, text in texts.items():
        (folder / f"{title}.csv").write_text(text)
    return islands.load(folder, **options)


def identity(problem):
    names = problem.task_labels, problem.processor_labels, problem.resource_labels
    return problem.fingerprint, names, problem.domains, problem.load_suffixes


FORMS = {
    "plain": lambda frame: frame,
    "named index": lambda frame: frame.set_index(frame.columns[0]),
    "index and column": lambda frame: frame.set_index(frame.columns[0], drop=False),
    "two levels": lambda frame: frame.set_index(list(frame.columns[:2])),
    "filtered": lambda frame: frame.set_axis(np.arange(len(frame))[::-1] ** 2 + 5),
    "categories": lambda frame: frame.astype("category"),
    "objects": lambda frame: frame.convert_dtypes().astype(object),
    "nullable": lambda frame: frame.convert_dtypes(),
}


@pytest.mark.parametrize("texts", [TEXTS, NUMBERED])
@pytest.mark.parametrize("form", FORMS)
def test_frames_and_parquet_read_as_csv(form, texts, tmp_path):
    expected = identity(from_csv(texts, tmp_path))
    frames = {title: FORMS[form](frame) for title, frame in frames_of(texts).items()}
    assert identity(islands.load(frames)) == expected
    (folder := tmp_path / "parquet").mkdir()
    for title, frame in frames.items():
        frame.to_parquet(folder / f"{title}.parquet")
    assert identity(islands.load(folder)) == expected
    tables = {title: parquet.read_table(folder / f"{title}.parquet") for title in frames}
    assert identity(islands.load(tables)) == expected


def test_an_index_without_a_name_names_the_rows(tmp_path):
    texts = {
        "demands": "task,cpu\n0,0.1\n1,2",
        "capacities": "processor,cpu,zone\na,2,east\nb,500m,west",
        "traffic": "from,to,volume\n0,1,4",
    }
    frames = {
        "demands": pd.Series([0.1, 2], name="cpu", dtype="float32"),
        "capacities": pd.DataFrame({"cpu": [2, "500m"], "zone": ["east", "west"]}, ["a", "b"]),
        "traffic": pd.DataFrame([[0, 4], [None, 0]]),
    }
    assert identity(islands.load(frames)) == identity(from_csv(texts, tmp_path))


def test_columns_that_exports_add_are_judged_as_in_csv(tmp_path):
    frames = frames_of(TEXTS)
    frames["demands"] = frames["demands"].assign(
        created=pd.Timestamp("2024-05-01", tz="UTC"), tags=[["x"], [], None], urgent=True
    )
    labels = pyarrow.array(["a", "b"], pyarrow.string_view())
    as_polars_has_them = pyarrow.DictionaryArray.from_arrays([1], labels)
    frames["pinned"] = pyarrow.table({"task": [" log "], "processor": as_polars_has_them})
    with pytest.raises(islands.InputError, match="demands: the column 'urgent' would not be used"):
        islands.load(frames)
    assert identity(islands.load(frames, ignore=["urgent"])) == identity(from_csv(TEXTS, tmp_path))


@pytest.mark.parametrize(
    ("title", "frame", "message"),
    [
        ("pinned", {"task": ["db", "lgo"], "processor": ["a", "b"]}, ", row 1: unknown task 'lgo'"),
        ("traffic", {"from": ["db"], "to": ["web"], "volume": [np.nan]}, ", row 0, .* is missing"),
        ("distances", {"from": ["a"], "to": ["b"], "rtt": [pd.Timedelta("5ms")]}, ", row 0, "),
        ("traffic", pd.DataFrame([[0, 1, 5], [1, 2, 3]]), ": its columns are only numbered"),
        ("pinned", pd.DataFrame([[1, 2]], columns=["task", "task"]), ": not a readable data frame"),
        ("pinned", pd.DataFrame(), ": "),
        ("pinned", 7, ": not a readable data frame"),
        ("execution", np.ones((3, 3)), ": expected a data frame"),
        ("pined", {"task": ["db"], "processor": ["a"]}, ": unknown table; did you mean 'pinned'"),
    ],
)
def test_a_fault_names_the_table_and_the_row(title, frame, message):
    with pytest.raises(islands.InputError, match=f"^{title}{message}"):
        islands.load(frames_of(TEXTS) | {title: frame})


def test_a_parquet_file_alone_twice_or_damaged(tmp_path):
    file = tmp_path / "traffic.parquet"
    pd.DataFrame({"from": ["x"], "to": ["y"], "volume": [4]}).to_parquet(file)
    assert islands.evaluate(file, [0, 1], machine="flat:2").cost == 4
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(islands.InputError, match=r"traffic\.parquet: not a readable Parquet file"):
        islands.load(tmp_path)
    with pytest.raises(islands.InputError, match="two tables called 'traffic'"):
        from_csv(TEXTS, tmp_path)


def test_jobs_take_frames_and_resume_without_them(tmp_path):
    frames = frames_of(TEXTS)
    plans = np.ndindex(3, 3, 3)
    problem = from_csv(TEXTS, tmp_path)
    answers = [islands.evaluate(problem, plan) for plan in plans]
    best = min(answer.cost for answer in answers if answer.feasible)
    solution = islands.solve(frames, out=tmp_path / "solved")
    assert solution.cost == islands.evaluate(frames, solution.assignment).cost == best
    assert islands.resume(tmp_path / "solved").cost == best
    islands.run(frames, runs=1, generations=5, backend="local", out=tmp_path / "runs")
    (result,) = islands.resume(tmp_path / "runs", runs=2, backend="local").instances
    assert [run.cost for run in result.runs] == [best, best]
