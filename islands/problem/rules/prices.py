"""A processor may have a price, which is paid once if any task runs on it."""

from collections.abc import Sequence

import numpy as np

from islands.errors import InputError
from islands.problem.inputs.labels import quoted_label
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.rule import TallyRule
from islands.problem.tallies import NOWHERE, Shape, Tally


class _Prices(TallyRule):
    title = "prices of processors"
    name = "prices"
    shape = Shape.CHARGE


PRICES = _Prices()


def price_tallies(
    prices: np.ndarray, tasks: int, names: Sequence[str] | None = None
) -> list[Tally]:
    """Make the tally that counts each processor's tasks, or none if no prices are listed."""
    if not len(prices):
        return []
    negative = np.flatnonzero(prices < 0)
    if len(negative):
        raise InputError(f"the price of processor {quoted_label(names, negative[0])} is negative")
    bin_of = np.arange(len(prices))
    amounts = np.ones(tasks, np.int64)
    exempt = np.full(tasks, NOWHERE)
    return [Tally(PRICES.name, Shape.CHARGE, bin_of, prices, np.arange(tasks), amounts, exempt)]


def prices_of(problem: Problem) -> Fixed | None:
    """Return the prices as the user gave them. They come first among a problem's charges."""
    charges = problem.given_terms.charges
    return charges.holding(charges.units[: problem.processors]) if PRICES.is_in(problem) else None
