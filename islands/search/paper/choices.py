"""The genetic operators that can take the place of the paper's: built in, or a user's function."""

import hashlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from islands.options.settings import GENETIC_OPERATORS
from islands.search.user_functions import module_of, name_of, values_read_by

# Compiled code knows each by its position.
BUILT_IN = {name: choice.names for name, choice in GENETIC_OPERATORS.items()}
PAPERS = 0
USERS = -1
ROULETTE = 1
TWO_POINT = 1
SWAP = 1
DESCENT = 1
REDUCED_ELITE = 3
MAY_BE_FUNCTIONS = tuple(name for name in BUILT_IN if GENETIC_OPERATORS[name].may_be_function)


class UserOperator(NamedTuple):
    """Every message to a worker makes a new copy of a function. `key` tells that it is the same, so
    that it is compiled once."""

    function: Callable[..., Any]
    key: str


def chosen(name: str, value: Any) -> int | UserOperator:
    return (
        UserOperator(value, _digest_of(value)) if callable(value) else BUILT_IN[name].index(value)
    )


def _digest_of(function: Callable[..., Any]) -> str:
    """Digest a function with the values that it reads, since Numba takes those for constants."""
    digest = hashlib.sha256()
    for value in values_read_by(function):
        if isinstance(value, np.ndarray):
            value = value.dtype, value.shape, value.tobytes()
        elif isinstance(value, FunctionType | list | dict | set):
            value = module_of(value), name_of(value)  # type: ignore[arg-type]
        digest.update(repr(value).encode() + b"\0")
    return digest.hexdigest()
