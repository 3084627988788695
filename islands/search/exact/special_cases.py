"""Problems that are a minimum cut or a linear assignment, or have few enough plans to list.

Each method leaves any other problem alone. All are quick, so they are tried before any search, and
on plain `solve` too.
"""

import math
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from threading import Thread

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.resources import holds_one_task_each
from islands.problem.scoring import scores_of
from islands.search.costs import allowed_placements, allowed_rows, lay_out_links
from islands.search.cuts import cut_between, switches_between
from islands.search.exact.bounds import Bounds, Steps, allowed_counts, fitting_placements
from islands.search.layouts import layout_of

# SciPy's solver cannot be stopped, so it only gets what it does in about a second.
_LARGEST_MATRIX = 10_000_000
_POLL_SECONDS = 0.02
# Below this, floats add whole numbers exactly.
_EXACT_FLOATS = 2**50
# Plans times their tasks and pairs. More proves larger problems here, where HiGHS would be quicker.
_MOST_TERMS = 30_000_000
_PLANS_A_STEP = 20_000


def solve_by_cut(bounds: Bounds) -> Steps:
    """Solve two choices for each task, with pairs that would rather be together (Stone, 1977)."""
    problem = bounds.problem
    if allowed_counts(problem).max() > 2:
        return
    allowed = allowed_rows(problem)
    first = problem.by_task(allowed.argmax(axis=1))
    last = problem.by_task(problem.processors - 1 - allowed[:, ::-1].argmax(axis=1))
    if (switches_between(layout_of(problem, lay_out_links), first, last).couplings <= 0).all():
        where = yield from cut_between(problem, first, last)
        bounds.offer_unlimited_optimum(where, "minimum cut")


def solve_by_assignment(bounds: Bounds) -> Steps:
    """Solve processors that each hold a fixed number of tasks, if traffic costs the same wherever
    tasks are."""
    problem = bounds.problem
    places = _places(problem)
    if places is None or problem.tasks * max(places.sum(), problem.processors) > _LARGEST_MATRIX:
        return
    traffic = _constant_traffic(problem, shared=places.max() > 1)
    if traffic is None:
        return
    least = problem.execution_rows.min(axis=1, keepdims=True)
    extra = problem.execution_rows - least
    divisor = int(extra.max(axis=1).sum()) // _EXACT_FLOATS + 1
    costs = np.where(fitting_placements(problem), extra // divisor, np.inf)
    processors = np.repeat(np.arange(problem.processors), places)
    tasks, chosen = yield from _assignment(costs[:, processors])
    lower = bounds.upper
    if len(tasks) == problem.tasks:
        bounds.offer(processors[chosen])
        lower = int(costs[tasks, processors[chosen]].sum()) * divisor + int(least.sum()) + traffic
    bounds.raise_lower_without_charges(lower, "linear assignment")
    yield


def _assignment(costs: np.ndarray) -> Generator[None, None, tuple[np.ndarray, np.ndarray]]:
    """Return rows and their columns, or none if there is no way. SciPy's solver cannot pause, so it
    works on a thread of its own."""
    outcome: Future[tuple[np.ndarray, np.ndarray]] = Future()

    def work() -> None:
        try:
            from scipy.optimize import linear_sum_assignment

            outcome.set_result(linear_sum_assignment(costs))
        except ValueError:
            outcome.set_result((np.zeros(0, int), np.zeros(0, int)))
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=work, daemon=True).start()
    while not wait([outcome], _POLL_SECONDS).done:
        yield
    return outcome.result()


def _places(problem: SearchProblem) -> np.ndarray | None:
    """Return how many tasks each processor holds, if that does not depend on which they are."""
    demands = problem.demands
    capacities = problem.capacities
    if _all_apart(problem):
        return np.ones(problem.processors, int)
    if not problem.resources:
        return None
    if (demands == demands[0]).all():
        counts = np.where(demands[0] > 0, capacities // np.maximum(demands[0], 1), problem.tasks)
        return counts.min(axis=1).clip(0, problem.tasks)
    return np.ones(problem.processors, int) if holds_one_task_each(problem) else None


def _all_apart(problem: SearchProblem) -> bool:
    needed = problem.tasks * (problem.tasks - 1) // 2
    if problem.conflicts is None or len(problem.pairs) < needed:
        return False
    parting = np.asarray(problem.conflicts.diagonal(0, 1, 2).all(axis=1))[problem.table_of]
    return len(np.unique(np.sort(problem.pairs[parting]) @ (problem.tasks, 1))) == needed


def _constant_traffic(problem: SearchProblem, shared: bool) -> int | None:
    """`shared` says whether two tasks can be on one processor."""
    possible = ~np.eye(problem.processors, dtype=bool) | shared
    used = np.flatnonzero(np.bincount(problem.table_of))
    entries = problem.tables[used][:, possible]
    if (entries != entries[:, :1]).any() or (
        problem.conflicts is not None and problem.conflicts[used][:, possible].any()
    ):
        return None
    return int(problem.weights @ problem.tables[problem.table_of, 0, -1])


def solve_by_enumeration(bounds: Bounds) -> Steps:
    if can_be_enumerated(bounds.problem):
        for plans in all_plans(bounds.problem):
            bounds.offer(plans[scores_of(bounds.problem, plans).argmin()])
            yield
        bounds.raise_lower(bounds.upper, "enumeration")


def can_be_enumerated(problem: SearchProblem, most_terms: int = _MOST_TERMS) -> bool:
    most_plans = most_terms / (problem.tasks + len(problem.pairs))
    return bool(np.log(allowed_counts(problem)).sum() <= math.log(most_plans))


def all_plans(problem: SearchProblem) -> Iterator[np.ndarray]:
    """Yield every plan that has no forbidden placement, in batches."""
    counts = allowed_counts(problem)
    options = np.argsort(~allowed_placements(problem), kind="stable")
    tasks = np.arange(problem.tasks)
    total = int(counts.prod())
    strides = counts.cumprod() // counts
    for first in range(0, total, _PLANS_A_STEP):
        numbers = np.arange(first, min(first + _PLANS_A_STEP, total))
        yield options[tasks, numbers[:, None] // strides % counts]
