"""A lower bound for any size, from the linear relaxation.

Under capacities, the relaxation blends assignments that overfill different processors. Splitting
the choices of a few central tasks, weakest restriction first, takes such blends apart.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Generator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from islands.search.exact.bounds import Bounds, Steps, cover_of
from islands.search.exact.messages import Passes

# Floats for the messages, and for all restrictions that wait: memory against reach.
_MOST_MESSAGE_CELLS = 130_000_000
_MOST_KEPT_CELLS = 30_000_000
# Passes end once this number of them in a row have together closed less than this share of the gap.
_WINDOW = 20
_LEAST_PROGRESS = 0.002
# The share of the last step's direction that multipliers keep. More zigzags less, and turns later.
_MOMENTUM = 0.7
# Every pass suggests a plan, and costing one takes about as long as a pass.
_OFFER_EVERY = 10


class Schedule(NamedTuple):
    """Multipliers move by a subgradient step, which shrinks whenever `patience` of them have
    failed."""

    first_step: float
    last_step: float
    shrinking: float
    patience: int


_THOROUGH = Schedule(0.3, 0.001, 0.6, 15)
_BRIEF = Schedule(0.3, 0.03, 0.5, 6)


class Restriction(NamedTuple):
    """The relaxation with some tasks kept to a span of processors. The weakest sorts first."""

    bound: float
    number: int  # breaks ties
    # Its next split: this task before that processor, or from it on. -1 if none would help.
    task: int
    processor: int
    # Where its passes ended.
    spans: np.ndarray
    values: np.ndarray
    multipliers: np.ndarray


def solve_by_relaxation(bounds: Bounds) -> Steps:
    return Relaxation(bounds).run()


class Relaxation:
    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        self._problem = bounds.problem
        self._restrictions: list[Restriction] = []
        self._numbers = itertools.count()
        self._passes_made = 0
        self._most_passes = math.inf
        self._settled = False

    def run(self, most_cells: float = math.inf) -> Steps:
        """Each of its two stages reads about `most_cells` costs at most. It can be broken off, and
        run again."""
        yield from self._solve(most_cells)
        yield from self._split(most_cells)

    def _solve(self, most_cells: float) -> Steps:
        problem = self._problem
        cells = max(len(problem.pairs), problem.tasks) * problem.processors
        if self._settled or cells > _MOST_MESSAGE_CELLS:
            return
        self._allow(most_cells)
        recent = deque([-math.inf], _WINDOW)
        while self._worthwhile():
            bound = yield from self._there_and_back(math.inf)
            recent.append(bound)
            scale = min(self._goal - bound, abs(bound) + 1)
            if bound - recent[0] <= _LEAST_PROGRESS * scale:
                break
        if problem.resources:
            bound, visits = yield from self._with_multipliers(recent[-1], _THOROUGH, math.inf)
            if self._worthwhile() and self._has_room():
                self._restrictions = [self._restriction(bound, visits)]
        self._settled = self._worthwhile()

    def _split(self, most_cells: float) -> Steps:
        """Go on from `_solve`, for as long as there is room to keep the restrictions."""
        restrictions = self._restrictions
        if restrictions:
            self._allow(most_cells)
        while (
            restrictions and self._worthwhile() and restrictions[0].task >= 0 and self._has_room()
        ):
            restriction = restrictions[0]
            halves = []
            messages = self._passes.messages
            for side in (0, 1):
                messages.spans[:] = restriction.spans
                messages.values[:] = restriction.values
                messages.multipliers[:] = restriction.multipliers
                messages.spans[restriction.task, side] = restriction.processor
                bound, visits = yield from self._with_multipliers(
                    restriction.bound, _BRIEF, restriction.bound
                )
                halves.append(self._restriction(bound, visits))
            if not self._worthwhile():
                return
            heapq.heapreplace(restrictions, halves[0])
            heapq.heappush(restrictions, halves[1])
            self._bounds.raise_lower_without_charges(math.ceil(restrictions[0].bound), "relaxation")

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self._problem)

    @property
    def _goal(self) -> int:
        return self._bounds.upper - cover_of(self._problem).bound

    def _allow(self, cells: float) -> None:
        self._most_passes = self._passes_made + cells / self._passes.cells

    def _has_room(self) -> bool:
        size = self._passes.messages.values.size + self._passes.messages.spans.size + 1000
        return (len(self._restrictions) + 10) * size <= _MOST_KEPT_CELLS

    def _worthwhile(self) -> bool:
        return self._passes_made < self._most_passes and not self._bounds.closed

    def _there_and_back(self, others: float) -> Generator[None, None, float]:
        """`others` is a bound on the assignments that the spans leave out."""
        bound = yield from self._passes.there_and_back()
        self._bounds.raise_lower_without_charges(math.ceil(min(bound, others)), "relaxation")
        if self._passes_made % _OFFER_EVERY == 0:
            self._bounds.offer(self._passes.messages.where)
        self._passes_made += 1
        self._bounds.steps += 1
        return bound

    def _with_multipliers(
        self, known: float, schedule: Schedule, others: float
    ) -> Generator[None, None, tuple[float, np.ndarray]]:
        """Raise the bound by multipliers, and count how often each placement was suggested."""
        problem = self._problem
        messages = self._passes.messages
        multipliers = messages.multipliers
        where = messages.where
        tasks = np.arange(problem.tasks)
        scales = np.maximum(problem.demands.sum(axis=0, dtype=np.float64), 1)[:, None]
        direction = np.zeros(multipliers.shape)
        visits = np.zeros(problem.shape, "f4")
        step = schedule.first_step
        best = -math.inf
        failures = 0
        while step > schedule.last_step and best < self._goal and self._worthwhile():
            bound = yield from self._there_and_back(others)
            failures = 0 if bound > best + 1e-4 * (self._goal - bound) else failures + 1
            best = max(best, bound)
            if failures == schedule.patience:
                step *= schedule.shrinking
                failures = 0
            visits[tasks, where] += 1 / step
            loads = [np.bincount(where, each, problem.processors) for each in problem.demands.T]
            excess = (loads - problem.capacities.T) / scales
            direction = _MOMENTUM * direction + (1 - _MOMENTUM) * excess
            length = (excess[(multipliers > 0) | (excess > 0)] ** 2).sum()
            if length:
                multipliers += step * (self._goal - max(best, known)) / length * direction / scales
                multipliers.clip(0, out=multipliers)
        return max(best, known), visits

    def _restriction(self, bound: float, visits: np.ndarray) -> Restriction:
        messages = self._passes.messages
        task, processor = self._best_split(visits)
        return Restriction(
            bound=bound,
            number=next(self._numbers),
            task=task,
            processor=processor,
            spans=messages.spans.copy(),
            values=messages.values.copy(),
            multipliers=messages.multipliers.copy(),
        )

    def _best_split(self, visits: np.ndarray) -> tuple[int, int]:
        """Choose a strongly linked task, and a processor that halves its suggested places."""
        problem = self._problem
        weights = np.abs(problem.weights).repeat(2)
        strength = np.bincount(problem.pairs.ravel(), weights, problem.tasks) + 1e-9
        before = visits.cumsum(axis=1)
        spread = before * (before[:, -1:] - before) * strength[:, None]
        task, last = divmod(int(spread.argmax()), problem.processors)
        return (task if spread[task, last] > 0 else -1), last + 1
