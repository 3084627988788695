"""How much work a job has left, and so how many workers it is worth asking for."""

import math

import numpy as np

from islands.archipelago.config import RunConfig
from islands.backends.base import Demand
from islands.experiment.job import Case, Job
from islands.options.checks import NO_LIMIT

# The paper's GA takes about this number of seconds for each task of a child, on a slow core.
_SECONDS_A_GENE = 1e-8


class WorkLeft:
    """Each case's runs are guessed to take as long as the last one that was measured."""

    def __init__(self, job: Job) -> None:
        self.widest = [_widest(job, case.config) for case in job.cases]
        self.runs = np.zeros(len(job.cases), int)
        self._seconds = np.array(list(map(_first_guess, job.cases, self.widest)))
        self._longest: float | None = None  # of those that were measured

    def note_run(self, case: int, worker_seconds: float) -> None:
        self._seconds[case] = worker_seconds
        self._longest = max(worker_seconds, self._longest or 0)

    def demand(self) -> Demand:
        seconds = np.where(self._seconds < math.inf, self._seconds, self._longest or math.inf)
        left = np.flatnonzero(self.runs)
        together = self.widest[left[0]] if len(left) else 1
        return Demand(
            int(self.runs @ self.widest), float(self.runs[left] @ seconds[left]), together
        )


def _widest(job: Job, config: RunConfig) -> int:
    """Count the workers that one run can use."""
    settings = config.settings
    # Runs of equal time are only comparable on equal numbers of workers.
    is_compared = job.kind == "study" or job.runs > 1
    if settings.simulate_cores or (settings.time_limit and is_compared):
        return 1
    return settings.islands


def _first_guess(case: Case, widest: int) -> float:
    """Guess the seconds that a run takes on one worker, or infinity where nothing tells."""
    config = case.config
    settings = config.settings
    if settings.time_limit and config.stall == config.generations == NO_LIMIT:
        return max(settings.time_limit, 1) * widest
    if settings.functions() or {*settings.algorithms()} != {"paper"}:
        return math.inf
    offspring = min(config.offspring * min(config.generations, config.stall), config.evaluations)
    seconds = offspring * case.form.problem.tasks * _SECONDS_A_GENE
    return min(seconds, max(config.time_limit, 1) * widest)
