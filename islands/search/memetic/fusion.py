"""Fusion: a child takes each task's processor from whichever parent makes the whole cheapest.

That choice is hard for arbitrary tables, so it is made by Kernighan–Lin chains.
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline, kernel
from islands.problem.model import Problem
from islands.search.binary import Choice, choice_between
from islands.search.costs import Costs, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.annealing import Annealing, anneal
from islands.search.memetic.operator import Breeding, Steps

# A chain ends this many switches after its best.
_PATIENCE = 12
_PASSES = 3
_SEEDS_A_STEP = 2000
UNSEEN, REACHED, LOCKED = range(3)


class Chains(NamedTuple):
    switched: np.ndarray
    # Room to work in.
    marks: np.ndarray
    reached: np.ndarray
    chain: np.ndarray


class Fusion(Annealing):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._links = layout_of(problem, lay_out_links)
        nowhere = np.zeros(problem.tasks, int)
        _run_chains(
            self._links,
            choice_between(self._links, nowhere, nowhere),
            self._new_chains(),
            nowhere[:0],
        )

    def child(self, breeding: Breeding) -> Steps:
        if len(breeding.parents) < 2:
            return (yield from super().child(breeding))
        where, other = (parent.where for parent in breeding.parents[::-1])
        choice, chains = choice_between(self._links, where, other), self._new_chains()
        for _ in range(_PASSES):
            seeds, gain = breeding.rng.permutation(np.flatnonzero(where != other)), 0
            for first in range(0, len(seeds), _SEEDS_A_STEP):
                gain += _run_chains(
                    self._links, choice, chains, seeds[first : first + _SEEDS_A_STEP]
                )
                yield None
            if not gain:
                break
        fused = np.where(chains.switched, other, where)
        # A few hot sweeps are its mutation.
        return (
            yield from anneal(
                self.costs, fused, breeding._replace(sweeps=breeding.sweeps // 10 + 1), 0
            )
        )

    def _new_chains(self) -> Chains:
        tasks = self.problem.tasks
        return Chains(
            np.zeros(tasks, bool), np.zeros(tasks, np.int8), *np.empty((2, tasks), np.uint32)
        )


@kernel
def _run_chains(costs: Costs, choice: Choice, chains: Chains, seeds: np.ndarray) -> int:
    """From each seed, keep switching the cheapest task beside the chain, then undo all that came
    after its best point. Returns the gain."""
    gain = 0
    for task in seeds:
        change = least = length = kept = reached = 0
        while task >= 0 and length - kept < _PATIENCE:
            change += choice.prices[task]
            _switch(costs, choice, chains, task)
            chains.marks[task], chains.chain[length] = LOCKED, task
            length += 1
            if change < least:
                least, kept = change, length
            for link in range(costs.first_link[task], costs.first_link[task + 1]):
                other = costs.neighbour[link]
                if choice.couplings[link] and chains.marks[other] == UNSEEN:
                    chains.marks[other], chains.reached[reached] = REACHED, other
                    reached += 1
            task = _cheapest(choice, chains, reached)
        for n in range(length):
            if n >= kept:
                _switch(costs, choice, chains, int64(chains.chain[n]))
            chains.marks[chains.chain[n]] = UNSEEN
        for n in range(reached):
            chains.marks[chains.reached[n]] = UNSEEN
        gain -= least
    return gain


@inline
def _cheapest(choice: Choice, chains: Chains, reached: int) -> int:
    cheapest, least = -1, 2**63 - 1
    for task in chains.reached[:reached]:
        if chains.marks[task] == REACHED and choice.prices[task] < least:
            cheapest, least = int64(task), choice.prices[task]
    return cheapest


@inline
def _switch(costs: Costs, choice: Choice, chains: Chains, task: int) -> None:
    """Prices stay those of switching each task from where it now is."""
    switched, at = chains.switched, unsigned(task)
    choice.prices[at] = -choice.prices[at]
    for link in range(costs.first_link[at], costs.first_link[task + 1]):
        other, coupling = costs.neighbour[link], choice.couplings[link]
        choice.prices[other] += coupling if switched[other] == switched[at] else -coupling
    switched[at] = not switched[at]
