"""Figures of one plan: how full its processors are, and the traffic between them."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from islands.problem.model import Problem
from islands.report.drawing import GREY, LINE_HEIGHT, Plot, colour, wrapped
from islands.report.plan_charts import Panel, panels_of, traffic_between
from islands.report.table import printable

_NAMED_PROCESSORS = 32
_MOST_CELLS = 256
_MOST_NUMBERED_CELLS = 6


def use_plots(problem: Problem, where: np.ndarray) -> list[Plot]:
    """Plot each processor's loads, beside those of the current plan if there is one."""
    panels = panels_of(problem, where)
    before = [] if problem.current is None else panels_of(problem, problem.current)
    lines = min(problem.processors, _NAMED_PROCESSORS) * (1.3 if before else 1)
    plots = []
    for n, panel in enumerate(panels):
        draw = partial(_use, problem, panel, before[n] if before else None, colour(n))
        plots.append(Plot(f"use-{panel.title}", draw, height=1.3 + LINE_HEIGHT * lines))
    return plots


def _use(problem: Problem, new: Panel, old: Panel | None, shade: str, axes: Axes) -> None:
    percent = " %" if new.unit else ""

    def draw(loads: np.ndarray, tint: str, prefix: str = "", shift: float = 0) -> None:
        if problem.processors <= _NAMED_PROCESSORS:
            axes.barh(np.arange(len(loads)) + shift, loads, 0.4 if old else 0.7, color=tint)
        else:
            edges = np.arange(len(loads) + 1) - 0.5
            is_new = loads is new.loads  # the current plan is an outline over the new one
            layer = 1 if is_new else 2
            axes.stairs(
                loads, edges, orientation="horizontal", fill=is_new, color=tint, zorder=layer
            )
        label = f"{prefix}peak {loads.max():.4g}{percent}"
        axes.axvline(loads.max(), color=tint, linestyle="--", linewidth=1, label=label)

    if old:
        draw(old.loads, GREY, "before: ", shift=-0.2)
        draw(new.loads, shade, "after: ", shift=0.2)
    else:
        draw(new.loads, shade)
    axes.legend(
        loc="upper left", bbox_to_anchor=(0, 0), borderaxespad=0.5, frameon=False, borderpad=0
    )
    axes.xaxis.tick_top()
    title = wrapped(f"{new.title}, {new.unit}" if new.unit else new.title, 24)
    axes.set(title=title, ylim=(problem.processors - 0.5, -0.5))
    if new.unit:
        axes.set_xlim(0, 1.02 * max(100, *(panel.loads.max() for panel in (old, new) if panel)))
    _name_processors(axes.yaxis, problem, _NAMED_PROCESSORS)
    axes.yaxis.grid(visible=False)


def traffic_plots(problem: Problem, where: np.ndarray) -> list[Plot]:
    """With very many processors, a cell sums a block of them. Without traffic there is no plot."""
    cells = min(problem.processors, _MOST_CELLS)
    costs = traffic_between(
        problem, where, np.arange(problem.processors) * cells // problem.processors
    )
    return [Plot("traffic", partial(_traffic, problem, costs), height=3.2)] if costs.any() else []


def _traffic(problem: Problem, costs: np.ndarray, axes: Axes) -> None:
    edge = problem.processors - 0.5
    peak = np.abs(costs).max()
    is_signed = costs.min() < 0
    shades = "RdBu" if is_signed else "Blues"
    image = axes.imshow(
        costs, shades, aspect="auto", extent=(-0.5, edge, edge, -0.5), interpolation="none",
        vmin=-peak if is_signed else 0, vmax=peak,
    )  # fmt: skip
    axes.figure.colorbar(image, shrink=0.8, label="cost of the traffic, both ways")
    if len(costs) <= _MOST_NUMBERED_CELLS:
        for k, m in np.argwhere(costs):
            ink = "white" if abs(costs[k, m]) > 0.6 * peak else "black"
            axes.text(m, k, f"{costs[k, m]:.4g}", ha="center", va="center", color=ink, size="small")
    _name_processors(axes.xaxis, problem, _NAMED_PROCESSORS // 2, rotation=90)
    _name_processors(axes.yaxis, problem, _NAMED_PROCESSORS // 2)
    axes.grid(visible=False)


def _name_processors(axis: Axis, problem: Problem, most: int, rotation: int = 0) -> None:
    shown = range(0, problem.processors, math.ceil(problem.processors / most))
    names = [printable(problem.processor_labels[k])[:24] for k in shown]
    axis.set_ticks(shown, names, rotation=rotation)
