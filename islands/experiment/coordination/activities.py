"""The two ways to carry out runs: whole on one worker, or one run spread over several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from islands.archipelago.controller import RunController
from islands.archipelago.state import Checkpoint, island_ranges, joined, part_of
from islands.backends.base import Backend, Reply
from islands.backends.shared_memory import new_name
from islands.experiment.batches import RunBatch
from islands.experiment.coordination import worker as calls
from islands.experiment.job import Case
from islands.regions.controller import new_controller

_NOTING_SECONDS = 0.2


@dataclass(frozen=True)
class Work:
    """Runs of one case that wait for workers. Only a lone run has a checkpoint or failed tries."""

    case: int
    numbers: Sequence[int]
    checkpoint: Checkpoint | None = None
    tries: int = 0


class Scheduler(Protocol):
    """What an activity asks of the coordinator."""

    backend: Backend
    checkpoint_seconds: float

    def slice_seconds(self) -> float: ...
    def release(self, worker: int) -> None: ...
    def requeue(self, work: Work) -> None: ...
    def retry(self, work: Work, cause: str) -> None: ...
    def finish(self, case: int, batch: RunBatch) -> None: ...
    def save_checkpoint(self, work: Work) -> None: ...
    def note_standing(self, case: int, run: calls.RunInProgress) -> None: ...
    def could_widen(self, case: int, width: int) -> bool: ...


class Activity(ABC):
    def __init__(self, scheduler: Scheduler, case: Case, work: Work, workers: list[int]) -> None:
        self._scheduler, self._case, self._work, self._workers = scheduler, case, work, workers
        self._nodes = [scheduler.backend.workers[worker] for worker in workers]

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def handle(self, reply: Reply) -> None: ...

    def _call(self, index: int, function: Callable[..., Any], *arguments: Any) -> None:
        self._scheduler.backend.submit(
            self._workers[index], self._case.form.problem, function, *arguments
        )

    def _saved(self, checkpoint: Checkpoint) -> bool:
        """Store a checkpoint, and tell whether the run was handed back to go on with more
        workers."""
        self._work = replace(self._work, checkpoint=checkpoint, tries=0)
        self._scheduler.save_checkpoint(self._work)
        if not self._scheduler.could_widen(self._work.case, len(self._workers)):
            return False
        self._scheduler.requeue(self._work)
        self._release()
        return True

    def _release(self) -> None:
        for worker in self._workers:
            self._scheduler.release(worker)


class Batch(Activity):
    def start(self) -> None:
        self._send(self._case.config, self._work.checkpoint)

    def handle(self, reply: Reply) -> None:
        scheduler, work = self._scheduler, self._work
        if reply.error:
            scheduler.retry(work, reply.error)
            self._release()
            return
        report: calls.BatchReport = reply.value
        if report.finished:
            scheduler.finish(work.case, report.finished)
        if report.unstarted:
            scheduler.requeue(replace(work, numbers=report.unstarted))
        for number, cause in report.failed:
            scheduler.retry(replace(work, numbers=[number]), cause)
        if report.in_progress is None:
            self._release()
            return
        run = report.in_progress
        self._work = replace(work, numbers=[run.number])
        scheduler.note_standing(work.case, run)
        if report.checkpoint is None or not self._saved(report.checkpoint):
            self._send(None, None)

    def _send(self, config: Any, checkpoint: Checkpoint | None) -> None:
        timing = self._scheduler.slice_seconds(), self._scheduler.checkpoint_seconds
        self._call(
            0, calls.work_batch, config, self._work.numbers, checkpoint, self._nodes[0], *timing
        )


class SpreadRun(Activity):
    """If any group of a spread run is lost, the whole run goes back to its last checkpoint."""

    def start(self) -> None:
        config, checkpoint = self._case.config, self._work.checkpoint
        self._groups = island_ranges(config.settings.islands, len(self._workers))
        self._controller: RunController
        self._saved_at = checkpoint.seconds if checkpoint else 0.0
        self._noted_at = 0.0
        self._cause: str | None = None
        self._awaited = 0
        self._then: Callable[[list[Any]], None] | None = None
        self._gather(
            self._on_opened,
            calls.open_group,
            [
                (
                    config,
                    self._work.numbers[0],
                    group,
                    checkpoint and part_of(checkpoint.state, group),
                )
                for group in self._groups
            ],
        )

    def handle(self, reply: Reply) -> None:
        index = self._workers.index(reply.worker)
        self._awaited -= 1
        self._cause = self._cause or reply.error
        if self._cause:
            if not self._awaited:
                self._scheduler.retry(self._work, self._cause)
                self._release()
        elif self._then is None:
            self._controller.receive(index, reply.value)
            self._proceed()
        else:
            self._answers[index] = reply.value
            if not self._awaited:
                then, self._then = self._then, None
                then(self._answers)

    def _gather(
        self,
        then: Callable[[list[Any]], None],
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]] = (),
    ) -> None:
        """Call a group with each of the arguments, or else all, and pass `then` the answers."""
        self._then = then
        self._answers: list[Any] = [None] * len(self._workers)
        for index in range(len(arguments or self._workers)):
            self._awaited += 1
            self._call(index, function, *(arguments[index] if arguments else ()))

    def _on_opened(self, reports: list[Any]) -> None:
        self._controller = new_controller(
            self._case.form.problem,
            self._case.config,
            self._work.numbers[0],
            self._groups,
            reports,
            self._work.checkpoint,
        )
        # Where all islands meet at every migration, a shared buffer would save no message.
        if (
            self._controller.pacing.carries_migrants
            and self._case.config.window > 1
            and len(set(self._nodes)) == 1
        ):
            name, count = new_name(), len(self._workers)
            self._gather(
                lambda _: self._gather(self._on_claimed, calls.claim_shared_buffer),
                calls.open_shared_buffer,
                [(name, index, count) for index in range(count)],
            )
        else:
            self._proceed()

    def _on_claimed(self, claimed: list[bool]) -> None:
        self._controller.pacing.carries_migrants = not all(claimed)
        self._proceed()

    def _proceed(self) -> None:
        controller, scheduler = self._controller, self._scheduler
        if controller.seconds - self._saved_at >= calls.checkpoint_period(
            self._case.config, scheduler.checkpoint_seconds
        ):
            if controller.idle:
                self._gather(self._on_copied, calls.copy_group)
            return
        for index, request in controller.requests(scheduler.slice_seconds()).items():
            self._awaited += 1
            self._call(index, calls.step_group, request)
        # A better plan is costed again, which would hold up short rounds over regions.
        if (
            controller.seconds >= self._noted_at + _NOTING_SECONDS
            or not self._case.config.regions.methods
        ):
            self._noted_at = controller.seconds
            scheduler.note_standing(
                self._work.case, calls.standing_of(self._work.numbers[0], controller)
            )
        if controller.finished:
            self._gather(self._on_closed, calls.close_group)

    def _on_copied(self, states: list[Any]) -> None:
        if not self._saved(self._controller.checkpoint(joined(states))):
            self._saved_at = self._controller.seconds
            self._proceed()

    def _on_closed(self, summaries: list[Any]) -> None:
        nodes = [node for node, group in zip(self._nodes, self._groups, strict=True) for _ in group]
        summary, seconds = self._controller.concluded(joined(summaries))
        # On a worker, since that may call the user's cost function.
        arguments = self._case.config, self._work.numbers[0], summary, seconds, nodes
        self._gather(self._on_reported, calls.report_run, [arguments])

    def _on_reported(self, batches: list[RunBatch]) -> None:
        self._scheduler.finish(self._work.case, batches[0])
        self._release()


class HealthCheck:
    """A health check keeps a worker from getting work until it has answered."""

    def __init__(self, scheduler: Scheduler, worker: int) -> None:
        self._scheduler = scheduler
        scheduler.backend.submit(worker, None, calls.clear_memory)

    def handle(self, reply: Reply) -> None:
        self._scheduler.release(reply.worker)
