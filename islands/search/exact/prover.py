"""Applies the exact methods to a problem's parts, and adds up what they find.

Fixed tasks are taken out first. What is left is reduced, divided into separate parts, relaxed, and
then searched part by part. Each of these is a generator, which the caller runs as long as it likes.
"""

import contextlib
import logging
from typing import Protocol

import numpy as np

from islands.compiled.compiling import working_seconds
from islands.errors import IslandsError
from islands.problem.fingerprint import fingerprint_of_part
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.choice import (
    METHODS,
    is_tiny,
    relaxation_budget,
    steps_for_a_small_model,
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
from islands.search.exact.doll_search import DollSearch, ShareOut
from islands.search.exact.relaxation import Relaxation
from islands.search.exact.verdict import Verdict

# Where the search has rounded the user's numbers anyway, this share of the cost may stay open.
_INEXACT_TOLERANCE = 1e-8
_TURN_SECONDS = 0.01
# Up to this number of tasks, the reductions take negligible time.
_FEW_TASKS = 100

logger = logging.getLogger("islands")


class Clock(Protocol):
    @property
    def spent(self) -> float: ...


class Request(Protocol):
    """What is asked of a proof, as in a job's `ProofSettings`."""

    @property
    def method(self) -> str: ...

    @property
    def gap(self) -> float | None: ...

    @property
    def timed(self) -> bool: ...


class Prover:
    """`whole` has the bounds of the search form's open choices, and `verdict` has their meaning in
    the user's numbers. Both are up to date after `gather`."""

    def __init__(
        self, problem: Problem, settings: Request, clock: Clock, stored: dict[str, np.ndarray]
    ) -> None:
        """`stored` is the `state` of an earlier prover, or empty."""
        self._given = problem
        self._settings = settings
        self._clock = clock
        self._stored = stored
        self._chooses_methods = settings.method == "auto"
        self.verdict = Verdict(problem, stored.get("plans"))
        self._begin()

    def _begin(self) -> None:
        problem = without_ample_resources(self.verdict.form.problem)
        self._choices, self._fixed = open_choices(problem)
        tolerance = 0 if self._given.exact or self._choices.problem.peak else _INEXACT_TOLERANCE
        self.whole = Bounds(without_ample_resources(self._choices.problem), tolerance)
        self._division = undivided(self.whole.problem)
        self._parts = [self.whole]
        self._dolls: dict[int, DollSearch] = {}
        self._relaxations: dict[Bounds, Relaxation] = {}
        self._tried: set[tuple[Bounds, str]] = set()
        self._noted_upper = self.whole.upper
        if self.verdict.plans is not None:
            for plan in self.verdict.plans:
                self.offer(plan, new=True)

    @property
    def is_proven(self) -> bool:
        whole = self.whole
        if whole.incumbent is None:
            return whole.closed
        if self.verdict.is_enough:
            return whole.closed and self.verdict.compares_totals_exactly
        if not (whole.closed or whole.problem.peak or self._given.exact):
            return False
        return self.verdict.is_proven_by(whole.lower)

    @property
    def _has_a_proven_peak(self) -> bool:
        return self.whole.problem.peak is not None and self.is_proven

    @property
    def proves_the_total(self) -> bool:
        """Tell whether, under a peak, no plan of the best's height has a lower total."""
        peak = self.whole.problem.peak
        is_exact = self._given.exact and peak is not None and peak.total_divisor == 1
        return is_exact and self.whole.closed

    @property
    def lower_bound(self) -> Number:
        """Return the bound in the user's numbers."""
        return self.verdict.lower_bound(self.whole.lower)

    @property
    def bounds_the_cost(self) -> bool:
        return self.verdict.bounds_the_cost(self.whole.lower)

    @property
    def solved_tasks(self) -> int:
        """Count the tasks that are fixed or eliminated, or are in a solved part or doll."""
        unsolved = sum(part.problem.tasks for part in self._open())
        for number, dolls in self._dolls.items():
            if not self._parts[number].closed:
                unsolved -= dolls.solved_tasks
        return self.verdict.form.problem.tasks - unsolved

    @property
    def steps(self) -> int:
        return sum(part.steps for part in self._parts)

    @property
    def is_tiny(self) -> bool:
        return self._chooses_methods and all(is_tiny(part.problem) for part in self._open())

    @property
    def has_a_small_model(self) -> bool:
        return not self.whole.closed and steps_for_a_small_model(self.whole.problem) > 0

    @property
    def is_hardly_reducible(self) -> bool:
        """Tell whether the reductions would take a while, and mostly give only a bound."""
        return ties_all_tasks(self.whole.problem) and self.whole.problem.tasks > _FEW_TASKS

    def first_searches(self) -> set[str | None]:
        """Return the methods that the open parts get first; None for a part that none suits."""
        lists = (self._searches_for(part, last_resort=False) for part in self._open())
        return {methods[0] if methods else None for methods in lists}

    def offer(self, assignment: list[int] | np.ndarray | None, *, new: bool) -> None:
        """Offer a feasible plan in the user's terms. `new` says that no finished run has it."""
        if assignment is not None:
            where = np.array(assignment)
            seconds = self._clock.spent if new else None
            self.verdict.consider(where, seconds, wins_ties=False)
            self.whole.offer(self._choices.restricted(self.verdict.form.contracted(where)))
            self._note_incumbent(seconds)

    @property
    def best(self) -> np.ndarray | None:
        """Return the best plan, in the user's terms."""
        self.gather()
        return self.verdict.best.where if self.verdict.best else None

    def prefer(self, where: np.ndarray) -> None:
        """Take a plan in the user's terms for the best, unless it is worse."""
        self.verdict.consider(where, self._clock.spent, wins_ties=True)
        self.offer(where, new=True)

    def refine(self) -> bool:
        """Begin again in finer units if that can help, and tell whether it has."""
        if self.whole.incumbent is None:
            return False
        if not self.verdict.refine(self._answer(), self.whole.lower):
            return False
        self._stored = {}
        self._begin()
        return True

    def reduce(self) -> Steps:
        """Try the methods that solve a problem at once, or not at all."""
        if self._chooses_methods:
            try:
                yield from self._reduce(self.whole)
            finally:
                # The caller stops at the first pause after the bounds have met.
                self.gather()

    def solve_if_small(self) -> Steps:
        """Give a small linear model to HiGHS, for a limited number of its steps."""
        whole = self.whole
        if self._has_a_proven_peak or not self.has_a_small_model:
            return
        last_step = whole.steps + steps_for_a_small_model(whole.problem)
        with contextlib.closing(self._attempting(METHODS["highs"].steps(whole), whole)) as steps:
            for _ in steps:
                if whole.steps >= last_step or self._has_a_proven_peak:
                    break
                yield

    def divide(self) -> Steps:
        whole = self.whole
        if self._chooses_methods and not is_tiny(whole.problem):
            self._division = yield from divide(whole.problem)
            self._parts = [Bounds(part.problem, whole.tolerance) for part in self._division.parts]
            self._share_incumbent()
        self._restore()
        if len(self._parts) > 1:
            for part in self._open():
                yield from self._gathering(self._reduce(part), part)
        self.gather()

    def relax(self) -> Steps:
        for part in self._open():
            if self._may_relax(part) and not is_tiny(part.problem):
                budget = relaxation_budget(part.problem, for_a_gap=self._settings.gap is not None)
                yield from self._gathering(self._relaxation_of(part).run(budget), part)

    def search(self, share_out: ShareOut | None) -> Steps:
        """Each part gets, in turn, the methods that it has not had. Without `share_out`, it
        waits at the first that needs workers."""
        for number, part in enumerate(self._parts):
            for method in self._searches_for(part, last_resort=not self._settings.timed):
                if part.closed or (part, method) in self._tried:
                    continue
                if method != "dolls":
                    yield from self._search_in_one_process(part, method)
                elif share_out:
                    yield from self._gathering(self._dolls_of(number, share_out).run(), part)
                else:
                    break
                self._tried.add((part, method))
            if share_out and self._may_relax(part) and not part.closed:
                yield from self._gathering(self._relaxation_of(part).run(), part)

    def resolve_rounding(self) -> Steps:
        """Finish the proof of a tiny problem that no choice of units could prove."""
        if self._settings.method in ("auto", "enumeration") and not self.is_proven:
            for where in self.verdict.close_rivals():
                self.offer(where, new=True)
                yield

    def state(self) -> dict[str, np.ndarray]:
        arrays = self._stored | {f"dolls {n}": dolls.state for n, dolls in self._dolls.items()}
        arrays["parts"] = self._digest_of_parts()
        arrays["lower"] = np.array([part.lower for part in self._parts], np.int64)
        arrays["methods"] = np.array([part.method for part in self._parts], str)
        arrays["where"] = np.full(self.whole.problem.tasks, -1, np.int16)
        for part, bounds in zip(self._division.parts, self._parts, strict=True):
            # Otherwise, which of several optima is found would depend on when this was stored.
            if bounds.incumbent is not None and (bounds.closed or self._settings.timed):
                arrays["where"][part.tasks] = bounds.incumbent
        if self.verdict.plans is not None:
            arrays["plans"] = self.verdict.plans
        return arrays

    def _restore(self) -> None:
        """Take the stored bounds and plans, unless they are those of other parts."""
        stored = self._stored
        if "parts" not in stored or not np.array_equal(stored["parts"], self._digest_of_parts()):
            self._stored = {}
            return
        for number, bounds in enumerate(self._parts):
            where = stored["where"][self._division.parts[number].tasks]
            if where.min() >= 0:
                bounds.offer(where)
            bounds.raise_lower(int(stored["lower"][number]), str(stored["methods"][number]))

    def _digest_of_parts(self) -> np.ndarray:
        digests = (fingerprint_of_part(part.problem, self._given) for part in self._parts)
        return np.array([digest[:16] for digest in digests], str)

    def _open(self) -> list[Bounds]:
        return [part for part in self._parts if not part.closed]

    def _may_relax(self, part: Bounds) -> bool:
        return self._chooses_methods and not part.problem.peak

    def _relaxation_of(self, part: Bounds) -> Relaxation:
        return self._relaxations.setdefault(part, Relaxation(part))

    def _dolls_of(self, number: int, share_out: ShareOut) -> DollSearch:
        if number not in self._dolls:
            state = self._stored.get(f"dolls {number}")
            self._dolls[number] = DollSearch(self._parts[number], share_out, state)
        return self._dolls[number]

    def _searches_for(self, part: Bounds, last_resort: bool) -> list[str]:
        if part.closed:
            return []
        methods = suitable_searches(part) if self._chooses_methods else [self._settings.method]
        if (
            self._chooses_methods
            and methods == ["dolls"]
            and not (last_resort or suits_dolls(part))
        ):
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
        yield from self._attempting(steps, part)

    def _attempting(self, steps: Steps, part: Bounds) -> Steps:
        try:
            yield from self._gathering(steps, part)
        except IslandsError as error:
            logger.warning("%s; the proof goes on without it.", error)

    def _gathering(self, steps: Steps, part: Bounds) -> Steps:
        """Run a method until it ends or the part is solved, and pass each gain on to the whole."""
        known = part.lower, part.upper
        with contextlib.closing(steps):
            for _ in steps:
                if part.closed:
                    break
                if known != (part.lower, part.upper):
                    known = part.lower, part.upper
                    self.gather()
                yield
        self.gather()

    def gather(self) -> None:
        """Add up the parts' bounds and plans to those of the whole."""
        whole = self.whole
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
        if self.whole.upper < self._noted_upper:
            self._noted_upper = self.whole.upper
            self.verdict.consider(self._answer(), seconds, wins_ties=True)
            self._share_incumbent()

    def _share_incumbent(self) -> None:
        where = self.whole.incumbent
        if where is not None and self._parts != [self.whole]:
            for part, bounds in zip(self._division.parts, self._parts, strict=True):
                bounds.offer(where[part.tasks])

    def _answer(self) -> np.ndarray:
        assert self.whole.incumbent is not None
        return self.verdict.form.expanded(
            self._choices.completed(self.whole.incumbent, self._fixed)
        )


def _alternating(steps: Steps, others: Steps) -> Steps:
    """Another process does the work of `steps`, so this one has time for `others`."""
    with contextlib.closing(steps):
        for _ in steps:
            turn_ends = working_seconds() + _TURN_SECONDS
            for _ in others:
                if working_seconds() >= turn_ends:
                    break
            yield
