"""Plots that compare the configurations that ran on one instance."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from islands.experiment.runs import Run, table_of
from islands.report.comparison import spent_to_target
from islands.report.drawing import LINE_HEIGHT, Plot, colour, lines_in, plain_log_ticks, wrapped
from islands.report.summary import InstanceResult, gap
from islands.report.traces import spent_by

# Curves are drawn from this many runs at most; the tables cover all.
MAX_RUNS = 200
_MAX_FLOW_CELLS = 64
_TICK_CHARACTERS = 20

Results = Sequence[InstanceResult]


def search_plots(results: Results, target_gap: float, unit: str) -> list[Plot]:
    """`unit` is that of the budget, in which the search's progress is shown."""
    if not results:
        return []
    names = [_name(result) for result in results]
    return [
        Plot("convergence", partial(_convergence, results, unit), legend=names),
        final_gaps(results),
        Plot("time-to-target", partial(_time_to_target, results, target_gap), legend=names),
        Plot("diversity", partial(_diversity, results, unit), legend=names),
    ]


def axis_label(results: Results, unit: str) -> str:
    is_simulated = unit == "seconds" and results[0].settings["simulate_cores"]
    return "seconds, simulated" if is_simulated else unit


def _convergence(results: Results, unit: str, axes: Axes) -> None:
    for number, result in enumerate(results):
        curves = [_curve(run, "best", np.fmin.reduce, unit) for run in result.runs[:MAX_RUNS]]
        _band(axes, [(x, gap(y, result.reference)) for x, y in curves], number)
    # Where no run comes near the reference, a logarithmic axis would squeeze all the lines
    # together.
    if axes.dataLim.y0 < axes.dataLim.y1 / 10:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(title="Convergence", xlabel=axis_label(results, unit))
    axes.set(ylabel=f"gap of the best, {_gap_unit(results)}", ylim=(-0.05, None))


def _diversity(results: Results, unit: str, axes: Axes) -> None:
    for number, result in enumerate(results):
        runs = result.runs[:MAX_RUNS]
        _band(axes, [_curve(run, "diversity", np.nanmean, unit) for run in runs], number)
    axes.set(title="Diversity", xlabel=axis_label(results, unit))
    axes.set(ylabel="share of genes unlike the best's", ylim=(0, None))


def final_gaps(results: Results, title: str = "Final gaps") -> Plot:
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
        axes.set(title=title, xlabel=f"gap, {_gap_unit(results)}", ylim=(len(results) - 0.4, -0.6))

    tallest = max((lines_in([label]) for label in labels), default=0)
    return Plot("final-gaps", draw, 0.8 + LINE_HEIGHT * len(labels) * max(tallest, 1.5))


def _time_to_target(results: Results, target_gap: float, axes: Axes) -> None:
    end = max(run.seconds for result in results for run in result.runs)
    start = end / 100
    for number, result in enumerate(results):
        runs = result.runs[: 10 * MAX_RUNS]
        spent = (spent_to_target(result, run, target_gap) for run in runs)
        times = sorted(time for time in spent if time is not None)
        shares = 100 * np.array([*range(len(times) + 1), len(times)]) / len(runs)
        axes.step([1e-9, *times, end], shares, where="post", color=colour(number))
        if times:
            start = min(start, max(times[0], 1e-6) / 1.5)
    title = f"Time to within {target_gap:g} %" if target_gap else "Time to the reference"
    if any(result.settings["target"] is not None for result in results):
        title += " or own target"
    axes.set(title=title, xscale="log", xlim=(start, end), xlabel=axis_label(results, "seconds"))
    axes.set(ylim=(-3, 103), ylabel="runs, %")
    plain_log_ticks(axes.xaxis)


def flow_plots(results: Results) -> list[Plot]:
    migrating = [each for each in results if table_of(each.runs[0], "flows")["sent"].any()]
    return [Plot("migration", partial(_flows, each), height=2.6) for each in migrating]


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
    axes.figure.colorbar(mesh, shrink=0.8, label="accepted in a run").solids.set_rasterized(False)  # type: ignore[union-attr]
    sent, kept, improved = (flows[name].sum() for name in ("sent", "accepted", "improved"))
    outcome = f"{kept / max(sent, 1):.0%} accepted, {improved / max(sent, 1):.1%} a new best"
    axes.set(title=wrapped(f"Migration: {_name(result)}", 32), ylabel="from island")
    axes.set(xlabel=f"to island\n{outcome}", xlim=(0.5, count + 0.5), ylim=(count + 0.5, 0.5))
    axes.grid(visible=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))


def _curve(
    run: Run, column: str, combine: Callable[..., np.ndarray], unit: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return what was spent at each sample, and a column of the history over all islands."""
    history = table_of(run, "history")
    ends_at_cost = column == "best" and run.cost is not None
    if not len(history):  # its time ran out in the first generation
        cost = run.cost if ends_at_cost else np.nan
        return np.array([getattr(run, unit) or 1]), np.array([cost])
    # Samples are matched by their number, since regions take many in one generation.
    row = np.arange(len(history)) - np.searchsorted(history["island"], history["island"])
    grid = np.full((row.max() + 1, len(run.nodes)), np.nan)
    grid[row, history["island"]] = history[column]
    values = combine(grid, axis=1)
    last = run.cost if ends_at_cost else values[-1]
    sums = np.bincount(row, history["seconds" if unit == "seconds" else "generation"])
    when = sums / np.bincount(row)
    spent = np.append(when if unit == "seconds" else spent_by(run, when, unit), getattr(run, unit))
    # A logarithmic axis has no place for generation 0.
    least = 0.5 if unit == "generations" else 1e-6
    return np.maximum.accumulate(spent.clip(least)), np.array([*values, last])


def _band(axes: Axes, curves: list[tuple[np.ndarray, np.ndarray]], number: int) -> None:
    """Plot the median of the runs, and their middle half. A run that has ended keeps its last
    value."""
    x = np.geomspace(max(xs[0] for xs, _ in curves), max(xs[-1] for xs, _ in curves), 80)
    values = [np.interp(np.log(x), np.log(xs), ys) for xs, ys in curves]
    low, median, high = np.nanpercentile(values, [25, 50, 75], axis=0)
    axes.fill_between(x, low, high, color=colour(number), alpha=0.12, linewidth=0)
    axes.plot(x, median, color=colour(number), linewidth=1.5)
    axes.set(xscale="log")
    plain_log_ticks(axes.xaxis)


def _gap_unit(results: Results) -> str:
    return "%" if results[0].reference.cost else "absolute"


def _name(result: InstanceResult) -> str:
    algorithm = result.settings["algorithm"]
    return result.configuration or (
        algorithm["function"] if isinstance(algorithm, dict) else algorithm
    )
