"""Fusion: a child takes each task's processor from whichever parent makes the whole cheapest.

That choice is hard for arbitrary tables, so it is made by Kernighan–Lin chains: switch one task,
then the cheapest beside those switched, and so on, and keep the part of the chain that gained most.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import compile_for, inline, kernel
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out_links
from islands.search.cuts import Switches, compile_switches, switches_between
from islands.search.layouts import layout_of
from islands.search.memetic.annealing import Annealing
from islands.search.memetic.operator import Breeding, ChildSteps, Defaults
from islands.search.memetic.structure import is_dense, rewards_closeness
from islands.search.memetic.tuning import Tuning

UNSEEN, REACHED, LOCKED = range(3)
# Passes over all seeds, while they gain. Later ones gain little.
_PASSES = 3
# Chains between pauses. More spends less time in Python, and stops later.
_SEEDS_A_STEP = 2000


class FusionState(NamedTuple):
    switched: np.ndarray  # whether each task takes its processor from the other plan
    patience: int
    # Room to work in.
    marks: np.ndarray  # UNSEEN, REACHED or LOCKED, for each task
    reached: np.ndarray  # the tasks beside the chain
    chain: np.ndarray  # the tasks switched, in order


class Fusion(Annealing):
    name = "fusion"

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        is_sparse = 4 * len(problem.pairs) <= problem.tasks**2 or problem.conflicts is not None
        return is_sparse and not problem.resources and not rewards_closeness(problem)

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        is_eligible = not is_dense(problem) and not problem.resources
        return is_eligible and Annealing.is_worth_trying(problem, tuning)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        return Annealing.defaults(problem, tuning)._replace(population=50, spacing=0.3, sweeps=10)

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._links = layout_of(problem, lay_out_links)
        switches = compile_switches(self._links)
        seeds = np.zeros(0, np.int64)
        compile_for(_run_chains, self._links, switches, self._new_state(), seeds)

    def child(self, breeding: Breeding) -> ChildSteps:
        if len(breeding.parents) < 2:
            return (yield from super().child(breeding))
        better, worse = breeding.parents
        fused = yield from self.fused(worse.where, better.where, breeding.rng)
        sweeps = int(breeding.sweeps * self.tuning.fusion.mutation) + 1
        return (yield from self.anneal(self.costs, fused, breeding._replace(sweeps=sweeps)))

    def fused(
        self, where: np.ndarray, other: np.ndarray, rng: np.random.Generator
    ) -> Generator[None, None, np.ndarray]:
        switches = switches_between(self._links, where, other)
        state = self._new_state()
        for _ in range(_PASSES):
            seeds = rng.permutation(np.flatnonzero(where != other))
            gain = 0
            for first in range(0, len(seeds), _SEEDS_A_STEP):
                batch = seeds[first : first + _SEEDS_A_STEP]
                gain += _run_chains(self._links, switches, state, batch)
                yield None
            if not gain:
                break
        return np.where(state.switched, other, where)

    def _new_state(self) -> FusionState:
        tasks = self.problem.tasks
        return FusionState(
            switched=np.zeros(tasks, bool),
            patience=self.tuning.fusion.patience,
            marks=np.zeros(tasks, np.int8),
            reached=np.empty(tasks, np.uint32),
            chain=np.empty(tasks, np.uint32),
        )


@kernel
def _run_chains(costs: Costs, switches: Switches, state: FusionState, seeds: np.ndarray) -> int:
    """From each seed, keep switching the cheapest task beside the chain, then undo all that came
    after its best point. Returns the gain."""
    gain = 0
    for task in seeds:
        change = least = 0  # in cost, by the whole chain and by its best part
        length = kept = 0  # of the same two
        reached = 0
        while task >= 0 and length - kept < state.patience:
            change += switches.changes[task]
            _switch(costs, switches, state, task)
            state.marks[task] = LOCKED
            state.chain[length] = task
            length += 1
            if change < least:
                least = change
                kept = length
            for link in range(costs.first_link[task], costs.first_link[task + 1]):
                other = costs.neighbour[link]
                if switches.couplings[link] and state.marks[other] == UNSEEN:
                    state.marks[other] = REACHED
                    state.reached[reached] = other
                    reached += 1
            task = _cheapest(switches, state, reached)
        for n in range(length):
            if n >= kept:
                _switch(costs, switches, state, int64(state.chain[n]))
            state.marks[state.chain[n]] = UNSEEN
        for n in range(reached):
            state.marks[state.reached[n]] = UNSEEN
        gain -= least
    return gain


@inline
def _cheapest(switches: Switches, state: FusionState, reached: int) -> int:
    cheapest = -1
    least = 2**63 - 1
    for task in state.reached[:reached]:
        if state.marks[task] == REACHED and switches.changes[task] < least:
            cheapest = int64(task)
            least = switches.changes[task]
    return cheapest


@inline
def _switch(costs: Costs, switches: Switches, state: FusionState, task: int) -> None:
    """Switch a task, and update what switching it back, or switching a neighbour, would change."""
    switched = state.switched
    at = unsigned(task)
    switches.changes[at] = -switches.changes[at]
    for link in range(costs.first_link[at], costs.first_link[task + 1]):
        other = costs.neighbour[link]
        coupling = switches.couplings[link]
        switches.changes[other] += coupling if switched[other] == switched[at] else -coupling
    switched[at] = not switched[at]
