"""The result folder's database: one SQLite table of checksummed records. See docs/formats.md."""

import contextlib
import json
import logging
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from islands.archipelago.state import Checkpoint
from islands.errors import InputError, IslandsError
from islands.experiment.batches import RunBatch, Runs
from islands.experiment.job import Job, JobResults, Proof, ProofCheckpoint
from islands.experiment.runs import Run
from islands.experiment.storage import records
from islands.experiment.storage.upgrade import state_from_format_1
from islands.formats.text.files import blaming

VERSION = 2
DATABASE = "results.sqlite"
EXPORTS = ("results.json", "runs.csv", "summary.csv", "assignment.csv", "report.html")
_APPLICATION_ID = int.from_bytes(b"isld")
_PART_BYTES = 2**28  # SQLite refuses a value of a gigabyte
LOCK_PATIENCE = 60.0
_OPENING_SECONDS, _RETRY_SECONDS, _BUSY_MILLISECONDS = 5.0, 1.0, 50
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE records (
        kind TEXT, item INTEGER, number INTEGER, part INTEGER, body BLOB, checksum INTEGER,
        PRIMARY KEY (kind, item, number, part)
    );
"""

logger = logging.getLogger("islands")

Key = tuple[str, int, int]


class Store:
    """Additions wait in memory until `commit` writes them all, or none."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / DATABASE
        self._lock = FileLock(folder / ".lock", timeout=0, thread_local=False)
        self._connection: sqlite3.Connection | None = None
        self._version = VERSION
        self._pending: dict[Key, bytes] = {}
        self._checkpointed: defaultdict[int, set[int]] = defaultdict(set)
        self._outdated: list[Key] = []
        self._logging_ahead, self._is_new, self._next_try = False, False, 0.0

    @classmethod
    def create(cls, folder: Path, job: Job) -> "Store":
        store = cls(folder)
        store._is_new = True
        with store._closed_on_error(), store._explaining_errors():
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is a file, not a folder for results")
            folder.mkdir(parents=True, exist_ok=True)
            store._take_lock()
            if taken := [name for name in (DATABASE, *EXPORTS) if (folder / name).exists()]:
                raise InputError(
                    f"{folder}: already holds results ({taken[0]}); "
                    "continue them with `islands resume`, or choose another folder"
                )
            # Built under another name, so that a crash now leaves no half of a store.
            partial = folder / f".{DATABASE}.partial"
            for leftover in folder.glob(f"{partial.name}*"):
                leftover.unlink()
            store._connection = sqlite3.connect(partial)
            store._connection.executescript(_SCHEMA)
            for index, problem in enumerate(records.distinct_problems(job)):
                store._pending["problem", index, 0] = records.encode_problem(problem)
            store.set_job(job)
            store.commit()
            store._database.execute("PRAGMA journal_mode = WAL")
            store._connection.close()
            partial.replace(store._path)
            store._connect()
            store.start_writing()
        store._is_new = False
        return store

    @classmethod
    def open(cls, folder: Path, *, writing: bool) -> "Store":
        store = cls(folder)
        with store._closed_on_error(), store._explaining_errors():
            if not store._path.is_file():
                raise InputError(f"{folder}: holds no results: there is no {DATABASE} in it")
            if writing:
                store._take_lock()
            store._connect()
            store._check()
        return store

    def close(self) -> None:
        if self._connection:
            # Back to one file, unless somebody is still reading.
            with contextlib.suppress(sqlite3.Error):
                if self._logging_ahead:
                    self._connection.execute("PRAGMA journal_mode = DELETE")
            self._connection.close()
        self._lock.release()

    def set_job(self, job: Job) -> None:
        self._pending["job", 0, 0] = records.encode_job(job)

    def add_runs(self, case: int, batch: RunBatch) -> None:
        self._pending["run", case, batch.numbers[0]] = records.encode_batch(batch)
        if paused := self._checkpointed.get(case):
            self._outdated += [("checkpoint", case, n) for n in paused.intersection(batch.numbers)]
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

    def commit(self, patience: float = LOCK_PATIENCE) -> None:
        """If another program has locked the database, wait so many seconds and then fail; or, with
        none, keep the additions for the next commit."""
        deadline = time.monotonic() + patience
        if not patience and time.monotonic() < self._next_try:
            return
        with self._explaining_errors():
            while self._pending:
                try:
                    self._write()
                except sqlite3.OperationalError as error:
                    if not _is_busy(error) or (patience and time.monotonic() > deadline):
                        raise
                    if not self._next_try:
                        logger.warning("%s is locked by another program; results wait.", self._path)
                    self._next_try = time.monotonic() + _RETRY_SECONDS
                    if not patience:
                        return

    def _write(self) -> None:
        rows = (
            (*key, part, chunk, _checksum((*key, part), chunk))
            for key, body in self._pending.items()
            for part, start in enumerate(range(0, len(body), _PART_BYTES))
            for chunk in [body[start : start + _PART_BYTES]]
        )
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", rows)
            database.executemany(
                "DELETE FROM records WHERE (kind, item, number) = (?, ?, ?)", self._outdated
            )
            if self._version != VERSION:
                database.execute(f"PRAGMA user_version = {VERSION}")
        self._outdated.clear()
        self._pending.clear()

    def start_writing(self) -> None:
        """With a write-ahead log, no reader can hold a commit up. Waits are short from here on,
        because Ctrl-C cannot end them."""
        with self._explaining_errors():
            self._database.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
        self._logging_ahead = True
        with contextlib.suppress(sqlite3.OperationalError):
            self._database.execute("PRAGMA journal_mode = WAL")

    def read_job(self, functions: records.Functions | None = None) -> Job:
        problems = [records.decode_problem(body) for _, _, body in self._read("problem")]
        jobs = [body for _, _, body in self._read("job")]
        if not jobs or not problems:
            raise self._damaged("its description of the job is missing")
        with blaming(self.folder):
            return records.decode_job(jobs[0], problems, functions, self._version)

    def read_results(self, job: Job, *, details: bool) -> JobResults:
        runs: list[list[Run]] = [[] for _ in job.cases]
        for case, _, body in self._read("run"):
            runs[case] += records.decode_runs(body, details)
        results = JobResults([Runs(each) for each in runs])
        results.proofs = {case: Proof(**json.loads(body)) for case, _, body in self._read("proof")}
        results.wall_seconds = {case: json.loads(body) for case, _, body in self._read("wall")}
        return results

    def upgrade(self, job: Job, results: JobResults) -> None:
        """Bring an older store to today's format, all at once or not at all."""
        if self._version == VERSION:
            return
        for (case, number), old in results.checkpoints.items():
            problem, plan = job.cases[case].problem, job.cases[case].plan
            state = state_from_format_1(old.state, plan.settings.algorithm, problem.resources)
            results.checkpoints[case, number] = new = old._replace(state=state)
            self.add_checkpoint(case, number, new)
        job.notes["earlier_search"] = [
            sorted({*runs, *(number for case, number in results.checkpoints if case == index)})
            if job.cases[index].plan.settings.algorithm == "memetic"
            else []
            for index, runs in enumerate(results.runs)
        ]
        self.set_job(job)
        self.commit()
        self._version = VERSION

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

    @property
    def _database(self) -> sqlite3.Connection:
        assert self._connection is not None
        return self._connection

    def _read(self, kind: str) -> Iterator[tuple[int, int, bytes]]:
        query = "SELECT * FROM records WHERE kind = ? ORDER BY item, number, part"
        with self._explaining_errors():
            for (item, number), rows in groupby(
                self._database.execute(query, [kind]), lambda row: row[1:3]
            ):
                parts = []
                for *key, body, checksum in rows:
                    if not isinstance(body, bytes) or _checksum(tuple(key), body) != checksum:
                        raise self._damaged(f"{kind} record {item}.{number} fails its checksum")
                    parts.append(body)
                yield item, number, b"".join(parts)

    def _connect(self) -> None:
        self._connection = sqlite3.connect(self._path, timeout=_OPENING_SECONDS)

    def _take_lock(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(f"{self.folder}: another islands job is writing here") from None

    def _check(self) -> None:
        def pragma(name: str) -> Any:
            return self._database.execute(f"PRAGMA {name}").fetchone()[0]

        if pragma("application_id") != _APPLICATION_ID:
            raise self._damaged("it is not a result store")
        self._version = version = pragma("user_version")
        if not 1 <= version <= VERSION:
            raise InputError(
                f"{self._path}: has format {version}, and this release reads up to "
                f"format {VERSION}; upgrade tap-islands"
            )
        if (verdict := pragma("integrity_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._path}: the store is damaged ({cause}); it was left as it is")

    @contextlib.contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if not isinstance(error, OSError) and not code.startswith(_DISK_FAULTS):
                raise self._damaged(str(error)) from None
            cause = error.strerror if isinstance(error, OSError) else error
            advice = "check the disk's space and permissions"
            if _is_busy(error):
                advice = f"close the other program that has {DATABASE} open"
            if self._is_new:
                advice = f"The job has not begun: {advice}, then start it again"
            else:
                advice = f"What was stored before is safe: {advice}, then use `islands resume`"
            raise IslandsError(f"{self.folder}: cannot store results: {cause}. {advice}") from None


_DISK_FAULTS = tuple(f"SQLITE_{name}" for name in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY"))


def _is_busy(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _checksum(key: tuple[Any, ...], body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(repr(key).encode()))
