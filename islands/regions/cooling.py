"""The temperature that all regions share, over the rounds of one phase of annealing.

Reheating raises the temperature until the plan's cost has risen by a set share. Cooling then steers
by the *climbing*: the rise in cost from the uphill moves that one sweep accepts. When the share t
of the phase has passed, the climbing should be its first value times _LAST_CLIMBING^t, and the
temperature is corrected toward that. So neither the costs' units nor their spread matter.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from islands.compiled.arrays import record_type
from islands.regions.methods import Outcome, RegionMethod
from islands.regions.phases import Phases

_COOLING = record_type(
    temperature="f8",
    hot="f8",  # the temperature at which reheating last ended
    heating="i8",  # rounds that are left for that; 0 while it cools
    first_climbing="f8",
)
# Heating ends after this number of rounds, even if the cost has not risen: it may be unable to.
_HEATING_ROUNDS = 40
# A round of annealing cannot pause, so it lasts at most this number of seconds, or as much work.
_LONGEST_ROUND = 0.1
# Reheating raises the avoidable cost by this share. More leaves deeper optima, and needs longer to
# cool.
_REHEATING = 0.25
# It raises it less unless there is time for this number of sweeps, and for a task to meet each
# processor in this number of rounds. Fewer reheat more plans than can recover.
_AMPLE_SWEEPS = 8000
_AMPLE_MEETINGS = 10
# Cooling goes on until the moves uphill raise the cost at this share of their first rate, and then
# quenches for the last share of its time. Less settles light links better, and heavy ones worse.
_LAST_CLIMBING = 0.012
_QUENCH = 0.06
# The rounds of one cooling. More mix the regions better, and spend more on partitioning and
# merging.
_FEWEST_ROUNDS = 25
_MOST_ROUNDS = 600
# A round lasts at least this multiple of that overhead. Regions so small that they share processors
# soon run out of moves, so their rounds are shorter.
_ROUND_OVER_OVERHEAD = 3.0
_SHARED_ROUND_OVER_OVERHEAD = 0.7
# In a round, an island splits its region at most this often for each subregion. More waits less for
# the other islands, and keeps a task longer from their processors.
_SPLITS_A_SUBREGION = 2


class Cooling:
    """Lengths and times are in seconds if the run `is_timed`, and else in generations."""

    def __init__(self, phases: Phases, islands: int, is_timed: bool) -> None:
        self._phases = phases
        self._islands = islands
        self._is_timed = is_timed
        self.array = np.zeros(1, _COOLING)
        self._state: Any = self.array[0]
        self._waiting = 0.0  # the seconds between two rounds
        self._copying = 0.0  # the seconds to copy a region once

    @property
    def temperature(self) -> float:
        return float(self._state["temperature"])

    @property
    def is_heating(self) -> bool:
        return bool(self._state["heating"])

    def begin(self) -> None:
        state = self._state
        state["temperature"] = state["hot"] / 3
        state["heating"] = _HEATING_ROUNDS
        state["first_climbing"] = 0

    def note_overhead(self, waiting: float, copying: float) -> None:
        """Update the moving averages of the seconds in which no move is tried."""
        self._waiting += (max(waiting, -copying) - self._waiting) / 4
        self._copying += (copying - self._copying) / 4

    def splits(self, method: RegionMethod) -> int:
        """Tell how often an island splits its region in the next round. Where it waits long for
        the others, that mixes its processors more cheaply than further rounds would."""
        subregions = method.partition_shape(self._islands).subregions
        if subregions == 1 or self.is_heating or not self._copying:
            return 1
        most = _SPLITS_A_SUBREGION * subregions
        return min(max(math.ceil(self._waiting / self._copying), 1), most)

    def _overhead(self, method: RegionMethod) -> float:
        return self._waiting + self._copying * self.splits(method)

    def round_length(self, method: RegionMethod) -> float:
        """Give the next round's length. Heating has short ones, so as not to overshoot."""
        return self._cooling_round(method) / (4 if self.is_heating else 1)

    def heat(
        self,
        method: RegionMethod,
        outcomes: Sequence[Outcome],
        rise: float,
        now: float,
        step: float,
    ) -> None:
        """Heat after a round of length `step`, which has left the plan above the best by the
        share `rise` of its avoidable cost."""
        phase = self._phases.phase
        if phase["is_trial"] and rise > 0:
            self._phases.lengthen_trial(2 * _FEWEST_ROUNDS * self._overhead(method), now)
        # A greedy plan has gains enough for a trial to find, and reheating would only delay them.
        wanted = 0 if self._phases.is_trying_the_greedy_plan else _REHEATING
        reheated = rise / max(wanted * self._recovery(method, outcomes, step), 1e-9)
        is_late = now - phase["begin"] > (phase["last"] - phase["begin"]) / 4
        # The least, since a region of far-flung processors would overheat all the others at once.
        rises = (outcome.mean_rise for outcome in outcomes if outcome.mean_rise < math.inf)
        self._raise_temperature(1 if is_late else reheated, min(rises, default=0))
        # The cooling gets the phase's whole length, as far as the run allows.
        phase["cooled_from"] = now
        phase["end"] = min(now + phase["length"], phase["last"])

    def cool(self, outcomes: Sequence[Outcome], until: float) -> None:
        """Cool after a round with these outcomes, for the next one, which ends at `until`."""
        state = self._state
        phase = self._phases.phase
        elapsed = (until - phase["cooled_from"]) / (phase["end"] - phase["cooled_from"])
        climbing = sum(outcome.climbing for outcome in outcomes)
        if not state["first_climbing"]:
            state["first_climbing"] = climbing
        if elapsed >= 1 - _QUENCH / 3:
            state["temperature"] = 0
        elif elapsed > 1 - _QUENCH:
            state["temperature"] *= 0.6
        else:
            wanted = state["first_climbing"] * _LAST_CLIMBING ** (elapsed / (1 - _QUENCH))
            state["temperature"] *= np.clip((wanted / (climbing + 1e-9)) ** 0.25, 0.7, 1.05)

    def _cooling_round(self, method: RegionMethod) -> float:
        length = float(self._phases.phase["length"])
        if not self._is_timed:
            usual = method.round_generations(0)
            longest = _LONGEST_ROUND * 1e9 / method.child_work
        elif method.partition_shape(self._islands).sharers > 1:
            usual = self._overhead(method) * _SHARED_ROUND_OVER_OVERHEAD
            longest = _LONGEST_ROUND
        else:
            usual = self._overhead(method) * _ROUND_OVER_OVERHEAD
            longest = _LONGEST_ROUND
        shortest = min(length / _MOST_ROUNDS, longest)
        return min(max(usual, shortest), length / _FEWEST_ROUNDS)

    def _recovery(self, method: RegionMethod, outcomes: Sequence[Outcome], step: float) -> float:
        """Return the share of the usual reheating that this phase has time to cool from again.

        It is √(sweeps / ample sweeps) × meetings / ample meetings, with each ratio at most 1.
        """
        length = self._phases.phase["length"]
        shape = method.partition_shape(self._islands)
        sweeps = np.mean([outcome.sweeps for outcome in outcomes])
        sweeps *= length / max(step + self._overhead(method) / 2, 1e-9)
        rounds = length / self._cooling_round(method)
        # The mean number of rounds in which any one processor is in a task's region.
        meetings = rounds * shape.sharers / (shape.regions * shape.subregions)
        by_sweeps = math.sqrt(min(sweeps / _AMPLE_SWEEPS, 1))
        return float(by_sweeps * min(meetings / _AMPLE_MEETINGS, 1))

    def _raise_temperature(self, reheated: float, mean_rise: float) -> None:
        """Heat a plan that has the share `reheated` of the rise in cost that is wanted."""
        state = self._state
        state["heating"] = 0 if reheated >= 1 else state["heating"] - 1
        if not state["heating"]:
            state["hot"] = state["temperature"]
        elif state["temperature"]:
            state["temperature"] *= 1.7 if reheated < 0.1 else 1.15
        else:
            state["temperature"] = mean_rise / 30
