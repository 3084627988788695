"""The one problem model that every reader builds and every search reads."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.problem.fixed_point import MAX_MAGNITUDE, Fixed, Number, to_number

MAX_TASKS = 1_000_000
MAX_PROCESSORS = 4096
MAX_NUMBERS = 200_000_000
# A score is the cost, or this plus the overload, so that feasible ranks before infeasible.
OVERLOADED = 2**61


class Reference(NamedTuple):
    """A cost to measure gaps against. No search ever sees it."""

    cost: Number | None
    proven: bool
    source: str


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """N tasks to place on M processors. Get one from `load`, `generate` or `from_arrays`.

    `name`, `tasks`, `processors`, `task_names` and `processor_names` are public. The arrays are
    internal: pair p costs `weights[p] * tables[table_of[p], k, l]` when its two tasks are on
    processors k and l, and all costs are integers in units of `10**-decimals`.
    """

    name: str
    execution: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray
    decimals: int = 0
    # The share of `decimals` that came from the tables, so that writers can give it back.
    table_decimals: int = 0
    demands: np.ndarray | None = None
    capacities: np.ndarray | None = None
    load_decimals: int = 0
    # Masks shaped as `execution` and `tables`: placements, and pairs of them, that are illegal.
    forbidden: np.ndarray | None = None
    conflicts: np.ndarray | None = None
    # A total of this or more is infeasible, as in a .wcsp file.
    cost_limit: int | None = None
    task_names: tuple[str, ...] | None = None
    processor_names: tuple[str, ...] | None = None
    reference: Reference | None = None
    source: str | None = None

    @property
    def tasks(self) -> int:
        return self.execution.shape[0]

    @property
    def processors(self) -> int:
        return self.execution.shape[1]

    @cached_property
    def task_labels(self) -> tuple[str, ...]:
        return self.task_names or counting_names(self.tasks)

    @cached_property
    def processor_labels(self) -> tuple[str, ...]:
        return self.processor_names or counting_names(self.processors)

    @cached_property
    def magnitude(self) -> int:
        """No sum of some or all of an assignment's costs is larger than this, either way."""
        peaks = np.maximum(self.tables.max(axis=(1, 2)), -self.tables.min(axis=(1, 2)))
        traffic = np.abs(self.weights).astype(np.float64) @ peaks[self.table_of].astype(np.float64)
        total = np.abs(self.execution).max(axis=1).sum(dtype=np.float64) + traffic
        # Rounded up past any error of the floating-point sums.
        return int(total * (1 + 1e-9)) + 1

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that decides costs and feasibility; names are left out."""
        digest = hashlib.sha256(repr((self.decimals, self.load_decimals, self.cost_limit)).encode())
        for field in ARRAY_FIELDS:
            array = getattr(self, field)
            digest.update(repr(None if array is None else array.shape).encode())
            if array is not None:
                digest.update(np.ascontiguousarray(array, dtype="<i8").ravel().data)
        return digest.hexdigest()

    def cost(self, units: int) -> Number:
        return to_number(units, self.decimals)

    def as_floats(self, units: np.ndarray) -> np.ndarray:
        return units / 10**self.decimals

    @property
    def resources(self) -> tuple[np.ndarray, np.ndarray]:
        """Demands and capacities, with a column for each resource: none, if there are none."""
        if self.demands is None or self.capacities is None:
            return np.zeros((self.tasks, 0), np.int64), np.zeros((self.processors, 0), np.int64)
        return self.demands[:, None], self.capacities[:, None]

    def costs_of(self, assignments: Any) -> np.ndarray:
        """The costs of a P×N array of processors, as floats: infinite where infeasible."""
        from islands.problem.objective import checked_assignments
        from islands.problem.scoring import costs_from_scores, scores_of

        where = checked_assignments(self, assignments, "assignments")
        return costs_from_scores(self, scores_of(self, where))

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.tasks} tasks, {self.processors} processors, "
            f"{len(self.pairs)} communicating pairs>"
        )


ARRAY_FIELDS = (
    "execution",
    "pairs",
    "weights",
    "table_of",
    "tables",
    "demands",
    "capacities",
    "forbidden",
    "conflicts",
)


def counting_names(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def check_size(tasks: int, processors: int, tables: int = 1) -> None:
    """Refuse an impossible size before any memory is taken for it."""
    if not 1 <= tasks <= MAX_TASKS:
        raise InputError(f"the number of tasks is {tasks}; it must be from 1 to {MAX_TASKS:,}")
    if not 1 <= processors <= MAX_PROCESSORS:
        raise InputError(
            f"the number of processors is {processors}; it must be from 1 to {MAX_PROCESSORS:,}"
        )
    numbers = tasks * processors + tables * processors**2
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"{tasks:,} tasks on {processors:,} processors need {numbers:,} costs here; "
            f"the limit is {MAX_NUMBERS:,}"
        )


def all_pairs(tasks: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(tasks, 1))


def uniform_distances(processors: int) -> Fixed:
    """The table under which a pair pays its weight whenever its tasks are apart."""
    return Fixed(1 - np.eye(processors, dtype=np.int64)[None])


def build_problem(
    name: str,
    execution: Fixed,
    pairs: np.ndarray,
    tables: Fixed,
    *,
    weights: Fixed | None = None,
    table_of: np.ndarray | None = None,
    demands: Fixed | None = None,
    capacities: Fixed | None = None,
    forbidden: np.ndarray | None = None,
    conflicts: np.ndarray | None = None,
    cost_limit: Fixed | None = None,
    task_names: Sequence[str] | None = None,
    processor_names: Sequence[str] | None = None,
) -> Problem:
    """Bring the parts to one scale and check them. Without `table_of`, pairs share one table
    or have one each."""
    tasks, processors = execution.units.shape
    check_size(tasks, processors, len(tables.units))
    if weights is None:
        weights = Fixed(np.ones(len(pairs), dtype=np.int64))
    if table_of is None:
        table_of = np.zeros(len(pairs)) if len(tables.units) == 1 else np.arange(len(pairs))
    if (demands is None) != (capacities is None):
        raise InputError("demands and capacities must be given together")
    decimals = max(
        execution.decimals,
        weights.decimals + tables.decimals,
        cost_limit.decimals if cost_limit else 0,
    )
    load_decimals = max(part.decimals if part else 0 for part in (demands, capacities))
    problem = Problem(
        name=name,
        execution=np.ascontiguousarray(execution.at(decimals)),
        pairs=np.asarray(pairs, dtype=np.int64).reshape(-1, 2),
        weights=weights.at(decimals - tables.decimals),
        table_of=np.asarray(table_of, dtype=np.int64),
        tables=np.ascontiguousarray(tables.units),
        decimals=decimals,
        table_decimals=tables.decimals,
        demands=demands.at(load_decimals) if demands else None,
        capacities=capacities.at(load_decimals) if capacities else None,
        load_decimals=load_decimals,
        forbidden=forbidden if forbidden is not None and forbidden.any() else None,
        conflicts=conflicts if conflicts is not None and conflicts.any() else None,
        cost_limit=int(cost_limit.at(decimals).item()) if cost_limit else None,
        task_names=_checked_names(task_names, tasks, "task"),
        processor_names=_checked_names(processor_names, processors, "processor"),
    )
    _check_loads(problem)
    _check_overflow(problem)
    return problem


def _checked_names(names: Sequence[str] | None, count: int, kind: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = tuple(map(str, names))
    if len(names) != count:
        raise InputError(f"there are {len(names)} {kind} names for {count} {kind}s")
    if not all(name.strip() for name in names):
        raise InputError(f"a {kind} name is empty")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"the {kind} name {quoted(name)} is used {uses} times")
    return None if names == counting_names(count) else names


def _check_loads(problem: Problem) -> None:
    for what, amounts, owner, labels in (
        ("demand", problem.demands, "task", problem.task_labels),
        ("capacity", problem.capacities, "processor", problem.processor_labels),
    ):
        if amounts is None:
            continue
        if amounts.min() < 0:
            raise InputError(f"the {what} of {owner} {labels[amounts.argmin()]} is negative")
        if amounts.sum(dtype=np.float64) >= MAX_MAGNITUDE:
            raise InputError(f"the total {what} is too large to hold exactly; use a larger unit")


def _check_overflow(problem: Problem) -> None:
    # The searches charge each broken rule more than the whole range of legal costs.
    rules = 0 if problem.forbidden is None else int(problem.forbidden.any(axis=1).sum())
    if problem.conflicts is not None:
        conflicting = np.asarray(problem.conflicts.any(axis=(1, 2)))[problem.table_of]
        if (problem.weights[conflicting] < 1).any():
            raise InputError("a pair whose table has forbidden entries needs a positive weight")
        rules += sum(problem.weights[conflicting].tolist())
    if problem.magnitude * (1 + 3 * rules) >= MAX_MAGNITUDE:
        raise InputError(
            "the costs could overflow 64-bit integers when added up; "
            "round them or use a larger unit"
        )
