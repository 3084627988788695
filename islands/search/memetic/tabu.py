"""Robust tabu search (Taillard, 1991), for problems with at most one task on each processor.

Each step makes the best swap of two tasks, even uphill, unless it sends both back to where they
lately were. What every swap would change is kept in a table, and updated after each.

It counts in floats, which vectorize everywhere; a child is scored exactly afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import frozen, record_type
from islands.compiled.jit import compile_for, inline, kernel
from islands.compiled.rng import below
from islands.problem.form.search_problem import SearchProblem
from islands.problem.traffic import is_symmetric
from islands.search.costs import barrier, with_barriers
from islands.search.layouts import layout_of
from islands.search.memetic.operator import Breeding, ChildSteps, Defaults, Operator
from islands.search.memetic.structure import (
    LARGEST_PERMUTATION,
    is_one_to_one,
    is_small_permutation,
)
from islands.search.memetic.tuning import Tuning
from islands.search.population.genome import copy

STATUS = record_type(rng="u8", iteration="i8", iterations="i8", cost="f8", best_cost="f8")
# The range of the share of processors that a child takes from one parent. Near a half mixes most;
# further out stays closer to a parent.
_LEAST_INHERITED = 0.3
_MOST_INHERITED = 0.7
# If both parents are one plan, this share of it is shuffled: enough to leave its optimum.
_SHUFFLED = 0.25
# Table cells visited between pauses. More spends less time in Python, and stops later.
_CELLS_A_STEP = 20_000_000


class Matrices(NamedTuple):
    """Tasks without costs fill the processors that would stay empty. Task i on k with j on l costs
    the sum over t of `flows[t, j, i] * distances[t, l, k]`."""

    execution: np.ndarray
    flows: np.ndarray
    distances: np.ndarray


class TabuState(NamedTuple):
    where: np.ndarray
    best: np.ndarray
    move_costs: np.ndarray  # of each task on each processor, with the others where they are
    changes: np.ndarray  # of each swap of i < j
    tabu_until: np.ndarray  # the iteration at which a task may return to a processor
    differences: np.ndarray  # three rows for `_update_swaps` to work in
    status: Any


class Tabu(Operator):
    """A child is made by cohesive crossover (Drezner, 2003), then a short tabu search."""

    name = "tabu"

    @staticmethod
    def refusal(problem: SearchProblem, tuning: Tuning) -> str | None:
        if is_one_to_one(problem):
            return None
        return f"a problem of at most {LARGEST_PERMUTATION:,} processors that each hold one task"

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        return len(problem.pairs) > 0 and is_small_permutation(problem)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        size = problem.processors
        return Defaults(
            population=30, spacing=0.2, interval=10, sweeps=2 * size, sweep_work=4 * size**2
        )

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._matrices = layout_of(problem, _matrices_of)
        sample = self._new_state(np.arange(problem.processors), iterations=0, seed=0)
        compile_for(_take_swaps, self._matrices, sample, 0)

    def child(self, breeding: Breeding) -> ChildSteps:
        tasks = self.problem.tasks
        size = self.problem.processors
        rng = breeding.rng
        where = np.full(size, -1)
        if breeding.parents:
            mother, father = (breeding.parents[n].where for n in rng.permutation([0, -1]))
            where[:tasks] = self._crossed(mother, father, rng)
            if np.array_equal(mother, father):
                where[rng.choice(size, int(size * _SHUFFLED))] = -1
        # Each processor keeps the first task that claims it, and the others get those left over.
        first_claims = np.unique(where, return_index=True)[1]
        where[np.setdiff1d(np.arange(size), first_claims)] = -1
        where[where < 0] = rng.permutation(np.setdiff1d(np.arange(size), where))
        state = self._new_state(where, breeding.sweeps, rng.bit_generator.random_raw())
        while _take_swaps(self._matrices, state, _CELLS_A_STEP // size**2 + 1):
            yield self.scored(state.best[:tasks])
        return self.scored(state.best[:tasks])

    def _crossed(
        self, mother: np.ndarray, father: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Take the mother's tasks near a random processor, the father's elsewhere, and -1 for the
        rest."""
        size = self.problem.processors
        distance = self._matrices.distances[0, rng.integers(size)] + 1e-3 * rng.random(size)
        share = rng.uniform(_LEAST_INHERITED, _MOST_INHERITED)
        near = distance < np.quantile(distance, share)
        return np.where(near[mother], mother, np.where(near[father], -1, father))

    def _new_state(self, where: np.ndarray, iterations: int, seed: int) -> TabuState:
        status = np.zeros(1, STATUS)[0]
        square = self._matrices.execution.shape
        status["rng"] = seed
        status["iterations"] = iterations
        return TabuState(
            where=where,
            best=where.copy(),
            move_costs=self._matrices.execution.copy(),
            changes=np.empty(square),
            tabu_until=np.zeros(square, np.int32),
            differences=np.empty((3, len(where))),
            status=status,
        )


def _matrices_of(problem: SearchProblem) -> Matrices:
    size = problem.processors
    rows, tables = with_barriers(problem)
    execution = np.zeros((size, size))
    execution[: problem.tasks] = problem.by_task(rows)
    for r in range(problem.resources):
        too_large = problem.demands[:, r, None] > problem.capacities[:, r]
        execution[: problem.tasks][too_large] = barrier(problem)
    terms = []
    for number, distances in enumerate(tables):
        flows = np.zeros((size, size))
        pairs = problem.table_of == number
        np.add.at(flows, tuple(problem.pairs[pairs].T), problem.weights[pairs])
        # If either matrix is symmetric, a pair's two directions make one term.
        if is_symmetric(distances):
            terms += [(flows + flows.T, distances)]
        elif is_symmetric(flows):
            terms += [(flows, distances + distances.T)]
        else:
            terms += [(flows, distances), (flows.T, distances.T)]
    return Matrices(
        execution=frozen(execution, np.float64),
        flows=frozen([flows for flows, _ in terms], np.float64),
        distances=frozen([distances for _, distances in terms], np.float64),
    )


@kernel
def _take_swaps(matrices: Matrices, state: TabuState, count: int) -> bool:
    """Make at most `count` swaps. Returns whether any are left."""
    status = state.status
    where = state.where
    size = len(state.where)
    if status.iteration == 0:
        _cost_all_swaps(matrices, state)
    for _ in range(min(count, status.iterations - status.iteration)):
        status.iteration += 1
        first, second = _best_swap(state)
        if first == second:
            continue
        status.cost += state.changes[first, second]
        for task in (first, second):
            state.tabu_until[task, where[task]] = status.iteration + 2 + below(status, size)
        where[first], where[second] = where[second], where[first]
        for term in range(len(matrices.flows)):
            _update_swaps(matrices.flows[term], matrices.distances[term], state, first, second)
        for other in range(size):
            for task in (first, second):
                _cost_swap(matrices, state, task, other)
        if status.cost < status.best_cost:
            status.best_cost = status.cost
            copy(where, state.best)
    return status.iteration < status.iterations


@inline
def _cost_all_swaps(matrices: Matrices, state: TabuState) -> None:
    size = len(state.where)
    for term in range(len(matrices.flows)):
        for i in range(size):
            for j in range(size):
                if matrices.flows[term, j, i] != 0:
                    _add_scaled(
                        state.move_costs[i],
                        matrices.flows[term, j, i],
                        matrices.distances[term, state.where[j]],
                    )
    for i in range(size):
        for j in range(i):
            _cost_swap(matrices, state, i, j)


@inline
def _add_scaled(row: np.ndarray, factor: float, other: np.ndarray) -> None:
    for k in range(len(row)):
        row[k] += factor * other[k]


@inline
def _cost_swap(matrices: Matrices, state: TabuState, i: int, j: int) -> None:
    costs = state.move_costs
    here = state.where[i]
    there = state.where[j]
    change = (costs[i, there] - costs[i, here]) + (costs[j, here] - costs[j, there])
    for term in range(len(matrices.flows)):
        distances = matrices.distances[term]
        apart = distances[here, there] + distances[there, here]
        correction = apart - distances[here, here] - distances[there, there]
        change += matrices.flows[term, i, j] * correction
    state.changes[min(i, j), max(i, j)] = change


@inline
def _best_swap(state: TabuState) -> tuple[int, int]:
    """Return the cheapest swap that is not tabu or gives a new best, or else (0, 0)."""
    status = state.status
    where = state.where
    least = np.inf
    first = 0
    second = 0
    for i in range(len(where) - 1):
        row = state.changes[i, i + 1 :]
        cheaper = 0
        for n in range(len(row)):
            cheaper += row[n] < least  # counting vectorizes, and most rows have none
        if not cheaper:
            continue
        for n in range(len(row)):
            if row[n] < least:
                j = i + 1 + n
                until = min(state.tabu_until[i, where[j]], state.tabu_until[j, where[i]])
                if until <= status.iteration or status.cost + row[n] < status.best_cost:
                    least = row[n]
                    first = i
                    second = j
    return first, second


@inline
def _update_swaps(
    flows: np.ndarray, distances: np.ndarray, state: TabuState, first: int, second: int
) -> None:
    """A swap changes the cost of every other by a difference of flows times a difference of
    distances."""
    where = state.where
    by_task = state.differences[0]
    by_processor = state.differences[1]
    by_place = state.differences[2]  # `by_processor`, at each task's processor
    for n in range(len(where)):
        by_task[n] = flows[first, n] - flows[second, n]
        by_processor[n] = distances[where[first], n] - distances[where[second], n]
    for n in range(len(where)):
        by_place[n] = by_processor[where[n]]
    for i in range(len(where)):
        flow = by_task[i]
        distance = by_place[i]
        if flow != 0:
            _add_scaled(state.move_costs[i], flow, by_processor)
        row = state.changes[i, i + 1 :]
        later_flows = by_task[i + 1 :]
        later_distances = by_place[i + 1 :]
        for n in range(len(row)):
            row[n] += (flow - later_flows[n]) * (later_distances[n] - distance)
