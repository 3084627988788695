"""Ejection chains as an operator.

A maximum is flat: most moves leave it alone. So under a peak, a child first minimises the overload
above a goal, which is a height somewhat below its best, and then the total at the height reached.
"""

from collections.abc import Generator, Iterator

import numpy as np

from islands.compiled.arrays import frozen
from islands.compiled.jit import compile_for
from islands.problem.costing import has_one_total
from islands.problem.form.search_problem import SearchProblem
from islands.problem.peak import Peak
from islands.problem.rules.catalogue import USUAL_RULES
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.tallies import Shape
from islands.search.exact.peak_bound import least_height
from islands.search.exact.shedding import shedding
from islands.search.layouts import layout_of
from islands.search.memetic.chains.bins import WORK_A_STEP, BinnedPlan, new_binned_plan, place_tasks
from islands.search.memetic.chains.layout import (
    BROKEN,
    Aim,
    aim_at_the_peak,
    aim_at_the_total,
    lay_out_chains,
)
from islands.search.memetic.chains.steps import (
    HIGHEST_WEIGHT,
    NO_HEIGHT,
    ChainState,
    new_chain_state,
    try_chains,
)
from islands.search.memetic.operator import (
    Breeding,
    Candidate,
    ChildSteps,
    Defaults,
    Operator,
    best_of,
)
from islands.search.memetic.ruin.placing import OUT
from islands.search.memetic.tuning import Tuning
from islands.search.population.encoding import UNSCORED

# Evening a plan out takes this number of sweeps, within this work. More is more even, and delays
# the answer.
_EVENING_SWEEPS = 100
_MOST_EVENING_WORK = 30_000_000
# On a large problem with traffic, another operator may make the first child, which takes seconds.
# So the first plan is lowered for this number of sweeps. More is lower, and delays that child.
_OPENING_SWEEPS = 0.25
# A weight at which nothing else can pay for a broken rule, or for a rise in the total.
_FORBIDDING = 1e6
# Free room counts as a gain of this share of its multiplier, at the start of a child and at its
# end. More lets chains be made whose sizes match less well, and leaves more room unused.
_FIRST_CREDIT = 0.95
_LAST_CREDIT = 0.6
# The share of a child's work that goes to the total, at the height that it has reached.
_TOTAL_SHARE = 0.2
# The stages of a child, each with its own goal. More adapt sooner, and give up on a goal sooner.
_STAGES = 40
# Where a task has over the first share of the highest load, the second share of the children force
# this number of moves. More get past more such tasks, and leave less work for lowering the rest.
_LARGE_SHARE = 0.15
_FORCING_SHARE = 0.7
_FORCED_MOVES = 16
# With up to this number of tasks for each processor, few moves fit well, so relieving anneals. With
# more, that adds needless moves.
_FEW_TASKS_EACH = 4
# A sweep's work for each task and link, and a child's most. More gives better children, and fewer.
_TASK_WORK = 1500
_LINK_WORK = 1000
_MOST_CHILD_WORK = 400_000_000
_MOST_SWEEPS = 2000
# Where a task loads every processor alike, a child settles far sooner.
_MOST_PLAIN_SWEEPS = 250


class Chains(Operator):
    name = "chains"
    rules = (*USUAL_RULES, *Shape, DISTANCE_LIMITS)
    improves_one_plan = True
    setup_work = 1_000_000

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        return bool(problem.peak) or any(each.extras is not None for each in problem.tallies)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        work = _TASK_WORK * problem.tasks + _LINK_WORK * len(problem.pairs)
        peak = problem.peak
        is_plain = peak and peak.tally.extras is None and not len(peak.pairs)
        most_sweeps = _MOST_PLAIN_SWEEPS if is_plain else _MOST_SWEEPS
        sweeps = min(max(_MOST_CHILD_WORK // work, 8), most_sweeps)
        return Defaults(population=4, spacing=0.1, interval=1, sweeps=sweeps, sweep_work=work)

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self._layout = layout_of(problem, lay_out_chains, tuning)
        self._sweep_work = self.defaults(problem, tuning).sweep_work
        self._has_one_total = layout_of(problem, has_one_total)
        self._aim = layout_of(problem, aim_at_the_peak if problem.peak else aim_at_the_total)
        plan = new_binned_plan(self._layout, self._aim, seed=0)
        nobody = np.zeros(0, np.int64)
        compile_for(place_tasks, self._layout, plan, nobody, nobody)
        compile_for(try_chains, self._layout, new_chain_state(self._layout, self._aim, plan), 0)

    def child(self, breeding: Breeding) -> ChildSteps:
        rng = breeding.rng
        work = breeding.sweeps * self._sweep_work
        peak = self.problem.peak
        best = breeding.parents[0] if breeding.parents else (yield from self.first_plan(None, rng))
        if peak and best.score // peak.span > least_height(self.problem, peak):
            peak_work = work if self._has_one_total else int((1 - _TOTAL_SHARE) * work)
            if self._chooses_force(peak, best, rng):
                best = yield from self._lowered_by_force(peak, best, peak_work, breeding)
            else:
                best = yield from self._lowered(peak, best, peak_work, rng, breeding.target)
            work -= peak_work
        if work and best.score > breeding.target:
            best = yield from self._cheapened(best, work, breeding)
        return best

    def first_plan(self, start: np.ndarray | None, rng: np.random.Generator) -> ChildSteps:
        """Complete `start`, largest task first. On like processors, that is Graham's rule
        (1969)."""
        problem = self.problem
        wishes = self._layout.homes if start is None else start
        best = yield from self._completed(wishes, rng)
        if problem.threshold is not None:
            shed = yield from self._completed(layout_of(problem, shedding).wishes, rng)
            best = best_of(best, shed)
        peak = problem.peak
        work = int(_OPENING_SWEEPS * self._sweep_work)
        is_large_graph = len(problem.pairs) and work >= WORK_A_STEP
        if peak and is_large_graph and best.score <= problem.score_ceiling:
            yield best
            best = yield from self._lowered(peak, best, work, rng, target=-UNSCORED)
        return best

    def _completed(self, wishes: np.ndarray, rng: np.random.Generator) -> ChildSteps:
        problem = self.problem
        plan = new_binned_plan(self._layout, self._aim, rng.bit_generator.random_raw())
        sizes = self._aim.least[:, 0]
        if peak := problem.peak:
            self._set_goal(plan, peak, least_height(problem, peak))
            sizes = task_sizes(peak)
        self._stress_the_rules(plan)
        # Tasks with a wish come first, then the largest; ties are broken at random.
        order = rng.permutation(len(sizes))
        order = order[np.lexsort((-sizes[order], wishes[order] == OUT))]
        yield from self._place(plan, order, wishes)
        return self.scored(plan.where)

    def _stress_the_rules(self, plan: BinnedPlan) -> None:
        for rules in (plan.bins[: self._layout.first_load], plan.bins[BROKEN:]):
            rules["weight"] *= HIGHEST_WEIGHT

    def relieved(
        self, where: np.ndarray, height: int, worth: float, work: int, rng: np.random.Generator
    ) -> Generator[None, None, np.ndarray]:
        """Trade the total against the overload above a height. A typical cost is `worth` that share
        of a typical task's load."""
        problem = self.problem
        assert problem.peak is not None
        aim = aim_at_the_total(problem)
        least = frozen(worth * aim.least, np.float64)
        aim = aim._replace(total_weight=worth * aim.total_weight, least=least)
        state = yield from self._new_state(aim, where, rng)
        loads = self._set_goal(state.plan, problem.peak, height)
        loads["weight"] = loads["multiplier"] = 1 / loads["size"]
        work = min(work, _MOST_PLAIN_SWEEPS * self._sweep_work)
        if problem.tasks <= _FEW_TASKS_EACH * problem.processors:
            for stage_work in self._stages(state, work):
                loads["credit"] = 0
                try_chains(self._layout, state, stage_work)
                yield
            loads["weight"] = loads["multiplier"]
            work //= 4
        self._stress_the_rules(state.plan)
        state.schedule["climbs"] = state.schedule["temperature"] = 0
        for done in range(0, work, WORK_A_STEP):
            try_chains(self._layout, state, min(work - done, WORK_A_STEP))
            yield
        return state.plan.where

    def _lowered(
        self, peak: Peak, best: Candidate, work: int, rng: np.random.Generator, target: int
    ) -> ChildSteps:
        state = yield from self._new_state(self._aim, best.where, rng)
        schedule = state.schedule
        height = peak.height(best.where)
        bound = max(least_height(self.problem, peak), target // peak.span)
        # How far below its best the goal should be differs widely, so it is learnt.
        step = max(height - bound, 1) * 0.01 ** rng.random()
        for stage_work in self._stages(state, work):
            while stage_work > 0 and schedule["best_height"] > bound:
                height = int(schedule["best_height"] if _has_feasible_plan(state) else height)
                step = min(step, max(height - bound, 1))
                schedule["goal"] = height - max(int(step), 1)
                self._set_goal(state.plan, peak, int(schedule["goal"]))
                try_chains(self._layout, state, stage_work)
                stage_work -= max(state.plan.status["work"], self.setup_work // 20)
                step *= 2 if schedule["best_height"] <= schedule["goal"] else 0.8
            best = yield from self._noted(state, best)
        return best

    def _chooses_force(self, peak: Peak, best: Candidate, rng: np.random.Generator) -> bool:
        """Tell whether a child is to force moves, as some do where a large task sets the peak."""
        is_feasible = best.score <= self.problem.score_ceiling
        if self.problem.resources < 2 or len(peak.pairs) or not is_feasible:
            return False
        if rng.random() >= _FORCING_SHARE:
            return False
        return self._forced_move(peak, best.where, rng) is not None

    def _lowered_by_force(
        self, peak: Peak, best: Candidate, work: int, breeding: Breeding
    ) -> ChildSteps:
        """A large task may fit nowhere until several others have left, which no one chain does. So
        put it on another processor, hold it there, and let chains make its room."""
        rng = breeding.rng
        move_work = work // _FORCED_MOVES
        for _ in range(_FORCED_MOVES):
            where = best.where.copy()
            goal = best.score // peak.span - 1
            move = self._forced_move(peak, where, rng)
            if move:
                task, k = move
                where[task] = k
                state = yield from self._new_state(self._aim, where, rng)
                state.schedule["held"] = task
                state.schedule["goal"] = goal
                self._set_goal(state.plan, peak, goal)
                for stage_work in self._stages(state, move_work):
                    try_chains(self._layout, state, stage_work)
                best = yield from self._noted(state, best)
            if not move or best.score // peak.span <= goal:
                best = yield from self._lowered(peak, best, move_work, rng, breeding.target)
        return best

    def _forced_move(
        self, peak: Peak, where: np.ndarray, rng: np.random.Generator
    ) -> tuple[int, int] | None:
        """Draw a large task of the highest processor, and another where it would fit if alone."""
        problem = self.problem
        loads = peak.loads(where)
        heights = peak.heights(loads)
        highest = int(heights.argmax())
        resource, k = divmod(highest, problem.processors)
        own = peak.by_resource[resource]
        tasks = np.flatnonzero(where == k)
        tasks = tasks[own.tally.added(tasks, k) > max(_LARGE_SHARE * loads[highest], 0)]
        for task in rng.permutation(tasks).tolist():
            amounts = own.tally.values + own.tally.added(task, np.arange(problem.processors))
            fits = (problem.demands[task] <= problem.capacities).all(axis=1)
            fits &= own.heights(amounts) < heights[highest]
            if problem.forbidden is not None:
                fits &= ~problem.forbidden[problem.row_of[task]]
            fits[k] = False
            if fits.any():
                return task, int(rng.choice(np.flatnonzero(fits)))
        return None

    def _cheapened(self, best: Candidate, work: int, breeding: Breeding) -> ChildSteps:
        """Lower the total, without raising the peak."""
        aim = layout_of(self.problem, aim_at_the_total)
        state = yield from self._new_state(aim, best.where, breeding.rng)
        if peak := self.problem.peak:
            self._set_goal(state.plan, peak, peak.height(best.where))
        for stage_work in self._stages(state, work):
            try_chains(self._layout, state, stage_work)
            best = yield from self._noted(state, best)
            if best.score <= breeding.target:
                break
        return best

    def evened(self, where: np.ndarray) -> np.ndarray:
        """Lower the sum of the loads' squares, and raise neither the peak nor the total."""
        peak = self.problem.peak
        assert peak is not None
        aim = self._aim._replace(total_weight=_FORBIDDING)
        plan = new_binned_plan(self._layout, aim, seed=0)
        loads = self._set_goal(plan, peak, peak.height(where))
        plan.bins["weight"] = _FORBIDDING**3
        plan.bins["multiplier"] = 0
        room = np.minimum(peak.divisors, np.finfo(np.float32).max)
        room = room.reshape(len(peak.by_resource), -1)
        least = room.min(axis=1, where=room >= 1, initial=room.max(), keepdims=True)
        loads["curvature"] = (least / room).ravel() / loads["size"] ** 2
        for _ in self._place(plan, np.arange(len(where)), where):
            pass  # nothing waits for a pause here
        state = new_chain_state(self._layout, aim, plan)
        state.schedule["temperature"] = 0
        try_chains(self._layout, state, min(_EVENING_SWEEPS * self._sweep_work, _MOST_EVENING_WORK))
        return state.best.astype(np.int64)

    def _stages(self, state: ChainState, work: int) -> Iterator[int]:
        """Cool from stage to stage, and yield the work of each."""
        tuning = self.tuning.chains
        bins = state.plan.bins
        affordable = work // (self.setup_work // 10)
        count = max(work // WORK_A_STEP, min(_STAGES, affordable), 1)
        climbs = np.geomspace(tuning.last_climbs, tuning.first_climbs, count)
        credits = np.linspace(_LAST_CREDIT, _FIRST_CREDIT, count)
        for stage in reversed(range(count)):
            state.schedule["climbs"] = climbs[stage]
            bins["credit"] = credits[stage] * bins["multiplier"]
            yield work // count

    def _new_state(
        self, aim: Aim, where: np.ndarray, rng: np.random.Generator
    ) -> Generator[None, None, ChainState]:
        plan = new_binned_plan(self._layout, aim, rng.bit_generator.random_raw())
        yield from self._place(plan, np.arange(len(where)), where)
        return new_chain_state(self._layout, aim, plan)

    def _place(self, plan: BinnedPlan, tasks: np.ndarray, wishes: np.ndarray) -> Iterator[None]:
        wishes = wishes.astype(np.int64)
        placed = place_tasks(self._layout, plan, tasks, wishes)
        while placed < len(tasks):
            yield
            placed += place_tasks(self._layout, plan, tasks[placed:], wishes)

    def _set_goal(self, plan: BinnedPlan, peak: Peak, height: int) -> np.ndarray:
        """Limit the loads to a height, and return their bins."""
        loads = plan.bins[self._layout.first_load : BROKEN]
        loads["limit"] = peak.limits(height)
        return loads

    def _noted(
        self, state: ChainState, best: Candidate
    ) -> Generator[Candidate | None, None, Candidate]:
        """Yield the state's best plan if it is the best so far, and return whichever is."""
        schedule = state.schedule
        peak = self.problem.peak
        height = int(schedule["best_height"])
        total = int(schedule["best_total"])
        score = peak.score(height, total) if peak else total
        if not _has_feasible_plan(state) or score > best.score:
            yield None
            return best
        found = Candidate(state.best.copy(), score)
        yield found if score < best.score else None
        return found


def task_sizes(peak: Peak) -> np.ndarray:
    """Add up each task's loads, as multiples of their means."""
    amounts = [each.tally.amounts for each in peak.by_resource]
    return np.asarray(np.sum([each / (np.abs(each).mean() or 1) for each in amounts], axis=0))


def _has_feasible_plan(state: ChainState) -> bool:
    return bool(state.schedule["best_height"] < NO_HEIGHT)


def evened(problem: SearchProblem, where: np.ndarray) -> np.ndarray:
    return Chains(problem, Tuning()).evened(where)
