"""Ends an outside solver's process if it takes too much memory, or if its caller has gone.

It is a script in a process of its own: a solver's native code may never let a thread of the same
process run, and only Linux can tie a process's life to its parent's.
"""

import contextlib
import sys
import time

import psutil

OUT_OF_MEMORY = 3
# In this time a solver can take some tens of megabytes more.
_WATCH_SECONDS = 0.02


def is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def watch(caller_id: int, solver_id: int, most_bytes: int) -> int:
    """Kill the solver when it must end, and return this script's exit status."""
    solver = psutil.Process(solver_id)
    status = 0
    with contextlib.suppress(psutil.Error):
        caller = psutil.Process(caller_id)
        while is_alive(caller) and is_alive(solver):
            time.sleep(_WATCH_SECONDS)
            if sum(each.memory_info().rss for each in _family(solver)) > most_bytes:
                status = OUT_OF_MEMORY
                break
    with contextlib.suppress(psutil.Error):
        for process in _family(solver):
            process.kill()
    return status


def _family(solver: psutil.Process) -> list[psutil.Process]:
    """On Windows, a virtual environment's Python only starts the real one."""
    if sys.platform == "win32":
        return [solver, *solver.children()]
    return [solver]


if __name__ == "__main__":
    with contextlib.suppress(psutil.NoSuchProcess):
        sys.exit(watch(*map(int, sys.argv[1:])))
