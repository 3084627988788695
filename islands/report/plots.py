"""The report's figures. Each compares the configurations that ran on one instance."""

import io
import warnings
from collections.abc import Callable, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from islands.experiment.runs import Run, table_of
from islands.report.comparison import seconds_to_target
from islands.report.speedup import Speedup
from islands.report.summary import InstanceResult, gap
from islands.report.table import printable

# Curves are drawn from this many runs at most; the tables cover all.
MAX_RUNS = 200
_MAX_FLOW_CELLS = 64
# Okabe and Ito's palette, which readers with colour blindness can tell apart, then some more.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#8C6D31",
    "#7B3FBF", "#999999", "#B2182B", "#9BBF2A", "#1B4D3E", "#F4A582", "#332288", "#44CCBB",
)  # fmt: skip
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}

Results = Sequence[InstanceResult]


def svg(draw: Callable[[Figure], None], width: float, height: float) -> str:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure = Figure((width, height), layout="constrained")
        draw(figure)
        buffer = io.StringIO()
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def search_figure(results: Results, target_gap: float) -> str:
    def draw(figure: Figure) -> None:
        first, second, third, fourth = figure.subplots(2, 2).flat
        convergence(first, results)
        gap_distribution(second, results)
        time_to_target(third, results, target_gap)
        diversity(fourth, results)
        legend(figure, results)

    return svg(draw, 10, 6.2 + 0.2 * (len(results) // 4))


def legend(figure: Figure, results: Results) -> None:
    if len(results) > 1:
        handles = [Patch(color=colour(n)) for n in range(len(results))]
        columns = 6 if max(len(_name(result)) for result in results) < 20 else 3
        figure.legend(handles, map(_name, results), loc="outside upper center", ncols=columns)


def convergence(axes: Axes, results: Results) -> None:
    for number, result in enumerate(results):
        curves = [_curve(run, "best", np.fmin.reduce) for run in result.runs[:MAX_RUNS]]
        _band(axes, [(x, gap(y, result.reference)) for x, y in curves], number)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(
        title="Convergence", ylabel=f"gap of the best, {_gap_unit(results)}", ylim=(-0.05, None)
    )


def diversity(axes: Axes, results: Results) -> None:
    for number, result in enumerate(results):
        _band(
            axes, [_curve(run, "diversity", np.nanmean) for run in result.runs[:MAX_RUNS]], number
        )
    axes.set(title="Diversity", ylabel="share of genes unlike the island's best", ylim=(0, None))


def gap_distribution(axes: Axes, results: Results) -> None:
    for number, result in enumerate(results):
        gaps = [result.gap(run.cost) for run in result.runs if run.cost is not None]
        shown = gaps[:MAX_RUNS]
        spread = np.random.default_rng(number).uniform(-0.18, 0.18, len(shown))
        axes.scatter(shown, number + spread, 12, colour(number), alpha=0.55, linewidths=0)
        axes.boxplot(
            gaps, positions=[number], orientation="horizontal", widths=0.55, showfliers=False,
            medianprops={"color": "black", "linewidth": 1.5},
        )  # fmt: skip
    axes.set_yticks(range(len(results)), [_name(result, 24) for result in results])
    axes.set(
        title="Final gaps", xlabel=f"gap, {_gap_unit(results)}", ylim=(len(results) - 0.4, -0.6)
    )


def time_to_target(axes: Axes, results: Results, target_gap: float) -> None:
    end = max(run.seconds for result in results for run in result.runs)
    start = end / 100
    for number, result in enumerate(results):
        runs = result.runs[: 10 * MAX_RUNS]
        times = sorted(
            t for run in runs if (t := seconds_to_target(result, run, target_gap)) is not None
        )
        shares = 100 * np.array([*range(len(times) + 1), len(times)]) / len(runs)
        axes.step([1e-9, *times, end], shares, where="post", color=colour(number))
        start = min([start, *(max(time, 1e-6) / 1.5 for time in times[:1])])
    title = f"Time to within {target_gap:g} %" if target_gap else "Time to the reference"
    title += " or own target" * any(r.settings["target"] is not None for r in results)
    axes.set(
        title=title,
        xscale="log",
        xlim=(start, end),
        ylim=(-3, 103),
        xlabel="seconds" + ", simulated" * results[0].settings["simulate_cores"],
        ylabel="runs, %",
    )
    _plain_log_ticks(axes)


def flow_figure(results: Results) -> str:
    """Plot accepted migrants by edge. With many islands, a cell sums a block of them."""
    columns = min(len(results), 3)
    rows = -(-len(results) // columns)

    def draw(figure: Figure) -> None:
        for number, result in enumerate(results, 1):
            axes, count = figure.add_subplot(rows, columns, number), result.settings["islands"]
            flows = np.concatenate([table_of(run, "flows") for run in result.runs[:MAX_RUNS]])
            cells = min(count, _MAX_FLOW_CELLS)
            accepted, used = np.zeros((cells, cells)), np.zeros((cells, cells), bool)
            at = flows["source"] * cells // count, flows["target"] * cells // count
            np.add.at(accepted, at, flows["accepted"] / min(len(result.runs), MAX_RUNS))
            used[at] = True
            edges = np.linspace(0.5, count + 0.5, cells + 1)
            mesh = axes.pcolormesh(
                edges,
                edges,
                np.ma.array(accepted, mask=~used),
                cmap="viridis",
                vmin=0,
                rasterized=cells > 16,
            )
            figure.colorbar(mesh, shrink=0.8, label="accepted in a run")
            sent, kept, improved = (flows[name].sum() for name in ("sent", "accepted", "improved"))
            outcome = (
                f"{kept / max(sent, 1):.0%} accepted, {improved / max(sent, 1):.1%} a new best"
            )
            axes.set(title=f"Migration: {_name(result, 22)}", ylabel="from island", aspect=1)
            axes.set(xlabel=f"to island\n{outcome}", ylim=(count + 0.5, 0.5))
            axes.grid(False)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(8, integer=True))

    return svg(draw, 10 * columns / 3, 3.1 * rows)


def scaling_figure(results: Results, cores: int | None) -> str:
    def draw(figure: Figure) -> None:
        axes, timed = figure.subplots(), [r for r in results if r.wall_seconds]
        counts = np.unique([r.workers or 1 for r in timed])
        axes.plot(counts, counts / counts[0], "--", color="#999999", label="ideal")
        for number, name in enumerate(dict.fromkeys(r.configuration for r in timed)):
            workers, seconds = np.array(
                [(r.workers, r.wall_seconds) for r in timed if r.configuration == name]
            ).T
            axes.plot(
                workers, seconds[0] / seconds, "o-", color=colour(number), label=printable(name)
            )
        if cores and counts[-1] > cores:
            axes.axvspan(cores, counts[-1], color="#eeeeee", label="more workers than cores")
        axes.set(title="Speed-up", xlabel="workers", xticks=counts)
        axes.legend()

    return svg(draw, 5, 3.1)


def speedup_figure(rows: Sequence[Speedup]) -> str:
    def draw(figure: Figure) -> None:
        axes, counts = figure.subplots(), sorted({row.islands for row in rows})
        axes.plot(counts, counts, "--", color="#999999", label="ideal")
        for number, name in enumerate(dict.fromkeys(row.configuration for row in rows)):
            own = [row for row in rows if row.configuration == name]
            x, y, low, high = np.array(
                [(r.islands, r.speedup, r.speedup_low, r.speedup_high) for r in own], float
            ).T
            axes.plot(x, y, "o-", color=colour(number), label=printable(name))
            axes.vlines(x, low, high, color=colour(number))
        axes.set(title="Speed-up to equal quality, simulated", xscale="log", yscale="log")
        axes.set(xlabel="islands, each on a simulated core", xticks=counts)
        _plain_log_ticks(axes)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.legend()

    return svg(draw, 5, 3.1)


def _curve(
    run: Run, column: str, combine: Callable[..., np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    history = table_of(run, "history")
    if not len(history):  # its time ran out in the first generation
        return np.ones(1), np.array([np.nan if column != "best" or run.cost is None else run.cost])
    generations, row = np.unique(history["generation"], return_inverse=True)
    grid = np.full((len(generations), len(run.nodes)), np.nan)
    grid[row, history["island"]] = history[column]
    values = combine(grid, axis=1)
    last = values[-1] if column != "best" or run.cost is None else run.cost
    per_generation = (run.offspring - run.founders) / max(run.generations, 1)
    return np.append(run.founders + generations * per_generation, run.offspring), np.append(
        values, last
    )


def _band(axes: Axes, curves: list[tuple[np.ndarray, np.ndarray]], number: int) -> None:
    """Plot the median of the runs, and their middle half. A run that has ended keeps its last
    value."""
    x = np.geomspace(max(c[0][0] for c in curves), max(c[0][-1] for c in curves), 80)
    values = [np.interp(np.log(x), np.log(xs), ys) for xs, ys in curves]
    low, median, high = np.nanpercentile(values, [25, 50, 75], axis=0)
    axes.fill_between(x, low, high, color=colour(number), alpha=0.12, linewidth=0)
    axes.plot(x, median, color=colour(number), linewidth=1.5)
    axes.set(xscale="log", xlabel="offspring")
    _plain_log_ticks(axes)


def _plain_log_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:,.0f}" if x >= 1 else f"{x:g}")
    axes.xaxis.set_minor_formatter("")


def _gap_unit(results: Results) -> str:
    return "%" if results[0].reference.cost else "absolute"


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _name(result: InstanceResult, longest: int = 48) -> str:
    algorithm = result.settings["algorithm"]
    algorithm = algorithm["function"] if isinstance(algorithm, dict) else algorithm
    name = printable(result.configuration or algorithm)
    return name if len(name) <= longest else f"…{name[1 - longest :]}"
