"""How a run shares its time between whole islands and the methods for regions.

A *phase* is a stretch of the run that is spent in one way. The islands open, with migration, and
each method then gets a short trial from their best plan. Regions only mend details, while a
population may yet find a better plan as a whole. So this early a method goes on only if its gain is
large, or if the islands are too slow to make many plans. Halfway, the methods are tried again, and
go on for as long as they gain faster than the islands did.

Time is in seconds under a time limit, and else in generations, so that results can be repeated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.compiled.arrays import record_type
from islands.search.population.encoding import UNSCORED

ISLANDS = -1
_PHASE = record_type(
    method="i8",  # or ISLANDS
    is_trial="?",
    begin="f8",
    length="f8",
    cooled_from="f8",  # when annealing had heated the plan
    end="f8",
    # The stretch of the run that is being shared out: all of it, if its length is known.
    first="f8",
    last="f8",
    offers_its_plan="?",  # whether the islands have yet to take up the shared plan
    score_before="i8",
    islands_rate="f8",  # their gain on their own best plan for a unit of time, in their last phase
    islands_end="f8",
    is_slow="?",  # whether they took much of the run for their first plans
)
# Where regions only polish, they need this number of islands, or islands too slow for a population.
# Fewer polish more, at the cost of the time in which a better shape might have been found.
_POLISHING_ISLANDS = 3
# Phases, as shares of the run: the islands' opening, a method's trial, and any later phase of a
# method. Longer ones judge more surely, and leave less to the winner.
_OPENING = 0.08
_TRIAL = 0.03
_PHASE_SHARE = 0.12
# When the methods are tried again. Sooner gives a method longer, and the population less.
_HALFWAY = 0.5
# Before that, a method must lead the islands by the first share of the avoidable cost or, if their
# first plans took the last share of the run, by the second. Less follows a gain sooner, and gives
# up a population for what is only polish.
_DECISIVE_LEAD = 0.035
_WORTHWHILE_LEAD = 0.002
_SLOW_OPENING = 0.22


class RunStanding(NamedTuple):
    now: float
    is_ready: bool  # whether the islands have a plan that is worth improving
    best: int
    islands_best: int
    floor: int  # a score that no plan beats


class _NextPhase(NamedTuple):
    method: int
    share: float  # of the stretch of the run that is being shared out
    is_trial: bool = False


def lead_of(best: int, other: int, floor: int) -> float:
    """Tell how far another score is behind the best, as a share of the best's avoidable cost."""
    return (other - best) / max(best - floor, 1)


class Phases:
    def __init__(self, config: RunConfig, anneals: Sequence[bool]) -> None:
        self._anneals = anneals
        self._only_polishes = config.regions.only_polishes
        # Unless the run mixes, the islands only make the first plan.
        self._mixes = config.settings.cooperation == "auto"
        self._opening = _OPENING if config.regions.opening >= 0 else 0.0
        self._has_many_islands = config.settings.islands >= _POLISHING_ISLANDS
        # In a checkpoint, the phase's array has the name "spell".
        self.state = {"spell": np.zeros(1, _PHASE), "rates": np.full(len(anneals), np.nan)}
        self.phase: Any = self.state["spell"][0]
        # Each method's gain for a unit of time in its latest phase, or NaN before its trial.
        self._rates = self.state["rates"]
        self.phase["method"] = ISLANDS
        self.phase["score_before"] = UNSCORED
        self.phase["last"] = -np.inf

    @property
    def is_trying_the_greedy_plan(self) -> bool:
        return bool(self.phase["is_trial"] and not (self._opening or self.phase["islands_end"]))

    def share_out(self, first: float, last: float) -> None:
        """Begin a stretch of the run, in which every method is tried afresh."""
        self.phase["first"] = first
        self.phase["last"] = last
        self._rates[:] = np.nan

    def begin_next(self, standing: RunStanding) -> None:
        phase = self.phase
        now = standing.now
        self._note_rate(standing)
        stretch = phase["last"] - phase["first"]
        chosen = self._choose(standing, elapsed=(now - phase["first"]) / stretch)
        # After mere trials, the islands go on alone, to show what they gain by themselves.
        if phase["method"] != ISLANDS and not phase["is_trial"]:
            phase["offers_its_plan"] = True
        phase["method"] = chosen.method
        phase["is_trial"] = chosen.is_trial
        phase["begin"] = now
        phase["length"] = min(chosen.share * stretch, phase["last"] - now)
        phase["end"] = now + phase["length"]
        if not standing.is_ready:
            phase["score_before"] = UNSCORED
        elif chosen.method == ISLANDS and not phase["offers_its_plan"]:
            phase["score_before"] = standing.islands_best
        else:
            phase["score_before"] = standing.best

    def _note_rate(self, standing: RunStanding) -> None:
        """Note how fast the phase that has just ended gained."""
        phase = self.phase
        length = max(standing.now - phase["begin"], 1e-9)
        if phase["method"] != ISLANDS:
            self._rates[phase["method"]] = (phase["score_before"] - standing.best) / length
        elif phase["score_before"] < UNSCORED:
            phase["islands_rate"] = max(phase["score_before"] - standing.islands_best, 0) / length
            phase["islands_end"] = standing.now

    def has_trial_won(self, best: int, floor: int) -> bool:
        """Tell whether a trial has gained enough already to be cut short."""
        phase = self.phase
        lead = lead_of(best, phase["score_before"], floor)
        return bool(self._mixes and phase["is_trial"] and lead > _DECISIVE_LEAD)

    def lengthen_trial(self, length: float, now: float) -> None:
        """Give a trial the time that it needs. If that is much of the rest, it gets it all."""
        phase = self.phase
        phase["length"] = max(phase["length"], length)
        if 3 * length > phase["last"] - now:
            phase["length"] = phase["last"] - now
            phase["is_trial"] = False

    def _choose(self, standing: RunStanding, elapsed: float) -> _NextPhase:
        """Choose the next phase, when the share `elapsed` of the stretch has passed."""
        if not standing.is_ready:
            return _NextPhase(ISLANDS, _OPENING / 10)
        if self.phase["score_before"] == UNSCORED:
            self.phase["is_slow"] = elapsed > _SLOW_OPENING
        if not self._mixes:
            return self._choose_among_methods()
        if elapsed < 0.99 * self._opening:
            return _NextPhase(ISLANDS, self._opening - elapsed)
        return self._choose_among_all(standing, elapsed)

    def _choose_among_all(self, standing: RunStanding, elapsed: float) -> _NextPhase:
        rates = self._rates
        phase = self.phase
        is_late = elapsed > 0.99 * _HALFWAY
        if is_late and phase["method"] == ISLANDS:
            rates[:] = np.nan
        best = int(np.nan_to_num(rates).argmax())
        share = self._share_earned(best, standing, is_late) if rates[best] > 0 else 0
        if share:
            return _NextPhase(best, share)
        untried = np.flatnonzero(np.isnan(rates))
        is_worth_trying = (
            not self._only_polishes or phase["is_slow"] or (is_late and self._has_many_islands)
        )
        if len(untried) and is_worth_trying:
            return _NextPhase(int(untried[0]), _TRIAL, is_trial=True)
        if rates[best] > 0 and not (phase["is_trial"] or phase["method"] == ISLANDS):
            return _NextPhase(ISLANDS, 2 * _TRIAL)  # to see whether they can do better now
        # In two phases before halfway, so that their rate is then a recent one.
        next_end = next(end for end in (_HALFWAY / 2, _HALFWAY, np.inf) if elapsed < 0.99 * end)
        return _NextPhase(ISLANDS, next_end - elapsed)

    def _share_earned(self, method: int, standing: RunStanding, is_late: bool) -> float:
        """Give the share of the run that a method which has gained gets next; 0 if none."""
        phase = self.phase
        # Gains grow rarer, so the islands' rate fades from when it was measured.
        age = (phase["islands_end"] - phase["first"]) / (standing.now - phase["first"])
        is_faster = self._rates[method] > phase["islands_rate"] * max(age, 0) ** 2
        lead = lead_of(standing.best, standing.islands_best, standing.floor)
        is_decisive = lead > (_WORTHWHILE_LEAD if phase["is_slow"] else _DECISIVE_LEAD)
        if not self._anneals[method]:
            return _PHASE_SHARE if is_faster and (is_late or is_decisive) else 0
        # Annealing does best in one long phase, but that is hotter than its trial, and may fail.
        if is_decisive or (is_faster and not phase["is_trial"]):
            return 1
        return _PHASE_SHARE if is_faster and is_late else 0

    def _choose_among_methods(self) -> _NextPhase:
        """Try each method, and then follow the fastest. If none gains, they take turns."""
        rates = self._rates
        untried = np.flatnonzero(np.isnan(rates))
        if len(untried):
            return _NextPhase(int(untried[0]), _TRIAL, is_trial=True)
        if not rates.any():
            return _NextPhase(int(self.phase["method"] + 1) % len(rates), _PHASE_SHARE)
        best = int(rates.argmax())
        return _NextPhase(best, 1 if self._anneals[best] else _PHASE_SHARE)
