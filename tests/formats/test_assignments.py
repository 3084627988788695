"""What we write, we read back the same."""

import json

import networkx
import numpy as np
import pytest

import islands
from islands.formats.assignments import assignment_text, read_assignment
from islands.formats.current_plan import read_current
from islands.formats.text.files import write_file
from islands.problem.rules.moves import GONE, NEW

NAMES = ["plan.txt", "plan.part", "plan.csv", "plan.json", "plan.sol", "plan.sln", "plan", "a.gz"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("partition", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_plan_reads_back_under_any_name(name, partition, tmp_path):
    for tasks, plan in ((["a"], [1]), (["2", "1"], [1, 2]), (["task", "#b", "Total"], [2, 1, 0])):
        for processors in (None, ["3", "2", "1"], ["2", "0", "1"], ["=x", "processor", "Sum"]):
            problem = islands.from_arrays(
                np.zeros((len(plan), 3)), task_names=tasks, processor_names=processors
            )
            write_file(tmp_path / name, assignment_text(problem, plan, tmp_path / name, partition))
            assert read_assignment(problem, tmp_path / name) == plan
            if partition and not name.endswith(".gz"):
                assert np.loadtxt(tmp_path / name, int, ndmin=1).tolist() == plan
            assert read_current(problem, tmp_path / name).where.tolist() == plan


@pytest.mark.parametrize(
    ("name", "text", "plan"),
    [
        ("plan.txt", "1\n2\n", None),
        ("plan.txt", "1 2", None),
        ("plan.txt", "1\n3", [0, 2]),
        ("plan.txt", "0 2", [0, 2]),
        ("plan.part", "1\n2\n", [1, 2]),
        ("a.graph.part.3", "1\n2\n", [1, 2]),
        ("plan.sol", "1\n2\n", [0, 1]),
    ],
)
def test_a_list_must_show_where_it_counts_from(name, text, plan, tmp_path):
    (file := tmp_path / name).write_text(text)
    if plan:
        assert read_assignment(islands.generate(2, 3), file) == plan
    else:
        with pytest.raises(islands.InputError, match=r"plan\.txt: .*from 0 or from 1"):
            read_assignment(islands.generate(2, 3), file)


def named(tasks, processors):
    costs = np.zeros((len(tasks), len(processors)))
    return islands.from_arrays(costs, task_names=tasks, processor_names=processors)


@pytest.mark.parametrize(
    ("name", "text"), [("a.txt", "1 2"), ("a.json", "[1, 2]"), ("a.sol", "1 2\n2 1\n")]
)
def test_numbers_in_a_file_are_labels_first(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert read_assignment(named(["2", "1"], ["3", "2", "1"]), tmp_path / name) == [2, 1]


@pytest.mark.filterwarnings("ignore:current. these")
def test_numbers_in_a_mapping_are_labels_first():
    path = islands.load(networkx.path_graph([1, 2, 3, 4]), machine="flat:2")
    assert read_current(path, {1: 0, 2: 0, 3: 1, 4: 1}).where.tolist() == [0, 0, 1, 1]
    assert read_current(path, {1: 0, 2: 1.0, 3: None}).where.tolist() == [0, 1, NEW, NEW]
    assert read_current(named("ab", ["2", "1", "0"]), {"a": 0, "b": 7}).where.tolist() == [2, GONE]
    assert read_current(named("ab", "xy"), {1: 0}).where.tolist() == [NEW, 0]
    assert read_current(islands.generate(2, 2), {0: 0, 1: 2, 2: 1}).where.tolist() == [0, GONE]
    with pytest.raises(islands.InputError, match="labels or indexes"):
        read_current(path, {0: 0, 1: 0, 2: 1, 3: 1})


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("x,node-1\ny,node-2", "no task is one of the instance's"),
        ("web-1,x\ndatabase,y", "no processor is one of the instance's"),
        ("web_01,node-1\ndatabase,node-2", "the task 'web_01' could be 'web-1'"),
        ("web-1,node-1\ndatabse,node-2", "the task 'databse' could be 'database'"),
        ("prod/web-1,node-1\ndatabase,node-2", "could be 'web-1'"),
        ("web-1,node-1\ndatabase,node-2.example.org", "could be 'node-2'"),
    ],
)
def test_a_current_plan_with_other_spellings_is_refused(rows, words, tmp_path):
    (file := tmp_path / "now.csv").write_text(f"task,processor\n{rows}\n")
    with pytest.raises(islands.InputError, match=f"now.csv: .*{words}"):
        read_current(named(["web-1", "database"], ["node-1", "node-2"]), file)


def test_tasks_and_processors_come_and_go(tmp_path):
    last_week = named(["web-1", "shard-a", "db", "log"], ["node-3", "node-2"])
    document = {"format": 1, "task_names": last_week.task_names, "assignment": [0, 0, 1, 0]}
    document["processor_names"] = last_week.processor_names
    (tmp_path / "now.json").write_text(json.dumps(document))
    write_file(now := tmp_path / "now.csv", assignment_text(last_week, document["assignment"], now))
    problem = named(["log", "db", "web-2", "shard-b"], ["node-2", "node-4"])
    for name in ("now.json", "now.csv"):
        with pytest.warns(islands.InputWarning, match="gone|new"):
            assert read_current(problem, tmp_path / name).where.tolist() == [GONE, 0, NEW, NEW]


def test_a_plan_and_a_solution_beside_an_instance_obey_the_encoding(tmp_path):
    (tmp_path / "now.csv").write_bytes("task,processor\nTošić,b\n".encode("cp1250"))
    assert read_current(named(["Tošić"], "ab"), tmp_path / "now.csv", "cp1250").where.tolist() == [
        1
    ]
    (tmp_path / "a.tap").write_text("1 2\n5 7\n")
    (tmp_path / "a.sol").write_bytes("# Tošić\n1 2\n".encode("cp1250"))
    assert islands.load(tmp_path / "a.tap", encoding="cp1250").reference.cost == 7


def test_a_partition_whose_lines_would_skip_a_rank_is_refused(cli, tmp_path):
    (ranks := tmp_path / "ranks.csv").write_text("src,dst,bytes\n0,1,5\n1,3,5\n")
    job = "solve", ranks, "--machine", "flat:2", "--partition", tmp_path / "ranks.part"
    assert "the line for task 2 would be that of task 3" in cli(*job).err
    ranks.write_text(ranks.read_text() + "2,2,0\n")
    assert cli(*job).status == 0
    assert len((tmp_path / "ranks.part").read_text().split()) == 4


def test_labels_from_one_win_over_indexes_in_a_current_plan():
    problem = islands.from_arrays([[1, 1, 1]], task_names=["x"], processor_names=["1", "2", "3"])
    assert islands.solve(problem, current={"x": 2}).rows() == [{"task": "x", "processor": "2"}]


def test_ignore_covers_the_plans_that_a_command_reads(cli, tmp_path):
    rows = "".join(f"{task},1,{task}\n" for task in range(1, 11))
    (plan := tmp_path / "plan.csv").write_text(f"task,processor,age\n{rows}")
    for command in (["evaluate", "tap_10_3_1", plan], ["solve", "tap_10_3_1", "--start", plan]):
        assert cli(*command).status == 2
        assert cli(*command, "--ignore", "age")[::2] == (0, "")
