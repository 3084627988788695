"""A problem reduced to separate parts, whose optima add up to its own.

Leaves and chains are eliminated first, which often cuts a graph in pieces. Each piece is then far
smaller than the whole, and an exact search takes time exponential in that size.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.form.merging import components
from islands.problem.form.parts import Part, of_tasks, part_of
from islands.problem.form.search_problem import SearchProblem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.rows import TaskRows, own_keys
from islands.problem.traffic import is_symmetric
from islands.search.costs import with_barriers
from islands.search.exact.elimination import Elimination, Order, elimination_order

# Costs that eliminating tasks may read.
_MOST_CELLS = 300_000_000
# A large problem is not rebuilt to save less than this share of its tasks.
_WORTH_ELIMINATING = 0.02
# Every new plan is offered to each part. More keeps the parts smaller, and pauses less often.
_MOST_PARTS = 500
# Each round fixes the tasks that the last left no choice. A long chain of them is rare, and every
# round reads the whole problem.
_MOST_ROUNDS = 10
# Costs that new tables may hold, or the rows that links to fixed tasks make. More take more memory,
# on problems that are mostly too large to prove.
_MOST_NEW_COSTS = 5_000_000


class Division(NamedTuple):
    parts: list[Part]
    elimination: Elimination | None = None

    @property
    def constant(self) -> int:
        return self.elimination.constant if self.elimination else 0

    def joined(self, tasks: int, assignments: list[np.ndarray]) -> np.ndarray:
        where = np.zeros(tasks, np.int64)
        for part, assignment in zip(self.parts, assignments, strict=True):
            where[part.tasks] = assignment
        return self.elimination.completed(where) if self.elimination else where


def ties_all_tasks(problem: SearchProblem) -> bool:
    has_sums = problem.resources or problem.tallies or problem.peak
    return bool(has_sums) or problem.limited_pairs is not None


def undivided(problem: SearchProblem) -> Division:
    return Division([Part(problem, np.arange(problem.tasks), np.arange(problem.processors))])


def divide(problem: SearchProblem) -> Generator[None, None, Division]:
    """Tasks with at most two neighbours are eliminated, and the rest fall into connected parts.
    That needs tasks that only their links tie together."""
    if problem.limited_pairs is not None:
        return undivided(problem)
    if ties_all_tasks(problem):
        return undivided(with_pairs_merged(problem))
    order = yield from _outer_tasks(problem)
    elimination = Elimination(problem, order)
    yield from elimination.run()
    left = np.ones(problem.tasks, bool)
    left[list(order)] = False
    core = with_pairs_merged(_core(problem, elimination, left) if order else problem)
    parts = []
    for part in _connected_parts(core, left):
        parts.append(part)
        yield
    if len(parts) == 1 and problem.cost_limit is not None:
        limited = replace(parts[0].problem, cost_limit=problem.cost_limit - elimination.constant)
        parts = [parts[0]._replace(problem=limited)]
    return Division(parts, elimination)


def without_ample_resources(problem: SearchProblem) -> SearchProblem:
    """Drop the resources of which any processor could hold every task."""
    scarce = problem.demands.sum(axis=0) > problem.capacities.min(axis=0)
    if scarce.all():
        return problem
    return replace(
        problem, demands=problem.demands[:, scarce], capacities=problem.capacities[:, scarce]
    )


def with_pairs_merged(problem: SearchProblem) -> SearchProblem:
    """Give any two tasks one table, which makes stronger bounds than several."""
    keys = np.minimum(*problem.pairs.T) * problem.tasks + np.maximum(*problem.pairs.T)
    _, first, merged_of, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) == len(keys):
        return problem
    tables = problem.tables
    conflicts = _conflicts(problem)
    symmetric = is_symmetric(tables) & is_symmetric(conflicts)
    turned = problem.pairs[:, 0] != problem.pairs[first[merged_of], 0]
    unlike = (problem.table_of != problem.table_of[first[merged_of]]) | (
        turned & ~symmetric[problem.table_of]
    )
    mixed = np.bincount(merged_of, unlike, len(counts)) > 0
    if mixed.sum() * problem.processors**2 > _MOST_NEW_COSTS:
        return problem
    weights = np.zeros(len(first), np.int64)
    np.add.at(weights, merged_of, problem.weights)
    members = np.flatnonzero(mixed[merged_of])
    number = mixed.cumsum() - 1

    def summed(stack: np.ndarray, factors: np.ndarray) -> np.ndarray:
        terms = stack[problem.table_of[members]] * factors[members, None, None]
        sums = np.zeros((mixed.sum(), *stack.shape[1:]), stack.dtype)
        np.add.at(
            sums, number[merged_of[members]], np.where(turned[members, None, None], terms.mT, terms)
        )
        return np.concatenate([stack, sums])

    return replace(
        problem,
        pairs=problem.pairs[first],
        weights=np.where(mixed, 1, weights),
        table_of=np.where(mixed, len(tables) + number, problem.table_of[first]),
        tables=summed(tables, problem.weights),
        conflicts=_if_any(summed(conflicts, np.ones(len(keys), bool))),
    )


def _outer_tasks(problem: SearchProblem) -> Generator[None, None, Order]:
    count = problem.processors
    degrees = np.bincount(problem.pairs.ravel(), minlength=problem.tasks)
    if problem.tasks > 2000 and (degrees <= 2).mean() < _WORTH_ELIMINATING:
        return {}
    affordable = problem.tasks * count**2 <= _MOST_NEW_COSTS and count**3 <= _MOST_NEW_COSTS
    sizes = np.full(problem.tasks, count)
    largest = max(count, 1.5) ** (3 if affordable else 2)
    return (yield from elimination_order(sizes, problem.pairs, largest, _MOST_CELLS))


def _core(problem: SearchProblem, elimination: Elimination, left: np.ndarray) -> SearchProblem:
    """The tasks that are left pay for the eliminated ones, which keep their numbers."""
    pairs = []
    tables = [np.zeros((0, *problem.tables.shape[1:]), np.int64)]
    owners = []
    charges = [np.zeros((0, problem.processors), np.int64)]
    for scope, table in (entry for entries in elimination.tables.values() for entry in entries):
        if len(scope) == 1:
            owners.append(scope[0])
            charges.append(table[None])
        else:
            pairs.append(scope)
            tables.append(table[None])
    added = np.concatenate(tables)
    kept = left[problem.pairs].all(axis=1)
    rows = TaskRows(Fixed(with_barriers(problem)[0]), None, problem.row_of)
    rows, tasks = rows.split_by(left, own_keys(problem.tasks, np.array(owners, np.int64)))
    execution = rows.execution.units * left[tasks, None]
    np.add.at(execution, rows.row_of[owners], np.concatenate(charges))
    forbidden = execution > problem.magnitude
    conflicts = added > problem.magnitude
    return replace(
        problem,
        **TaskRows(Fixed(execution * ~forbidden), forbidden, rows.row_of).fields(),
        pairs=np.concatenate([problem.pairs[kept], np.array(pairs, np.int64).reshape(-1, 2)]),
        weights=np.append(problem.weights[kept], np.ones(len(pairs), np.int64)),
        table_of=np.append(problem.table_of[kept], len(problem.tables) + np.arange(len(pairs))),
        tables=np.concatenate([problem.tables, added * ~conflicts]),
        conflicts=_if_any(np.concatenate([_conflicts(problem), conflicts])),
    )


def _connected_parts(problem: SearchProblem, left: np.ndarray) -> Generator[Part, None, None]:
    """Yield the connected parts, the smallest first. Where there are too many, a part has
    several."""
    pairs = problem.pairs
    tasks = problem.tasks
    label = components(tasks, pairs)
    pieces = np.unique(label[left])
    if len(pieces) > _MOST_PARTS:
        # Tasks that are not left have no links, and go to a last part that nobody asks for.
        label = np.where(left, np.searchsorted(pieces, label) % _MOST_PARTS, _MOST_PARTS)
    count = int(label.max()) + 1
    tasks_of, pairs_of = (
        np.split(np.argsort(each, kind="stable"), np.bincount(each, minlength=count).cumsum())
        for each in (label, label[pairs[:, 0]])
    )
    for n in sorted(np.unique(label[left]), key=lambda n: len(tasks_of[n])):
        part = replace(of_tasks(problem, tasks_of[n], pairs_of[n]), cost_limit=None)
        yield Part(part, tasks_of[n], np.arange(problem.processors))


def _conflicts(problem: SearchProblem) -> np.ndarray:
    return np.zeros(problem.tables.shape, bool) if problem.conflicts is None else problem.conflicts


def _if_any(mask: np.ndarray) -> np.ndarray | None:
    return mask if mask.any() else None


def open_choices(problem: SearchProblem) -> tuple[Part, np.ndarray]:
    """Return the part that is open, and a plan of the whole that has the fixed tasks' places."""
    if problem.limited_pairs is not None or problem.peak:  # of which no exact part can be taken
        return undivided(problem).parts[0], np.zeros(problem.tasks, np.int64)
    tasks = np.arange(problem.tasks)
    fixed = np.zeros(problem.tasks, np.int64)
    for _ in range(_MOST_ROUNDS):
        if problem.forbidden is None:
            break
        is_fixed = problem.by_task((~problem.forbidden).sum(axis=1) == 1).copy()
        if is_fixed.all():
            is_fixed[0] = False  # a problem needs a task
        if not is_fixed.any() or not _is_affordable(problem, is_fixed):
            break
        fixed[tasks] = problem.by_task(problem.forbidden.argmin(axis=1))
        problem = part_of(problem, np.flatnonzero(~is_fixed), fixed[tasks]).problem
        tasks = tasks[~is_fixed]
    part = Part(problem, tasks, np.arange(problem.processors))
    if problem.forbidden is not None and not problem.forbidden.all():
        usable = np.flatnonzero(~problem.forbidden.all(axis=0))
        part = part_of(problem, np.arange(problem.tasks), fixed[tasks], usable)
    return part._replace(tasks=tasks), fixed


def _is_affordable(problem: SearchProblem, is_fixed: np.ndarray) -> bool:
    """A problem that has a row for each task already has paid for as many."""
    links = int(np.count_nonzero(is_fixed[problem.pairs].sum(axis=1) == 1))
    is_dense = len(problem.execution) == problem.tasks
    return is_dense or links * problem.processors <= _MOST_NEW_COSTS
