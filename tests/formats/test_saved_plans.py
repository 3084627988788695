"""A JSON instance keeps its current plan, its move cost and its names."""

import itertools
import json

import numpy as np
import pytest

import islands
from islands.api.revision import load_revised


def test_json_instance_5_opens(fixtures):
    problem = islands.load(fixtures / "instance_v5.json")
    # Task 1 pays 5 to leave y, task 2 pays 2 anywhere, and task 3 is new.
    plans = [[0, 0, 1], [1, 1, 1], [1, 0, 0]]
    assert problem.costs_of(plans).tolist() == [4 + 5 + 2, 12 + 2, 14 + 10 + 2]


def test_a_saved_move_cost_is_charged_once(cli, tmp_path):
    islands.save(islands.from_arrays([[1, 8]]), source := tmp_path / "a.tap")
    saved = tmp_path / "a.json"
    outcome = cli("convert", source, saved, "--current", 2, "--move-cost", 5, "--max-moves", 1)
    assert outcome.err == f"Wrote {saved}\n"
    assert cli("solve", saved, "--move-cost", 5, "--json").json["cost"] == 6
    assert cli("solve", saved, "--json").json["cost"] == 6
    assert cli("solve", saved, "--move-cost", 2, "--json").json["cost"] == 3
    assert cli("evaluate", saved, 2, "--current", 1, "--json").json["cost"] == 13


@pytest.mark.filterwarnings("ignore:current. these")
@pytest.mark.parametrize("objective", ["total", "makespan"])
@pytest.mark.parametrize("move_cost", [None, 0, 2.5, 1 / 3, "007"])
def test_what_is_saved_reads_back_the_same(move_cost, objective, tmp_path):
    tasks = ["task", "a\rb", "1", "0"]
    problem = islands.from_arrays(
        np.arange(12).reshape(4, 3) % 5,
        flows=np.eye(4, k=1),
        demands=[[3], [1], [2], [4]],
        capacities=[[7], [7], [7]],
        apart=[["1", "0"]],
        forbidden=np.eye(4, 3, dtype=bool),
        task_names=tasks,
        processor_names=["2", "0", "1"],
        resource_names=["007"],
    )
    current = {"task": "0", "a\rb": "gone", "0": "2"}
    problem = load_revised(problem, objective, {"current": current, "move_cost": move_cost})
    islands.save(problem, tmp_path / "a.json")
    again = islands.load(tmp_path / "a.json")
    plans = list(itertools.product(range(3), repeat=4))
    assert again.costs_of(plans).tolist() == problem.costs_of(plans).tolist()
    assert again.current.tolist() == problem.current.tolist()
    assert again.move_cost == move_cost
    assert (list(again.task_names), again.resource_names) == (tasks, ("007",))


@pytest.mark.parametrize(("version", "pinned"), [({}, 1), ({"format": 5}, 1), ({"format": 4}, 2)])
def test_labels_win_except_in_the_formats_that_had_only_indexes(version, pinned, tmp_path):
    document = {"processors": ["1", "2", "3"], "execution": [[0, 0, 0]], "pinned": [[0, 2]]}
    (file := tmp_path / "a.json").write_text(json.dumps(document | version))
    assert np.isfinite(islands.load(file).costs_of([[0], [1], [2]])).nonzero()[0] == [pinned]


def test_a_saved_move_cost_leaves_long_costs_exact(tmp_path):
    problem = islands.from_arrays([[10**17 + 1, 0]])
    islands.save(load_revised(problem, None, {"current": [1], "move_cost": 1}), tmp_path / "a.json")
    assert islands.evaluate(tmp_path / "a.json", [0]).cost == 10**17 + 2


def test_an_older_format_has_indexes_under_every_key(tmp_path):
    def saved(version, first, second):
        document = {
            "format": version,
            "tasks": ["1", "0"],
            "processors": ["1", "0"],
            "execution": [[1, 2], [3, 4]],
            "traffic": [[first, second, 1]],
            "max_distances": [[first, second, 1]],
            "forbidden": [[first, second]],
            "pinned": [[second, second]],
            "conflicts": [[0, second, first]],
            "apart": {"processor": [{"tasks": [first, second], "limit": 1}]},
            "current": [first, None],
        }
        (tmp_path / "a.json").write_text(json.dumps(document))
        islands.save(islands.load(tmp_path / "a.json"), tmp_path / "b.json", overwrite=True)
        return (tmp_path / "b.json").read_text()

    assert saved(4, 0, 1) == saved(5, "1", "0") != saved(5, 0, 1)
    with pytest.raises(islands.InputError, match="2 is not a task's name or an index below 2"):
        saved(4, 0, 2)
