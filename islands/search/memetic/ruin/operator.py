"""Ruin and recreate as an operator, and as the way to a feasible plan from any other, or none."""

from collections.abc import Generator, Iterator

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import OVERLOADED
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.tallies import NOWHERE, Shape
from islands.search.layouts import layout_of
from islands.search.memetic.operator import (
    Breeding,
    Candidate,
    ChildSteps,
    Defaults,
    Operator,
    best_of,
)
from islands.search.memetic.ruin.bundles import with_bundles_whole, with_majorities
from islands.search.memetic.ruin.greedy import greedy_plan, most_complete
from islands.search.memetic.ruin.layout import WORK_A_STEP, Layout, lay_out_pieces, lay_out_tasks
from islands.search.memetic.ruin.placing import OUT, PartialPlan, all_out, place_some
from islands.search.memetic.ruin.steps import RuinState, new_ruin_state, take_steps
from islands.search.memetic.ruin.weighting import compile_weighting, mended
from islands.search.memetic.tuning import RuinTuning, Tuning

# As a target, any plan that has every task.
_ANY_COST = 2**62
# A child anneals in at least this number of stages, each with its own share of steps uphill.
_STAGES = 20
# With fewer sweeps than this, proportionally fewer steps climb.
_SWEEPS_TO_CLIMB = 300
# The work of weighting for each task, counting at least _FEWEST_MENDED tasks or the square of their
# number. More mends harder plans, and wastes more on hopeless ones.
_MENDING_WORK = 20_000
_FEWEST_MENDED = 3000
# A sweep's work for each task and link, its most, and a child's most. Longer children anneal
# better, and answer the other operators and islands less often.
_TASK_WORK = 400
_LINK_WORK = 40
_MOST_SWEEP_WORK = 1_000_000
_MOST_CHILD_WORK = 300_000_000
_MOST_SWEEPS = 1000


class Ruin(Operator):
    name = "ruin"
    rules = (*USUAL_RULES, Shape.CHARGE, Shape.LIMIT, DISTANCE_LIMITS)
    improves_one_plan = True
    setup_work = 1_000_000

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        if any(each.extras is not None for each in problem.tallies):
            return False
        return not len(problem.pairs) or bool(problem.tallies) or DISTANCE_LIMITS.is_in(problem)

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        return True

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        work = _TASK_WORK * problem.tasks + _LINK_WORK * len(problem.pairs)
        work = min(work, _MOST_SWEEP_WORK)
        sweeps = min(_MOST_CHILD_WORK // work, _MOST_SWEEPS)
        return Defaults(population=4, spacing=0.1, interval=1, sweeps=sweeps, sweep_work=work)

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._layout = layout_of(problem, lay_out_tasks, tuning.ruin)
        self._pieces = layout_of(problem, lay_out_pieces, tuning.ruin)
        self._exempt_plan = layout_of(problem, _exempt_plan)
        self._sweep_work = self.defaults(problem, tuning).sweep_work
        plan = all_out(self._layout, 0)
        no_tasks = np.zeros(0, np.int64)
        compile_for(place_some, self._layout, plan, no_tasks, no_tasks)
        compile_for(take_steps, self._layout, layout_of(problem, _sample_state, tuning.ruin), 0)
        # Only bundles need mending. Without them, the steps mostly find a feasible plan.
        self._mending_work = 0
        if len(self._layout.keeps_near):
            tasks = max(problem.tasks, min(problem.tasks**2, _FEWEST_MENDED))
            self._mending_work = _MENDING_WORK * tasks
            compile_weighting(self._layout)

    def child(self, breeding: Breeding) -> ChildSteps:
        rng = breeding.rng
        sweeps = breeding.sweeps
        tuning = self.tuning.ruin
        start = breeding.parents[0].where if breeding.parents else None
        work = sweeps * self._sweep_work
        mending_work = self._mending_work
        if start is not None and breeding.parents[0].score >= OVERLOADED:
            # Mending forgets its weights when it ends, so one long try beats many short ones.
            patience = max(sweeps // self.tuning.search.repair_sweeps, 1)
            mending_work = max(patience * mending_work, work)
        plan = yield from self._greedy_plan(start, mending_work, rng)
        state = new_ruin_state(self._layout, plan, breeding.target)
        # How hot is best differs from problem to problem, so it is left to chance.
        visits = work / (_TASK_WORK * self.problem.tasks)
        hottest = tuning.most_climbs * min(visits / _SWEEPS_TO_CLIMB, 1) * 0.03 ** rng.random()
        stages = max(work // WORK_A_STEP, _STAGES)
        reported_cost = None
        for climbs in np.geomspace(hottest, min(tuning.last_climbs, hottest), stages):
            state.schedule["climbs"] = climbs
            if not take_steps(self._layout, state, work // stages):
                break
            if _has_feasible_plan(state) and state.schedule["best_cost"] != reported_cost:
                reported_cost = state.schedule["best_cost"]
                yield self._best_of(state)
            else:
                yield None
        return self._best_of(state)

    def first_plan(
        self, start: np.ndarray | None, sweeps: int, rng: np.random.Generator
    ) -> ChildSteps:
        """Repair `start` or, if that is better, make a plan that keeps separate pieces whole."""
        plan = yield from self.repaired(start, sweeps, rng)
        if self._pieces is None or self._exempt_plan is not None:
            return plan
        yield plan
        places = yield from packed_tasks(self._pieces.layout, None, sweeps * self._sweep_work, rng)
        whole = yield from self.repaired(places[self._pieces.piece_of], sweeps, rng)
        return best_of(plan, whole)

    def repaired(
        self, where: np.ndarray | None, sweeps: int, rng: np.random.Generator
    ) -> ChildSteps:
        """Find a feasible plan near `where`, in which tasks may be OUT, within the given sweeps."""
        plan = yield from self._greedy_plan(where, self._mending_work, rng)
        if (plan.where != OUT).all() and not plan.status["excess"]:
            return self._candidate(plan.where, int(plan.status["cost"]))
        state = new_ruin_state(self._layout, plan, _ANY_COST)
        yield self._best_of(state)
        yield from _complete(self._layout, state, sweeps * self._sweep_work)
        return self._best_of(state)

    def _greedy_plan(
        self, start: np.ndarray | None, mending_work: int, rng: np.random.Generator
    ) -> Generator[Candidate | None, None, PartialPlan]:
        """Place the tasks. If some stay out, mend the plan within the given work."""
        if start is None:
            start = self._exempt_plan
        if start is not None:
            start = with_majorities(self._layout, start)
        plan = yield from greedy_plan(self._layout, start, rng)
        if mending_work and (plan.where == OUT).any():
            # A time limit cannot end a run that has no plan at all, and mending may take long.
            yield self._best_of(new_ruin_state(self._layout, plan, _ANY_COST))
            plan = yield from self._mended(plan, start, mending_work, rng)
        if self._exempt_plan is not None:
            return plan  # beginning a bundle elsewhere would move all of it
        return (yield from with_bundles_whole(self._layout, plan, rng))

    def _mended(
        self, plan: PartialPlan, start: np.ndarray | None, work: int, rng: np.random.Generator
    ) -> Generator[None, None, PartialPlan]:
        """A task may find no place until those tied to it, or a chain of others, move too."""
        where = plan.where
        if start is not None:
            where = np.where(where == OUT, start, where)
        where = yield from mended(self._layout, self._filled_in(where), work, rng)
        other = yield from greedy_plan(self._layout, where, rng)
        return most_complete(self._layout, other, plan)

    def _filled_in(self, where: np.ndarray) -> np.ndarray:
        """Put the tasks that are out on their cheapest processors, whatever rules that breaks."""
        cheapest = self._layout.favourites[self._layout.costs.row_of, 0]
        return np.where(where == OUT, cheapest, where)

    def _best_of(self, state: RuinState) -> Candidate:
        if _has_feasible_plan(state):
            return self._candidate(state.best, int(state.schedule["best_cost"]))
        # A plan needs every task somewhere, and is then ranked by its overload.
        return self.scored(self._filled_in(state.best))

    def _candidate(self, where: np.ndarray, cost: int) -> Candidate:
        # A task that is forbidden everywhere is placed all the same, at a prohibitive cost.
        problem = self.problem
        cost_is_score = (
            problem.cost_limit is None
            and problem.peak is None
            and problem.limited_pairs is None
            and cost <= problem.magnitude
        )
        return Candidate(where, cost) if cost_is_score else self.scored(where)


def _exempt_plan(problem: SearchProblem) -> np.ndarray | None:
    """Put tasks where tallies exempt them, since a plan from scratch would count nearly all."""
    where = np.full(problem.tasks, OUT)
    for tally in problem.tallies:
        has_exemption = tally.exempt != NOWHERE
        where[tally.tasks[has_exemption]] = tally.exempt[has_exemption]
    return where if (where != OUT).any() else None


def _has_feasible_plan(state: RuinState) -> bool:
    return not (state.schedule["best_absent"] or state.schedule["best_excess"])


def _sample_state(problem: SearchProblem, tuning: RuinTuning) -> RuinState:
    layout = layout_of(problem, lay_out_tasks, tuning)
    return new_ruin_state(layout, all_out(layout, 0), 0)


def packed_tasks(
    layout: Layout, start: np.ndarray | None, work: int, rng: np.random.Generator
) -> Generator[None, None, np.ndarray]:
    """Pack the tasks, with as few OUT as the given work allows."""
    plan = yield from greedy_plan(layout, start, rng)
    state = new_ruin_state(layout, plan, _ANY_COST)
    yield from _complete(layout, state, work)
    return state.best.astype(np.int64)


def _complete(layout: Layout, state: RuinState, work: int) -> Iterator[None]:
    while work > 0 and take_steps(layout, state, min(work, WORK_A_STEP)):
        work -= WORK_A_STEP
        yield
