"""A quick proof that groups which must spread out need more room in some domains than those have.

At best, a group fills its places in the largest domains with its largest tasks. Its others fall to
the rest.
"""

from collections.abc import Iterator

import numpy as np

from islands.problem.model import Group, Problem
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.rules.domains import Level, level_named
from islands.problem.rules.groups import members_of
from islands.problem.rules.options import listed
from islands.problem.rules.resources import amount_text, demands_of, written_capacities

# A need must pass the room by this share, which covers the error of adding floats.
_MARGIN = 1e-6


def overfull_domains(problem: Problem) -> Iterator[str]:
    """Word each shortfall. The groups of a level add up, whatever their limits."""
    apart = [group for group in problem.groups if group.kind == "apart"]
    for name in dict.fromkeys(group.level for group in apart):
        level = level_named(problem, name)
        groups = [group for group in apart if group.level == name]
        # No room would help a group that has too few domains, which its own rule says.
        if any(len(group.tasks) > group.limit * len(level.labels) for group in groups):
            continue
        if found := "; ".join(_shortfalls(problem, level, groups)):
            yield f"since groups must spread over {name}s, {found}"


def _shortfalls(problem: Problem, level: Level, groups: list[Group]) -> Iterator[str]:
    # A task of several groups counts in the first, since any part of a group keeps its limit too.
    tasks, group_of, _ = members_of(tuple(group.tasks for group in groups))
    tasks, first = np.unique(tasks, return_index=True)
    group_of = group_of[first]
    limits = np.array([group.limit for group in groups])
    for r in range(problem.resources):
        demands = demands_of(problem, r).least
        capacities = written_capacities(problem, r)
        sizes = demands.floats()[tasks]
        order = np.lexsort((-sizes, group_of))
        ranks = np.arange(len(order)) - np.searchsorted(group_of[order], group_of[order])
        # The number of domains that the larger tasks of its group can fill.
        filled = ranks // limits[group_of[order]]
        rooms = sums_by(level.domain_of, Fixed(capacities.floats()), len(level.labels)).units
        largest_first = np.argsort(-rooms, kind="stable")
        stated = 0.0  # what smaller sets of these domains are already said to lack
        for left_out in range(filled.max(), 0, -1):
            rest = largest_first[left_out:]
            displaced = tasks[order][filled >= left_out]
            total = demands.floats()[displaced].sum()
            if total > (rooms[rest].sum() + stated) * (1 + _MARGIN):
                stated = total - rooms[rest].sum()
                need = amount_text(problem, r, demands, displaced)
                room = amount_text(problem, r, capacities, np.isin(level.domain_of, rest))
                who = level.name if len(rest) == 1 else f"the {level.name}s"
                has = "has" if len(rest) == 1 else "have"
                yield (
                    f"{who} {listed(level.labels, np.sort(rest))} must hold {need} of "
                    f"{problem.resource_labels[r]}, and {has} {room}"
                )
