"""The one problem model that every reader builds and every search reads.

Its fingerprint digests everything that decides costs and feasibility, and no names. Users compare
fingerprints across releases, so what is hashed, and in what order, never changes for a problem that
an earlier release could hold.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed, Number, rescaled, to_number
from islands.problem.numbers.scaling import CostTerms, Uses, magnitude_of
from islands.problem.peak import Peak
from islands.problem.rows import TaskRows, picked
from islands.problem.sizes import check_size
from islands.problem.tallies import Tally, charges_of

# A score is the cost, or this plus the overload, so that feasible ranks before infeasible.
OVERLOADED = 2**61
# Up to this size, a fingerprint does not depend on which tasks share a row.
_CELLS_HASHED = 20_000_000


class Reference(NamedTuple):
    """A cost to measure gaps against. No search ever sees it."""

    cost: Number | None
    proven: bool
    source: str


Groups = tuple[tuple[int, ...], ...]
# A level, such as "zone", with each processor's domain in it, or with groups of tasks.
Domains = tuple[tuple[str, tuple[str, ...]], ...]
GroupsByLevel = tuple[tuple[str, Groups], ...]
# Rows of a level, how many of a group may share one of its domains, and the group's tasks.
LimitedGroups = tuple[tuple[str, int, tuple[int, ...]], ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """N tasks to place on M processors. Get one from `load`, `generate` or `from_arrays`.

    `name`, `tasks`, `processors`, the three lists of names, `objective` and `costs_of` are public.
    The arrays are internal: pair p costs `weights[p] * tables[table_of[p], k, l]` when its two
    tasks are on processors k and l, and all costs are integers in units of `10**-decimals`.
    """

    name: str
    tasks: int
    # Each task's row of `execution` and of `forbidden`: see `rows.py`.
    row_of: np.ndarray
    execution: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray
    tallies: tuple[Tally, ...] = ()
    decimals: int = 0
    # The share of `decimals` that came from the tables, so that writers can give it back.
    table_decimals: int = 0
    # A column, and a scale, for each resource.
    demands: np.ndarray
    capacities: np.ndarray
    load_decimals: tuple[int, ...] = ()
    # For showing each resource: the user's suffix, such as Gi, and the processors with no limit.
    load_suffixes: tuple[str, ...] = ()
    unlimited: Groups = ()
    # The names of the resources, if their capacities are a machine's balance, not the user's own.
    balanced_names: tuple[str, ...] = ()
    # The imbalance of those capacities, if counting showed that no plan meets the default.
    widened_imbalance: float | None = None
    # Rows of a task and a resource, and for each the task's demand on every processor, as floats.
    varying: np.ndarray | None = None
    varying_demands: np.ndarray | None = None
    # The user's own floats, by the name of their array, where whole units only come near them.
    originals: dict[str, np.ndarray] = field(default_factory=dict)
    # Masks of the placements, and the entries of `tables`, that are illegal.
    forbidden: np.ndarray | None = None
    conflicts: np.ndarray | None = None
    apart: Groups = ()
    together: Groups = ()
    domains: Domains = ()
    apart_in: GroupsByLevel = ()
    together_in: GroupsByLevel = ()
    limited_groups: LimitedGroups = ()
    # Rows of task, task and table, and for each the largest entry that it may take, as a float.
    limited_pairs: np.ndarray | None = None
    max_distances: np.ndarray | None = None
    # False for a problem from store format 3, whose checkpoints have a gene for each such task.
    merges_inseparable_pairs: bool = True
    # A total of this or more is infeasible, as in a .wcsp file.
    cost_limit: int | None = None
    # Where each task runs now. `execution` includes the move cost, if there is one.
    current: np.ndarray | None = None
    move_cost: Number | str | None = None  # for each move, or the resource whose demand it costs
    # Rows of a resource, and how much of it the tasks that move may demand in all.
    max_moved: tuple[tuple[int, float], ...] = ()
    # What is minimised: "total", "makespan" or "peak:NAME". A search form has a `peak` instead.
    objective: str = "total"
    peak: Peak | None = None
    # A level up to which peaks count as equal, or a margin as text: "3.0%" is the user's +3%.
    enough: Number | str | None = None
    level: Number | None = None  # the same as a number, once that is known
    counts_moves: bool = False  # whether exact totals leave the searches digits to count them in
    wave_limit: int | None = None
    # Where one scale leaves small costs too few digits, the searches' units suit this plan instead.
    known_plan: np.ndarray | None = None
    task_names: tuple[str, ...] | None = None
    processor_names: tuple[str, ...] | None = None
    resource_names: tuple[str, ...] | None = None
    reference: Reference | None = None
    source: str | None = None
    # The tables and columns that the user chose to ignore, which every answer lists.
    caveats: tuple[str, ...] = ()
    # What `costs_of` calls. It is passed in, since it is built on everything that uses this class.
    cost_function: Callable[["Problem", Any], np.ndarray]

    @property
    def processors(self) -> int:
        return self.execution.shape[1]

    @property
    def resources(self) -> int:
        return self.demands.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.tasks, self.processors

    @property
    def rows(self) -> TaskRows:
        return TaskRows(Fixed(self.execution), self.forbidden, self.row_of)

    def by_task(self, rows: Any) -> np.ndarray:
        """Expand an entry for each row to one for each task. It may be a view."""
        if len(rows) == self.tasks:
            return rows
        if rows.ndim > 1 and len(rows) > 1:
            check_size(self.tasks, rows.shape[1], 0)
        return picked(rows, self.row_of)

    def at(self, rows: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return each task's entry for its processor."""
        return rows[self.row_of if len(rows) > 1 else 0, where]

    @property
    def execution_rows(self) -> np.ndarray:
        """Expand the execution costs to N×M, for what needs that much memory anyway."""
        return self.by_task(self.execution)

    @cached_property
    def processor_charges(self) -> np.ndarray:
        """Add up what the tallies charge for merely using each processor; empty if none does."""
        values = [each.values for each in self.tallies if each.charges_each_processor(self.tasks)]
        return np.sum(values, axis=0) if values else np.zeros(0, np.int64)

    @cached_property
    def task_labels(self) -> tuple[str, ...]:
        return self.task_names or counting_names(self.tasks)

    @cached_property
    def processor_labels(self) -> tuple[str, ...]:
        return self.processor_names or counting_names(self.processors)

    @property
    def resource_labels(self) -> tuple[str, ...]:
        return self.resource_names or tuple(f"resource {n}" for n in counting_names(self.resources))

    @property
    def exact(self) -> bool:
        return "execution" not in self.originals

    @property
    def terms(self) -> CostTerms:
        """Return the costs as the searches count them."""
        return CostTerms(
            Fixed(self.execution, self.decimals),
            Fixed(self.weights, self.decimals - self.table_decimals),
            Fixed(self.tables, self.table_decimals),
            Fixed(charges_of(self.tallies), self.decimals),
        )

    @property
    def given_terms(self) -> CostTerms:
        """Return the costs as the user gave them."""
        if self.exact:
            return self.terms
        return CostTerms(*(Fixed(self.originals.get(n, np.zeros(0))) for n in CostTerms._fields))

    @property
    def given_limit(self) -> Fixed | None:
        if self.cost_limit is None:
            return None
        if "cost_limit" in self.originals:
            return Fixed(self.originals["cost_limit"])
        return Fixed(np.array([self.cost_limit]), self.decimals)

    def suffix_of(self, resource: int) -> str:
        return self.load_suffixes[resource] if resource < len(self.load_suffixes) else ""

    def given_amounts(self, resource: int) -> tuple[Fixed, Fixed]:
        """Return each task's least demand of a resource, and the capacities, as they were given."""
        demands, capacities = (
            Fixed(self.originals[f"{name} {resource}"])
            if f"{name} {resource}" in self.originals
            else Fixed(getattr(self, name)[:, resource], self.load_decimals[resource])
            for name in ("demands", "capacities")
        )
        return demands, capacities

    @property
    def uses(self) -> Uses:
        return Uses(self.row_of, self.table_of)

    @cached_property
    def magnitude(self) -> int:
        # Rounded up past any error of the floating-point sums.
        return int(magnitude_of(self.terms, self.uses) * (1 + 1e-9)) + 1

    @property
    def score_ceiling(self) -> int:
        """Return the number that the scores of infeasible plans pass, and no others."""
        return MAX_MAGNITUDE if self.peak else self.magnitude

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self)

    def cost(self, units: int) -> Number:
        return to_number(units, self.decimals)

    def as_floats(self, scores: np.ndarray) -> np.ndarray:
        """Return the costs that the scores of feasible plans stand for."""
        if self.peak:
            unit = self.peak.unit
            return scores // self.peak.span * float(unit.numerator) / float(unit.denominator)
        return rescaled(scores, -self.decimals)

    def costs_of(self, assignments: Any) -> np.ndarray:
        """Cost a P×N array of processors, as floats that are infinite where infeasible."""
        return self.cost_function(self, assignments)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.tasks} tasks, {self.processors} processors, "
            f"{len(self.pairs)} communicating pairs>"
        )


ARRAY_FIELDS = (
    "execution", "pairs", "weights", "table_of", "tables", "demands", "capacities", "forbidden",
    "conflicts", "current", "known_plan", "limited_pairs", "max_distances", "row_of", "varying",
    "varying_demands",
)  # fmt: skip


def counting_names(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def all_pairs(tasks: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(tasks, 1))


def uniform_distances(processors: int) -> Fixed:
    """Return the table under which a pair pays its weight whenever its tasks are apart."""
    return Fixed(1 - np.eye(processors, dtype=np.int64)[None])


def no_execution_costs(processors: int) -> Fixed:
    return Fixed(np.zeros((1, processors), np.int64))


def fingerprint_of(problem: Any) -> str:
    scales = problem.load_decimals if problem.resources > 1 else sum(problem.load_decimals)
    units = (problem.decimals, scales, problem.cost_limit) if problem.exact else scales
    digest = hashlib.sha256(repr(units).encode())
    # Rounding would hide a change to small numbers, so the user's own stand in.
    execution, weights, tables, charges = (
        each.units.view(np.int64) for each in problem.given_terms
    )
    forbidden = problem.forbidden
    is_small = problem.tasks * problem.processors <= _CELLS_HASHED
    if is_small:
        execution = execution if problem.rows.is_free else problem.by_task(execution)
        forbidden = None if forbidden is None else problem.by_task(forbidden)
    loads = [problem.demands, problem.capacities]
    if problem.resources < 2:
        loads = [each.ravel() if problem.resources else None for each in loads]
    moves = next((each for each in problem.tallies if each.name == "moves"), None)
    limits = None if problem.max_distances is None else problem.max_distances.view(np.int64)
    optional = [problem.current, charges, problem.limited_pairs, limits]
    optional += [np.column_stack([moves.tasks, moves.exempt])] if moves else []
    optional += [problem.row_of] * bool(
        not is_small and 0 < problem.row_of.max() < problem.tasks - 1
    )
    for tally in problem.tallies:
        optional += tally[2:] if tally.name not in ("prices", "moves") else ()
    arrays = [execution, problem.pairs, weights, problem.table_of, tables, *loads, forbidden]
    for array in (*arrays, problem.conflicts, *(a for a in optional if a is not None and a.size)):
        digest.update(repr(None if array is None else array.shape).encode())
        if array is not None:
            digest.update(np.ascontiguousarray(array, dtype="<i8").ravel().data)
    if problem.apart or problem.together or len(execution) != problem.tasks:
        digest.update(repr((problem.tasks, problem.apart, problem.together)).encode())
    if problem.apart_in or problem.together_in or moves:
        groups = problem.domains, problem.apart_in, problem.together_in
        digest.update(repr((*groups, moves and int(moves.values[0]))).encode())
    if problem.varying is not None:
        digest.update(problem.varying.astype("<i8").tobytes())
        digest.update(problem.varying_demands.astype("<f8").tobytes())
    if problem.limited_groups:
        digest.update(repr((problem.domains, problem.limited_groups)).encode())
    if problem.max_moved or problem.objective != "total":
        digest.update(repr((problem.max_moved, problem.objective, problem.unlimited)).encode())
    if (problem.enough, problem.wave_limit) != (None, None):
        digest.update(repr((problem.enough, problem.wave_limit)).encode())
    return digest.hexdigest()
