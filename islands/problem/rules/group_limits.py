"""A limit on the number of a group's tasks on one processor, or in one domain.

A limit of 1 is the rule of `apart.py`. For any other, each group has a bin for each domain.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from islands.errors import InputError
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Groups, Problem
from islands.problem.rules.domains import Level, level_named
from islands.problem.rules.groups import members_of
from islands.problem.rules.limits import LIMITS, LimitRule
from islands.problem.rules.options import Options, listed
from islands.problem.sizes import MAX_GROUP_PAIRS
from islands.problem.tallies import NOWHERE, Shape, Tally


class _GroupLimits(LimitRule):
    title = "groups with a limit above 1"
    fields = ("groups",)

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and bool(problem.limited_groups)

    def tallies(self, problem: Problem) -> list[Tally]:
        return [_tally(*each) for each in limited_groups_by_level(problem)]

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        for level, groups, limits in limited_groups_by_level(problem):
            tally = _tally(level, groups, limits)
            for number in np.flatnonzero(tally.totals(where) > tally.values).tolist():
                n, domain = divmod(number, len(level.labels))
                inside = np.array(groups[n])[level.domain_of[where[list(groups[n])]] == domain]
                yield (
                    f"tasks {listed(problem.task_labels, inside)} share "
                    f"{level.described(domain)}, and at most {limits[n]} of their group may"
                )

    def reasons(self, options: Options) -> Iterator[str]:
        for level, groups, limits in limited_groups_by_level(options.problem):
            reached = level.reached(options.allowed)
            for group, limit in zip(map(np.array, groups), limits, strict=True):
                count = int(reached[np.unique(options.kind_of_task[group])].any(axis=0).sum())
                if len(group) > limit * count > 0:
                    yield (
                        f"the {len(group)} tasks {listed(options.problem.task_labels, group)} may "
                        f"use {level.counted(count)}, with at most {limit} to each"
                    )


GROUP_LIMITS = _GroupLimits()


def limited_groups_by_level(problem: Problem) -> Iterator[tuple[Level, Groups, Sequence[int]]]:
    for name in dict.fromkeys(level for level, _, _ in problem.limited_groups):
        _, limits, groups = zip(*(g for g in problem.limited_groups if g[0] == name), strict=True)
        yield level_named(problem, name), groups, limits


def _tally(level: Level, groups: Groups, limits: Sequence[int]) -> Tally:
    count = len(groups) * len(level.labels)
    if count > MAX_GROUP_PAIRS:
        raise InputError(
            f"{len(groups):,} groups with a limit, times {level.counted(len(level.labels))}, make "
            f"{count:,}; the limit is {MAX_GROUP_PAIRS:,}"
        )
    tasks, group_of, _ = members_of(groups)
    values = np.repeat(limits, len(level.labels))
    amounts = np.ones_like(tasks)
    exempt = np.full_like(tasks, NOWHERE)
    return Tally(
        LIMITS.name, Shape.LIMIT, level.domain_of, values, tasks, amounts, exempt, group_of
    )
