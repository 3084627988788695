"""The plots of a whole study, and which plots a job has for its page and its files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from islands.report import instance_plots, plan_plots
from islands.report.drawing import (
    GREY,
    LINE_HEIGHT,
    Plot,
    as_a_figure,
    as_a_file,
    colour,
    lines_in,
    plain_log_ticks,
    wrapped,
)
from islands.report.experiment import Experiment, Study
from islands.report.factor_plots import factor_plots
from islands.report.instance_plots import MAX_RUNS, Results, axis_label
from islands.report.numerals import count_text
from islands.report.ranking import Ranking
from islands.report.solution import Solution
from islands.report.speedup import Speedup
from islands.report.summary import InstanceResult, by_instance
from islands.report.table import plain_names
from islands.report.traces import trace_of

# Gaps to the reference, in percent: five in each power of ten as in COCO, and the reference itself.
TARGET_GAPS = np.append(np.logspace(1, -2, 16), 0)
# The configurations that one plot shows. More make its lines and its legend hard to read.
_MOST_SHOWN = 8
_WORST_SHOWN = 2


class InstancePlots(NamedTuple):
    scaling: list[Plot]
    search: list[Plot]
    flows: list[Plot]


def instances_that_ran(experiment: Experiment) -> list[list[InstanceResult]]:
    return by_instance([result for result in experiment.instances if result.runs])


def plots_across_instances(experiment: Experiment) -> list[Plot]:
    if not isinstance(experiment, Study) or experiment.scales_islands:
        return []
    if not any(each.runs for each in experiment.compared):
        return []
    shown, note = _shown(experiment)
    results = [each for each in experiment.compared if each.configuration in shown]
    plots = [targets_reached(results, _unit_of(experiment))]
    if experiment.ranking.critical_difference:
        plots.append(critical_difference(experiment.ranking, shown))
    return _noted(plots, note)


def plots_of_factors(experiment: Experiment) -> list[Plot]:
    if not isinstance(experiment, Study) or experiment.scales_islands:
        return []
    return factor_plots(experiment.compared, experiment._factor_values)


def _shown(experiment: Experiment) -> tuple[set[str], str]:
    """Choose the configurations to plot, and say which they are unless they are all."""
    names = list(dict.fromkeys(each.configuration for each in experiment.instances))
    if not isinstance(experiment, Study) or len(names) <= _MOST_SHOWN:
        return {*names}, ""
    ran = {each.configuration for each in experiment.compared if each.runs}
    ranked = sorted(experiment.ranking.configurations, key=lambda each: each.mean_rank or 0)
    others = [each.name for each in ranked if each.name in ran - {experiment.baseline}]
    best = _MOST_SHOWN - _WORST_SHOWN - 1
    shown = {experiment.baseline, *others[:best], *others[-_WORST_SHOWN:]}
    if experiment.ranking.instances:
        which = f"the baseline, and the {best} best and {_WORST_SHOWN} worst by mean rank"
    else:
        which = "the baseline, and some that have run"
    return shown, f"{len(shown)} of {len(names):,} configurations: {which}."


def _noted(plots: list[Plot], note: str) -> list[Plot]:
    return [plot._replace(note=note) for plot in plots]


def plots_of_instance(experiment: Experiment, results: list[InstanceResult]) -> InstancePlots:
    study = experiment if isinstance(experiment, Study) else None
    first = results[0]
    scaling = []
    shown, note = _shown(experiment)
    results = [each for each in results if each.configuration in shown]
    compared = [r for r in results if r.workers == first.workers and r.summary.feasible]
    if study and study.scales_islands:
        rows = [r for r in study.scaling if r.instance == first.name and r.configuration in shown]
        if rows:
            scaling.append(speedup(rows))
        time_limit = first.settings["time_limit"]
        compared = [
            _named_by_islands(r) for r in compared if r.settings["time_limit"] == time_limit
        ]
    elif study and first.wall_seconds:
        scaling.append(worker_scaling(results, study.scaling[0].cores))
    target_gap = study.target_gap if study else 0
    search = instance_plots.search_plots(compared, target_gap, _unit_of(experiment))
    flows = instance_plots.flow_plots(compared)
    return InstancePlots(_noted(scaling, note), _noted(search, note), _noted(flows, note))


def _named_by_islands(result: InstanceResult) -> InstanceResult:
    islands = count_text(result.settings["islands"], "island")
    return replace(result, configuration=f"{result.configuration}, {islands}")


def _figures_of(result: Experiment | Solution) -> dict[str, list[Plot]]:
    """Name each figure, with its plots. Only an instance's flows share one."""
    named: list[tuple[str, list[Plot]]] = []
    if isinstance(result, Experiment):
        named += [(p.name, [p]) for p in plots_across_instances(result) + plots_of_factors(result)]
        for results in instances_that_ran(result):
            scaling, search, flows = plots_of_instance(result, results)
            instance = results[0].name
            named += [(f"{instance}-{plot.name}", [plot]) for plot in scaling + search]
            if flows:
                named.append((f"{instance}-migration", flows))
    elif result.assignment is not None:
        where = np.array(result.assignment)
        plots = plan_plots.use_plots(result.problem, where)
        plots += plan_plots.traffic_plots(result.problem, where)
        named += [(plot.name, [plot]) for plot in plots]
    names = plain_names(name for name, _ in named)
    return {name: plots for name, (_, plots) in zip(names, named, strict=True)}


def figure_files(result: Experiment | Solution, file_format: str) -> dict[str, bytes]:
    """Return the content of each plot's file, by its name."""
    figures = _figures_of(result).items()
    return {f"{name}.{file_format}": as_a_file(plots, file_format) for name, plots in figures}


def notebook_figures(result: Experiment) -> dict[str, Figure]:
    return {name: as_a_figure(plots) for name, plots in _figures_of(result).items()}


def _unit_of(experiment: Experiment) -> str:
    return next(iter(experiment.budget)) if isinstance(experiment, Study) else "offspring"


def targets_reached(results: Results, unit: str) -> Plot:
    """Plot the share of all pairs of a run and a target that are reached: COCO's ECDF."""
    names = list(dict.fromkeys(result.configuration for result in results))

    def draw(axes: Axes) -> None:
        end = max(getattr(run, unit) for result in results for run in result.runs)
        amounts = [
            _spent_on_targets([r for r in results if r.configuration == n], unit) for n in names
        ]
        start = min(min(each.min(initial=end) for each in amounts) / 1.5, end / 10)
        x = np.geomspace(max(start, end * 1e-7), end, 300)
        for number, each in enumerate(amounts):
            shares = 100 * np.searchsorted(np.sort(each), x, "right") / max(len(each), 1)
            axes.step(x, shares, where="post", color=colour(number))
        axes.set(title="Targets reached", xscale="log", xlabel=axis_label(results, unit))
        axes.set(ylabel="pairs of run and target, %", ylim=(-2, 102))
        plain_log_ticks(axes.xaxis)

    return Plot("targets-reached", draw, legend=names)


def _spent_on_targets(results: Results, unit: str) -> np.ndarray:
    amounts: list[float] = []
    for result in results:
        for run in result.runs[:MAX_RUNS]:
            spent, costs = trace_of(run, unit)
            gaps = costs if result.reference.cost is None else result.gap(costs)  # type: ignore[arg-type]
            amounts += np.where(gaps <= TARGET_GAPS[:, None], spent, np.inf).min(axis=1).tolist()
    return np.array(amounts)


def critical_difference(ranking: Ranking, shown: set[str]) -> Plot:
    """Plot the mean ranks. A bar joins configurations that Nemenyi's test cannot tell apart."""
    in_colour_order = [each for each in ranking.configurations if each.name in shown]
    rows = sorted(in_colour_order, key=lambda each: each.mean_rank or 0)
    ranks = [row.mean_rank or 0 for row in rows]
    colours = [colour(in_colour_order.index(row)) for row in rows]
    labels = [wrapped(row.name, 22) for row in rows]
    difference = ranking.critical_difference or 0
    ends = np.searchsorted(ranks, np.add(ranks, difference), "right") - 1
    # Each longest stretch of ranks that lie within the critical difference.
    bars = [(n, end) for n, end in enumerate(ends) if end > n and end not in ends[:n]]

    def draw(axes: Axes) -> None:
        bottom = len(rows) + 0.5 * len(bars)
        for row, rank in enumerate(ranks):
            axes.plot([rank, rank], [row, bottom], color=colours[row], linewidth=0.6)
            axes.plot(rank, row, "o", color=colours[row], markersize=5)
        for row, (first, last) in enumerate(bars):
            height = len(rows) - 0.1 + 0.5 * row
            axes.plot([ranks[first], ranks[last]], [height, height], color="black", linewidth=2.5)
        axes.set_yticks(range(len(rows)), labels)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.set(
            title="Mean ranks", xlim=(0.8, len(ranking.configurations) + 0.2), ylim=(bottom, -0.6)
        )
        label = f"mean rank on {ranking.instances} instances"
        axes.set(xlabel=f"{label}\ncritical difference {difference:.2f}")

    row_height = LINE_HEIGHT * max(*(lines_in([label]) for label in labels), 1.3)
    return Plot("critical-difference", draw, 0.9 + row_height * (len(rows) + 0.5 * len(bars)))


def worker_scaling(results: Results, cores: int | None) -> Plot:
    timed = [result for result in results if result.wall_seconds]
    names = list(dict.fromkeys(result.configuration for result in timed))

    def draw(axes: Axes) -> None:
        counts = np.unique([r.workers or 1 for r in timed])
        axes.plot(counts, counts / counts[0], "--", color=GREY, label="ideal")
        for number, name in enumerate(names):
            own = [(r.workers, r.wall_seconds) for r in timed if r.configuration == name]
            workers, seconds = np.array(own).T
            axes.plot(workers, seconds[0] / seconds, "o-", color=colour(number))
        if cores and counts[-1] > cores:
            axes.axvspan(cores, counts[-1], color="#eeeeee", label="more workers than cores")
        axes.set(title="Speed-up", xlabel="workers", xticks=counts)
        axes.legend()

    return Plot("speed-up", draw, legend=names)


def speedup(rows: Sequence[Speedup]) -> Plot:
    names = list(dict.fromkeys(row.configuration for row in rows))
    return Plot("speed-up", partial(_speedup, rows, names), legend=names)


def _speedup(rows: Sequence[Speedup], names: list[str], axes: Axes) -> None:
    counts = sorted({row.islands for row in rows})
    axes.plot(counts, counts, "--", color=GREY, label="ideal")
    for number, name in enumerate(names):
        own = [row for row in rows if row.configuration == name]
        figures = [(r.islands, r.speedup, r.speedup_low, r.speedup_high) for r in own]
        x, y, low, high = np.array(figures, float).T
        axes.plot(x, y, "o-", color=colour(number))
        axes.vlines(x, low, high, color=colour(number))
    axes.set(title="Speed-up to equal quality, simulated", xscale="log", yscale="log")
    axes.set(xlabel="islands, each on a simulated core", xticks=counts, yticks=counts)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.legend()
