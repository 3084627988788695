"""Plots of one plan: how full its processors are, and the traffic between them."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.report import plan_tables
from islands.report.drawing import LINE_HEIGHT, Plot, colour, wrapped
from islands.report.table import printable

_NAMED_PROCESSORS = 32
_MOST_CELLS, _MOST_NUMBERED_CELLS = 256, 6
_MOST_PANELS = 12


def use_plots(problem: Problem, where: np.ndarray) -> list[Plot]:
    is_named = problem.resources > 1 or problem.resource_names
    titles = problem.resource_labels if is_named else ["load"]
    panels = list(zip(titles, 100 * plan_tables.shares_used(problem, where), strict=False))
    panels = panels[:_MOST_PANELS] or [("tasks", np.bincount(where, minlength=problem.processors))]
    height = 0.8 + LINE_HEIGHT * min(problem.processors, _NAMED_PROCESSORS)
    return [
        Plot(f"use-{title}", partial(_use, problem, title, values, colour(number)), height)
        for number, (title, values) in enumerate(panels)
    ]


def _use(problem: Problem, title: str, values: np.ndarray, shade: str, axes: Axes) -> None:
    if problem.processors <= _NAMED_PROCESSORS:
        axes.barh(range(problem.processors), values, 0.7, color=shade)
    else:
        edges = np.arange(problem.processors + 1) - 0.5
        axes.stairs(values, edges, orientation="horizontal", fill=True, color=shade)
    axes.set(title=wrapped(title, 20), ylim=(problem.processors - 0.5, -0.5))
    axes.set(**{"xlabel": "% of capacity", "xlim": (0, 100)} if problem.resources else {})
    _name_processors(axes, "y", problem, _NAMED_PROCESSORS)
    axes.yaxis.grid(False)


def traffic_plots(problem: Problem, where: np.ndarray) -> list[Plot]:
    """With very many processors, a cell sums a block of them. Without traffic there is no plot."""
    cells = min(problem.processors, _MOST_CELLS)
    first, second = (where[problem.pairs] * cells // problem.processors).T
    costs = np.bincount(first * cells + second, pair_costs(problem, where), cells**2)
    costs = costs.reshape(cells, -1)
    costs = costs + costs.T - np.diag(costs.diagonal())
    return [Plot("traffic", partial(_traffic, problem, costs), 3.2)] * bool(costs.any())


def _traffic(problem: Problem, costs: np.ndarray, axes: Axes) -> None:
    edge, peak = problem.processors - 0.5, np.abs(costs).max()
    shades, least = ("Blues", 0) if costs.min() >= 0 else ("RdBu", -peak)
    image = axes.imshow(
        costs, shades, aspect="auto", extent=(-0.5, edge, edge, -0.5), interpolation="none",
        vmin=least, vmax=peak,
    )  # fmt: skip
    axes.figure.colorbar(image, shrink=0.8, label="cost of the traffic, both ways")
    for k, m in np.argwhere(costs) if len(costs) <= _MOST_NUMBERED_CELLS else ():
        shade = "white" if abs(costs[k, m]) > 0.6 * peak else "black"
        axes.text(m, k, f"{costs[k, m]:.4g}", ha="center", va="center", color=shade, size="small")
    for side in "xy":
        _name_processors(axes, side, problem, _NAMED_PROCESSORS // 2)
    axes.grid(False)


def _name_processors(axes: Axes, side: str, problem: Problem, most: int) -> None:
    shown = range(0, problem.processors, -(-problem.processors // most))
    names = [printable(problem.processor_labels[k])[:24] for k in shown]
    getattr(axes, f"set_{side}ticks")(shown, names, rotation=90 * (side == "x"))
