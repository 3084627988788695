"""The user's problem, which every reader builds, and the arrays that its search form has too."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from islands.problem.fingerprint import fingerprint_of
from islands.problem.numbers.fixed_point import Fixed, Number, rescaled, to_number
from islands.problem.numbers.scaling import CostTerms, Uses, magnitude_of
from islands.problem.rows import TaskRows, picked
from islands.problem.sizes import check_size
from islands.problem.tallies import Tally, charges_of

# A score is the cost, or this plus the overload, so that feasible ranks before infeasible.
OVERLOADED = 2**61
# The level at which each processor is a domain of its own.
PROCESSOR_LEVEL = "processor"


class Reference(NamedTuple):
    """A cost to measure gaps against. No search ever sees it."""

    cost: Number | None
    proven: bool
    source: str


GroupKind = Literal["apart", "together"]
Groups = tuple[tuple[int, ...], ...]
# A level, such as "zone", with each processor's domain in it, or with groups of tasks.
Domains = tuple[tuple[str, tuple[str, ...]], ...]
GroupsByLevel = tuple[tuple[str, Groups], ...]


class Group(NamedTuple):
    """Tasks that must be together in one domain of a level, or apart with `limit` to a domain."""

    kind: GroupKind
    tasks: tuple[int, ...]
    level: str = PROCESSOR_LEVEL
    limit: int = 1
    name: str = ""  # from its table, for messages; no store or other file keeps it


class Revision(NamedTuple):
    """The plan that runs now, what it costs to leave it, and the limits on doing so."""

    current: np.ndarray
    move_cost: Number | str | None = None  # for each move, or the resource whose demand it costs
    max_moves: int | None = None
    # Rows of a resource, and how much of it the tasks that move may demand in all.
    max_moved: tuple[tuple[int, float], ...] = ()
    wave_limit: int | None = None
    gone: tuple[str, ...] = ()  # the tasks that the current plan names, and that no longer exist


class SolveContext(NamedTuple):
    """What one call of `solve` is asked, or finds out, that shapes the search form."""

    # A threshold up to which peaks count as equal, or a margin as text: "3.0%" is the user's +3%.
    enough: Number | str | None = None
    threshold: Number | None = None  # the same as a number, once that is known
    counts_moves: bool = False  # whether exact totals leave the searches digits to count them in
    # Where one scale leaves small costs too few digits, the searches' units suit this plan instead.
    known_plan: np.ndarray | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaseProblem:
    """The arrays of a `Problem` and of a `SearchProblem`.

    Pair p costs `weights[p] * tables[table_of[p], k, l]` when its two tasks are on processors k and
    l, and all costs are integers in units of `10**-decimals`.
    """

    name: str
    tasks: int
    # Each task's row of `execution` and of `forbidden`: see `rows.py`.
    row_of: np.ndarray
    execution: np.ndarray  # with the move cost, if there is one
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
    # Masks of the placements, and the entries of `tables`, that are illegal.
    forbidden: np.ndarray | None = None
    conflicts: np.ndarray | None = None
    # Rows of task, task and table, and for each the largest entry that it may take, as a float.
    limited_pairs: np.ndarray | None = None
    max_distances: np.ndarray | None = None
    # A total of this or more is infeasible, as in a .wcsp file.
    cost_limit: int | None = None

    def base_fields(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(BaseProblem)}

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
        return counting_names(self.tasks)

    @cached_property
    def processor_labels(self) -> tuple[str, ...]:
        return counting_names(self.processors)

    @property
    def exact(self) -> bool:
        """Tell whether the whole units hold the costs as they were given."""
        return True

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
        return self.terms

    @property
    def given_limit(self) -> Fixed | None:
        if self.cost_limit is None:
            return None
        return Fixed(np.array([self.cost_limit]), self.decimals)

    def given_amounts(self, resource: int) -> tuple[Fixed, Fixed]:
        """Return each task's least demand of a resource, and the capacities."""
        decimals = self.load_decimals[resource]
        demands = Fixed(self.demands[:, resource], decimals)
        return demands, Fixed(self.capacities[:, resource], decimals)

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
        return self.magnitude

    def cost(self, units: int) -> Number:
        return to_number(units, self.decimals)

    def as_floats(self, scores: np.ndarray) -> np.ndarray:
        """Return the costs that the scores of feasible plans stand for."""
        return rescaled(scores, -self.decimals)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.name!r}: {self.tasks} tasks, "
            f"{self.processors} processors, {len(self.pairs)} communicating pairs>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(BaseProblem):
    """N tasks to place on M processors. Get one from `load`, `generate` or `from_arrays`.

    `name`, `tasks`, `processors`, the three lists of names, `objective`, `caveats`,
    `widened_imbalance` and `costs_of` are public. The arrays are internal.
    """

    # What is minimised: "total", "makespan" or "peak:NAME". Only a search form has a `peak`.
    objective: str = "total"
    peak: ClassVar[None] = None
    # For showing each resource: the user's suffix, such as Gi, and the processors with no limit.
    load_suffixes: tuple[str, ...] = ()
    unlimited: tuple[tuple[int, ...], ...] = ()
    # The names of the resources, if their capacities are a machine's balance, not the user's own.
    balanced_names: tuple[str, ...] = ()
    # The imbalance of those capacities, if counting showed that no plan meets the default.
    widened_imbalance: float | None = None
    # Rows of a task and a resource, and for each the task's demand on every processor, as floats.
    varying: np.ndarray | None = None
    varying_demands: np.ndarray | None = None
    # The user's own floats, by the name of their array, where whole units only come near them.
    originals: dict[str, np.ndarray] = field(default_factory=dict)
    domains: Domains = ()
    groups: tuple[Group, ...] = ()
    revision: Revision | None = None
    solving: SolveContext = field(default_factory=SolveContext)
    task_names: tuple[str, ...] | None = None
    processor_names: tuple[str, ...] | None = None
    resource_names: tuple[str, ...] | None = None
    reference: Reference | None = None
    source: str | None = None
    # The tables and columns that the user chose to ignore, which every answer lists.
    caveats: tuple[str, ...] = ()
    # What `costs_of` calls. It is passed in, since it is built on everything that uses this class.
    cost_function: Callable[["Problem", Any], np.ndarray]

    def costs_of(self, assignments: Any) -> np.ndarray:
        """Cost a P×N array of processors, as floats that are infinite where infeasible."""
        return self.cost_function(self, assignments)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self)

    @cached_property
    def task_labels(self) -> tuple[str, ...]:
        return self.task_names or counting_names(self.tasks)

    @cached_property
    def processor_labels(self) -> tuple[str, ...]:
        return self.processor_names or counting_names(self.processors)

    @property
    def resource_labels(self) -> tuple[str, ...]:
        return self.resource_names or tuple(f"resource {n}" for n in counting_names(self.resources))

    def suffix_of(self, resource: int) -> str:
        return self.load_suffixes[resource] if resource < len(self.load_suffixes) else ""

    @property
    def exact(self) -> bool:
        return "execution" not in self.originals

    @property
    def given_terms(self) -> CostTerms:
        """Return the costs as the user gave them."""
        if self.exact:
            return self.terms
        return CostTerms(*(Fixed(self.originals.get(n, np.zeros(0))) for n in CostTerms._fields))

    @property
    def given_limit(self) -> Fixed | None:
        if self.cost_limit is not None and "cost_limit" in self.originals:
            return Fixed(self.originals["cost_limit"])
        return super().given_limit

    def given_amounts(self, resource: int) -> tuple[Fixed, Fixed]:
        if f"demands {resource}" not in self.originals:
            return super().given_amounts(resource)
        demands = Fixed(self.originals[f"demands {resource}"])
        return demands, Fixed(self.originals[f"capacities {resource}"])

    # Each kind of group has a rule of its own, which reads one of the next five selections.

    @cached_property
    def apart(self) -> Groups:
        return self._tasks_of("apart", PROCESSOR_LEVEL)

    @cached_property
    def together(self) -> Groups:
        return self._tasks_of("together", PROCESSOR_LEVEL)

    @cached_property
    def apart_in(self) -> GroupsByLevel:
        return self._by_level("apart")

    @cached_property
    def together_in(self) -> GroupsByLevel:
        return self._by_level("together")

    @cached_property
    def limited_groups(self) -> tuple[tuple[str, int, tuple[int, ...]], ...]:
        return tuple((each.level, each.limit, each.tasks) for each in self.groups if each.limit > 1)

    def _tasks_of(self, kind: GroupKind, level: str) -> Groups:
        return tuple(
            group.tasks
            for group in self.groups
            if group.kind == kind and group.level == level and group.limit == 1
        )

    def _by_level(self, kind: GroupKind) -> GroupsByLevel:
        levels = ((level, self._tasks_of(kind, level)) for level, _ in self.domains)
        return tuple((level, groups) for level, groups in levels if groups)

    @property
    def current(self) -> np.ndarray | None:
        return self.revision.current if self.revision else None

    @property
    def move_cost(self) -> Number | str | None:
        return self.revision.move_cost if self.revision else None

    def with_context(self, **changes: Any) -> "Problem":
        return replace(self, solving=self.solving._replace(**changes))

    def without_context(self) -> "Problem":
        """Return the problem as a file would hold it, with nothing of one call of `solve`."""
        revision = self.revision
        if revision and revision.wave_limit is not None:
            revision = revision._replace(wave_limit=None)
        has_context = self.solving.enough is not None or self.solving.counts_moves
        if revision is self.revision and not has_context:
            return self
        return replace(self, revision=revision, solving=SolveContext())


def counting_names(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def all_pairs(tasks: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(tasks, 1))


def uniform_distances(processors: int) -> Fixed:
    """Return the table under which a pair pays its weight whenever its tasks are apart."""
    return Fixed(1 - np.eye(processors, dtype=np.int64)[None])


def no_execution_costs(processors: int) -> Fixed:
    return Fixed(np.zeros((1, processors), np.int64))
