"""What `solve` returns."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from islands.experiment.job import Job, JobResults
from islands.problem.fixed_point import Number, to_number
from islands.problem.model import Problem
from islands.problem.objective import Evaluation, evaluate
from islands.report.experiment import JSON_FORMAT, Printable
from islands.report.table import Table
from islands.report.views import cost_text

_LISTED_TASKS = 200


@dataclass(frozen=True, repr=False)
class Solution(Printable):
    """The best assignment found, with processors counted from 0, or None if none was feasible.

    `proven` means that it is optimal or, when not `feasible`, that no assignment is feasible.
    """

    problem: Problem
    cost: Number | None
    assignment: list[int] | None
    feasible: bool
    proven: bool
    lower_bound: Number | None
    seconds: float
    seconds_to_best: float | None
    execution: Number | None
    communication: Number | None
    loads: tuple[Number, ...] | None

    def rows(self) -> list[dict[str, str]]:
        """One row for each task, by name, for `pandas.DataFrame`."""
        placements = zip(self.problem.task_labels, self.assignment or (), strict=False)
        return [
            {"task": task, "processor": self.problem.processor_labels[k]} for task, k in placements
        ]

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        """The document of `--json`."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return {"format": JSON_FORMAT, "name": self.problem.name} | plain

    def _tables(self) -> list[Table]:
        if self.assignment is None:
            verdict = (
                "There is no feasible assignment"
                if self.proven
                else "No feasible assignment was found"
            )
            hint = "proven" if self.proven else "--prove can tell whether one exists"
            return [Table([f"{verdict} for {self.problem.name} ({hint})."], [])]
        if self.proven:
            verdict = "Proven optimal"
        elif self.lower_bound is not None:
            verdict = (
                f"Not proven optimal; no assignment costs less than {cost_text(self.lower_bound)}"
            )
        else:
            verdict = "Not proven optimal"
        timing = f"Found after {self.seconds_to_best:.3f} s of {self.seconds:.3f} s."
        return assignment_tables(self.problem, self.assignment, [f"{verdict}. {timing}"])


def assignment_tables(problem: Problem, assignment: list[int], notes: list[str]) -> list[Table]:
    answer = evaluate(problem, assignment)
    tables = []
    if problem.tasks <= _LISTED_TASKS:
        placements = zip(problem.task_labels, assignment, strict=True)
        rows = [[task, problem.processor_labels[k]] for task, k in placements]
        tables.append(Table(["task", "processor"], rows, labels=2))
    else:
        notes = [*notes, "Too many tasks to list here: --csv FILE and --json give them all."]
    costs = [
        ["execution", cost_text(answer.execution)],
        ["communication", cost_text(answer.communication)],
    ]
    total = Table([problem.name, "cost"], [*costs, ["total", cost_text(answer.cost)]], notes)
    return [*tables, _load_table(problem, assignment, answer), total]


def _load_table(problem: Problem, assignment: list[int], answer: Evaluation) -> Table:
    rows = [[name, str(assignment.count(k))] for k, name in enumerate(problem.processor_labels)]
    if problem.capacities is None:
        return Table(["processor", "load (tasks)"], rows)
    for row, load, capacity in zip(rows, answer.loads, problem.capacities.tolist(), strict=True):
        row += [cost_text(load), cost_text(to_number(capacity, problem.load_decimals))]
    return Table(["processor", "tasks", "load", "capacity"], rows)


def evaluation_document(answer: Evaluation, assignment: list[int]) -> dict[str, Any]:
    return {"format": JSON_FORMAT, **asdict(answer), "assignment": assignment}


def solution_of(job: Job, job_results: JobResults) -> Solution:
    problem, run, proof = (
        job.cases[0].problem,
        job_results.runs[0].get(0),
        job_results.proofs.get(0),
    )
    assignment, found_at, seconds = job_results.incumbent or (None, None, 0.0)
    if run:
        assignment, found_at, seconds = run.assignment, run.seconds_to_best, run.seconds
    if proof:
        if proof.seconds_to_best is not None:
            assignment, found_at = proof.assignment, seconds + proof.seconds_to_best
        seconds += proof.seconds
    answer = None if assignment is None else evaluate(problem, assignment)
    return Solution(
        problem=problem,
        cost=answer.cost if answer else None,
        assignment=assignment,
        feasible=answer is not None,
        proven=bool(proof and proof.proven),
        lower_bound=proof.lower_bound if proof else None,
        seconds=seconds,
        seconds_to_best=found_at if answer else None,
        execution=answer.execution if answer else None,
        communication=answer.communication if answer else None,
        loads=answer.loads if answer else None,
    )
