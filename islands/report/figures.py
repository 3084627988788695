"""The plots of a whole study, and which plots a job has for its page and its files."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from islands.report import instance_plots, plan_plots
from islands.report.comparison import Scaling
from islands.report.drawing import (
    GREY,
    LINE_HEIGHT,
    Plot,
    as_a_figure,
    as_a_file,
    colour,
    line_style,
    lines_in,
    plain_log_ticks,
    wrapped,
)
from islands.report.experiment import Experiment, Study
from islands.report.factor_plots import gap_figures, series_of, varying
from islands.report.instance_plots import MAX_RUNS, Results, axis_label, gap_unit, shares_reached
from islands.report.numerals import count_text
from islands.report.ranking import Ranking
from islands.report.solution import Solution
from islands.report.speedup import Speedup
from islands.report.summary import InstanceResult, by_instance
from islands.report.table import plain_names
from islands.report.traces import trace_of

# Gaps to the reference, in percent: five in each power of ten as in COCO, and the reference itself.
TARGET_GAPS = np.append(np.logspace(1, -2, 16), 0)
MAX_PANELS = 100
# Of more configurations, a plot with a line for each shows only some.
_MOST_SHOWN = 12


def instances_that_ran(experiment: Experiment) -> list[list[InstanceResult]]:
    if isinstance(experiment, Study):
        experiment = experiment._by_configuration
    return [own for own in by_instance(experiment.instances) if any(each.runs for each in own)]


def figures_of_study(study: Study) -> list[list[Plot]]:
    """List the figures that have a panel for each instance: speed-ups, and gaps by a factor."""
    instances = instances_that_ran(study)[:MAX_PANELS]
    units = {
        results[0].name: gap_unit(results)
        for results in instances
        if results[0].reference.cost is not None
    }
    grid = study._by_configuration
    figures = gap_figures(grid.comparisons, grid._factor_values, units)
    rows = [[row for row in study.scaling if row.instance == name] for name in units]
    names = list(dict.fromkeys(row.configuration for row in study.scaling))
    panel = speedup if study.scales_islands else worker_scaling
    if panels := [panel(own, names) for own in rows if own]:
        figures.insert(0, panels)
    return figures


def plots_across_instances(study: Study) -> list[Plot]:
    if study.scales_islands or not any(each.runs for each in study.compared):
        return []
    shown, note = _shown(study)
    results = [each for each in study.compared if each.configuration in shown]
    plots = [targets_reached(results, _unit_of(study))]
    if study.ranking.critical_difference:
        plots.append(critical_difference(study.ranking, shown))
    return [_annotated(plot, study, note) for plot in plots]


def plots_of_instance(experiment: Experiment, results: Results) -> tuple[list[Plot], list[Plot]]:
    """Return the plots of the search, and those of migration's flows."""
    study = experiment._by_configuration if isinstance(experiment, Study) else None
    shown, note = _shown(study) if study else ({""}, "")
    results = [each for each in results if each.configuration in shown]
    if not any(each.summary.feasible for each in results):
        return [], []
    target_gap = study.target_gap if study else 0
    search = instance_plots.search_plots(results, target_gap, _unit_of(experiment))
    if isinstance(experiment, Study) and experiment.scales_islands:
        search = [plot for plot in search if plot.name != "time-to-target"]  # the speed-up has it
    if study:
        search = [_annotated(plot, study, note) for plot in search]
    return search, instance_plots.flow_plots(results)


def _shown(study: Study) -> tuple[set[str], str]:
    """Choose the configurations to plot, and say which they are unless they are all. A series is
    shown whole, or not at all."""
    ranks = {each.name: each.mean_rank or 0 for each in study.ranking.configurations}
    series = [own for own in series_of([*ranks], study._factor_values).values() if len(own) > 1]
    if len(ranks) <= _MOST_SHOWN or len(series) < 2:
        return {*ranks}, ""
    best = min(series, key=lambda own: min(ranks[name] for name in own))
    hidden = {name for own in series if own is not best for name in own} - {study.baseline}
    shown = ranks.keys() - hidden
    which = "the baseline, and of the grid the series with the best mean rank"
    return shown, f"{len(shown)} of {len(ranks):,} configurations: {which}."


def _annotated(plot: Plot, study: Study, note: str) -> Plot:
    """Add a note. A legend of a grid names the factors once, and then only their values."""
    factors = varying(study._factor_values)
    legend = []
    for name in plot.legend:
        own = study._factor_values.get(name, {})
        is_on_grid = factors and factors.keys() <= own.keys()
        legend.append(", ".join(own[factor] for factor in factors) if is_on_grid else name)
    title = "" if legend == list(plot.legend) else ", ".join(factors)
    return plot._replace(legend=legend, legend_title=title, note=f"{plot.note} {note}".strip())


def _figures_of(result: Experiment | Solution) -> dict[str, list[Plot]]:
    """Name each figure, with its panels."""
    named: list[tuple[str, list[Plot]]] = []
    if isinstance(result, Study):
        named += [(panels[0].name, panels) for panels in figures_of_study(result)]
        named += [(plot.name, [plot]) for plot in plots_across_instances(result)]
    if isinstance(result, Experiment):
        for results in instances_that_ran(result):
            search, flows = plots_of_instance(result, results)
            instance = results[0].name
            named += [(f"{instance}-{plot.name}", [plot]) for plot in search]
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
        shares_reached(axes, amounts, end)
        instances = count_text(len(by_instance(results)), "instance")
        axes.set(title=f"Targets reached on {instances}", xlabel=axis_label(results, unit))
        axes.set(ylabel="% of pairs of run and target")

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
    labels = [wrapped(row.name, 26) for row in rows]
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


def worker_scaling(rows: Sequence[Scaling], names: list[str]) -> Plot:
    def draw(axes: Axes) -> None:
        counts = np.unique([row.workers for row in rows])
        axes.plot(counts, counts / counts[0], color=GREY, linewidth=0.6)
        for number, name in enumerate(names):
            own = [row for row in rows if row.configuration == name]
            axes.plot([r.workers for r in own], [r.speedup for r in own], **line_style(number))
        if (cores := rows[0].cores) and counts[-1] > cores:
            axes.axvspan(cores, counts[-1], color="#eeeeee", label="more workers than cores")
            axes.legend()
        axes.set(title=wrapped(rows[0].instance, 24), xlabel="workers", xticks=counts)
        axes.set(ylabel="speed-up")

    return Plot("speed-up", draw, legend=names, note="The grey line is linear speed-up.")


def speedup(rows: Sequence[Speedup], names: list[str]) -> Plot:
    def draw(axes: Axes) -> None:
        counts = sorted({row.islands for row in rows})
        known = [y for r in rows for y in (r.speedup, r.speedup_low, r.speedup_high) if y]
        bottom = min(known) / 1.4
        top = max(*known, *counts) * 1.4
        axes.plot(counts, counts, color=GREY, linewidth=0.6)
        for number, name in enumerate(names):
            own = [row for row in rows if row.configuration == name]
            figures = [(r.islands, r.speedup, r.speedup_low, r.speedup_high) for r in own]
            x, y, low, high = np.array(figures, float).reshape(-1, 4).T
            x *= 1.2 ** ((number - (len(names) - 1) / 2) / len(names))
            style = line_style(number)
            shade = style["color"]
            axes.plot(x, y, **style)
            is_bound = np.array([bool(row.speedup_sign) for row in own], bool)
            axes.plot(x[is_bound], y[is_bound], style["marker"], color=shade, mfc="white", ms=5)
            axes.vlines(x, np.fmax(low, bottom), np.fmin(high, top), shade, linewidth=0.7)
            for is_open, edge, arrow in ((low == 0, bottom, "v"), (np.isnan(high), top, "^")):
                axes.plot(x[is_open], np.full(is_open.sum(), edge), arrow, color=shade)
        axes.set(title=wrapped(rows[0].instance, 24), xscale="log", yscale="log")
        axes.set(xlabel="islands, on simulated cores", ylabel="speed-up to equal quality")
        plain_log_ticks(axes.yaxis)
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()

    note = "Grey: linear. Bars: 95 % intervals, without end at an arrow. Hollow: only a bound."
    return Plot("speed-up", draw, legend=names, note=note)
