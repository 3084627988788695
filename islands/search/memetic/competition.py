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

# Gains are judged on this number of an operator's latest children. More is steadier, and staler. It
# shapes checkpoints.
_MEMORY = 3
RECORD = record_type(
    children="i8",
    work="f8",
    credit="f8",  # its share of all work so far, less its own
    recent_work=("f8", _MEMORY),
    recent_gains=("f8", _MEMORY),
)
# The least fresh cost of an operator with no plan from scratch: above any overloaded plan's.
NO_FRESH_COST = 3 * OVERLOADED // 2
# The weight of a challenger, which structure does not suggest, beside 1 for a favourite. More
# finds a wrong guess sooner, and slows a right one.
_CHALLENGER_WEIGHT = 0.07
# The number of children after which that weight falls toward the least, and only gains earn it
# more. A longer trial finds gains that come late, and slows a right guess for longer.
_TRIAL_CHILDREN = 3
_LEAST_WEIGHT = 0.015
# Its weight until it has made its first, short child.
_UNTRIED_WEIGHT = 0.25
# A challenger takes the suggested ones' place if their plans from scratch have this multiple of the
# avoidable cost of its own. Less drops a wrong guess more surely, and a right one by chance.
_OVERRULING_FACTOR = 1.15
# The weight that the operator that gains fastest gets on top. More follows a gain further, and
# starves an operator whose gains come late.
_GAIN_WEIGHT = 3.0
# A gain earns all that only if, kept up for as long again as the run has lasted, it would remove
# this share of the avoidable cost. Less lets polishing crowd out the larger changes.
_WORTHWHILE_GAIN = 0.02
# While no plan is feasible, the weight of an operator that seeks feasibility for its own sake,
# beside 1 for any other. More finds a packing sooner, and gives the others fewer tries.
_REPAIR_WEIGHT = 9.0


def favourites_of(suggested: Sequence[bool], fresh_costs: Sequence[int]) -> Sequence[bool]:
    """Return the suggested operators, unless another's plans from scratch are clearly better than
    theirs. `fresh_costs` has the avoidable cost of each one's best such plan."""
    least = min(fresh_costs)
    theirs = min(compress(fresh_costs, suggested))
    is_comparable = theirs < NO_FRESH_COST and least < OVERLOADED // 2
    if is_comparable and theirs > _OVERRULING_FACTOR * least:
        return [cost == least for cost in fresh_costs]
    return suggested


def shares_of(
    records: np.ndarray, favourites: Sequence[bool], avoidable_cost: float
) -> list[float]:
    """Share out the work to come among the operators. In plain Python, which is quicker than NumPy
    on so few numbers."""
    gains = records["recent_gains"].tolist()
    works = records["recent_work"].tolist()
    rates = [sum(gain) / (sum(work) or 1) for gain, work in zip(gains, works, strict=True)]
    totals = records["work"].tolist()
    if not all(compress(totals, favourites)):
        # Anything gains on the first plan, so that counts only once the favourites have had a go.
        rates = [0 for _ in rates]
    worthwhile = _WORTHWHILE_GAIN * avoidable_cost / (sum(totals) or 1)
    fastest = max(*rates, worthwhile) or 1
    priors = [
        1 if is_favourite else _challengers_weight(children)
        for is_favourite, children in zip(favourites, records["children"].tolist(), strict=True)
    ]
    weights = [
        prior + _GAIN_WEIGHT * rate / fastest for prior, rate in zip(priors, rates, strict=True)
    ]
    return [weight / sum(weights) for weight in weights]


def is_gaining(record: np.void, avoidable_cost: float) -> bool:
    """Tell whether an operator's latest child removed a worthwhile share of the avoidable cost."""
    latest = record["recent_gains"][(record["children"] - 1) % _MEMORY]
    return bool(latest > _WORTHWHILE_GAIN * avoidable_cost)


def _challengers_weight(children: int) -> float:
    if not children:
        return _UNTRIED_WEIGHT
    return max(_CHALLENGER_WEIGHT * min(_TRIAL_CHILDREN / children, 1), _LEAST_WEIGHT)


def shares_until_feasible(repairs: Sequence[bool]) -> list[float]:
    """`repairs` tells of each operator whether it seeks feasibility for its own sake."""
    weights = [_REPAIR_WEIGHT if does_repair else 1 for does_repair in repairs]
    return [weight / sum(weights) for weight in weights]


def whose_turn(records: np.ndarray, shares: Sequence[float], works: Sequence[int]) -> int:
    """Return the operator that would soonest have the credit for its next child. `works` has the
    work of each one's next child."""
    credits = records["credit"].tolist()
    return min(range(len(credits)), key=lambda n: (works[n] - credits[n]) / shares[n])


def note_child(
    records: np.ndarray, chosen: int, shares: Sequence[float], work: int, gain: float
) -> None:
    records["credit"] += [share * work for share in shares]
    record = records[chosen]
    latest = record["children"] % _MEMORY
    record["recent_work"][latest] = work
    record["recent_gains"][latest] = gain
    record["children"] += 1
    record["work"] += work
    record["credit"] -= work


def forget_gains(record: np.void) -> None:
    """Let an operator count as untried again, if it has any gains."""
    if record["recent_gains"].any():
        record["children"] = record["recent_work"] = record["recent_gains"] = 0
