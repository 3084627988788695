"""Why there is no plan: verdicts, conflicts and amounts, against brute force."""

import random
from dataclasses import replace

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.runner.execution import do_runs
from islands.solving import feasibility, solver
from islands.solving.budget import TimeBudget
from islands.solving.conflict import ConflictSearch
from islands.solving.requirements import requirements_of


def document_of(seed):
    """Every kind of rule, with groups that have a limit, and a limit on the size of moves."""
    document = oracle.cluster_document(seed, most_tasks=5, most_processors=3)
    rng = random.Random(f"conflicts {seed}")
    tasks = range(len(document["execution"]))
    if len(tasks) > 2 and rng.random() < 0.4:
        group = {"tasks": rng.sample(tasks, rng.randint(3, len(tasks))), "limit": 2}
        document["apart"].setdefault("zone", []).append(group)
    if "demands" in document and isinstance(document["demands"][0], list):
        document["resources"] = ["cpu", "memory", "disk"][: len(document["demands"][0])]
        if "current" in document and rng.random() < 0.5:
            document["max_moved"] = {"cpu": rng.randint(0, 4)}
    return document


def holds(document, problem, rule, where):
    """Judge one rule by the plain objective, on a document that has no other."""
    own = {"execution": document["execution"], "tables": document["tables"], "traffic": []}
    if rule.kind == "capacity":
        demands = (oracle.demand(document, i, k)[rule.resource] for i, k in enumerate(where))
        here = (d for d, k in zip(demands, where, strict=True) if k == rule.processors[0])
        return sum(here) <= rule.limit
    if rule.kind == "closed":
        return rule.processors[0] not in where
    if rule.kind == "allowed":
        return where[rule.tasks[0]] in rule.processors
    if rule.kind == "forbidden_pair":
        first, second = rule.tasks
        return not problem.conflicts[problem.table_of[rule.number], where[first], where[second]]
    if rule.kind == "max_distance":
        own["max_distances"] = [document["max_distances"][rule.number]]
    elif rule.kind in ("apart", "together"):
        own[rule.kind] = {rule.level: [{"tasks": rule.tasks, "limit": rule.limit}]}
        own["domains"] = document["domains"]
    elif rule.kind == "cost_limit":
        own |= {
            key: document[key] for key in ("traffic", "prices", "cost_limit") if key in document
        }
    else:
        keys = ("current", "demands", "resources", rule.kind)
        own |= {key: document[key] for key in keys if key in document}
    return oracle.cost_of(own, where) is not None


def can_hold(document, problem, bundles):
    rules = [rule for bundle in bundles for rule in bundle]
    plans = oracle.all_assignments(document)
    return any(all(holds(document, problem, rule, plan) for rule in rules) for plan in plans)


@pytest.mark.parametrize(("enumerates", "count", "least_kinds"), [(True, 200, 9), (False, 15, 3)])
def test_every_conflict_is_infeasible_and_minimal(monkeypatch, enumerates, count, least_kinds):
    if not enumerates:  # which leaves to HiGHS what it would get in a larger problem
        monkeypatch.setattr(feasibility, "can_be_enumerated", lambda *_: False)
    kinds = set()
    for seed in draws(count):
        document = document_of(seed)
        problem = oracle.problem_of(document)
        decision = feasibility.decision_after_a_search(problem, np.inf)
        assert bool(decision.refuted) == (oracle.optimum_of(document) is None), seed
        if decision.plan is not None:
            assert oracle.cost_of(document, decision.plan.tolist()) is not None, seed
        if not decision.refuted:
            continue
        search = ConflictSearch(problem, TimeBudget(np.inf, 0))
        conflict = search.conflict(requirements_of(problem) if seed % 2 else decision.refuted)
        assert not can_hold(document, problem, conflict), seed
        for bundle in conflict:
            assert can_hold(document, problem, [b for b in conflict if b is not bundle]), seed
            assert search.is_necessary(bundle, conflict), seed
            kinds.add(bundle[0].kind)
    assert len(kinds) >= least_kinds


def test_solve_gives_a_conflict_just_where_nothing_is_feasible():
    for seed in draws(30, first=1000):
        document = document_of(seed)
        options = {"prove": seed % 2 == 0, "allow_stops": "current" in document}
        solution = islands.solve(oracle.problem_of(document), workers=1, **options)
        is_infeasible = oracle.optimum_of(document) is None
        assert solution.feasible != is_infeasible, seed
        assert bool(solution.to_dict()["conflict"]) == is_infeasible, seed


def test_the_moves_that_are_said_to_be_needed_are_the_fewest():
    stated = 0
    for seed in draws(300):
        document = document_of(seed)
        if "current" not in document or "cost_limit" in document:
            continue
        limits = range(len(document["execution"]) + 1)
        enough = (n for n in limits if oracle.optimum_of(document | {"max_moves": n}) is not None)
        if fewest := next(enough, None):
            problem = oracle.problem_of(document | {"max_moves": fewest - 1})
            words = "1 move is needed" if fewest == 1 else f"{fewest} moves are needed"
            assert words in islands.solve(problem, workers=1).reason, seed
            stated += 1
    assert stated > 10


def test_a_task_that_no_rule_concerns_adds_no_needed_move():
    problem = islands.from_arrays([[0, 0]] * 3, together=[[0, 1]])
    assert "1 move is needed" in islands.solve(problem, current=[0, 1, 1], max_moves=0).reason
    problem = islands.from_arrays(
        [[0, 0, 0]] * 3, domains={"zone": ["a", "a", "b"]}, together={"zone": [[0, 1]]}
    )
    assert "1 move is needed" in islands.solve(problem, current=[0, 2, 1], max_moves=0).reason


def cluster(services=40, hosts=12):
    """Three replicas of each service, in three zones, with traffic from each to the next."""
    tasks = 3 * services
    zones = np.arange(hosts) % 3
    return {
        "tasks": [f"s{i // 3}-{i % 3}" for i in range(tasks)],
        "execution": [[0] * hosts] * tasks,
        "tables": [(1 - np.eye(hosts, dtype=int) + 8 * (zones[:, None] != zones)).tolist()],
        "traffic": [[i, i + 4, 1 + i % 7, 0] for i in range(tasks - 4)],
        "resources": ["cpu"],
        "demands": [[1 + i // 3 % 2] for i in range(tasks)],
        "capacities": [[20]] * hosts,
        "domains": {"zone": ["abc"[zone] for zone in zones]},
        "apart": {"zone": [[i, i + 1, i + 2] for i in range(0, tasks, 3)]},
    }


def test_a_conflict_among_many_tasks_is_named_before_any_search(tmp_path):
    document = cluster() | {"max_distances": [[30, 60, 1, 0], [31, 60, 1, 0], [3, 9, 1, 0]]}
    stages = set()
    solution = islands.solve(
        oracle.problem_of(document), out=tmp_path, progress=lambda each: stages.add(each.stage)
    )
    assert solution.proven and "search" not in stages
    assert [(each["rule"], each["tasks"]) for each in solution.conflict] == [
        ("apart", ["s10-0", "s10-1", "s10-2"]),
        ("max_distance", ["s10-0", "s20-0"]),
        ("max_distance", ["s10-1", "s20-0"]),
    ]
    assert "s10-1 and s20-0 may be at most 1 apart" in str(solution)
    assert islands.resume(tmp_path).conflict == solution.conflict


def test_a_stated_amount_is_all_that_a_zone_lacks():
    document = cluster(hosts=3) | {"capacities": [[100], [100], [62]]}
    # Two services become one group of six, with two to a zone.
    document["apart"]["zone"][:2] = [{"tasks": list(range(6)), "limit": 2}]
    document["demands"][:6] = [[3]] * 6
    solution = islands.solve(oracle.problem_of(document), workers=1)
    assert "zone c must hold 63 of cpu, and has 62" in solution.reason
    rules = [(each["rule"], each["count"]) for each in solution.conflict]
    assert rules == [("capacity", 1), ("apart", 39)]
    document["capacities"][2] = [63]
    plan = feasibility.decision_before_a_search(oracle.problem_of(document), np.inf).plan
    assert oracle.cost_of(document, plan.tolist()) is not None


@pytest.mark.parametrize("others", [[], [1]])
def test_a_conflict_names_a_pin_and_no_drain_that_plays_no_part(others):
    document = {"demands": [5, *others], "capacities": [4, 8, 8], "pinned": [[0, 0]]}
    document["execution"] = [[0] * 3] * len(document["demands"])
    solution = islands.solve(oracle.problem_of(document), drain=2)
    rules = [(each["rule"], each["processors"]) for each in solution.conflict]
    assert rules == [("capacity", ["1"]), ("allowed", ["1"])]


def test_a_reason_tells_of_a_conflict_that_acting_on_it_would_leave():
    rules = {"domains": {"zone": ["a", "b"]}, "apart": {"zone": [[0, 1, 2]]}}
    solution = islands.solve(islands.from_arrays(demands=[4, 4, 4], capacities=[5, 5], **rules))
    assert "12" in solution.reason and "must be apart" in solution.reason


def test_the_plan_without_costs_is_used_if_the_islands_find_none(monkeypatch):
    def find_nothing(job, recorder, *others):
        do_runs(job, recorder, *others)
        runs = recorder.results.runs[0]
        recorder.results.runs[0] = {0: replace(runs[0], assignment=None, cost=None)}

    monkeypatch.setattr(solver, "do_runs", find_nothing)
    monkeypatch.setattr(solver.Solver, "_offer_runs", lambda _: None)
    document = cluster(services=6)
    solution = islands.solve(oracle.problem_of(document), workers=1)
    assert solution.feasible
    assert solution.cost == oracle.cost_of(document, solution.assignment)
