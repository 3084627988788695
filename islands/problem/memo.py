"""What is worked out from a problem, kept for as long as that problem lives.

Nothing that is kept may refer to its owner, or the memo would keep both alive.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Function = TypeVar("Function", bound=Callable[..., Any])

_memos: WeakKeyDictionary[object, dict[Any, Any]] = WeakKeyDictionary()


def memo_of(owner: object) -> dict[Any, Any]:
    return _memos.setdefault(owner, {})


def memoized(function: Function) -> Function:
    """Keep a function's results in the memo of its first argument. All arguments are positional."""

    @wraps(function)
    def remembering(owner: object, *arguments: Any) -> Any:
        memo = memo_of(owner)
        key = (function, *arguments)
        if key not in memo:
            # Where threads race, all get the result of the first.
            memo.setdefault(key, function(owner, *arguments))
        return memo[key]

    return cast(Function, remembering)
