"""Simulated annealing over a table of move costs, one sweep over the tasks at a time.

It needs no tuning for a problem's units: each island learns the temperatures at which a set
share of moves go uphill, and the penalties that keep it near the edge of feasibility.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from islands.compiled.arrays import record_type
from islands.compiled.jit import inline, kernel
from islands.compiled.rng import draw_pair, exponential, scaled
from islands.search.costs import Costs
from islands.search.memetic.moves import (
    CLIMBED,
    STAYED,
    Annealer,
    try_ejection,
    try_shift,
    try_swap,
)
from islands.search.placement import TOTALS, Placement, place
from islands.search.population.encoding import UNSCORED
from islands.search.population.genome import copy, score_of

# Uphill moves per task and sweep, in the first and in the last quarter of a full annealing.
HOT_CLIMBS, COLD_CLIMBS = 0.15, 0.01
PENALTY_RISE, PENALTY_FALL = 1.1, 0.8
MOST_SWAP_TRIES = 8
EJECTION_EVERY = 4
# Conflicts pin most tasks down, so far fewer moves are to be expected.
CONFLICT_MOBILITY = 0.1
QUENCH_SWEEPS = 3
# Up to this many tasks, copying the assignment is cheap enough to watch every move for a record.
WATCH_EVERY_MOVE = 256
# Table cells visited between pauses.
_CELLS_A_STEP = 1_000_000

SCHEDULE = record_type(
    rng="u8",
    sweep="i8",  # -1 until the table of move costs is filled
    sweeps="i8",
    temperature="f8",
    cooling="f8",
    early_climbs="i8",
    late_climbs="i8",
    best_score="i8",
)


class Candidate(NamedTuple):
    where: np.ndarray
    score: int


# Yields wherever it may pause, with the best so far if that is worth keeping.
Steps = Generator[Candidate | None, None, Candidate]


@dataclass
class Heat:
    """What an island has learnt about annealing its problem. Zeros stand for nothing yet."""

    hot: float
    cold: float
    penalties: np.ndarray


def anneal(
    costs: Costs,
    where: np.ndarray,
    heat: Heat,
    rng: np.random.Generator,
    sweeps: int,
    start: float,
    target: int,
) -> Steps:
    """Begin at the share `start` of the way from hot to cold. Updates `heat`."""
    annealer = new_annealer(costs, where, heat.penalties)
    schedule = annealer.schedule
    if not heat.hot:
        run_sweeps(costs, annealer, 0, target)
        _guess_heat(costs, annealer, heat)
    first = heat.hot * (heat.cold / heat.hot) ** start
    schedule["rng"], schedule["sweeps"] = rng.bit_generator.random_raw(), sweeps
    schedule["temperature"], schedule["cooling"] = first, (heat.cold / first) ** (1 / sweeps)
    step = max(_CELLS_A_STEP // (costs.tasks * costs.processors), 1)
    while run_sweeps(costs, annealer, step, target):
        yield Candidate(annealer.best, schedule["best_score"])
    visits = costs.tasks * sweeps / 4 * (CONFLICT_MOBILITY if costs.has_conflicts else 1)
    if start == 0:
        heat.hot *= _correction(HOT_CLIMBS * visits, schedule["early_climbs"])
    heat.cold *= _correction(COLD_CLIMBS * visits, schedule["late_climbs"])
    heat.hot = min(max(heat.hot, 0.1), 2.0 * costs.ceiling)
    heat.cold = min(max(heat.cold, 0.05), heat.hot / 1.5)
    return Candidate(annealer.best, int(schedule["best_score"]))


def new_annealer(costs: Costs, where: np.ndarray, penalties: np.ndarray) -> Annealer:
    schedule = np.zeros(1, SCHEDULE)[0]
    schedule["sweep"], schedule["best_score"] = -1, UNSCORED
    placement = Placement(
        where=where.astype(np.int32),
        move_costs=np.empty(costs.tasks * costs.processors, np.int64),
        loads=np.empty(costs.capacities.shape, np.int64),
        totals=np.zeros(1, TOTALS)[0],
    )
    return Annealer(
        placement=placement,
        penalties=penalties,
        schedule=schedule,
        best=np.empty(costs.tasks, np.int32),
        prices=np.empty(costs.processors),
        movers=np.zeros((2, max(costs.tasks, costs.processors) + 1), np.uint32),
    )


def _guess_heat(costs: Costs, annealer: Annealer, heat: Heat) -> None:
    """Start from the mean gap between a task's two cheapest processors."""
    table = annealer.placement.move_costs.reshape(costs.tasks, -1)[:: costs.tasks // 1000 + 1]
    gaps = np.diff(np.sort(table, axis=1)[:, :2])
    gaps = gaps[(gaps > 0) & (gaps <= costs.ceiling)]
    heat.hot = float(gaps.mean()) if gaps.size else 1.0
    heat.cold = heat.hot / 4
    heat.penalties[:] = heat.hot / np.maximum(costs.demands.mean(axis=1, keepdims=True), 1e-3)


def _correction(wanted: float, seen: int) -> float:
    return min(max(((wanted + 1) / (int(seen) + 1)) ** 0.3, 0.5), 2.0)


@kernel
def run_sweeps(costs: Costs, annealer: Annealer, count: int, target: int) -> bool:
    """Do at most `count` sweeps. Returns whether any are left."""
    schedule = annealer.schedule
    if schedule.sweep < 0:
        place(costs, annealer.placement)
        _keep_if_better(annealer)
        schedule.sweep = 0
    for _ in range(count):
        climbs = _sweep(costs, annealer)
        _keep_if_better(annealer)
        _adapt_penalties(costs, annealer)
        quarter = 4 * schedule.sweep // schedule.sweeps
        schedule.early_climbs += climbs * (quarter == 0)
        schedule.late_climbs += climbs * (quarter == 3)
        schedule.temperature *= schedule.cooling
        schedule.sweep += 1
        if schedule.sweep >= schedule.sweeps + QUENCH_SWEEPS or schedule.best_score <= target:
            return False
    return True


@inline
def _sweep(costs: Costs, annealer: Annealer) -> int:
    """Offer every task its moves. Returns how many went uphill."""
    schedule = annealer.schedule
    temperature = schedule.temperature if schedule.sweep < schedule.sweeps else 0.0
    swap_tries = min(costs.processors, MOST_SWAP_TRIES) if len(costs.demands) else 0
    ejecting = costs.has_conflicts and schedule.sweep % EJECTION_EVERY == 0
    climbs = 0
    for task in range(costs.tasks):
        for attempt in range(1 + swap_tries + ejecting):
            heat, choice = draw_pair(schedule)
            threshold = temperature * exponential(heat)
            if attempt == 0:
                outcome = try_shift(costs, annealer, task, threshold, choice)
            elif attempt <= swap_tries:
                other = scaled(choice, costs.tasks)
                outcome = try_swap(costs, annealer, task, other, threshold)
            else:
                outcome = try_ejection(costs, annealer, task, threshold, choice)
            if outcome != STAYED:
                climbs += outcome == CLIMBED
                if costs.tasks <= WATCH_EVERY_MOVE:
                    _keep_if_better(annealer)
    return climbs


@inline
def _keep_if_better(annealer: Annealer) -> None:
    score = score_of(annealer.placement.totals.cost, annealer.placement.totals.overload)
    if score < annealer.schedule.best_score:
        copy(annealer.placement.where, annealer.best)
        annealer.schedule.best_score = score


@inline
def _adapt_penalties(costs: Costs, annealer: Annealer) -> None:
    """An overloaded resource gets dearer; all get cheaper while none is."""
    schedule, placement, penalties = annealer.schedule, annealer.placement, annealer.penalties
    rise = PENALTY_RISE if schedule.sweep < schedule.sweeps - 1 else 2.0
    for resource in range(len(penalties)):
        for k in range(costs.processors):
            if placement.totals.overload == 0:
                penalties[resource, k] = max(penalties[resource, k] * PENALTY_FALL, 1e-20)
            elif placement.loads[resource, k] > costs.capacities[resource, k]:
                penalties[resource, k] = min(penalties[resource, k] * rise, 4.0 * costs.ceiling)
