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

    levels: Mapping[str, str]
    gaps: list[float]


def factor_plots(
    results: Sequence[InstanceResult], levels: Mapping[str, Mapping[str, str]]
) -> list[Plot]:
    on_grid = [each for each in results if each.configuration in levels]
    samples = [
        Sample(
            levels[each.configuration], [each.gap(r.cost) for r in each.runs if r.cost is not None]
        )
        for each in on_grid
        if each.summary.feasible
    ]
    names = dict.fromkeys(name for each in samples for name in each.levels)
    factors = [name for name in names if len(_grouped(samples, name)) > 1]
    unit = "%" if all(each.reference.cost for each in on_grid) else "% or, from 0, absolute"
    note = "Means over the instances and the other factors."
    if infeasible := sum(len(each.runs) - each.summary.feasible for each in on_grid):
        note += f" They leave out {infeasible:,} infeasible runs."
    plots = []
    for name in factors:
        groups = _grouped(samples, name)
        draw = partial(_means, groups, name, unit)
        plots.append(Plot(f"factor-{name}", draw, _height(len(groups)), note=note))
    for pair in itertools.combinations(factors, 2):
        # The factor with more levels goes down the side, where there is room.
        across, down = sorted(pair, key=lambda name: len(_grouped(samples, name)))
        if len(cells := _grouped(samples, down, across)) > len(rows := _grouped(samples, down)):
            draw = partial(_heat_map, cells, down, across, unit)
            plots.append(Plot("heat-{}-{}".format(*pair), draw, _height(len(rows)), note=note))
    return plots


def _height(rows: int) -> float:
    return max(0.9 + 1.5 * LINE_HEIGHT * rows, 1.7)


def _grouped(samples: Sequence[Sample], *factors: str) -> dict[tuple[str, ...], list[Sample]]:
    groups = defaultdict(list)
    for each in samples:
        if all(name in each.levels for name in factors):
            groups[tuple(each.levels[name] for name in factors)].append(each)
    return groups


def mean_and_margin(samples: Sequence[Sample]) -> tuple[float, float]:
    """Average the samples' means. The margin is that of chance alone, as the instances and levels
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
    groups: Mapping[tuple[str, ...], list[Sample]], name: str, unit: str, axes: Axes
) -> None:
    means, margins = np.transpose([mean_and_margin(each) for each in groups.values()])
    axes.errorbar(
        means, range(len(groups)), xerr=margins, fmt="o", color=colour(0), capsize=3, markersize=4
    )
    axes.set_yticks(range(len(groups)), [wrapped(level, _TICK_CHARACTERS) for (level,) in groups])
    axes.set(title=f"Gap by {name}", ylabel=name, ylim=(len(groups) - 0.5, -0.5))
    axes.set(xlabel=f"mean gap, {unit}, with its {100 * CONFIDENCE:g} % interval")


def _heat_map(
    cells: Mapping[tuple[str, ...], list[Sample]], down: str, across: str, unit: str, axes: Axes
) -> None:
    rows, columns = (list(dict.fromkeys(levels)) for levels in zip(*cells, strict=True))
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
    for axis, levels in ((axes.xaxis, columns), (axes.yaxis, rows)):
        axis.set_ticks(
            np.arange(len(levels)) + 0.5, [wrapped(each, _TICK_CHARACTERS) for each in levels]
        )
    axes.set(title=f"Mean gap, {unit}", xlabel=across, ylabel=down, ylim=(len(rows), 0))
    axes.grid(False)
