"""The memetic search on an island: a small population, to which each generation adds one child.

The first generation begins with a quick plan that respects every rule. The operators then compete
to make the children (see `competition.py`), and a child that breaks a rule is repaired. Beside its
population, which starts afresh when it has converged, an island keeps the *elite*: the best plan
that it has finished or been sent.
"""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.capacities import resource_loads
from islands.problem.rules.catalogue import unsupported
from islands.search.costs import with_barriers
from islands.search.exact.bounds import least_score, trivial_bound
from islands.search.layouts import layout_of
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.competition import (
    NO_FRESH_COST,
    RECORD,
    favourites_of,
    forget_gains,
    is_gaining,
    note_child,
    shares_of,
    shares_until_feasible,
    whose_turn,
)
from islands.search.memetic.operator import Breeding, Candidate, ChildSteps, Heat, Operator, best_of
from islands.search.memetic.ruin.operator import Ruin
from islands.search.memetic.settings import MemeticSettings
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE, UNSCORED, pack, unpack
from islands.search.population.stepwise import StepwiseSearch

# The number of its latest immigrants that an island keeps. More are more varied, and older.
_MATES = 3
STATUS = record_type(hot="f8", cold="f8", founders="i8", rejections="i8", immigrants="i8")
# A linear assignment cannot pause, and takes about a tenth of a second at this size.
_MOST_PROCESSORS = 1000
# Every operator starts from the elite while some member's avoidable cost is this multiple of the
# elite's. Less wastes fewer children on hopeless starts, and tries fewer new ones.
_FAR_BEHIND = 2.0


class Turn(NamedTuple):
    """Which of an island's operators makes the next child, and with what effort."""

    chosen: int
    children: int  # that it has made so far
    sweeps: int
    work: int
    shares: list[float]  # of all the operators


class MemeticSearch(StepwiseSearch):
    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[MemeticSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(problem, populations)
        self._problem = problem
        self._floor = layout_of(problem, least_score if problem.peak else trivial_bound)
        self._settings = [kinds[kind] for kind in populations.kind]
        self._start = start
        self._tuning = tuning = kinds[0].tuning
        # Each island has all the operators that compete, or one that is forced: a slice of these.
        lists = sorted((each.operators for each in kinds), key=len, reverse=True)
        used = list(dict.fromkeys(kind for operators in lists for kind in operators))
        firsts = [used.index(each.operators[0]) for each in self._settings]
        self._repair = Ruin(problem, tuning)
        self._operators = {
            kind: self._repair if kind is Ruin else kind(kind.problem_for(problem), tuning)
            for kind in used
        }
        self._chains = next((op for op in self._operators.values() if isinstance(op, Chains)), None)
        self._overlooking = [
            op for op in self._operators.values() if unsupported(problem, op.rules)
        ]
        count, _, width = populations.members.shape
        self.state = {
            "status": np.zeros(count, STATUS),
            "penalties": np.zeros((count, problem.resources, problem.processors)),
            "mates": np.zeros((count, _MATES, width), np.int64),
            "elite": np.full((count, width), UNSCORED),
        }
        efforts = np.zeros((count, len(used)), RECORD)
        fresh = np.full((count, len(used)), UNSCORED)
        # By name, so that a checkpoint outlasts a change to the list of operators.
        for n, kind in enumerate(used):
            self.state[f"efforts.{kind.name}"] = efforts[:, n]
            self.state[f"fresh_scores.{kind.name}"] = fresh[:, n]
        spans = [
            slice(n, n + len(s.operators)) for n, s in zip(firsts, self._settings, strict=True)
        ]
        self._efforts = [efforts[k, span] for k, span in enumerate(spans)]
        self._fresh_scores = [fresh[k, span] for k, span in enumerate(spans)]

    def admit(self, k: int, immigrants: np.ndarray) -> None:
        status = self.state["status"][k]
        elite = self.state["elite"][k]
        for immigrant in immigrants[:_MATES]:
            self.state["mates"][k, status["immigrants"] % _MATES] = immigrant
            status["immigrants"] += 1
        if immigrants[0, SCORE] < elite[SCORE]:
            elite[:] = immigrants[0]

    def note_replaced(self, k: int, count: int) -> None:
        status = self.state["status"][k]
        elite = self.state["elite"][k]
        size = self._settings[k].population
        best = self.populations.members[k, self.populations.order[k, 0]]
        status["founders"] = size
        status["rejections"] = 0
        if count == size:
            status["immigrants"] = 0
        if count == size or best[SCORE] < elite[SCORE]:
            elite[:] = best

    def generation(self, k: int, rng: np.random.Generator) -> Iterator[None]:
        own = self._settings[k]
        status = self.state["status"][k]
        records = self._efforts[k]
        is_first = self.state["elite"][k, SCORE] == UNSCORED
        given = self._given_members(k)
        if is_first:
            first = yield from self._first_plan(k, rng)
            elite = best_of(*given, first)
            self._note_first_plan(k, first)
        else:
            elite = self._unpacked(self.state["elite"][k])
        if elite.score <= self.target:
            self._insert_given(k, given)
            self._insert(k, elite)
            self.count_evaluations(k, 1)
            return
        turn = self._next_turn(k, records, elite)
        chosen = turn.chosen
        operator = self._operators[own.operators[turn.chosen]]
        from_elite = self._starts_from_elite(k, chosen, turn.children, rng)
        parents = [elite] if from_elite else self._choose_parents(k, rng)
        heat = Heat(status["hot"], status["cold"], self.state["penalties"][k].copy())
        breeding = Breeding(parents, turn.sweeps, self.target, heat, rng)
        child, pauses = yield from _with_pauses(self._noting(k, self._child(operator, breeding)))

        status["hot"] = heat.hot
        status["cold"] = heat.cold
        self.state["penalties"][k] = heat.penalties
        self.count_evaluations(k, 1)
        gain = max(elite.score - child.score, 0) if self._is_feasible(elite) else 0
        note_child(records, chosen, turn.shares, max(turn.work, pauses * operator.pause_work), gain)
        if not parents:
            fresh_scores = self._fresh_scores[k]
            fresh_scores[chosen] = min(fresh_scores[chosen], child.score)
        if gain and not parents and not operator.improves_one_plan:
            # A plan from scratch has overtaken the one that was being improved step by step.
            for other, record in zip(own.operators, records, strict=True):
                if other.improves_one_plan:
                    forget_gains(record)
        # A better elite may have come from the regions while the child was being made.
        if min(child.score, elite.score) <= self.state["elite"][k, SCORE] and (
            is_first or child.score <= elite.score
        ):
            self.state["elite"][k] = pack(self.encoding, *best_of(child, elite))
        self._insert_given(k, given)
        if len(given) == own.population:
            return
        # Copies of the elite would leave a population no variety.
        if not from_elite or child.score < elite.score or self.generation_of(k) < 0:
            self._insert(k, child, is_founder=own.suggested[chosen])

    def _given_members(self, k: int) -> list[Candidate]:
        """Score the user's plans, if the island is in its first generation."""
        count = self.populations.rules["given"][k] if self.generation_of(k) < 0 else 0
        rows = self.populations.members[k, :count]
        return [self._repair.scored(self._unpacked(row).where) for row in rows]

    def _insert_given(self, k: int, given: list[Candidate]) -> None:
        self.count_evaluations(k, len(given))
        for plan in given:
            self._insert(k, plan)

    def _first_plan(self, k: int, rng: np.random.Generator) -> Generator[None, None, Candidate]:
        """Make the first plan, or take the best member of a checkpoint that has no elite. An
        island that skips it gets one that any child beats."""
        if self.generation_of(k) >= 0:
            return self._unpacked(self.populations.members[k, self.populations.order[k, 0]])
        if self._skips_the_greedy_plan(k):
            return Candidate(np.zeros(self._problem.tasks, int), UNSCORED)
        plans = []
        sweeps = self._tuning.search.repair_sweeps
        if self._chains:
            plans.append((yield from self._noting(k, self._chains.first_plan(self._start, rng))))
        if not (plans and self._is_feasible(plans[0])):
            start = plans[0].where if plans and self._problem.peak else self._start
            plans.append((yield from self._noting(k, self._repair.first_plan(start, sweeps, rng))))
        return best_of(*plans)

    def _note_first_plan(self, k: int, first: Candidate) -> None:
        """Count the greedy plan as ruin's own, so that it can overrule another's founders."""
        operators = self._settings[k].operators
        if self._start is None and Ruin in operators and not operators[0].improves_one_plan:
            self._fresh_scores[k][operators.index(Ruin)] = first.score

    def _skips_the_greedy_plan(self, k: int) -> bool:
        opens = self._settings[k].operators[0].opens_large_problems
        return opens and self._start is None and self._opens_with_a_child(k)

    def _opens_with_a_child(self, k: int) -> bool:
        """Tell whether an island goes straight to a child of an operator for large problems.

        That child and the greedy plan each take a good part of a short run, so islands make them
        side by side: the greedy plan is sure to be feasible soon, and the child is far cheaper.
        """
        is_large = self._problem.tasks >= self._tuning.search.shared_opening_tasks
        return bool(is_large and self.populations.number[k] % 2)

    def _next_turn(self, k: int, records: np.ndarray, elite: Candidate) -> Turn:
        own = self._settings[k]
        operators = [self._operators[kind] for kind in own.operators]
        if self._is_feasible(elite):
            scores = self._fresh_scores[k].tolist()
            favourites = favourites_of(
                own.suggested,
                [score - self._floor for score in scores],
            )
            shares = shares_of(records, favourites, elite.score - self._floor)
        else:
            shares = shares_until_feasible([each is self._repair for each in operators])
        made = records["children"].tolist()
        sweeps = [
            min(most, each.sweeps_by(n))
            for each, most, n in zip(operators, own.sweeps, made, strict=True)
        ]
        works = [
            each.setup_work + count * work
            for each, count, work in zip(operators, sweeps, own.sweep_work, strict=True)
        ]
        chosen = whose_turn(records, shares, works)
        if elite.score == UNSCORED:
            chosen = 0
        elif not any(made) and self._opens_with_a_child(k):
            openers = (
                n
                for n, each in enumerate(operators)
                if each.opens_large_problems and each.suits(each.problem, self._tuning)
            )
            chosen = next(openers, chosen)
        return Turn(chosen, made[chosen], sweeps[chosen], works[chosen], shares)

    def _starts_from_elite(self, k: int, chosen: int, made: int, rng: np.random.Generator) -> bool:
        own = self._settings[k]
        if not own.operators[chosen].improves_one_plan:
            # Every operator first tries a plan that the user gave.
            if made == 0:
                return self._start is not None
            # Without one, a suggested operator's weak founders are what it recombines.
            may_follow = self._start is not None or not own.suggested[chosen]
            is_behind = may_follow and self._is_far_behind(k)
            return is_behind and rng.random() < self._tuning.search.elite_share * own.crossover
        if made == 0 or not own.suggested[chosen]:
            return True
        # It leaves the population's variety to another, if its own plans from scratch are hopeless.
        avoidable = int(self.state["elite"][k, SCORE]) - self._floor
        fresh_cost = int(self._fresh_scores[k][chosen]) - self._floor
        if sum(own.suggested) > 1 and _FAR_BEHIND * avoidable < fresh_cost < NO_FRESH_COST:
            return True
        # Variety can wait for as long as the elite is far from finished.
        if is_gaining(self._efforts[k][chosen], avoidable):
            return True
        return bool(rng.random() < self._tuning.search.elite_share * own.crossover)

    def _is_far_behind(self, k: int) -> bool:
        founders = self.populations.members[k, : self.state["status"][k]["founders"], SCORE]
        avoidable = int(self.state["elite"][k, SCORE]) - self._floor
        return int(founders.max(initial=self._floor)) - self._floor > _FAR_BEHIND * avoidable

    def _child(self, operator: Operator, breeding: Breeding) -> ChildSteps:
        if operator in self._overlooking:
            child = yield from self._scored_afresh(operator, breeding)
        else:
            child = yield from operator.child(breeding)
        if operator is self._repair:
            return child
        if not self._is_feasible(child):
            repaired = yield from self._repair.repaired(
                child.where, self._tuning.search.repair_sweeps, breeding.rng
            )
            child = best_of(child, repaired)
        if not breeding.parents and self._start is not None:
            child = best_of(child, self._repair.scored(renumbered(self._problem, child.where)))
        if self._problem.peak and self._chains and operator is not self._chains:
            sweeps = self._tuning.search.repair_sweeps
            child = yield from self._chains.child(breeding._replace(parents=[child], sweeps=sweeps))
        return child

    def _scored_afresh(self, operator: Operator, breeding: Breeding) -> ChildSteps:
        """Make and score the child of an operator whose own scores overlook a rule."""
        if operator.problem is not self._problem:
            parents = [operator.scored(parent.where) for parent in breeding.parents]
            penalties = np.zeros((operator.problem.resources, operator.problem.processors))
            breeding = breeding._replace(parents=parents, heat=Heat(0, 0, penalties))
        steps = operator.child(breeding._replace(target=-UNSCORED))
        try:
            while True:
                next(steps)
                yield None
        except StopIteration as end:
            return self._repair.scored(end.value.where.astype(np.int64))

    def _noting(self, k: int, steps: ChildSteps) -> Generator[None, None, Candidate]:
        """Keep the best plan met on the way, in case the run ends before the child does."""
        try:
            while True:
                if candidate := next(steps):
                    self.note_candidate(k, *candidate)
                yield
        except StopIteration as end:
            self.note_candidate(k, *end.value)
            return end.value

    def _is_feasible(self, candidate: Candidate) -> bool:
        return candidate.score <= self.encoding.score_ceiling

    def _unpacked(self, individual: np.ndarray) -> Candidate:
        return Candidate(unpack(self.encoding, individual).astype(int), int(individual[SCORE]))

    def _choose_parents(self, k: int, rng: np.random.Generator) -> list[Candidate]:
        settings = self._settings[k]
        status = self.state["status"][k]
        chance, foreign, first, second = rng.random(4).tolist()
        count = min(int(status["founders"]), settings.population)
        mating = settings.usual.mating
        mates = min(int(status["immigrants"]), _MATES) if foreign < mating.immigrant_share else 0
        ready = count == settings.population or (mates and count >= settings.founders_before_mating)
        if chance >= settings.crossover or not ready:
            return []
        members = self.populations.members[k]
        order = self.populations.order[k]
        rank = int(first**mating.bias * count)
        if mates:
            immigrants = sorted(self.state["mates"][k, :mates], key=lambda row: row[SCORE])
            mate = immigrants[int(second**mating.immigrant_bias * mates)]
        else:
            other = int(second * (count - 1))
            mate = members[order[other + (other >= rank)]]
        parents = sorted([members[order[rank]], mate], key=lambda row: row[SCORE])
        return [self._unpacked(row) for row in parents]

    def _insert(self, k: int, child: Candidate, *, is_founder: bool = True) -> None:
        """A child competes with a member near it, or else with the worst. While there are free
        places, it takes them all, and keeps one if it `is_founder`."""
        status = self.state["status"][k]
        (members, scores) = self.members(k)
        if status["founders"] < len(members):
            self.replace_members(k, slice(int(status["founders"]), None), *child)
            status["founders"] += is_founder
            return
        gaps = (members != child.where).sum(axis=1)
        near = gaps.min() <= self._settings[k].spacing * len(child.where)
        rival = int(gaps.argmin() if near else scores.argmax())
        status["rejections"] += 1
        if child.score < scores[rival]:
            self.replace_members(k, rival, *child)
            status["rejections"] = 0
        if status["rejections"] >= self._tuning.search.patience * len(members):
            status["founders"] = status["rejections"] = status["immigrants"] = 0


def _with_pauses(
    steps: Generator[None, None, Candidate],
) -> Generator[None, None, tuple[Candidate, int]]:
    """Make a child, and count the times that it pauses."""
    pauses = 0
    try:
        while True:
            yield next(steps)
            pauses += 1
    except StopIteration as end:
        return end.value, pauses


def renumbered(problem: SearchProblem, where: np.ndarray) -> np.ndarray:
    """Renumber a plan's processors, with the same traffic and no overload added.

    A plan made from scratch numbers its parts at random. Moves from a current plan are execution
    costs, so the cheapest numbering is also the one that agrees best with that plan.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse import csr_array

    if problem.rows.is_free or problem.processors > _MOST_PROCESSORS:
        return where
    counts = csr_array(
        (np.ones(problem.tasks), (where, problem.row_of)),
        (problem.processors, len(problem.execution)),
    )
    costs = counts @ layout_of(problem, _execution_floats)
    kinds = layout_of(problem, _kinds)
    possible = kinds[:, None] == kinds
    for loads, capacities in zip(resource_loads(problem, where), problem.capacities.T, strict=True):
        possible &= loads.units[:, None] <= capacities
    np.fill_diagonal(possible, True)
    return linear_sum_assignment(np.where(possible, costs, np.inf))[1][where]


def _execution_floats(problem: SearchProblem) -> np.ndarray:
    return with_barriers(problem)[0].astype(np.float64)


def _kinds(problem: SearchProblem) -> np.ndarray:
    """Two processors are of a kind if exchanging them changes no table: all on a flat machine, and
    those of one rack in a tree."""
    tables = with_barriers(problem)[1][np.unique(problem.table_of)]
    count = problem.processors
    kinds = np.arange(count)
    everyone = np.arange(count)
    for k in range(count):
        if kinds[k] < k:
            continue
        others = everyone[k + 1 :][kinds[k + 1 :] == everyone[k + 1 :]]
        # Only one that is as far from a third processor as k is can be of its kind.
        for third in (0, count - 1):
            others = others[
                (tables[:, others, third] == tables[:, [k], third]).all(axis=0)
                | (third == k)
                | (others == third)
            ]
        for other in others.tolist():
            swapped = everyone.copy()
            swapped[[k, other]] = other, k
            rows_agree = (tables[:, other, swapped] == tables[:, k]).all()
            if rows_agree and (tables[:, swapped, other] == tables[:, :, k]).all():
                kinds[other] = k
    return kinds
