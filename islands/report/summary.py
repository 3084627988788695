"""The paper's statistics for the runs of one instance under one configuration."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from statistics import fmean
from typing import Any, TypedDict, cast

from islands.experiment.job import Case, Job, JobResults, Proof
from islands.experiment.runs import Run
from islands.experiment.storage.records import settings_document
from islands.problem.model import Problem, Reference
from islands.problem.numbers.fixed_point import Number, is_at_most
from islands.search.user_functions import name_of

BEST_SEEN = "best seen"


@dataclass(frozen=True)
class Summary:
    """A row of the paper's Table 1. `agap` and `sigma` cover the feasible runs only."""

    best: Number | None
    hits: int
    agap: float | None
    sigma: float | None
    t: float | None
    gen: float | None
    eval: float | None
    cache: float | None
    t_best: float | None
    runs: int
    feasible: int


class ReportedSettings(TypedDict):
    """Those of a case's stored settings that reports read."""

    algorithm: str | dict[str, str]
    objective: dict[str, str] | None
    steer: dict[str, str] | None
    seed: int
    islands: int
    target: float | None
    time_limit: float | None
    simulate_cores: bool
    interval: int
    delay: int
    topology: str | list[list[int]]
    improve: str | dict[str, str]
    per_island: list[dict[str, Any]]


@dataclass(frozen=True, repr=False)
class InstanceResult:
    name: str
    tasks: int
    processors: int
    fingerprint: str
    configuration: str
    settings: ReportedSettings
    reference: Reference
    summary: Summary
    runs: list[Run]
    proof: Proof | None
    # In a scaling study only.
    workers: int | None
    wall_seconds: float | None
    # The numbers of the runs that a different memetic search made or began.
    earlier_search: list[int]
    caveats: tuple[str, ...] = ()
    widened_imbalance: float | None = None
    objective: str = "total"  # of which the costs are the values
    discards_immigrants: bool = False

    def gap(self, cost: float) -> float:
        """Return a cost's percent over the reference or, where that is 0, the difference."""
        return gap(cost, self.reference)

    def final_gaps(self) -> list[float]:
        """List the gaps of the feasible runs."""
        return [self.gap(run.cost) for run in self.runs if run.cost is not None]

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        return vars(self) | {
            "reference": self.reference._asdict(),
            "summary": asdict(self.summary),
            "runs": [run.to_dict(details) for run in self.runs],
            "proof": self.proof and asdict(self.proof),
        }

    def __repr__(self) -> str:
        return f"<InstanceResult {self.name!r}: best {self.summary.best} in {len(self.runs)} runs>"


def gap(cost: Any, reference: Reference) -> Any:
    assert reference.cost is not None
    # Costs that differ only by rounding have no gap. `cost` may be an array, so this has no `if`.
    differs = 1 - (is_at_most(cost, reference.cost) & is_at_most(reference.cost, cost))
    scale = 100 / abs(reference.cost) if reference.cost else 1
    return (cost * differs - reference.cost * differs) * scale


def by_instance(results: Sequence[InstanceResult]) -> list[list[InstanceResult]]:
    return [list(own) for _, own in groupby(results, lambda r: (r.name, r.fingerprint))]


def instance_results(job: Job, job_results: JobResults) -> list[InstanceResult]:
    seen: dict[Problem, list[Number]] = {case.problem: [] for case in job.cases}
    for index, case in enumerate(job.cases):
        found: list[Any] = [*job_results.runs[index].values(), job_results.proofs.get(index)]
        seen[case.problem] += [each.cost for each in found if each and each.cost is not None]
    results = []
    earlier = job.provenance.earlier_search
    for index, case in enumerate(job.cases):
        problem = case.problem
        proof = job_results.proofs.get(index)
        runs = [run for _, run in sorted(job_results.runs[index].items())]
        own_cost = case.config.settings.objective
        # An instance's reference is for its own costs, not for a user's function.
        known = None if own_cost else problem.reference
        reference = _reference(known, proof, min(seen[problem], default=None))
        results.append(
            InstanceResult(
                name=problem.name,
                tasks=problem.tasks,
                processors=problem.processors,
                fingerprint=problem.fingerprint,
                configuration=case.configuration,
                settings=cast(ReportedSettings, settings_document(case.config.settings)),
                reference=reference,
                summary=_summary(case, runs, reference),
                runs=runs,
                proof=proof,
                workers=case.workers,
                wall_seconds=job_results.wall_seconds.get(index),
                caveats=problem.caveats,
                widened_imbalance=problem.widened_imbalance,
                objective=name_of(own_cost) if own_cost else problem.objective,
                discards_immigrants=case.config.discards_immigrants,
                earlier_search=sorted(job_results.runs[index].keys() & earlier[index])
                if earlier
                else [],
            )
        )
    return results


def _reference(known: Reference | None, proof: Proof | None, best_seen: Number | None) -> Reference:
    if proof and proof.proven:
        return Reference(proof.cost, proven=True, source="proof")
    if (
        known
        and known.cost is not None
        and (best_seen is None or is_at_most(known.cost, best_seen))
    ):
        return known
    return Reference(best_seen, proven=False, source=BEST_SEEN)


def _summary(case: Case, runs: Sequence[Run], reference: Reference) -> Summary:
    costs = [run.cost for run in runs if run.cost is not None]
    gaps = [gap(cost, reference) for cost in costs]
    agap = mean(gaps)
    offspring = sum(r.offspring for r in runs)
    evaluations = sum(r.evaluations for r in runs)
    cached = runs and case.config.algorithm.caches_costs and case.config.evaluates_only_offspring
    return Summary(
        best=min(costs, default=None),
        hits=gaps.count(0),
        agap=agap,
        sigma=None if agap is None else math.sqrt(fmean((each - agap) ** 2 for each in gaps)),
        t=mean([run.seconds for run in runs]),
        gen=mean([run.generations for run in runs]),
        eval=mean([run.evaluations for run in runs]),
        cache=100 * (1 - evaluations / offspring) if cached else None,
        t_best=mean([run.seconds_to_best for run in runs]),
        runs=len(runs),
        feasible=len(costs),
    )


def mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None
