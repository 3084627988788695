"""The genetic operators that can take the place of the paper's: built in, or a user's function."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any, NamedTuple

from islands.checks import check_choice

# The paper's own comes first. Compiled code knows each by its position.
BUILT_IN = {
    "select": ("tournament", "roulette", "rank"),
    "cross": ("one-point", "two-point", "uniform"),
    "mutate": ("simple", "swap"),
    "improve": ("none", "descent"),
}
PAPERS, USERS = 0, -1
ROULETTE, TWO_POINT, SWAP, DESCENT = 1, 1, 1, 1
MAY_BE_FUNCTIONS = ("select", "cross", "mutate")


class OperatorChoice(NamedTuple):
    def checked(self, name: str, value: Any) -> Any:
        if not (callable(value) and name in MAY_BE_FUNCTIONS):
            check_choice(name, value, BUILT_IN[name])
        return value


class UserOperator(NamedTuple):
    """Every message to a worker makes a new copy of a function. `key` tells that it is the same, so
    that it is compiled once."""

    function: Callable[..., Any]
    key: str


def chosen(name: str, value: Any) -> int | UserOperator:
    return UserOperator(value, _key_of(value)) if callable(value) else BUILT_IN[name].index(value)


def is_the_papers(own: Mapping[str, Any]) -> bool:
    return own["objective"] is None and all(own[name] == PAPERS for name in BUILT_IN)


def _key_of(function: Any) -> str:
    """Digest a function with the globals that it reads, since Numba takes those for constants."""
    import cloudpickle

    function = getattr(function, "py_func", function)
    try:
        # A copy cannot be imported, and so is pickled whole.
        parts = function.__globals__, None, function.__defaults__, function.__closure__
        copy = FunctionType(function.__code__, *parts)
        return hashlib.sha256(cloudpickle.dumps(copy)).hexdigest()
    except Exception:
        return uuid.uuid4().hex
