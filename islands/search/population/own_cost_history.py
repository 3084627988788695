"""The history of a search whose scores stand for a user's own costs."""

import time

import numpy as np

from islands.search.algorithm import Budget, Search
from islands.search.own_cost import costs_from
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE


class WithCostsInHistory(Search):
    """Such scores cannot be averaged, so each new sample gets the costs themselves."""

    def __init__(self, search: Search, populations: Populations) -> None:
        self._search, self._populations, self.state = search, populations, search.state

    def warm_up(self) -> None:
        self._search.warm_up()

    def advance(self, k: int, until: int, budget: Budget) -> None:
        status = self._populations.status[k]
        while status["generation"] < until and status["best_score"] > budget.target:
            samples = int(status["samples"])
            self._search.advance(k, int(status["generation"]) + 1, budget)
            if status["samples"] > samples:
                self._rewrite(k, samples)
            if time.perf_counter_ns() >= budget.deadline:
                return

    def _rewrite(self, k: int, number: int) -> None:
        populations, sample = self._populations, self._populations.history[k, number]
        costs = costs_from(populations.members[k, : populations.rules["population"][k], SCORE])
        (best,), feasible = costs_from(populations.best[k, SCORE]), costs[costs < np.inf]
        sample["best"] = best if best < np.inf else np.nan
        sample["mean"] = feasible.mean() if len(feasible) else np.nan
