"""What `solve` returns."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, cast

import numpy as np

from islands.experiment.job import Job, JobResults, gap_percent
from islands.experiment.runs import Run
from islands.problem.costing import given_terms_of, has_one_cost, has_one_total
from islands.problem.inputs.balance import workable_imbalance
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number
from islands.problem.numbers.percentages import percentage_text
from islands.problem.objective import Evaluation, evaluate
from islands.problem.rules.moves import GONE, NEW, moved_tasks, paid_for_moves
from islands.problem.rules.objectives import MAKESPAN, TOTAL, objective_value
from islands.problem.rules.options import listed
from islands.problem.tallies import charged_bins
from islands.problem.waves import NO_WAVE, can_be_carried_out, waves_of
from islands.report import cautions, plan_tables
from islands.report.experiment import JSON_FORMAT, Printable, is_complete
from islands.report.numerals import cost_text
from islands.report.plan_tables import objective_text
from islands.report.table import Table, paragraphs
from islands.search.user_functions import name_of

_PARTS = ("execution", "communication", "prices")
_NO_SIMPLE_REASON = "the totals fit, but every way to place the tasks breaks some constraint"


@dataclass(frozen=True, repr=False)
class Solution(Printable):
    """The best assignment found, with processors counted from 0, or None if none was feasible.

    `proven` means that it is optimal, to within `tolerance`, or, when not `feasible`, that no
    assignment is feasible, for `reason`. It is at most `gap` percent above the optimum.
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
    loads: tuple[Any, ...] | None
    moved: list[dict[str, Any]] | None = None
    gap: float | None = None
    reason: str | None = None
    method: str | None = None
    tolerance: float | None = None
    prices: Number | None = None
    unused: int | None = None
    current: dict[str, Any] | None = None
    simulated: bool = False  # whether the search's seconds are those of simulated cores
    # `cost` is the value of this objective, and `total` the sum of the problem's own costs.
    objective: str = TOTAL
    total: Number | None = None
    enough: Number | None = None  # the threshold up to which peaks counted as equal
    notes: list[dict[str, Any]] | None = None  # those of `steer`, if there is one
    noisy: bool = False  # whether the user's function gave the answer two different costs
    complete: bool = True  # False if the job failed, was interrupted or is still running
    move_cost: Number | None = None  # what the moves add to `execution`
    started: list[dict[str, str]] | None = None  # the new tasks, with their processors
    gone: list[str] | None = None  # the tasks of the current plan that no longer exist
    with_stops: dict[str, Number] | None = None  # the cost and total that `allow_stops` would give
    conflict: list[dict[str, Any]] | None = None  # rules that cannot all hold
    _populations: list[list[list[int]]] | None = None
    _proves_the_total: bool = False
    _may_seek_a_proof: bool = True
    _cautions: list[str] = field(default_factory=list)

    @property
    def populations(self) -> list[np.ndarray] | None:
        """Return each island's final plans in rank order, if the job was asked for them. The list
        is empty if no search was finished."""
        return None if self._populations is None else [*map(np.array, self._populations)]

    def rows(self) -> list[dict[str, str]]:
        """Return one row for each task, by name, for `pandas.DataFrame`."""
        placements = zip(self.problem.task_labels, self.assignment or (), strict=False)
        return [
            {"task": task, "processor": self.problem.processor_labels[k]} for task, k in placements
        ]

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        """Return the document of `--json`."""
        public = [each.name for each in fields(self)[1:] if not each.name.startswith("_")]
        plain = {name: getattr(self, name) for name in public}
        plain["populations"] = self._populations
        for name in ("notes", "populations"):
            if plain[name] is None:
                del plain[name]
        if not self.noisy:
            del plain["noisy"]
        keys = "name", "task_names", "processor_names", "caveats", "widened_imbalance"
        return {"format": JSON_FORMAT, **{key: getattr(self.problem, key) for key in keys}, **plain}

    def _tables(self) -> list[Table]:
        if self.assignment is None:
            current = plan_tables.about_the_current_plan(self.problem, self.current)
            return [paragraphs(*current, *verdict(self))]
        problem = self.problem
        where = np.array(self.assignment)
        return [
            *plan_tables.placements(problem, where),
            *plan_tables.moves(problem, self.moved),
            *plan_tables.new_and_gone(self.started, self.gone),
            plan_tables.loads(problem, where),
            plan_tables.totals(problem, self, where, verdict(self), self.current),
        ]


def verdict(solution: Solution) -> list[str]:
    """Word the verdict so that its last line holds both the finding and the caveats."""
    unfinished = [] if solution.complete else ["Unfinished: this is the best so far."]
    return [*unfinished, *solution._cautions, *_outcome(solution)]


def _outcome(solution: Solution) -> list[str]:
    caveats = plan_tables.caveats(solution.problem)
    if not solution.feasible:
        return [_why_no_plan(solution) + caveats]
    finding = _finding(solution)
    if stuck := sum(move["wave"] is None for move in solution.moved or ()):
        caveats += f" No safe order was found for {stuck:,} of the moves."
    if solution.with_stops:
        caveats = f" {_with_stops_text(solution)}{caveats}"
    times = f"Found after {solution.seconds_to_best:.3f} s of {solution.seconds:.3f} s"
    times += " on simulated cores." if solution.simulated else "."
    return [times, finding + caveats] if caveats else [f"{finding} {times}"]


def _why_no_plan(solution: Solution) -> str:
    name = solution.problem.name
    if solution.proven:
        return f"There is no feasible assignment for {name} (proven): {solution.reason}."
    if solution.with_stops:
        return (
            f"Every plan that was found for {name} needs some tasks to stop before they move. "
            f"{_with_stops_text(solution)}"
        )
    if not solution.complete:
        return f"The search has no feasible assignment for {name} yet."
    hint = " (--prove can tell whether one exists)" if solution._may_seek_a_proof else ""
    return f"No feasible assignment was found for {name}{hint}{_advice(solution.problem)}."


def _finding(solution: Solution) -> str:
    bound = solution.lower_bound
    if solution.enough is not None and cast(Number, solution.cost) <= solution.enough:
        words = f"Within the threshold of {objective_text(solution.problem, solution.enough)}"
        if solution.proven:
            return f"{words}, and proven to have the least total there, by {solution.method}."
        return f"{words}; not proven to have the least total there."
    words = _proof_text(solution) if solution.proven else _bound_text(solution)
    if solution.enough is not None:
        is_beyond = bound is not None and bound > solution.enough
        threshold = objective_text(solution.problem, solution.enough)
        how = "reaches" if is_beyond else "was found within"
        missed = f"No plan {how} the threshold of {threshold}"
        words = f"{missed}, so this is the lowest peak found. {words}"
    return f"{words}."


def _with_stops_text(solution: Solution) -> str:
    assert solution.with_stops is not None
    problem = solution.problem
    cost = solution.with_stops["cost"]
    words = f"With --allow-stops, a plan reaches {objective_text(problem, cost)}"
    if solution.objective == TOTAL:
        return f"{words}."
    return f"{words}, at a total of {cost_text(solution.with_stops['total'])}."


def _proof_text(solution: Solution) -> str:
    if has_one_cost(solution.problem):
        words = "Feasible. Every plan costs the same, so there was nothing to minimise"
        return words if solution.moved is None else f"{words} but the number of moves"
    words = f"Proven optimal, by {solution.method}" if solution.method else "Proven optimal"
    if solution.tolerance:
        words += f", to within {solution.tolerance:.2g}, since the search rounds these numbers"
    if solution.objective == TOTAL or (has_one_total(solution.problem) and not solution.moved):
        return words
    peak = "makespan" if solution.objective == MAKESPAN else "peak"
    ties = "total" if not has_one_total(solution.problem) else "number of moves"
    how = "is too" if solution._proves_the_total else "is not"
    return f"The {peak} is {words[0].lower()}{words[1:]}; the {ties}, which breaks ties, {how}"


def _bound_text(solution: Solution) -> str:
    if solution.lower_bound is None:
        return "Not proven optimal"
    phrases = {TOTAL: "costs less than", MAKESPAN: "has a makespan below"}
    less = phrases.get(solution.objective, "has a lower peak than")
    least = objective_text(solution.problem, solution.lower_bound, ROUND_FLOOR)
    words = f"Not proven optimal; no assignment {less} {least}"
    if solution.gap is not None:
        shown = Context(3, ROUND_CEILING).create_decimal(f"{solution.gap:.12g}").normalize()
        words += f", so this is at most {shown:f} % above the optimum"
    return words


def _advice(problem: Problem) -> str:
    imbalance = workable_imbalance(problem)
    if imbalance is None:
        return ""
    return f"; the weights would fit with an imbalance of {percentage_text(imbalance)}"


def evaluation_document(answer: Evaluation, assignment: list[int]) -> dict[str, Any]:
    return {"format": JSON_FORMAT, **asdict(answer), "assignment": assignment}


def solution_of(job: Job, job_results: JobResults) -> Solution:
    config = job.cases[0].config
    solution = replace(_best_found(job, job_results), complete=is_complete(job, job_results))
    if config.settings.steer:
        solution = replace(solution, notes=[])
    if config.settings.populations:
        solution = replace(solution, _populations=[])
    run = job_results.runs[0].get(0)
    if run is None:
        return solution
    return replace(
        solution,
        notes=run.notes or solution.notes,
        noisy=run.noisy,
        _populations=run._populations,
        _cautions=_cautions(job, run, solution.proven),
    )


def _cautions(job: Job, run: Run, is_proven: bool) -> list[str]:
    config = job.cases[0].config
    settings = config.settings
    found = []
    if run.failures:
        found.append(cautions.failed_plans([run]))
    if run.noisy and settings.objective:
        found.append(cautions.noisy_cost(name_of(settings.objective)))
    # Migration is beside the point where the run was only an opening, or had nothing to improve.
    if run.generations and not is_proven and not job.proving.searches_on:
        if run.never_migrated:
            found.append(cautions.no_migrants(settings.topology, config.interval, settings.delay))
        elif config.discards_immigrants:
            found.append(cautions.DISCARDED_IMMIGRANTS)
    return [f"{text[0].upper()}{text[1:]}." for text in found]


def _best_found(job: Job, job_results: JobResults) -> Solution:
    problem = job.cases[0].problem
    run = job_results.runs[0].get(0)
    proof = job_results.proofs.get(0)
    assignment, found_at, seconds, found_cost = job_results.incumbent or (None, None, 0.0, None)
    if run:
        assignment = run.assignment
        found_cost = run.cost
        found_at = run.seconds_to_best
        seconds = run.seconds
    if proof:
        if proof.seconds_to_best is not None or proof.with_stops:
            assignment = proof.assignment
            found_at = seconds + (proof.seconds_to_best or 0)
        seconds += proof.seconds
    proven = bool(proof and proof.proven)
    bound = proof.lower_bound if proof else None
    settings = job.cases[0].config.settings
    without_plan = Solution(
        problem=problem.without_context(),
        cost=None,
        assignment=None,
        feasible=False,
        proven=proven,
        lower_bound=bound,
        seconds=seconds,
        seconds_to_best=None,
        execution=None,
        communication=None,
        loads=None,
        method=proof.method if proof else None,
        current=_current_plan(problem),
        simulated=settings.simulate_cores,
        objective=problem.objective,
        gone=list(problem.revision.gone) if problem.revision else None,
        with_stops=proof.with_stops if proof else None,
        _proves_the_total=bool(proof and proof.proves_the_total),
        _may_seek_a_proof=job.proof_limit is None and not settings.objective,
    )
    if assignment is None:
        if proof and proven:
            reason = proof.reason or _NO_SIMPLE_REASON
            return replace(without_plan, reason=reason + _advice(problem), conflict=proof.conflict)
        return without_plan
    if job.proving.orders_moves and not can_be_carried_out(problem, np.array(assignment)):
        # The job has stopped before it had ordered the moves.
        best = evaluate(problem, assignment)
        with_stops = {"cost": best.cost, "total": best.total}
        without_plan = replace(without_plan, proven=False, with_stops=with_stops)
        proven = False
        assignment = _plan_with_waves(problem, job_results)
        found_at = seconds
        if assignment is None:
            return without_plan
    answer = evaluate(problem, assignment)
    own_cost = settings.objective
    return replace(
        without_plan,
        enough=problem.solving.threshold,
        cost=found_cost if own_cost else answer.cost,
        objective=name_of(own_cost) if own_cost else problem.objective,
        total=answer.total,
        assignment=assignment,
        feasible=True,
        seconds_to_best=found_at,
        execution=answer.execution,
        communication=answer.communication,
        loads=answer.loads,
        moved=_moves(problem, assignment),
        move_cost=paid_for_moves(problem, np.array(assignment)) if problem.revision else None,
        started=_started(problem, assignment),
        gap=None if bound is None else gap_percent(answer.cost, bound),
        prices=answer.prices,
        unused=problem.processors - len({*assignment}),
        tolerance=float(answer.cost - bound) if proven and bound is not None else None,
    )


def _plan_with_waves(problem: Problem, job_results: JobResults) -> list[int] | None:
    """Fall back on the latest plan of the search for an order, or else on the current plan."""
    assert problem.current is not None
    plans = [problem.current.tolist()]
    if job_results.incumbent:
        plans.insert(0, job_results.incumbent.assignment)
    return next((plan for plan in plans if can_be_carried_out(problem, np.array(plan))), None)


def _moves(problem: Problem, assignment: list[int]) -> list[dict[str, Any]] | None:
    """List the moves by wave, and last those that have none."""
    current = problem.current
    if current is None:
        return None
    where = np.array(assignment)
    tasks = moved_tasks(current, where)
    waves = waves_of(problem, where)
    order = np.lexsort((waves, waves == NO_WAVE))
    return [
        {
            "task": problem.task_labels[i],
            "from": None if current[i] == GONE else problem.processor_labels[current[i]],
            "to": problem.processor_labels[assignment[i]],
            "wave": None if wave == NO_WAVE else wave,
        }
        for i, wave in zip(tasks[order].tolist(), waves[order].tolist(), strict=True)
    ]


def _started(problem: Problem, assignment: list[int]) -> list[dict[str, str]] | None:
    if problem.current is None:
        return None
    return [
        {"task": problem.task_labels[i], "processor": problem.processor_labels[assignment[i]]}
        for i in np.flatnonzero(problem.current == NEW).tolist()
    ]


def _current_plan(problem: Problem) -> dict[str, Any] | None:
    """Tasks that are new, or whose processor is gone, cost nothing here and make it infeasible."""
    current = problem.current
    if current is None:
        return None
    is_placed = current >= 0
    if is_placed.all():
        answer = evaluate(problem, current)
        costs = {name: getattr(answer, name) for name in ("cost", *_PARTS, "total")}
        return costs | {"feasible": answer.feasible, "violations": list(answer.violations)}
    execution, traffic, _ = given_terms_of(problem, current.clip(0))
    prices = problem.given_terms.charges.floats()[charged_bins(problem.tallies, current)]
    terms = execution[is_placed], traffic[is_placed[problem.pairs].all(axis=1)], prices
    totals = [math.fsum(each.tolist()) for each in terms]
    numbers = (_rounded(problem, total) for total in (sum(totals), *totals))
    missing = np.flatnonzero(~is_placed)
    who = f"{listed(problem.task_labels, missing)} {'has' if len(missing) == 1 else 'have'}"
    costs = dict(zip(("cost", *_PARTS), numbers, strict=True))
    costs["total"] = costs["cost"]
    if problem.objective != TOTAL:
        costs["cost"] = objective_value(problem, current)
    return costs | {"feasible": False, "violations": [f"{who} no processor, and no cost in it"]}


def _rounded(problem: Problem, total: float) -> float:
    if not problem.exact:
        return total
    return round(total, problem.decimals) if problem.decimals > 0 else round(total)
