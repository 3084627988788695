"""When an island's gains have dried up, so that it makes no more children.

That is when the work since its last real gain is a multiple of the work before. Work is counted
and not timed, so the same children are made on any machine. A real gain from another island, or
from the regions, sets it to work again.
"""

from typing import Any

from islands.compiled.arrays import record_type
from islands.problem.form.search_problem import SearchProblem
from islands.search.memetic.settings import MemeticSettings

# The score and the work at the last real gain. The work is 0 before the first feasible plan.
LAST_GAIN = record_type(score="i8", work="f8")
# Gains are real once they add up to this share of the cost, or of a total that only breaks ties.
_REAL_SHARE = 3e-4
_REAL_SHARE_OF_A_TIE = 2e-3
# An island goes on for this multiple of the work before its last real gain, and at least for this
# number of its longest children, up to some work. More finds a little more, later.
_WORK_MULTIPLE = 2
_FEWEST_CHILDREN = 2
_MOST_WORK_OF_THOSE = 500_000_000


class Patience:
    """A view of one island's `LAST_GAIN`."""

    def __init__(self, problem: SearchProblem, settings: MemeticSettings, last_gain: Any) -> None:
        self._problem = problem
        self._last_gain = last_gain
        works = zip(settings.sweeps, settings.sweep_work, strict=True)
        longest = max(sweeps * work for sweeps, work in works)
        self._least_wait = min(_FEWEST_CHILDREN * longest, _MOST_WORK_OF_THOSE)

    def has_run_out(self, score: int, work: float) -> bool:
        """Tell whether to stop, at this score of the elite and this work so far."""
        if score > self._problem.score_ceiling or self._is_real_gain(score):
            return False
        before = self._last_gain["work"]
        return bool(work - before >= max(_WORK_MULTIPLE * before, self._least_wait))

    def note(self, score: int, work: float) -> None:
        if score <= self._problem.score_ceiling and self._is_real_gain(score):
            self._last_gain["score"] = score
            self._last_gain["work"] = work

    def _is_real_gain(self, score: int) -> bool:
        if not self._last_gain["work"]:
            return True
        before = int(self._last_gain["score"])
        peak = self._problem.peak
        if peak is None:
            return _is_lower(score, before, _REAL_SHARE)
        if _is_lower(score // peak.span, before // peak.span, _REAL_SHARE):
            return True
        breaks_ties = self._problem.threshold is None
        share = _REAL_SHARE_OF_A_TIE if breaks_ties else _REAL_SHARE
        return _is_lower(peak.total_in(score), peak.total_in(before), share)


def _is_lower(value: int, before: int, share: float) -> bool:
    return before - value > share * abs(before)
