"""Levels, peaks of several resources, limits on waves and headroom, mixed with every rule."""

import csv
import json
import math
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.problem.costing import plain_score
from islands.problem.form.rewriting import search_form
from islands.problem.inputs.objective_choice import counting_moves
from islands.problem.inputs.replanning import replanned
from islands.search.exact.bounds import least_score
from islands.search.exact.overloads import least_regret
from islands.search.exact.peak_bound import least_height
from islands.search.exact.verdict import Verdict


def drawn(seed):
    rng, document = random.Random(seed), oracle.cluster_document(seed, 6, 3)
    tasks, processors = range(len(document["execution"])), range(len(document["execution"][0]))
    if rng.random() < 0.5:  # as in a storage cluster, where only the moves cost anything
        document |= {"execution": [[0] * len(processors)] * len(tasks), "traffic": []}
        for key in ("prices", "cost_limit"):
            document.pop(key, None)
    scale = rng.choice([1, 1, 2**30])

    def amounts():
        return [rng.randint(0, 9), rng.randint(1, 9) * scale]

    document["resources"] = ["cpu", "disk"]
    document["demands"] = [
        [amounts() for _ in processors] if rng.random() < 0.1 else amounts() for _ in tasks
    ]
    document["capacities"] = [
        [rng.randint(9, 40), rng.choice([20, 30]) * scale] for _ in processors
    ]
    document["current"] = [rng.choice([0, *processors]) for _ in tasks]
    document.setdefault("max_moves", len(tasks))
    document["objective"] = rng.choice(["peak:cpu,disk", "peak:cpu,disk", "peak:disk", "makespan"])
    if rng.random() < 0.2:
        del document["objective"]
    return document, rng


def outcomes(document, move_cost):
    """Each feasible plan's value, total and number of moves."""
    found, limit = {}, document.get("cost_limit", math.inf)
    for plan in oracle.all_assignments(document):
        if (total := oracle.cost_of(document | {"cost_limit": math.inf}, plan)) is not None:
            moves = [(i, k) for i, k in enumerate(document["current"]) if k != plan[i]]
            total += sum(
                oracle.demand(document, *m)[1] if move_cost == "disk" else move_cost or 0
                for m in moves
            )
            value = max(oracle.loads_of(document, plan)) if "objective" in document else total
            found |= {plan: (value, total, len(moves))} if total < limit else {}
    return found


def check(seed, folder):
    (document, rng), file = drawn(seed), folder / f"{seed}.json"
    file.write_text(json.dumps(document))
    options = {
        "move_cost": rng.choice([None, "disk", 2]),
        "islands": 1,
        "prove": rng.random() < 0.6,
    }
    options |= {"method": "highs"} if rng.random() < 0.1 else {}
    found, level = outcomes(document, options["move_cost"]), -math.inf
    if found and "objective" in document and rng.random() < 0.8:
        values = sorted(value for value, _, _ in found.values())
        options["enough"] = round(float(rng.choice(values)) + rng.choice([0, -0.05]), 2)
        if document["objective"] != "makespan":
            options["enough"] = min(options["enough"], 1)
        level = Fraction(str(options["enough"]))
        if rng.random() < 0.3:
            options["enough"], level = "+25%", values[0] + abs(values[0]) / Fraction(4)
    solution = islands.solve(file, wave_limit=rng.choice([None, 1]), allow_stops=True, **options)
    assert solution.feasible == bool(found), seed
    if not found:
        return None
    counted = 3 if "enough" in options or options["move_cost"] is None else 2
    keys = {plan: (max(value, level), *rest)[:counted] for plan, (value, *rest) in found.items()}
    plan = tuple(solution.assignment)
    assert keys[plan] == min(keys.values()), seed
    assert solution.cost == pytest.approx(float(found[plan][0])), seed
    least = min(value for value, _, _ in found.values())
    assert solution.lower_bound is None or solution.lower_bound <= least + 1e-12 * abs(least), seed
    return solution


@pytest.mark.slow
def test_the_options_agree_with_brute_force(tmp_path):
    solutions = [check(seed, tmp_path) for seed in draws(40)]
    assert any(each and each.enough is not None and each.proven for each in solutions)


def first_bound_counts_overloads(seed):
    """Check the bound that ends a search against brute force's best plans."""
    document, rng = drawn(seed)
    if rng.random() < 0.5:
        document["capacities"][0][0] = rng.randint(0, 12)
        document["capacities"][-1][0] += 20
        document["max_moves"] = len(document["current"])
        document.pop("objective", None)
    move_cost = rng.choice([None, "disk", 2])
    found = outcomes(document, move_cost)
    if not found:
        return False
    problem = oracle.problem_of(document)
    problem = counting_moves(replanned(problem, problem.current, move_cost))
    if "objective" in document and rng.random() < 0.3:
        threshold = float(rng.choice(list(found.values()))[0])
        problem = problem.with_context(enough=threshold, threshold=threshold)
    form = search_form(problem)
    scores = [plain_score(form.problem, form.contracted(np.array(plan))) for plan in found]
    assert least_score(form.problem) <= min(scores), seed
    if problem.solving.threshold is None:
        least = min(value for value, _, _ in found.values())
        bound = Verdict(problem, None).lower_bound(least_score(form.problem))
        assert bound <= least + 1e-12 * abs(least), seed
    peak = form.problem.peak
    return least_regret(form.problem, peak and least_height(form.problem, peak)) > 0


def test_no_plan_beats_the_first_bound():
    seeds = draws(500)
    assert sum(map(first_bound_counts_overloads, seeds)) > len(seeds) / 20


def cluster(seed, partitions=120, hosts=12, new=3):
    """Three replicas of each partition, in different racks, and some hosts that are still empty."""
    rng = np.random.default_rng(seed)
    sizes = np.repeat(rng.lognormal(3, 1, partitions).astype(int) + 1, 3)
    current = (rng.integers(hosts // 3, size=(partitions, 3)) * 3 + range(3)).ravel()
    problem = islands.from_arrays(
        demands=sizes,
        capacities=np.full(hosts + new, 4096),
        resource_names=["disk"],
        domains={"rack": [k % 3 for k in range(hosts + new)]},
        apart={"rack": np.arange(len(sizes)).reshape(-1, 3).tolist()},
    )
    return problem, sizes, current


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_just_the_excess_moves_in_waves_within_the_limit(seed, tmp_path):
    problem, sizes, current = cluster(seed)
    level = math.ceil(1.06 * sizes.sum() / 15)
    job = {"objective": "peak:disk", "move_cost": "disk", "enough": level / 4096, "wave_limit": 2}
    solution = islands.solve(problem, current=current, moves=tmp_path / "moves.csv", **job)
    assert solution.cost <= level / 4096
    assert solution.total <= 1.02 * (np.bincount(current, sizes) - level).clip(0).sum()
    assert "Within the threshold of" in solution.table()
    with (tmp_path / "moves.csv").open() as file:
        moves = list(csv.DictReader(file))
    assert all(int(move["disk"]) == sizes[int(move["task"]) - 1] for move in moves)
    ends = Counter((move[end], move["wave"]) for move in moves for end in ("from", "to"))
    groups = Counter(((int(move["task"]) - 1) // 3, move["wave"]) for move in moves)
    assert (max(ends.values()), max(groups.values())) == (2, 1)
    busiest = max(Counter(move[end] for move in moves for end in ("from", "to")).values())
    assert max(int(move["wave"]) for move in moves) <= 1.25 * max(math.ceil(busiest / 2), 3)


def test_a_level_that_no_plan_reaches_gives_the_lowest_peak_and_says_so(cli):
    problem = islands.from_arrays(demands=[5, 3, 3], capacities=[10, 10], objective="peak:demand")
    solution = islands.solve(problem, enough=0.5)
    assert (solution.cost, solution.proven, solution.enough) == (0.6, True, 0.5)
    assert "No plan reaches the threshold of 50 %" in solution.table()
    assert "the objective is the total" in cli("solve", "tap_5_2_1", "--enough", 3).err
    assert (
        "as in 80%, 0.8 or +3%"
        in cli("solve", "tap_5_2_1", "--objective", "makespan", "--enough", "x").err
    )
    assert "needs the current plan" in cli("solve", "tap_5_2_1", "--wave-limit", 3).err


def test_a_margin_is_stored_with_the_level_that_it_gave(tmp_path):
    job = {"objective": "makespan", "enough": "+10%", "out": tmp_path, "resume": True, "islands": 1}
    first, again = (islands.solve("calls_8_3_1", **job) for _ in range(2))
    assert again.to_dict() == first.to_dict()
    assert first.enough == pytest.approx(
        1.1 * islands.solve("calls_8_3_1", objective="makespan").cost
    )


@pytest.mark.parametrize("pods", [2, 6])
def test_a_drained_hosts_tasks_go_where_most_room_is_left(pods):
    problem = islands.from_arrays(demands=[10] * 4 * pods, capacities=[0, *[14 * pods] * 5])
    solution = islands.solve(problem, current=np.repeat(range(4), pods))
    assert Counter(move["to"] for move in solution.moved) == {"5": pods // 2, "6": pods // 2}
    assert solution.table().count("(71.4 %)") == 6


@pytest.mark.parametrize(
    ("racks", "limit", "reason"),
    [
        ("aaabbbc", 1, "rack c must hold 2000 of disk, and has 1500"),
        ("aaabbbb", 2, None),
        ("aaaaaab", 2, "rack b must hold 2000 of disk, and has 1500"),
    ],
)
def test_a_rack_that_its_replicas_overfill_is_named_at_once(racks, limit, reason):
    groups = [{"tasks": [n, n + 1, n + 2], "limit": limit} for n in range(0, 60, 3)]
    arrays = {"demands": [100] * 60, "capacities": [1500] * 7, "resource_names": ["disk"]}
    problem = islands.from_arrays(**arrays, domains={"rack": [*racks]}, apart={"rack": groups})
    solution = islands.solve(problem)
    assert solution.feasible if reason is None else reason in solution.reason
