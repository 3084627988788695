"""One job at a time writes to a result folder, whichever host it is on.

A shared file system may lack locks, or keep them to each host. So the job holds a lease: a file
that names it, and that it renews every second. Another job takes the lease over at once if the
owner has ended on the same host, and otherwise when the renewals have stopped.
"""

import contextlib
import os
import socket
import time
from pathlib import Path

import psutil
from filelock import SoftFileLease, Timeout

from islands.errors import InputError, IslandsError, quoted

_LEASE_FILE = ".owner"
_RENEWAL_SECONDS = 1.0
# An owner on another host that is silent for so long counts as killed. More waits longer after a
# kill; less may take the folder from a job that has only stalled, which then stops. filelock
# requires all jobs to agree on it.
_SILENT_SECONDS = 5.0


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lease = _lease_on(folder)

    def take(self) -> None:
        """Become the folder's writer, or raise InputError if it has one."""
        # The lease alone would be taken from a job that is only suspended, as by Ctrl-Z.
        if is_held_on_this_host(self._folder):
            raise self._refusal()
        # A crash can leave the file empty, and filelock never takes such a one over.
        if _is_empty(self._folder / _LEASE_FILE) and not _is_renewed(self._folder):
            self._lease.force_break()
        try:
            self._lease.acquire(timeout=_SILENT_SECONDS + _RENEWAL_SECONDS)
        except Timeout:
            raise self._refusal() from None

    def check(self) -> None:
        """Refuse to go on if another job has taken the folder meanwhile."""
        if not self._lease.is_locked:
            return
        # The lease itself notices a loss only at its next renewals.
        owner = self._lease.owner
        has_other_owner = owner is not None and owner.token != self._lease.token
        if has_other_owner or self._lease.compromise:
            raise IslandsError(f"{self._folder}: another islands job has taken over here")

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self._lease.release()

    def _refusal(self) -> InputError:
        message = f"{self._folder}: another islands job is writing here"
        if host := other_host_of(self._folder):
            message += f", from the host {quoted(host)}"
        return InputError(message)


def other_host_of(folder: Path) -> str | None:
    """Return the host of the job that writes to a folder, or did until a kill, unless it is this
    one."""
    owner = _lease_on(folder).owner
    if owner is None:
        return "unknown" if (folder / _LEASE_FILE).exists() else None
    host = owner.hostname.partition("?pidns-")[0]  # filelock adds a container's namespace
    return None if host == socket.gethostname() else host


def is_being_written(folder: Path) -> bool:
    """Tell whether the folder's owner is alive, without writing anything."""
    owner = _lease_on(folder).owner
    if owner and other_host_of(folder) is None and not psutil.pid_exists(owner.pid):
        return False
    return is_held_on_this_host(folder) or _is_renewed(folder)


def _lease_on(folder: Path) -> SoftFileLease:
    return SoftFileLease(
        folder / _LEASE_FILE,
        lease_duration=_SILENT_SECONDS,
        heartbeat_interval=_RENEWAL_SECONDS,
        thread_local=False,
    )


def is_held_on_this_host(folder: Path) -> bool:
    """Tell whether the owner's process has the file open: its id alone may have been reused."""
    owner = _lease_on(folder).owner
    if owner is None or other_host_of(folder):
        return False
    try:
        open_files = psutil.Process(owner.pid).open_files()
    except (psutil.Error, OSError):
        return False
    return os.path.realpath(folder / _LEASE_FILE) in [file.path for file in open_files]


def _is_renewed(folder: Path) -> bool:
    """Wait for the lease's next renewal, and tell whether it came."""
    first = _last_renewal(folder)
    deadline = time.monotonic() + _SILENT_SECONDS
    while time.monotonic() < deadline:
        latest = _last_renewal(folder)
        if latest is None:
            return False
        if latest != first:
            return True
        time.sleep(_RENEWAL_SECONDS / 10)
    return False


def _last_renewal(folder: Path) -> int | None:
    try:
        # Opening the file makes NFS ask its server, where a plain `stat` may answer from a cache.
        with (folder / _LEASE_FILE).open("rb") as file:
            return os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return None


def _is_empty(path: Path) -> bool:
    try:
        return path.stat().st_size == 0
    except FileNotFoundError:
        return False
