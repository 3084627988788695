import csv

import numpy as np
import pytest
from scipy import stats

import islands
from islands.report.factor_plots import Sample, mean_and_margin

GRID = {"interval": [1, 2, 5], "emigrants": ["best", "random"], "islands": [2, 3]}
STUDY = {
    "instances": ["tap_20_5_1"],
    "runs": 2,
    "budget": {"generations": 9},
    "settings": {"total_population": 60},
    "configuration": [{"name": "alone"}, {"name": "ring", "grid": GRID}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    islands.study(STUDY, backend="local", out=(folder := tmp_path_factory.mktemp("grid")))
    return folder


def test_each_setting_that_differs_has_a_column(folder):
    rows = islands.write_report(folder, page=False).rows()
    assert {row["generations"] for row in rows} == {9}
    assert [rows[-1][name] for name in GRID] == [5, "random", 3]
    assert "total_population" not in rows[0]
    for name in ("runs.csv", "summary.csv"):
        with (folder / name).open() as file:
            last = [*csv.DictReader(file)][-1]
        assert [last[key] for key in GRID] == ["5", "random", "3"]


@pytest.mark.slow
def test_a_grid_has_heat_maps_of_its_means_and_few_lines(folder):
    study = islands.write_report(folder, page=False)
    figures = study.figures()
    assert sorted(name for name in figures if name.startswith(("heat", "tap_20_5_1-mig"))) == [
        "heat-emigrants-islands", "heat-interval-emigrants", "heat-interval-islands",
        "tap_20_5_1-migration",
    ]  # fmt: skip
    gaps = [row["gap"] for row in study.rows() if (row["interval"], row["islands"]) == (1, 3)]
    assert figures["heat-interval-islands"].axes[0].texts[1].get_text() == f"{np.mean(gaps):.3g}"
    convergence = figures["tap_20_5_1-convergence"]
    assert len(convergence.legends[0].texts) == 8
    assert "8 of 13 configurations" in convergence.get_supxlabel()
    assert convergence._repr_png_().startswith(b"\x89PNG")


def test_a_factors_interval_is_welchs():
    first = [1.0, 4, 2, 8]
    second = [3.0, 9, 20]
    mean, margin = mean_and_margin([Sample({}, first), Sample({}, second)])
    interval = stats.ttest_ind(first, np.negative(second), equal_var=False).confidence_interval()
    assert (2 * (mean - margin), 2 * (mean + margin)) == pytest.approx(interval)


@pytest.mark.slow
def test_a_reduced_elite_makes_about_the_evaluations_of_table_1():
    names = [f"tap_{size}_{n}" for size in ("10_3", "15_5") for n in range(1, 11)]
    result = islands.run(names, runs=2, select="reduced-elite", backend="local")
    means = np.reshape([each.summary.eval for each in result.instances], (2, 10)).mean(axis=1)
    assert means == pytest.approx([16_200, 74_800], rel=0.35)
