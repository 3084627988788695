"""Passes results on as they come: to the results, the store and the progress callback."""

from islands.archipelago.state import Checkpoint
from islands.experiment.job import (
    Job,
    JobResults,
    Progress,
    ProgressCallback,
    Proof,
    ProofCheckpoint,
)
from islands.experiment.runs import RunBatch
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

    def replace_job(self, job: Job) -> None:
        if self._store:
            self._store.set_job(job, with_problems=True)

    def add_runs(self, case: int, batch: RunBatch) -> None:
        if self._store:
            self._store.add_runs(case, batch)
        for number in batch.numbers:
            self.checkpoints.pop((case, number), None)
        self.results.runs[case].add(batch if self._details else batch._replace(details=b""))

    def add_checkpoint(self, case: int, number: int, checkpoint: Checkpoint) -> None:
        self.checkpoints[case, number] = checkpoint
        if self._store:
            self._store.add_checkpoint(case, number, checkpoint)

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

    def flush(self, patience: float = 0) -> None:
        """With no patience, what cannot be written now waits for the next time."""
        if self._store:
            self._store.commit(patience)

    def progress(self, progress: Progress) -> None:
        if self._callback:
            self._callback(progress)
