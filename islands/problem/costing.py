"""What an assignment costs, in whole units and on the user's own numbers, whatever its rules."""

import math

import numpy as np

from islands.problem.model import Problem


def cost_units(problem: Problem, where: np.ndarray) -> tuple[int, int, int]:
    """Execution, communication and the prices of the processors, as the searches count them."""
    execution = problem.at(problem.execution, where).sum()
    communication = problem.weights @ problem.tables[table_cells(problem, where)]
    return int(execution), int(communication), int(prices_paid(problem.prices, where).sum())


def given_costs(problem: Problem, where: np.ndarray) -> tuple[float, ...]:
    """The same from the user's own numbers."""
    return tuple(map(_total, given_terms_of(problem, where)))


def given_terms_of(problem: Problem, where: np.ndarray) -> tuple[np.ndarray, ...]:
    """What each task costs, each pair, and each processor in use."""
    execution, _, _, prices = problem.given_terms
    own = problem.at(execution.units, where)
    paid = prices_paid(prices.floats(), where)
    return execution.holding(own).floats(), pair_costs(problem, where), paid


def prices_paid(prices: np.ndarray, where: np.ndarray) -> np.ndarray:
    return prices[np.flatnonzero(np.bincount(where))] if len(prices) else prices


def pair_costs(problem: Problem, where: np.ndarray) -> np.ndarray:
    _, weights, tables, _ = problem.given_terms
    with np.errstate(over="ignore"):
        return weights.floats() * tables.holding(tables.units[table_cells(problem, where)]).floats()


def pairs_with_costs(problem: Problem) -> np.ndarray:
    """A mask that leaves out those whose table is all zeros, as when it only carries a rule."""
    return np.asarray(problem.tables.any(axis=(1, 2)))[problem.table_of]


def table_cells(problem: Problem, where: np.ndarray) -> tuple[np.ndarray, ...]:
    return problem.table_of, where[problem.pairs[:, 0]], where[problem.pairs[:, 1]]


def _total(terms: np.ndarray) -> float:
    try:
        return math.fsum(terms.tolist())
    except OverflowError:
        return math.inf
