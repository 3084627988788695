"""The table of instances by configurations, and the paper's."""

import re
from dataclasses import replace

import pytest

import islands
from islands.report.comparison import compare
from islands.report.ranking import ranking_of
from islands.report.views import gap_table

INSTANCES = ["tap_20_5_1", "tap_20_5_2", "tap_20_5_3"]


@pytest.fixture(scope="module")
def study():
    configurations = [
        {"name": "a"},
        {"name": "b"},
        {"name": "aimless", "tournament": 1, "elite": 1},
    ]
    description = {"instances": INSTANCES, "runs": 8, "budget": {"generations": 60}}
    return islands.study(description | {"configuration": configurations}, backend="local")


@pytest.mark.parametrize(
    ("style", "bold"),
    [
        ("text", r"\*([\d.]+)"),
        ("markdown", r"\*\*([\d.]+)"),
        ("latex", r"boldmath ([\d.]+)"),
        ("html", r"<b>([\d.]+)"),
    ],
)
def test_exactly_what_differs_from_the_baseline_is_bold(study, style, bold):
    differing = [row for row in study.comparisons if row.p_holm and row.p_holm < 0.05]
    assert {row.configuration for row in differing} == {"aimless"}
    assert re.findall(bold, study.table(style)) == [f"{row.mean_gap:.2f}" for row in differing]


def test_configurations_that_share_their_runs_count_once(study):
    results = []
    for n in range(0, 9, 3):
        own = study.instances[n : n + 3]
        results += [*own, *(replace(r, configuration=r.configuration + "2") for r in own)]
    alone = {(row.instance, row.configuration): row for row in study.comparisons}
    for row in compare(results, "a", 0):
        name = row.configuration.removesuffix("2")
        assert replace(row, configuration=name) == alone[row.instance, name]
    twins = [replace(each, name=each.name + "2") for each in study.ranking.configurations]
    expected = replace(study.ranking, configurations=study.ranking.configurations + twins)
    assert ranking_of(results, "a") == expected


def test_a_wide_table_goes_on_below_and_loses_no_cell(study):
    first = study.instances[0]
    results = [
        replace(first, name=f"instance {n}", configuration=f"configuration {k}")
        for n in range(9)
        for k in range(9)
    ]
    table = gap_table(compare(results, "configuration 0", 0), results, "configuration 0", [])
    text = "\n".join(part.render("text") for part in table.parts())
    assert text.count("±") == 81
    assert max(map(len, text.splitlines())) <= 80


def test_a_study_of_scaling_begins_with_its_gaps():
    description = {"instances": INSTANCES[:1], "runs": 3, "budget": {"offspring": 600}}
    study = islands.study(description | {"scaling": {"islands": [2]}}, backend="local")
    header, row = study.table("markdown").splitlines()[2:5:2]
    assert header == "| instance | default, 1 island | default, 2 islands |"
    assert re.findall(r"([\d.]+)±", row) == [f"{r.summary.agap:.2f}" for r in study.instances]


def test_instances_of_one_name_each_have_a_row():
    problems = [islands.from_arrays([[n, 9]]) for n in (1, 2)]
    description = {"instances": problems, "runs": 1, "budget": {"generations": 1}}
    text = islands.study(description, backend="local").table("markdown")
    assert "| problem | 0.00 |\n| problem (2) | 0.00 |" in text


def test_the_column_optimum_has_only_optima(tmp_path):
    (references := tmp_path / "known.csv").write_text("instance,cost\ntap_20_5_2,-99999\n")
    job = {"runs": 1, "generations": 2, "references": references, "backend": "local"}
    result = islands.run(["tap_10_3_1", *INSTANCES[:2]], **job)
    assert [line.split()[1:3] for line in result.table().splitlines()[:4]] == [
        ["optimum", "known"],
        [str(islands.load("tap_10_3_1").reference.cost), "-"],
        ["-", "-"],
        ["-", "-99999"],
    ]


def test_an_own_cost_has_no_optimum_and_no_note_on_stand_ins():
    job = {"runs": 1, "generations": 2, "backend": "local"}
    text = islands.run("tap_10_3_1", objective=lambda plans: plans.sum(axis=1), **job).table()
    assert "stand-ins" not in text
    assert text.splitlines()[1].split()[1] == "-"
