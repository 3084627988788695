"""Plots that compare the configurations that ran on one instance."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from islands.experiment.runs import Run, table_of
from islands.report.comparison import spent_to_target
from islands.report.drawing import (
    LINE_HEIGHT,
    Plot,
    colour,
    line_style,
    lines_in,
    plain_log_ticks,
    wrapped,
)
from islands.report.summary import InstanceResult
from islands.report.traces import best_so_far, trace_of

# Curves are drawn from this many runs at most; the tables cover all.
MAX_RUNS = 200
_MAX_FLOW_CELLS = 64
_TICK_CHARACTERS = 26
_TITLE_CHARACTERS = 24
# The bands of more lines would hide each other.
_MOST_BANDS = 4
_POINTS = 60
# Under these, all islands have the same part in migration, so its flows show only chance.
_EVEN_TOPOLOGIES = ("ring", "biring", "torus", "hypercube", "complete", "random")

Results = Sequence[InstanceResult]
Curve = tuple[np.ndarray, np.ndarray]  # what a run had spent, in order, and a value at each point


def search_plots(results: Results, target_gap: float, unit: str) -> list[Plot]:
    """`unit` is that of the budget, in which the search's progress is shown."""
    names = [_name(result) for result in results]
    note = "Lines are medians of the runs"
    note += ", and bands their middle half." if len(results) <= _MOST_BANDS else "."
    return [
        Plot("convergence", partial(_convergence, results, unit), legend=names, note=note),
        final_gaps(results),
        Plot("time-to-target", partial(_time_to_target, results, target_gap), legend=names),
        Plot("diversity", partial(_diversity, results, unit), legend=names, note=note),
    ]


def axis_label(results: Results, unit: str) -> str:
    is_simulated = unit == "seconds" and results[0].settings["simulate_cores"]
    return "seconds, simulated" if is_simulated else unit


def _convergence(results: Results, unit: str, axes: Axes) -> None:
    _medians(axes, results, [_gap_curves(result, unit) for result in results], unit)
    least, most = axes.dataLim.intervaly
    if 0 <= 10 * least < most and most > 3:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        digits = (1, 3) if most < 1000 else (1,)
        ticks = [0, *(digit * 10**power for power in range(15) for digit in digits)]
        axes.set_yticks([tick for tick in ticks if tick <= most])
        axes.set_ylim(0.8 * least - 0.05, 1.2 * most)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel=f"gap of the best so far, {gap_unit(results)}")


def _gap_curves(result: InstanceResult, unit: str) -> list[Curve]:
    curves = []
    for run in result.runs[:MAX_RUNS]:
        spent, costs = best_so_far(run, unit)
        is_feasible = np.isfinite(costs)
        costs[is_feasible] = result.gap(costs[is_feasible])
        curves.append((spent, costs))
    return curves


def _diversity(results: Results, unit: str, axes: Axes) -> None:
    curves = [[_diversity_curve(run, unit) for run in each.runs[:MAX_RUNS]] for each in results]
    _medians(axes, results, curves, unit)
    axes.set(ylabel="diversity, share of genes", ylim=(0, None))


def _diversity_curve(run: Run, unit: str) -> Curve:
    """Average the islands' samples by their number, since regions take many in one generation."""
    history = table_of(run, "history")
    if not len(history):  # its time ran out in the first generation
        return np.array([getattr(run, unit)]), np.array([np.inf])
    row = np.arange(len(history)) - np.searchsorted(history["island"], history["island"])
    counts = np.bincount(row)
    spent = np.fmin(trace_of(run, unit)[0][:-1], getattr(run, unit))
    means = np.bincount(row, spent) / counts
    return np.maximum.accumulate(means), np.bincount(row, history["diversity"]) / counts


def _medians(axes: Axes, results: Results, curves: list[list[Curve]], unit: str) -> None:
    """Plot the median of each result's runs. A run keeps each value until its next, and counts as
    the worst before its first."""
    least = 0.5 if unit == "generations" else 1e-6  # a logarithmic axis has no place for 0
    for number, (result, own) in enumerate(zip(results, curves, strict=True)):
        if not own:
            continue
        start = np.median([spent[0] for spent, _ in own])
        end = max(getattr(run, unit) for run in result.runs[:MAX_RUNS])
        x = np.geomspace(max(start, least), max(end, least), _POINTS)
        values = [np.append(np.inf, ys)[np.searchsorted(xs, x, "right")] for xs, ys in own]
        ordered = np.sort(values, axis=0)
        median = (ordered[len(own) // 2] + ordered[(len(own) - 1) // 2]) / 2
        if len(results) <= _MOST_BANDS:
            low, high = np.quantile(ordered, [0.25, 0.75], axis=0, method="nearest")
            axes.fill_between(x, low, high, color=colour(number), alpha=0.12, linewidth=0)
        axes.plot(x, median, markevery=marks(number, _POINTS), **line_style(number))
    axes.set(title=_title(results), xscale="log", xlabel=axis_label(results, unit))
    plain_log_ticks(axes.xaxis)


def marks(number: int, points: int) -> tuple[int, int]:
    """Space a line's markers, at other places than those of the lines before."""
    step = points // 5
    return (step - 1 - number * step * 5 // 12) % step, step


def final_gaps(results: Results) -> Plot:
    labels = [wrapped(_name(result), _TICK_CHARACTERS) for result in results]

    def draw(axes: Axes) -> None:
        for number, result in enumerate(results):
            gaps = result.final_gaps()
            shown = gaps[:MAX_RUNS]
            spread = np.random.default_rng(number).uniform(-0.18, 0.18, len(shown))
            axes.scatter(shown, number + spread, 12, colour(number), alpha=0.55, linewidths=0)
            axes.boxplot(
                gaps, positions=[number], orientation="horizontal", widths=0.55, showfliers=False,
                medianprops={"color": "black", "linewidth": 1.5},
            )  # fmt: skip
        axes.set_yticks(range(len(results)), labels)
        axes.set(title=_title(results), xlabel=f"final gap, {gap_unit(results)}")
        axes.set(ylim=(len(results) - 0.4, -0.6))

    tallest = max((lines_in([label]) for label in labels), default=0)
    return Plot("final-gaps", draw, 0.8 + LINE_HEIGHT * len(labels) * max(tallest, 1.5))


def _time_to_target(results: Results, target_gap: float, axes: Axes) -> None:
    times = []
    for result in results:
        spent = (spent_to_target(result, run, target_gap) for run in result.runs[: 10 * MAX_RUNS])
        times.append(np.array([np.inf if time is None else time for time in spent]))
    shares_reached(axes, times, max(run.seconds for result in results for run in result.runs))
    label = f"runs within {target_gap:g} %" if target_gap else "runs at the reference"
    if any(result.settings["target"] is not None for result in results):
        label += "\nor their own target"
    axes.set(title=_title(results), xlabel=axis_label(results, "seconds"), ylabel=f"% of {label}")


def shares_reached(axes: Axes, amounts: list[np.ndarray], end: float) -> None:
    """Plot a line for each array: the percentage of its amounts that are at most x."""
    start = min(min(each.min(initial=end) for each in amounts) / 1.5, end / 10)
    x = np.geomspace(max(start, end * 1e-7), end, 300)
    for number, each in enumerate(amounts):
        shares = 100 * np.searchsorted(np.sort(each), x, "right") / max(len(each), 1)
        axes.step(x, shares, where="post", markevery=marks(number, len(x)), **line_style(number))
    top = max(axes.dataLim.y1, 10)
    axes.set(xscale="log", ylim=(-0.03 * top, 1.05 * top))
    plain_log_ticks(axes.xaxis)


def flow_plots(results: Results) -> list[Plot]:
    return [Plot("migration", partial(_flows, r), height=2.6) for r in results if _is_uneven(r)]


def _is_uneven(result: InstanceResult) -> bool:
    """Tell whether islands migrate, and have different parts in that."""
    settings = result.settings
    differ = settings["steer"] or len(settings["per_island"]) > 1
    if not result.runs or (not differ and settings["topology"] in _EVEN_TOPOLOGIES):
        return False
    return bool(table_of(result.runs[0], "flows")["sent"].any())


def _flows(result: InstanceResult, axes: Axes) -> None:
    """Plot accepted migrants by edge. With many islands, a cell sums a block of them."""
    count = result.settings["islands"]
    flows = np.concatenate([table_of(run, "flows") for run in result.runs[:MAX_RUNS]])
    cells = min(count, _MAX_FLOW_CELLS)
    accepted = np.zeros((cells, cells))
    used = np.zeros((cells, cells), bool)
    at = flows["source"] * cells // count, flows["target"] * cells // count
    np.add.at(accepted, at, flows["accepted"] / min(len(result.runs), MAX_RUNS))
    used[at] = True
    edges = np.linspace(0.5, count + 0.5, cells + 1)
    # Only the cells in use are drawn, which keeps a vector file small.
    mesh = axes.pcolor(edges, edges, np.ma.array(accepted, mask=~used), cmap="viridis", vmin=0)
    axes.figure.colorbar(
        mesh, shrink=0.8, label="migrants accepted in a run"
    ).solids.set_rasterized(False)  # type: ignore[union-attr]
    sent, kept, improved = (flows[name].sum() for name in ("sent", "accepted", "improved"))
    outcome = f"{kept / max(sent, 1):.0%} accepted, {improved / max(sent, 1):.1%} a new best"
    axes.set(
        title=f"{_title([result])}\n{wrapped(_name(result), _TITLE_CHARACTERS)}",
        ylabel="from island",
    )
    axes.set(xlabel=f"to island\n{outcome}", xlim=(0.5, count + 0.5), ylim=(count + 0.5, 0.5))
    axes.grid(visible=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))


def _title(results: Results) -> str:
    return wrapped(results[0].name, _TITLE_CHARACTERS)


def gap_unit(results: Results) -> str:
    return "%" if results[0].reference.cost else "absolute"


def _name(result: InstanceResult) -> str:
    algorithm = result.settings["algorithm"]
    return result.configuration or (
        algorithm["function"] if isinstance(algorithm, dict) else algorithm
    )
