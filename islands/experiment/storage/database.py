"""One SQLite table of checksummed records. See docs/formats.md."""

import contextlib
import filecmp
import logging
import shutil
import sqlite3
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from islands.errors import InputError, IslandsError
from islands.host.atomic_write import replacing

VERSION = 6
LOCK_PATIENCE = 60.0
_OPENING_SECONDS = 5.0
_RETRY_SECONDS = 1.0
_BUSY_MILLISECONDS = 50
_COPY_TRIES = 5
_APPLICATION_ID = int.from_bytes(b"isld")
_PART_BYTES = 2**28  # SQLite refuses a value of a gigabyte
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE records (
        kind TEXT, item INTEGER, number INTEGER, part INTEGER, body BLOB, checksum INTEGER,
        PRIMARY KEY (kind, item, number, part)
    );
"""
_DISK_FAULTS = tuple(f"SQLITE_{name}" for name in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY"))

logger = logging.getLogger("islands")


class Key(NamedTuple):
    kind: str
    item: int = 0  # the index of a case, or of a problem
    number: int = 0  # of a run


class Database:
    """Changes wait in memory until `commit` writes them all, or none."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.version = VERSION  # of the file when it was opened
        self.additions: dict[Key, bytes] = {}
        self.removals: list[Key] = []
        self._replaces_all = False  # whether the additions are all that is to be kept
        self._connection: Any = None
        self._cleanup = contextlib.ExitStack()
        self._is_writing = False
        self._next_try = 0.0

    def create(self) -> None:
        """Create the database with the additions so far. It is built under another name, so that a
        crash leaves no half of it."""
        with explaining_errors(self.path, is_new=True):
            for leftover in self.path.parent.glob(f".{self.path.name}*.partial*"):
                leftover.unlink()
            with replacing(self.path, mode=0o644) as draft:
                self._connection = _connected(draft)
                self._connection.executescript(_SCHEMA)
                self._write()
                self._connection.execute("PRAGMA journal_mode = WAL")
                self._connection.close()
            self._connection = _connected(self.path)
        self.start_writing()

    def open(self, as_copy: bool = False) -> None:
        """A write-ahead log is only safe among the processes of one host, which share memory. So
        while a job on another host has the database, it must be read `as_copy`, and likewise where
        there are no locks."""

        def pragma(name: str) -> Any:
            return self._connection.execute(f"PRAGMA {name}").fetchone()[0]

        with explaining_errors(self.path):
            path = self._copied() if as_copy else self.path
            self._connection = _connected(path)
            if pragma("application_id") != _APPLICATION_ID:
                raise damaged(self.path, "it is not a result store")
            self.version = pragma("user_version")
            if not 1 <= self.version <= VERSION:
                raise InputError(
                    f"{self.path}: has format {self.version}, and this release reads up to "
                    f"format {VERSION}; upgrade tap-islands"
                )
            if (verdict := pragma("integrity_check(1)")) != "ok":
                raise damaged(self.path, verdict.splitlines()[-1])

    def _copied(self) -> Path:
        """A log only grows until it is moved into the main file. So if that has not changed
        meanwhile, the two copies are what a crash would have left, which SQLite can recover."""
        folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        copy = folder / self.path.name
        for _ in range(_COPY_TRIES):
            shutil.copyfile(self.path, copy)
            for ending in ("-wal", "-journal"):
                Path(f"{copy}{ending}").unlink(missing_ok=True)
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(f"{self.path}{ending}", f"{copy}{ending}")
            filecmp.clear_cache()
            if filecmp.cmp(self.path, copy, shallow=False):
                return copy
        raise IslandsError(
            f"{self.path}: a job on another host changes it faster than it can be copied; read it "
            "on that host, or when the job has ended"
        )

    def start_writing(self) -> None:
        """With a write-ahead log, no reader can hold a commit up. Waits are short from here on,
        because Ctrl-C cannot end them."""
        self._is_writing = True
        self._connection.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
        with contextlib.suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA journal_mode = WAL")

    def close(self) -> None:
        if self._connection:
            # Back to one file, unless somebody is still reading.
            with contextlib.suppress(sqlite3.Error):
                if self._is_writing:
                    self._connection.execute("PRAGMA journal_mode = DELETE")
            self._connection.close()
        self._cleanup.close()

    def replace_all(self, records: dict[Key, bytes]) -> None:
        """Hold only these records: in memory from now on, and in the file from the next commit."""
        self.additions = records
        self._replaces_all = True

    def read(self, kind: str) -> Iterator[tuple[Key, bytes]]:
        if self._replaces_all:
            return (
                (key, self.additions[key]) for key in sorted(self.additions) if key.kind == kind
            )
        return self._selected("WHERE kind = ?", [kind])

    def read_all(self) -> dict[Key, bytes]:
        return dict(self._selected("", []))

    def _selected(self, condition: str, values: list[str]) -> Iterator[tuple[Key, bytes]]:
        query = f"SELECT * FROM records {condition} ORDER BY kind, item, number, part"
        with explaining_errors(self.path):
            found = self._connection.execute(query, values)
            for key, rows in groupby(found, lambda row: Key(*row[:3])):
                parts = []
                for *_, part, body, checksum in rows:
                    if not isinstance(body, bytes) or _checksum(key, part, body) != checksum:
                        record = f"{key.kind} record {key.item}.{key.number}"
                        raise damaged(self.path, f"{record} fails its checksum")
                    parts.append(body)
                yield key, b"".join(parts)

    def items_of(self, kind: str) -> list[int]:
        """List the item of each record of a kind, without reading it."""
        if self._replaces_all:
            return [key.item for key in self.additions if key.kind == kind]
        with explaining_errors(self.path):
            query = "SELECT item FROM records WHERE kind = ? AND part = 0"
            return [item for (item,) in self._connection.execute(query, [kind])]

    def commit(self, patience: float = LOCK_PATIENCE) -> None:
        """If another program has locked the database, wait `patience` seconds and then fail; or,
        with none, keep the changes for the next commit."""
        deadline = time.monotonic() + patience
        with explaining_errors(self.path):
            while self.additions and (patience or time.monotonic() >= self._next_try):
                try:
                    self._write()
                except sqlite3.OperationalError as error:
                    if not _is_busy(error) or (patience and time.monotonic() > deadline):
                        raise
                    if not self._next_try:
                        logger.warning("%s is locked by another program; results wait.", self.path)
                    self._next_try = time.monotonic() + _RETRY_SECONDS

    def _write(self) -> None:
        with self._connection as database:
            if self._replaces_all:
                database.execute("DELETE FROM records")
                database.execute(f"PRAGMA user_version = {VERSION}")
            database.executemany(
                "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", self._added_rows()
            )
            database.executemany(
                "DELETE FROM records WHERE (kind, item, number) = (?, ?, ?)", self.removals
            )
        self._replaces_all = False
        self.removals.clear()
        self.additions.clear()

    def _added_rows(self) -> Iterator[tuple[Any, ...]]:
        for key, body in self.additions.items():
            for part, start in enumerate(range(0, len(body), _PART_BYTES)):
                chunk = body[start : start + _PART_BYTES]
                yield *key, part, chunk, _checksum(key, part, chunk)


def has_locks(folder: Path) -> bool:
    """Tell whether this process can take, in a folder, the kind of lock that SQLite does."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _connected(path: Path) -> sqlite3.Connection:
    if has_locks(path.parent):
        return sqlite3.connect(path, timeout=_OPENING_SECONDS)
    # Safe, since `Ownership` keeps other jobs out, and readers take a copy.
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?vfs=unix-none", uri=True)
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # whose log needs no shared memory
    return connection


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the store is damaged ({cause}); it was left as it is")


@contextlib.contextmanager
def explaining_errors(path: Path, is_new: bool = False) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, UnicodeError) as error:
        code = getattr(error, "sqlite_errorname", "")
        if not isinstance(error, OSError) and not code.startswith(_DISK_FAULTS):
            raise damaged(path, str(error)) from None
        cause = error.strerror if isinstance(error, OSError) else error
        advice = "check the disk's space and permissions"
        if _is_busy(error):
            advice = f"close the other program that has {path.name} open"
        if is_new:
            advice = f"The job has not begun: {advice}, then start it again"
        else:
            advice = f"What was stored before is safe: {advice}, then use `islands resume`"
        raise IslandsError(f"{path.parent}: cannot store results: {cause}. {advice}") from None


def _is_busy(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _checksum(key: Key, part: int, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(repr((*key, part)).encode()))
