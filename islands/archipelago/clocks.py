"""Each island's own clock, which counts the CPU time of its work.

On simulated cores, it also counts the time that the island waits. In a study, it tells how far the
island had got with its share of the work, however the islands were spread over the workers.
"""

import time

import numpy as np

from islands.search.algorithm import State
from islands.search.population.arrays import Populations

# Windows counts a thread's CPU time in ticks of this many nanoseconds.
_COARSE_TICK = 16_000_000


class Stopwatch:
    """This measures the CPU time of a thread's work, also where the system counts that coarsely."""

    def __init__(self) -> None:
        earlier, self._cpu = time.thread_time_ns(), time.thread_time_ns()
        self._doubt = 0 if 0 < self._cpu - earlier < _COARSE_TICK // 100 else _COARSE_TICK
        self._began = time.perf_counter_ns()

    def read(self) -> tuple[float, float]:
        """Return the seconds that have passed, and those of them that surely went to no work."""
        passed = time.perf_counter_ns() - self._began
        lost = passed - (time.thread_time_ns() - self._cpu) - self._doubt
        return passed * 1e-9, max(lost, 0) * 1e-9

    @property
    def seconds(self) -> float:
        passed, lost = self.read()
        return passed - lost


def restamp(populations: Populations, k: int | slice, since: np.ndarray, ratio: float) -> None:
    """Shrink the times that islands have recorded since their clocks showed `since`. Searches read
    the wall's clock, of which only this share went to their work."""
    for times, start in (
        (populations.status["seconds_to_best"][k], since),
        (populations.history["seconds"][k], since[:, None]),
    ):
        times -= (times - start).clip(0) * (1 - ratio)


def on_one_core(summary: State, seconds: float) -> State:
    """Put the islands' times on the clock of one core that all share evenly for so long."""
    status, history = summary["status"].copy(), summary["history"].copy()
    factors = seconds / summary["clocks"].clip(1e-12)
    status["seconds_to_best"] = (status["seconds_to_best"] * factors).clip(max=seconds)
    history["seconds"] = (history["seconds"] * factors[:, None]).clip(max=seconds)
    return summary | {"status": status, "history": history}
