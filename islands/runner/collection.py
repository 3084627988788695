"""From the final state of a run's islands to its report."""

import json
import math
from dataclasses import replace

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import ACCEPTED, IMPROVED, SENT
from islands.experiment.job import Case
from islands.experiment.runs import (
    TABLES,
    Run,
    RunBatch,
    best_seen,
    pack_details,
    packed,
    unpacked,
    with_findings,
)
from islands.problem.costing import cost_units, plain_score
from islands.problem.form.search_problem import AnyProblem, SearchProblem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Number
from islands.problem.objective import evaluate, is_feasible
from islands.problem.rules.moved_sizes import MOVED_SIZES
from islands.search.algorithm import State
from islands.search.failed_plans import failed_plans_in
from islands.search.own_cost import OwnCost, costs_from, scores_from
from islands.search.population.encoding import SCORE, encoding_of, unpack


def assignment_of(problem: SearchProblem, individual: np.ndarray) -> np.ndarray:
    return unpack(encoding_of(problem), individual).astype(np.int64)


def cost_of(problem: AnyProblem, config: RunConfig, where: np.ndarray, score: int) -> Number | None:
    """Cost a plan again, or return None if it is infeasible. The user's own cost may be expensive
    or noisy, and is read from the score."""
    if not is_feasible(problem, where):
        return None
    if config.settings.objective:
        cost = float(costs_from(score)[0])
        return cost if cost < np.inf else None
    if isinstance(problem, Problem):
        return evaluate(problem, where).cost
    if problem.peak:
        return float(problem.as_floats(np.array(score)))
    return problem.cost(sum(cost_units(problem, where)))


def in_users_terms(case: Case, batch: RunBatch) -> RunBatch:
    problem = case.problem
    form = case.form
    # Whole units may be more lenient than the user's numbers, and a height is not a cost.
    is_plain = not (problem.originals or MOVED_SIZES.is_in(problem) or form.problem.peak)
    has_same_terms = form.unit == 1 and form.problem.tasks == problem.tasks
    if is_plain and has_same_terms and problem.varying is None:
        return batch

    def converted(run: Run) -> Run:
        if run.assignment is None:
            return run
        where = form.expanded(run.assignment)
        answer = evaluate(problem, where)
        if not answer.feasible:
            return replace(run, assignment=None, cost=None, feasible=False)
        cost = run.cost if case.config.settings.objective else answer.cost
        return replace(run, assignment=where.tolist(), cost=cost)

    return packed([converted(run) for run in unpacked(batch.columns, batch.details)])


def collect_run(
    problem: SearchProblem,
    config: RunConfig,
    number: int,
    state: State,
    seconds: float,
    nodes: list[str],
) -> Run:
    status = state["status"]
    winner = np.lexsort((status["improved_at"], status["best_score"]))[0]
    best = state["best"][winner]
    where = assignment_of(problem, best)
    cost = cost_of(problem, config, where, best[SCORE])
    if (
        cost is not None
        and not config.settings.objective
        and best[SCORE] != plain_score(problem, where)
    ):
        raise AssertionError(f"the search scored {best[SCORE]} for {plain_score(problem, where)}")
    first_cost = cost
    if cost is not None and config.own_cost:
        cost = _costed_again(config.own_cost, where, cost)
    generations = status["generation"].tolist()
    # A limit may end a run before every island has made its first generation.
    begun = [(config.island(k), count) for k, count in enumerate(generations) if count >= 0]
    founders = sum(island.founders for island, _ in begun)
    tied = status["best_score"] == best[SCORE]
    run = Run(
        number=number,
        cost=cost,
        assignment=None if cost is None else where.tolist(),
        feasible=cost is not None,
        generations=max(*generations, 0),
        evaluations=int(status["evaluations"].sum()),
        founders=founders,
        offspring=founders + sum(island.offspring * count for island, count in begun),
        seconds=seconds,
        seconds_to_best=min(float(status["seconds_to_best"][tied].min()), seconds),
        nodes=nodes,
        notes=json.loads(state["notes"].tobytes()) if "notes" in state else [],
        noisy=cost != first_cost,
        failures=int(state["failures"].sum()) if "failures" in state else 0,
        failed_plans=failed_plans_in(state) if "failures" in state else [],
        _populations=_populations(problem, config, state) if "members" in state else None,
        _details=pack_details(details_of(problem, config, state)),
    )
    return with_findings(run, config)


def _populations(problem: SearchProblem, config: RunConfig, state: State) -> list[list[list[int]]]:
    """An island that a limit has left without a first generation has no plans."""
    plans = unpack(encoding_of(problem), state["members"])[..., config.task_of]
    begun = state["status"]["generation"] >= 0
    return [
        own[: config.island(k).population].tolist() if begun[k] else []
        for k, own in enumerate(plans)
    ]


def _costed_again(own_cost: OwnCost, where: np.ndarray, cost: float) -> float | None:
    """Ask the user's function once more, since the search has kept a noisy cost's luckiest draw."""
    outcomes = own_cost.awaited(where[None, own_cost.task_of])
    again = float(costs_from(scores_from(outcomes.costs))[0])
    # A sum in a batch of another size may differ in its last digits.
    if outcomes.causes[0] or math.isclose(again, cost):
        return cost
    return again if again < np.inf else None


def noise_in(batch: RunBatch) -> str | None:
    """Describe the first run whose answer had another cost when the user's function was asked
    again."""
    for run in unpacked(batch.columns, batch.details):
        if run.noisy:
            seen = best_seen(run)
            again = "infinity" if run.cost is None else f"{run.cost:g}"
            return f"the best plan of run {run.number + 1} cost {seen:g}, and then {again}"
    return None


def details_of(problem: SearchProblem, config: RunConfig, state: State) -> dict[str, np.ndarray]:
    status = state["status"]
    bests = config.costs_from(problem, status["best_score"])
    as_costs = np.asarray if config.settings.objective else problem.as_floats
    sampled = np.arange(state["history"].shape[1]) < status["samples"][:, None]
    samples = state["history"][sampled]
    logged = np.arange(state["arrivals"].shape[1]) < state["migration_status"]["logged"][:, None]
    log = state["arrivals"][logged]
    receivers = logged.nonzero()[0]
    in_time = np.lexsort((log["source"], receivers, log["generation"]))
    log = log[in_time]
    receivers = receivers[in_time]
    linked = state["sources"] >= 0
    columns = {
        "islands": [
            np.arange(len(status)),
            np.where(bests < np.inf, bests, np.nan),
            *(status[name] for name in ("improved_at", "generation", "evaluations")),
        ],
        "history": [
            sampled.nonzero()[0],
            samples["generation"],
            samples["seconds"],
            as_costs(samples["best"]),
            as_costs(samples["mean"]),
            samples["diversity"],
            samples["evaluations"],
        ],
        "migrations": [
            log["generation"],
            log["source"],
            receivers,
            log["accepted"],
            log["improved"],
        ],
        "flows": [
            state["sources"][linked],
            linked.nonzero()[0],
            *(state["flows"][linked][:, total] for total in (SENT, ACCEPTED, IMPROVED)),
        ],
    }
    return {name: _filled(TABLES[name], columns[name]) for name in TABLES}


def _filled(layout: np.dtype, columns: list[np.ndarray]) -> np.ndarray:
    table = np.empty(len(columns[0]), layout)
    for name, column in zip(layout.names or (), columns, strict=True):
        table[name] = column
    return table
