"""A run's best cost against what it had spent by then, in any unit of a budget."""

from collections.abc import Callable
from typing import Any

import numpy as np

from islands.experiment.runs import UNCOUNTED, Run, table_of


def spent_by(run: Run, generations: np.ndarray, unit: str) -> np.ndarray:
    """Return what a run had spent by some generations, interpolated between its samples. That is
    NaN where the samples have no count of evaluations."""
    if unit == "generations":
        return np.asarray(generations, float)
    if unit == "offspring":
        return run.founders + generations * (run.offspring - run.founders) / max(run.generations, 1)
    history = table_of(run, "history")
    sampled = history["generation"]
    amounts = history[unit]
    by_island = []
    for island, _, _, last, evaluations in table_of(run, "islands").tolist():
        own = (history["island"] == island) & (amounts != UNCOUNTED) & (sampled < last)
        end = run.seconds if unit == "seconds" else evaluations
        points = np.append(sampled[own], last), np.append(amounts[own], end)
        by_island.append(np.interp(generations, *points))
    if not by_island or (len(history) and (amounts == UNCOUNTED).all()):
        return np.full(len(generations), np.nan)
    return np.mean(by_island, axis=0) if unit == "seconds" else np.sum(by_island, axis=0)


def trace_of(run: Run, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """List what was spent and the best cost, at each sample and when the answer was found."""
    history = table_of(run, "history")
    islands = table_of(run, "islands")
    costs = np.append(history["best"], np.nan if run.cost is None else run.cost)
    if unit == "seconds":
        return np.append(history["seconds"], run.seconds_to_best), costs
    winners = islands[islands["best"] == np.fmin.reduce(islands["best"], initial=np.inf)]
    found_at = winners["improved_at"].min(initial=run.generations)
    return spent_by(run, np.append(history["generation"], found_at), unit), costs


def best_so_far(run: Run, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """List what was spent, in order, and the least cost that any island had by then. That is
    infinite until a plan is feasible."""
    spent, costs = trace_of(run, unit)
    spent = np.fmin(spent, getattr(run, unit))
    order = np.argsort(spent)
    return spent[order], np.minimum.accumulate(np.fmin(costs[order], np.inf))


def spent_until(run: Run, is_there: Callable[[Any], Any], unit: str = "seconds") -> float | None:
    """Return what a run had spent when a cost first passed a test, which also takes arrays."""
    if run.cost is None or not is_there(run.cost):
        return None
    spent, costs = trace_of(run, unit)
    return float(spent[is_there(costs)].min(initial=spent[-1]))
