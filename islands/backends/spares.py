"""Private Rays that jobs have finished with, kept for this process's next call."""

import atexit
import contextlib
import os
import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from threading import Timer

from islands.backends.base import Answered, Counted, Died, Event, Failed, Peer
from islands.backends.session import Pool
from islands.host.sources import import_path

_IDLE_SECONDS = 60.0
# An idle actor answers within milliseconds. After this long, a new Ray is the quicker way.
_ANSWER_SECONDS = 3.0


@dataclass(eq=False)
class Spare:
    purpose: Hashable
    pool: Pool
    events: SimpleQueue[Event | None]
    room: Counted
    workers: dict[int, Peer]
    unused_numbers: Iterator[int]
    owner: int = field(default_factory=os.getpid)  # a fork must leave its parent's alone


_spares: dict[Spare, Timer] = {}


def surroundings() -> Hashable:
    """Return what a new process would inherit from this one."""
    folder = os.stat(os.curdir)
    return folder.st_dev, folder.st_ino, import_path(), frozenset(os.environ.items())


def keep(spare: Spare) -> None:
    spare.pool.send("release")
    timer = Timer(_IDLE_SECONDS, _close, [spare])
    timer.daemon = True
    _spares[spare] = timer
    timer.start()


def take(purpose: Hashable) -> Spare | None:
    """Return a working spare that was made for this purpose, or else make room for a new Ray."""
    for spare in list(_spares):
        if spare.purpose == purpose and _claim(spare):
            with contextlib.ExitStack() as cleanup:
                cleanup.callback(spare.pool.close)
                if _answers(spare):
                    cleanup.pop_all()
                    return spare
    close_all()
    return None


@atexit.register
def close_all() -> None:
    for spare in list(_spares):
        _close(spare)


def _close(spare: Spare) -> None:
    if _claim(spare):
        spare.pool.close()


def _claim(spare: Spare) -> bool:
    """Only one thread can pop a spare. So there is no lock, which a fork could inherit held."""
    if spare.owner != os.getpid():
        return False
    timer = _spares.pop(spare, None)
    if timer is not None:
        timer.cancel()
    return timer is not None


def _answers(spare: Spare) -> bool:
    """Tell whether Ray accounts for every actor in time. Those that have ended are dropped."""
    awaited = set(spare.workers)
    spare.pool.send("ping")
    deadline = time.monotonic() + _ANSWER_SECONDS
    while awaited:
        try:
            event = spare.events.get(timeout=max(deadline - time.monotonic(), 0))
        except Empty:
            return False
        match event:
            case Answered(worker):
                awaited.discard(worker)
            case Died(worker) if worker in spare.workers:
                awaited.discard(worker)
                del spare.workers[worker]
                spare.pool.send("kill", worker)
            case Failed():
                return False
    # With no actor left, the node itself may be dying.
    return bool(spare.workers)
