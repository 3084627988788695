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
    for k in np.flatnonzero(prices < 0)[:1]:
        raise InputError(f"the price of processor {quoted_label(names, k)} is negative")
    entries = np.arange(tasks), np.ones(tasks, np.int64), np.full(tasks, NOWHERE)
    return [Tally(PRICES.name, Shape.CHARGE, np.arange(len(prices)), prices, *entries)] * bool(
        len(prices)
    )


def prices_of(problem: Problem) -> Fixed | None:
    """Return the prices as the user gave them. They come first among a problem's charges."""
    charges = problem.given_terms.charges
    return charges.holding(charges.units[: problem.processors]) if PRICES.is_in(problem) else None
