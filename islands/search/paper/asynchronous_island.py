"""An island that waits for no plan: it breeds whenever its evaluators would run out of work.

A generation is the next children whose costs have come back, whenever they were bred. Children
that are out are in no checkpoint.
"""

import math
from collections import deque
from queue import SimpleQueue

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.own_cost import OwnCost, scores_from
from islands.search.paper.offspring import COST, NOTHING, Offspring
from islands.search.plan_queue import Costed, Order
from islands.search.population.encoding import HASH, SCORE


class AsynchronousIsland:
    def __init__(self, problem: SearchProblem, own_cost: OwnCost, k: int) -> None:
        assert own_cost.queue is not None
        self._queue = own_cost.queue
        self._problem = problem
        self._own_cost = own_cost
        self._k = k
        self._inbox = SimpleQueue[Costed]()
        # Children that are yet to be sent, each with its genes unless its score was in the cache.
        self.brood = deque[tuple[np.ndarray, np.ndarray | None]]()
        self._last_order: Order | None = None
        self._unscored: dict[int, list[np.ndarray]] = {}  # children, by their hash
        self._hash_of: dict[tuple[Order, int], int] = {}  # for each row that is out
        # Each child with its score, and whether that took an evaluation.
        self._scored: list[tuple[np.ndarray, bool]] = []

    @property
    def needs_children(self) -> bool:
        return self._last_order is None or not self._last_order.unsent

    def has_scored(self, count: int) -> bool:
        while not self._inbox.empty():
            self.wait()
        return len(self._scored) >= count

    def take_brood(self, offspring: Offspring, children: np.ndarray) -> None:
        """Take the children whose costs the search awaits, so that it can breed again."""
        offspring.request["awaited"] = NOTHING
        for born, child in enumerate(children.copy()):
            row = offspring.rows[born]
            child[SCORE] = offspring.scores[born]
            self.brood.append((child, offspring.genes[row].copy() if row >= 0 else None))

    def send(self) -> None:
        """Queue a few of the brood. A long queue would still be there when better parents are."""
        portion = math.ceil(self._own_cost.evaluators / 2) * self._queue.batch_size
        known = {child[HASH]: child[SCORE] for child, _ in self._scored}
        new: dict[int, np.ndarray] = {}  # the genes for each hash that has yet to be sent
        while self.brood and len(new) < portion:
            child, genes = self.brood.popleft()
            key = int(child[HASH])
            if genes is None or key in known:
                child[SCORE] = known.get(key, child[SCORE])
                self._scored.append((child, False))
                continue
            if key not in self._unscored:
                new[key] = genes
            self._unscored.setdefault(key, []).append(child)
        if new:
            self._order(new)

    def _order(self, new: dict[int, np.ndarray]) -> None:
        keys = np.array(list(new), np.int64)
        genes = np.array(list(new.values()))
        scores, is_feasible, plans = self._own_cost.screened(self._problem, genes)
        for key, score in zip(keys[~is_feasible], scores[~is_feasible], strict=True):
            self._score(key, score)
        order = Order(self._own_cost, plans, self._inbox, is_awaited=False)
        self._hash_of |= {(order, row): key for row, key in enumerate(keys[is_feasible])}
        self._last_order = order
        self._queue.put(order)

    def wait(self) -> None:
        """Wait a moment for costs, or for the last child to be sent."""
        if costed := self._queue.next_in(self._inbox):
            self._own_cost.note_failures(self._k, costed.order.plans[costed.rows], costed.causes)
            for row, score in zip(costed.rows, scores_from(costed.costs), strict=True):
                self._score(self._hash_of.pop((costed.order, row)), score)

    def hand_back(self, offspring: Offspring, children: np.ndarray) -> int:
        """Give the search a generation of scored children, and return their evaluations."""
        self.brood.clear()  # the new members are better parents
        count = len(children)
        generation = self._scored[:count]
        del self._scored[:count]
        children[:] = [child for child, _ in generation]
        offspring.scores[:count] = children[:, SCORE]
        offspring.rows[:count] = -1
        offspring.request["awaited"] = COST
        return sum(is_evaluated for _, is_evaluated in generation)

    def _score(self, key: int, score: int) -> None:
        for number, child in enumerate(self._unscored.pop(key)):
            child[SCORE] = score
            self._scored.append((child, number == 0))
