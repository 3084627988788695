"""A quick proof that groups which must spread out need more room in some domains than those have.

At best, a group fills its places in the largest domains with its largest tasks. Its others fall to
the rest.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from islands.problem.model import Groups
from islands.problem.numbers.fixed_point import Fixed, sums_by
from islands.problem.rules.domains import Level
from islands.problem.rules.groups import members_of
from islands.problem.rules.options import Options, listed
from islands.problem.rules.resources import amount_text, demands_of, written_capacities

# A need must pass the room by this share, which covers the error of adding floats.
_MARGIN = 1e-6


def overfull_domains(
    options: Options, level: Level, groups: Groups, limits: Sequence[int]
) -> Iterator[str]:
    problem = options.problem
    count = len(level.labels)
    if not groups or not problem.resources:
        return
    # A task of several groups counts in the first, since any part of a group keeps its limit too.
    tasks, group_of, _ = members_of(groups)
    tasks, first = np.unique(tasks, return_index=True)
    group_of = group_of[first]
    for r in range(problem.resources):
        demands = demands_of(problem, r).least
        capacities = written_capacities(problem, r)
        sizes = demands.floats()[tasks]
        order = np.lexsort((-sizes, group_of))
        ranks = np.arange(len(order)) - np.searchsorted(group_of[order], group_of[order])
        # The number of domains that the larger tasks of its group can fill.
        filled = ranks // np.array(limits)[group_of[order]]
        rooms = sums_by(level.domain_of, Fixed(capacities.floats()), count).units
        largest_first = np.argsort(-rooms, kind="stable")
        for left_out in range(min(int(filled.max()), count - 1), 0, -1):
            rest = largest_first[left_out:]
            displaced = tasks[order][filled >= left_out]
            if demands.floats()[displaced].sum() > rooms[rest].sum() * (1 + _MARGIN):
                need = amount_text(problem, r, demands, displaced)
                room = amount_text(problem, r, capacities, np.isin(level.domain_of, rest))
                who = level.name if len(rest) == 1 else f"the {level.name}s"
                has = "has" if len(rest) == 1 else "have"
                yield (
                    f"since groups must spread over {level.name}s, {who} "
                    f"{listed(level.labels, np.sort(rest))} must hold {need} of "
                    f"{problem.resource_labels[r]}, and {has} {room}"
                )
