"""How much sooner more islands, each on a simulated core, reach the cost that one island does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from islands.problem.numbers.fixed_point import Number, is_at_most
from islands.report.comparison import CONFIDENCE
from islands.report.summary import InstanceResult, by_instance
from islands.report.traces import spent_until

# More make the intervals' ends steadier, and the report slower.
_RESAMPLES = 2000


@dataclass(frozen=True)
class Speedup:
    """`target` is the median cost of the baseline's runs on one island, and `seconds` the median
    simulated time to it. A figure is None where too few runs reached the target to tell."""

    instance: str
    configuration: str
    islands: int
    target: Number
    runs: int
    successes: int
    seconds: float | None
    seconds_low: float | None
    seconds_high: float | None
    speedup: float | None
    speedup_low: float | None
    speedup_high: float | None
    efficiency: float | None
    simulated: bool = True


def speedups(results: Sequence[InstanceResult], baseline: str) -> list[Speedup]:
    rows: list[Speedup] = []
    for of_instance in by_instance(results):
        configurations = {
            name: [each for each in own if each.runs]
            for name, own in groupby(of_instance, lambda each: each.configuration)
        }
        target = _target_of(configurations[baseline])
        if target is not None:
            rows += (row for own in configurations.values() for row in _rows(own, target))
    return rows


def _target_of(results: Sequence[InstanceResult]) -> Number | None:
    """Return the median cost of one island's runs, if they have one."""
    if not results or results[0].settings["islands"] > 1:
        return None
    alone = results[0]
    costs = sorted(run.cost for run in alone.runs if run.cost is not None)
    middle = len(alone.runs) // 2
    return costs[middle] if middle < len(costs) else None


def _rows(results: Sequence[InstanceResult], target: Number) -> Iterator[Speedup]:
    if not results or results[0].settings["islands"] > 1:
        return
    alone = results[0]
    rng = np.random.default_rng(0)
    # A run that missed counts its whole time, which can only understate a speed-up.
    base = np.minimum(_times(alone, target), [run.seconds for run in alone.runs])
    base_medians = _median(rng.choice(base, (_RESAMPLES, len(base))))
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    for count, limits in groupby(results, lambda each: each.settings["islands"]):
        # Of several time limits, the one under which the target comes soonest.
        times = min((_times(each, target) for each in limits), key=_median)
        is_base = count == 1 and _median(times) < np.inf
        medians = base_medians if is_base else _median(rng.choice(times, (_RESAMPLES, len(times))))
        seconds = _median(base if is_base else times)
        speedup = _median(base) / seconds
        seconds_low, seconds_high = np.quantile(medians, tails, method="nearest")
        speedup_low, speedup_high = np.quantile(base_medians / medians, tails, method="nearest")
        yield Speedup(
            instance=alone.name,
            configuration=alone.configuration,
            islands=count,
            target=target,
            runs=len(times),
            successes=int(np.isfinite(times).sum()),
            seconds=_known(seconds),
            seconds_low=_known(seconds_low),
            seconds_high=_known(seconds_high),
            speedup=_known(speedup),
            speedup_low=_known(speedup_low),
            speedup_high=_known(speedup_high),
            efficiency=_known(speedup / count),
        )


def _known(figure: np.ndarray) -> float | None:
    return float(figure) if 0 < figure < np.inf else None


def _times(result: InstanceResult, target: Number) -> np.ndarray:
    times = (spent_until(run, lambda cost: is_at_most(cost, target)) for run in result.runs)
    return np.array([np.inf if time is None else max(time, 1e-9) for time in times])


def _median(times: np.ndarray) -> np.ndarray:
    """Take the lower median, which is finite if half of the runs succeeded."""
    return np.sort(times)[..., (times.shape[-1] - 1) // 2]
