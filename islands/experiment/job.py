"""What is to be done, and what has been done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from islands.archipelago.config import RunConfig
from islands.archipelago.state import Checkpoint
from islands.experiment.functions import Identity
from islands.experiment.runs import Runs
from islands.problem.form.rewriting import search_form
from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number


class Case(NamedTuple):
    """One instance under one configuration. In a scaling study, also on a number of workers."""

    problem: Problem
    config: RunConfig
    configuration: str = ""
    workers: int | None = None

    @property
    def form(self) -> SearchForm:
        """Return the search form, which is all that workers see. The coordinator puts their answers
        back in the user's terms."""
        return search_form(self.problem, self.config.algorithm.grouping)


@dataclass(frozen=True)
class ProofSettings:
    """What `solve` was asked for. It is stored with the job."""

    method: str = "auto"
    gap: float | None = None  # in percent, at which to stop
    reduces_first: bool = False  # before any run, even if no proof was asked for
    searches_on: bool = False  # whether the runs are only an opening, and the heuristic goes on
    timed: bool = False  # whether there is a time limit, so that results may depend on timing
    stops_at_bound: bool = False  # whether the runs end at the trivial bound
    is_plain: bool = False  # whether no proof, search or rule for stopping was named
    orders_moves: bool = False  # whether the answer's moves must all have a wave


@dataclass(frozen=True)
class StudyDesign:
    title: str
    baseline: str  # the configuration that the others are compared with
    budget: dict[str, float]
    target_gap: float
    scales_islands: bool = False
    # For each configuration that a grid has made, the value of each factor, as text.
    factor_values: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass
class Provenance:
    """How a job's instances were read, and where and with what it ran."""

    machine: str | None = None
    imbalance: float | str | None = None
    ignore: Sequence[str] = ()
    references: str | None = None  # the file that gave them
    encoding: str | None = None
    sources: dict[str, str] = field(default_factory=dict)  # the digests of instances' files
    versions: dict[str, str] = field(default_factory=dict)
    starts: list[dict[str, Any]] = field(default_factory=list)
    cores: int | None = None  # the fewest that a scaling study has run on
    # For each case, the runs that a different memetic search made or began.
    earlier_search: list[list[int]] | None = None


@dataclass
class Job:
    kind: str  # run, solve or study
    cases: list[Case]
    runs: int
    # Seconds for each case's proof; None for no proofs.
    proof_limit: float | None = None
    provenance: Provenance = field(default_factory=Provenance)
    design: StudyDesign | None = None
    proving: ProofSettings = field(default_factory=ProofSettings)
    # For each case of a stored job, its functions as they were when the job began.
    identities: list[list[Identity]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.kind == "study":
            self.cases = [
                case._replace(config=replace(case.config, reports_one_core=True))
                for case in self.cases
            ]

    def functions(self) -> set[Callable[..., Any]]:
        """Return the user's own functions."""
        return {each for case in self.cases for each in case.config.settings.functions()}


@dataclass(frozen=True)
class Proof:
    """The exact search's result. Proven with no cost means that nothing is feasible."""

    cost: Number | None
    assignment: list[int] | None
    proven: bool
    lower_bound: Number | None
    seconds: float
    seconds_to_best: float | None  # None if it did not beat its starting point
    method: str | None = None  # that gave the proof or the bound
    reason: str | None = None  # why nothing is feasible
    proves_the_total: bool = False  # under a peak, among the plans of that peak
    # The cost and total of a better plan, which needs tasks to stop, and so was not the answer.
    with_stops: dict[str, Number] | None = None
    conflict: list[dict[str, Any]] | None = None  # rules that cannot all hold


class ProofCheckpoint(NamedTuple):
    """The bounds, assignments and solved dolls of an unfinished proof's parts."""

    seconds: float
    arrays: dict[str, Any]


def gap_percent(cost: Number, bound: Number) -> float | None:
    """Return the most by which a cost can be above the optimum; None if the optimum may be 0."""
    if cost <= bound:
        return 0.0
    return None if bound <= 0 <= cost else 100 * (cost - bound) / min(abs(cost), abs(bound))


class Failure(NamedTuple):
    case: int
    run: int
    cause: str


class Incumbent(NamedTuple):
    """The best assignment of an unfinished run or `solve`."""

    assignment: list[int]
    seconds_to_best: float
    seconds: float
    cost: Number | None = None


@dataclass
class JobResults:
    """Results so far, by the index of their case."""

    runs: list[Runs]
    proofs: dict[int, Proof] = field(default_factory=dict)
    wall_seconds: dict[int, float] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    checkpoints: dict[tuple[int, int], Checkpoint] = field(default_factory=dict)
    proof_checkpoints: dict[int, ProofCheckpoint] = field(default_factory=dict)
    incumbent: Incumbent | None = None
    unfinished: dict[tuple[int, int], Incumbent] = field(default_factory=dict)

    @classmethod
    def empty(cls, job: Job) -> "JobResults":
        return cls([Runs() for _ in job.cases])


@dataclass(frozen=True)
class Progress:
    """What a progress callback receives. `stage` is "search" (counting runs) or "proof" (counting
    the tasks of the parts solved). `cost` is the best so far, in `solve` and in a proof, which also
    has a `lower_bound`, a `gap` in percent, and its methods' `steps`. In a job of one run,
    `nearness` goes from 0 to 1, where it stops; a better plan can set it back."""

    stage: str
    done: int
    total: int
    cost: Number | None = None
    lower_bound: Number | None = None
    gap: float | None = None
    nearness: float | None = None
    steps: int = 0


ProgressCallback = Callable[[Progress], None]
