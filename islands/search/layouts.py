"""A problem's layouts are built once for each process, so that threads share one copy."""

from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from islands.problem.model import Problem

Layout = TypeVar("Layout")

_PROBLEMS_KEPT = 2

_layouts: WeakKeyDictionary[Problem, dict[Any, Any]] = WeakKeyDictionary()
_of_parts: WeakKeyDictionary[Problem, dict[Any, Any]] = WeakKeyDictionary()
_lock = RLock()


def mark_as_brief(part: Problem) -> None:
    """Keep a problem's layouts for its short life, without pushing out those of any other."""
    with _lock:
        _of_parts[part] = {}


def layout_of(problem: Problem, build: Callable[..., Layout], *settings: Hashable) -> Layout:
    """Return `build(problem, *settings)`, which is called only the first time."""
    with _lock:
        if (layouts := _of_parts.get(problem)) is None:
            if problem not in _layouts and len(_layouts) >= _PROBLEMS_KEPT:
                del _layouts[next(iter(_layouts))]
            layouts = _layouts.setdefault(problem, {})
        if (key := (build, *settings)) not in layouts:
            layouts[key] = build(problem, *settings)
        return layouts[key]
