"""Scores of many assignments at once, compiled.

A score is the cost in whole units, or a number above the problem's magnitude if the assignment is
infeasible, so that sorting by score puts the feasible first.
"""

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.jit import compile_for, kernel
from islands.problem.model import OVERLOADED, Problem
from islands.problem.rules.catalogue import rules_in


def scores_of(problem: Problem, assignments: np.ndarray) -> np.ndarray:
    scores = np.empty(len(assignments), np.int64)
    _score(frozen(assignments, np.int64), scores, *_arrays_of(problem))
    if len(problem.prices):
        is_used = np.zeros((len(assignments), problem.processors), bool)
        np.put_along_axis(is_used, assignments.astype(np.int64), True, axis=1)
        scores += (scores < OVERLOADED) * (is_used @ problem.prices)
    for rule in rules_in(problem):
        if np.any(faults := rule.faults(problem, assignments)):
            scores[:] = np.where(faults, np.maximum(scores, OVERLOADED) + faults, scores)
    if problem.cost_limit is not None:
        scores[(scores >= problem.cost_limit) & (scores < OVERLOADED)] = OVERLOADED
    return scores


def compile_scoring(problem: Problem) -> None:
    nothing = np.zeros(0, np.int64)
    compile_for(_score, frozen(nothing[None], np.int64), nothing, *_arrays_of(problem))


def _arrays_of(problem: Problem) -> tuple[np.ndarray, ...]:
    demands, capacities = problem.demands, problem.capacities
    return (
        frozen(problem.row_of, np.int64),
        frozen(problem.execution, np.int64),
        frozen(problem.pairs, np.int64),
        frozen(problem.weights, np.int64),
        frozen(problem.table_of, np.int64),
        frozen(problem.tables, np.int64),
        frozen(np.zeros((0, 0)) if problem.forbidden is None else problem.forbidden, bool),
        frozen(np.zeros((0, 0, 0)) if problem.conflicts is None else problem.conflicts, bool),
        frozen(demands, np.int64),
        frozen(capacities, np.int64),
        np.empty(capacities.shape, np.int64),
    )


def costs_from_scores(problem: Problem, scores: np.ndarray) -> np.ndarray:
    return np.where(scores <= problem.magnitude, problem.as_floats(scores), np.inf)


@kernel
def _score(
    assignments: np.ndarray,
    scores: np.ndarray,
    row_of: np.ndarray,
    execution: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    table_of: np.ndarray,
    tables: np.ndarray,
    forbidden: np.ndarray,
    conflicts: np.ndarray,
    demands: np.ndarray,
    capacities: np.ndarray,
    room: np.ndarray,
) -> None:
    for row in range(len(assignments)):
        where, cost, faults = assignments[row], 0, 0
        for cell in range(room.size):
            room.flat[cell] = capacities.flat[cell]
        for task in range(len(where)):
            cost += execution[min(row_of[task], len(execution) - 1), where[task]]
            faults += len(forbidden) > 0 and forbidden[row_of[task], where[task]]
            for resource in range(room.shape[1]):
                room[where[task], resource] -= demands[task, resource]
        for pair in range(len(pairs)):
            entry = table_of[pair], where[pairs[pair, 0]], where[pairs[pair, 1]]
            cost += weights[pair] * tables[entry]
            faults += len(conflicts) > 0 and conflicts[entry]
        for cell in range(room.size):
            faults += max(-room.flat[cell], 0)
        scores[row] = OVERLOADED + faults if faults else cost
