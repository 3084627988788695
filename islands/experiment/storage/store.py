"""A result folder: a job and its results, as records of a database."""

import contextlib
import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

from islands.archipelago.state import Checkpoint
from islands.errors import InputError
from islands.experiment.job import Incumbent, Job, JobResults, Proof, ProofCheckpoint
from islands.experiment.runs import Run, RunBatch, Runs
from islands.experiment.storage import records
from islands.experiment.storage.database import (
    LOCK_PATIENCE,
    VERSION,
    Database,
    Key,
    damaged,
    explaining_errors,
    has_locks,
)
from islands.experiment.storage.ownership import Ownership, is_held_on_this_host, other_host_of
from islands.experiment.storage.upgrade import converted
from islands.formats.text.files import blaming

DATABASE = "results.sqlite"
EXPORTS = ("results.json", "runs.csv", "summary.csv", "assignment.csv", "moves.csv", "report.html")
WRITTEN = ".written"  # digests of the files that the job wrote elsewhere
_LOGS = tuple(DATABASE + ending for ending in ("-wal", "-shm", "-journal"))


class Store:
    """Additions wait in memory until `commit`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.database = Database(folder / DATABASE)
        self._ownership = Ownership(folder)
        self._unfinished: defaultdict[int, set[int]] = defaultdict(set)

    @classmethod
    def create(cls, folder: Path, job: Job) -> "Store":
        store = cls(folder)
        with store._closed_on_error(), explaining_errors(store.database.path, is_new=True):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is a file, not a folder for results")
            folder.mkdir(parents=True, exist_ok=True)
            store._ownership.take()
            if (folder / DATABASE).exists():
                raise InputError(
                    f"{folder}: already holds results ({DATABASE}); "
                    "continue them with `islands resume`, or choose another folder"
                )
            if taken := [name for name in EXPORTS if os.path.lexists(folder / name)]:
                raise InputError(
                    f"{folder}: already holds {', '.join(taken)}, which results would replace; "
                    "choose another folder"
                )
            # What a deleted database has left would count as this one's.
            for leftover in (*_LOGS, WRITTEN):
                (folder / leftover).unlink(missing_ok=True)
            store.set_job(job, with_problems=True)
            store.database.create()
        return store

    @classmethod
    def open(cls, folder: Path, *, writing: bool) -> "Store":
        store = cls(folder)
        with store._closed_on_error(), explaining_errors(store.database.path):
            if not store.database.path.is_file():
                raise InputError(f"{folder}: holds no results: there is no {DATABASE} in it")
            if writing:
                store._ownership.take()
            is_shared_safely = other_host_of(folder) is None and has_locks(folder)
            # A reader would move a killed job's log into the database.
            was_killed = (folder / f"{DATABASE}-wal").exists() and not is_held_on_this_host(folder)
            store.database.open(as_copy=not writing and (was_killed or not is_shared_safely))
            store._check_and_convert()
        return store

    def _check_and_convert(self) -> None:
        database = self.database
        if not database.items_of("job") or not database.items_of("problem"):
            raise damaged(database.path, "its description of the job is missing")
        if database.version != VERSION:
            stored = database.read_all()
            with blaming(self.folder):
                database.replace_all(converted(stored, database.version))

    def start_writing(self) -> None:
        """Call this once the job has passed its checks. Until then, the file stays untouched."""
        self.database.start_writing()
        self.commit()

    def commit(self, patience: float = LOCK_PATIENCE) -> None:
        if self.database.additions:
            self._ownership.check()
            self.database.commit(patience)

    def close(self) -> None:
        self.database.close()
        self._ownership.release()

    def set_job(self, job: Job, *, with_problems: bool = False) -> None:
        if with_problems:
            for index, problem in enumerate(records.distinct_problems(job)):
                self._add(Key("problem", index), records.encode_problem(problem))
        self._add(Key("job"), records.encode_job(job))

    def add_runs(self, case: int, batch: RunBatch) -> None:
        self._add(Key("run", case, batch.numbers[0]), records.encode_batch(batch))
        if paused := self._unfinished.get(case):
            finished = paused.intersection(batch.numbers)
            for kind in ("checkpoint", "best"):
                self.database.removals += [Key(kind, case, number) for number in finished]
            paused -= finished

    def add_checkpoint(self, case: int, number: int, checkpoint: Checkpoint) -> None:
        header = {"seconds": checkpoint.seconds, "until": checkpoint.until}
        self._add(Key("checkpoint", case, number), records.encode_arrays(header, checkpoint.state))
        self._unfinished[case].add(number)

    def add_best_so_far(self, case: int, number: int, best: Incumbent) -> None:
        self._add(Key("best", case, number), json.dumps(best._asdict()).encode())
        self._unfinished[case].add(number)

    def add_proof(self, case: int, proof: Proof) -> None:
        self._add(Key("proof", case), json.dumps(asdict(proof)).encode())

    def add_proof_checkpoint(self, case: int, checkpoint: ProofCheckpoint) -> None:
        body = records.encode_arrays({"seconds": checkpoint.seconds}, checkpoint.arrays)
        self._add(Key("proof checkpoint", case), body)

    def add_wall_time(self, case: int, seconds: float) -> None:
        self._add(Key("wall", case), json.dumps(seconds).encode())

    def _add(self, key: Key, body: bytes) -> None:
        self.database.additions[key] = body

    def read_job(self, functions: records.Functions | None = None) -> Job:
        problems = [records.decode_problem(body) for _, body in self.database.read("problem")]
        ((_, body),) = self.database.read("job")
        with blaming(self.folder):
            return records.decode_job(body, problems, functions)

    def read_results(self, job: Job, *, details: bool) -> JobResults:
        runs: list[list[Run]] = [[] for _ in job.cases]
        for key, body in self.database.read("run"):
            runs[key.item] += records.decode_runs(body, details)
        results = JobResults([Runs(each) for each in runs])
        for key, body in self.database.read("proof"):
            results.proofs[key.item] = Proof(**json.loads(body))
        for key, body in self.database.read("wall"):
            results.wall_seconds[key.item] = json.loads(body)
        for (_, case, number), body in self.database.read("best"):
            results.unfinished[case, number] = Incumbent(**json.loads(body))
            self._unfinished[case].add(number)
        if job.kind == "solve":
            results.incumbent = results.unfinished.get((0, 0))
        return results

    def read_progress(self, job: Job, *, details: bool) -> JobResults:
        """Read the results, and the checkpoints from which the job goes on."""
        results = self.read_results(job, details=details)
        results.checkpoints = self.read_checkpoints()
        results.proof_checkpoints = self.read_proof_checkpoints()
        return results

    def replace_job(self, job: Job, kept: Mapping[int, int]) -> None:
        """Hold another job instead. `kept` has the new index of each case whose results stay."""
        staying = {
            key._replace(item=kept[key.item]): body
            for kind in ("run", "checkpoint", "best", "wall")
            for key, body in self.database.read(kind)
            if key.item in kept
        }
        self.database.replace_all(staying)
        self.set_job(job, with_problems=True)
        self._unfinished.clear()
        self.commit()

    def read_checkpoints(self) -> dict[tuple[int, int], Checkpoint]:
        checkpoints = {}
        for (_, case, number), body in self.database.read("checkpoint"):
            header, state = records.decode_arrays(body)
            checkpoints[case, number] = Checkpoint(header["seconds"], header["until"], state)
            self._unfinished[case].add(number)
        return checkpoints

    def read_proof_checkpoints(self) -> dict[int, ProofCheckpoint]:
        checkpoints = {}
        for key, body in self.database.read("proof checkpoint"):
            header, arrays = records.decode_arrays(body)
            checkpoints[key.item] = ProofCheckpoint(header["seconds"], arrays)
        return checkpoints

    @contextlib.contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise
