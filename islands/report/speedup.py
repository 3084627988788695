"""How much sooner more islands, each on a simulated core, reach the cost that one island does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

from islands.problem.numbers.fixed_point import Number, is_at_most
from islands.report.comparison import CONFIDENCE
from islands.report.summary import InstanceResult, by_instance
from islands.report.traces import spent_until

# More make the intervals' ends steadier, and the report slower.
_RESAMPLES = 2000
# Of the baseline's runs, which reach the target. More make it easier, and with fewer, the interval
# of their median time often has no end.
_SHARE_REACHING = Fraction(4, 5)


@dataclass(frozen=True)
class Speedup:
    """`seconds` is the median simulated time to `target`. Where most runs missed it, `seconds` and
    `speedup` are only bounds: their signs then say on which side the true figure is, ">" or "<".
    A figure is None if nothing is known of it, as is the end of an interval that has none."""

    instance: str
    configuration: str
    islands: int
    target: Number
    runs: int
    successes: int
    seconds: float
    seconds_low: float
    seconds_high: float | None
    speedup: float | None
    speedup_low: float
    speedup_high: float | None
    efficiency: float | None
    simulated: bool = True
    seconds_sign: str = ""
    speedup_sign: str = ""


class _Median(NamedTuple):
    """Bounds on a median time, of the runs and then of each resample of them. Both are the median
    itself where at least half of the runs reached the target."""

    least: np.ndarray
    most: np.ndarray
    runs: int
    successes: int


def speedups(results: Sequence[InstanceResult], baseline: str, target_gap: float) -> list[Speedup]:
    rows: list[Speedup] = []
    for of_instance in by_instance([each for each in results if each.runs]):
        alone = {each.configuration: each for each in of_instance if each.settings["islands"] == 1}
        target = _target_of(alone[baseline], target_gap) if baseline in alone else None
        if target is None:
            continue
        for name in alone:
            rows += _rows([each for each in of_instance if each.configuration == name], target)
    return rows


def _target_of(alone: InstanceResult, target_gap: float) -> Number | None:
    """Return the study's own target, or else a cost that most of one island's runs reach."""
    if alone.settings["target"] is not None:
        return alone.settings["target"]
    reference = alone.reference.cost
    if target_gap and reference is not None:
        return reference + target_gap * (abs(reference) / 100 if reference else 1)
    costs = sorted(run.cost for run in alone.runs if run.cost is not None)
    return max(costs[: math.ceil(_SHARE_REACHING * len(alone.runs))], default=None)


def _rows(results: Sequence[InstanceResult], target: Number) -> Iterator[Speedup]:
    rng = np.random.default_rng(0)
    base = _median_time(results[0], target, rng)
    for count, limits in groupby(results, lambda each: each.settings["islands"]):
        # Of several time limits, the one under which the target comes soonest.
        medians = (_median_time(each, target, rng) for each in limits)
        own = base if count == 1 else min(medians, key=lambda each: each.most[0])
        least = base.least / own.most
        most = base.most / own.least
        if count == 1:
            least = most = np.ones(len(least))
        sign = ""
        speedup = float(least[0]) or _finite(most[0])
        if speedup and least[0] < most[0]:
            sign = ">" if least[0] else "<"
        seconds_low, seconds_high = _interval(own.least, own.most)
        speedup_low, speedup_high = _interval(least, most)
        yield Speedup(
            instance=results[0].name,
            configuration=results[0].configuration,
            islands=count,
            target=target,
            runs=own.runs,
            successes=own.successes,
            seconds=float(own.least[0]),
            seconds_low=seconds_low,
            seconds_high=seconds_high,
            speedup=speedup,
            speedup_low=speedup_low,
            speedup_high=speedup_high,
            efficiency=speedup and speedup / count,
            seconds_sign=">" if own.most[0] == np.inf else "",
            speedup_sign=sign,
        )


def _median_time(result: InstanceResult, target: Number, rng: np.random.Generator) -> _Median:
    """Take the lower median. A run that missed would have needed more than its whole time."""
    spent = [spent_until(run, lambda cost: is_at_most(cost, target)) for run in result.runs]
    times = np.array([np.inf if time is None else time for time in spent])
    capped = np.minimum(times, [run.seconds for run in result.runs])
    count = len(times)
    samples = np.vstack([np.arange(count), rng.integers(count, size=(_RESAMPLES, count))])
    least, most = (
        np.sort(each.clip(1e-9)[samples])[:, (count - 1) // 2] for each in (capped, times)
    )
    return _Median(np.where(most < np.inf, most, least), most, count, count - spent.count(None))


def _interval(least: np.ndarray, most: np.ndarray) -> tuple[float, float | None]:
    low = np.quantile(least[1:], (1 - CONFIDENCE) / 2, method="nearest")
    high = np.quantile(most[1:], (1 + CONFIDENCE) / 2, method="nearest")
    return float(low), _finite(high)


def _finite(figure: float) -> float | None:
    return float(figure) if figure < np.inf else None
