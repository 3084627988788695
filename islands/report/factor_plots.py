"""A grid's mean gap against each factor, and against each pair of them."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from islands.report.comparison import CONFIDENCE
from islands.report.drawing import LINE_HEIGHT, Plot, colour, wrapped
from islands.report.summary import InstanceResult

# With more cells in a row, their numbers would meet.
_MOST_LABELLED_COLUMNS = 8
_TICK_CHARACTERS = 14


class Sample(NamedTuple):
    """The gaps of one configuration's feasible runs on one instance."""

    values: Mapping[str, str]
    gaps: list[float]


def factor_plots(
    results: Sequence[InstanceResult], values: Mapping[str, Mapping[str, str]]
) -> list[Plot]:
    on_grid = [each for each in results if each.configuration in values]
    samples = [
        Sample(values[each.configuration], each.final_gaps())
        for each in on_grid
        if each.summary.feasible
    ]
    names = dict.fromkeys(name for each in samples for name in each.values)
    factors = [name for name in names if len(_split_by(samples, name)) > 1]
    unit = "%" if all(each.reference.cost for each in on_grid) else "% or, from 0, absolute"
    note = "Means over the instances and the other factors."
    if infeasible := sum(len(each.runs) - each.summary.feasible for each in on_grid):
        note += f" They leave out {infeasible:,} infeasible runs."
    plots = []
    for name in factors:
        by_value = _split_by(samples, name)
        draw = partial(_means, by_value, name, unit)
        plots.append(Plot(f"factor-{name}", draw, _height(len(by_value)), note=note))
    for pair in itertools.combinations(factors, 2):
        # The factor with more values goes down the side, where there is room.
        across, down = sorted(pair, key=lambda name: len(_split_by(samples, name)))
        cells = _split_by(samples, down, across)
        rows = _split_by(samples, down)
        if len(cells) > len(rows):
            draw = partial(_heat_map, cells, down, across, unit)
            plots.append(Plot("heat-{}-{}".format(*pair), draw, _height(len(rows)), note=note))
    return plots


def _height(rows: int) -> float:
    return max(0.9 + 1.5 * LINE_HEIGHT * rows, 1.7)


def _split_by(samples: Sequence[Sample], *factors: str) -> dict[tuple[str, ...], list[Sample]]:
    by_value = defaultdict(list)
    for each in samples:
        if all(name in each.values for name in factors):
            by_value[tuple(each.values[name] for name in factors)].append(each)
    return by_value


def mean_and_margin(samples: Sequence[Sample]) -> tuple[float, float]:
    """Average the samples' means. The margin is that of chance alone, as the instances and values
    are fixed: Student's t, with Welch and Satterthwaite's degrees of freedom."""
    from scipy import stats

    mean = float(np.mean([np.mean(each.gaps) for each in samples]))
    counts = np.array([len(each.gaps) for each in samples])
    if counts.min() < 2:
        return mean, np.nan
    variances = np.array([np.var(each.gaps, ddof=1) for each in samples]) / counts
    if not variances.any():
        return mean, 0.0
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    error = np.sqrt(variances.sum()) / len(samples)
    return mean, float(stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * error)


def _means(
    by_value: Mapping[tuple[str, ...], list[Sample]], name: str, unit: str, axes: Axes
) -> None:
    means, margins = np.transpose([mean_and_margin(each) for each in by_value.values()])
    axes.errorbar(
        means, range(len(by_value)), xerr=margins, fmt="o", color=colour(0), capsize=3, markersize=4
    )
    axes.set_yticks(
        range(len(by_value)), [wrapped(value, _TICK_CHARACTERS) for (value,) in by_value]
    )
    axes.set(title=f"Gap by {name}", ylabel=name, ylim=(len(by_value) - 0.5, -0.5))
    axes.set(xlabel=f"mean gap, {unit}, with its {100 * CONFIDENCE:g} % interval")


def _heat_map(
    cells: Mapping[tuple[str, ...], list[Sample]], down: str, across: str, unit: str, axes: Axes
) -> None:
    rows = list(dict.fromkeys(row for row, _ in cells))
    columns = list(dict.fromkeys(column for _, column in cells))
    means = np.full((len(rows), len(columns)), np.nan)
    for (row, column), samples in cells.items():
        means[rows.index(row), columns.index(column)] = mean_and_margin(samples)[0]
    mesh = axes.pcolor(np.ma.masked_invalid(means), cmap="viridis_r")
    if len(columns) > _MOST_LABELLED_COLUMNS:
        axes.figure.colorbar(mesh).solids.set_rasterized(False)  # type: ignore[union-attr]
        axes.tick_params("x", labelrotation=90)
    else:
        for y, x in np.argwhere(np.isfinite(means)):
            ink = "white" if 2 * means[y, x] > np.nanmin(means) + np.nanmax(means) else "black"
            axes.text(x + 0.5, y + 0.5, f"{means[y, x]:.3g}", ha="center", va="center", color=ink)
    for axis, values in ((axes.xaxis, columns), (axes.yaxis, rows)):
        axis.set_ticks(
            np.arange(len(values)) + 0.5, [wrapped(each, _TICK_CHARACTERS) for each in values]
        )
    axes.set(title=f"Mean gap, {unit}", xlabel=across, ylabel=down, ylim=(len(rows), 0))
    axes.grid(visible=False)
