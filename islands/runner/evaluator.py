"""The worker that only calls a user's cost. It loads no compiler, and so starts quickly."""

import time

import numpy as np

from islands.search.own_cost import Outcomes, OwnCost


class Evaluator:
    def __init__(self, node: str) -> None:
        self._own_costs: list[OwnCost] = []

    def learn(self, own_costs: list[OwnCost]) -> None:
        self._own_costs = own_costs

    def show_life(self) -> None:
        pass

    def cost_plans(self, number: int, plans: np.ndarray) -> tuple[Outcomes, float]:
        """Return the outcomes under the cost of this number, and the seconds that they took."""
        began = time.perf_counter()
        outcomes = self._own_costs[number].outcomes(plans)
        return outcomes, time.perf_counter() - began
