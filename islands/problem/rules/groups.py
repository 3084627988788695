"""Groups of tasks as flat arrays, so that thousands of them are checked without a loop."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from islands.errors import InputError
from islands.problem.form.merging import components
from islands.problem.model import Groups, all_pairs
from islands.problem.sizes import MAX_GROUP_PAIRS


class Members(NamedTuple):
    """Every group's tasks, one group after another."""

    tasks: np.ndarray
    group: np.ndarray  # that each belongs to
    sizes: np.ndarray  # of the groups


def members_of(groups: Groups) -> Members:
    sizes = np.fromiter(map(len, groups), np.int64, len(groups))
    tasks = np.fromiter(chain.from_iterable(groups), np.int64, sizes.sum())
    return Members(tasks, np.repeat(np.arange(len(groups)), sizes), sizes)


def pairs_with_the_first(groups: Groups) -> np.ndarray:
    """Pair each group's first task with each of its others."""
    tasks, group, sizes = members_of(groups)
    first = (sizes.cumsum() - sizes)[group]
    return np.column_stack([tasks[first], tasks])[first != np.arange(len(tasks))]


def all_pairs_in(groups: Groups, most: int) -> np.ndarray:
    """List all pairs among the first `most` tasks of each group."""
    sizes = [min(len(group), most) for group in groups]
    count = sum(math.comb(size, 2) for size in sizes)
    if count > MAX_GROUP_PAIRS:
        raise InputError(
            f"the groups that must be apart make {count:,} pairs; the limit is {MAX_GROUP_PAIRS:,}"
        )
    positions = {size: all_pairs(size) for size in set(sizes)}
    return np.concatenate([np.array(group)[positions[min(len(group), most)]] for group in groups])


def merged_index(tasks: int, groups: Groups) -> np.ndarray:
    """Number the sets that overlapping groups make, in the order of their first tasks."""
    return components(tasks, pairs_with_the_first(groups))


def distinct_groups(groups: Sequence[Sequence[int]]) -> Groups:
    """List each task once in its group, and drop the groups that this leaves with one."""
    distinct = (tuple(dict.fromkeys(map(int, group))) for group in groups)
    return tuple(group for group in distinct if len(group) > 1)


def places_used(members: Members, assignments: np.ndarray) -> np.ndarray:
    """Count, for each plan, the different places in each group, and add them up."""
    places = assignments[:, members.tasks]
    keys = np.sort(members.group * (places.max(initial=0) + 1) + places)
    return 1 + np.count_nonzero(np.diff(keys), axis=1)
