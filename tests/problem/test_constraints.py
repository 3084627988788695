"""Every constraint mixed, against brute force."""

import random
import re

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.problem.rules.catalogue import why_infeasible


def resample(problem, population, costs, rng):
    return rng.integers(problem.processors, size=population.shape)


@pytest.mark.slow
def test_evaluate_and_costs_of_are_the_plain_objective():
    for seed in draws(50):
        document = oracle.constrained_document(seed, 4, 3)
        problem = oracle.problem_of(document)
        rows = list(oracle.all_assignments(document))
        for where, batched in zip(rows, problem.costs_of(rows), strict=True):
            answer = islands.evaluate(problem, where)
            cost = oracle.cost_of(document, where)
            assert (answer.cost if answer.feasible else None) == cost
            assert batched == (np.inf if cost is None else cost)


@pytest.mark.parametrize("algorithm", ["paper", "memetic", resample])
@pytest.mark.slow
def test_every_algorithm_finds_the_optimum_or_nothing(algorithm):
    for seed in draws(20):
        document = oracle.constrained_document(seed, 5, 3)
        job = {"runs": 1, "algorithm": algorithm, "stall": 60, "backend": "local"}
        (run,) = islands.run(oracle.problem_of(document), **job).instances[0].runs
        assert run.cost == oracle.optimum_of(document), seed
        assert run.cost is None or oracle.cost_of(document, run.assignment) == run.cost


@pytest.mark.slow
def test_proofs_agree_and_every_infeasibility_has_a_reason():
    infeasible = 0
    for seed in (seeds := draws(70)):
        document = oracle.constrained_document(seed)
        solution = islands.solve(oracle.problem_of(document), prove=True, generations=0, islands=1)
        assert (solution.cost, solution.proven) == (oracle.optimum_of(document), True), seed
        assert (solution.reason is None) == solution.feasible
        infeasible += not solution.feasible
    assert 0.16 < infeasible / len(seeds) < 0.8


@pytest.mark.parametrize("move_cost", [None, 0, 2, 0.5])
@pytest.mark.slow
def test_replanning_gives_the_cheapest_plan_and_then_the_fewest_moves(move_cost):
    for seed in draws(20):
        document = oracle.constrained_document(seed, 5, 3)
        document.pop("cost_limit", None)
        problem = oracle.problem_of(document)
        rng = random.Random(seed)
        current = [rng.randrange(problem.processors) for _ in range(problem.tasks)]
        plans = [
            (cost + (move_cost or 0) * moves, moves)
            for where in oracle.all_assignments(document)
            if (cost := oracle.cost_of(document, where)) is not None
            for moves in [sum(a != b for a, b in zip(where, current, strict=True))]
        ]
        solution = islands.solve(problem, current=current, move_cost=move_cost, prove=True, stall=2)
        assert solution.proven
        assert solution.cost == min(plans, default=[None])[0]
        assert not plans or move_cost is not None or len(solution.moved) == min(plans)[1]


def test_a_current_plan_may_be_out_of_date(tmp_path, cli):
    problem = islands.from_arrays([[1, 2]] * 3, task_names=["a", "b", "new"], processor_names="xy")
    islands.save(problem, tmp_path / "now.json")
    (tmp_path / "plan.csv").write_text("task,processor\na,y\nb,sold\nretired,x\n")
    job = "solve", tmp_path / "now.json", "--current", tmp_path / "plan.csv", "--move-cost", 5
    outcome = cli(*job, "--json", "--out", tmp_path / "out")
    answer = outcome.json
    warned = re.findall("warning: .* (.*)", outcome.err)
    assert warned == ["'retired'", "'sold'", "'new'"]
    assert (answer["cost"], answer["moved"]) == (
        9,
        [{"task": "b", "from": None, "to": "x", "wave": 1}],
    )
    assert cli("resume", tmp_path / "out", "--json").json["moved"] == answer["moved"]


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        (
            {"demands": [4, 4, 4], "capacities": [5, 5, 0]},
            "demands total 12, and capacities only 10",
        ),
        (
            {"demands": [1, 7, 1], "capacities": [5, 6, 4]},
            "b needs 7, and the largest .* y, holds 6",
        ),
        (
            {
                "demands": [[2, 2], [0, 0], [0, 0]],
                "capacities": [[1, 3], [3, 1], [1, 1]],
                "resource_names": ["cpu", "ram"],
            },
            "a needs 2 of cpu and 2 of ram, and no processor",
        ),
        (
            {"demands": [1, 1, 1], "capacities": [1, 1, 1], "pinned": {"a": "y", "b": "y"}},
            "a and b may only use y, which holds 1; they need 2 .*pinned",
        ),
        (
            {"demands": [3, 3, 3], "capacities": [4, 4, 9], "forbidden": [[0, 0, 1]] * 3},
            "a, b and c may only use x and y, which hold 8; they need 9",
        ),
        ({"forbidden": [[0, 0, 0], [0, 0, 0], [1, 1, 1]]}, "c may not run anywhere"),
        (
            {"together": [[0, 1]], "pinned": {0: 0, 1: 1}},
            "a and b, which must be together, have no",
        ),
        (
            {"together": [[0, 1], [1, 2]], "demands": [2, 2, 2], "capacities": [5, 5, 5]},
            "a, b and c, which must be together, need 6",
        ),
        (
            {"apart": [[0, 1, 2]], "forbidden": [[1, 0, 0]] * 3},
            "3 tasks .* apart, .* 2 processors: y and z",
        ),
        (
            {"apart": [[0, 2]], "together": [[0, 1], [1, 2]]},
            "a and c must be both together and apart",
        ),
    ],
)
def test_a_reason_has_the_users_names_and_numbers(constraints, reason):
    problem = islands.from_arrays(
        np.ones((3, 3)), task_names="abc", processor_names="xyz", **constraints
    )
    solution = islands.solve(problem)
    assert (solution.proven, solution.feasible, solution.seconds) == (True, False, 0)
    assert re.search(reason, solution.reason)


def test_no_feasible_problem_is_given_a_reason():
    for seed in range(250, 700):
        document = oracle.constrained_document(seed, 5, 3)
        assert (
            not why_infeasible(oracle.problem_of(document)) or oracle.optimum_of(document) is None
        )


@pytest.mark.parametrize("suffix", [".json", ".xlsx", ""])
def test_resources_and_groups_are_written_and_read_back(suffix, instances, tmp_path):
    problem = islands.load(instances / "shop")
    islands.save(problem, tmp_path / f"shop{suffix}")
    again = islands.load(tmp_path / f"shop{suffix}")
    assert (again.fingerprint, again.resource_names) == (problem.fingerprint, ("cpu", "memory"))


@pytest.mark.parametrize("suffix", [".tap", ".dat", ".txt", ".wcsp"])
def test_a_format_that_cannot_hold_them_refuses(suffix, tmp_path):
    for held in ({"together": [[0, 1]]}, {"demands": np.eye(2), "capacities": np.eye(2)}):
        with pytest.raises(islands.InputError, match="cannot hold"):
            islands.save(islands.from_arrays(np.eye(2), **held), tmp_path / f"a{suffix}")


@pytest.mark.parametrize(("stay", "first_price"), [(1, 5), (1 / 3, 5), (1, 1 / 7), (1 / 3, 1e25)])
@pytest.mark.parametrize("second_price", [5, None])
def test_planning_again_forgets_the_earlier_moves(stay, first_price, second_price):
    problem = islands.from_arrays([[stay, 9], [9, stay]])
    first = islands.solve(problem, current=[1, 0], move_cost=first_price)
    assert islands.solve(first.problem, current=[0, 1], move_cost=second_price).cost == 2 * stay
