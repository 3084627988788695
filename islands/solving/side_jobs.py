"""Problems that `solve` solves on its way, as jobs that are not stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from islands.archipelago.config import make_config
from islands.experiment.job import Case, Incumbent, Job, JobResults, Proof, ProofSettings
from islands.experiment.recorder import Recorder
from islands.options.checks import SECONDS
from islands.problem.model import Problem
from islands.solving.budget import TimeBudget

# Under a margin, the share of the time that seeks the lowest peak. More finds a lower threshold,
# and leaves less for the total within it.
_THRESHOLD_SHARE = 0.6


@dataclass(frozen=True)
class SideJobs:
    """Each has the settings of `job`, and a share of the time that is left in its budget."""

    job: Job
    recorder: Recorder
    budget: TimeBudget
    solve: Callable[[Job, Recorder], None]

    def lowest_peak(self) -> Proof | None:
        """Solve the problem without its margin."""
        problem = self.job.cases[0].problem.with_context(enough=None, counts_moves=False)
        return self._solved(self.job, problem, _THRESHOLD_SHARE)

    def searched_from(
        self, problem: Problem, start: np.ndarray | None, share: float
    ) -> np.ndarray | None:
        """Search without a proof, and return the best plan if it is feasible."""
        job = replace(self.job, proof_limit=None)
        changes: dict[str, Any] = {"start": None if start is None else start.tolist()}
        if problem is not job.cases[0].problem:  # whose rules a forced operator may not support
            changes |= {"operator": "auto", "per_island": ()}
        if job.proving.searches_on:  # whose run was only an opening
            job.proving = ProofSettings(timed=job.proving.timed, stops_at_bound=True, is_plain=True)
            changes |= {"generations": None, "stall": None}
        proof = self._solved(job, problem, share, **changes)
        return None if proof is None or proof.assignment is None else np.array(proof.assignment)

    def show(self, plan: np.ndarray) -> None:
        """Make this the plan that Ctrl-C shows."""
        seconds = self.budget.spent
        self.recorder.results.incumbent = Incumbent(plan.tolist(), seconds, seconds)

    def _solved(self, job: Job, problem: Problem, share: float, **changes: Any) -> Proof | None:
        settings = replace(job.cases[0].config.settings, **changes)
        seconds = max(share * self.budget.left, SECONDS.low)
        if settings.time_limit:
            settings = replace(settings, time_limit=min(seconds, settings.time_limit))
        job = replace(
            job,
            cases=[Case(problem, make_config(problem, settings))],
            proof_limit=seconds if job.proof_limit else None,
            proving=replace(job.proving, orders_moves=False),
        )
        results = JobResults.empty(job)
        try:
            with self.budget.paused():
                self.solve(job, Recorder(results, None, self.recorder.progress))
        finally:
            self.recorder.results.incumbent = results.incumbent  # for Ctrl-C to show
        proof = results.proofs.get(0)
        self.budget.charge(sum(run.seconds for run in results.runs[0].values()))
        self.budget.charge(proof.seconds if proof else 0)
        return proof
