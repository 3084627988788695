"""What the plots of a search draw."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import islands
from islands.report.instance_plots import flow_plots, search_plots
from islands.report.traces import best_so_far

BUDGETS = {"generations": 40, "offspring": 2500, "evaluations": 1500, "seconds": 0.01}


def convergence_of(results, unit):
    axes = Figure().add_subplot()
    search_plots(results, 0, unit)[0].draw(axes)
    return axes.lines


@pytest.mark.parametrize("clock", [{}, {"asynchronous": True}, {"simulate_cores": True}])
@pytest.mark.parametrize("unit", BUDGETS)
def test_no_curve_of_the_best_so_far_rises(unit, clock):
    rng = np.random.default_rng([len(unit), *map(len, clock)])
    # Unequal islands take different numbers of samples.
    configurations = [
        {
            "islands": count,
            "per_island": [{"population": int(n)} for n in rng.integers(4, 60, count)],
        }
        | {"name": str(count), "topology": str(rng.choice(["none", "ring", "star"]))}
        for count in (1, 2, 5)
    ]
    description = {"instances": ["tap_30_10_1"], "runs": 3, "seed": int(rng.integers(1000))}
    description |= {"budget": {unit: BUDGETS[unit]}, "configuration": configurations}
    results = islands.study(description | {"settings": clock}, backend="local").instances
    for result, line in zip(results, convergence_of(results, unit), strict=True):
        gaps = line.get_ydata()
        assert (gaps[1:] <= gaps[:-1]).all()
        assert gaps[-1] == pytest.approx(np.median(result.final_gaps()))
        for run in result.runs:
            spent, costs = best_so_far(run, unit)
            assert (costs[1:] <= costs[:-1]).all() and (spent[1:] >= spent[:-1]).all()
            assert costs[-1] == run.cost


def test_a_line_keeps_its_style_where_an_earlier_configuration_has_no_runs():
    (result,) = islands.run("tap_10_3_1", runs=2, generations=5, backend="local").instances
    _, second = convergence_of([result, result], "offspring")
    (only,) = convergence_of([replace(result, runs=[]), result], "offspring")
    assert (only.get_color(), only.get_marker()) == (second.get_color(), second.get_marker())


def send(run, rng):
    run.send(0, 1, [0])


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"topology": "ring"}, 0),
        ({"topology": "complete"}, 0),
        ({"topology": "star"}, 1),
        ({"topology": [[0, 1], [1, 2]]}, 1),
        ({"topology": "none", "steer": send}, 1),
        ({"per_island": [{"mutation": 1}, {}]}, 1),
    ],
)
def test_flows_are_drawn_only_where_islands_differ(settings, count):
    job = {"runs": 1, "islands": 3, "generations": 6, "interval": 2, "backend": "local"}
    assert len(flow_plots(islands.run("tap_10_3_1", **job, **settings).instances)) == count
