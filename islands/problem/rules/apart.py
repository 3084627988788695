"""No two tasks of a group may share a processor or, at another level, a zone or the like.

For the searches, each two of them become a pair whose table forbids sharing, and costs nothing.
A large group has too many pairs, and becomes a resource instead, of which each member needs one and
each processor has one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from islands.errors import InputError
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.model import PROCESSOR_LEVEL, Groups, Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rules.conflicts import with_conflicts
from islands.problem.rules.domains import Level, processor_level, with_levels
from islands.problem.rules.groups import (
    all_pairs_in,
    members_of,
    merged_index,
    places_used,
)
from islands.problem.rules.options import Options, listed, overfull_set
from islands.problem.rules.rule import LinearRow, LinearRows, Rule, row_over
from islands.problem.sizes import MAX_GROUP_PAIRS

# A group of up to this size always becomes pairs, which more exact methods can use than a resource.
_SMALL_GROUP = 32


class _Apart(Rule[AnyProblem]):
    title = "groups of tasks that must be apart"
    fields: ClassVar[tuple[str, ...]] = ("groups",)
    is_grouping = True

    def is_in(self, problem: AnyProblem) -> bool:
        return bool(problem.apart)

    def _levels(self, problem: AnyProblem) -> Iterator[tuple[Level, Groups]]:
        yield processor_level(problem), problem.apart

    def violations(self, problem: AnyProblem, where: np.ndarray) -> Iterator[str]:
        for level, groups in self._levels(problem):
            members = members_of(groups)
            places = level.domain_of[where]
            keys = members.group * len(level.labels) + places[members.tasks]
            _, first, of_member = np.unique(keys, return_index=True, return_inverse=True)
            pairs = np.column_stack([members.tasks[first[of_member]], members.tasks])
            for i, j in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
                tasks = problem.task_labels
                shared = level.described(places[j])
                yield f"tasks {tasks[i]} and {tasks[j]} must be apart, and share {shared}"

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRows | LinearRow]:
        one_each = Fixed(np.ones(problem.processors, np.int64))
        for group in problem.apart:
            yield LinearRows(np.array(group), Fixed(np.ones(len(group), np.int64)), "<=", one_each)

    def reasons(self, options: Options) -> Iterator[str]:
        problem = options.problem
        for level, groups in self._levels(problem):
            # Tasks that share a domain at this level, whatever the plan.
            bound = (*problem.together, *dict(problem.together_in).get(level.name, ()))
            component_of = merged_index(problem.tasks, bound)
            allowed = level.reached(options.allowed)
            for group in _impossible_groups(groups, component_of, allowed, options.kind_of_task):
                yield _reason(
                    problem, level, group, component_of[group], allowed[options.kind_of_task[group]]
                )

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = form.problem
        for level, groups in self._levels(given):
            if form.grouping == "compact" and level.name == PROCESSOR_LEVEL:
                problem = _with_resources(problem, [g for g in groups if _is_large(g, given)])
                groups = tuple(group for group in groups if not _is_large(group, given))
            if groups:
                # One more than there are domains is already impossible.
                pairs = all_pairs_in(groups, len(level.labels) + 1)
                problem = with_conflicts(problem, pairs, level.sharing[None])
        return form._replace(problem=self._without_groups(problem))

    def _without_groups(self, problem: SearchProblem) -> SearchProblem:
        return replace(problem, apart=())

    def barriers(self, problem: Problem) -> int:
        return sum(math.comb(len(g), 2) for _, groups in self._levels(problem) for g in groups)

    def faults(self, problem: AnyProblem, assignments: np.ndarray) -> np.ndarray | int:
        levels = ((level, members_of(groups)) for level, groups in self._levels(problem))
        return sum(
            len(members.tasks) - places_used(members, level.domain_of[assignments])
            for level, members in levels
        )


class _ApartInDomains(_Apart):
    title = "groups of tasks that must be in different zones or the like"
    fields = ("groups", "domains")
    is_grouping = False

    def is_in(self, problem: AnyProblem) -> bool:
        return isinstance(problem, Problem) and bool(problem.apart_in)

    def _levels(self, problem: AnyProblem) -> Iterator[tuple[Level, Groups]]:
        assert isinstance(problem, Problem)
        return with_levels(problem, problem.apart_in)

    def linear_rows(self, problem: AnyProblem) -> Iterator[LinearRows | LinearRow]:
        for level, groups in self._levels(problem):
            for mask in level.masks:
                yield from (row_over(group, [mask] * len(group), "<=", 1) for group in groups)

    def _without_groups(self, problem: SearchProblem) -> SearchProblem:
        return problem


APART = _Apart()
APART_IN_DOMAINS = _ApartInDomains()


def _is_large(group: Sequence[int], problem: Problem) -> bool:
    return len(group) > _SMALL_GROUP and math.comb(len(group), 2) > sum(problem.shape)


def _with_resources(problem: SearchProblem, groups: Sequence[Sequence[int]]) -> SearchProblem:
    if not groups:
        return problem
    count = len(groups) * problem.tasks
    if count > MAX_GROUP_PAIRS:
        raise InputError(
            f"{len(groups):,} large groups that must be apart, times {problem.tasks:,} tasks, make "
            f"{count:,}; the limit is {MAX_GROUP_PAIRS:,}"
        )
    demands = np.zeros((problem.tasks, len(groups)), np.int64)
    for column, group in enumerate(groups):
        demands[list(group), column] = 1
    return replace(
        problem,
        demands=np.hstack([problem.demands, demands]),
        capacities=np.pad(problem.capacities, ((0, 0), (0, len(groups))), constant_values=1),
        load_decimals=(*problem.load_decimals, *[0] * len(groups)),
    )


def _impossible_groups(
    groups: Groups, component_of: np.ndarray, allowed: np.ndarray, kind_of: np.ndarray
) -> Iterator[np.ndarray]:
    """Find the groups with two tasks in one component, or with too few places to match them to."""
    members = members_of(groups)
    tasks = len(component_of)
    keys = np.sort(members.group * tasks + component_of[members.tasks])
    impossible = keys[1:][np.diff(keys) == 0] // tasks
    kinds = kind_of[members.tasks]
    has_few_places = allowed.sum(axis=1)[kinds] < members.sizes[members.group]
    if has_few_places.any():
        from scipy.sparse import csgraph, csr_array

        group_of = members.group[has_few_places]
        rows, places = allowed[kinds[has_few_places]].nonzero()
        slots = np.unique(group_of[rows] * allowed.shape[1] + places, return_inverse=True)[1]
        ends = rows.astype(np.int32), slots.astype(np.int32)
        choices = csr_array((np.ones(len(rows), bool), ends), (len(group_of), len(rows) + 1))
        unmatched = csgraph.maximum_bipartite_matching(choices, perm_type="column") < 0
        impossible = np.append(impossible, group_of[unmatched])
    return (np.array(groups[number]) for number in np.unique(impossible))


def _reason(
    problem: Problem, level: Level, group: np.ndarray, components: np.ndarray, allowed: np.ndarray
) -> str:
    labels = problem.task_labels
    distinct, counts = np.unique(components, return_counts=True)
    if (counts > 1).any():
        joined = group[components == distinct[counts > 1][0]]
        return f"{listed(labels, joined)} must be both together and apart"
    if level.name != PROCESSOR_LEVEL and len(group) > len(level.labels):
        count = level.counted(len(level.labels))
        return (
            f"{len(group)} replicas, but {count}: {listed(labels, group)} must each have their own"
        )
    found = overfull_set(allowed, np.ones_like(group), np.ones(len(level.labels), np.int64))
    assert found is not None
    members, places = found
    return (
        f"the {len(members)} tasks {listed(labels, group[members])} must be apart, and "
        f"may only use {level.counted(len(places))}: {listed(level.labels, places)}"
    )
