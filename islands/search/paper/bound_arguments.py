"""Making a closure, which Numba can compile, of an operator that has arguments bound to it: by
defaults, by `partial`, or as the `self` of a method or a callable object."""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numba
import numpy as np

from islands.search.user_functions import attributes_read_by

# These stand for the three arguments that an operator gets in each call.
_OPEN = (object(), object(), object())


def as_closure(operator: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of three arguments, in which all others are constants."""
    function, arguments, keywords = _call_of(operator, _OPEN, {})
    call = inspect.signature(function, follow_wrapped=False).bind(*arguments, **keywords)
    call.apply_defaults()
    values = (*call.args, *call.kwargs.values())
    if len(values) == len(_OPEN):
        return function
    start = next(place for place, value in enumerate(values) if value is _OPEN[0])
    before = _frozen(values[:start])
    after = _frozen(values[start + len(_OPEN) :])
    for value in (*before, *after):
        numba.typeof(value)  # its error names the value's class, where a later one would not
    inner = numba.njit(boundscheck=True)(_with_positional_parameters(function))

    def closure(first: Any, second: Any, rng: Any) -> Any:
        return inner(*before, first, second, rng, *after)

    return closure


def _call_of(
    operator: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[FunctionType, tuple[Any, ...], dict[str, Any]]:
    """Follow a call to the plain function that it reaches, and the arguments that this gets."""
    operator = getattr(operator, "py_func", operator)  # Numba's
    if isinstance(operator, FunctionType):
        return operator, arguments, keywords
    if isinstance(operator, partial):
        return _call_of(operator.func, operator.args + arguments, operator.keywords | keywords)
    if isinstance(operator, MethodType):
        # A module is the one object whose attributes Numba takes for constants.
        owner = ModuleType("self")
        vars(owner)["_numba_type_"] = numba.types.Module(owner)
        for name, value in attributes_read_by(operator).items():
            vars(owner)[name] = _frozen(value)
        return _call_of(operator.__func__, (owner, *arguments), keywords)
    if not isinstance(type(operator).__call__, FunctionType):
        raise TypeError("it is not written in Python")
    return _call_of(operator.__call__, arguments, keywords)


def _frozen(value: Any) -> Any:
    """Make arrays read-only. An operator that writes to one then stays Python, and keeps its state
    where the user can see it."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_frozen, value))
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value


def _with_positional_parameters(function: FunctionType) -> FunctionType:
    code = function.__code__
    if code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        raise TypeError("it takes *args or **kwargs")
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, closure=function.__closure__)
