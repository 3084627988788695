"""The order of the moves, replayed in plain Python."""

import csv
import itertools
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.problem.inputs.replanning import replanned
from islands.problem.waves import waves_of


def usage(document, places):
    """Each cell's use and limit, given every processor that each task holds."""
    used = Counter()
    for task, own in enumerate(places):
        for k, r in itertools.product(own, range(2)):
            used["room", k, r] += oracle.demand(document, task, k)[r]
    limits = {key: document["capacities"][key[1]][key[2]] for key in used}
    for n, group in enumerate(document["apart"]["rack"]):
        for task in group["tasks"]:
            for rack in {document["domains"]["rack"][k] for k in places[task]}:
                used["group", n, rack] += 1
                limits["group", n, rack] = group["limit"]
    return used, limits


def is_safe(document, first, where, moving):
    """A cell may pass its limit only if it did at first, and then no further."""
    before, _ = usage(document, [{k} for k in first])
    used, limits = usage(document, [{k, moving.get(task, k)} for task, k in enumerate(where)])
    return all(used[key] <= max(limits[key], before[key]) for key in used)


def drawn(seed, tasks, processors):
    rng = random.Random(seed)
    racks = [k // 2 for k in range(processors)]
    old, new = ([rng.randrange(processors) for _ in range(tasks)] for _ in range(2))
    demands = [
        [[rng.randint(1, 9), 1] for _ in range(processors)]
        if rng.random() < 0.2
        else [rng.randint(0, 9), 1]
        for _ in range(tasks)
    ]
    document = {
        "execution": [[0] * processors] * tasks,
        "demands": demands,
        "domains": {"rack": racks},
    }
    groups = [rng.sample(range(tasks), 3) for _ in range(tasks // 3)]
    limits = (max(Counter(racks[new[i]] for i in g).values()) for g in groups)
    document["apart"] = {
        "rack": [{"tasks": g, "limit": n} for g, n in zip(groups, limits, strict=True)]
    }

    def load(plan, k):
        return sum(oracle.demand(document, i, k)[0] for i in range(tasks) if plan[i] == k)

    document["capacities"] = [
        [max(load(new, k), load(old, k) - rng.choice([0, 0, 0, 5])) + rng.randint(0, 4), tasks]
        for k in range(processors)
    ]
    return document, old, new


def replayed(document, old, new, limit=None):
    """Check each wave, and return the count of moves that have none."""
    problem = replanned(oracle.problem_of(document), np.array(old), None)
    where = list(old)
    moved = [task for task in range(len(old)) if old[task] != new[task]]
    problem = replace(problem, revision=problem.revision._replace(wave_limit=limit))
    waves = waves_of(problem, np.array(new)).tolist()
    for wave in range(1, max(waves, default=0) + 1):
        moving = {task: new[task] for task, own in zip(moved, waves, strict=True) if own == wave}
        assert moving and is_safe(document, old, where, moving)
        if limit:
            assert (
                max(Counter([*moving.values(), *(old[task] for task in moving)]).values()) <= limit
            )
        groups = (g["tasks"] for g in document["apart"]["rack"] if g["limit"] < 3)
        assert all(len(moving.keys() & group) <= 1 for group in groups)
        where = [moving.get(task, k) for task, k in enumerate(where)]
    return waves.count(0)


@pytest.mark.parametrize("seed", draws(6))
def test_a_limit_keeps_waves_safe_and_leaves_no_more_moves_out(seed):
    case = drawn(seed, 40, 8)
    assert replayed(*case, limit=1 + seed % 3) <= replayed(*case)


@pytest.mark.parametrize("limit", [1, 3])
def test_a_drain_fills_every_wave_up_to_the_limit(limit):
    problem = islands.from_arrays(demands=np.ones(6000), capacities=[6000] * 5)
    problem = replanned(problem, np.zeros(6000, int), None)
    problem = replace(problem, revision=problem.revision._replace(wave_limit=limit))
    waves = waves_of(problem, 1 + np.arange(6000) % 4)
    assert Counter(waves.tolist()) == dict.fromkeys(range(1, 6000 // limit + 1), limit)


def has_an_order(document, old, new):
    """Try every sequence in which each move finds room within the limits."""
    states = {tuple(old)}
    for _ in range(sum(a != b for a, b in zip(old, new, strict=True))):
        following = set()
        for where, task in itertools.product(states, range(len(old))):
            places = [{k} for k in where]
            before, _ = usage(document, places)
            places[task].add(new[task])
            used, limits = usage(document, places)
            if where[task] != new[task] and all(
                used[c] <= max(limits[c], before[c])
                and (used[c] == before[c] or used[c] <= limits[c])
                for c in used
            ):
                following.add((*where[:task], new[task], *where[task + 1 :]))
        states = following
    return bool(states)


def test_no_wave_is_unsafe_and_an_order_is_found_if_there_is_one(seeds=range(150)):
    outcomes = Counter()
    for seed in seeds:
        case = drawn(seed, 6, 4)
        is_stuck = replayed(*case) > 0
        outcomes[is_stuck] += 1
        assert not (is_stuck and has_an_order(*case)), seed
    assert min(outcomes[True], outcomes[False]) > 10


@pytest.mark.parametrize("seed", range(3))
def test_many_moves_are_safe(seed):
    assert replayed(*drawn(seed, 150, 20)) < 100


def test_the_answer_lists_moves_by_wave(cli, cases, tmp_path):
    folder = cases / "objectives"
    options = ["--current", folder / "make-room-current.csv", "--moves", tmp_path / "moves.csv"]
    answer = cli("solve", folder / "make-room", *options, "--json", "--out", tmp_path / "out").json
    assert [(m["task"], m["wave"]) for m in answer["moved"]] == [("second", 1), ("first", 2)]
    for file in (tmp_path / "moves.csv", tmp_path / "out" / "moves.csv"):
        assert list(csv.reader(file.read_text().splitlines()))[:2] == [
            ["task", "from", "to", "wave", "memory"],
            ["second", "b", "c", "1", "6000000000"],
        ]


def test_an_exchange_without_room_has_no_wave_and_the_answer_says_so():
    problem = islands.from_arrays([[9, 1], [1, 9]], demands=[6, 6], capacities=[8, 8])
    solution = islands.solve(problem, current=[0, 1], allow_stops=True)
    assert [move["wave"] for move in solution.moved] == [None, None]
    assert "No safe order was found for 2 of the moves" in " ".join(solution.table().split())


@pytest.mark.parametrize("idle", [0, 30])
@pytest.mark.parametrize("spare", range(2))
def test_of_equal_plans_one_that_can_be_ordered_wins(spare, idle):
    """The second task may go where the first is, or at the same cost to a processor with room."""
    order = [0, 1, 2] if spare else [2, 1, 0]
    execution = np.array([[9, 1, 9], [1, 9, 1]] + [[0, 5, 5]] * idle)[:, order]
    problem = islands.from_arrays(execution, demands=[6, 6] + [0] * idle, capacities=[8] * 3)
    solution = islands.solve(problem, current=[order[0], 1] + [order[0]] * idle, generations=3)
    assert (solution.cost, [move["wave"] for move in solution.moved]) == (2, [1, 2])


def test_replicas_do_not_wait_for_each_others_racks():
    """Forty pairs must all leave their hosts, and the search is given a plan that crosses them."""
    problem = islands.from_arrays(
        np.tile([5, 0, 5, 0], (80, 1)),
        domains={"rack": [*"aabb"]},
        apart={"rack": np.arange(80).reshape(-1, 2)},
    )
    options = {"algorithm": "paper", "generations": 0, "start": [3, 1] * 40}
    solution = islands.solve(problem, current=[0, 2] * 40, **options)
    assert (solution.cost, {move["wave"] for move in solution.moved}) == (0, {1, 2})
