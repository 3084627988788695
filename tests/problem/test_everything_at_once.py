"""Every rule and JSON key together, with each limit set exactly at a value that occurs."""

import itertools
import json
import math
import random
from fractions import Fraction

import numpy as np
import oracle
import pytest
from scipy import sparse

import islands

DRAWS = {
    "whole": lambda rng: rng.randint(0, 9),
    "cents": lambda rng: rng.randint(0, 999) / 100,
    "raw": lambda rng: rng.random() * 9,
    "large raw": lambda rng: rng.random() * 9e7,
    # One binary digit away from a short decimal, so that reading shortens some arrays, not all.
    "noisy": lambda rng: rng.choice(
        [rng.random(), *[math.nextafter(round(rng.uniform(1, 9), 12), rng.choice([0, 10]))] * 6]
    ),
}


def exact(item):
    if isinstance(item, dict):
        return {key: exact(value) for key, value in item.items()}
    if isinstance(item, list):
        return [exact(each) for each in item]
    return Fraction(repr(item)) if isinstance(item, float) else item


def drawn(seed, draw):
    """Its limits are those that a random plan just meets, apart from that on the total."""
    rng = random.Random(seed)
    tasks, processors = range(rng.randint(2, 5)), range(rng.randint(2, 3))
    plan = [rng.choice(processors) for _ in tasks]
    zones = [rng.choice("ab") for _ in processors]
    pairs = list(itertools.permutations(tasks, 2))
    tables = [[[draw(rng) for _ in processors] for _ in processors] for _ in range(2)]
    demands = [[draw(rng), rng.randint(0, 3)] for _ in tasks]
    current = [rng.choice([None, *processors]) for _ in tasks]

    def some(items, share=0.15):
        return [list(each) for each in items if rng.random() < share]

    def groups(are_together):
        places = {"processor": plan, "zone": [zones[k] for k in plan]}
        return {
            level: some(((i, j) for i, j in pairs if (at[i] == at[j]) == are_together), 0.08)
            for level, at in places.items()
        }

    def load(k, r):
        total = sum(exact(demands[i][r]) for i in tasks if plan[i] == k)
        return total if isinstance(total, int) else float(total)

    traffic = [[i, j, draw(rng) or 1, rng.randrange(2)] for i, j in some(pairs, 0.3)]
    for link in traffic[: rng.random() < 0.15]:
        link[2] = 10.0 ** rng.randint(12, 25)
    optional = [
        {"prices": [draw(rng) for _ in processors]},
        {"apart": groups(False)},
        {"together": groups(True)},
        {"pinned": some(enumerate(plan))},
        {"forbidden": some((i, k) for i in tasks for k in processors if k != plan[i])},
        {"conflicts": some(itertools.product(range(2), processors, processors), 0.1)},
        {"max_distances": [[i, j, tables[0][plan[i]][plan[j]], 0] for i, j in some(pairs)]},
        {
            "resources": ["cpu", "memory"],
            "demands": demands,
            "capacities": [[load(k, 0), load(k, 1)] for k in processors],
        },
        {
            "current": current,
            "max_moves": sum(was not in (None, k) for was, k in zip(current, plan, strict=True)),
        },
    ]
    document = {
        "format": 3,
        "name": "drawn",
        "tasks": [f"t{i}" for i in tasks],
        "processors": [f"p{k}" for k in processors],
        "execution": [[draw(rng) for _ in processors] for _ in tasks],
        "tables": tables,
        "traffic": traffic,
        "domains": {"zone": zones},
    }
    for keys in optional:
        document |= keys if rng.random() < 0.55 else {}
    costs = sorted(feasible_costs(document))
    if costs and rng.random() < 0.5:
        limit = rng.choice(costs[:3])
        document["cost_limit"] = limit if isinstance(limit, int) else float(limit)
    return document


def feasible_costs(document, load_slack=1e-12, cost_slack=0):
    """A capacity that is the float nearest to a sum holds that sum."""
    plain = exact(document)
    plain["capacities"] = [
        [each * (1 + Fraction(load_slack)) for each in row] for row in plain.get("capacities", [])
    ]
    if "cost_limit" in plain:
        plain["cost_limit"] *= 1 + Fraction(cost_slack)
    costs = (oracle.cost_of(plain, plan) for plan in oracle.all_assignments(plain))
    return [cost for cost in costs if cost is not None]


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.slow
def test_no_claim_is_false(kind, tmp_path, seeds=range(70)):
    open_answers = 0
    for seed in seeds:
        (file := tmp_path / "a.json").write_text(json.dumps(document := drawn(seed, DRAWS[kind])))
        # A long total that is within noise of its limit may fall on either side of it.
        is_short = kind in ("whole", "cents") and all(v < 1e9 for _, _, v, _ in document["traffic"])
        noise = 0 if is_short else 1e-13
        at_most = min(feasible_costs(document, cost_slack=-noise), default=math.inf)
        at_least = min(feasible_costs(document, 2e-9, noise), default=math.inf)
        solution = islands.solve(file, prove=True, stall=2, islands=1)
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
