"""How an imbalance is written, and when the default is widened."""

import itertools

import numpy as np
import pytest

import islands
from islands.problem.inputs.balance import workable_imbalance


def balanced(demands, processors, **more):
    return islands.from_arrays(demands=demands, machine=f"flat:{processors}", **more)


def can_be_met(problem):
    plans = list(itertools.product(range(problem.processors), repeat=problem.tasks))
    return bool(np.isfinite(problem.costs_of(plans)).any())


@pytest.mark.parametrize(
    ("imbalance", "capacity"),
    [("7%", 107), (" 7 % ", 107), ("0.07", 107), (0.07, 107), (0, 100), ("300%", 400)],
)
def test_an_imbalance_is_a_share_or_a_percentage(imbalance, capacity):
    problem = balanced([1] * 800, 8, imbalance=imbalance)
    assert problem.capacities.ravel().tolist() == [capacity] * 8


@pytest.mark.parametrize("imbalance", ["inf", np.inf])
def test_an_infinite_imbalance_sets_no_capacity(imbalance):
    assert islands.evaluate(balanced([1] * 9, 3, imbalance=imbalance), [0] * 9).feasible


@pytest.mark.parametrize(
    ("imbalance", "message"),
    [
        (3, "write 3% .* or 300%"),
        ("3", "write 3% .* or 300%"),
        (1.0, "write 1% .* or 100%"),
        ("three", "as in 3% or 0.03"),
        ("%", "as in 3% or 0.03"),
        ("-3%", "at least 0"),
        ("nan", "must be a number"),
    ],
)
def test_any_other_imbalance_is_refused(imbalance, message):
    with pytest.raises(islands.InputError, match=message):
        balanced([1, 1], 2, imbalance=imbalance)


def test_a_study_takes_a_percentage_and_refuses_a_bare_number(tmp_path):
    (graph := tmp_path / "a.graph").write_text("4 3\n2\n1 3\n2 4\n3\n")
    study = {"instances": [str(graph)], "machine": "flat:2", "runs": 1}
    study["budget"] = {"evaluations": 200}
    result = islands.study(study | {"imbalance": "100%"}, backend="local")
    assert result.instances[0].runs[0].cost == 0
    with pytest.raises(islands.InputError, match="300%"):
        islands.study(study | {"imbalance": 3}, backend="local")


def test_an_even_split_that_a_greedy_plan_misses_keeps_the_default():
    flows = np.zeros((6, 6))
    flows[[0, 4, 1, 2], [4, 3, 2, 5]] = 9
    solution = islands.solve(balanced([6, 3, 7, 2, 6, 2], 2, flows=flows))
    assert (solution.cost, solution.loads) == (27, (13, 13))
    assert "imbalance" not in solution.table()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("demands", "processors", "widened"),
    [
        ([90, 5, 5], 2, 0.8),  # the largest task
        ([34, 33, 32, 1], 2, 0.3),  # two of the three largest
        ([10] * 50, 8, 0.12),
        ([40, 20, 20, 20], 2, 0.2),  # every load is a multiple of 20
        ([2 / 3] * 3, 2, None),
        ([np.pi, 1, 1], 2, 0.23),
        ([0, 0], 2, None),
    ],
)
def test_the_default_is_widened_as_far_as_counting_shows(demands, processors, widened):
    problem = balanced(demands, processors)
    assert (problem.widened_imbalance, problem.caveats) == (widened, ())
    assert workable_imbalance(problem) is None


def test_an_answer_says_that_the_default_was_widened():
    solution = islands.solve(balanced([90, 5, 5], 2), current=[0, 0, 0], move_cost=1)
    assert "the imbalance had to be 80 %" in solution.table().splitlines()[-1]


def test_no_plan_meets_less_than_a_widened_imbalance_and_some_plan_meets_the_advice():
    rng = np.random.default_rng(0)
    widened = advised = 0
    for _ in range(150):
        processors = rng.integers(2, 4)
        demands = rng.integers(1, 12, (rng.integers(2, 7), rng.integers(1, 3)))
        demands = demands * rng.choice([1, 10, 0.25, 1 / 7])
        together = [[0, 1]] if rng.random() < 0.2 else None
        problem = balanced(demands, processors, together=together)
        if problem.widened_imbalance:
            widened += 1
            less = f"{round(100 * problem.widened_imbalance) - 1}%"
            assert not can_be_met(balanced(demands, processors, imbalance=less))
        if workable := workable_imbalance(problem):
            advised += 1
            advice = f"{round(100 * workable)}%"
            problem = balanced(demands, processors, together=together, imbalance=advice)
        assert can_be_met(problem)
    assert min(widened, advised) > 10
