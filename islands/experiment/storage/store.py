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
from islands.experiment.job import Job, JobResults, Proof, ProofCheckpoint
from islands.experiment.runs import Run, RunBatch, Runs, with_evaluations
from islands.experiment.storage import records
from islands.experiment.storage.database import (
    LOCK_PATIENCE,
    VERSION,
    Database,
    damaged,
    explaining_errors,
    has_locks,
)
from islands.experiment.storage.ownership import Ownership, other_host_of
from islands.experiment.storage.upgrade import (
    keeps_its_checkpoints,
    state_from_format_1,
    state_from_format_2,
    state_from_format_3,
)
from islands.formats.text.files import blaming
from islands.search.population.arrays import SAMPLE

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
        self._pending = self.database.additions
        self._read = self.database.read
        self._checkpointed: defaultdict[int, set[int]] = defaultdict(set)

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
            store.database.open(as_copy=not (writing or is_shared_safely))
        return store

    def commit(self, patience: float = LOCK_PATIENCE) -> None:
        if self._pending:
            self._ownership.check()
            self.database.commit(patience)

    def close(self) -> None:
        self.database.close()
        self._ownership.release()

    def set_job(self, job: Job, *, with_problems: bool = False) -> None:
        for index, problem in enumerate(records.distinct_problems(job) if with_problems else ()):
            self._pending["problem", index, 0] = records.encode_problem(problem)
        self._pending["job", 0, 0] = records.encode_job(job)

    def add_runs(self, case: int, batch: RunBatch) -> None:
        self._pending["run", case, batch.numbers[0]] = records.encode_batch(batch)
        if paused := self._checkpointed.get(case):
            self.database.removals += [
                ("checkpoint", case, n) for n in paused.intersection(batch.numbers)
            ]
            paused.difference_update(batch.numbers)

    def add_checkpoint(self, case: int, number: int, checkpoint: Checkpoint) -> None:
        header = {"seconds": checkpoint.seconds, "until": checkpoint.until}
        self._pending["checkpoint", case, number] = records.encode_arrays(header, checkpoint.state)
        self._checkpointed[case].add(number)

    def add_proof(self, case: int, proof: Proof) -> None:
        self._pending["proof", case, 0] = json.dumps(asdict(proof)).encode()

    def add_proof_checkpoint(self, case: int, checkpoint: ProofCheckpoint) -> None:
        body = records.encode_arrays({"seconds": checkpoint.seconds}, checkpoint.arrays)
        self._pending["proof checkpoint", case, 0] = body

    def add_wall_time(self, case: int, seconds: float) -> None:
        self._pending["wall", case, 0] = json.dumps(seconds).encode()

    def read_job(self, functions: records.Functions | None = None) -> Job:
        problems = [records.decode_problem(body) for _, _, body in self._read("problem")]
        jobs = [body for _, _, body in self._read("job")]
        if not jobs or not problems:
            raise damaged(self.database.path, "its description of the job is missing")
        version = self.database.version
        old = self._read("checkpoint") if version == 2 else []
        one_each = {case: body for case, _, body in old}
        states = {case: records.decode_arrays(body)[1] for case, body in one_each.items()}
        with blaming(self.folder):
            return records.decode_job(jobs[0], problems, functions, version, states)

    def read_results(self, job: Job, *, details: bool) -> JobResults:
        runs: list[list[Run]] = [[] for _ in job.cases]
        for case, _, body in self._read("run"):
            runs[case] += records.decode_runs(body, details)
        results = JobResults([Runs(each) for each in runs])
        results.proofs = {case: Proof(**json.loads(body)) for case, _, body in self._read("proof")}
        results.wall_seconds = {case: json.loads(body) for case, _, body in self._read("wall")}
        return results

    def read_progress(self, job: Job, *, details: bool) -> JobResults:
        """Read the results, and the checkpoints from which the job goes on."""
        results = self.read_results(job, details=details)
        results.checkpoints = self.read_checkpoints()
        results.proof_checkpoints = self.read_proof_checkpoints()
        return results

    def upgrade(self, job: Job, results: JobResults) -> None:
        """Bring an older store to today's format, all at once or not at all."""
        if (version := self.database.version) == VERSION:
            return
        headers = (records.decode_arrays(body)[0] for _, _, body in self._read("problem"))
        goes_on = {
            problem: keeps_its_checkpoints(problem, header, version)
            for problem, header in zip(records.distinct_problems(job), headers, strict=True)
        }
        for (case, number), old in list(results.checkpoints.items()):
            problem = job.cases[case].problem
            config = job.cases[case].config
            if not goes_on[problem]:
                del results.checkpoints[case, number]
                self.database.removals.append(("checkpoint", case, number))
                continue
            if version >= 4:
                continue
            if version == 1:
                state = state_from_format_1(old.state, config.settings.algorithm, problem.resources)
            else:
                state = (
                    state_from_format_2(old.state)
                    if version == 2
                    else state_from_format_3(old.state, config)
                )
            state["history"] = with_evaluations(state["history"], SAMPLE)
            results.checkpoints[case, number] = new = old._replace(state=state)
            self.add_checkpoint(case, number, new)
        for case in list(results.proof_checkpoints):
            if not goes_on[job.cases[case].problem]:
                del results.proof_checkpoints[case]
                self.database.removals.append(("proof checkpoint", case, 0))
        if version < 3:
            job.provenance.earlier_search = [
                sorted({*runs, *(number for case, number in results.checkpoints if case == index)})
                if job.cases[index].config.settings.algorithm == "memetic"
                else []
                for index, runs in enumerate(results.runs)
            ]
        self.set_job(job)
        self.commit()

    def replace_job(self, job: Job, kept: Mapping[int, int]) -> None:
        """Hold another job instead. `kept` has the new index of each case whose results stay."""
        for kind in ("run", "checkpoint", "wall"):
            for case, number, body in self._read(kind):
                if case in kept:
                    self._pending[kind, kept[case], number] = body
        self.set_job(job, with_problems=True)
        self.database.replaces_all = True
        self._checkpointed.clear()
        self.commit()

    def read_checkpoints(self) -> dict[tuple[int, int], Checkpoint]:
        checkpoints = {}
        for case, number, body in self._read("checkpoint"):
            header, state = records.decode_arrays(body)
            checkpoints[case, number] = Checkpoint(header["seconds"], header["until"], state)
            self._checkpointed[case].add(number)
        return checkpoints

    def read_proof_checkpoints(self) -> dict[int, ProofCheckpoint]:
        decoded = {
            case: records.decode_arrays(body) for case, _, body in self._read("proof checkpoint")
        }
        return {
            case: ProofCheckpoint(h["seconds"], arrays) for case, (h, arrays) in decoded.items()
        }

    @contextlib.contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise
