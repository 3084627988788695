"""Why there is no plan: a few rules that cannot all hold, though without any one the others can.

Dropping a rule only relaxes a problem, so rules are dropped by halves while it stays infeasible
(Junker's QuickXplain, 2004): first whole families, and then the members of those that are left.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from islands.experiment.job import Proof
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.rules.moves import leaving
from islands.problem.rules.prices import PRICES
from islands.problem.rules.resources import demands_of, total_text
from islands.solving.budget import TimeBudget
from islands.solving.feasibility import (
    LARGEST_SIZE,
    LONG_WORK,
    SMALL_SIZE,
    Decision,
    attempt,
    decide_among,
    size_of,
)
from islands.solving.requirements import (
    Bundle,
    Requirement,
    families,
    record_of,
    requirements_of,
    with_only,
)

# A family is named as a whole if more of its members than this are needed.
_MOST_NAMED = 6
# Of the questions that get more than counting: how many, how many of them may stay open, and the
# work for each. More proves more conflicts minimal, later.
_MOST_QUESTIONS = 80
_MOST_OPEN = 3
_WORK = 300_000
_LIMITS_ON_MOVES = ("max_moves", "max_moved")


def explained(
    proof: Proof, problem: Problem, refuted: Sequence[Requirement], budget: TimeBudget
) -> Proof:
    """Add a conflict to a proof that nothing is feasible, among the `refuted` rules if known."""
    # A tally of any other rule is no requirement, so a conflict would leave it out.
    has_others = any(each.name not in (PRICES.name, MOVE_LIMIT.name) for each in problem.tallies)
    if has_others or size_of(problem) > (SMALL_SIZE if proof.reason else LARGEST_SIZE):
        return proof
    refuted = refuted or requirements_of(problem)
    search = ConflictSearch(problem, budget)
    bundles = search.conflict(refuted)
    records: list[dict[str, Any]] = [
        record_of(problem, each) | {"necessary": search.is_necessary(each, bundles)}
        for each in bundles
    ]
    limits = [each for each in chain(*bundles) if each.kind in _LIMITS_ON_MOVES]
    others = [each for each in refuted if each.kind not in _LIMITS_ON_MOVES]
    reason = proof.reason
    named = set(chain(*bundles))
    unnamed = [each for each in others if each not in named]
    # A count of moves would mislead where no number of them would do.
    if reason is None or not (limits or decide_among(problem, others, budget, 0).refuted):
        reason = _text_of(records)
    elif decide_among(problem, unnamed, budget, 0).refuted:
        reason += f". There is more than one cause, and {_text_of(records)}"
    for limit in limits:
        reason += _moves_needed(problem, limit, budget)
    return replace(proof, reason=reason, conflict=records)


def _text_of(records: Sequence[dict[str, Any]]) -> str:
    is_minimal = all(each["necessary"] for each in records)
    doubt = "" if is_minimal else ", though some may play no part"
    return f"these rules conflict{doubt}: " + "; ".join(each["text"] for each in records)


class ConflictSearch:
    def __init__(self, problem: Problem, budget: TimeBudget) -> None:
        self._problem = problem
        self._budget = budget
        self._decisions: dict[frozenset[Requirement], Decision] = {}

    def conflict(self, refuted: Sequence[Requirement]) -> list[Bundle]:
        """Counting is nearly free, so it narrows what it can before any search does."""
        bundles = families(refuted)
        works = [0, _WORK] if self._decide(bundles, 0).refuted else [_WORK]
        for work in works:
            for family in bundles:
                others = [each for each in bundles if each is not family]
                if self._decide(others, work).refuted:
                    bundles = others
        for family in list(bundles):
            others = [each for each in bundles if each is not family]
            members: list[Bundle] = [(each,) for each in family]
            for work in works:
                if work == works[0] or len(members) <= _MOST_NAMED:
                    members = self._needed(others, members, work, _MOST_NAMED)
            bundles = others + (members if len(members) <= _MOST_NAMED else [family])
        return bundles

    def is_necessary(self, bundle: Bundle, conflict: list[Bundle]) -> bool:
        """Tell whether a plan is known to keep the rest of the conflict."""
        others = [each for each in conflict if each is not bundle]
        kept = frozenset(chain(*others))
        solved = (rules for rules, found in self._decisions.items() if found.plan is not None)
        return any(kept <= each for each in solved) or self._decide(others, _WORK).plan is not None

    def _needed(self, kept: list[Bundle], rest: list[Bundle], work: int, most: int) -> list[Bundle]:
        """Return those of the `rest` without which `kept` is not refuted. Past `most`, give up."""
        if len(rest) == 1 or most <= 0:
            return rest
        first = rest[: len(rest) // 2]
        second = rest[len(rest) // 2 :]
        if self._decide(kept + first, work).refuted:
            return self._needed(kept, first, work, most)
        second = self._needed(kept + first, second, work, most)
        if len(second) <= most and self._decide(kept + second, work).refuted:
            return second
        return self._needed(kept + second, first, work, most - len(second)) + second

    def _decide(self, bundles: list[Bundle], work: int) -> Decision:
        kept = list(chain(*bundles))
        key = frozenset(kept)
        if key in self._decisions:
            return self._decisions[key]
        if self._budget.left <= 0:
            return Decision()
        still_open = sum(d.plan is None and not d.refuted for d in self._decisions.values())
        if len(self._decisions) >= _MOST_QUESTIONS or still_open >= _MOST_OPEN:
            work = 0
        decision = decide_among(self._problem, kept, self._budget, work)
        if work:
            self._decisions[key] = decision
        return decision


def _moves_needed(problem: Problem, limit: Requirement, budget: TimeBudget) -> str:
    """Say what a limit on moves must be raised to, under all of the other rules."""
    current = problem.current
    assert current is not None
    if problem.cost_limit is not None or budget.left <= 0:
        return ""
    r = limit.resource
    sizes = Fixed(np.ones_like(current)) if r is None else demands_of(problem, r).at(current)
    is_move = leaving(current, problem.processors) & (current[:, None] >= 0)
    others = [each for each in requirements_of(problem) if each != limit]
    costs = sizes.holding(np.where(is_move, sizes.units[:, None], 0))
    prover = attempt(with_only(problem, others, costs), budget, LONG_WORK)
    where = prover.best
    if where is None:
        return ". Raising that limit alone would not do" if prover.is_proven else ""
    moved = np.flatnonzero((current >= 0) & (where != current))
    if r is not None:
        verb = "must move" if prover.is_proven else "would be enough to move"
        return f". In all, {total_text(problem, r, sizes, moved)} {verb}"
    if not prover.is_proven:
        return f". A limit of {len(moved)} would do"
    count = "1 move is" if len(moved) == 1 else f"{len(moved)} moves are"
    return f". In all, {count} needed"
