"""Simulated annealing over a table of move costs, one sweep over the tasks at a time.

It needs no tuning for a problem's units: each island learns the temperatures at which a set
share of moves go uphill, and the penalties that keep it near the edge of feasibility.
"""

from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.jit import compile_for, inline, kernel, subroutine
from islands.compiled.rng import draw_pair, exponential, scaled
from islands.problem.form.rewriting import with_merged_tasks
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import Costs, lay_out, lay_out_links
from islands.search.layouts import layout_of
from islands.search.memetic.moves import (
    CLIMBED,
    STAYED,
    Annealer,
    try_ejection,
    try_shift,
    try_swap,
)
from islands.search.memetic.multilevel.graph import execution_over_traffic
from islands.search.memetic.operator import (
    Breeding,
    Candidate,
    ChildSteps,
    Defaults,
    Heat,
    Operator,
    relayed,
)
from islands.search.memetic.structure import (
    has_unlike_processors,
    heavily_linked,
    is_large_graph,
    is_small_permutation,
)
from islands.search.memetic.tuning import Tuning
from islands.search.placement import TOTALS, Placement, place
from islands.search.population.encoding import UNSCORED
from islands.search.population.genome import copy, score_of

SCHEDULE = record_type(
    rng="u8",
    start="i8",  # the row of `starts` that is being annealed
    sweep="i8",  # -1 until the table of move costs is filled
    sweeps="i8",
    task="i8",  # the next of this sweep
    first_temperature="f8",
    temperature="f8",
    cooling="f8",
    early_climbs="i8",
    late_climbs="i8",
    best_score="i8",
)
# Conflicts pin most tasks down, so this share of the moves uphill is all that can be expected.
_CONFLICT_MOBILITY = 0.1
# The power of (moves wanted / moves seen) by which a temperature is corrected after a child. More
# learns sooner, and follows chance more.
_LEARNING_POWER = 0.3
# Of the children, where some links are heavy. The rest find the plans that part such a pair.
_MERGED_SHARE = 0.9
# A penalty's factor after a sweep with overload, and after one without. Nearer to 1 explores the
# edge of feasibility more finely, and takes longer to find it.
_PENALTY_RISE = 1.1
_PENALTY_FALL = 0.8
# Swaps for each task and sweep, and sweeps for each round of ejections: both are expensive, and
# make moves that shifts cannot.
_MOST_SWAP_TRIES = 8
_EJECTION_EVERY = 4
# Sweeps at no temperature, which end in a local optimum nearly always.
_QUENCH_SWEEPS = 3
# Up to this number of tasks, copying the plan is cheap enough to watch every move for a record.
_WATCH_EVERY_MOVE = 256
# On a large graph, a table of more move costs than this is too slow beside multilevel search.
_LARGEST_TABLE = 20_000
# Past this, even a few sweeps would take too much of a short run. Execution costs of at least the
# given share of the traffic's make the table worth more, up to the second size.
_LARGEST_TABLE_TRIED = 100_000
_LEAST_EXECUTION_SHARE = 0.05
_LARGEST_UNLIKE_TABLE_TRIED = 2_000_000
# A child's least work, and its most sweeps for each two tasks. More makes small runs longer. With
# less, the Python around a child takes longer than it does, and threads wait for each other.
_LEAST_CHILD_WORK = 600_000
_MOST_SWEEPS_A_PAIR = 5
# Such a child is the best of several starts, each with these sweeps for each task. Fewer try more
# starts, and settle each less well.
_RESTART_SWEEPS = 2
# The share of a sweep's visits that are taken to move a task, in counting its work.
_MOVING_SHARE = 0.1


class MergedProblem(NamedTuple):
    """A problem in which heavily linked tasks are one task."""

    form: SearchForm
    costs: Costs

    def expanded(self, plan: Candidate) -> Candidate:
        is_feasible = plan.score <= self.form.problem.magnitude
        return Candidate(self.form.expanded(plan.where), plan.score if is_feasible else UNSCORED)


class Annealing(Operator):
    """A child is made by uniform crossover and annealing. Heavily linked tasks mostly move as
    one."""

    name = "annealing"

    @staticmethod
    def suits(problem: SearchProblem, tuning: Tuning) -> bool:
        if is_large_graph(problem):
            is_small = problem.tasks * problem.processors <= _LARGEST_TABLE
            return is_small and problem.resources > 0 and has_unlike_processors(problem)
        return len(problem.pairs) > 0 and not is_small_permutation(problem)

    @staticmethod
    def is_worth_trying(problem: SearchProblem, tuning: Tuning) -> bool:
        cells = problem.tasks * problem.processors
        is_small = cells <= _LARGEST_TABLE_TRIED or (
            cells <= _LARGEST_UNLIKE_TABLE_TRIED
            and has_unlike_processors(problem)
            and execution_over_traffic(problem, tuning.multilevel) > _LEAST_EXECUTION_SHARE
        )
        return is_small and not is_small_permutation(problem)

    @staticmethod
    def defaults(problem: SearchProblem, tuning: Tuning) -> Defaults:
        tasks = problem.tasks
        processors = problem.processors
        # A visit costs some cells beside its row, and some lead to a move.
        visits = tasks * (processors + (100 if problem.resources else 10))
        work = visits + len(problem.pairs) * processors // 15
        fewest = min(_LEAST_CHILD_WORK // work, _MOST_SWEEPS_A_PAIR * tasks**2 // 2)
        return Defaults(
            population=10,
            spacing=0.1 if problem.resources else 0.3,
            interval=10,
            sweeps=max(min(5 * tasks, 1000), fewest),
            sweep_work=work,
        )

    def __init__(self, problem: SearchProblem, tuning: Tuning) -> None:
        super().__init__(problem, tuning)
        self.costs = layout_of(problem, _laid_out)
        self._merged = layout_of(problem, _merged)
        sample = new_annealer(self.costs, np.zeros(0), np.zeros((0, 0)))
        compile_for(run_sweeps, self.costs, sample, 0, 0)
        self._fewest_sweeps = _LEAST_CHILD_WORK // self.defaults(problem, tuning).sweep_work

    def sweeps_by(self, children: int) -> int:
        return max(super().sweeps_by(children), self._fewest_sweeps)

    def child(self, breeding: Breeding) -> ChildSteps:
        costs = self.costs
        parents = breeding.parents
        rng = breeding.rng
        # The sweeps that a small problem gets beyond its need go to further starts.
        sweeps = min(breeding.sweeps, self._fewest_sweeps)
        starts = max(sweeps // (_RESTART_SWEEPS * costs.tasks), 1)
        shape = (starts, costs.tasks)
        if parents:
            where = np.where(rng.random(shape) < 0.5, parents[0].where, parents[-1].where)
        else:
            where = rng.integers(costs.processors, size=shape)
        cooled = self.tuning.annealing.child_start if parents else 0
        merged = self._merged
        if merged and rng.random() < _MERGED_SHARE:
            contracted = np.array([merged.form.contracted(row) for row in where])
            steps = self.anneal(merged.costs, contracted, breeding, cooled)
            merged_child = yield from relayed(steps, merged.expanded)
            child = merged.expanded(merged_child)
            if child.score <= costs.ceiling:
                return child
        return (yield from self.anneal(costs, where, breeding, cooled))

    def anneal(
        self, costs: Costs, where: np.ndarray, breeding: Breeding, cooled: float = 0
    ) -> ChildSteps:
        """Anneal a plan, or each row of several, from the share `cooled` of the way from hot to
        cold. Updates the breeding's heat."""
        heat = breeding.heat
        tuning = self.tuning.annealing
        annealer = new_annealer(costs, where, heat.penalties)
        schedule = annealer.schedule
        if not heat.hot:
            run_sweeps(costs, annealer, 0, breeding.target)  # only fills the table of move costs
            _guess_heat(costs, annealer, heat)
        sweeps_a_start = breeding.sweeps // len(annealer.starts)
        temperature = heat.hot * (heat.cold / heat.hot) ** cooled
        schedule["rng"] = breeding.rng.bit_generator.random_raw()
        schedule["sweeps"] = sweeps_a_start
        schedule["temperature"] = schedule["first_temperature"] = temperature
        schedule["cooling"] = (heat.cold / temperature) ** (1 / sweeps_a_start)

        # Each visit may move its task, which changes a row of the table for each neighbour.
        links = costs.tasks if costs.dense else len(costs.neighbour) / costs.tasks
        cells_a_visit = costs.processors * (1 + _MOVING_SHARE * links)
        visits_a_step = int(tuning.cells_a_step / cells_a_visit) + 1
        while run_sweeps(costs, annealer, visits_a_step, breeding.target):
            yield Candidate(annealer.best, schedule["best_score"])

        # Correct the temperatures by the moves uphill in the first and the last quarter.
        visits = costs.tasks * breeding.sweeps / 4
        if costs.has_conflicts:
            visits *= _CONFLICT_MOBILITY
        if cooled == 0:
            heat.hot *= _correction(tuning.hot_climbs * visits, schedule["early_climbs"])
        heat.cold *= _correction(tuning.cold_climbs * visits, schedule["late_climbs"])
        # Below a fraction of a unit nothing climbs, and above the whole range everything does.
        heat.hot = min(max(heat.hot, 0.1), 2.0 * costs.ceiling)
        heat.cold = min(max(heat.cold, 0.05), heat.hot / 1.5)
        return Candidate(annealer.best, int(schedule["best_score"]))


def _laid_out(problem: SearchProblem) -> Costs:
    return lay_out(problem) if problem.conflicts is None else lay_out_links(problem)


def _merged(problem: SearchProblem) -> MergedProblem | None:
    groups = heavily_linked(problem)
    if not groups:
        return None
    form = with_merged_tasks(problem, groups)
    return MergedProblem(form, _laid_out(form.problem))


def new_annealer(costs: Costs, where: np.ndarray, penalties: np.ndarray) -> Annealer:
    schedule = np.zeros(1, SCHEDULE)[0]
    schedule["sweep"] = -1
    schedule["best_score"] = UNSCORED
    starts = np.array(where, np.int32, ndmin=2)
    placement = Placement(
        where=starts[0].copy(),
        move_costs=np.empty(costs.tasks * costs.processors, np.int64),
        loads=np.empty(costs.capacities.shape, np.int64),
        totals=np.zeros(1, TOTALS)[0],
    )
    return Annealer(
        starts=starts,
        placement=placement,
        penalties=penalties,
        schedule=schedule,
        best=np.empty(costs.tasks, np.int32),
        changes=np.empty(costs.processors),
        movers=np.zeros((2, max(costs.tasks, costs.processors) + 1), np.uint32),
    )


def _guess_heat(costs: Costs, annealer: Annealer, heat: Heat) -> None:
    """Start from the mean gap between a task's two cheapest processors."""
    sample = annealer.placement.move_costs.reshape(costs.tasks, -1)[:: costs.tasks // 1000 + 1]
    gaps = np.diff(np.sort(sample, axis=1)[:, :2])
    gaps = gaps[(gaps > 0) & (gaps <= costs.ceiling)]
    heat.hot = float(gaps.mean()) if gaps.size else 1.0
    heat.cold = heat.hot / 4
    heat.penalties[:] = heat.hot / np.maximum(costs.demands.mean(axis=1, keepdims=True), 1e-3)


def _correction(wanted: float, seen: int) -> float:
    ratio = (wanted + 1) / (int(seen) + 1)
    return min(max(ratio**_LEARNING_POWER, 0.5), 2.0)


@kernel
def run_sweeps(costs: Costs, annealer: Annealer, visits: int, target: int) -> bool:
    """Visit at most the given number of tasks. Returns whether any sweeps are left."""
    schedule = annealer.schedule
    if schedule.sweep < 0:
        _begin(costs, annealer)
    while visits:
        first = schedule.task
        end = min(schedule.task + visits, costs.tasks)
        climbs = _sweep(costs, annealer, first, end)
        quarter = 4 * schedule.sweep // schedule.sweeps
        if quarter == 0:
            schedule.early_climbs += climbs
        elif quarter == 3:
            schedule.late_climbs += climbs
        visits = visits - (end - first)
        schedule.task = end % costs.tasks
        if end < costs.tasks:
            break
        _keep_if_better(annealer)
        _adapt_penalties(costs, annealer)
        schedule.temperature *= schedule.cooling
        schedule.sweep += 1
        is_cold = schedule.sweep >= schedule.sweeps + _QUENCH_SWEEPS
        if is_cold:
            schedule.start += 1
        if schedule.start == len(annealer.starts) or schedule.best_score <= target:
            return False
        if is_cold:
            schedule.temperature = schedule.first_temperature
            _begin(costs, annealer)
    return True


@subroutine
def _begin(costs: Costs, annealer: Annealer) -> None:
    copy(annealer.starts[annealer.schedule.start], annealer.placement.where)
    place(costs, annealer.placement)
    _keep_if_better(annealer)
    annealer.schedule.sweep = 0


@inline
def _sweep(costs: Costs, annealer: Annealer, first: int, end: int) -> int:
    """Offer these tasks their moves. Returns how many went uphill."""
    schedule = annealer.schedule
    temperature = schedule.temperature if schedule.sweep < schedule.sweeps else 0.0
    swap_tries = min(costs.processors, _MOST_SWAP_TRIES) if len(costs.demands) else 0
    ejection_tries = 1 if not costs.dense and schedule.sweep % _EJECTION_EVERY == 0 else 0
    climbs = 0
    for task in range(max(first, 0), end):  # so that no index is tested for its sign
        for attempt in range(1 + swap_tries + ejection_tries):
            threshold_draw, move_draw = draw_pair(schedule)
            threshold = temperature * exponential(threshold_draw)
            if attempt == 0:
                outcome = try_shift(costs, annealer, task, threshold, move_draw)
            elif attempt <= swap_tries:
                other = scaled(move_draw, costs.tasks)
                outcome = try_swap(costs, annealer, task, other, threshold)
            else:
                outcome = try_ejection(costs, annealer, task, threshold, move_draw)
            if outcome != STAYED:
                climbs += outcome == CLIMBED
                if costs.tasks <= _WATCH_EVERY_MOVE:
                    _keep_if_better(annealer)
    return climbs


@inline
def _keep_if_better(annealer: Annealer) -> None:
    score = score_of(annealer.placement.totals.cost, annealer.placement.totals.overload)
    if score < annealer.schedule.best_score:
        copy(annealer.placement.where, annealer.best)
        annealer.schedule.best_score = score


@inline
def _adapt_penalties(costs: Costs, annealer: Annealer) -> None:
    """Raise the penalty of each overloaded resource, or lower all if none is overloaded."""
    schedule = annealer.schedule
    placement = annealer.placement
    penalties = annealer.penalties
    # At the end it must become feasible, whatever that costs.
    rise = _PENALTY_RISE if schedule.sweep < schedule.sweeps - 1 else 2.0
    for resource in range(len(penalties)):
        for k in range(costs.processors):
            if placement.totals.overload == 0:
                penalties[resource, k] = max(penalties[resource, k] * _PENALTY_FALL, 1e-20)
            elif placement.loads[resource, k] > costs.capacities[resource, k]:
                penalties[resource, k] = min(penalties[resource, k] * rise, 4.0 * costs.ceiling)
