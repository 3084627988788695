"""The gap against a grid's main factor, and how the factors arrange a study's configurations."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from islands.report.comparison import Comparison
from islands.report.drawing import Plot, line_style, wrapped

# For each configuration of a grid, the value of each factor.
Factors = Mapping[str, Mapping[str, str]]

_MOST_LINES = 8
_AXIS_CHARACTERS = 30


def varying(factors: Factors) -> dict[str, list[str]]:
    """List the values of each factor that has several. Numbers are in order."""
    values: dict[str, dict[str, None]] = defaultdict(dict)
    for own in factors.values():
        for factor, value in own.items():
            values[factor][value] = None
    return {
        factor: sorted(own, key=float) if _are_numbers([*own]) else [*own]
        for factor, own in values.items()
        if len(own) > 1
    }


def _are_numbers(values: Sequence[str]) -> bool:
    return all(re.fullmatch(r"-?[\d.]*\d(e[-+]\d+)?", v) and v.count(".") < 2 for v in values)


def main_factor(factors: Factors) -> str | None:
    """Choose the factor with the most values, and one of numbers if there is any."""
    values = varying(factors)
    values.pop("configuration", None)
    return max(values, key=lambda f: (_are_numbers(values[f]), len(values[f])), default=None)


def series_of(names: Sequence[str], factors: Factors) -> dict[str, list[str]]:
    """Name each series: the configurations that differ in the main factor alone."""
    main = main_factor(factors)
    others = [factor for factor in varying(factors) if factor != main]
    series = defaultdict(list)
    for name in names:
        own = factors.get(name, {})
        words = [own[f] if f == "configuration" else f"{f}={own[f]}" for f in others if f in own]
        label = " ".join(words).strip() or own.get("configuration") or "the grid"
        series[label if main in own else name].append(name)
    return series


def gap_figures(
    rows: Sequence[Comparison], factors: Factors, unit: Mapping[str, str]
) -> list[list[Plot]]:
    """Give each instance a panel, and each series a line. Many lines take several figures. `unit`
    has that of the gaps of each instance that is to be shown."""
    main = main_factor(factors)
    if main is None or not rows:
        return []
    series = series_of(list(dict.fromkeys(row.configuration for row in rows)), factors)
    values = varying(factors)[main]
    found = {(row.instance, row.configuration): row for row in rows}

    def draw(instance: str, labels: list[str], axes: Axes) -> None:
        for number, label in enumerate(labels):
            # A configuration without this factor is a level line.
            at = {
                values.index(value): found[instance, name]
                for name in series[label]
                for value in ([factors[name][main]] if main in factors.get(name, {}) else values)
                if (instance, name) in found
            }
            points = [(x, row.mean_gap, row.gap_high) for x, row in sorted(at.items())]
            x, mean, high = np.array(points, float).reshape(-1, 3).T
            x += 0.2 * (number - (len(labels) - 1) / 2) / len(labels)
            axes.errorbar(x, mean, high - mean, elinewidth=0.7, **line_style(number))
        step = math.ceil(len(values) / 12)
        width = max(_AXIS_CHARACTERS * step // len(values), 7)
        axes.set_xticks(range(0, len(values), step), [wrapped(v, width) for v in values[::step]])
        axes.set(title=wrapped(instance, 24), xlabel=main, ylabel=f"mean gap, {unit[instance]}")

    note = "Bars are 95 % intervals of the mean."
    parts = [[*series][n : n + _MOST_LINES] for n in range(0, len(series), _MOST_LINES)]
    return [
        [Plot(f"factor-{main}", partial(draw, each, part), legend=part, note=note) for each in unit]
        for part in parts
    ]
