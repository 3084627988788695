"""The room that a plan leaves, by processor and resource. Overload makes it negative."""

import numpy as np

from islands.compiled.intrinsics import int64, unsigned
from islands.compiled.jit import inline


def free_room(capacities: np.ndarray, demands: np.ndarray, where: np.ndarray) -> np.ndarray:
    free = capacities.copy()
    np.subtract.at(free, where, demands)
    return free


@inline
def use_room(free: np.ndarray, demands: np.ndarray, task: int, k: int, sign: int) -> None:
    """Take a task's demands off processor k's room or, with a sign of -1, give them back."""
    for resource in range(free.shape[1]):
        free[unsigned(k), resource] -= sign * demands[unsigned(task), resource]


@inline
def fits(free: np.ndarray, demands: np.ndarray, task: int, k: int) -> bool:
    has_room = True
    for resource in range(free.shape[1]):
        has_room &= demands[unsigned(task), resource] <= free[unsigned(k), resource]
    return has_room


@inline
def count_room(
    free: np.ndarray, capacities: np.ndarray, demands: np.ndarray, where: np.ndarray
) -> None:
    """Work out the room that a plan leaves from scratch."""
    for cell in range(free.size):
        free.flat[cell] = capacities.flat[cell]
    for task in range(len(where)):
        use_room(free, demands, task, int64(where[task]), 1)
