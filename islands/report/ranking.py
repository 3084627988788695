"""Configurations compared across instances by their ranks, as Demšar (2006) recommends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from islands.report.comparison import CONFIDENCE, final_costs, holm, sample_key
from islands.report.summary import InstanceResult, by_instance

# With fewer, no order of the configurations could be unusual enough to tell anything.
FEWEST_INSTANCES = 3


@dataclass(frozen=True)
class Rank:
    name: str
    mean_rank: float | None
    p: float | None  # against the baseline, with Holm's correction


@dataclass(frozen=True)
class Ranking:
    """A test's figures are None if too few instances have runs of every configuration."""

    friedman_p: float | None
    configurations: list[Rank]
    instances: int
    critical_difference: float | None  # Nemenyi's, between any two mean ranks


def ranking_of(results: Sequence[InstanceResult], baseline: str) -> Ranking:
    """Rank by mean final cost. A run that found nothing feasible makes its mean infinite.
    Configurations that share all their runs count as one."""
    from scipy import stats

    names = list(dict.fromkeys(result.configuration for result in results))
    complete = [own for own in by_instance(results) if all(each.runs for each in own)]
    if not complete:
        return Ranking(None, [Rank(name, None, None) for name in names], 0, None)
    keys = [tuple(map(sample_key, column)) for column in zip(*complete, strict=True)]
    distinct = list(dict.fromkeys(keys))
    place = {name: distinct.index(key) for name, key in zip(names, keys, strict=True)}
    columns = [keys.index(key) for key in distinct]
    means = [[fmean(final_costs(own[n])) for n in columns] for own in complete]
    ranks = stats.rankdata(means, axis=1)
    instances, count = ranks.shape
    mean_ranks = ranks.mean(axis=0)
    friedman_p = None
    p_values = {}
    critical_difference = None
    if instances >= FEWEST_INSTANCES and count > 1:
        friedman_p = _friedman_p(ranks)
        base = place[baseline]
        standard_error = math.sqrt(count * (count + 1) / (6 * instances))
        z = np.delete(np.abs(mean_ranks - mean_ranks[base]), base) / standard_error
        corrected = holm(2 * stats.norm.sf(z)) if count > 2 else [friedman_p]
        p_values = dict(zip((n for n in range(count) if n != base), corrected, strict=True))
        q = stats.studentized_range.ppf(CONFIDENCE, count, np.inf) / math.sqrt(2)
        critical_difference = float(q * standard_error)
    rows = [Rank(name, float(mean_ranks[n]), p_values.get(n)) for name, n in place.items()]
    return Ranking(friedman_p, rows, instances, critical_difference)


def _friedman_p(ranks: np.ndarray) -> float:
    """Make Friedman's test, which SciPy corrects for ties. Two configurations get the sign test,
    with ties split evenly between them, and an odd one left out."""
    from scipy import stats

    if (ranks == ranks[0, 0]).all():
        return 1.0
    if ranks.shape[1] > 2:
        return float(stats.friedmanchisquare(*ranks.T).pvalue)
    wins, losses = (ranks == 1).sum(axis=0)
    half_of_ties = (len(ranks) - wins - losses) // 2
    return float(stats.binomtest(wins + half_of_ties, wins + losses + 2 * half_of_ties).pvalue)
