import csv

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import islands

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
def test_a_grid_has_its_gaps_by_a_factor_and_whole_series_in_other_figures(folder):
    study = islands.write_report(folder, page=False)
    figures = study.figures()
    assert [name for name in figures if name.startswith("factor")] == ["factor-interval"]
    (axes,) = figures["factor-interval"].axes
    assert axes.get_title("left") == "tap_20_5_1"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2", "5"]
    labels = [text.get_text() for text in figures["factor-interval"].legends[0].texts]
    lines = dict(zip(labels, axes.containers, strict=True))
    assert len({each[0].get_marker() for each in lines.values()}) == 5
    frame = pd.DataFrame(study.rows())
    alone = frame[frame.configuration == "alone"].gap.mean()
    assert list(lines["alone"][0].get_ydata()) == pytest.approx([alone] * 3)
    gaps = frame[(frame.emigrants == "random") & (frame.islands == 3)].groupby("interval").gap
    line, _, (bars,) = lines["emigrants=random islands=3"]
    assert list(line.get_ydata()) == pytest.approx(gaps.mean().tolist())
    for bar, (_, own) in zip(bars.get_segments(), gaps, strict=True):
        assert bar[:, 1] == pytest.approx(stats.ttest_1samp(own, 0).confidence_interval())
    convergence = figures["tap_20_5_1-convergence"]
    first, *series = (text.get_text().split(", ") for text in convergence.legends[0].texts)
    assert first == ["alone"] and len({tuple(words[1:]) for words in series}) == 1
    assert [words[0] for words in series] == ["1", "2", "5"]
    assert "4 of 13 configurations" in convergence.texts[0].get_text().replace("\n", " ")
    assert convergence._repr_png_().startswith(b"\x89PNG")


def test_rows_of_a_sweep_of_runs_concatenate_with_their_settings(tmp_path):
    job = {"runs": 2, "generations": 3, "population": 10, "cache": 7, "backend": "local"}
    sweep = [islands.run("tap_10_3_1", islands=n, out=tmp_path / str(n), **job) for n in (1, 2)]
    frames = [pd.concat(pd.DataFrame(each.rows()) for each in sweep)]
    frames += [pd.concat(pd.DataFrame(each.summary_rows()) for each in sweep)]
    for name in ("runs.csv", "summary.csv"):
        frames.append(pd.concat(pd.read_csv(tmp_path / n / name) for n in "12"))
    for frame in frames:
        columns = frame[["islands", "population", "max_generations", "cache_size"]]
        assert columns.drop_duplicates().to_numpy().tolist() == [[1, 10, 3, 7], [2, 10, 3, 7]]
    assert frames[1].cache.tolist() == [each.instances[0].summary.cache for each in sweep]


@pytest.mark.slow
def test_a_reduced_elite_makes_about_the_evaluations_of_table_1():
    names = [f"tap_{size}_{n}" for size in ("10_3", "15_5") for n in range(1, 11)]
    result = islands.run(names, runs=2, select="reduced-elite", backend="local")
    means = np.reshape([each.summary.eval for each in result.instances], (2, 10)).mean(axis=1)
    assert means == pytest.approx([16_200, 74_800], rel=0.35)
