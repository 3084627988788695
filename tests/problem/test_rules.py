"""No rule is dropped in silence."""

from dataclasses import fields

import numpy as np
import oracle
import pytest
from round_trip import is_kept
from sampling import draws

import islands
from islands.formats import saving
from islands.problem.rules import catalogue
from islands.problem.rules.apart import APART
from islands.problem.rules.groups import merged_index
from islands.search.memetic.annealing import Annealing

COSTS = {
    "row_of",
    "tasks",
    "execution",
    "pairs",
    "weights",
    "table_of",
    "tables",
    "decimals",
    "table_decimals",
}
OTHERS = {
    "name",
    "task_names",
    "processor_names",
    "originals",
    "reference",
    "source",
    "caveats",
}


def test_every_field_of_a_problem_is_a_cost_a_label_or_part_of_a_rule():
    of_rules = {name for rule in catalogue.RULES for name in rule.fields}
    assert {each.name for each in fields(islands.Problem)} == COSTS | OTHERS | of_rules | {
        "cost_function"
    }


@pytest.mark.parametrize("ending", [each for each in saving.WRITERS if each != ".lp"])
@pytest.mark.slow
def test_a_format_keeps_every_rule_or_refuses(ending, tmp_path):
    kept = 0
    for seed in (seeds := draws(35)):
        document = oracle.constrained_document(seed, 4, 3)
        rules = ["demands", "forbidden", "pinned", "conflicts", "apart", "together", "cost_limit"]
        dropped = {*rules} - {rules[seed % 7]}
        document = {
            k: v for k, v in document.items() if k.replace("capacities", "demands") not in dropped
        }
        document["tables"] = [(1 - np.eye(len(document["tables"][0]), dtype=int)).tolist()]
        document["traffic"] = [[*pair[:3], 0] for pair in document["traffic"]]
        document["conflicts"] = [[0, *each[1:]] for each in document.get("conflicts", [])]
        kept += is_kept(document, tmp_path / f"{seed}{ending}")
    assert kept > len(seeds) / 6


def test_a_writer_refuses_a_rule_that_it_does_not_list(tmp_path, monkeypatch):
    writer = saving.WRITERS[".json"]
    monkeypatch.setitem(saving.WRITERS, ".json", writer._replace(rules=()))
    with pytest.raises(islands.InputError, match=f"cannot hold {APART.title}"):
        islands.save(islands.from_arrays([[1, 2]] * 2, apart=[[0, 1]]), tmp_path / "a.json")


def test_a_forced_operator_refuses_a_rule_that_it_does_not_list(monkeypatch):
    monkeypatch.setattr(Annealing, "rules", ())
    with pytest.raises(islands.InputError, match="does not support demands and capacities"):
        islands.solve("calls_10_3_1", operator="annealing")


def test_a_current_plan_is_saved_or_refused(tmp_path):
    solution = islands.solve(islands.from_arrays([[1, 9]]), current=[1], move_cost=5)
    with pytest.raises(islands.InputError, match="cannot hold a current plan"):
        islands.save(solution.problem, tmp_path / "a.tap")
    islands.save(solution.problem, tmp_path / "a.json")
    assert islands.evaluate(tmp_path / "a.json", [0]).cost == solution.cost == 6


def test_merged_tasks_are_numbered_by_their_first():
    assert merged_index(7, ((5, 3), (6, 1), (4, 5))).tolist() == [0, 1, 2, 3, 3, 3, 1]
