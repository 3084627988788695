"""The clocks of a run, and of its islands.

An island's own clock counts the CPU time of its work. In a study, it tells how far the island had
got with its share of the work, however the islands were spread over the workers.
"""

import math
import time

import numpy as np

from islands.archipelago.config import RunConfig
from islands.search.algorithm import State
from islands.search.plan_queue import waiting
from islands.search.population.arrays import Populations

# Windows counts a thread's CPU time in ticks of this many nanoseconds.
_COARSE_TICK = 16_000_000


class RunClock:
    """The wall-clock time that counts toward a run's time limit. It starts paused."""

    def __init__(self, config: RunConfig, seconds: float) -> None:
        self._config = config
        self._seconds = seconds
        self._running_since: float | None = None

    @property
    def seconds(self) -> float:
        if self._running_since is None:
            return self._seconds
        return self._seconds + time.perf_counter() - self._running_since

    def start(self) -> None:
        self._running_since = self._running_since or time.perf_counter()

    def pause(self) -> None:
        self._seconds = self.seconds
        self._running_since = None

    def move_to(self, seconds: float) -> None:
        """Advance a simulated clock to the time that the islands have reached. Others ignore it."""

    def wall_seconds_until(self, end: float) -> float:
        return max(end - self.seconds, 0.0)

    def concluded(self, summary: State) -> tuple[State, float]:
        """Return the islands' summary and the run's seconds, both as the run reports them."""
        if not self._config.reports_one_core:
            return summary, self.seconds
        is_timed = self._config.time_limit < math.inf
        seconds = self.seconds if is_timed else float(summary["clocks"].sum())
        return _on_one_core(summary, seconds), seconds


class Stopwatch:
    """Measures the CPU time of a thread's work, also where the system counts that coarsely.
    Waiting for a user's cost, here or with evaluators, is work too."""

    def __init__(self) -> None:
        earlier = time.thread_time_ns()
        self._cpu = time.thread_time_ns()
        is_precise = 0 < self._cpu - earlier < _COARSE_TICK // 100
        self._uncertainty = 0 if is_precise else _COARSE_TICK
        self._waited = waiting.nanoseconds
        self._began = time.perf_counter_ns()

    def read(self) -> tuple[float, float]:
        """Return the seconds that have passed, and those in which the thread surely did not run."""
        passed = time.perf_counter_ns() - self._began
        lost = passed - (time.thread_time_ns() - self._cpu) - self._uncertainty
        lost -= waiting.nanoseconds - self._waited
        return passed * 1e-9, max(lost, 0) * 1e-9

    @property
    def seconds(self) -> float:
        passed, lost = self.read()
        return passed - lost


def restamp(populations: Populations, k: int | slice, since: np.ndarray, ratio: float) -> None:
    """Shrink the times that islands have recorded since their clocks showed `since`. Searches read
    the wall clock, of which only the share `ratio` went to their work."""
    for times, start in (
        (populations.status["seconds_to_best"][k], since),
        (populations.history["seconds"][k], since[:, None]),
    ):
        times -= (times - start).clip(0) * (1 - ratio)


def _on_one_core(summary: State, seconds: float) -> State:
    """Put the islands' times on the clock of one core that all share evenly for so long."""
    status = summary["status"].copy()
    history = summary["history"].copy()
    factors = seconds / summary["clocks"].clip(1e-12)
    status["seconds_to_best"] = (status["seconds_to_best"] * factors).clip(max=seconds)
    history["seconds"] = (history["seconds"] * factors[:, None]).clip(max=seconds)
    return summary | {"status": status, "history": history}
