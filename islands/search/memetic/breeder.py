"""Making a finished child: an operator's work, then the repairs that any child may need."""

from collections.abc import Sequence

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import unsupported
from islands.search.exact.overloads import preferences
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.chains.rebalancing import can_be_rebalanced, rebalanced
from islands.search.memetic.operator import (
    Breeding,
    Candidate,
    ChildSteps,
    Heat,
    Operator,
    best_of,
    relayed,
)
from islands.search.memetic.renumbering import renumbered
from islands.search.memetic.ruin.operator import Ruin
from islands.search.memetic.tuning import Tuning
from islands.search.population.encoding import UNSCORED


class Breeder:
    """The operators that a shard's islands share. `start` is the user's plan, if there is one, and
    `score_ceiling` is the highest score of a feasible plan."""

    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[type[Operator]],
        tuning: Tuning,
        start: np.ndarray | None,
        score_ceiling: int,
    ) -> None:
        self.problem = problem
        self.start = start
        self.repair_sweeps = tuning.search.repair_sweeps
        self.ruin = Ruin(problem, tuning)
        self.operators = {
            kind: self.ruin if kind is Ruin else kind(kind.problem_for(problem), tuning)
            for kind in kinds
        }
        operators = self.operators.values()
        self.chains = next((each for each in operators if isinstance(each, Chains)), None)
        self._lacking_a_rule = [each for each in operators if unsupported(problem, each.rules)]
        self._score_ceiling = score_ceiling
        self._is_replanning = start is not None and _is_costly_to_leave(problem, start)
        self._rebalances = self._is_replanning and can_be_rebalanced(problem)

    def is_feasible(self, plan: Candidate) -> bool:
        return plan.score <= self._score_ceiling

    def first_by_chains(self, sweeps: int, rng: np.random.Generator) -> ChildSteps:
        assert self.chains is not None
        plan = yield from self.chains.first_plan(self.start, rng)
        if self._rebalances:
            plan = yield from rebalanced(self.chains, plan, sweeps, rng)
        return plan

    def child(self, operator: Operator, breeding: Breeding) -> ChildSteps:
        if self._rebalances and operator is self.chains and not breeding.parents:
            # A plan from scratch would be even at the price of many moves.
            founder = yield from self.first_by_chains(breeding.sweeps, breeding.rng)
            breeding = breeding._replace(parents=[founder])
        if operator in self._lacking_a_rule:
            child = yield from self._rescored_child(operator, breeding)
        else:
            child = yield from operator.child(breeding)
        if operator is self.ruin:
            return child
        if not self.is_feasible(child):
            repaired = yield from self.ruin.repaired(child.where, self.repair_sweeps, breeding.rng)
            child = best_of(child, repaired)
        if self._is_replanning or (not breeding.parents and self.start is not None):
            child = best_of(child, self.ruin.scored(renumbered(self.problem, child.where)))
        if self.problem.peak and self.chains and operator is not self.chains:
            lowering = breeding._replace(parents=[child], sweeps=self.repair_sweeps)
            child = yield from self.chains.child(lowering)
        return child

    def _rescored_child(self, operator: Operator, breeding: Breeding) -> ChildSteps:
        """Make a child by an operator whose scores overlook a rule. So they must not meet the
        target, and its plans on the way are dropped."""
        if operator.problem is not self.problem:
            parents = [operator.scored(parent.where) for parent in breeding.parents]
            penalties = np.zeros((operator.problem.resources, operator.problem.processors))
            breeding = breeding._replace(parents=parents, heat=Heat(0, 0, penalties))
        steps = operator.child(breeding._replace(target=-UNSCORED))
        child = yield from relayed(steps, lambda plan: None)
        return self.ruin.scored(child.where.astype(np.int64))


def _is_costly_to_leave(problem: SearchProblem, start: np.ndarray) -> bool:
    """Tell whether most tasks are cheapest where they start, as they are in a current plan."""
    is_at_home = (preferences(problem).wishes == start) & (start >= 0)
    return 2 * int(is_at_home.sum()) > problem.tasks
