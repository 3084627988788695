"""Every rule and JSON key together, with each limit set exactly at a value that occurs."""

import json
import math

import numpy as np
import pytest
from sampling import draws
from scipy import sparse
from tight_documents import DRAWS, drawn, feasible_costs

import islands


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.slow
def test_no_claim_is_false(kind, tmp_path):
    seeds, open_answers = draws(18), 0
    for seed in seeds:
        (file := tmp_path / "a.json").write_text(json.dumps(document := drawn(seed, DRAWS[kind])))
        # A long total that is within noise of its limit may fall on either side of it.
        is_short = kind in ("whole", "cents") and all(v < 1e9 for _, _, v, _ in document["traffic"])
        noise = 0 if is_short else 1e-13
        at_most = min(feasible_costs(document, cost_slack=-noise), default=math.inf)
        at_least = min(feasible_costs(document, 2e-9, noise), default=math.inf)
        solution = islands.solve(file, prove=True, stall=2, islands=1, allow_stops=True)
        open_answers += not solution.proven and at_least == at_most
        cost = math.inf if solution.cost is None else solution.cost
        assert cost >= at_least * (1 - 1e-13), seed
        assert not solution.proven or cost <= at_most * (1 + 1e-6 * bool(noise) + 1e-15), seed
        assert (solution.lower_bound or 0) <= at_most * (1 + 1e-13), seed
    assert open_answers <= 0.03 * len(seeds)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("limit-and-prices", 11), ("limit-equals-distance", 8.258460102553004), ("huge-volume", 0)],
)
def test_what_was_once_proven_impossible_or_refused(name, cost, cases):
    solution = islands.solve(cases / f"{name}.json", prove=True)
    assert (solution.proven, solution.cost) == (True, cost)


@pytest.mark.parametrize("other", [1, 1 / 3, np.inf])
@pytest.mark.parametrize("other_limit", [9, 28 / 3])
@pytest.mark.parametrize("distance", [8.258460102553004, 8.258460102552997, 0.1 + 0.2, 1e8 / 3])
def test_a_limit_admits_its_own_distance_and_no_longer_one(distance, other, other_limit, tmp_path):
    def is_met(limit):
        limits = sparse.coo_array(([limit, other_limit], ([0, 0], [1, 0])), (2, 2))
        distances = [[0, distance], [other, 0]]
        problem = islands.from_arrays(np.ones((2, 2)), distances=distances, max_distances=limits)
        islands.save(problem, tmp_path / "a.json", overwrite=True)
        answers = {islands.evaluate(p, [0, 1]).feasible for p in (problem, tmp_path / "a.json")}
        assert len(answers) == 1
        return answers.pop()

    assert is_met(distance)
    assert not is_met(distance * (1 - 1e-12))


def test_a_capacity_holds_the_floats_that_it_is_the_sum_of():
    for demands in np.random.default_rng(0).random((200, 3)) * [9e7, 9e7, 9e6]:
        problem = islands.from_arrays(demands=demands, capacities=[demands.sum()])
        assert islands.evaluate(problem, [0, 0, 0]).feasible, demands


def test_a_reference_that_reading_shortened_is_still_hit(tmp_path):
    (file := tmp_path / "known.csv").write_text("instance,cost\nproblem,8.258460102553004\n")
    problem = islands.from_arrays([[8.258460102553004, 28 / 3]])
    (result,) = islands.run(problem, runs=1, references=file, backend="local").instances
    assert (result.summary.hits, result.reference.source) == (1, "given")
