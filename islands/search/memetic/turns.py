"""Which operator makes an island's next child, with what effort, and whether from the elite."""

from typing import NamedTuple

import numpy as np

from islands.search.exact.bounds import least_score, trivial_bound
from islands.search.layouts import layout_of
from islands.search.memetic import competition
from islands.search.memetic.breeder import Breeder
from islands.search.memetic.island import MemeticIsland
from islands.search.memetic.operator import Candidate, Operator
from islands.search.population.encoding import UNSCORED

# Every operator starts from the elite while some member's avoidable cost is this multiple of the
# elite's. Less wastes fewer children on hopeless starts, and tries fewer new ones.
_FAR_BEHIND = 2.0


class Turn(NamedTuple):
    operator: Operator
    position: int  # among the island's operators
    sweeps: int
    work: int
    shares: list[float]  # of all the island's operators


class OperatorTurns:
    """For each of the island's operators, `efforts` has its record in the competition, and
    `fresh_scores` the score of its best plan from scratch."""

    def __init__(
        self, island: MemeticIsland, breeder: Breeder, efforts: np.ndarray, fresh_scores: np.ndarray
    ) -> None:
        problem = breeder.problem
        self._island = island
        self._settings = island.settings
        self._tuning = island.settings.tuning
        self._breeder = breeder
        self._operators = [breeder.operators[kind] for kind in island.settings.operators]
        self._efforts = efforts
        self._fresh_scores = fresh_scores
        # A plan's avoidable cost is its score above this bound.
        self._bound = layout_of(problem, least_score if problem.peak else trivial_bound)
        # On a large problem, the greedy plan and a first child each take much of a short run, so
        # islands make them side by side: the first is feasible soon, and the second far cheaper.
        is_large = problem.tasks >= self._tuning.search.shared_opening_tasks
        self._opens_with_a_child = is_large and island.number % 2 == 1

    @property
    def work(self) -> float:
        return float(self._efforts["work"].sum())

    def skips_the_greedy_plan(self) -> bool:
        can_open = self._operators[0].opens_large_problems
        return can_open and self._breeder.start is None and self._opens_with_a_child

    def next_turn(self, elite: Candidate) -> Turn:
        shares = self._shares(elite)
        children = self._efforts["children"].tolist()
        sweeps = []
        works = []
        for n, operator in enumerate(self._operators):
            sweeps.append(min(self._settings.sweeps[n], operator.sweeps_by(children[n])))
            works.append(operator.setup_work + sweeps[n] * self._settings.sweep_work[n])
        position = competition.whose_turn(self._efforts, shares, works)
        if elite.score == UNSCORED:
            position = 0
        elif self._opens_with_a_child and not any(children):
            openers = (
                n
                for n, each in enumerate(self._operators)
                if each.opens_large_problems and each.suits(each.problem, self._tuning)
            )
            position = next(openers, position)
        return Turn(self._operators[position], position, sweeps[position], works[position], shares)

    def _shares(self, elite: Candidate) -> list[float]:
        if not self._breeder.is_feasible(elite):
            repairs = [each is self._breeder.ruin for each in self._operators]
            return competition.shares_until_feasible(repairs)
        fresh_costs = [score - self._bound for score in self._fresh_scores.tolist()]
        favourites = competition.favourites_of(self._settings.suggested, fresh_costs)
        return competition.shares_of(self._efforts, favourites, elite.score - self._bound)

    def starts_from_elite(self, turn: Turn, rng: np.random.Generator) -> bool:
        is_first_child = self._efforts["children"][turn.position] == 0
        is_suggested = self._settings.suggested[turn.position]
        has_start = self._breeder.start is not None
        if turn.operator.improves_one_plan:
            if is_first_child or not is_suggested or self._keeps_to_the_elite(turn.position):
                return True
        elif is_first_child:
            # Every operator first tries a plan that the user gave.
            return has_start
        elif is_suggested and not has_start:
            # Its founders are what it recombines, however weak they are.
            return False
        elif not self._has_a_member_far_behind():
            return False
        return bool(rng.random() < self._tuning.search.elite_share * self._settings.crossover)

    def _keeps_to_the_elite(self, position: int) -> bool:
        """Tell whether an operator's own plans from scratch are hopeless, and another can keep the
        population varied; or whether variety can wait, since the elite is far from finished."""
        avoidable = self._island.elite_score() - self._bound
        fresh_cost = int(self._fresh_scores[position]) - self._bound
        is_hopeless = _FAR_BEHIND * avoidable < fresh_cost < competition.NO_FRESH_COST
        if is_hopeless and sum(self._settings.suggested) > 1:
            return True
        return competition.is_gaining(self._efforts[position], avoidable)

    def _has_a_member_far_behind(self) -> bool:
        worst = int(self._island.founder_scores().max(initial=self._bound))
        return worst - self._bound > _FAR_BEHIND * (self._island.elite_score() - self._bound)

    def note_greedy_plan(self, plan: Candidate) -> None:
        """Count the plan as ruin's own, so that it can overrule another operator's founders."""
        if self._breeder.start is not None or self._operators[0].improves_one_plan:
            return
        if self._breeder.ruin in self._operators:
            self._fresh_scores[self._operators.index(self._breeder.ruin)] = plan.score

    def note_effort(self, turn: Turn, pauses: int, gain: int) -> None:
        work = max(turn.work, pauses * turn.operator.pause_work)
        competition.note_child(self._efforts, turn.position, turn.shares, work, gain)

    def note_fresh_child(self, turn: Turn, child: Candidate, gain: int) -> None:
        self._fresh_scores[turn.position] = min(self._fresh_scores[turn.position], child.score)
        if gain and not turn.operator.improves_one_plan:
            # A plan from scratch has overtaken the one that was being improved step by step.
            for operator, record in zip(self._operators, self._efforts, strict=True):
                if operator.improves_one_plan:
                    competition.forget_gains(record)
