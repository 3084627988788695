"""Tells when a user's function keeps a run from ending at its time limit."""

import math
import time
from collections.abc import Callable
from typing import Any

from islands.archipelago.config import RunConfig
from islands.search import user_functions
from islands.search.user_functions import name_of, result_within

# A call may outlast the time limit by these seconds, or by this multiple of the job's longest call
# if that is more. Less gives up calls that are merely slow, and more holds up a job that hangs.
GRACE_SECONDS = 10.0
_GRACE_IN_CALLS = 3
# Opening a run may compile, for which it gets these seconds more. A user's algorithm needs little
# of that, but has its first call there.
_OPENING_SECONDS = 600.0


def may_hang(config: RunConfig) -> bool:
    """Tell whether a run has a time limit that a user's function could overrun without end."""
    return config.time_limit < math.inf and bool(_unbounded_functions(config))


def _unbounded_functions(config: RunConfig) -> set[Callable[..., Any]]:
    settings = config.settings
    functions = set(settings.functions())
    return functions - {settings.objective} if settings.evaluation_timeout else functions


class Watch:
    """Follows the calls of one team, for a run that `may_hang`."""

    def __init__(self, config: RunConfig) -> None:
        self._config = config
        self._seconds: float | None = None  # on the run's clock, once it is open
        self._heard_at = time.monotonic()
        self._called_at: dict[int, float] = {}
        self.longest_call = 0.0

    def note_clock(self, seconds: float) -> None:
        self._seconds = seconds
        self._heard_at = time.monotonic()

    def note_call(self, worker: int) -> None:
        if self._seconds is not None:
            self._called_at[worker] = time.monotonic()

    def note_reply(self, worker: int) -> None:
        now = time.monotonic()
        self.longest_call = max(self.longest_call, now - self._called_at.pop(worker, now))

    def seconds_left(self, longest_call: float) -> float:
        """Return how much longer the team may be silent."""
        longest_call = max(longest_call, self._config.settings.evaluation_timeout or 0)
        allowed = max(GRACE_SECONDS, _GRACE_IN_CALLS * longest_call)
        allowed += max(self._config.time_limit - (self._seconds or 0), 0)
        if self._seconds is None:
            is_users = all(map(callable, self._config.settings.algorithms()))
            allowed += user_functions.FIRST_CALL_SECONDS if is_users else _OPENING_SECONDS
        return self._heard_at + allowed - time.monotonic()

    def cause(self) -> str:
        names = " or ".join(sorted(map(name_of, _unbounded_functions(self._config))))
        cause = f"{names} had not returned well after the time limit, and was given up"
        if self._config.settings.objective in _unbounded_functions(self._config):
            cause += (
                "; one call costs a whole generation, so a slow function needs a longer limit or "
                "--evaluators, and one that hangs --evaluation-timeout with --on-failure skip"
            )
        return cause

    def result_of(self, call: Callable[[], Any]) -> Any:
        """Make a call on a thread of its own, which is abandoned if the call hangs."""
        began = time.monotonic()
        result = result_within(self.seconds_left(self.longest_call), call, self.cause())
        self.longest_call = max(self.longest_call, time.monotonic() - began)
        return result
