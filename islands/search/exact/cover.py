"""The cheapest fractional choice of processors whose capacities cover the total demand.

Every plan pays at least that in charges. The choice also says which processors are worth theirs.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from islands.problem.model import Problem

# The share by which adding a few thousand floats can be off, with a margin.
_FLOAT_ERROR = 1e-12


class Cover(NamedTuple):
    bound: int
    shares: np.ndarray  # of each processor, that the cover takes
    worth: np.ndarray  # of each processor's capacity, at the dual values of the resources


_covers: WeakKeyDictionary[Problem, Cover] = WeakKeyDictionary()


def cover_of(problem: Problem) -> Cover:
    if not problem.processor_charges.any():
        return Cover(
            0, np.ones(len(problem.processor_charges)), np.zeros(len(problem.processor_charges))
        )
    if problem not in _covers:
        _covers[problem] = _solved(problem)
    return _covers[problem]


def _solved(problem: Problem) -> Cover:
    """The bound comes from the dual values alone, so it holds however roughly they are found."""
    from scipy.optimize import linprog

    totals, charges = problem.demands.sum(axis=0), problem.processor_charges.astype(np.float64)
    # As shares of the totals. The first row says that some processor is used.
    offers = np.vstack(
        [np.ones(len(charges)), (problem.capacities[:, totals > 0] / totals[totals > 0]).T]
    )
    offers, unit = offers.clip(max=1), np.median(charges[charges > 0])
    found = linprog(charges / unit, A_ub=-offers, b_ub=-np.ones(len(offers)), bounds=(0, 1))
    if not found.success:
        return Cover(0, np.ones(len(charges)), charges)
    values = (-found.ineqlin.marginals).clip(0) * unit
    worth = values @ offers
    bound = values.sum() + (charges - worth).clip(max=0).sum()
    bound -= _FLOAT_ERROR * (values.sum() + worth.sum())
    step = int(np.gcd.reduce(problem.processor_charges))
    return Cover(max(-(-math.ceil(bound) // step) * step, 0), found.x, worth)
