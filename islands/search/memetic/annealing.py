"""Simulated annealing over a table of move costs, one sweep over the tasks at a time.

It needs no tuning for a problem's units: each island learns the temperatures at which a set
share of moves go uphill, and the penalties that keep it near the edge of feasibility.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.jit import compile_for, inline, kernel
from islands.compiled.rng import draw_pair, exponential, scaled
from islands.problem.form.rewriting import search_form
from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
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
)
from islands.search.memetic.structure import (
    heavily_linked,
    is_large_graph,
    is_small_permutation,
    is_unlike,
)
from islands.search.placement import TOTALS, Placement, place
from islands.search.population.encoding import UNSCORED
from islands.search.population.genome import copy, score_of


class Tuning(NamedTuple):
    # Uphill moves for each task and sweep, in the first and the last quarter of a full annealing.
    # More at first forgets more of the parents; more at the end leaves more to the quench.
    hot_climbs: float = 0.15
    cold_climbs: float = 0.01
    # Conflicts pin most tasks down, so this share of those moves is all that can be expected.
    conflict_mobility: float = 0.1
    # The power of (moves wanted / moves seen) by which a temperature is corrected after a child.
    # More learns sooner, and follows chance more.
    learning_power: float = 0.3
    # How far from hot to cold a child of two parents starts. Later keeps more of them.
    child_start: float = 0.25
    # Of the children, where some links are heavy. The rest find the plans that part such a pair.
    merged_share: float = 0.9
    # A price's factor after a sweep with overload, and after one without. Nearer to 1 explores the
    # edge of feasibility more finely, and takes longer to find it.
    penalty_rise: float = 1.1
    penalty_fall: float = 0.8
    # Swaps for each task and sweep, and sweeps for each round of ejections: both are dear, and
    # make moves that shifts cannot.
    most_swap_tries: int = 8
    ejection_every: int = 4
    # Sweeps at no temperature, which end in a local optimum nearly always.
    quench_sweeps: int = 3
    # Up to so many tasks, copying the plan is cheap enough to watch every move for a record.
    watch_every_move: int = 256
    # On a large graph, a table of more move costs than this is too slow beside `levels`.
    largest_table: int = 20_000
    # Past this, even a few sweeps would take too much of a short run. Execution costs of at
    # least this share of the traffic's make the table worth more, up to the second size.
    largest_table_tried: int = 100_000
    telling_execution: float = 0.05
    largest_unlike_table_tried: int = 2_000_000
    # A child gets at least this work, unless that is more sweeps than the next for each two tasks.
    # With less, the Python around it takes longer than it does, and threads wait for each other.
    least_child_work: int = 2_000_000
    most_sweeps_a_pair: int = 5
    # Table cells visited between pauses. More spends less time in Python, and stops later.
    cells_a_step: int = 4_000_000
    # The share of its visits that are taken to move a task, in that count.
    moving_share: float = 0.1


TUNING = Tuning()
SCHEDULE = record_type(
    rng="u8",
    sweep="i8",  # -1 until the table of move costs is filled
    sweeps="i8",
    task="i8",  # the next of this sweep
    temperature="f8",
    cooling="f8",
    early_climbs="i8",
    late_climbs="i8",
    best_score="i8",
)


class Annealing(Operator):
    """Uniform crossover, then annealing, mostly with heavily linked tasks moving as one."""

    name = "annealing"

    @staticmethod
    def suits(problem: Problem) -> bool:
        if is_large_graph(problem):
            is_small = problem.tasks * problem.processors <= TUNING.largest_table
            return is_small and problem.resources > 0 and is_unlike(problem)
        return len(problem.pairs) > 0 and not is_small_permutation(problem)

    @staticmethod
    def is_worth_trying(problem: Problem) -> bool:
        cells = problem.tasks * problem.processors
        is_small = cells <= TUNING.largest_table_tried or (
            cells <= TUNING.largest_unlike_table_tried
            and is_unlike(problem)
            and execution_over_traffic(problem) > TUNING.telling_execution
        )
        return is_small and not is_small_permutation(problem)

    @staticmethod
    def defaults(problem: Problem) -> Defaults:
        tasks, processors = problem.tasks, problem.processors
        # A visit costs as much as so many cells beside its row, and some lead to a move.
        visits = tasks * (processors + (100 if problem.resources else 10))
        work = visits + len(problem.pairs) * processors // 15
        fewest = min(TUNING.least_child_work // work, TUNING.most_sweeps_a_pair * tasks**2 // 2)
        return Defaults(
            population=10,
            spacing=0.1 if problem.resources else 0.3,
            interval=10,
            sweeps=max(min(5 * tasks, 1000), fewest),
            sweep_work=work,
        )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.costs, self._merged = layout_of(problem, _laid_out), layout_of(problem, _merged)
        sample = new_annealer(self.costs, np.zeros(0), np.zeros((0, 0)))
        compile_for(run_sweeps, self.costs, sample, 0, 0)
        self._fewest_sweeps = TUNING.least_child_work // self.defaults(problem).sweep_work

    def sweeps_by(self, children: int) -> int:
        return max(super().sweeps_by(children), self._fewest_sweeps)

    def child(self, breeding: Breeding) -> ChildSteps:
        costs, parents, rng = self.costs, breeding.parents, breeding.rng
        if parents:
            where = np.where(rng.random(costs.tasks) < 0.5, parents[0].where, parents[-1].where)
        else:
            where = rng.integers(costs.processors, size=costs.tasks)
        start = TUNING.child_start if parents else 0
        if self._merged and rng.random() < TUNING.merged_share:
            form, merged_costs = self._merged
            steps = anneal(merged_costs, form.contracted(where), breeding, start)
            child = yield from _expanded(steps, form)
            if child.score <= costs.ceiling:
                return child
        return (yield from anneal(costs, where, breeding, start))


def _laid_out(problem: Problem) -> Costs:
    return lay_out(problem) if problem.conflicts is None else lay_out_links(problem)


def _merged(problem: Problem) -> tuple[SearchForm, Costs] | None:
    if not (groups := heavily_linked(problem)):
        return None
    form = search_form(replace(problem, together=groups))
    return form, _laid_out(form.problem)


def _expanded(steps: ChildSteps, form: SearchForm) -> ChildSteps:
    def expanded(candidate: Candidate) -> Candidate:
        feasible = candidate.score <= form.problem.magnitude
        return Candidate(form.expanded(candidate.where), candidate.score if feasible else UNSCORED)

    try:
        while True:
            candidate = next(steps)
            yield expanded(candidate) if candidate else None
    except StopIteration as end:
        return expanded(end.value)


def anneal(costs: Costs, where: np.ndarray, breeding: Breeding, start: float) -> ChildSteps:
    """Begin at the share `start` of the way from hot to cold. Updates the breeding's heat."""
    sweeps, target, heat, rng = breeding.sweeps, breeding.target, breeding.heat, breeding.rng
    annealer = new_annealer(costs, where, heat.penalties)
    schedule = annealer.schedule
    if not heat.hot:
        run_sweeps(costs, annealer, 0, target)
        _guess_heat(costs, annealer, heat)
    first = heat.hot * (heat.cold / heat.hot) ** start
    schedule["rng"], schedule["sweeps"] = rng.bit_generator.random_raw(), sweeps
    schedule["temperature"], schedule["cooling"] = first, (heat.cold / first) ** (1 / sweeps)
    # Each visit may move its task, which changes a row of the table for each neighbour.
    links = costs.tasks if costs.dense else len(costs.neighbour) / costs.tasks
    step = int(TUNING.cells_a_step / (costs.processors * (1 + TUNING.moving_share * links))) + 1
    while run_sweeps(costs, annealer, step, target):
        yield Candidate(annealer.best, schedule["best_score"])
    visits = costs.tasks * sweeps / 4 * (TUNING.conflict_mobility if costs.has_conflicts else 1)
    if start == 0:
        heat.hot *= _correction(TUNING.hot_climbs * visits, schedule["early_climbs"])
    heat.cold *= _correction(TUNING.cold_climbs * visits, schedule["late_climbs"])
    # Below a fraction of a unit nothing climbs, and above the whole range everything does.
    heat.hot = min(max(heat.hot, 0.1), 2.0 * costs.ceiling)
    heat.cold = min(max(heat.cold, 0.05), heat.hot / 1.5)
    return Candidate(annealer.best, int(schedule["best_score"]))


def new_annealer(costs: Costs, where: np.ndarray, penalties: np.ndarray) -> Annealer:
    schedule = np.zeros(1, SCHEDULE)[0]
    schedule["sweep"], schedule["best_score"] = -1, UNSCORED
    placement = Placement(
        where=where.astype(np.int32),
        move_costs=np.empty(costs.tasks * costs.processors, np.int64),
        loads=np.empty(costs.capacities.shape, np.int64),
        totals=np.zeros(1, TOTALS)[0],
    )
    return Annealer(
        placement=placement,
        penalties=penalties,
        schedule=schedule,
        best=np.empty(costs.tasks, np.int32),
        prices=np.empty(costs.processors),
        movers=np.zeros((2, max(costs.tasks, costs.processors) + 1), np.uint32),
    )


def _guess_heat(costs: Costs, annealer: Annealer, heat: Heat) -> None:
    """Start from the mean gap between a task's two cheapest processors."""
    table = annealer.placement.move_costs.reshape(costs.tasks, -1)[:: costs.tasks // 1000 + 1]
    gaps = np.diff(np.sort(table, axis=1)[:, :2])
    gaps = gaps[(gaps > 0) & (gaps <= costs.ceiling)]
    heat.hot = float(gaps.mean()) if gaps.size else 1.0
    heat.cold = heat.hot / 4
    heat.penalties[:] = heat.hot / np.maximum(costs.demands.mean(axis=1, keepdims=True), 1e-3)


def _correction(wanted: float, seen: int) -> float:
    """The factor for a temperature: at most a halving or a doubling."""
    return min(max(((wanted + 1) / (int(seen) + 1)) ** TUNING.learning_power, 0.5), 2.0)


@kernel
def run_sweeps(costs: Costs, annealer: Annealer, visits: int, target: int) -> bool:
    """Visit at most so many tasks. Returns whether any sweeps are left."""
    schedule = annealer.schedule
    if schedule.sweep < 0:
        place(costs, annealer.placement)
        _keep_if_better(annealer)
        schedule.sweep = 0
    while visits:
        first, end = schedule.task, min(schedule.task + visits, costs.tasks)
        climbs, quarter = _sweep(costs, annealer, first, end), 4 * schedule.sweep // schedule.sweeps
        schedule.early_climbs += climbs * (quarter == 0)
        schedule.late_climbs += climbs * (quarter == 3)
        visits, schedule.task = visits - (end - first), end % costs.tasks
        if end < costs.tasks:
            break
        _keep_if_better(annealer)
        _adapt_penalties(costs, annealer)
        schedule.temperature *= schedule.cooling
        schedule.sweep += 1
        if (
            schedule.sweep >= schedule.sweeps + TUNING.quench_sweeps
            or schedule.best_score <= target
        ):
            return False
    return True


@inline
def _sweep(costs: Costs, annealer: Annealer, first: int, end: int) -> int:
    """Offer these tasks their moves. Returns how many went uphill."""
    schedule = annealer.schedule
    temperature = schedule.temperature if schedule.sweep < schedule.sweeps else 0.0
    swap_tries = min(costs.processors, TUNING.most_swap_tries) if len(costs.demands) else 0
    ejecting = not costs.dense and schedule.sweep % TUNING.ejection_every == 0
    climbs = 0
    for task in range(max(first, 0), end):  # so that no index is tested for its sign
        for attempt in range(1 + swap_tries + ejecting):
            heat, choice = draw_pair(schedule)
            threshold = temperature * exponential(heat)
            if attempt == 0:
                outcome = try_shift(costs, annealer, task, threshold, choice)
            elif attempt <= swap_tries:
                other = scaled(choice, costs.tasks)
                outcome = try_swap(costs, annealer, task, other, threshold)
            else:
                outcome = try_ejection(costs, annealer, task, threshold, choice)
            if outcome != STAYED:
                climbs += outcome == CLIMBED
                if costs.tasks <= TUNING.watch_every_move:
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
    """An overloaded resource gets dearer; all get cheaper while none is."""
    schedule, placement, penalties = annealer.schedule, annealer.placement, annealer.penalties
    # At the end it must become feasible, whatever that costs.
    rise = TUNING.penalty_rise if schedule.sweep < schedule.sweeps - 1 else 2.0
    for resource in range(len(penalties)):
        for k in range(costs.processors):
            if placement.totals.overload == 0:
                penalties[resource, k] = max(penalties[resource, k] * TUNING.penalty_fall, 1e-20)
            elif placement.loads[resource, k] > costs.capacities[resource, k]:
                penalties[resource, k] = min(penalties[resource, k] * rise, 4.0 * costs.ceiling)
