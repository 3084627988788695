"""The exact methods by name, each with the rules that it supports.

A method supports a rule if its bounds are valid under it. One that only ignores a rule still gives
a valid bound, since every plan that it offers is checked.
"""

from collections.abc import Callable
from typing import NamedTuple

from islands.problem.model import Problem
from islands.problem.rules.catalogue import USUAL_RULES, Supported, unsupported
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.tallies import Shape
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.elimination import solve_by_elimination
from islands.search.exact.other_solvers import solve_by_highs, solve_by_toulbar2
from islands.search.exact.relaxation import solve_by_relaxation
from islands.search.exact.special_cases import (
    solve_by_assignment,
    solve_by_cut,
    solve_by_enumeration,
)

_ALL_RULES = (*USUAL_RULES, Shape.CHARGE, Shape.LIMIT)


class Method(NamedTuple):
    steps: Callable[[Bounds], Steps]
    rules: Supported


METHODS = {
    "assignment": Method(solve_by_assignment, _ALL_RULES),
    "cut": Method(solve_by_cut, _ALL_RULES),
    "elimination": Method(solve_by_elimination, _ALL_RULES),
    "enumeration": Method(solve_by_enumeration, (*_ALL_RULES, Shape.MAXIMUM, DISTANCE_LIMITS)),
    "relaxation": Method(solve_by_relaxation, _ALL_RULES),
    "highs": Method(solve_by_highs, (*_ALL_RULES, Shape.MAXIMUM)),
    "toulbar2": Method(solve_by_toulbar2, USUAL_RULES),
}
# The dolls need workers, so `solving/doll_search.py` drives them.
_RULES_OF_DOLLS = USUAL_RULES


def supports(method: str, problem: Problem) -> bool:
    """Tell whether a method supports every rule of a search form."""
    return not unsupported(problem, _RULES_OF_DOLLS if method == "dolls" else METHODS[method].rules)
