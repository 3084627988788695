"""Applies the exact methods to a problem's parts, and adds up what they find.

Fixed tasks are taken out first. What is left is reduced, divided into separate parts, relaxed, and
then searched part by part. Each of these is a generator, which the caller runs as long as it likes.
"""

import contextlib
import logging
from collections.abc import Iterator

import numpy as np

from islands.compiled.compiling import working_seconds
from islands.errors import IslandsError
from islands.experiment.job import Progress, Proof, ProofSettings, gap_percent
from islands.problem.fingerprint import fingerprint_of_part
from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number
from islands.runner.execution import WorkerPool
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.choice import (
    METHODS,
    is_tiny,
    relaxation_budget,
    suitable_reductions,
    suitable_searches,
    suits_dolls,
    supports,
)
from islands.search.exact.division import (
    divide,
    open_choices,
    ties_all_tasks,
    undivided,
    without_ample_resources,
)
from islands.search.exact.relaxation import Relaxation
from islands.solving.doll_search import DollSearch
from islands.solving.verdict import Verdict

# Where the search has rounded the user's numbers anyway, this share of the cost may stay open.
_INEXACT_TOLERANCE = 1e-8
_TURN_SECONDS = 0.01
# On so few, the reductions take no time to speak of.
_FEW_TASKS = 100

logger = logging.getLogger("islands")


class TimeBudget:
    """The budget's clock stands still while code is compiled or loaded."""

    def __init__(self, limit: float, spent: float) -> None:
        self.limit = limit
        self._origin = working_seconds() - spent

    @property
    def spent(self) -> float:
        return working_seconds() - self._origin

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for a run, whose own clock leaves out the start of its workers."""
        spent = self.spent
        yield
        self._origin = working_seconds() - spent

    def charge(self, seconds: float) -> None:
        self._origin -= seconds


class Prover:
    def __init__(
        self,
        problem: Problem,
        settings: ProofSettings,
        clock: TimeBudget,
        stored: dict[str, np.ndarray],
    ) -> None:
        """`stored` is the `state` of an earlier one, or empty."""
        self._given = problem
        self._settings = settings
        self._clock = clock
        self._stored = stored
        self._is_free = settings.method == "auto"
        self._verdict = Verdict(problem, stored.get("plans"))
        self._begin()

    def _begin(self) -> None:
        self._choices, self._fixed = open_choices(
            without_ample_resources(self._verdict.form.problem)
        )
        tolerance = 0 if self._given.exact or self._choices.problem.peak else _INEXACT_TOLERANCE
        self._whole = Bounds(without_ample_resources(self._choices.problem), tolerance)
        self._division = undivided(self._whole.problem)
        self._parts = [self._whole]
        self._dolls: dict[int, DollSearch] = {}
        self._relaxations: dict[Bounds, Relaxation] = {}
        self._tried: set[tuple[Bounds, str]] = set()
        self._noted = self._whole.upper
        for plan in () if self._verdict.plans is None else self._verdict.plans:
            self.offer(plan, new=True)

    @property
    def done(self) -> bool:
        """Tell whether no method has more to give in these units."""
        return self._whole.closed or self.settled

    @property
    def settled(self) -> bool:
        """Tell whether the answer is proven, outright or within the gap asked for."""
        if self._settings.gap is not None and (gap := self._gap()) is not None:
            return gap <= self._settings.gap or self._is_proven()
        # Once a peak is proven, a plan of that height may yet have a lower total.
        return self._whole.closed and self._is_proven()

    @property
    def is_tiny(self) -> bool:
        return self._is_free and all(is_tiny(part.problem) for part in self._open())

    @property
    def is_hardly_reducible(self) -> bool:
        """Tell whether the reductions would take a while, and mostly give only a bound."""
        return ties_all_tasks(self._whole.problem) and self._whole.problem.tasks > _FEW_TASKS

    def first_searches(self) -> set[str | None]:
        """Return the methods that the open parts get first; None for a part that none suits."""
        lists = (self._searches_for(part, last_resort=False) for part in self._open())
        return {methods[0] if methods else None for methods in lists}

    def offer(self, assignment: list[int] | np.ndarray | None, *, new: bool) -> None:
        """Offer a feasible plan in the user's terms. `new` says that no finished run has it."""
        if assignment is not None:
            where = np.array(assignment)
            seconds = self._clock.spent if new else None
            self._verdict.consider(where, seconds, wins_ties=False)
            self._whole.offer(self._choices.restricted(self._verdict.form.contracted(where)))
            self._note_incumbent(seconds)

    @property
    def best(self) -> np.ndarray | None:
        """Return the best plan, in the user's terms."""
        self._gather()
        return self._verdict.best.where if self._verdict.best else None

    def prefer(self, where: np.ndarray) -> None:
        """Take a plan in the user's terms for the best, unless it is worse."""
        self._verdict.consider(where, self._clock.spent, wins_ties=True)
        self.offer(where, new=True)

    def refine(self) -> bool:
        """Begin again in finer units if that can help, and tell whether it has."""
        self._gather()
        if self._whole.incumbent is None or self.settled:
            return False
        if not self._verdict.refine(self._answer(), self._whole.lower):
            return False
        self._stored = {}
        self._begin()
        return True

    def reduce(self) -> Steps:
        """Try the methods that solve a problem at once, or not at all."""
        if self._is_free:
            try:
                yield from self._reduce(self._whole)
            finally:
                # The caller stops at the first pause after the bounds have met.
                self._gather()

    def divide(self) -> Steps:
        whole = self._whole
        if self._is_free and not is_tiny(whole.problem):
            self._division = yield from divide(whole.problem)
            self._parts = [Bounds(part.problem, whole.tolerance) for part in self._division.parts]
            self._share_incumbent()
        self._restore()
        for part in self._open() if len(self._parts) > 1 else ():
            yield from self._gathering(self._reduce(part), part)
        self._gather()

    def relax(self) -> Steps:
        for part in self._open():
            if self._may_relax(part) and not is_tiny(part.problem):
                budget = relaxation_budget(part.problem, self._settings.gap is not None)
                yield from self._gathering(self._relaxation_of(part).run(budget), part)

    def search(self, workers: WorkerPool | None) -> Steps:
        """Each part gets, in turn, the methods that it has not had. With no `workers`, it waits at
        the first that needs some."""
        for number, part in enumerate(self._parts):
            for method in self._searches_for(part, last_resort=not self._settings.timed):
                if part.closed or (part, method) in self._tried:
                    continue
                if method != "dolls":
                    yield from self._search_in_one_process(part, method)
                elif workers:
                    yield from self._gathering(self._dolls_of(number, workers).run(), part)
                else:
                    break
                self._tried.add((part, method))
            if workers and self._may_relax(part) and not part.closed:
                yield from self._gathering(self._relaxation_of(part).run(), part)

    def resolve_rounding(self) -> Steps:
        """Finish the proof of a tiny problem that no choice of units could prove."""
        if self._settings.method in ("auto", "enumeration") and not self._is_proven():
            for where in self._verdict.close_rivals():
                self.offer(where, new=True)
                yield

    def progress(self) -> Progress:
        tasks = self._verdict.form.problem.tasks
        best = self._verdict.best
        solved = tasks - sum(part.problem.tasks for part in self._open())
        solved += sum(d.solved_tasks for n, d in self._dolls.items() if not self._parts[n].closed)
        cost = best.cost if best else None
        return Progress("proof", solved, tasks, cost, self._lower_bound(), self._gap())

    def target(self, form: SearchForm) -> int:
        """Return a score in `form` at which a plan is within the gap asked for, or optimal."""
        if (
            not self._settings.gap and self._given.exact
        ) or self._given.solving.threshold is not None:
            return self._whole.lower
        bound = self._lower_bound()
        factor = 1 + (self._settings.gap or 0) / 100
        cost = bound * factor if bound > 0 else bound / factor
        return min(form.highest_score(cost), form.problem.score_ceiling)

    def result(self, since: float = 0) -> Proof:
        """Return the proof so far, with times that count from `since` on the clock."""
        self._gather()
        best = self._verdict.best
        proven = self._is_proven()
        is_bounded = self._verdict.bounds_the_cost(self._whole.lower) and (best or not proven)
        return Proof(
            cost=best.cost if best else None,
            assignment=best.where.tolist() if best else None,
            proven=proven,
            lower_bound=self._lower_bound() if is_bounded else None,
            seconds=self._clock.spent - since,
            seconds_to_best=None if not best or best.seconds is None else best.seconds - since,
            method=self._whole.method,
        )

    def state(self) -> dict[str, np.ndarray]:
        arrays = self._stored | {f"dolls {n}": dolls.state for n, dolls in self._dolls.items()}
        arrays["parts"] = self._digest_of_parts()
        arrays["lower"] = np.array([part.lower for part in self._parts], np.int64)
        arrays["methods"] = np.array([part.method for part in self._parts], str)
        arrays["where"] = np.full(self._whole.problem.tasks, -1, np.int16)
        for part, bounds in zip(self._division.parts, self._parts, strict=True):
            # Otherwise, which of several optima is found would depend on when this was stored.
            if bounds.incumbent is not None and (bounds.closed or self._settings.timed):
                arrays["where"][part.tasks] = bounds.incumbent
        if self._verdict.plans is not None:
            arrays["plans"] = self._verdict.plans
        return arrays

    def _restore(self) -> None:
        if not self._stored or not self._has_stored_parts():
            self._stored = {}
            return
        stored = zip(self._stored["lower"].tolist(), self._stored["methods"].tolist(), strict=True)
        for part, bounds, known in zip(self._division.parts, self._parts, stored, strict=True):
            if (where := self._stored["where"][part.tasks]).min() >= 0:
                bounds.offer(where)
            bounds.raise_lower(*known)

    def _has_stored_parts(self) -> bool:
        """Store format 2 does not say, but its parts differ only where tasks are fixed, numbers
        are rounded, or a group has become a resource."""
        if "parts" in self._stored:
            return np.array_equal(self._stored["parts"], self._digest_of_parts())
        before = self._verdict.form.problem
        after = self._choices.problem
        is_same = before.shape == after.shape and before.resources == self._given.resources
        return is_same and not self._given.originals

    def _digest_of_parts(self) -> np.ndarray:
        digests = (fingerprint_of_part(part.problem, self._given) for part in self._parts)
        return np.array([digest[:16] for digest in digests], str)

    def _open(self) -> list[Bounds]:
        return [part for part in self._parts if not part.closed]

    def _may_relax(self, part: Bounds) -> bool:
        return self._is_free and not part.problem.peak

    def _relaxation_of(self, part: Bounds) -> Relaxation:
        return self._relaxations.setdefault(part, Relaxation(part))

    def _dolls_of(self, number: int, workers: WorkerPool) -> DollSearch:
        if number not in self._dolls:
            state = self._stored.get(f"dolls {number}")
            self._dolls[number] = DollSearch(self._parts[number], workers, state)
        return self._dolls[number]

    def _searches_for(self, part: Bounds, last_resort: bool) -> list[str]:
        if part.closed:
            return []
        methods = suitable_searches(part) if self._is_free else [self._settings.method]
        if self._is_free and methods == ["dolls"] and not (last_resort or suits_dolls(part)):
            return []
        return [method for method in methods if supports(method, part.problem)]

    def _reduce(self, bounds: Bounds) -> Steps:
        for method in suitable_reductions(bounds.problem):
            # The others give the same bound where more than one applies.
            may_gain = bounds.lower == bounds.first_lower or method == "enumeration"
            if not bounds.closed and may_gain and supports(method, bounds.problem):
                yield from METHODS[method].steps(bounds)

    def _search_in_one_process(self, part: Bounds, method: str) -> Steps:
        steps = METHODS[method].steps(part)
        if self._may_relax(part) and self._settings.timed:
            steps = _alternating(steps, self._relaxation_of(part).run())
        try:
            yield from self._gathering(steps, part)
        except IslandsError as error:
            logger.warning("%s; the proof goes on without it.", error)

    def _gathering(self, steps: Steps, part: Bounds) -> Steps:
        known = part.lower, part.upper
        with contextlib.closing(steps):
            for _ in steps:
                if part.closed:
                    break
                if known != (part.lower, part.upper):
                    known = part.lower, part.upper
                    self._gather()
                yield
        self._gather()

    def _gather(self) -> None:
        whole = self._whole
        parts = self._parts
        constant = self._division.constant
        if parts != [whole]:
            found = [part.incumbent for part in parts if part.incumbent is not None]
            if len(found) == len(parts) and constant + sum(p.upper for p in parts) < whole.upper:
                whole.offer(self._division.joined(whole.problem.tasks, found))
            lower = constant + sum(part.lower for part in parts)
            if any(part.closed and part.incumbent is None for part in parts):
                lower = whole.upper
            methods = sorted({part.method for part in parts}) or ["elimination"]
            whole.raise_lower(lower, " and ".join(methods))
        self._note_incumbent(self._clock.spent)

    def _note_incumbent(self, seconds: float | None) -> None:
        if self._whole.upper < self._noted:
            self._noted = self._whole.upper
            self._verdict.consider(self._answer(), seconds, wins_ties=True)
            self._share_incumbent()

    def _share_incumbent(self) -> None:
        if (where := self._whole.incumbent) is not None and self._parts != [self._whole]:
            for part, bounds in zip(self._division.parts, self._parts, strict=True):
                bounds.offer(where[part.tasks])

    def _answer(self) -> np.ndarray:
        assert self._whole.incumbent is not None
        return self._verdict.form.expanded(
            self._choices.completed(self._whole.incumbent, self._fixed)
        )

    def _lower_bound(self) -> Number:
        return self._verdict.lower_bound(self._whole.lower)

    def _gap(self) -> float | None:
        best = self._verdict.best if self._verdict.bounds_the_cost(self._whole.lower) else None
        return gap_percent(best.cost, self._lower_bound()) if best else None

    def _is_proven(self) -> bool:
        whole = self._whole
        if whole.incumbent is None:
            return whole.closed
        if self._verdict.is_enough:
            return whole.closed and self._verdict.compares_totals_exactly
        return bool(whole.closed or whole.problem.peak) and self._verdict.is_proven_by(whole.lower)


def _alternating(steps: Steps, others: Steps) -> Steps:
    """Another process does the work of `steps`, so this one has time for `others`."""
    with contextlib.closing(steps):
        for _ in steps:
            turn_ends = working_seconds() + _TURN_SECONDS
            for _ in others:
                if working_seconds() >= turn_ends:
                    break
            yield
