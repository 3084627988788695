"""What all of a user's functions have in common: a name, and an error if they raise."""

import contextlib
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from islands.errors import AlgorithmError


def name_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__qualname__", "unnamed")


def failure_of(function: Callable[..., Any], error: BaseException) -> AlgorithmError:
    """Word what a user's function raised, with the line in it if it ran as Python."""
    code = getattr(getattr(function, "func", function), "__code__", None)
    lines = (n for frame, n in traceback.walk_tb(error.__traceback__) if frame.f_code is code)
    place = f" ({code.co_filename}, line {line})" if (line := next(lines, 0)) and code else ""
    return AlgorithmError(f"{name_of(function)}{place} raised {type(error).__name__}: {error}")


@contextlib.contextmanager
def blaming_function(function: Callable[..., Any]) -> Iterator[None]:
    try:
        yield
    except AlgorithmError:
        raise
    except (Exception, SystemExit) as error:
        raise failure_of(function, error) from None
