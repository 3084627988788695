"""A layout is a problem's data as one search needs it. Threads share one copy in each process."""

from collections.abc import Callable, Hashable
from threading import RLock
from typing import TypeVar
from weakref import ref

from islands.problem.form.search_problem import SearchProblem
from islands.problem.memo import memo_of

Layout = TypeVar("Layout")

_PROBLEMS_KEPT = 2

# The problems that have layouts and are not brief, oldest first.
_kept: list[ref[SearchProblem]] = []
_lock = RLock()


def mark_as_brief(part: SearchProblem) -> None:
    """Keep a problem's layouts for its short life, without pushing out those of any other."""
    with _lock:
        memo_of(part)["layouts"] = {}


def layout_of(problem: SearchProblem, build: Callable[..., Layout], *settings: Hashable) -> Layout:
    """Return `build(problem, *settings)`, which is called only the first time."""
    with _lock:
        memo = memo_of(problem)
        if "layouts" not in memo:
            _keep(problem)
            memo["layouts"] = {}
        layouts = memo["layouts"]
        key = (build, *settings)
        if key not in layouts:
            layouts[key] = build(problem, *settings)
        return layouts[key]


def _keep(problem: SearchProblem) -> None:
    """Layouts are large, so those of the oldest problem make way."""
    kept = [reference() for reference in _kept]
    alive = [each for each in kept if each is not None]
    if len(alive) >= _PROBLEMS_KEPT:
        memo_of(alive.pop(0)).pop("layouts", None)
    _kept[:] = map(ref, [*alive, problem])
