"""The best plans of the runs in progress: for progress reports, and for a job that ends early."""

import numpy as np

from islands.archipelago.state import Checkpoint
from islands.experiment.job import Incumbent, Job, Progress
from islands.experiment.recorder import Recorder
from islands.runner.collection import assignment_of, cost_of
from islands.runner.run import RunInProgress
from islands.search.population.encoding import SCORE, UNSCORED


class Standings:
    def __init__(self, job: Job, recorder: Recorder) -> None:
        self._job = job
        self._recorder = recorder
        self._results = recorder.results
        # By case and number, each run as it was when it first showed its best plan.
        self._records: dict[tuple[int, int], RunInProgress] = {}
        self._seconds: dict[tuple[int, int], float] = {}
        self._best_cost: float | None = None
        self._nearness: float | None = None

    def note(self, case: int, run: RunInProgress) -> None:
        if self._job.runs * len(self._job.cases) == 1:
            self._nearness = run.nearness
        key = case, run.number
        record = self._records.get(key)
        is_better = run.best[SCORE] < (record.best[SCORE] if record else UNSCORED)
        self._seconds[key] = run.seconds
        if is_better:
            self._records[key] = run
        if self._job.kind != "solve":
            return
        if is_better and (incumbent := self._incumbent(key)):
            self._results.incumbent = incumbent
            self._best_cost = incumbent.cost
        elif self._results.incumbent:
            self._results.incumbent = self._results.incumbent._replace(seconds=run.seconds)

    def note_stored(self, case: int, number: int, checkpoint: Checkpoint) -> None:
        bests = checkpoint.state["best"]
        best = bests[np.argmin(checkpoint.state["status"]["best_score"])]
        self.note(case, RunInProgress(number, best, checkpoint.seconds, nearness=0.0))

    def forget(self, case: int, number: int) -> None:
        self._records.pop((case, number), None)
        self._seconds.pop((case, number), None)

    def progress(self) -> Progress:
        done = sum(map(len, self._results.runs))
        total = self._job.runs * len(self._job.cases)
        return Progress("search", done, total, self._best_cost, nearness=self._nearness)

    def publish(self, case: int, number: int) -> None:
        """Record an unfinished run's best plan. Only now is that costed."""
        key = case, number
        if key in self._records and (incumbent := self._incumbent(key)):
            self._recorder.add_best_so_far(case, number, incumbent)

    def publish_all(self) -> None:
        for case, number in self._records:
            self.publish(case, number)

    def _incumbent(self, key: tuple[int, int]) -> Incumbent | None:
        """Return a run's best plan in the user's terms, if it is feasible."""
        case = self._job.cases[key[0]]
        record = self._records[key]
        where = case.form.expanded(assignment_of(case.form.problem, record.best))
        cost = cost_of(case.problem, case.config, where, record.best[SCORE])
        if cost is None:
            return None
        return Incumbent(where.tolist(), record.seconds, self._seconds[key], cost)
