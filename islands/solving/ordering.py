"""Finding a plan whose moves can all be ordered, where the best plan's cannot.

A tiny problem has its plans tried, best first. In any other, the moves without a wave are undone,
and the search goes on with no task entering a domain that its group fills. Moves that are stuck
then wait for room, so it goes on again with only those that have room at once, a wave at a time.
Costs call for many moves, so where that loses the peak or finds no plan, it starts from one that
was made without them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.experiment.job import Proof
from islands.problem.form.rewriting import search_form
from islands.problem.inputs.objective_choice import counting_moves
from islands.problem.inputs.replanning import forbidding, replanned
from islands.problem.model import Problem, no_execution_costs
from islands.problem.numbers.fixed_point import Fixed, Number, sums_by
from islands.problem.objective import evaluate
from islands.problem.rules.limits import LIMITS
from islands.problem.rules.moves import NEW, move_counts
from islands.problem.rules.objectives import PEAK, TOTAL, counted_cost
from islands.problem.rules.prices import prices_of
from islands.problem.scoring import scores_of
from islands.problem.tallies import NOWHERE, Shape, Tally
from islands.problem.waves import (
    can_be_carried_out,
    groups_by_level,
    physical_resources,
    stuck_tasks,
)
from islands.search.exact.special_cases import all_plans, can_be_enumerated
from islands.solving.feasibility import LARGEST_SIZE, size_of
from islands.solving.requirements import requirements_of, with_only
from islands.solving.side_jobs import SideJobs

# The most rounds of that, and the most waves that a round adds. More find longer chains of moves,
# and take longer. Each search gets this share of the time that is left.
_ROUNDS = 3
_WAVES = 3
_SHARE = 0.4
# A search without costs mostly ends at its bound, and else decides the peak, so it gets more.
_COSTLESS_SHARE = 0.8
# Needless moves are taken back for so long past a time limit. More finds more in a large plan.
_OVERTIME_SECONDS = 0.2
# The plans that are scored, times their tasks and pairs, and those whose moves are ordered.
_MOST_TERMS = 10_000_000
_MOST_PLANS_ORDERED = 3000


def orderable_plan(problem: Problem, best: np.ndarray, jobs: SideJobs) -> np.ndarray | None:
    """Return the best plan found in which every move has a wave, given the best of all."""
    if not len(stuck_tasks(problem, best)):
        return best
    if can_be_enumerated(search_form(problem).problem, _MOST_TERMS):
        plans = _feasible_plans(problem)
        for plan in plans[:_MOST_PLANS_ORDERED]:
            if _is_orderable(problem, plan):
                return plan
        if len(plans) <= _MOST_PLANS_ORDERED:
            return None
    return _Searches(problem, jobs).best_after(best)


def is_better_and_orderable(problem: Problem, plan: np.ndarray, other: np.ndarray) -> bool:
    return _rank_of(problem, plan) < _rank_of(problem, other) and _is_orderable(problem, plan)


def with_plan(problem: Problem, proof: Proof, plan: np.ndarray | None) -> Proof:
    """Put an orderable plan in place of a proof's own. The bound stays that of the problem as
    given, so the plan is proven only if it is as good."""
    assert proof.assignment is not None
    best = evaluate(problem, proof.assignment)
    with_stops = {"cost": best.cost, "total": best.total}
    if plan is None:
        return replace(proof, cost=None, assignment=None, proven=False, with_stops=with_stops)
    if plan.tolist() == proof.assignment:
        return proof
    answer = evaluate(problem, plan)
    has_the_cost = counted_cost(problem, answer.cost) <= counted_cost(problem, best.cost)
    is_as_good = has_the_cost and answer.total <= best.total
    is_about_the_peak = problem.solving.threshold is None and problem.objective != TOTAL
    return replace(
        proof,
        cost=answer.cost,
        assignment=plan.tolist(),
        seconds_to_best=proof.seconds,
        proven=proof.proven and (has_the_cost if is_about_the_peak else is_as_good),
        proves_the_total=False,
        with_stops=None if is_as_good else with_stops,
    )


def _rank_of(problem: Problem, where: np.ndarray) -> tuple[Number, Number, int]:
    answer = evaluate(problem, where)
    return counted_cost(problem, answer.cost), answer.total, int(move_counts(problem, where))


def _is_orderable(problem: Problem, where: np.ndarray) -> bool:
    if where.min() < 0 or len(stuck_tasks(problem, where, is_quick=True)):
        return False
    return can_be_carried_out(problem, where)


def _feasible_plans(problem: Problem) -> np.ndarray:
    """List them by their scores, and then by their moves."""
    form = search_form(problem)
    batches = []
    for plans in all_plans(form.problem):
        batches.append(plans[scores_of(form.problem, plans) <= form.problem.score_ceiling])
    plans = np.concatenate(batches)
    scores = scores_of(form.problem, plans)
    plans = plans[:, form.task_of]
    return plans[np.lexsort((move_counts(problem, plans), scores))]


class _Searches:
    """This keeps the best orderable plan so far."""

    def __init__(self, problem: Problem, jobs: SideJobs) -> None:
        assert problem.current is not None
        self._problem = problem
        self._current = problem.current
        self._jobs = jobs
        self._best: np.ndarray | None = None

    def best_after(self, plan: np.ndarray) -> np.ndarray | None:
        try:
            self._keep(np.where(self._current < 0, plan, self._current))
            self._keep(_progress_of(self._problem, plan).start)
            # The peak matters most, so where undoing has lost it, it gets the time first.
            if not (self._has_lost_the_peak_of(plan) and self._search_without_costs()):
                self._search(plan)
                if self._best is None:
                    self._search_without_costs()
            self._take_back_needless_moves()
        finally:
            if self._best is not None:
                self._jobs.show(self._best)
        return self._best

    def _has_lost_the_peak_of(self, plan: np.ndarray) -> bool:
        problem = self._problem
        if not problem.objective.startswith(PEAK):
            return False
        return self._best is None or _rank_of(problem, self._best)[0] > _rank_of(problem, plan)[0]

    def _search_without_costs(self) -> bool:
        """Start from the fewest moves that the rules and a peak need, and tell whether that was a
        better start."""
        costless = _without_costs(self._problem)
        if costless is None:
            return False
        plan = self._jobs.searched_from(costless, None, _COSTLESS_SHARE)
        if plan is None or not self._is_beaten_by(plan):
            return False
        self._search(plan)
        return self._best is not None

    def _search(self, plan: np.ndarray) -> None:
        for number in range(_ROUNDS):
            before = self._best
            if number or groups_by_level(self._problem):
                plan = self._searched_on(plan, by_one_wave=False)
                if self._keep(plan):
                    break
            for _ in range(_WAVES):
                earlier = plan
                plan = self._searched_on(plan, by_one_wave=True)
                self._keep(plan)
                if np.array_equal(plan, earlier):
                    break
            if self._best is not None:
                if number and self._best is before:
                    break
                plan = self._best

    def _take_back_needless_moves(self) -> None:
        """Undoing some moves may have left others without a purpose."""
        if self._best is None:
            return
        form = search_form(self._problem)
        moved = np.flatnonzero((self._current >= 0) & (self._best != self._current))
        affordable = _MOST_TERMS // (self._problem.tasks + len(self._problem.pairs))
        for task in np.tile(moved, _ROUNDS)[:affordable]:
            if self._jobs.budget.left < -_OVERTIME_SECONDS:
                break
            is_bound = form.task_of == form.task_of[task]
            trial = np.where(is_bound, self._current[task], self._best)
            plans = np.array([form.contracted(trial), form.contracted(self._best)])
            new, old = scores_of(form.problem, plans)
            if new <= old and trial[task] != self._best[task]:
                self._keep(trial)

    def _keep(self, plan: np.ndarray) -> bool:
        """Tell whether a plan is orderable, and keep it if it is the best."""
        if not _is_orderable(self._problem, plan):
            return False
        if self._is_beaten_by(plan):
            self._best = plan
        return True

    def _is_beaten_by(self, plan: np.ndarray) -> bool:
        problem = self._problem
        return self._best is None or _rank_of(problem, plan) < _rank_of(problem, self._best)

    def _searched_on(self, plan: np.ndarray, by_one_wave: bool) -> np.ndarray:
        """Search from where the plan's waves lead."""
        stuck, reached, start = _progress_of(self._problem, plan)
        self._keep(start)
        if self._best is not None and self._jobs.budget.left <= 0:
            return self._best
        problem = forbidding(self._problem, *_filled_domains(self._problem, reached))
        if by_one_wave:
            tallies = [_free_room(problem, r, reached) for r in physical_resources(problem)]
            problem = replace(problem, tallies=(*problem.tallies, *tallies))
        found = self._jobs.searched_from(problem, start, _SHARE)
        if found is None and len(stuck):
            # Some move must wait for another, so rule out no more than these very moves.
            destinations = plan[stuck, None] == np.arange(problem.processors)
            found = self._jobs.searched_from(
                forbidding(self._problem, stuck, destinations), start, _SHARE
            )
        return plan if found is None else found


def _without_costs(problem: Problem) -> Problem | None:
    """Keep the rules and a peak. Return None if that changes nothing, or cannot be done."""
    assert problem.current is not None
    has_costs = problem.weights.any() or problem.execution.any() or prices_of(problem)
    if not has_costs or problem.given_limit or size_of(problem) > LARGEST_SIZE:
        return None
    costless = with_only(problem, requirements_of(problem), no_execution_costs(problem.processors))
    costless = replanned(costless, problem.current, None)
    if problem.objective.startswith(PEAK):
        solving = problem.solving._replace(known_plan=None)
        costless = replace(costless, objective=problem.objective, solving=solving)
    return counting_moves(costless)


class _Progress(NamedTuple):
    """How far a plan's waves lead."""

    stuck: np.ndarray
    reached: np.ndarray  # new tasks start last, and so hold no place here
    start: np.ndarray  # the same, with the plan's place for each task that has none


def _progress_of(problem: Problem, plan: np.ndarray) -> _Progress:
    assert problem.current is not None
    stuck = stuck_tasks(problem, plan, is_quick=True)
    reached = np.where(problem.current == NEW, NEW, plan)
    reached[stuck] = problem.current[stuck]
    return _Progress(stuck, reached, np.where(reached < 0, plan, reached))


def _filled_domains(problem: Problem, reached: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return tasks, each with a mask of the other domains that its group fills."""
    tasks = []
    masks = [np.zeros((0, problem.processors), bool)]
    for level, groups, limits in groups_by_level(problem):
        for group, limit in zip(groups, limits, strict=True):
            homes = reached[list(group)]
            held = np.bincount(level.domain_of[homes[homes >= 0]], minlength=len(level.labels))
            for task, home in zip(group, homes, strict=True):
                is_filled = held >= limit
                if home >= 0:
                    is_filled[level.domain_of[home]] = False
                if home != NEW:
                    tasks.append(task)
                    masks.append(is_filled[None, level.domain_of])
    return np.array(tasks, int), np.concatenate(masks)


def _free_room(problem: Problem, resource: int, reached: np.ndarray) -> Tally:
    """Limit what arrives on each processor."""
    demands = problem.demands[:, resource]
    is_placed = reached >= 0
    loads = sums_by(reached[is_placed], Fixed(demands[is_placed]), problem.processors).units
    limits = (problem.capacities[:, resource] - loads).clip(0)
    tasks = np.flatnonzero(reached != NEW)
    bin_of = np.arange(problem.processors)
    homes = np.where(is_placed, reached, NOWHERE)[tasks]
    return Tally(LIMITS.name, Shape.LIMIT, bin_of, limits, tasks, demands[tasks], homes)
