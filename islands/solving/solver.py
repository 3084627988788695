"""The stages of one problem's solution, each with its share of the time.

A stage is a generator that yields wherever it may pause. Between its steps the solver reports
progress, stores checkpoints, and stops when time is up or the answer is settled.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from islands.archipelago.config import RunConfig, make_config
from islands.experiment.job import Case, Job, JobResults, Proof, ProofCheckpoint
from islands.experiment.recorder import Recorder
from islands.options.checks import NO_LIMIT, SECONDS
from islands.problem.model import Problem
from islands.runner.coordinator import Coordinator
from islands.runner.execution import WorkerPool, by_counting, do_runs
from islands.search.exact.bounds import Steps, least_score
from islands.search.exact.prover import Prover
from islands.solving.budget import TimeBudget
from islands.solving.conflict import explained
from islands.solving.feasibility import Decision, decision_after_a_search, decision_before_a_search
from islands.solving.ordering import is_better_and_orderable, orderable_plan, with_plan
from islands.solving.pilot import brief_plan, with_fine_units
from islands.solving.request import stopping_when_dry
from islands.solving.sharing import share_out
from islands.solving.side_jobs import SideJobs
from islands.solving.standing import Standing
from islands.solving.ties import preferred

_TICK_SECONDS = 0.1
# The most that a stage gets of the time that is left. More helps where that stage decides, and
# starves the later ones where it does not.
_EARLY_SHARE = 0.5
_RELAXATION_SHARE = 0.3
_HEURISTIC_SHARE = 0.5
# The reductions ignore capacities, so where there are some they mostly give only a bound.
_EARLY_SHARE_WITH_CAPACITIES = 0.05
# Under a time limit, HiGHS gets this share unasked, if that is enough seconds for it to start.
_SMALL_MODEL_SHARE = 0.1
_FEWEST_SECONDS_FOR_HIGHS = 0.4
# With a current plan, the share that is kept for a plan whose moves can be ordered. More finds a
# better one where that is needed, and leaves less to the search that shows whether it is.
_ORDERING_SHARE = 0.35
_ORDERING_SHARE_OF_A_PROOF = 0.1
# After each look at the heuristic, the time for reading an outside solver's reports.
_CATCH_UP_SECONDS = 0.003


def solve(
    job: Job,
    recorder: Recorder,
    workers: WorkerPool,
    checkpoint_seconds: float,
    explains: bool = True,
) -> None:
    """Each stage does nothing once the answer is settled, or if a resumed job is past it."""
    if recorder.results.proofs:
        return
    case = job.cases[0]
    if proof := by_counting(case.problem):
        if explains:
            budget = TimeBudget(job.proof_limit or case.config.time_limit, 0)
            proof = explained(proof, case.problem, (), budget)
        recorder.add_proof(0, proof)
        recorder.flush()
        return
    solver = Solver(job, 0, recorder, workers, checkpoint_seconds)  # which runs the pilot search
    if job.proving.reduces_first:
        solver.reduce_before_the_runs()
    if job.proof_limit:
        solver.search_if_tiny()
    solver.decide_feasibility(decision_before_a_search)
    if job.proving.is_plain and job.proving.timed:
        solver.solve_if_small_and_early()
    solver.run_islands()
    solver.decide_feasibility(decision_after_a_search)
    solver.fall_back()
    if job.proof_limit:
        _prove(solver)
    elif job.proving.is_plain and not job.proving.timed:
        solver.solve_if_small()
    solver.break_ties()
    solver.finish(explains)


def prove_each_case(
    job: Job, recorder: Recorder, workers: WorkerPool, checkpoint_seconds: float
) -> None:
    """Prove each instance after the runs of `run --prove`."""
    for case in range(len(job.cases)):
        if case not in recorder.results.proofs:
            solver = Solver(job, case, recorder, workers, checkpoint_seconds)
            _prove(solver)
            solver.finish()


def _prove(solver: "Solver") -> None:
    solver.refine_units()
    while True:
        solver.reduce()
        solver.divide()
        solver.bound()
        solver.search_exactly()
        # Where the user's numbers were rounded, a better plan may allow finer units.
        if not solver.refine_units():
            break
    solver.resolve_rounding()


class Solver:
    def __init__(
        self,
        job: Job,
        case: int,
        recorder: Recorder,
        workers: WorkerPool,
        checkpoint_seconds: float,
    ) -> None:
        self._job = job
        self._case = case
        self._recorder = recorder
        self._workers = workers
        self._share_out = partial(share_out, workers)
        self._checkpoint_seconds = checkpoint_seconds
        self._runs = recorder.results.runs[case]
        checkpoint = recorder.results.proof_checkpoints.pop(case, None)
        spent = self._run_seconds() + (checkpoint.seconds if checkpoint else 0)
        limit = job.proof_limit or job.cases[case].config.time_limit
        self._ordering_seconds = 0.0
        if job.proving.orders_moves and job.proving.timed:
            share = _ORDERING_SHARE_OF_A_PROOF if job.proof_limit else _ORDERING_SHARE
            self._ordering_seconds = share * limit
        self._budget = TimeBudget(limit - self._ordering_seconds, spent)
        solve_aside = partial(solve, workers=workers, checkpoint_seconds=NO_LIMIT, explains=False)
        self._side_jobs = SideJobs(job, recorder, self._budget, solve_aside)
        if job.kind == "solve" and not (spent or recorder.results.checkpoints):
            self._choose_units()
        lowest = self._choose_threshold()
        stored = checkpoint.arrays if checkpoint else {}
        self._prover = Prover(job.cases[case].problem, job.proving, self._budget, stored)
        self._standing = Standing(job.cases[case].problem, job.proving, self._prover)
        self._reduced = False
        self._divided = False
        self._decision = Decision()
        self._next_tick = self._budget.spent + _TICK_SECONDS
        self._next_checkpoint = self._budget.spent + checkpoint_seconds
        self._offer_runs()
        self._prover.offer(lowest, new=True)

    def _choose_threshold(self) -> list[int] | None:
        """Turn a margin into a threshold, by first seeking the lowest peak. Return that plan."""
        problem = self._job.cases[self._case].problem
        margin = problem.solving.enough
        if not isinstance(margin, str) or problem.solving.threshold is not None:
            return None
        proof = self._side_jobs.lowest_peak()
        if proof is None or proof.cost is None:
            return None
        # A plan at exactly the margin is within it, whatever the floats' last digits.
        share = float(margin.removesuffix("%")) / 100 + 1e-15
        self._replace_problem(problem.with_context(threshold=proof.cost + abs(proof.cost) * share))
        return proof.assignment

    def _choose_units(self) -> None:
        """Run the pilot search, which every later stage must follow, since it fixes the units."""
        given = self._job.cases[self._case].problem
        problem = with_fine_units(given, self._budget.limit)
        if problem is not given:
            self._replace_problem(problem)

    def _replace_problem(self, problem: Problem) -> None:
        settings = self._job.cases[self._case].config.settings
        self._job.cases[self._case] = Case(problem, make_config(problem, settings))
        self._recorder.replace_job(self._job)

    def reduce_before_the_runs(self) -> None:
        """Try the reductions, which solve some kinds of problem at once."""
        is_limited = self._prover.is_hardly_reducible
        deadline = self._deadline(_EARLY_SHARE_WITH_CAPACITIES if is_limited else _EARLY_SHARE)
        self._reduced = self._run(self._prover.reduce(), deadline)
        while self._reduced and self.refine_units():
            self._reduced = self._run(self._prover.reduce(), deadline)

    def search_if_tiny(self) -> None:
        """Search a tiny problem exactly, which is over before a heuristic would have started."""
        deadline = self._deadline(_EARLY_SHARE)
        while self._prover.is_tiny and not self._runs:
            self.divide()
            self._run(self._prover.search(self._share_out), deadline)
            if not self.refine_units():
                return

    def decide_feasibility(self, decide: Callable[[Problem, float], Decision]) -> None:
        """While no plan is known, ask without the costs whether there is one."""
        proving = self._job.proving
        is_wanted = proving.is_plain or (self._job.proof_limit and proving.method == "auto")
        is_known = self._prover.best is not None or self._decision.plan is not None
        if not is_wanted or is_known or self._standing.done or self._budget.left <= 0:
            return
        self._decision = decide(self._job.cases[self._case].problem, self._budget.left)
        if self._decision.refuted:
            self._prover.whole.raise_lower(self._prover.whole.upper, self._decision.method)

    def fall_back(self) -> None:
        """If the islands found no plan, improve the one that was found without the costs."""
        plan = self._decision.plan
        if plan is not None and self._prover.best is None:
            self._prover.offer(plan, new=True)
            if self._budget.left > 0:
                problem = self._job.cases[self._case].problem
                seconds = min(self._budget.left, SECONDS.high)
                self._prover.offer(brief_plan(problem, plan, seconds), new=True)

    def solve_if_small_and_early(self) -> None:
        """The islands would leave no time for it. A brief search may make it needless, though."""
        is_begun = self._runs or self._recorder.results.checkpoints
        seconds = _SMALL_MODEL_SHARE * self._budget.left
        if is_begun or seconds < _FEWEST_SECONDS_FOR_HIGHS or not self._prover.has_a_small_model:
            return
        deadline = self._budget.spent + seconds
        problem = self._job.cases[self._case].problem
        self._prover.offer(brief_plan(problem, None, seconds), new=True)
        self._run(self._prover.solve_if_small(), deadline)

    def solve_if_small(self) -> None:
        self._run(self._prover.solve_if_small(), self._deadline(1))

    def run_islands(self) -> None:
        if self._standing.settled or self._runs:
            return
        job = self._job
        case = self._job.cases[self._case]
        budget = self._budget
        # The run's clock goes on from the budget's, so that a checkpoint holds all time spent.
        limit = min(budget.spent + case.config.time_limit, budget.limit)
        config = replace(case.config, seconds_before=budget.spent, time_limit=limit)
        if job.proving.stops_at_bound:
            config = config.stopping_at(least_score(case.form.problem))
        if job.proving.is_plain and not case.form.problem.peak:
            config = config.stopping_at(self._standing.target(case.form))
        if job.proving.is_plain and not job.proving.timed:
            config = stopping_when_dry(case, config)
        job.cases[self._case] = case._replace(config=config)
        with budget.paused():
            do_runs(job, self._recorder, self._workers, self._checkpoint_seconds)
        budget.charge(max(self._run_seconds() - config.seconds_before, 0))
        self._offer_runs()

    def refine_units(self) -> bool:
        """Change to finer units if that can help, and tell whether the proof begins again."""
        if self._budget.left <= 0:
            return False
        self._prover.gather()
        if self._standing.settled or not self._prover.refine():
            return False
        self._reduced = False
        self._divided = False
        return True

    def reduce(self) -> None:
        if not self._reduced:
            self._reduced = self._run(self._prover.reduce(), self._deadline(1))

    def divide(self) -> None:
        if not self._divided:
            self._divided = self._run(self._prover.divide(), self._deadline(1))

    def bound(self) -> None:
        self._run(self._prover.relax(), self._deadline(_RELAXATION_SHARE))

    def search_exactly(self) -> None:
        """The heuristic first goes on from its opening, if that can help. An outside solver needs
        no workers, so under a time limit it starts at once; without, timing must not matter."""
        if self._budget.left <= 0:
            return
        prover = self._prover
        settings = self._job.proving
        methods = prover.first_searches()
        heuristic_helps = settings.timed or settings.gap is not None or None in methods
        with contextlib.closing(prover.search(share_out=None)) as outside:
            if settings.searches_on and heuristic_helps:
                heuristic = self._further_heuristic(methods)
                if settings.timed and not methods & {None, "dolls"}:
                    heuristic = self._beside(heuristic, outside)
                self._run(heuristic, self._deadline(1))
            self._run(outside, self._deadline(1))
        self._run(prover.search(self._share_out), self._deadline(1))

    def resolve_rounding(self) -> None:
        if self._standing.done and self._budget.left > 0:
            self._follow(self._prover.resolve_rounding(), lambda: self._budget.left <= 0)

    def break_ties(self) -> None:
        """Among the plans that are as good as the best, prefer as `ties.py` says."""
        best = self._prover.best
        if best is None:
            return
        other = preferred(self._job.cases[self._case].problem, best)
        if not np.array_equal(other, best):
            self._prover.prefer(other)

    def finish(self, explains: bool = False) -> None:
        """Record the answer with its bound, unless the search has failed."""
        if not (self._job.proof_limit or self._runs or self._standing.settled):
            return
        best = self._prover.best
        if self._job.proving.orders_moves and best is not None:
            proof = self._proof_with_waves(best)
        else:
            proof = self._proof()
        if explains and proof.proven and best is None:
            problem = self._job.cases[self._case].problem
            proof = explained(proof, problem, self._decision.refuted, self._budget)
        self._recorder.add_proof(self._case, proof)
        self._recorder.flush()

    def _proof_with_waves(self, best: np.ndarray) -> Proof:
        problem = self._job.cases[self._case].problem
        self._budget.limit += self._ordering_seconds
        plan = orderable_plan(problem, best, self._side_jobs)
        has_time = self._ordering_seconds and not self._job.proof_limit
        if plan is best and has_time and not self._standing.settled:
            # The time that was kept is not needed for ordering, so the search goes on.
            later = self._side_jobs.searched_from(problem, best, 1)
            self._prover.offer(later, new=True)
            if later is not None and is_better_and_orderable(problem, later, best):
                plan = later
        return with_plan(problem, self._proof(), plan)

    def _run_seconds(self) -> float:
        """The runs of `run --prove` have limits of their own."""
        return sum(run.seconds for run in self._runs.values()) if self._job.kind == "solve" else 0

    def _offer_runs(self) -> None:
        for _, run in sorted(self._runs.items()):
            self._prover.offer(run.assignment, new=False)

    def _deadline(self, share: float) -> float:
        return self._budget.spent + share * self._budget.left

    def _run(self, steps: Steps, deadline: float) -> bool:
        """Run a stage until its deadline, and tell whether it came to its end."""
        if self._standing.done or self._budget.left <= 0:
            steps.close()
            return False
        return self._follow(steps, lambda: self._standing.done or self._budget.spent >= deadline)

    def _follow(self, steps: Steps, must_stop: Callable[[], bool]) -> bool:
        try:
            with contextlib.closing(steps):
                for _ in steps:
                    if must_stop():
                        return False
                    self._tick()
        except KeyboardInterrupt:
            if self._job.proof_limit:
                # Shown but not stored, so that a resumed job goes on with it.
                self._recorder.results.proofs[self._case] = self._proof()
                self._save()
            raise
        return True

    def _tick(self) -> None:
        seconds = self._budget.spent
        if seconds >= self._next_tick:
            self._next_tick = seconds + _TICK_SECONDS
            self._recorder.progress(self._standing.progress())
        if seconds >= self._next_checkpoint:
            self._next_checkpoint = seconds + self._checkpoint_seconds
            self._save()

    def _save(self) -> None:
        if self._divided:
            seconds = self._budget.spent - self._run_seconds()
            self._recorder.add_proof_checkpoint(
                self._case, ProofCheckpoint(seconds, self._prover.state())
            )
            self._recorder.flush()

    def _proof(self) -> Proof:
        return self._standing.proof(self._budget.spent, since=self._run_seconds())

    def _further_heuristic(self, methods: set[str | None]) -> Steps:
        """Run the heuristic on. That run is not stored, but the proof keeps what it finds."""
        if self._budget.left <= 0:
            return
        case = self._job.cases[self._case]
        job = Job("solve", [case._replace(config=self._further_config(methods))], 1)
        results = JobResults.empty(job)
        offered = None
        try:
            with self._workers.lent() as backend:
                for _ in Coordinator(job, Recorder(results), backend, NO_LIMIT).steps([0]):
                    best = results.incumbent
                    if self._job.proving.timed and best and best.assignment is not offered:
                        offered = best.assignment
                        self._prover.offer(offered, new=True)
                    yield
        finally:
            last = results.runs[0].get(0) or results.incumbent
            if last:
                self._prover.offer(last.assignment, new=True)

    def _further_config(self, methods: set[str | None]) -> RunConfig:
        """Configure a run that stops when it no longer improves, unless no exact search needs the
        time."""
        case = self._job.cases[self._case]
        settings = replace(case.config.settings, generations=None, stall=None, time_limit=None)
        settings = replace(settings, seed=settings.seed ^ 1, start=self._proof().assignment)
        if self._job.proving.timed:
            stall = None if None in methods else make_config(case.problem, settings).stall
            seconds = self._budget.left * (_HEURISTIC_SHARE if "dolls" in methods else 1)
            settings = replace(settings, stall=stall, time_limit=max(seconds, SECONDS.low))
        return make_config(case.problem, settings).stopping_at(self._standing.target(case.form))

    def _beside(self, heuristic: Steps, outside: Steps) -> Steps:
        """Read an outside solver's reports between the steps of the heuristic."""
        with contextlib.closing(heuristic):
            for _ in heuristic:
                deadline = self._budget.spent + _CATCH_UP_SECONDS
                for _ in outside:
                    if self._standing.done or self._budget.spent >= deadline:
                        break
                yield
