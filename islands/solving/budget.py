"""The one clock that all stages of a solution are charged to."""

import contextlib
from collections.abc import Iterator

from islands.compiled.compiling import working_seconds


class TimeBudget:
    """The budget's clock stands still while code is compiled or loaded."""

    def __init__(self, limit: float, spent: float) -> None:
        self.limit = limit
        self._origin = working_seconds() - spent

    @property
    def spent(self) -> float:
        return working_seconds() - self._origin

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for a run, whose own clock leaves out the start of its workers."""
        spent = self.spent
        yield
        self._origin = working_seconds() - spent

    def charge(self, seconds: float) -> None:
        self._origin -= seconds
