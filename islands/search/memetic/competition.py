"""How an island shares its effort among its operators.

The problem's structure gives the first guess: those that it suggests get most of the work, and the
others a little. One whose plans from scratch are clearly better takes their place. One that
improves the best plan known, from any island, gets more for as long as it does. Work is counted and
not timed, so the same children are made on any machine.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from islands.compiled.arrays import record_type
from islands.problem.model import OVERLOADED
from islands.search.memetic.tuning import CompetitionTuning

# Gains are judged on so many of an operator's latest children. More is steadier, and staler. It
# shapes checkpoints, and so is no part of the tuning.
_MEMORY = 3
RECORD = record_type(
    children="i8",
    work="f8",
    credit="f8",  # its share of all work so far, less its own
    recent_work=("f8", _MEMORY),
    recent_gains=("f8", _MEMORY),
)


def favourites_of(
    tuning: CompetitionTuning, suggested: Sequence[bool], fresh_costs: Sequence[int]
) -> Sequence[bool]:
    """Return the suggested operators, unless another's plans from scratch are clearly better than
    theirs. `fresh_costs` has the avoidable cost of each one's best such plan."""
    least, theirs = min(fresh_costs), min(compress(fresh_costs, suggested))
    if theirs <= tuning.overruling * least or theirs >= OVERLOADED // 2:
        return suggested
    return [cost == least for cost in fresh_costs]


def shares_of(
    tuning: CompetitionTuning,
    records: np.ndarray,
    favourites: Sequence[bool],
    avoidable_cost: float,
) -> list[float]:
    """Share out the work to come among the operators. In plain Python, which is quicker than NumPy
    on so few numbers."""
    gains, works = records["recent_gains"].tolist(), records["recent_work"].tolist()
    rates = [sum(gain) / (sum(work) or 1) for gain, work in zip(gains, works, strict=True)]
    totals = records["work"].tolist()
    if not all(compress(totals, favourites)):
        # Anything gains on the first plan, so that counts only once the favourites have had a go.
        rates = [0] * len(rates)
    worthwhile = tuning.worthwhile_gain * avoidable_cost / (sum(totals) or 1)
    fastest = max(*rates, worthwhile) or 1
    guesses = [
        1 if is_favourite else _challengers_weight(tuning, children)
        for is_favourite, children in zip(favourites, records["children"].tolist(), strict=True)
    ]
    weights = [
        guess + tuning.reward * rate / fastest for guess, rate in zip(guesses, rates, strict=True)
    ]
    return [weight / sum(weights) for weight in weights]


def is_gaining(tuning: CompetitionTuning, record: np.void, avoidable_cost: float) -> bool:
    """Tell whether an operator's latest child removed a worthwhile share of the avoidable cost."""
    latest = record["recent_gains"][(record["children"] - 1) % _MEMORY]
    return bool(latest > tuning.worthwhile_gain * avoidable_cost)


def _challengers_weight(tuning: CompetitionTuning, children: int) -> float:
    if not children:
        return tuning.untried
    return max(tuning.challenger * min(tuning.fair_trial / children, 1), tuning.least_weight)


def shares_until_feasible(tuning: CompetitionTuning, rescuers: Sequence[bool]) -> list[float]:
    weights = [tuning.rescuer if is_rescuer else 1 for is_rescuer in rescuers]
    return [weight / sum(weights) for weight in weights]


def whose_turn(records: np.ndarray, shares: Sequence[float], works: Sequence[int]) -> int:
    """Return the operator that would soonest have saved up for its next child, which takes that
    work."""
    credits = records["credit"].tolist()
    return min(range(len(credits)), key=lambda n: (works[n] - credits[n]) / shares[n])


def note_child(
    records: np.ndarray, chosen: int, shares: Sequence[float], work: int, gain: float
) -> None:
    records["credit"] += [share * work for share in shares]
    record = records[chosen]
    latest = record["children"] % _MEMORY
    record["recent_work"][latest], record["recent_gains"][latest] = work, gain
    record["children"] += 1
    record["work"] += work
    record["credit"] -= work


def forget_gains(record: np.void) -> None:
    """Let an operator count as untried again, if it has any gains."""
    if record["recent_gains"].any():
        record["children"] = record["recent_work"] = record["recent_gains"] = 0
