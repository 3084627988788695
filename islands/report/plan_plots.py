"""Plots of one plan: how full its processors are, and the traffic between them."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.problem.rules.capacities import resource_loads, written_capacities
from islands.problem.rules.objectives import MAKESPAN, objective_loads
from islands.report import plan_tables
from islands.report.drawing import GREY, LINE_HEIGHT, Plot, colour, wrapped
from islands.report.table import printable

_NAMED_PROCESSORS = 32
_MOST_CELLS = 256
_MOST_NUMBERED_CELLS = 6
_MOST_PANELS = 12
_PERCENT = "% of capacity"


class _Panel(NamedTuple):
    title: str
    unit: str
    loads: np.ndarray


def use_plots(problem: Problem, where: np.ndarray) -> list[Plot]:
    """Plot each processor's loads, beside those of the current plan if there is one."""
    panels = _panels(problem, where)
    before = [None] * len(panels) if problem.current is None else _panels(problem, problem.current)
    lines = min(problem.processors, _NAMED_PROCESSORS) * (1 if problem.current is None else 1.3)
    return [
        Plot(
            f"use-{new.title}",
            partial(_use, problem, new, old, colour(n)),
            1.3 + LINE_HEIGHT * lines,
        )
        for n, (new, old) in enumerate(zip(panels, before, strict=True))
    ]


def _panels(problem: Problem, where: np.ndarray) -> list[_Panel]:
    is_named = problem.resources > 1 or problem.resource_names
    titles = problem.resource_labels if is_named else ["load"] * problem.resources
    shares = plan_tables.shares_used(problem, where)
    loads = resource_loads(problem, where)
    panels = [
        _Panel(title, "", loads[r].floats())
        if np.isinf(written_capacities(problem, r).floats()).all()
        else _Panel(title, _PERCENT, 100 * shares[r])
        for r, title in enumerate(titles)
    ]
    if problem.objective == MAKESPAN:
        panels.insert(0, _Panel("time", "", objective_loads(problem, where).floats()))
    counts = np.bincount(where[where >= 0], minlength=problem.processors)
    return panels[:_MOST_PANELS] or [_Panel("tasks", "", counts)]


def _use(problem: Problem, new: _Panel, old: _Panel | None, shade: str, axes: Axes) -> None:
    series = [("before", old.loads, GREY, -0.2)] if old else []
    series.append(("after" if old else "", new.loads, shade, 0.2 * bool(old)))
    for name, loads, tint, shift in series:
        if problem.processors <= _NAMED_PROCESSORS:
            axes.barh(np.arange(len(loads)) + shift, loads, 0.4 if old else 0.7, color=tint)
        else:
            edges = np.arange(len(loads) + 1) - 0.5
            is_filled = name != "before"
            axes.stairs(
                loads,
                edges,
                orientation="horizontal",
                fill=is_filled,
                color=tint,
                zorder=2 - is_filled,
            )
        peak = f"{name}{': ' * bool(name)}peak {loads.max():.4g}{' %' * bool(new.unit)}"
        axes.axvline(loads.max(), color=tint, linestyle="--", linewidth=1, label=peak)
    axes.legend(
        loc="upper left", bbox_to_anchor=(0, 0), borderaxespad=0.5, frameon=False, borderpad=0
    )
    axes.xaxis.tick_top()
    title = wrapped(new.title + f", {new.unit}" * bool(new.unit), 24)
    axes.set(title=title, ylim=(problem.processors - 0.5, -0.5))
    if new.unit:
        axes.set_xlim(0, 1.02 * max(100, *(loads.max() for _, loads, _, _ in series)))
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
    edge = problem.processors - 0.5
    peak = np.abs(costs).max()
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
