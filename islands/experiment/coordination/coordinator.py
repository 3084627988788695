"""Assigns runs to workers as they come free, and gathers what they report."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from islands.backends.base import Backend, Reply
from islands.errors import warn
from islands.experiment.batches import RunBatch
from islands.experiment.coordination.activities import Activity, Batch, HealthCheck, SpreadRun, Work
from islands.experiment.coordination.collection import (
    assignment_of,
    cost_of,
    in_users_terms,
    noise_in,
)
from islands.experiment.coordination.recorder import Recorder
from islands.experiment.coordination.worker import RunInProgress
from islands.experiment.job import Failure, Incumbent, Job, Progress
from islands.search.population.encoding import SCORE, UNSCORED
from islands.search.user_functions import name_of

MAX_TRIES = 3
MAX_BATCH = 1000
_MAX_WARNINGS = 20
_TICK_SECONDS = 0.1

logger = logging.getLogger("islands")


def slice_for(workers: int) -> float:
    """Return how long a worker works between messages: longer with many, so that they send no
    more."""
    return max(0.25, 0.002 * workers)


class Coordinator:
    """The coordinator gives each worker at most one call at a time."""

    def __init__(
        self, job: Job, recorder: Recorder, backend: Backend, checkpoint_seconds: float
    ) -> None:
        self.backend, self.checkpoint_seconds = backend, checkpoint_seconds
        self._job, self._recorder, self._results = job, recorder, recorder.results
        self._queue: deque[Work] = deque()
        self._activities: dict[int, Activity | HealthCheck] = {}
        self._suspects: set[int] = set()
        self._waiting = self._unfinished = self._unfinished_islands = self._warnings = 0
        self._best_score, self._has_warned_of_noise = UNSCORED, False
        self._best_cost: float | None = None
        self._nearness: float | None = None

    def complete(self, cases: Iterable[int]) -> None:
        for _ in self.steps(cases):
            pass

    def steps(self, cases: Iterable[int]) -> Iterator[None]:
        """Do these cases' runs, and yield whenever the workers have been seen to."""
        for case in reversed(list(cases)):
            self._enqueue(case)
        next_tick = 0.0
        while self._unfinished:
            if time.monotonic() >= next_tick:
                self.backend.request_workers(self._unfinished_islands, self._idle())
                self._report_progress()
                next_tick = time.monotonic() + _TICK_SECONDS
            self._assign()
            # After assigning, so that workers are busy while the disk is.
            self._recorder.flush()
            yield
            for reply in self.backend.wait(_TICK_SECONDS):
                self._note_health(reply)
                self._activities[reply.worker].handle(reply)
        self._recorder.flush()
        self._report_progress()

    def _enqueue(self, case: int) -> None:
        done, checkpoints = self._results.runs[case], self._results.checkpoints
        paused = sorted(n for each, n in checkpoints if each == case and n not in done)
        # Ranges, since a batch is cut off the front of each again and again.
        edges = [-1, *sorted({*done, *paused}), self._job.runs]
        for before, after in reversed(list(itertools.pairwise(edges))):
            if after - before > 1:
                self.requeue(Work(case, range(before + 1, after)))
        for number in paused:
            self.requeue(Work(case, [number], checkpoints.pop((case, number))))
        self._count(case, self._job.runs - len(done))

    def _count(self, case: int, change: int) -> None:
        self._unfinished += change
        self._unfinished_islands += change * self._widest(case)

    def _widest(self, case: int) -> int:
        settings = self._job.cases[case].config.settings
        # Runs of equal time are only comparable on equal numbers of workers.
        compared = self._job.kind == "study" or self._job.runs > 1
        return (
            1 if settings.simulate_cores or (settings.time_limit and compared) else settings.islands
        )

    def _idle(self) -> list[int]:
        return [worker for worker in self.backend.workers if worker not in self._activities]

    def _note_health(self, reply: Reply) -> None:
        """Idle workers die unnoticed with their node, and must not use up a run's tries."""
        self._suspects.discard(reply.worker)
        if reply.lost_on:
            nodes = self.backend.workers
            self._suspects.update(worker for worker in nodes if nodes[worker] == reply.lost_on)

    def _assign(self) -> None:
        if self._suspects:
            self._suspects &= self.backend.workers.keys()
            for worker in self._suspects - self._activities.keys():
                self._activities[worker] = HealthCheck(self, worker)
        idle = (
            self._idle()
            if self._queue and len(self._activities) < len(self.backend.workers)
            else []
        )
        while idle and self._queue:
            work = self._queue.popleft()
            width = max(min(self._widest(work.case), len(idle) // self._waiting), 1)
            # Batches shrink toward the end, so that all workers finish together.
            share = self._waiting // (2 * len(self.backend.workers))
            size = min(max(share, 1), MAX_BATCH)
            if len(work.numbers) > size:
                self._queue.appendleft(replace(work, numbers=work.numbers[size:]))
                work = replace(work, numbers=work.numbers[:size])
            self._waiting -= len(work.numbers)
            workers = [idle.pop() for _ in range(width)]
            kind = Batch if width == 1 else SpreadRun
            activity = kind(self, self._job.cases[work.case], work, workers)
            self._activities.update(dict.fromkeys(workers, activity))
            activity.start()

    def _report_progress(self) -> None:
        done = sum(map(len, self._results.runs))
        total = self._job.runs * len(self._job.cases)
        self._recorder.progress(
            Progress("search", done, total, self._best_cost, nearness=self._nearness)
        )

    def _warn(self, message: str) -> None:
        self._warnings += 1
        if self._warnings <= _MAX_WARNINGS:
            last = " (further retries are not shown)" * (self._warnings == _MAX_WARNINGS)
            logger.warning("%s%s", message, last)

    def slice_seconds(self) -> float:
        return slice_for(len(self.backend.workers))

    def release(self, worker: int) -> None:
        del self._activities[worker]

    def requeue(self, work: Work) -> None:
        self._queue.appendleft(work)
        self._waiting += len(work.numbers)

    def retry(self, work: Work, cause: str) -> None:
        name = self._job.cases[work.case].problem.name
        if len(work.numbers) > 1:
            # Any of them may be the culprit, so they go on one by one, and none is blamed yet.
            self._warn(f"{name}: {cause}; its runs go on elsewhere")
            for number in reversed(work.numbers):
                self.requeue(Work(work.case, [number]))
        elif work.tries + 1 < MAX_TRIES:
            number, kept = work.numbers[0] + 1, work.checkpoint.seconds if work.checkpoint else 0
            self._warn(f"{name}, run {number}: {cause}; going on from its state at {kept:.1f} s")
            self.requeue(replace(work, tries=work.tries + 1))
        else:
            self._results.failures.append(Failure(work.case, work.numbers[0], cause))
            self._count(work.case, -1)

    def finish(self, case: int, batch: RunBatch) -> None:
        objective = self._job.cases[case].config.settings.objective
        if objective and not self._has_warned_of_noise and (noise := noise_in(batch)):
            self._has_warned_of_noise = True
            warn(
                f"the objective {name_of(objective)} is noisy: {noise}. A run's cost is that last "
                "call's, but the search and its history favour lucky draws"
            )
        self._recorder.add_runs(case, in_users_terms(self._job.cases[case], batch))
        self._count(case, -len(batch.numbers))

    def save_checkpoint(self, work: Work) -> None:
        assert work.checkpoint is not None
        self._recorder.add_checkpoint(work.case, work.numbers[0], work.checkpoint)

    def note_standing(self, case: int, run: RunInProgress) -> None:
        if self._job.kind != "solve":
            return
        individual, seconds, self._nearness = run.best, run.seconds, run.nearness
        if individual[SCORE] < self._best_score:
            own = self._job.cases[case]
            where = own.form.expanded(assignment_of(own.form.problem, individual))
            self._best_score = individual[SCORE]
            if (cost := cost_of(own.problem, own.config, where, self._best_score)) is not None:
                self._results.incumbent = Incumbent(where.tolist(), seconds, seconds, cost)
                self._best_cost = cost
        elif self._results.incumbent:
            self._results.incumbent = self._results.incumbent._replace(seconds=seconds)

    def could_widen(self, case: int, width: int) -> bool:
        return not self._queue and width < self._widest(case) and bool(self._idle())
