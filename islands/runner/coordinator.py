"""The coordinator: it hands runs to workers as they come free, and gathers what they report.

With enough runs to fill the workers, each worker gets a batch of whole runs. With fewer, a run's
islands are spread over several workers. If one is lost, its run goes on from the last checkpoint.
"""

import itertools
import logging
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from islands.archipelago.state import Checkpoint
from islands.backends.base import Backend, Reply, describe
from islands.backends.shared_memory import LinkError
from islands.backends.threads import ThreadBackend
from islands.errors import AlgorithmError, warn
from islands.experiment.job import Failure, Job
from islands.experiment.recorder import Recorder
from islands.experiment.runs import RunBatch, packed
from islands.runner.collection import in_users_terms, noise_in
from islands.runner.demand import WorkLeft
from islands.runner.hangs import Watch, may_hang
from islands.runner.placement import Placement
from islands.runner.run import ActiveRun, RunInProgress, Team, Timing, WorkerFailed
from islands.runner.standings import Standings
from islands.runner.worker import BatchReport
from islands.search.user_functions import name_of

MAX_TRIES = 3
MAX_BATCH = 1000
_MAX_WARNINGS = 20
_TICK_SECONDS = 0.1
_LINK_ERROR = describe(LinkError())

logger = logging.getLogger("islands")


def slice_for(workers: int) -> float:
    """Return how long a worker works between messages: longer with many, so that they send no
    more."""
    return max(0.25, 0.002 * workers)


@dataclass
class Work:
    """Runs of one case. Only a lone run has a checkpoint or failed tries."""

    case: int
    numbers: Sequence[int]
    checkpoint: Checkpoint | None = None
    tries: int = 0


class Activity(NamedTuple):
    """What some workers are busy with. Its `steps` yield whenever they wait for a reply."""

    workers: list[int]
    team: Team
    steps: Iterator[None]
    work: Work | None
    watch: Watch | None


class Coordinator:
    """The coordinator gives each worker at most one call at a time."""

    def __init__(
        self, job: Job, recorder: Recorder, backend: Backend, checkpoint_seconds: float
    ) -> None:
        self._backend = backend
        self._checkpoint_seconds = checkpoint_seconds
        self._job = job
        self._recorder = recorder
        self._results = recorder.results
        self._queue: deque[Work] = deque()
        self._activities: dict[int, Activity] = {}
        self._suspects: set[int] = set()  # workers on a host that has lost one
        self._left = WorkLeft(job)
        self._waiting = 0  # the runs in the queue
        self._unfinished = 0
        self._warnings = 0
        self._longest_call = 0.0
        self._has_warned_of_noise = False
        self._placement = Placement(job, backend, self._left.widest)
        self._standings = Standings(job, recorder)

    def complete(self, cases: Iterable[int]) -> None:
        for _ in self.steps(cases):
            pass

    def steps(self, cases: Iterable[int]) -> Iterator[None]:
        """Do these cases' runs, and yield each time before waiting for the workers."""
        for case in reversed(list(cases)):
            self._enqueue(case)
        try:
            yield from self._coordinate()
        except GeneratorExit:
            # The workers' next user would wait for their replies.
            while watched := [each for each in self._activities.values() if each.watch]:
                self._end(watched[0])
            raise
        finally:
            self._standings.publish_all()

    def _coordinate(self) -> Iterator[None]:
        next_tick = 0.0
        while self._unfinished:
            if time.monotonic() >= next_tick:
                self._give_up_hung_runs()
                self._backend.request_workers(
                    self._left.demand(), () if self._queue else self._idle()
                )
                self._recorder.progress(self._standings.progress())
                next_tick = time.monotonic() + _TICK_SECONDS
            self._assign()
            # After assigning, so that workers are busy while the disk is.
            self._recorder.flush()
            yield
            for reply in self._backend.wait(_TICK_SECONDS):
                self._note_health(reply)
                activity = self._activities[reply.worker]
                if activity.watch:
                    activity.watch.note_reply(reply.worker)
                index = activity.workers.index(reply.worker)
                activity.team.replies.append((index, reply.value, reply.error))
                self._proceed(activity)
        self._recorder.flush()
        self._recorder.progress(self._standings.progress())

    def _enqueue(self, case: int) -> None:
        done = self._results.runs[case]
        checkpoints = self._results.checkpoints
        paused = sorted(n for each, n in checkpoints if each == case and n not in done)
        # Ranges, since a batch is cut off the front of each again and again.
        taken = [-1, *sorted({*done, *paused}), self._job.runs]
        for before, after in reversed(list(itertools.pairwise(taken))):
            if after - before > 1:
                self._requeue(Work(case, range(before + 1, after)))
        for number in paused:
            self._standings.note_stored(case, number, checkpoints[case, number])
            self._requeue(Work(case, [number], checkpoints.pop((case, number))))
        self._count(case, self._job.runs - len(done))

    def _count(self, case: int, change: int) -> None:
        self._unfinished += change
        self._left.runs[case] += change

    def _idle(self) -> list[int]:
        return [worker for worker in self._backend.workers if worker not in self._activities]

    def _note_health(self, reply: Reply) -> None:
        """Idle workers die unnoticed with their node, and must not use up a run's tries."""
        self._suspects.discard(reply.worker)
        if reply.lost_on:
            peers = self._backend.workers
            self._suspects.update(each for each in peers if peers[each].host == reply.lost_on)

    def _assign(self) -> None:
        if self._suspects:
            self._suspects &= self._backend.workers.keys()
            for worker in self._suspects - self._activities.keys():
                self._begin(None, [worker])
        while self._queue:
            idle = self._idle()
            if not idle:
                break
            work = self._queue.popleft()
            workers = self._placement.workers_for(work.case, work.numbers[0], idle, self._waiting)
            # Batches shrink toward the end, so that all workers finish together.
            share = self._waiting // (2 * len(self._backend.workers))
            size = min(max(share, 1), MAX_BATCH)
            if len(work.numbers) > size:
                self._queue.appendleft(replace(work, numbers=work.numbers[size:]))
                work = replace(work, numbers=work.numbers[:size])
            self._waiting -= len(work.numbers)
            self._begin(work, workers)

    def _begin(self, work: Work | None, workers: list[int]) -> None:
        case = self._job.cases[work.case] if work else None
        problem = case.form.problem if case else None
        watch = Watch(case.config) if case and may_hang(case.config) else None

        def submit(index: int, method: str, *arguments: Any) -> None:
            if watch:
                watch.note_call(workers[index])
            self._backend.submit(workers[index], problem, method, *arguments)

        team = Team([self._backend.workers[worker] for worker in workers], submit)
        activity = Activity(workers, team, self._carry_out(work, workers, team), work, watch)
        self._activities.update(dict.fromkeys(workers, activity))
        self._proceed(activity)

    def _proceed(self, activity: Activity) -> None:
        try:
            next(activity.steps)
        except StopIteration:
            for worker in activity.workers:
                del self._activities[worker]

    def _carry_out(self, work: Work | None, workers: list[int], team: Team) -> Iterator[None]:
        """Do the work, or with none, see whether a worker is alive."""
        try:
            if work is None:
                yield from team.tell(range(1), "clear")
            elif len(workers) == 1:
                yield from self._run_batch(work, workers, team)
            else:
                yield from self._run_spread(work, workers, team)
        except WorkerFailed as failure:
            while len(team.replies) < team.awaited:
                yield
            causes = [str(failure), *(error for _, _, error in team.replies if error)]
            # A worker's death also breaks the links to it.
            cause = min(causes, key=lambda each: each.startswith(_LINK_ERROR))
            if work and cause.startswith(_LINK_ERROR):
                self._retry_closer(work, cause.removeprefix(_LINK_ERROR))
            elif work:
                self._retry(work, cause)

    def _run_batch(self, work: Work, workers: list[int], team: Team) -> Generator[None, None, None]:
        order: Any = self._job.cases[work.case].config, work.numbers, work.checkpoint
        timing = self._timing()
        while True:
            report: BatchReport
            (report,) = yield from team.gather("run_batch", {0: (*order, timing)})
            if report.finished:
                self._left.note_run(work.case, report.seconds / len(report.finished.numbers))
                self._finish(work.case, report.finished)
            if report.unstarted:
                self._requeue(replace(work, numbers=report.unstarted))
            for number, cause in report.failed:
                self._retry(replace(work, numbers=[number]), cause)
            if report.in_progress is None:
                return
            work.numbers = [report.in_progress.number]
            self._note_standing(work.case, report.in_progress, workers)
            if report.checkpoint and self._save_and_move(work, report.checkpoint, workers):
                return
            order = None, work.numbers, None
            timing = self._timing()
            if self._should_move(work, workers):
                timing = timing._replace(slice_seconds=0.0)

    def _run_spread(
        self, work: Work, workers: list[int], team: Team
    ) -> Generator[None, None, None]:
        case = self._job.cases[work.case]
        reviewed_at = 0.0
        run = ActiveRun(case.form.problem, case.config, work.numbers[0], team, self._timing())
        advance = run.life(work.checkpoint).__next__
        watch = self._activities[workers[0]].watch
        if watch and case.config.settings.steer:  # which is called here, and not by a worker
            advance = partial(watch.result_of, advance)
        try:
            while True:
                if checkpoint := advance():
                    if self._save_and_move(work, checkpoint, workers):
                        return
                    continue
                is_due = time.monotonic() >= reviewed_at + _TICK_SECONDS
                # A better plan is costed again, which would hold up short rounds over regions.
                if is_due or run.failure or not case.config.regions.methods:
                    self._note_standing(work.case, run.standing(), workers)
                if is_due:
                    reviewed_at = time.monotonic()
                    self._review_placement(work, workers, run)
                yield
        except StopIteration as end:
            self._finish(work.case, packed([end.value]))

    def _review_placement(self, work: Work, workers: list[int], run: ActiveRun) -> None:
        if run.controller and (busy := run.controller.busy_workers) is not None:
            self._placement.note_busy(work.case, workers, busy)
        if self._should_move(work, workers):
            run.ask_for_checkpoint()

    def _should_move(self, work: Work, workers: list[int]) -> bool:
        return self._placement.should_move(work.case, workers, [] if self._queue else self._idle())

    def _save_and_move(self, work: Work, checkpoint: Checkpoint, workers: list[int]) -> bool:
        """Store a checkpoint, and tell whether the run is queued to go on with other workers."""
        work.checkpoint = checkpoint
        work.tries = 0
        self._recorder.add_checkpoint(work.case, work.numbers[0], checkpoint)
        self._standings.publish(work.case, work.numbers[0])
        if not self._should_move(work, workers):
            return False
        self._requeue(work)
        return True

    def _give_up_hung_runs(self) -> None:
        for worker in list(self._activities):
            activity = self._activities.get(worker)
            if not (activity and activity.work and activity.watch):
                continue
            self._longest_call = max(self._longest_call, activity.watch.longest_call)
            if activity.watch.seconds_left(self._longest_call) > 0:
                continue
            self._end(activity)
            # A thread cannot be ended, and no other may call the function while it does.
            if isinstance(self._backend, ThreadBackend):
                raise AlgorithmError(activity.watch.cause())
            first, *others = activity.work.numbers
            self._fail(activity.work.case, first, activity.watch.cause())
            if others:
                self._requeue(Work(activity.work.case, others))

    def _end(self, activity: Activity) -> None:
        for worker in activity.workers:
            del self._activities[worker]
            if worker in self._backend.busy:
                self._backend.end_worker(worker)

    def _warn(self, message: str) -> None:
        self._warnings += 1
        if self._warnings < _MAX_WARNINGS:
            logger.warning("%s", message)
        elif self._warnings == _MAX_WARNINGS:
            logger.warning("%s (further retries are not shown)", message)

    def _timing(self) -> Timing:
        return Timing(slice_for(len(self._backend.workers)), self._checkpoint_seconds)

    def _requeue(self, work: Work) -> None:
        self._queue.appendleft(work)
        self._waiting += len(work.numbers)

    def _retry(self, work: Work, cause: str) -> None:
        name = self._job.cases[work.case].problem.name
        if len(work.numbers) > 1:
            # Any of them may be the culprit, so they go on one by one, and none is blamed yet.
            self._warn(f"{name}: {cause}; its runs go on elsewhere")
            for number in reversed(work.numbers):
                self._requeue(Work(work.case, [number]))
        elif work.tries + 1 < MAX_TRIES:
            number = work.numbers[0] + 1
            kept = work.checkpoint.seconds if work.checkpoint else 0
            self._warn(f"{name}, run {number}: {cause}; going on from its state at {kept:.1f} s")
            self._requeue(replace(work, tries=work.tries + 1))
        else:
            self._fail(work.case, work.numbers[0], cause)

    def _fail(self, case: int, number: int, cause: str) -> None:
        self._results.failures.append(Failure(case, number, cause))
        self._count(case, -1)

    def _retry_closer(self, work: Work, cause: str) -> None:
        outcome = self._placement.note_link_fault()
        self._warn(f"{self._job.cases[work.case].problem.name}: {cause}; {outcome}")
        self._requeue(work)

    def _finish(self, case: int, batch: RunBatch) -> None:
        objective = self._job.cases[case].config.settings.objective
        noise = noise_in(batch) if objective and not self._has_warned_of_noise else None
        if noise:
            self._has_warned_of_noise = True
            warn(
                f"the objective {name_of(objective)} is noisy: {noise}. A run's cost is that last "
                "call's, but the search and its history favour lucky draws"
            )
        self._recorder.add_runs(case, in_users_terms(self._job.cases[case], batch))
        self._count(case, -len(batch.numbers))
        for number in batch.numbers:
            self._standings.forget(case, number)

    def _note_standing(self, case: int, run: RunInProgress | None, workers: list[int]) -> None:
        if run is None:
            return
        self._standings.note(case, run)
        if run.failure:
            raise run.failure
        if run.nearness:
            self._left.note_run(case, len(workers) * run.seconds / run.nearness)
        if watch := self._activities[workers[0]].watch:
            watch.note_clock(run.seconds)
