"""Choosing among plans of equal score: one with no needless move, one whose moves can all be
ordered, and then the one with most headroom."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from islands.problem.form.rewriting import search_form
from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
from islands.problem.objective import evaluate
from islands.problem.rules.moves import NEW, move_counts
from islands.problem.rules.objectives import PEAK, counted_cost, has_capacities
from islands.problem.rules.resources import demands_of, written_capacities
from islands.problem.scoring import scores_of
from islands.problem.waves import exchanges_in_groups, physical_resources, stuck_tasks
from islands.search.exact.special_cases import all_plans, can_be_enumerated
from islands.search.memetic.chains.operator import evened
from islands.search.memetic.renumbering import renumbered

# The plans that are scored, times their tasks and pairs, and those whose moves are ordered, times
# their tasks. More finds an order more often, and delays the answer.
_MOST_TERMS = 10_000_000
_MOST_ORDERED = 30_000
_MOST_PLANS_ORDERED = 300
# The number of plans that are ordered, of those that move one task otherwise. More leave fewer for
# other tasks.
_MOST_OTHER_MOVES = 8
# Without a peak, the tasks of the largest plan that is evened. More delays the answer by seconds.
_MOST_EVENED = 20_000


def preferred(problem: Problem, where: np.ndarray) -> np.ndarray:
    """Return a plan that scores as well as this feasible one, and is no worse in other ways."""
    form = search_form(problem)
    has_choices = problem.current is None or (problem.current == NEW).any()
    needs_headroom = has_choices and physical_resources(problem)
    if not (form.problem.peak or move_counts(problem, where) or needs_headroom):
        return where
    if problem.current is not None:
        where = _renumbered(form, where)
    if _leaves_moves_uncounted(problem, form):
        where = _with_fewer_moves(problem, form, where)
    choice = _Choice(problem, form, form.contracted(where))
    if can_be_enumerated(form.problem, _MOST_TERMS):
        choice.consider(np.concatenate([choice.equal(each) for each in all_plans(form.problem)]))
    else:
        even = _evened(problem, form, form.expanded(choice.best))
        if even is not None:
            choice.consider(choice.equal(form.contracted(even)[None]))
        choice.consider(choice.with_exchanges()[None])
        for plans in choice.other_moves():
            choice.consider(choice.equal(plans)[:_MOST_OTHER_MOVES])
    return form.expanded(choice.best)


def _renumbered(form: SearchForm, where: np.ndarray) -> np.ndarray:
    """Take back the moves that only exchange like processors, unless the score would rise."""
    plan = form.contracted(where)
    plans = np.array([plan, renumbered(form.problem, plan)])
    return form.expanded(plans[scores_of(form.problem, plans).argmin()])


def _leaves_moves_uncounted(problem: Problem, form: SearchForm) -> bool:
    """Tell whether a peak, or huge costs, have taken the digits that would count the moves."""
    peak = form.problem.peak
    if form.unit > 1:
        return peak is not None and peak.total_divisor > 1
    return problem.current is not None


def _evened(problem: Problem, form: SearchForm, where: np.ndarray) -> np.ndarray | None:
    """Even the loads of the peak or, without one, of all resources that have capacities."""
    if not form.problem.peak:
        names = [problem.resource_labels[r] for r in _limited_resources(problem)]
        if not names or problem.tasks > _MOST_EVENED or any("," in name for name in names):
            return None
        form = search_form(replace(problem, objective=PEAK + ",".join(names), balanced_names=()))
    return form.expanded(evened(form.problem, form.contracted(where)))


def _limited_resources(problem: Problem) -> list[int]:
    return [r for r in range(problem.resources) if has_capacities(problem, r)]


def _with_fewer_moves(problem: Problem, form: SearchForm, where: np.ndarray) -> np.ndarray:
    """Take back the moves that gain nothing, where a score has no bits left to count them."""
    assert problem.current is not None
    current = problem.current
    best = evaluate(problem, where)
    homes = np.where(current < 0, where, current)

    def is_as_good(plan: np.ndarray) -> bool:
        answer = evaluate(problem, plan)
        new = counted_cost(problem, answer.cost), answer.total
        old = counted_cost(problem, best.cost), best.total
        return answer.feasible and new <= old

    if can_be_enumerated(form.problem, _MOST_TERMS):
        score = scores_of(form.problem, form.contracted(where)[None])[0]
        batches = (each[scores_of(form.problem, each) <= score] for each in all_plans(form.problem))
        plans = np.concatenate(list(batches))[:, form.task_of]
        plans = plans[np.argsort((plans != homes).sum(axis=1), kind="stable")]
        return next(filter(is_as_good, plans[:_MOST_PLANS_ORDERED]), where)
    if is_as_good(homes):
        return homes
    affordable = _MOST_TERMS // (10 * (problem.tasks + len(problem.pairs)))
    for task in np.flatnonzero(where != homes)[:affordable]:
        trial = np.where(form.task_of == form.task_of[task], homes[task], where)
        if (trial != homes).sum() < (where != homes).sum() and is_as_good(trial):
            where = trial
    return where


class _Choice:
    """This keeps the best plan so far, in the search form's terms."""

    def __init__(self, problem: Problem, form: SearchForm, best: np.ndarray) -> None:
        self._given = problem
        self._form = form
        self.best = best
        self._score = scores_of(form.problem, best[None])[0]
        self._stuck = stuck_tasks(problem, form.expanded(best), is_quick=True)
        self._orders_left = min(_MOST_ORDERED // problem.tasks + 3, _MOST_PLANS_ORDERED)

    def equal(self, plans: np.ndarray) -> np.ndarray:
        """Keep the plans that score as well as the best, with no more moves."""
        plans = plans[scores_of(self._form.problem, plans) <= self._score]
        moves = move_counts(self._given, plans[:, self._form.task_of])
        own = move_counts(self._given, self.best[self._form.task_of])
        return plans[moves <= own]

    def consider(self, plans: np.ndarray) -> None:
        """Those with most headroom are tried first, so the first whose moves can all be ordered
        wins."""
        plans = np.concatenate([self.best[None], plans[(plans != self.best).any(axis=1)]])
        fewest = None
        for row in np.lexsort(self._unevenness(plans).T).tolist():
            if row == 0:
                stuck = self._stuck
            elif self._orders_left > 0:
                stuck = stuck_tasks(self._given, self._form.expanded(plans[row]), is_quick=True)
                if self._given.current is not None:
                    self._orders_left -= 1
            else:
                continue
            if fewest is None or len(stuck) < len(fewest[1]):
                fewest = plans[row], stuck
            if not len(stuck):
                break
        assert fewest is not None
        self.best, self._stuck = fewest

    def with_exchanges(self) -> np.ndarray:
        """Let replicas that wait for each other's domains exchange their destinations."""
        form = self._form
        where = self._form.expanded(self.best)
        if not len(self._stuck):
            return self.best
        affordable = 5 * _MOST_TERMS // (form.problem.tasks + len(form.problem.pairs))
        for pair in islice(exchanges_in_groups(self._given, where, self._stuck), affordable):
            trial = form.contracted(where)
            trial[form.task_of[pair]] = where[pair[::-1]]
            if len(self.equal(trial[None])):
                where[:] = form.expanded(trial)
        return form.contracted(where)

    def other_moves(self) -> Iterator[np.ndarray]:
        """Yield plans in which a task without a wave goes elsewhere, alone or in an exchange."""
        problem = self._form.problem
        rng = np.random.default_rng(0)
        affordable = _MOST_TERMS // (problem.tasks + len(problem.pairs))
        tasks = np.unique(self._form.task_of[self._stuck]).tolist()
        share = max(affordable // (2 * len(tasks) or 1), 4)
        for task in tasks[: affordable // share + 1]:
            if task in self._form.task_of[self._stuck] and self._orders_left > 0:
                places = rng.permutation(problem.processors)[:share]
                partners = rng.permutation(problem.tasks)[:share]
                plans = np.tile(self.best, (len(places) + len(partners), 1))
                plans[:, task] = np.append(places, self.best[partners])
                plans[np.arange(len(places), len(plans)), partners] = self.best[task]
                yield plans[plans[:, task] != self.best[task]]

    def _unevenness(self, plans: np.ndarray) -> np.ndarray:
        """Give each plan a row of keys, of which the last decides first. A plan that is revised
        goes by its fullest processor, then the next; another by the squares of its loads."""
        peak = self._form.problem.peak
        given = self._given
        if peak is None:
            users = plans[:, self._form.task_of]
            shares = [_shares(given, r, users) for r in _limited_resources(given)]
            return np.sort(np.max([np.zeros((len(plans), given.processors)), *shares], axis=0))
        loads = peak.loads(plans)
        if given.current is None:
            return np.asarray((loads**2.0 / peak.divisors).sum(axis=1, keepdims=True))
        return np.sort(
            (loads / peak.divisors).reshape(len(plans), -1, given.processors).max(axis=1)
        )


def _shares(problem: Problem, resource: int, plans: np.ndarray) -> np.ndarray:
    """Return, for each plan, every processor's load as a share of its capacity."""
    demands = demands_of(problem, resource)
    loads = np.zeros((len(plans), problem.processors))
    amounts = np.tile(demands.least.floats(), (len(plans), 1))
    if len(demands.tasks):
        amounts[:, demands.tasks] = demands.rows.floats()[
            np.arange(len(demands.tasks)), plans[:, demands.tasks]
        ]
    np.add.at(loads, (np.arange(len(plans))[:, None], plans), amounts)
    return loads / written_capacities(problem, resource).floats().clip(1e-200)
