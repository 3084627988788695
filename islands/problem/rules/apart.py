"""No two tasks of a group may share a processor, as with replicas.

For the searches, each two of them become a pair whose table forbids sharing, and costs nothing.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from islands.errors import InputError
from islands.problem.fixed_point import Fixed
from islands.problem.labels import quoted_label
from islands.problem.model import Groups, Problem
from islands.problem.rules.groups import distinct_groups, members_of, places_used
from islands.problem.rules.options import Options, listed, overfull_set
from islands.problem.rules.rule import LinearRows, Rule
from islands.problem.search_form import SearchForm


class _Apart(Rule):
    title = "groups of tasks that must be apart"
    fields = ("apart",)
    is_grouping = True

    def is_in(self, problem: Problem) -> bool:
        return bool(problem.apart)

    def violations(self, problem: Problem, where: np.ndarray) -> Iterator[str]:
        members = members_of(problem.apart)
        keys = members.group * problem.processors + where[members.tasks]
        _, first, of_member = np.unique(keys, return_index=True, return_inverse=True)
        pairs = np.column_stack([members.tasks[first[of_member]], members.tasks])
        for i, j in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
            tasks, shared = problem.task_labels, problem.processor_labels[where[j]]
            yield f"tasks {tasks[i]} and {tasks[j]} must be apart, and share {shared}"

    def linear_rows(self, problem: Problem) -> Iterator[LinearRows]:
        one_each = Fixed(np.ones(problem.processors, np.int64))
        for group in problem.apart:
            yield LinearRows(np.array(group), Fixed(np.ones(len(group), np.int64)), "<=", one_each)

    def reasons(self, options: Options) -> Iterator[str]:
        labels, places = options.problem.task_labels, np.ones(options.problem.processors, np.int64)
        for group in _impossible_groups(options):
            units = options.unit_of[group]
            distinct, counts = np.unique(units, return_counts=True)
            for unit in distinct[counts > 1]:
                yield f"{listed(labels, group[units == unit])} must be both together and apart"
            if found := overfull_set(options.allowed[units], np.ones_like(group), places):
                members, processors = found
                yield (
                    f"the {len(members)} tasks {listed(labels, group[members])} must be apart, and "
                    f"may only use {len(processors)} processor{'s' * (len(processors) > 1)}: "
                    f"{options.processor_names(processors)}"
                )

    def rewritten(self, form: SearchForm, given: Problem) -> SearchForm:
        problem = form.problem
        # One more than there are processors is already impossible.
        groups = (group[: problem.processors + 1] for group in problem.apart)
        pairs = np.array([pair for group in groups for pair in combinations(group, 2)])
        sharing = np.eye(problem.processors, dtype=bool)[None]
        earlier = (
            np.zeros(problem.tables.shape, bool) if problem.conflicts is None else problem.conflicts
        )
        with_conflicts = replace(
            problem,
            apart=(),
            pairs=np.concatenate([problem.pairs, pairs]),
            weights=np.append(problem.weights, np.ones(len(pairs), np.int64)),
            table_of=np.append(problem.table_of, np.full(len(pairs), len(problem.tables))),
            tables=np.concatenate([problem.tables, np.zeros(sharing.shape, np.int64)]),
            conflicts=np.concatenate([earlier, sharing]),
        )
        return form._replace(problem=with_conflicts)

    def barriers(self, problem: Problem) -> int:
        return sum(math.comb(len(group), 2) for group in problem.apart)

    def faults(self, problem: Problem, assignments: np.ndarray) -> np.ndarray | int:
        members = members_of(problem.apart)
        return len(members.tasks) - places_used(members, assignments)


APART = _Apart()


def _impossible_groups(options: Options) -> Iterator[np.ndarray]:
    """One matching of tasks to places serves all the groups that might be short of them."""
    groups, count = options.problem.apart, options.problem.processors
    members = members_of(groups)
    units = options.unit_of[members.tasks]
    keys = np.sort(members.group * options.units + units)
    impossible = keys[1:][np.diff(keys) == 0] // options.units
    is_choosy = options.allowed.sum(axis=1)[units] < members.sizes[members.group]
    if is_choosy.any():
        from scipy.sparse import csgraph, csr_array

        group_of = members.group[is_choosy]
        rows, places = options.allowed[units[is_choosy]].nonzero()
        slots = np.unique(group_of[rows] * count + places, return_inverse=True)[1]
        ends = rows.astype(np.int32), slots.astype(np.int32)
        choices = csr_array((np.ones(len(rows), bool), ends), (len(group_of), len(rows) + 1))
        unmatched = csgraph.maximum_bipartite_matching(choices, perm_type="column") < 0
        impossible = np.append(impossible, group_of[unmatched])
    return (np.array(groups[number]) for number in np.unique(impossible))


def checked_apart(groups: Sequence[Sequence[int]], names: Sequence[str] | None) -> Groups:
    for group in groups:
        if len(set(group)) < len(group):
            repeated = quoted_label(names, Counter(group).most_common(1)[0][0])
            raise InputError(f"an apart group has the task {repeated} twice")
    return distinct_groups(groups)
