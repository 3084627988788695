"""A processor may have a price, which is paid once if any task runs on it.

It is a cost, and breaks no plan. But it ties all tasks together, as no execution cost or link does,
so searches and writers must list it as they do a rule.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from islands.errors import InputError
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.rule import LinearRows, Rule


class _Prices(Rule):
    title = "prices of processors"
    fields = ("prices",)

    def is_in(self, problem: Problem) -> bool:
        return len(problem.prices) > 0

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        return iter(())

    def linear_rows(self, problem: Problem) -> Iterator[LinearRows]:
        """They need a variable for each processor, which a linear model adds."""
        return iter(())


PRICES = _Prices()


def checked_prices(prices: Fixed | None, names: Sequence[str] | None) -> Fixed:
    """Empty if nothing is paid."""
    if prices is None or not prices.units.any():
        return Fixed(np.zeros(0, np.int64))
    for k in np.flatnonzero(prices.units < 0)[:1]:
        raise InputError(f"the price of processor {quoted_label(names, k)} is negative")
    return prices
