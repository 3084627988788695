"""How a run shares its time between whole islands and the methods for regions.

A *spell* is a stretch of the run that is spent in one way. The islands open, with migration. Each
method then gets a short trial from their best plan. One that has gained more than the islands still
do goes on; annealing does so for all the time that is left, since one long cooling beats several.
Otherwise the islands go on, and a method that has gained polishes their best plan at the end.

Time is in seconds under a time limit, and else in generations, so that results can be repeated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.search.population.encoding import UNSCORED
from islands.search.regions.tuning import RegionTuning

ISLANDS = -1
SPELL = record_type(
    method="i8",  # or ISLANDS
    is_trial="?",
    begin="f8",
    length="f8",
    cooled_from="f8",  # when annealing had heated the plan
    end="f8",
    # The stretch of the run that is being shared out: all of it, if its length is known.
    first="f8",
    last="f8",
    score_before="i8",
    # What the islands gained on their own best plan for a unit of time in their latest spell, or
    # NaN, and when that ended.
    islands_rate="f8",
    islands_end="f8",
)


class Standing(NamedTuple):
    now: float
    is_ready: bool  # whether the islands have a plan that is worth improving
    best: int
    islands_best: int
    floor: int  # a score that no plan beats


class Spells:
    def __init__(self, anneals: Sequence[bool], tuning: RegionTuning, mixes: bool) -> None:
        """Unless the run `mixes`, the islands only make the first plan."""
        self._anneals, self._tuning, self._mixes = anneals, tuning, mixes
        self.state = {"spell": np.zeros(1, SPELL), "rates": np.full(len(anneals), np.nan)}
        self.spell: Any = self.state["spell"][0]
        # Each method's gain for a unit of time in its latest spell, or NaN before its trial.
        self._rates, self.spell["method"] = self.state["rates"], ISLANDS
        self.spell["score_before"], self.spell["last"] = UNSCORED, -np.inf
        self.spell["islands_rate"] = np.nan

    def share_out(self, first: float, last: float) -> None:
        self.spell["first"], self.spell["last"], self._rates[:] = first, last, np.nan

    def begin_next(self, standing: Standing) -> None:
        spell, now = self.spell, standing.now
        if spell["method"] != ISLANDS:
            gain = spell["score_before"] - standing.best
            self._rates[spell["method"]] = gain / max(now - spell["begin"], 1e-9)
        elif spell["score_before"] < UNSCORED:
            gain = spell["score_before"] - standing.islands_best
            spell["islands_rate"], spell["islands_end"] = (
                gain / max(now - spell["begin"], 1e-9),
                now,
            )
        length = spell["last"] - spell["first"]
        method, share, spell["is_trial"] = self._chosen(standing, (now - spell["first"]) / length)
        spell["method"], spell["begin"] = method, now
        spell["length"] = min(share * length, spell["last"] - now)
        spell["end"] = now + spell["length"]
        score = standing.islands_best if method == ISLANDS else standing.best
        spell["score_before"] = score if standing.is_ready else UNSCORED

    def lengthen_trial(self, length: float, now: float) -> None:
        """Give a trial the time that it needs. If that is much of the rest, it gets it all."""
        spell = self.spell
        spell["length"] = max(spell["length"], length)
        if 3 * length > spell["last"] - now:
            spell["length"], spell["is_trial"] = spell["last"] - now, False

    def _chosen(self, standing: Standing, elapsed: float) -> tuple[int, float, bool]:
        """Choose a method, its share of the time, and whether that is its trial."""
        tuning, rates = self._tuning, self._rates
        if not standing.is_ready:
            return ISLANDS, tuning.opening / 10, False
        if self._mixes and elapsed < tuning.opening * 0.99:
            return ISLANDS, min(tuning.opening - elapsed, tuning.opening / 2), False
        lead, avoidable = standing.islands_best - standing.best, standing.best - standing.floor
        untried, best = np.flatnonzero(np.isnan(rates)), int(np.nan_to_num(rates).argmax())
        # The islands' gains grow rarer with time. If none is known, they must show theirs first,
        # unless the method anneals, which needs all the time that it can get.
        spell, is_late = self.spell, elapsed > 0.99 - tuning.last_spell
        age = (spell["islands_end"] - spell["first"]) / max(standing.now - spell["first"], 1e-9)
        rival = np.nan_to_num(
            spell["islands_rate"] * age**2, nan=0 if self._anneals[best] else np.inf
        )
        is_ahead = lead > tuning.worthwhile_lead * avoidable and rates[best] > (
            rival if self._mixes else 0
        )
        if len(untried) and not is_ahead:
            return int(untried[0]), tuning.trial, True
        if rates[best] > 0 and (is_ahead or is_late or not self._mixes):
            return best, 1 if self._anneals[best] else tuning.spell, False
        if not self._mixes:
            return (self.spell["method"] + 1) % len(rates), tuning.spell, False
        share = max(tuning.spell, elapsed / 2)
        return ISLANDS, share if is_late else min(share, 1 - tuning.last_spell - elapsed), False
