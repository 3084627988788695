"""Collections of tasks in which adding, removing and drawing take constant time."""

from typing import Any, NamedTuple

import numpy as np

from islands.compiled.intrinsics import int64
from islands.compiled.jit import inline
from islands.compiled.rng import below


class TaskSet(NamedTuple):
    tasks: np.ndarray
    position: np.ndarray  # of each task in `tasks`, or -1
    size: np.ndarray  # one number


class Rings(NamedTuple):
    """Each processor's tasks, linked in a ring."""

    heads: np.ndarray
    counts: np.ndarray
    following: np.ndarray
    preceding: np.ndarray


def new_set(mask: np.ndarray) -> TaskSet:
    size = mask.sum()
    tasks = np.zeros(len(mask), np.int32)
    tasks[:size] = np.flatnonzero(mask)
    return TaskSet(tasks, np.where(mask, mask.cumsum() - 1, -1), np.array([size], np.int64))


def new_rings(where: np.ndarray, processors: int) -> Rings:
    """Tasks with a negative processor are in none."""
    order = np.argsort(where.astype(np.int16), kind="stable")[(where < 0).sum() :]
    counts = np.bincount(where[order], minlength=processors).astype(np.int64)
    ends = counts.cumsum()
    used = counts > 0
    heads = np.zeros(processors, np.int32)
    following = np.zeros(len(where), np.int32)
    preceding = np.zeros(len(where), np.int32)
    heads[used] = order[(ends - counts)[used]]
    following[order[:-1]] = order[1:]
    following[order[ends[used] - 1]] = heads[used]
    preceding[following[order]] = order
    return Rings(heads, counts, following, preceding)


@inline
def add(members: TaskSet, task: int) -> None:
    if members.position[task] < 0:
        size = members.size[0]
        members.tasks[size] = task
        members.position[task] = size
        members.size[0] = size + 1


@inline
def discard(members: TaskSet, task: int) -> None:
    position = members.position[task]
    if position >= 0:
        members.size[0] -= 1
        last = members.tasks[members.size[0]]
        members.tasks[position] = last
        members.position[last] = position
        members.position[task] = -1


@inline
def draw(members: TaskSet, state: Any) -> int:
    return int64(members.tasks[below(state, members.size[0])])


@inline
def enter(rings: Rings, k: int, task: int) -> None:
    """Put a task last in the ring of processor k."""
    after = int64(rings.heads[k]) if rings.counts[k] else task
    before = int64(rings.preceding[after]) if rings.counts[k] else task
    rings.following[before] = task
    rings.preceding[task] = before
    rings.following[task] = after
    rings.preceding[after] = task
    rings.heads[k] = after
    rings.counts[k] += 1


@inline
def leave(rings: Rings, k: int, task: int) -> None:
    before = rings.preceding[task]
    after = rings.following[task]
    rings.following[before] = after
    rings.preceding[after] = before
    rings.heads[k] = after
    rings.counts[k] -= 1


@inline
def turn(rings: Rings, k: int) -> int:
    """Return the first task of processor k, and make it the last."""
    task = rings.heads[k]
    rings.heads[k] = rings.following[task]
    return int64(task)
