"""Proves an optimum or bounds it: reduces the problem, relaxes each part, then searches each."""

import contextlib
import logging
from collections.abc import Callable

import numpy as np

from islands.backends.base import Backend
from islands.compiled.jit import working_seconds
from islands.errors import IslandsError
from islands.experiment.coordination.doll_search import DollSearch
from islands.experiment.job import Progress, Proof, ProofCheckpoint, ProofSettings, gap_percent
from islands.problem.fixed_point import Number
from islands.problem.model import Problem
from islands.problem.objective import cost_bound, evaluate
from islands.problem.search_form import search_form
from islands.search.exact.bounds import Bounds, Steps
from islands.search.exact.choice import is_tiny, relaxation_budget, suitable_searches
from islands.search.exact.elimination import solve_by_elimination
from islands.search.exact.other_solvers import solve_by_highs, solve_by_toulbar2
from islands.search.exact.parts import divide, undivided, without_ample_resources
from islands.search.exact.relaxation import Relaxation
from islands.search.exact.special_cases import solve_by_assignment, solve_by_cut

# Where the search has rounded the user's numbers anyway, this share of the cost may stay open.
_INEXACT_TOLERANCE = 1e-8
# Up to here, elimination is tried before a cut, since it has nothing to compile.
_FEW_TASKS = 500
_TURN_SECONDS = 0.01
_METHODS: dict[str, Callable[[Bounds], Steps]] = {
    "assignment": solve_by_assignment,
    "cut": solve_by_cut,
    "elimination": solve_by_elimination,
    "relaxation": lambda bounds: Relaxation(bounds).run(),
    "highs": solve_by_highs,
    "toulbar2": solve_by_toulbar2,
}

logger = logging.getLogger("islands")


class Prover:
    """Its stages are generators, which the caller runs for as long as it likes."""

    def __init__(
        self, problem: Problem, settings: ProofSettings, checkpoint: ProofCheckpoint | None = None
    ) -> None:
        self._given, self._form, self._settings = problem, search_form(problem), settings
        self._began = working_seconds() - (checkpoint.seconds if checkpoint else 0)
        self._stored = checkpoint.arrays if checkpoint else {}
        tolerance = 0 if problem.exact else _INEXACT_TOLERANCE
        self._whole = Bounds(without_ample_resources(self._form.problem), tolerance)
        self._division, self._parts = undivided(self._whole.problem), [self._whole]
        self._dolls: dict[int, DollSearch] = {}
        self._relaxations: dict[Bounds, Relaxation] = {}
        self._found_at: float | None = None
        self._noted = self._whole.upper
        self._costed: tuple[int, Number] | None = None

    @property
    def seconds(self) -> float:
        return working_seconds() - self._began

    def leave_out(self, seconds: float) -> None:
        """Time that another clock counts."""
        self._began += seconds

    @property
    def done(self) -> bool:
        if self._whole.closed or self._settings.gap is None:
            return self._whole.closed
        gap = self.progress().gap
        return gap is not None and gap <= self._settings.gap

    @property
    def is_tiny(self) -> bool:
        return self._settings.method == "auto" and all(is_tiny(p.problem) for p in self._open())

    def searches(self) -> set[str | None]:
        """The methods that the open parts get first; None for a part that none suits."""
        return {next(iter(self._searches_for(part)), None) for part in self._open()}

    def offer(self, assignment: list[int] | None, *, new: bool) -> None:
        """`new` says that no finished run has it."""
        if assignment is not None:
            self._take(self._form.contracted(np.array(assignment)), new)

    def reduce(self) -> Steps:
        """The methods that solve a problem at once, or not at all."""
        if self._settings.method == "auto":
            yield from self._reduce(self._whole)
            self._gather()

    def divide(self) -> Steps:
        whole = self._whole
        if self._settings.method == "auto" and not is_tiny(whole.problem):
            self._division = yield from divide(whole.problem)
            self._parts = [Bounds(part.problem, whole.tolerance) for part in self._division.parts]
            self._share_incumbent()
        self._restore()
        for part in self._open() if len(self._parts) > 1 else ():
            yield from self._gathering(self._reduce(part), part)
        self._gather()

    def relax(self) -> Steps:
        for part in self._open() if self._settings.method == "auto" else ():
            if not is_tiny(part.problem):
                budget = relaxation_budget(part.problem, self._settings.gap is not None)
                yield from self._gathering(self._relaxation_of(part).run(budget), part)

    def search(self, backend: Backend) -> Steps:
        free = self._settings.method == "auto"
        for number, part in enumerate(self._parts):
            for method in self._searches_for(part):
                if part.closed:
                    break
                if method == "dolls":
                    yield from self._search_dolls(number, part, backend)
                    continue
                steps = _METHODS[method](part)
                if free and self._settings.timed:
                    steps = _alternating(steps, self._relaxation_of(part).run())
                yield from self._try(steps, part)
            if free and self._settings.timed and not part.closed:
                yield from self._gathering(self._relaxation_of(part).run(), part)

    def progress(self) -> Progress:
        whole, tasks = self._whole, self._whole.problem.tasks
        solved = tasks - sum(part.problem.tasks for part in self._open())
        solved += sum(d.solved_tasks for n, d in self._dolls.items() if not self._parts[n].closed)
        if whole.incumbent is not None and (not self._costed or self._costed[0] != whole.upper):
            self._costed = whole.upper, evaluate(self._given, self._answer()).cost
        cost, bound = self._costed[1] if self._costed else None, self._lower_bound()
        gap = None if cost is None else gap_percent(cost, bound)
        return Progress("proof", solved, tasks, cost, bound, gap)

    def target(self) -> float:
        """An assignment of this cost would be within the gap asked for, or optimal."""
        bound, factor = self._lower_bound(), 1 + (self._settings.gap or 0) / 100
        return bound if factor == 1 else bound * factor if bound > 0 else bound / factor

    def result(self) -> Proof:
        self._gather()
        whole, found = self._whole, self._whole.incumbent is not None
        return Proof(
            cost=evaluate(self._given, self._answer()).cost if found else None,
            assignment=self._answer().tolist() if found else None,
            proven=whole.closed,
            lower_bound=None if whole.closed and not found else self._lower_bound(),
            seconds=self.seconds,
            seconds_to_best=self._found_at,
            method=whole.method,
        )

    def checkpoint(self) -> ProofCheckpoint:
        arrays = self._stored | {f"dolls {n}": dolls.state for n, dolls in self._dolls.items()}
        arrays["lower"] = np.array([part.lower for part in self._parts], np.int64)
        arrays["methods"] = np.array([part.method for part in self._parts], str)
        arrays["where"] = np.full(self._whole.problem.tasks, -1, np.int16)
        for part, bounds in zip(self._division.parts, self._parts, strict=True):
            # Otherwise, which of several optima is found would depend on when this was stored.
            if bounds.incumbent is not None and (bounds.closed or self._settings.timed):
                arrays["where"][part.tasks] = bounds.incumbent
        return ProofCheckpoint(self.seconds, arrays)

    def _restore(self) -> None:
        if not self._stored:
            return
        stored = zip(self._stored["lower"].tolist(), self._stored["methods"].tolist(), strict=True)
        for part, bounds, known in zip(self._division.parts, self._parts, stored, strict=True):
            if (where := self._stored["where"][part.tasks]).min() >= 0:
                bounds.offer(where)
            bounds.raise_lower(*known)

    def _open(self) -> list[Bounds]:
        return [part for part in self._parts if not part.closed]

    def _relaxation_of(self, part: Bounds) -> Relaxation:
        return self._relaxations.setdefault(part, Relaxation(part))

    def _searches_for(self, part: Bounds) -> list[str]:
        if part.closed:
            return []
        return (
            suitable_searches(part) if self._settings.method == "auto" else [self._settings.method]
        )

    def _reduce(self, bounds: Bounds) -> Steps:
        methods = [solve_by_cut, solve_by_elimination]
        if bounds.problem.tasks <= _FEW_TASKS:
            methods.reverse()
        for method in (solve_by_assignment, *methods):
            if not bounds.closed and bounds.method == "relaxation":
                yield from method(bounds)

    def _try(self, steps: Steps, part: Bounds) -> Steps:
        try:
            yield from self._gathering(steps, part)
        except IslandsError as error:
            logger.warning("%s; the proof goes on without it.", error)

    def _search_dolls(self, number: int, part: Bounds, backend: Backend) -> Steps:
        if number not in self._dolls:
            self._dolls[number] = DollSearch(part, backend, self._stored.get(f"dolls {number}"))
        dolls = self._dolls[number]
        try:
            yield from self._gathering(dolls.run(), part)
        except GeneratorExit:
            # Not after an error: the replies may be lost with the back end, and never come.
            dolls.stop()
            raise
        dolls.stop()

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
        """From the parts to the whole."""
        whole, parts, constant = self._whole, self._parts, self._division.constant
        if parts == [whole]:
            if whole.upper < self._noted:
                self._noted, self._found_at = whole.upper, self.seconds
            return
        found = [part.incumbent for part in parts if part.incumbent is not None]
        if len(found) == len(parts) and constant + sum(p.upper for p in parts) < whole.upper:
            self._take(self._division.joined(whole.problem.tasks, found), new=True)
        lower = constant + sum(part.lower for part in parts)
        if any(part.closed and part.incumbent is None for part in parts):
            lower = whole.upper
        methods = sorted({part.method for part in parts}) or ["elimination"]
        whole.raise_lower(lower, " and ".join(methods))

    def _take(self, where: np.ndarray, new: bool) -> None:
        before = self._whole.upper
        self._whole.offer(where)
        if self._whole.upper < before:
            self._noted, self._found_at = self._whole.upper, self.seconds if new else None
            self._share_incumbent()

    def _share_incumbent(self) -> None:
        if (where := self._whole.incumbent) is not None:
            for part, bounds in zip(self._division.parts, self._parts, strict=True):
                bounds.offer(where[part.tasks])

    def _answer(self) -> np.ndarray:
        assert self._whole.incumbent is not None
        return self._form.expanded(self._whole.incumbent)

    def _lower_bound(self) -> Number:
        return cost_bound(self._given, self._whole.lower // self._form.unit)


def _alternating(steps: Steps, others: Steps) -> Steps:
    """Another process does the work of `steps`, so this one has time for `others`."""
    with contextlib.closing(steps):
        for _ in steps:
            turn_ends = working_seconds() + _TURN_SECONDS
            while working_seconds() < turn_ends and next(others, True) is None:
                pass
            yield
