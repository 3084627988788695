"""What all of a user's functions have in common: a name, the values that they read, one caller
at a time, and an error if they raise."""

import contextlib
import dis
import inspect
import math
import random
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from concurrent import futures
from functools import partial
from pathlib import Path
from threading import Lock, RLock, Thread
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from islands.errors import AlgorithmError, warn

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
# A function's first call, before the clock starts, may compile or import. It may outlast a time
# limit by these seconds.
FIRST_CALL_SECONDS = 45.0

_locks: WeakValueDictionary[int, RLock] = WeakValueDictionary()
_finding_a_lock = Lock()


def _without_partial(function: Callable[..., Any]) -> Any:
    return getattr(function, "func", function)


def name_of(function: Callable[..., Any]) -> str:
    return getattr(_without_partial(function), "__qualname__", "unnamed")


def module_of(function: Callable[..., Any]) -> str:
    return getattr(_without_partial(function), "__module__", None) or ""


def failure_of(function: Callable[..., Any], error: BaseException) -> AlgorithmError:
    """Word what a user's function raised, with the line in it if it ran as Python."""
    code = getattr(_without_partial(function), "__code__", None)
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_code is code:
            # Pickling for Ray drops the code's own file name.
            file = Path(frame.f_globals.get("__file__") or frame.f_code.co_filename).name
            place = f" ({file}, line {line})"
            break
    message = f"{name_of(function)}{place} raised {type(error).__name__}: {error}"
    if "in main thread" in str(error):
        message += "; the back end ray calls it in a main thread"
    return AlgorithmError(message)


def lock_of(function: Callable[..., Any]) -> RLock:
    """Return what a thread holds while it calls a function, which may have state. The methods of
    one object share a lock."""
    owner = function.__self__ if isinstance(function, MethodType) else function
    with _finding_a_lock:
        return _locks.setdefault(id(owner), RLock())


@contextlib.contextmanager
def blaming_function(function: Callable[..., Any], *, is_shared: bool = False) -> Iterator[None]:
    """Turn what a user's function raises into an error that names it. Unless it `is_shared`,
    threads take turns in the block."""
    try:
        with contextlib.nullcontext() if is_shared else lock_of(function):
            yield
    except AlgorithmError:
        raise
    except (Exception, SystemExit) as error:
        raise failure_of(function, error) from None


def result_within(seconds: float, call: Callable[[], Any], cause: str) -> Any:
    """Make a call on a thread of its own, which Ctrl-C or the end of the seconds abandons."""
    future = futures.Future[Any]()

    def carry_out() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=carry_out, daemon=True).start()
    if not futures.wait([future], seconds if seconds < math.inf else None).done:
        raise AlgorithmError(cause)
    return future.result()


def first_result(function: Callable[..., Any], call: Callable[[], Any], time_limit: float) -> Any:
    """Make a call that tries a function before the clock starts."""
    cause = f"{name_of(function)} had not returned well after the time limit, and was given up"
    return result_within(time_limit + FIRST_CALL_SECONDS, call, cause)


def warn_of_other_generators(function: Callable[..., Any]) -> None:
    """Warn if a function that is given `rng` also reads a generator that no seed of ours sets."""
    for value in values_read_by(function):
        if isinstance(getattr(value, "__self__", value), _GENERATORS):
            warn(
                f"{name_of(function)} draws random numbers from another source than its argument "
                "rng, such as np.random, so the same seed will not give the same runs"
            )
            return


def values_read_by(function: Callable[..., Any]) -> list[Any]:
    """List a function's code, and the globals, attributes and defaults that it reads, also through
    the user's other functions. A function comes after everything that it reads."""
    found: list[Any] = []
    seen: dict[int, Any] = {}  # it keeps each value alive, so that no id is used again

    def visit(value: Any) -> None:
        if isinstance(value, tuple):
            for each in value:
                visit(each)
        elif not callable(value):
            found.append(value)
        elif id(value) not in seen:
            seen[id(value)] = value
            visit(_parts_of(value, is_root=value is function))
            found.append(value)

    visit(function)
    return found


def _parts_of(function: Any, is_root: bool) -> tuple[Any, ...]:
    """Return what a callable wraps or reads. A library's function is skipped, unless `is_root`."""
    if isinstance(function, partial):
        return function.func, function.args, tuple(function.keywords.items())
    if isinstance(function, MethodType):
        return function.__func__, tuple(attributes_read_by(function).items())
    function = getattr(function, "py_func", function)  # Numba's
    if not isinstance(function, FunctionType):
        call = type(function).__call__
        return (MethodType(call, function),) if isinstance(call, FunctionType) else ()
    if not (is_root or is_users(sys.modules.get(function.__module__))):
        return ()
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    closure = {name: cell.cell_contents for name, cell in cells if cell != CellType()}
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).values())
    return *defaults, *_loaded_by(function.__code__, function.__globals__, closure)


def attributes_read_by(method: MethodType) -> dict[str, Any]:
    """Return those attributes of a method's object that its code names. No property is called."""
    owner = method.__self__
    code = getattr(method.__func__, "__code__", None)
    attributes = {}
    for name in _names_in(code) if code else ():
        with contextlib.suppress(AttributeError):
            value = inspect.getattr_static(owner, name)
            is_slot = isinstance(value, MemberDescriptorType)
            attributes[name] = getattr(owner, name) if is_slot else value
    return attributes


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _loaded_by(code: CodeType, names: dict[str, Any], closure: dict[str, Any]) -> Iterator[Any]:
    """Yield the code itself, its constants, and the value of each dotted name that it loads."""
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _loaded_by(constant, names, closure)
        else:
            yield constant
    value = None
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            value = getattr(value, step.argval, None)
        elif step.opname in ("PRECALL", "CALL") and value is np.random.default_rng:
            value = value()  # a call without a seed
        elif step.opname not in ("EXTENDED_ARG", "PUSH_NULL"):
            if value is not None:
                yield value
            scope = {"LOAD_GLOBAL": names, "LOAD_DEREF": closure}.get(step.opname)
            value = scope.get(step.argval) if scope else None


def is_users(module: ModuleType | None) -> bool:
    """Tell whether a module is the user's own, and not an installed library. A function from a
    notebook may have no module."""
    package = module.__name__.partition(".")[0] if module is not None else ""
    if package == "islands" or package in sys.stdlib_module_names:
        return False
    installed = (
        sysconfig.get_path("purelib"),
        sysconfig.get_path("platlib"),
        site.getusersitepackages(),
    )
    path = getattr(module, "__file__", None) or ""
    return not path.startswith(installed)
