"""Proofs and bounds where numbers go from a thousandth to 10¹², against exact fractions.

For more draws, call `check(seed)` with more seeds.
"""

import itertools
import json
import math
import operator
import random
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import oracle
import pytest
from sampling import draws
from tight_documents import exact

import islands
from islands.options.job import METHODS
from islands.search.exact.bounds import Bounds

OBJECTIVES = ("total", "makespan", "peak:cpu")
POOR = {"algorithm": "paper", "generations": 0, "population": 2, "elite": 1}


def wide_document(rng, objective):
    """Ordinary numbers with some huge ones, or each at a scale of its own, under some rules."""
    processors = range(rng.randint(2, 4))
    tasks = range(rng.randint(2, 9 - len(processors) - (len(processors) > 2)))
    digits, huge_share = rng.choice([1, 1, 3, 17]), rng.choice([0.05, 0.3, 1])
    negative_share = rng.choice([0, 0, 0.4])

    def number(signed=False):
        scale = rng.randint(-3, 11) if rng.random() < huge_share else 0
        size = float(f"{rng.uniform(1, 9):.{digits}g}e{scale}") * (rng.random() < 0.9)
        return -size if signed and rng.random() < negative_share else size

    def some(items, share):
        return [list(each) for each in items if rng.random() < share]

    pairs, volume = list(itertools.permutations(tasks, 2)), rng.choice([1, 1, 10**9, 10**11])
    distance = rng.choice([lambda: 1, lambda: rng.randint(0, 2), number])
    document = {
        "objective": objective,
        "execution": [[number(signed=True) for _ in processors] for _ in tasks],
        "tables": [[[distance() * (k != m) for m in processors] for k in processors]],
        "traffic": [
            [i, j, min(volume * number(), 1e12) or 1, 0]
            for i, j in some(pairs, rng.choice([0.1, 0.3]))
        ],
    }
    optional = [
        {"prices": [number() for _ in processors]},
        {"apart": some(pairs, 0.08)},
        {"together": some(pairs, 0.05)},
        {"pinned": [[0, rng.choice(processors)]]},
        {"current": [rng.choice(processors) for _ in tasks], "max_moves": rng.choice(tasks) + 1},
        {"cost_limit": number() * 1000 + 0.00037},
    ]
    for keys in optional:
        document |= keys if rng.random() < 0.2 else {}
    if objective == "peak:cpu" or rng.random() < 0.4:
        document["resources"] = ["cpu"]
        document["demands"] = [
            [[number()] for _ in processors] if rng.random() < 0.3 else [number()] for _ in tasks
        ]
        plan, capacities = [rng.choice(processors) for _ in tasks], []
        for k in processors:
            load = sum(oracle.demand(document, i, k)[0] for i in tasks if plan[i] == k)
            room = float(f"{1.5 * load + number() + 1:.2g}")
            capacities.append([math.inf if k and rng.random() < 0.3 else room])
        if objective != "peak:cpu" or rng.random() < 0.6:
            document["capacities"] = capacities
    return document


def values_of(document, move_cost):
    """Each feasible plan's value and the size of its terms, twice: by the limits as written, and
    with the tolerance that the manual gives them."""
    plain, strict, lenient = exact(document), {}, {}
    limit, rooms = plain.pop("cost_limit", math.inf), plain.get("capacities", [])
    wider = plain | {"capacities": [[room * Fraction("1.000000002")] for (room,) in rooms]}
    for plan in oracle.all_assignments(plain):
        if (total := oracle.cost_of(wider, plan)) is None:
            continue
        total += move_cost * sum(map(operator.ne, plain.get("current", plan), plan))
        size = total - 2 * sum(min(plain["execution"][i][k], 0) for i, k in enumerate(plan))
        value = total if plain["objective"] == "total" else max(oracle.loads_of(plain, plan))
        if total - size / 10**13 < limit:
            lenient[plan] = value, size
        if total < limit and (not rooms or oracle.cost_of(plain, plan) is not None):
            strict[plan] = value, size
    return strict, lenient


def check(seed, method=None):
    """The seed goes through every method, objective and kind of incumbent in turn."""
    rng, method = random.Random(seed), method or METHODS[seed % len(METHODS)]
    turn = seed // len(METHODS)
    document = wide_document(rng, OBJECTIVES[turn % 3])
    options = {"method": method, "prove": True, "islands": 1} | POOR
    if "current" in document and rng.random() < 0.5:
        options["move_cost"] = 2 * 10.0 ** rng.randint(-3, 11)
    strict, lenient = values_of(document, exact(options.get("move_cost", 0)))
    if strict and turn // 3 % 2:
        options["start"] = list(min(strict, key=strict.get))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "a.json")).write_text(
            json.dumps(document).replace("Infinity", '"inf"')
        )
        solution = islands.solve(file, **options)
    assert solution.proven or method != "auto", seed
    if not solution.feasible:
        assert not (strict and solution.proven), seed
        return solution
    value, size = lenient[tuple(solution.assignment)]
    size = value if document["objective"] == "peak:cpu" else size
    assert abs(Fraction(solution.cost) - value) <= size / 10**14, seed
    assert solution.lower_bound <= solution.cost, seed
    if strict:
        optimum, _ = min(strict.values())
        assert solution.lower_bound <= optimum + abs(optimum) / 10**14, seed
        allowed = size if document["objective"] == "total" else abs(optimum)
        assert not solution.proven or value - optimum <= allowed / 10**6, seed
    return solution


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_no_proof_or_bound_is_false_and_auto_proves_all(method, caplog):
    turns = {"auto": 15, "highs": 2, "toulbar2": 2}.get(method, 4)
    solutions = [check(seed * len(METHODS), method) for seed in draws(turns)]
    assert any(solution.feasible for solution in solutions)
    assert "beats the bound" not in caplog.text


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        ("limit-and-moves", {"current": [0, 0], "move_cost": 2000000}, 2000003),
        ("no-link-makespan", {"objective": "makespan", "prove": True}, 3.9),
        ("wide-makespan", {"objective": "makespan", "prove": True}, -3),
        ("wide-peak", {"objective": "peak:cpu", "prove": True}, 0),
    ],
)
def test_the_optimum_is_proven(name, options, cost, cases):
    solution = islands.solve(cases / f"{name}.json", **options)
    assert (solution.proven, solution.cost) == (True, cost)
    assert solution.lower_bound == pytest.approx(cost, 1e-12)


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("wide-makespan", {"objective": "makespan", "islands": 2, "population": None}, -3),
        ("wide-peak", {"objective": "peak:cpu", "islands": 1}, 0),
    ],
)
@pytest.mark.slow
def test_highs_bounds_only_what_its_tolerances_allow(name, options, optimum, cases, caplog):
    solution = islands.solve(cases / f"{name}.json", method="highs", **POOR | options)
    assert solution.lower_bound <= optimum
    assert solution.cost == optimum or not solution.proven
    assert "beats the bound" not in caplog.text


def test_a_limit_between_whole_costs_keeps_its_digits_for_a_move_cost(tmp_path):
    (file := tmp_path / "a.json").write_text(
        '{"execution": [[9, 2]], "cost_limit": 2.1000000000001}'
    )
    costs = [islands.solve(file, current=[0], move_cost=cost).cost for cost in (0.1, 0.2)]
    assert costs == [2.1, None]


def test_a_plan_below_a_bound_drops_that_bound(caplog):
    bounds = Bounds(islands.from_arrays([[1, 5], [2, 7]], apart=[[0, 1]]))
    bounds.raise_lower(8, "a faulty method")
    bounds.offer(np.array([1, 0]))
    assert (bounds.lower, bounds.upper, bounds.closed) == (3, 7, False)
    assert "beats the bound of a faulty method" in caplog.text


@pytest.mark.parametrize("others", [0, 3, 40])
def test_rounding_moves_no_task_for_nothing(others):
    """One task decides the makespan wherever it is, and all plans have one total."""
    times = np.append(6.33029984562404, np.random.default_rng(0).random(others) / 40)
    problem = islands.from_arrays(np.tile(times[:, None], 3), objective="makespan")
    assert islands.solve(problem, current=[1] + [2] * others).moved == []


@pytest.mark.parametrize("objective", ["makespan", "peak:cpu"])
@pytest.mark.parametrize("digits", [1, 17])
@pytest.mark.slow
def test_a_huge_number_for_never_is_as_good_as_the_rule(objective, digits):
    rng = np.random.default_rng(0)
    times = (rng.random((60, 6)) * 9 + 1).round(digits)
    flows = (rng.random((60, 60)) < 0.03) * rng.random((60, 60)).round(digits)
    never = np.eye(60, 6, dtype=bool)

    def cost(times, target=None, **rules):
        arrays = {"demands": times[..., None], "resource_names": ["cpu"]}
        arrays["capacities"] = np.full((6, 1), np.inf)
        if objective == "makespan":
            arrays = {"execution": times, "flows": flows, "distances": 1 - np.eye(6)}
        problem = islands.from_arrays(**arrays, **rules, objective=objective)
        return islands.solve(problem, islands=1, generations=12, target=target).cost

    by_rule = cost(times, forbidden=never, together=[[0, 1]] * (objective == "makespan"))
    flows[0, 1] = 1e12
    assert cost(np.where(never, 1e14, times), 1.03 * by_rule) <= 1.03 * by_rule
