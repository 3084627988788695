"""HiGHS and toulbar2. Each runs in a process of its own, which can be ended at any moment, and
whose output is ours to read. Their assignments are costed again, and their bounds lowered by
whatever their arithmetic may have added."""

import contextlib
import math
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from queue import Empty, SimpleQueue
from subprocess import PIPE, Popen
from threading import Thread

import numpy as np

from islands.errors import IslandsError
from islands.host.limits import usable_memory
from islands.host.processes import helper_process
from islands.problem.costing import cost_units
from islands.problem.form.search_problem import SearchProblem
from islands.problem.peak import Peak
from islands.search.costs import allowed_placements
from islands.search.exact import watchdog
from islands.search.exact.bounds import (
    Bounds,
    Steps,
    allowed_counts,
    cheapest_entries,
    cheapest_placements,
)
from islands.search.exact.linearisation import Program, column_count

_MOST_COLUMNS = 400_000
_MOST_TABLE_CELLS = 20_000_000
# HiGHS gets totals up to this. Its bound is trusted to this share of the total, and to its
# tolerance on reduced costs for each task and pair, with a margin of ten.
_HIGHS_TOTAL = 1e9
_HIGHS_SHARE = 1e-9
_HIGHS_TOLERANCE = 1e-6
# The same total and share for a peak, whose rows HiGHS keeps only to a tolerance.
_HIGHS_PEAK = 1e6
_HIGHS_PEAK_SHARE = 2e-7
# toulbar2 counts in integers, but takes them as floats and adds many up.
_TOULBAR2_TOTAL = 10**12
_TOULBAR2_AMOUNT = 10**9
# A solver may take these bytes, and this multiple of its model, within this share of the machine's.
# More lets it keep a larger search tree; less ends one that has run away sooner.
_USUAL_BYTES = 10**9
_MODEL_COPIES = 50
_MEMORY_SHARE = 0.5
_POLL_SECONDS = 0.005
_BOUND = re.compile(r"(?:bound |Optimality gap: \[)([0-9.e+-]+|inf)")


def suits_highs(problem: SearchProblem) -> bool:
    # The placements alone are far quicker to count.
    has_few_placements = allowed_counts(problem).sum() <= _MOST_COLUMNS
    return bool(has_few_placements and column_count(problem) <= _MOST_COLUMNS)


def suits_toulbar2(problem: SearchProblem) -> bool:
    cells = int(allowed_counts(problem)[problem.pairs].prod(axis=1).sum())
    return max(cells, problem.tasks * problem.processors) <= _MOST_TABLE_CELLS and has_toulbar2()


@cache
def has_toulbar2() -> bool:
    return find_spec("pytoulbar2") is not None


def solve_by_highs(bounds: Bounds) -> Steps:
    """Under a peak, find the least height first, and then the least total at that height."""
    peak = bounds.problem.peak
    if peak is None:
        for total in _least_totals(bounds, Program(bounds, bounds.upper), bounds.upper):
            bounds.raise_lower(total, "HiGHS")
            yield
        return
    height = bounds.upper // peak.span
    while bounds.lower // peak.span < height and not bounds.closed:
        yield from _lower_the_peak(bounds, peak)
        if bounds.upper // peak.span == height:
            break
        height = bounds.upper // peak.span
    if height == bounds.lower // peak.span and not bounds.closed:
        assert bounds.incumbent is not None
        upper = sum(cost_units(bounds.problem, bounds.incumbent))
        program = Program(bounds, upper)
        program.add_loads(peak, peak.limits(height))
        for total in _least_totals(bounds, program, upper):
            bounds.raise_lower(peak.score(height, total), "HiGHS")
            yield


def _least_totals(bounds: Bounds, program: Program, upper: int) -> Iterator[int]:
    """Yield the bound on the total whenever HiGHS may pause."""
    problem = bounds.problem
    arrays = program.arrays()
    extra = 0
    divisor = max((upper - bounds.floor) / _HIGHS_TOTAL, 1)
    allowance = _HIGHS_SHARE * (upper - bounds.floor)
    allowance += _HIGHS_TOLERANCE * divisor * (problem.tasks + len(problem.pairs))
    arrays["costs"] = arrays["costs"] / divisor
    for bound in _highs_bounds(bounds, arrays, bounds.incumbent):
        if bound is not None:
            extra = math.ceil(min(bound * divisor - allowance, upper - bounds.floor))
        yield bounds.floor + extra


def _lower_the_peak(bounds: Bounds, peak: Peak) -> Steps:
    """Seek the least height below the incumbent's. The variable t runs from the bound up to
    that."""
    problem = bounds.problem
    low = bounds.lower // peak.span
    high = min(bounds.upper // peak.span, peak.top + 1)
    has_limit = problem.cost_limit is not None
    program = Program(bounds, bounds.total_limit, needs_total=has_limit)
    room = np.where(peak.divisors < np.inf, peak.divisors / peak.steps, 0)
    # At t = 1, a load may just reach the greatest that is lower than the incumbent's.
    limits = np.minimum(peak.limits(high - 1), peak.largest_loads())
    growth = np.where(room > 0, (limits - low * room).clip(0), 0)
    rows = program.add_loads(peak, limits - growth)
    total_limit = bounds.total_limit - 1 - bounds.floor if has_limit else np.inf
    program.minimise_only(rows, -growth, total_limit)
    arrays = program.arrays()
    arrays["costs"] = arrays["costs"] * _HIGHS_PEAK

    def height_at(bound: float) -> int:
        if bound == math.inf:
            return high
        if bound <= _HIGHS_PEAK * _HIGHS_PEAK_SHARE:
            return low
        # Some processor has that much, and a load is a whole number.
        loads = limits - growth * (1 - bound / _HIGHS_PEAK + _HIGHS_PEAK_SHARE)
        loads = np.ceil(loads - _HIGHS_PEAK_SHARE * np.abs(limits))
        return int(peak.heights(loads)[growth > 0].min(initial=high))

    for bound in _highs_bounds(bounds, arrays, start=None):
        if bound is not None:
            height = height_at(bound)
            score = bounds.upper if height > peak.top else peak.score(height, bounds.floor)
            bounds.raise_lower(score, "HiGHS")
        yield


def _highs_bounds(
    bounds: Bounds, arrays: dict[str, np.ndarray], start: np.ndarray | None
) -> Iterator[float | None]:
    arrays["start"] = np.zeros(0, int) if start is None else start
    processors = np.broadcast_to(np.arange(bounds.problem.processors), arrays["x"].shape)
    return _bounds_from("HiGHS", bounds, arrays, processors)


def solve_by_toulbar2(bounds: Bounds) -> Steps:
    """Costs are rounded down, if at all, and so are demands and capacities."""
    problem = bounds.problem
    divisor = (bounds.upper - bounds.floor) // _TOULBAR2_TOTAL + 1
    units = problem.demands.sum(axis=0) // _TOULBAR2_AMOUNT + 1
    allowed = allowed_placements(problem)
    conflicts = np.zeros(problem.tables.shape, bool)
    limit = -((bounds.floor - bounds.upper) // divisor)
    arrays = {
        "execution": problem.execution_rows - cheapest_placements(problem)[:, None],
        "allowed": allowed,
        "conflicts": conflicts if problem.conflicts is None else problem.conflicts,
        "least": cheapest_entries(problem),
        "demands": problem.demands // units,
        "capacities": np.minimum(problem.capacities // units, _TOULBAR2_AMOUNT),
        "divisor": np.array(divisor),
        "limit": np.array(limit),
    } | {name: getattr(problem, name) for name in ("pairs", "weights", "table_of", "tables")}
    for bound in _bounds_from("toulbar2", bounds, arrays, np.argsort(~allowed, kind="stable")):
        if bound is not None:
            bounds.raise_lower(bounds.floor + int(min(bound, limit)) * divisor, "toulbar2")
        yield


def _bounds_from(
    solver: str, bounds: Bounds, arrays: dict[str, np.ndarray], processors: np.ndarray
) -> Iterator[float | None]:
    """Yield each bound that the solver reports, and None while it is silent. Assignments go
    straight to `bounds`; the solver's value v for task i is `processors[i, v]`."""
    last_words = ""
    with _process(solver, arrays) as lines:
        while True:
            try:
                line = lines.get(timeout=_POLL_SECONDS)
            except Empty:
                yield None
                continue
            if line is None:
                raise IslandsError(f"{solver} ended early ({last_words or 'with no message'})")
            words = line.split()
            bound = _BOUND.match(line)
            if words == ["done"]:
                return
            if len(words) == len(processors) and all(map(str.isdigit, words)):
                bounds.offer(processors[np.arange(len(words)), np.array(words, np.int64)])
            if words == ["step"] or bound:
                bounds.steps += 1
            if words != ["step"]:
                last_words = line.strip()[:200]
            yield float(bound[1]) if bound else None


@contextlib.contextmanager
def _process(solver: str, arrays: dict[str, np.ndarray]) -> Iterator[SimpleQueue[str | None]]:
    """Start a solver, and yield a queue of the lines that it prints, which ends in None."""
    lines = SimpleQueue[str | None]()
    size = sum(each.nbytes for each in arrays.values())
    most_bytes = int(min(_USUAL_BYTES + _MODEL_COPIES * size, _MEMORY_SHARE * usable_memory()))

    def read(process: Popen[str], watcher: Popen[str]) -> None:
        assert process.stdout is not None
        with process.stdout as output:
            for line in output:
                lines.put(line)
        if watcher.wait() == watchdog.OUT_OF_MEMORY:
            lines.put(f"it took more than {most_bytes // 10**6:,} MB")
        lines.put(None)

    with contextlib.ExitStack() as stack:
        with tempfile.TemporaryFile() as model:
            np.savez(model, **arrays)  # type: ignore[arg-type]
            model.seek(0)
            process = stack.enter_context(
                helper_process(
                    [Path(__file__).with_name("solver_process.py"), solver],
                    stdin=model,
                    stdout=PIPE,
                )
            )
        arguments = [os.getpid(), process.pid, most_bytes]
        watcher = stack.enter_context(helper_process([watchdog.__file__, *arguments]))
        Thread(target=read, args=(process, watcher), daemon=True).start()
        yield lines
