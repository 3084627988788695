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


class Chains(NamedTuple):
    switched: np.ndarray
    patience: int
    # Room to work in.
    marks: np.ndarray
    reached: np.ndarray
    chain: np.ndarray


class Fusion(Annealing):
    name = "fusion"

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        is_sparse = 4 * len(problem.pairs) <= problem.tasks**2 or problem.conflicts is not None
        return is_sparse and not problem.resources and not rewards_closeness(problem)

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        is_loose = not is_dense(problem) and not problem.resources
        return is_loose and Annealing.is_worth_trying(problem, tuning)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        return Annealing.defaults(problem, tuning)._replace(population=50, spacing=0.3, sweeps=10)

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._links = layout_of(problem, lay_out_links)
        switches = compile_switches(self._links)
        seeds = np.zeros(0, np.int64)
        compile_for(_run_chains, self._links, switches, self._new_chains(), seeds)

    def child(self, breeding: Breeding) -> ChildSteps:
        if len(breeding.parents) < 2:
            return (yield from super().child(breeding))
        better, worse = breeding.parents
        fused = yield from self.fused(worse.where, better.where, breeding.rng)
        sweeps = int(breeding.sweeps * self.tuning.fusion.mutation) + 1
        return (yield from self.anneal(self.costs, fused, breeding._replace(sweeps=sweeps), 0))

    def fused(
        self, where: np.ndarray, other: np.ndarray, rng: np.random.Generator
    ) -> Generator[None, None, np.ndarray]:
        switches = switches_between(self._links, where, other)
        chains = self._new_chains()
        for _ in range(_PASSES):
            seeds = rng.permutation(np.flatnonzero(where != other))
            gain = 0
            for first in range(0, len(seeds), _SEEDS_A_STEP):
                gain += _run_chains(
                    self._links,
                    switches,
                    chains,
                    seeds[first : first + _SEEDS_A_STEP],
                )
                yield None
            if not gain:
                break
        return np.where(chains.switched, other, where)

    def _new_chains(self) -> Chains:
        tasks = self.problem.tasks
        return Chains(
            switched=np.zeros(tasks, bool),
            patience=self.tuning.fusion.patience,
            marks=np.zeros(tasks, np.int8),
            reached=np.empty(tasks, np.uint32),
            chain=np.empty(tasks, np.uint32),
        )


@kernel
def _run_chains(costs: Costs, switches: Switches, chains: Chains, seeds: np.ndarray) -> int:
    """From each seed, keep switching the cheapest task beside the chain, then undo all that came
    after its best point. Returns the gain."""
    gain = 0
    for task in seeds:
        change = least = length = kept = reached = 0
        while task >= 0 and length - kept < chains.patience:
            change += switches.changes[task]
            _switch(costs, switches, chains, task)
            chains.marks[task] = LOCKED
            chains.chain[length] = task
            length += 1
            if change < least:
                least = change
                kept = length
            for link in range(costs.first_link[task], costs.first_link[task + 1]):
                other = costs.neighbour[link]
                if switches.couplings[link] and chains.marks[other] == UNSEEN:
                    chains.marks[other] = REACHED
                    chains.reached[reached] = other
                    reached += 1
            task = _cheapest(switches, chains, reached)
        for n in range(length):
            if n >= kept:
                _switch(costs, switches, chains, int64(chains.chain[n]))
            chains.marks[chains.chain[n]] = UNSEEN
        for n in range(reached):
            chains.marks[chains.reached[n]] = UNSEEN
        gain -= least
    return gain


@inline
def _cheapest(switches: Switches, chains: Chains, reached: int) -> int:
    cheapest = -1
    least = 2**63 - 1
    for task in chains.reached[:reached]:
        if chains.marks[task] == REACHED and switches.changes[task] < least:
            cheapest = int64(task)
            least = switches.changes[task]
    return cheapest


@inline
def _switch(costs: Costs, switches: Switches, chains: Chains, task: int) -> None:
    """The changes stay those of switching each task from where it now is."""
    switched = chains.switched
    at = unsigned(task)
    switches.changes[at] = -switches.changes[at]
    for link in range(costs.first_link[at], costs.first_link[task + 1]):
        other = costs.neighbour[link]
        coupling = switches.couplings[link]
        switches.changes[other] += coupling if switched[other] == switched[at] else -coupling
    switched[at] = not switched[at]
