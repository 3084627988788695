"""How an island shares its effort among its operators.

The problem's structure gives the first guess: those that it suggests get most of the work, and the
others a little. One whose plans from scratch are clearly better takes their place. One that
improves the best plan known, from any island, gets more for as long as it does. Work is counted and
not timed, so the same children are made on any machine.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.problem.model import OVERLOADED


class Tuning(NamedTuple):
    # The weight of an operator that structure does not suggest, beside 1 for one that it does. More
    # finds a wrong guess sooner, and slows a right one.
    challenger: float = 0.07
    # After so many children, that weight falls toward the least, and only gains earn it more. A
    # longer trial finds gains that come late, and slows a right guess for longer.
    fair_trial: int = 3
    least_weight: float = 0.015
    # Its weight until it has made its first, short child.
    untried: float = 0.25
    # A challenger takes the suggested ones' place if their plans from scratch have so many times
    # the avoidable cost of its own. Less drops a wrong guess more surely, and a right one by
    # chance.
    overruling: float = 1.15
    # The weight that the operator that gains fastest gets on top. More follows a gain further, and
    # starves an operator whose gains come late.
    reward: float = 3.0
    # A gain earns all that only if, kept up for as long again as the run has lasted, it would
    # remove this share of the avoidable cost. Less lets polishing crowd out the larger changes.
    worthwhile_gain: float = 0.02
    # Gains are judged on so many of an operator's latest children. More is steadier, and staler.
    memory: int = 3
    # While no plan is feasible, the weight of an operator that seeks feasibility for its own sake,
    # beside 1 for any other. More finds a packing sooner, and gives the others fewer tries.
    rescuer: float = 9.0


TUNING = Tuning()
RECORD = record_type(
    children="i8",
    work="f8",
    credit="f8",  # its share of all work so far, less its own
    recent_work=("f8", TUNING.memory),
    recent_gains=("f8", TUNING.memory),
)


def favourites_of(suggested: Sequence[bool], fresh_costs: Sequence[int]) -> Sequence[bool]:
    """The suggested operators, unless another's plans from scratch are clearly better than theirs.
    `fresh_costs` has the avoidable cost of each one's best such plan."""
    least, theirs = min(fresh_costs), min(compress(fresh_costs, suggested))
    if theirs <= TUNING.overruling * least or theirs >= OVERLOADED // 2:
        return suggested
    return [cost == least for cost in fresh_costs]


def shares_of(
    records: np.ndarray, favourites: Sequence[bool], avoidable_cost: float
) -> list[float]:
    """Of the work to come. In plain Python, which is quicker than NumPy on so few numbers."""
    gains, works = records["recent_gains"].tolist(), records["recent_work"].tolist()
    rates = [sum(gain) / (sum(work) or 1) for gain, work in zip(gains, works, strict=True)]
    totals = records["work"].tolist()
    if not all(compress(totals, favourites)):
        # Anything gains on the first plan, so that counts only once the favourites have had a go.
        rates = [0] * len(rates)
    worthwhile = TUNING.worthwhile_gain * avoidable_cost / (sum(totals) or 1)
    fastest = max(*rates, worthwhile) or 1
    guesses = [
        1 if is_favourite else _challengers_weight(children)
        for is_favourite, children in zip(favourites, records["children"].tolist(), strict=True)
    ]
    weights = [
        guess + TUNING.reward * rate / fastest for guess, rate in zip(guesses, rates, strict=True)
    ]
    return [weight / sum(weights) for weight in weights]


def _challengers_weight(children: int) -> float:
    if not children:
        return TUNING.untried
    return max(TUNING.challenger * min(TUNING.fair_trial / children, 1), TUNING.least_weight)


def shares_until_feasible(rescuers: Sequence[bool]) -> list[float]:
    weights = [TUNING.rescuer if is_rescuer else 1 for is_rescuer in rescuers]
    return [weight / sum(weights) for weight in weights]


def whose_turn(records: np.ndarray, shares: Sequence[float], works: Sequence[int]) -> int:
    """The operator that would soonest have saved up for its next child, which takes that work."""
    credits = records["credit"].tolist()
    return min(range(len(credits)), key=lambda n: (works[n] - credits[n]) / shares[n])


def note_child(
    records: np.ndarray, chosen: int, shares: Sequence[float], work: int, gain: float
) -> None:
    records["credit"] += [share * work for share in shares]
    record = records[chosen]
    latest = record["children"] % TUNING.memory
    record["recent_work"][latest], record["recent_gains"][latest] = work, gain
    record["children"] += 1
    record["work"] += work
    record["credit"] -= work


def forget_gains(record: np.void) -> None:
    """If it has any, the operator counts as untried again."""
    if record["recent_gains"].any():
        record["children"] = record["recent_work"] = record["recent_gains"] = 0
