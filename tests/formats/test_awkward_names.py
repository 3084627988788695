"""What we save as tables reads back the same, whatever the names, or is not saved."""

import itertools
import random

import numpy as np
import pytest
from sampling import draws

import islands
from islands.formats.assignments import assignment_text, read_assignment
from islands.formats.text.files import write_file

NAMES = [
    "task", "processor", "from", "to", "volume", "group", "level", "limit", "name", "host", "cost",
    "cpu", "gpu", "memory", "total", "Sum", "notes", "unit", "id", "price", "timestamp", "007", "7",
    "1.5", "1e3", "inf", "4Gi", "yes", "-", "#1", "# a", "=1", "'x", "'=x", "a\rb", "a\r\nc",
    "a\n#d", "a\te", "a;b", "a|b", "a,b", '"q"', "sep=;", "a (ms)", "b (s)", "Łódź", " x", "A",
    "a", "_x000D_", "a\0", "\ud800",
]  # fmt: skip


def problem_with(tasks, processors, resources, zones):
    return islands.from_arrays(
        [[1, 5], [4, 2], [3, 7]],
        flows=[[0, 2, 0], [0, 0, 3], [0, 0, 0]],
        demands=[[1, 2], [3, 1], [2, 2]],
        capacities=[[5, 4], [6, 3]],
        forbidden=np.array([[0, 1], [0, 0], [0, 0]], bool),
        domains={"zone": zones},
        apart={"zone": [[0, 1]]},
        task_names=tasks,
        processor_names=processors,
        resource_names=resources,
    )


def outline(problem):
    plans = list(itertools.product(range(2), repeat=3))
    names = problem.task_labels, problem.processor_labels, problem.resource_labels, problem.domains
    return names, problem.fingerprint, problem.costs_of(plans).tolist()


def is_saved(problem, path):
    try:
        islands.save(problem, path)
    except islands.InputError as error:
        assert "cannot hold" in str(error)
        assert not path.exists()
        return False
    assert outline(islands.load(path)) == outline(problem)
    return True


@pytest.mark.parametrize(("ending", "count"), [("", 150), (".xlsx", 30)])
def test_seeded_names_read_back_or_are_refused(ending, count, tmp_path):
    saved = 0
    for seed in (seeds := draws(count)):
        rng = random.Random(seed)
        names = [f"x{n}" for n in range(9)]
        for n, name in zip(rng.sample(range(9), 3), rng.sample(NAMES, 3), strict=True):
            names[n] = name
        problem = problem_with(names[:3], names[3:5], names[5:7], names[7:])
        saved += is_saved(problem, tmp_path / f"{seed}{ending}")
    assert saved > len(seeds) / 2


@pytest.mark.parametrize("tasks", [["task", "a\rb", "c\n#d"], ["7", "007", "task"]])
@pytest.mark.parametrize("processors", [["processor", "a;b"], ["cpu", "memory"]])
@pytest.mark.parametrize("resources", [["007", "task 1"], ["total", "a\rb"]])
def test_these_names_are_held(tasks, processors, resources, tmp_path):
    assert is_saved(problem_with(tasks, processors, resources, ["a", "b"]), tmp_path / "tables")


def test_a_plan_reads_back_under_any_code_page(tmp_path):
    problem = problem_with(["task", "a\rb", "Tošić"], ["processor", "a\nb"], ["r", "s"], ["a", "b"])
    write_file(tmp_path / "plan.csv", assignment_text(problem, [0, 1, 1], tmp_path / "plan.csv"))
    assert read_assignment(problem, tmp_path / "plan.csv", "cp1250") == [0, 1, 1]
