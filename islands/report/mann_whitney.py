"""The two-sided Mann–Whitney test. Its normal approximation fails on small samples, and when many
costs are tied, as when most runs reach the optimum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_EXACT, _MOST_SAMPLED_GROUPS, _PERMUTATIONS = 100, 50, 50_000


class MannWhitney(NamedTuple):
    a12: float  # the chance that one of ours is lower than one of theirs, ties counting half
    p: float


def mann_whitney(ours: Sequence[float], theirs: Sequence[float]) -> MannWhitney:
    from scipy import stats

    count, total = len(ours), len(ours) + len(theirs)
    _, group, sizes = np.unique([*ours, *theirs], return_inverse=True, return_counts=True)
    ranks = 2 * sizes.cumsum() - sizes + 1  # doubled, so that shared ranks are whole
    centre = count * (total + 1)
    shift = int(ranks[group[:count]].sum()) - centre
    a12 = 0.5 - shift / (2 * count * len(theirs))
    if total > _MOST_EXACT and len(sizes) > _MOST_SAMPLED_GROUPS:
        return MannWhitney(a12, float(stats.mannwhitneyu(theirs, ours).pvalue))
    if total <= _MOST_EXACT:
        ways = _ways_to_sum(ranks[group], count)
        extreme = np.abs(np.arange(len(ways)) - centre) >= abs(shift)
        return MannWhitney(a12, min(float(ways[extreme].sum() / ways.sum()), 1.0))
    draws = np.random.default_rng(0).multivariate_hypergeometric(sizes, count, _PERMUTATIONS)
    as_extreme = int((np.abs(draws @ ranks - centre) >= abs(shift)).sum())
    return MannWhitney(a12, (as_extreme + 1) / (_PERMUTATIONS + 1))


def _ways_to_sum(ranks: np.ndarray, count: int) -> np.ndarray:
    ways = np.zeros((count + 1, ranks.sum() + 1))
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return ways[count]
