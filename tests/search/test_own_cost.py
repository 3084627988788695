"""A user's function as the cost."""

import itertools
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import essence, untimed

import islands
from islands.errors import AlgorithmError
from islands.search.own_cost import costs_from, scores_from

SPEEDS = np.array([1.0, 0.37, 2.9])
PROBLEM = islands.from_arrays(
    np.zeros((7, 3)), demands=[1] * 7, capacities=[3, 3, 3], together=[[0, 6]], pinned={1: 2}
)


def rugged(plans):
    return np.sin(SPEEDS[plans] @ np.arange(1, 8)) * 1e-7


def shuffle(problem, population, costs, rng):
    trials = rng.integers(problem.processors, size=population.shape)
    return np.where((problem.costs_of(trials) <= costs)[:, None], trials, population)


@given(st.lists(st.floats(-1e38, 1e38).filter(lambda x: x == 0 or abs(x) > 1e-38), min_size=2))
def test_scores_keep_every_digit_and_the_order(costs):
    assert costs_from(np.sort(scores_from(costs))).tolist() == sorted(costs)


@pytest.mark.parametrize("algorithm", ["paper", shuffle])
def test_only_feasible_plans_are_costed_once_each_and_the_best_is_found(algorithm):
    batches = []

    def objective(plans):
        batches.append(plans)
        return rugged(plans)

    plans = np.array(list(itertools.product(range(3), repeat=7)))
    feasible = plans[np.isfinite(PROBLEM.costs_of(plans))]
    options = {"algorithm": algorithm, "generations": 300, "islands": 1}
    solution = islands.solve(PROBLEM, objective=objective, **options)
    *batches, answer = batches
    assert answer.tolist() == [solution.assignment]
    costed = np.concatenate(batches)
    assert len(np.unique(costed, axis=0)) == len(costed) > len(batches)
    assert np.isfinite(PROBLEM.costs_of(costed)).all()
    assert solution.cost == pytest.approx(rugged(feasible).min(), rel=1e-12)
    assert (solution.proven, solution.lower_bound, solution.total) == (False, None, 0)


def test_the_problems_own_cost_as_a_function_makes_the_same_runs():
    problem, job = islands.load("tap_15_5_1"), {"runs": 2, "backend": "local", "generations": 99}
    plain = islands.run(problem, **job).instances[0]
    own = islands.run(problem, objective=problem.costs_of, **job).instances[0]
    assert untimed(own.runs) == untimed(plain.runs)
    for key in ("best", "mean", "evaluations"):
        histories = [[row[key] for row in each.runs[0].history] for each in (own, plain)]
        assert histories[0] == pytest.approx(histories[1])
    assert (plain.reference.proven, own.reference.proven) == (True, False)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda plans: plans[:, 0] * np.nan, r"returned NaN for the plan \["),
        (lambda plans: plans, r"returned shape \(\d+, 7\); it must return"),
        (lambda plans: None, "returned None"),
        (lambda plans: ["1"] * len(plans), r"non-numeric \['1'\] for the plan \["),
        (lambda plans: np.ma.masked_all(len(plans)), r"returned NaN for the plan \["),
        (lambda plans: {}["simulator"], r"line \d+\) raised KeyError"),
    ],
)
def test_a_wrong_answer_gets_a_clear_error(objective, message):
    with pytest.raises(AlgorithmError, match=message):
        islands.solve(PROBLEM, objective=objective)


@pytest.mark.parametrize("spread", [{}, {"islands": 2, "workers": 2, "runs": 1}])
def test_a_noisy_cost_is_drawn_again_with_one_warning(spread):
    problem, rng, last = islands.load("tap_15_5_1"), np.random.default_rng(0), {}

    def noisy(plans):
        costs = problem.costs_of(plans) + rng.normal(0, 300, len(plans))
        last.update(zip(map(bytes, plans), costs, strict=True))
        return costs

    job = {"runs": 2, "workers": 1, "backend": "local", "generations": 50} | spread
    with pytest.warns(islands.InputWarning, match="noisy") as caught:
        run = islands.run(problem, objective=noisy, **job).instances[0].runs[-1]
    assert len(caught) == 1
    assert run.cost == last[bytes(np.array(run.assignment))] > run.islands[0]["best"]


@pytest.mark.parametrize("more", [{}, {"workers": 4}, {"asynchronous": True}])
@pytest.mark.parametrize("limit", [100, 160, 1000])
def test_a_limit_on_evaluations_is_passed_by_less_than_one_call(limit, more):
    problem, sizes = islands.load("tap_30_10_1"), []

    def objective(plans):
        sizes.append(len(plans))
        return problem.costs_of(plans)

    job = {"runs": 1, "backend": "local", "workers": 1, "islands": 4} | more
    (run,) = islands.run(problem, objective=objective, evaluations=limit, **job).instances[0].runs
    assert limit <= run.evaluations == sum(sizes) - 1 < limit + (150 if limit < 600 else 50)


def test_no_island_begins_a_call_after_the_time_limit():
    calls = []

    def slow(plans):
        calls.append(len(plans))
        time.sleep(0.05)
        return rugged(plans)

    islands.run(
        PROBLEM, objective=slow, islands=4, time_limit=0.01, runs=1, backend="local", workers=1
    )
    assert len(calls) == 2 and calls[1] == 1


def test_finished_runs_outlive_a_failure(tmp_path):
    left = [7]

    def objective(plans):
        left[0] -= 1
        return rugged(plans) if left[0] > 0 else 1 / 0

    job = {"runs": 5, "generations": 0, "objective": objective, "backend": "local", "workers": 1}
    with pytest.raises(AlgorithmError):
        islands.run(PROBLEM, out=tmp_path, **job)
    assert len(islands.write_report(tmp_path, page=False).instances[0].runs) == 3
    with pytest.raises(islands.InputError, match="--objective MODULE:FUNCTION"):
        islands.resume(tmp_path)
    left[0] = 99
    resumed = islands.resume(tmp_path, objective=objective, backend="local")
    assert essence(resumed) == essence(islands.run(PROBLEM, **job))


@pytest.mark.parametrize(
    "options", [{"prove": True}, {"algorithm": "memetic"}, {"improve": "descent"}]
)
def test_what_needs_the_problems_own_costs_is_refused(options):
    with pytest.raises(islands.InputError, match="objective function"):
        islands.solve(PROBLEM, objective=rugged, **options)
