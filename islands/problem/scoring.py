"""Scores of many assignments at once, compiled.

A score is the cost in whole units, or as `peak.py` says. If the assignment is infeasible, it is a
number above the problem's `score_ceiling`, so that sorting by score puts the feasible first.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.intrinsics import int64
from islands.compiled.jit import compile_for, kernel
from islands.problem.counting import (
    Counting,
    PeakCounting,
    count_peak_loads,
    count_task,
    counting_of,
    peak_counting_of,
    peak_score,
)
from islands.problem.form.search_problem import AnyProblem
from islands.problem.memo import memoized
from islands.problem.model import OVERLOADED
from islands.problem.room import count_room
from islands.problem.rules.catalogue import all_tallies, rules_in


class _Arrays(NamedTuple):
    row_of: np.ndarray
    execution: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray
    demands: np.ndarray
    capacities: np.ndarray
    forbidden: np.ndarray
    conflicts: np.ndarray
    counting: Counting
    peak: PeakCounting


class Scored(NamedTuple):
    """A plan with its score, the room that it leaves, and the totals of the tallies' bins."""

    where: np.ndarray
    score: int
    free: np.ndarray
    totals: np.ndarray


def scores_of(problem: AnyProblem, assignments: np.ndarray) -> np.ndarray:
    return _scores(problem, assignments, _arguments_for(problem))


def _scores(problem: AnyProblem, assignments: np.ndarray, arguments: tuple[Any, ...]) -> np.ndarray:
    scores = np.empty(len(assignments), np.int64)
    _score(frozen(assignments, np.int64), scores, *arguments)
    for rule in rules_in(problem):
        faults = rule.faults(problem, assignments)
        if faults is not None:
            scores[:] = np.where(faults, np.maximum(scores, OVERLOADED) + faults, scores)
    if problem.cost_limit is not None and not problem.peak:
        scores[(scores >= problem.cost_limit) & (scores < OVERLOADED)] = OVERLOADED
    return scores


def scored(problem: AnyProblem, where: np.ndarray) -> Scored:
    arguments = _arguments_for(problem)
    _, free, totals, _ = arguments
    return Scored(where, int(_scores(problem, where[None], arguments)[0]), free, totals)


def counted(problem: AnyProblem, where: np.ndarray, score: int) -> Scored:
    """Count a plan's room and bins, and give it this score. That is far quicker than costing."""
    arrays, free, totals, _ = _arguments_for(problem)
    _count(frozen(where, np.uint16), arrays, free, totals)
    return Scored(where, score, free, totals)


def compile_scoring(problem: AnyProblem) -> None:
    nothing = np.zeros(0, np.int64)
    compile_for(_score, frozen(nothing[None], np.int64), nothing, *_arguments_for(problem))


def compile_counting(problem: AnyProblem) -> None:
    compile_for(_count, frozen(np.zeros(0), np.uint16), *_arguments_for(problem)[:3])


def _arguments_for(problem: AnyProblem) -> tuple[_Arrays, np.ndarray, np.ndarray, np.ndarray]:
    """Return the problem's arrays, and fresh ones for the room, the bins and the peak's loads."""
    arrays = _arrays_of(problem)
    free = np.empty_like(arrays.capacities)
    totals = np.empty_like(arrays.counting.limits)
    loads = np.empty_like(arrays.peak.held)
    return arrays, free, totals, loads


@memoized
def _arrays_of(problem: AnyProblem) -> _Arrays:
    forbidden = np.zeros((0, 0)) if problem.forbidden is None else problem.forbidden
    conflicts = np.zeros((0, 0, 0)) if problem.conflicts is None else problem.conflicts
    return _Arrays(
        row_of=frozen(problem.row_of, np.int64),
        execution=frozen(problem.execution, np.int64),
        pairs=frozen(problem.pairs, np.int64),
        weights=frozen(problem.weights, np.int64),
        table_of=frozen(problem.table_of, np.int64),
        tables=frozen(problem.tables, np.int64),
        demands=frozen(problem.demands, np.int64),
        capacities=frozen(problem.capacities, np.int64),
        forbidden=frozen(forbidden, bool),
        conflicts=frozen(conflicts, bool),
        counting=counting_of(all_tallies(problem), problem.tasks),
        peak=peak_counting_of(problem),
    )


def costs_from_scores(problem: AnyProblem, scores: np.ndarray) -> np.ndarray:
    return np.where(scores <= problem.score_ceiling, problem.as_floats(scores), np.inf)


@kernel
def _count(where: np.ndarray, arrays: _Arrays, room: np.ndarray, totals: np.ndarray) -> None:
    count_room(room, arrays.capacities, arrays.demands, where)
    totals[:] = 0
    for task in range(len(where) if len(totals) else 0):
        count_task(arrays.counting, totals, task, int64(where[task]), 1)


@kernel
def _score(
    assignments: np.ndarray,
    scores: np.ndarray,
    arrays: _Arrays,
    room: np.ndarray,
    totals: np.ndarray,
    loads: np.ndarray,
) -> None:
    row_of = arrays.row_of
    execution = arrays.execution
    pairs = arrays.pairs
    for row in range(len(assignments)):
        where = assignments[row]
        cost = 0
        faults = 0
        count_room(room, arrays.capacities, arrays.demands, where)
        totals[:] = 0
        for task in range(len(where)):
            cost += execution[min(row_of[task], len(execution) - 1), where[task]]
            faults += len(arrays.forbidden) > 0 and arrays.forbidden[row_of[task], where[task]]
        for task in range(len(where) if len(totals) else 0):
            charged, excess = count_task(arrays.counting, totals, task, where[task], 1)
            cost = cost + charged
            faults = faults + excess
        for pair in range(len(pairs)):
            entry = arrays.table_of[pair], where[pairs[pair, 0]], where[pairs[pair, 1]]
            cost += arrays.weights[pair] * arrays.tables[entry]
            faults += len(arrays.conflicts) > 0 and arrays.conflicts[entry]
        for cell in range(room.size):
            faults += max(-room.flat[cell], 0)
        if len(loads) and not faults:
            count_peak_loads(arrays.peak, loads, where)
            cost = peak_score(arrays.peak, loads, cost)
        scores[row] = OVERLOADED + faults if faults else cost
