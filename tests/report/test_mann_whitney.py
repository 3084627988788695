import numpy as np
import pytest
from scipy import stats

from islands.report.comparison import mann_whitney


@pytest.mark.parametrize(("runs", "ours", "theirs"), [(20, 20, 16), (20, 9, 9), (100, 100, 95)])
def test_with_two_costs_it_is_fishers_exact_test(runs, ours, theirs):
    test = mann_whitney(*([0] * hits + [1] * (runs - hits) for hits in (ours, theirs)))
    exact = stats.fisher_exact([[ours, runs - ours], [theirs, runs - theirs]]).pvalue
    assert test.p == pytest.approx(exact, rel=1e-9 if runs == 20 else 0.05)
    assert test.a12 == pytest.approx(0.5 + (ours - theirs) / runs / 2)


def test_with_ties_it_agrees_with_trying_every_permutation():
    for seed in range(5):
        ours, theirs = np.random.default_rng(seed).choice([1, 2, 3, np.inf], (2, 6)).tolist()
        every = stats.PermutationMethod(n_resamples=np.inf)
        exact = stats.mannwhitneyu(ours, theirs, method=every).pvalue
        assert mann_whitney(ours, theirs).p == pytest.approx(exact)


@pytest.mark.parametrize(("runs", "shift"), [(10, 100), (9, 0.5), (50, 0.2)])
def test_without_ties_it_is_exact(runs, shift):
    ours, theirs = np.random.default_rng(0).random((2, runs)) + np.array([[0], [shift]])
    exact = stats.mannwhitneyu(ours, theirs, method="exact").pvalue
    assert mann_whitney(ours, theirs).p == pytest.approx(exact, rel=1e-9)
