"""The memetic search: on each island a small population, to which a generation adds one child.

The first generation begins with a quick plan that respects every rule. The operators then take
turns (`turns.py`) to make a child (`breeder.py`), which competes with the members (`island.py`).
"""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from islands.problem.form.search_problem import SearchProblem
from islands.search.memetic.breeder import Breeder
from islands.search.memetic.competition import RECORD
from islands.search.memetic.island import MemeticIsland, new_island_arrays
from islands.search.memetic.operator import Breeding, Candidate, ChildSteps, best_of, relayed
from islands.search.memetic.patience import LAST_GAIN, Patience
from islands.search.memetic.settings import MemeticSettings
from islands.search.memetic.turns import OperatorTurns
from islands.search.population.arrays import Populations
from islands.search.population.encoding import UNSCORED
from islands.search.population.stepwise import StepwiseSearch

# The sweeps for rebalancing a first plan. More save moves, and delay the first child.
_OPENING_SWEEPS = 8


class MemeticSearch(StepwiseSearch):
    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[MemeticSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(problem, populations)
        # An island has all the operators that compete, or one that is forced. With the longest
        # list first, either is a slice of `used`.
        lists = sorted((each.operators for each in kinds), key=len, reverse=True)
        used = list(dict.fromkeys(operator for operators in lists for operator in operators))
        self._breeder = Breeder(problem, used, kinds[0].tuning, start, self.encoding.score_ceiling)

        self.state = new_island_arrays(problem, populations)
        efforts = np.zeros((len(populations.kind), len(used)), RECORD)
        fresh_scores = np.full(efforts.shape, UNSCORED)
        # By name, so that a checkpoint outlasts a change to the list of operators.
        for n, operator in enumerate(used):
            self.state[f"efforts.{operator.name}"] = efforts[:, n]
            self.state[f"fresh_scores.{operator.name}"] = fresh_scores[:, n]

        self.state["last_gain"] = np.zeros(len(efforts), LAST_GAIN)

        self._patience: list[Patience] = []
        self._islands: list[MemeticIsland] = []
        self._turns: list[OperatorTurns] = []
        for k, kind in enumerate(populations.kind):
            settings = kinds[kind]
            island = MemeticIsland(settings, self.encoding, populations, self.state, k)
            first = used.index(settings.operators[0])
            own = slice(first, first + len(settings.operators))
            self._islands.append(island)
            self._patience.append(Patience(problem, settings, self.state["last_gain"][k]))
            self._turns.append(
                OperatorTurns(island, self._breeder, efforts[k, own], fresh_scores[k, own])
            )

    def admit(self, k: int, immigrants: np.ndarray) -> None:
        self._islands[k].admit(immigrants)

    def note_replaced(self, k: int, count: int) -> None:
        self._islands[k].note_replaced(count)

    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        island = self._islands[k]
        turns = self._turns[k]
        has_no_elite = island.elite_score() == UNSCORED
        given = self._given_members(k)
        if has_no_elite:
            first = yield from self._first_plan(k, rng)
            turns.note_greedy_plan(first)
            elite = best_of(*given, first)
        else:
            elite = island.elite()
        if elite.score <= self.target:
            self._insert_all(k, [*given, elite])
            return

        patience = self._patience[k]
        if island.settings.stops_when_dry and patience.has_run_out(elite.score, turns.work):
            return

        turn = turns.next_turn(elite)
        is_from_elite = turns.starts_from_elite(turn, rng)
        parents = [elite] if is_from_elite else island.draw_parents(rng)
        breeding = Breeding(parents, turn.sweeps, self.target, island.heat(), rng)
        steps = self._noting(k, self._breeder.child(turn.operator, breeding))
        child, pauses = yield from _counting_pauses(steps)

        island.set_heat(breeding.heat)
        self.count_evaluations(k, 1)
        gain = max(elite.score - child.score, 0) if self._breeder.is_feasible(elite) else 0
        turns.note_effort(turn, pauses, gain)
        if not parents:
            turns.note_fresh_child(turn, child, gain)
        best = best_of(child, elite)
        patience.note(best.score, turns.work)
        # A better elite may have come from the regions while the child was being made.
        if (has_no_elite or best is child) and best.score <= island.elite_score():
            island.set_elite(best)
        self._insert_all(k, given)
        # Copies of the elite would leave a population no variety.
        is_wanted = not is_from_elite or child.score < elite.score or self.generation_of(k) < 0
        if is_wanted and len(given) != island.settings.population:
            island.insert(child, is_founder=island.settings.suggested[turn.position])

    def _given_members(self, k: int) -> list[Candidate]:
        """Score the user's plans, if the island is in its first generation."""
        if self.generation_of(k) >= 0:
            return []
        rows = range(self.populations.rules["given"][k])
        return [self._breeder.ruin.scored(self._islands[k].member(row).where) for row in rows]

    def _insert_all(self, k: int, plans: list[Candidate]) -> None:
        self.count_evaluations(k, len(plans))
        for plan in plans:
            self._islands[k].insert(plan)

    def _first_plan(self, k: int, rng: np.random.Generator) -> Generator[None, None, Candidate]:
        """Make the greedy plan, unless the island has members already. An island that skips it
        gets a plan that any child beats."""
        breeder = self._breeder
        if self.generation_of(k) >= 0:
            return self._islands[k].best_member()
        if self._turns[k].skips_the_greedy_plan():
            return Candidate(np.zeros(breeder.problem.tasks, int), UNSCORED)
        start = breeder.start
        plans = []
        if breeder.chains:
            plan = yield from self._noting(k, breeder.first_by_chains(_OPENING_SWEEPS, rng))
            if breeder.is_feasible(plan):
                return plan
            plans.append(plan)
            if breeder.problem.peak:
                start = plan.where
        plan = yield from self._noting(
            k, breeder.ruin.first_plan(start, breeder.repair_sweeps, rng)
        )
        return best_of(*plans, plan)

    def _noting(self, k: int, steps: ChildSteps) -> Generator[None, None, Candidate]:
        """Keep the best plan met on the way, in case the run ends before the child does."""

        def note(plan: Candidate) -> None:
            self.note_candidate(k, plan.where, plan.score)

        child = yield from relayed(steps, note)
        note(child)
        return child


def _counting_pauses(
    steps: Generator[None, None, Candidate],
) -> Generator[None, None, tuple[Candidate, int]]:
    pauses = 0
    try:
        while True:
            yield next(steps)
            pauses += 1
    except StopIteration as end:
        return end.value, pauses
