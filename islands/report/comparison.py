"""A study's statistics. docs/studies.md explains each."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from islands.experiment.runs import Run
from islands.problem.numbers.fixed_point import is_at_most
from islands.report.summary import InstanceResult, mean
from islands.report.traces import spent_until

CONFIDENCE = 0.95
SIGNIFICANCE = 0.05
_MOST_EXACT = 100
_MOST_SAMPLED_VALUES = 50
_PERMUTATIONS = 50_000


@dataclass(frozen=True)
class Comparison:
    """One configuration on one instance. `a12`, `p` and `p_holm` compare it with the baseline:
    `a12` is the chance that its run beats the baseline's, counting ties as half."""

    instance: str
    configuration: str
    runs: int
    successes: int
    success_rate: float
    success_low: float
    success_high: float
    mean_gap: float | None
    gap_low: float | None
    gap_high: float | None
    median_seconds_to_target: float | None
    expected_seconds_to_target: float | None
    a12: float | None = None
    p: float | None = None
    p_holm: float | None = None
    expected_evaluations_to_target: float | None = None


@dataclass(frozen=True)
class Scaling:
    instance: str
    configuration: str
    workers: int
    seconds: float
    speedup: float
    efficiency: float
    cores: int | None = None  # that the workers had to share, where they were on one machine


def spent_to_target(
    result: InstanceResult, run: Run, target_gap: float, unit: str = "seconds"
) -> float | None:
    """Return what a run had spent when it first came within `target_gap` of the reference, or met
    its own `target`."""
    own_target = result.settings["target"]

    def is_there(cost: Any) -> Any:
        is_near = result.gap(cost) <= target_gap + 1e-12
        return is_near | (own_target is not None and is_at_most(cost, own_target))

    return spent_until(run, is_there, unit)


def _expected(result: InstanceResult, target_gap: float, unit: str) -> float | None:
    """Divide what all runs spent until they succeeded or ended by the number of successes."""
    amounts = [spent_to_target(result, run, target_gap, unit) for run in result.runs]
    ends = (getattr(run, unit) for run in result.runs)
    total = sum(end if each is None else each for each, end in zip(amounts, ends, strict=True))
    successes = len(amounts) - amounts.count(None)
    return total / successes if successes and np.isfinite(total) else None


def on_the_fewest_workers(results: Sequence[InstanceResult]) -> list[InstanceResult]:
    fewest = min(result.workers or 0 for result in results)
    return [result for result in results if (result.workers or 0) == fewest]


def compare(
    results: Sequence[InstanceResult], baseline: str, target_gap: float
) -> list[Comparison]:
    results = [result for result in results if result.runs]
    baselines = {(r.name, r.fingerprint): r for r in results if r.configuration == baseline}
    tests = {}
    for result in results:
        base = baselines.get((result.name, result.fingerprint))
        if base and sample_key(base) != sample_key(result):
            tests[sample_key(result)] = mann_whitney(final_costs(result), final_costs(base))
    adjusted = dict(zip(tests, holm([test.p for test in tests.values()]), strict=True))
    rows = []
    for result in results:
        row = _describe(result, target_gap)
        key = sample_key(result)
        if key in tests:
            row = replace(row, a12=tests[key].a12, p=tests[key].p, p_holm=adjusted[key])
        rows.append(row)
    return rows


def can_be_significant(comparisons: Sequence[Comparison]) -> bool:
    """Tell whether runs that all beat the baseline's would count, once p is corrected."""
    corrected = [row.p_holm for row in comparisons if row.p_holm is not None]
    runs = max((row.runs for row in comparisons), default=0)
    least = len(corrected) * 2 / math.comb(2 * runs, runs)
    # Shared runs are tested once, so the correction may have been milder.
    return min([least, *corrected]) < SIGNIFICANCE


def sample_key(result: InstanceResult) -> Hashable:
    """Return what is equal for configurations that share their runs, and so are one algorithm."""
    return result.name, result.fingerprint, tuple((run.cost, run.seconds) for run in result.runs)


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def final_costs(result: InstanceResult) -> list[float]:
    return [np.inf if run.cost is None else run.cost for run in result.runs]


def _describe(result: InstanceResult, target_gap: float) -> Comparison:
    from scipy import stats

    runs = result.runs
    times = [spent_to_target(result, run, target_gap) for run in runs]
    reached = [time for time in times if time is not None]
    success = stats.binomtest(len(reached), len(runs)).proportion_ci(CONFIDENCE, "wilson")
    gaps = result.final_gaps()
    centre = mean(gaps)
    low = None
    high = None
    if centre is not None and len(gaps) > 1:
        standard_error = np.std(gaps, ddof=1) / np.sqrt(len(gaps))
        margin = float(stats.t.ppf((1 + CONFIDENCE) / 2, len(gaps) - 1) * standard_error)
        low = centre - margin
        high = centre + margin
    return Comparison(
        instance=result.name,
        configuration=result.configuration,
        runs=len(runs),
        successes=len(reached),
        success_rate=len(reached) / len(runs),
        success_low=float(success.low),
        success_high=float(success.high),
        mean_gap=centre,
        gap_low=low,
        gap_high=high,
        median_seconds_to_target=float(np.median(reached)) if reached else None,
        expected_seconds_to_target=_expected(result, target_gap, "seconds"),
        expected_evaluations_to_target=_expected(result, target_gap, "evaluations"),
    )


def scaling(results: Sequence[InstanceResult], cores: int | None) -> list[Scaling]:
    """Work out the speed-ups against the fewest workers tried."""
    rows = []
    first: dict[tuple[str, str, str], tuple[int, float]] = {}
    for result in results:
        if result.workers and result.wall_seconds:
            key = result.name, result.fingerprint, result.configuration
            fewest, seconds = first.setdefault(key, (result.workers, result.wall_seconds))
            speedup = seconds / result.wall_seconds
            row = Scaling(
                instance=result.name,
                configuration=result.configuration,
                workers=result.workers,
                seconds=result.wall_seconds,
                speedup=speedup,
                efficiency=speedup * fewest / result.workers,
                cores=cores,
            )
            rows.append(row)
    return rows


class MannWhitney(NamedTuple):
    a12: float  # the chance that one of ours is lower than one of theirs, ties counting half
    p: float


def mann_whitney(ours: Sequence[float], theirs: Sequence[float]) -> MannWhitney:
    """Test exactly for few runs, by sampling for many with few distinct costs, and else by the
    normal approximation."""
    from scipy import stats

    count = len(ours)
    total = len(ours) + len(theirs)
    _, value_of, sizes = np.unique([*ours, *theirs], return_inverse=True, return_counts=True)
    ranks = 2 * sizes.cumsum() - sizes + 1  # doubled, so that shared ranks are whole
    centre = count * (total + 1)
    shift = int(ranks[value_of[:count]].sum()) - centre
    a12 = 0.5 - shift / (2 * count * len(theirs))
    if total > _MOST_EXACT and len(sizes) > _MOST_SAMPLED_VALUES:
        return MannWhitney(a12, float(stats.mannwhitneyu(theirs, ours).pvalue))
    if total <= _MOST_EXACT:
        ways = _ways_to_sum(ranks[value_of], count)
        extreme = np.abs(np.arange(len(ways)) - centre) >= abs(shift)
        return MannWhitney(a12, min(float(ways[extreme].sum() / ways.sum()), 1.0))
    draws = np.random.default_rng(0).multivariate_hypergeometric(sizes, count, _PERMUTATIONS)
    as_extreme = int((np.abs(draws @ ranks - centre) >= abs(shift)).sum())
    return MannWhitney(a12, (as_extreme + 1) / (_PERMUTATIONS + 1))


def _ways_to_sum(ranks: np.ndarray, count: int) -> np.ndarray:
    """Count, for each sum, the ways to choose `count` of the ranks that have it."""
    ways = np.zeros((count + 1, ranks.sum() + 1))
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return ways[count]
