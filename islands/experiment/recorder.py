"""Passes results on as they come: to the results, the store and the progress callback."""

from collections import defaultdict
from collections.abc import Sequence

from islands.archipelago.state import Checkpoint
from islands.experiment.job import (
    Incumbent,
    Job,
    JobResults,
    Progress,
    ProgressCallback,
    Proof,
    ProofCheckpoint,
)
from islands.experiment.runs import RunBatch, packed
from islands.experiment.storage.store import Store


class Recorder:
    def __init__(
        self,
        results: JobResults,
        store: Store | None = None,
        callback: ProgressCallback | None = None,
        details: bool = True,
    ) -> None:
        """Without `details`, histories and migration logs go to the store alone."""
        self.results = results
        self.checkpoints = dict(results.checkpoints)  # the last of each unfinished run
        self._store = store
        self._callback = callback
        self._details = details
        self._sharers: defaultdict[int, list[int]] = defaultdict(list)

    def share(self, firsts: Sequence[int]) -> None:
        """Let each case have the runs of its first equal, both those so far and those to come."""
        pairs = [(first, case) for case, first in enumerate(firsts) if first != case]
        # Any of them may have come with the folder, and the others with an extension.
        for first, case in pairs:
            self._copy(case, first)
        for first, case in pairs:
            self._copy(first, case)
            self._sharers[first].append(case)
        self.flush()

    def _copy(self, source: int, target: int) -> None:
        runs = self.results.runs
        if lacking := [run for number, run in runs[source].items() if number not in runs[target]]:
            self.add_runs(target, packed(lacking))
            if source in self.results.wall_seconds:
                self.add_wall_time(target, self.results.wall_seconds[source])

    def replace_job(self, job: Job) -> None:
        if self._store:
            self._store.set_job(job, with_problems=True)

    def add_runs(self, case: int, batch: RunBatch) -> None:
        if self._store:
            self._store.add_runs(case, batch)
        for number in batch.numbers:
            self.checkpoints.pop((case, number), None)
        self.results.runs[case].add(batch if self._details else batch._replace(details=b""))
        for sharer in self._sharers[case]:
            self.add_runs(sharer, batch)

    def add_checkpoint(self, case: int, number: int, checkpoint: Checkpoint) -> None:
        self.checkpoints[case, number] = checkpoint
        if self._store:
            self._store.add_checkpoint(case, number, checkpoint)

    def add_best_so_far(self, case: int, number: int, best: Incumbent) -> None:
        self.results.unfinished[case, number] = best
        if self._store:
            self._store.add_best_so_far(case, number, best)

    def add_proof(self, case: int, proof: Proof) -> None:
        self.results.proofs[case] = proof
        if self._store:
            self._store.add_proof(case, proof)

    def add_proof_checkpoint(self, case: int, checkpoint: ProofCheckpoint) -> None:
        if self._store:
            self._store.add_proof_checkpoint(case, checkpoint)

    def add_wall_time(self, case: int, seconds: float) -> None:
        self.results.wall_seconds[case] = seconds
        if self._store:
            self._store.add_wall_time(case, seconds)
        for sharer in self._sharers[case]:
            self.add_wall_time(sharer, seconds)

    def flush(self, patience: float = 0) -> None:
        """With no patience, what cannot be written now waits for the next time."""
        if self._store:
            self._store.commit(patience)

    def progress(self, progress: Progress) -> None:
        if self._callback:
            self._callback(progress)
