"""How an answer reads: its units, its digits and its verdict."""

import json

import pytest

import islands
from islands.report.numerals import number_text


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (719153.642500134, "719153.643"),
        (0.1 + 0.2, "0.3"),
        (1234567890.25, "1234567890.25"),
        (1e10 / 3, "3333333333.33"),
        (1e-9 / 3, "3.33333333e-10"),
        (10**17 + 1, "100000000000000001"),
    ],
)
def test_a_cost_has_sensible_digits(number, text):
    assert number_text(number) == text


def test_loads_are_in_the_users_units_after_a_revision_and_from_a_store(cases, tmp_path):
    islands.solve(cases / "unlimited", current=[0, 1], out=tmp_path)
    rows = [line.split() for line in islands.write_report(tmp_path).table().splitlines()]
    assert ["a", "1", *["1Gi", "(50.0", "%)"] * 2, "2Gi"] in rows
    assert ["b", "1", "3Gi", "3Gi", "no", "limit"] in rows
    (violation,) = islands.evaluate(cases / "unlimited", [0, 0]).violations
    assert violation == "processor a holds 4Gi of memory, over its capacity of 2Gi"


def test_a_capacity_without_a_limit_is_written_as_such(cases, tmp_path):
    islands.save(islands.load(cases / "unlimited"), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["capacities"] == [2**31, "inf"]


def test_an_amount_with_a_slip_in_its_suffix_is_refused(cases, tmp_path):
    amounts = {"demands": ["512m", "1Gi"], "capacities": ["3Gi"]}
    (tmp_path / "a.json").write_text(json.dumps({"execution": [[0], [0]], **amounts}))
    for source in (cases / "milli-memory", tmp_path / "a.json"):
        with pytest.raises(islands.InputError, match="as in '512Mi'"):
            islands.load(source)
    with pytest.raises(islands.InputError, match="as in '4Gi'"):
        islands.from_arrays(demands=["4", "1Gi"], capacities=["8Gi"])
    assert not islands.from_arrays(demands=["500m", "1"], capacities=["4"]).caveats


@pytest.mark.parametrize(
    ("arrays", "has_one_cost"),
    [
        ({"demands": [1, 2], "capacities": [2, 2]}, True),
        ({"execution": [[3, 3], [4, float("inf")]]}, True),
        ({"execution": [[3, 3], [4, 5]]}, False),
        ({"execution": [[0, 0], [0, 0]], "flows": [[0, 1], [0, 0]]}, False),
        ({"execution": [[0, 0], [0, 0]], "prices": [1, 1]}, False),
    ],
)
def test_where_all_plans_cost_the_same_none_is_called_optimal(arrays, has_one_cost):
    solution = islands.solve(islands.from_arrays(**arrays), prove=True)
    text = " ".join(solution.table().split())
    assert solution.to_dict()["proven"]
    assert ("nothing to minimise" in text, "Proven optimal" in text) == (
        has_one_cost,
        not has_one_cost,
    )


def test_solve_writes_a_page_and_no_page_takes_another_kinds_name(cli, instances, tmp_path):
    page = tmp_path / "plan.html"
    folder = tmp_path / "out"
    assert cli("solve", instances / "shop", "--page", page, "--out", folder).status == 0
    assert "Total 291.35" in page.read_text()
    assert "already exists" in cli("solve", instances / "shop", "--page", page).err
    for command in (("solve", instances / "shop"), ("report", folder)):
        outcome = cli(*command, "--page", tmp_path / "fig.pdf")
        assert (outcome.status, "a page is HTML" in outcome.err) == (2, True)
    assert not (tmp_path / "fig.pdf").exists()
