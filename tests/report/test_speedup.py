"""Speed-ups, on runs whose times to the target are made up and so known."""

from dataclasses import replace

import numpy as np
import pytest

import islands
from islands.report import drawing, figures
from islands.report.speedup import speedups
from islands.report.views import speedup_table

TARGET = 10


@pytest.fixture(scope="module")
def result_of():
    job = {"runs": 1, "generations": 1, "backend": "local"}
    (template,) = islands.run("tap_10_3_1", **job).instances

    def make(count, times, budget=100.0, name="a", target=TARGET, costs=None):
        if costs is None:
            costs = [TARGET if time <= budget else TARGET + 1 for time in times]
        bare = replace(template.runs[0], seconds=budget, _details=b"")
        runs = [
            replace(bare, cost=cost, seconds_to_best=min(time, budget))
            for time, cost in zip(times, costs, strict=True)
        ]
        settings = template.settings | {"islands": count, "target": target}
        return replace(template, configuration=name, settings=settings, runs=runs)

    return make


def test_independent_islands_with_exponential_times_have_linear_speed_up(result_of):
    rng = np.random.default_rng(0)
    # A fifth of one island's runs miss.
    results = [result_of(n, rng.exponential(size=(1000, n)).min(axis=1), 1.6) for n in (1, 2, 8)]
    for row in speedups(results, "a", 0):
        assert row.speedup == pytest.approx(row.islands, rel=0.15)
        assert row.speedup_low <= row.islands <= row.speedup_high
        assert row.seconds == pytest.approx(np.log(2) / row.islands, rel=0.15)
        assert not row.speedup_sign


def test_intervals_of_few_runs_cover_the_true_speed_up(result_of):
    rng = np.random.default_rng(1)
    covered = 0
    for _ in range(60):
        results = [result_of(n, rng.exponential(1 / n, 10), 1.6) for n in (1, 4)]
        _, row = speedups(results, "a", 0)
        covered += row.speedup_low <= 4 <= (row.speedup_high or np.inf)
    assert covered >= 54


def test_equal_configurations_have_a_speed_up_of_1_to_a_cost_that_most_runs_reach(result_of):
    times = np.random.default_rng(2).exponential(size=10)
    results = [
        result_of(count, times, name=name, target=None, costs=range(10))
        for name in "ab"
        for count in (1, 2)
    ]
    rows = speedups(results, "a", 0)
    assert [(r.speedup, r.speedup_sign, r.target, r.successes) for r in rows] == [(1, "", 7, 8)] * 4


def test_a_studys_gap_is_its_target(result_of):
    result = result_of(1, [1, 2], target=None)
    assert speedups([result], "a", 10)[0].target == pytest.approx(0.9 * result.reference.cost)


@pytest.mark.parametrize(
    ("alone", "together", "words"),
    [
        ([200] * 5, [20] * 5, "5/5 20.0 >5.00 5.00 or more"),
        ([20] * 5, [200] * 5, "0/5 >100.0 <0.20 0.20 or less"),
        ([200] * 5, [200] * 5, "0/5 >100.0 - 0.00 or more"),
        ([40, 40, 40, 200, 200], [20] * 5, "5/5 20.0 2.00 2.00 or more"),
    ],
)
def test_bounds_and_intervals_without_an_end_are_marked(result_of, alone, together, words):
    rows = speedups([result_of(1, alone), result_of(2, together)], "a", 0)
    (table,) = speedup_table(rows)
    assert words in " ".join(table.render("text").split())
    (axes,) = drawing.as_a_figure([figures.speedup(rows, ["a"])]).axes
    drawn = [line for line in axes.lines if len(line.get_xdata())]
    assert {"^", "v"} & {line.get_marker() for line in drawn}
    is_hollow = any(line.get_markerfacecolor() == "white" for line in drawn)
    assert is_hollow == bool(rows[1].speedup_sign)
