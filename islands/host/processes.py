"""Watching another process of this machine."""

import contextlib
import time

import psutil

_WATCH_SECONDS = 0.1


def start_time_of(process_id: int) -> float | None:
    """Return when a running process began, which tells it from a later one of the same id; else
    None."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(process_id)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time()
    return None


def wait_for_the_end_of(process_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(process_id)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
