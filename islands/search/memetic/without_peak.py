"""A problem with a peak, as the operators that only know totals get it."""

from dataclasses import replace

import numpy as np

from islands.problem.model import Problem
from islands.search.exact.peak_bound import least_height


def without_peak(problem: Problem) -> Problem:
    """Where tasks load all processors alike, capacities keep the loads within one task of the
    bound. A low total is then a good start for chains, which lower the peak."""
    peak = problem.peak
    assert peak is not None
    amounts, plain = peak.tally.amounts, replace(problem, peak=None)
    if peak.tally.extras is not None or amounts.min() < 0 or not amounts.any():
        return plain
    room = peak.limits(least_height(problem, peak)) - peak.tally.values + amounts.max() - 1
    return replace(
        plain,
        demands=np.column_stack([problem.demands, amounts]),
        capacities=np.column_stack([problem.capacities, room.clip(0, amounts.sum())]),
        load_decimals=(*problem.load_decimals, 0),
        resource_names=None,
        unlimited=(),
    )
