"""One job at a time writes to a result folder, whichever host it is on.

The system's lock on a file settles that on one host, and ends with its process. But a shared file
system may lack locks, or keep them to each host. So the owner also names itself in a file, and
counts up in it every second: a job on another host can then tell a live owner from a killed one.
"""

import contextlib
import json
import os
import socket
import time
import uuid
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

from filelock import FileLock, Timeout

from islands.errors import InputError, IslandsError, quoted
from islands.host.processes import start_time_of

_BEAT_SECONDS = 1.0
# An owner on another host that is silent for so long counts as killed. More waits longer after a
# kill; less may take the folder from a job that has only stalled, which then stops.
_SILENT_SECONDS = 5.0


class Owner(NamedTuple):
    host: str
    process: int
    started: float | None
    token: str
    beats: int = 0


def other_host_of(folder: Path) -> str | None:
    """Return the host of the job that writes to a folder, or did until a kill, unless it is this
    one."""
    owner = _owner_of(folder)
    return owner.host if owner and owner.host != socket.gethostname() else None


def is_being_written(folder: Path) -> bool:
    return (owner := _owner_of(folder)) is not None and _is_alive(folder, owner)


def _is_alive(folder: Path, owner: Owner) -> bool:
    if owner.host == socket.gethostname():
        return start_time_of(owner.process) == owner.started
    deadline = time.monotonic() + _SILENT_SECONDS
    while (now := _owner_of(folder)) == owner and time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 10)
    return now not in (None, owner)


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._released = Event()
        self._lock = FileLock(folder / ".lock", 0, thread_local=False, fallback_to_soft=False)
        self._own = Owner(
            socket.gethostname(), os.getpid(), start_time_of(os.getpid()), uuid.uuid4().hex
        )
        self._beating: Thread | None = None

    def take(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise self._refusal() from None
        except (OSError, NotImplementedError):
            pass
        is_settled = self._lock.is_locked and other_host_of(self._folder) is None
        if not is_settled and is_being_written(self._folder):
            raise self._refusal()
        self._write()
        self._beating = Thread(target=self._beat, daemon=True)
        self._beating.start()

    def check(self) -> None:
        """Refuse to go on if another job has taken the folder meanwhile."""
        if self._beating and self._is_lost():
            raise IslandsError(f"{self._folder}: another islands job has taken over here")

    def release(self) -> None:
        self._released.set()
        if self._beating:
            self._beating.join()
            if not self._is_lost():
                with contextlib.suppress(OSError):
                    (self._folder / ".owner").unlink()
        self._lock.release()

    def _refusal(self) -> InputError:
        where = f", from the host {quoted(host)}" if (host := other_host_of(self._folder)) else ""
        return InputError(f"{self._folder}: another islands job is writing here{where}")

    def _is_lost(self) -> bool:
        owner = _owner_of(self._folder)
        return owner is not None and owner.token != self._own.token

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS) and not self._is_lost():
            self._own = self._own._replace(beats=self._own.beats + 1)
            with contextlib.suppress(OSError):
                self._write()

    def _write(self) -> None:
        partial = self._folder / f".owner.{self._own.host}.partial"
        partial.write_text(json.dumps(self._own))
        partial.replace(self._folder / ".owner")


def _owner_of(folder: Path) -> Owner | None:
    try:
        return Owner(*json.loads((folder / ".owner").read_text()))
    except (OSError, ValueError, TypeError):
        return None
